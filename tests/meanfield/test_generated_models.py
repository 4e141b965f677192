"""The theory on generated models, against their own differential equations and against itself."""

import dataclasses

import numpy as np
import pytest

import meanfield
from experiments.theory.step_advice import step_error
from tests.generated_models import Equations, generated

EVERYDAY, MORE = 25, 70


def seeds(everyday=EVERYDAY):
    """Costly tests have fewer everyday seeds, and CI takes twice as many again."""
    marks = (
        pytest.mark.thorough if seed < 3 * everyday else pytest.mark.slow for seed in range(MORE)
    )
    every = [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]
    return pytest.mark.parametrize("seed", [*range(everyday), *every[everyday:]])


def test_the_everyday_models_have_every_shape():
    shapes = [generated(seed).shapes for seed in range(200)]
    assert set().union(*shapes[:EVERYDAY]) == set().union(*shapes)
    assert len(set().union(*shapes)) == 17


@seeds()
@pytest.mark.thorough
def test_the_growth_rate_is_the_leading_eigenvalue_and_r0_says_its_sign(seed):
    model = generated(seed)
    scenario, growth = model.scenario(), Equations(model).leading_eigenvalue()
    found = meanfield.thresholds(scenario, continuous=True)
    assert [scenario.compartments[c] for c in scenario.process.infected] == [
        name for name in model.people if name in model.infected
    ]
    assert found.growth_rate == pytest.approx(growth, rel=1e-6, abs=1e-8)
    assert (found.r0 > 1) == (growth > 0)
    at_threshold = Equations(model.with_contacts(1 / found.r0))
    assert at_threshold.leading_eigenvalue() == pytest.approx(0, abs=1e-7)


@seeds()
@pytest.mark.filterwarnings("ignore:R0 is reckoned with everyone")
@pytest.mark.thorough
def test_a_given_r0_comes_back(seed):
    model = generated(seed)
    scenario, (label, link) = model.scenario(r0=2), next(x for x in model.flows.items() if x[1].by)
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(2)
    factor = scenario.flows[label].infection_rate * scenario.population / link.rate
    assert Equations(model.with_contacts(factor / 2)).leading_eigenvalue() == pytest.approx(
        0, abs=1e-7
    )


@seeds()
def test_the_discrete_growth_rate_is_that_of_a_few_cases(seed):
    model = generated(seed)
    people = {c: np.full_like(n, 1e-200 * (c in model.infected)) for c, n in model.people.items()}
    people |= {s: sum(model.people[c] for c in each) for s, each in model.naive.items()}
    # The susceptible must stay where they are while the cases settle to their rate.
    flows = {k: v for k, v in model.flows.items() if v.by or v.source not in model.naive}
    still = dataclasses.replace(model, people=people, flows=flows).scenario(t_end=150, dt=0.1)
    if model.death_rate:
        still = still.replace(life_expectancy=None)
    found = meanfield.thresholds(still)
    cases = meanfield.solve(still)[model.infected].sum(axis=1)
    last = cases[cases.between(1e-270, 1e-6)].index[-1] // 1
    assert np.log(cases[last] / cases[last - 1]) == pytest.approx(
        found.growth_rate, rel=0.02, abs=2e-3
    )
    assert (found.r0 > 1) == (found.growth_rate > 0)


@seeds(3)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.filterwarnings("ignore:.* falls below 1e-280")
@pytest.mark.thorough
def test_long_solutions_go_to_the_stable_equilibrium_and_only_to_that(seed, continuous):
    model = generated(seed)
    scenario = model.scenario(t_end=6000)
    found, times = meanfield.equilibria(scenario, continuous=continuous), np.arange(5800, 6001.0)
    late = Equations(model).solve(5 * times) if continuous else meanfield.solve(scenario).loc[times]
    late = np.array([late[name] for name in model.people])

    def is_reached(state):
        return state and np.allclose(late.T, [state[c] for c in model.people], 2e-3, 0.05)

    reached = {"endemic": is_reached(found.endemic), "disease-free": is_reached(found.disease_free)}
    if found.stable == "neither":
        assert found.endemic
        assert np.ptp(late, axis=1).max() > 0.05
    else:
        assert any(reached.values()) if found.stable == "both" else reached[found.stable]
    if continuous and found.disease_free:
        free = {
            c: [found.disease_free[x] for x in scenario.process.by_group([c])] for c in model.people
        }
        assert (found.disease_free_r > 1) == (Equations(model).leading_eigenvalue(free) > 0)


def numbers_of(scenario, model, names=None, unit=1):
    """All that theory says of a scenario, in the model's own names and unit of time."""
    names = [(names or {}).get(name, name) for name in sorted(model.people)]
    thresholds, states = meanfield.thresholds(scenario), meanfield.equilibria(scenario)
    error, noise = step_error(scenario), meanfield.fluctuations(scenario, scenario.times[-1:])
    return {
        "R": [thresholds.r0, thresholds.effective_r, states.r0, states.disease_free_r or 0],
        "growth": [thresholds.growth_rate / unit, thresholds.effective_growth_rate / unit],
        "times": [thresholds.doubling_time * unit, states.mean_infectious_time * unit],
        "stable": [None, "endemic", "disease-free", "both", "neither"].index(states.stable),
        "states": [s[name] for s in (states.disease_free, states.endemic) if s for name in names],
        "dying out": np.log(meanfield.die_out_chance(scenario)),
        "solution": meanfield.solve(scenario)[names].to_numpy()[::20].ravel(),
        "variance": noise[[f"{name}_var" for name in names]].iloc[-1].tolist(),
        "step": [error.peak, error.infections],
    }


def assert_alike(one, other):
    for key, values in one.items():
        assert other[key] == pytest.approx(values, rel=1e-5, abs=1e-7), key


@seeds(2)
@pytest.mark.filterwarnings("ignore:R0 is reckoned with everyone")
def test_neither_order_nor_names_nor_the_unit_of_time_change_a_number(seed):
    model, rng = generated(seed), np.random.default_rng(seed)
    keys = {"t_end": 8, "dt": 0.1} | ({"r0": 1.8} if seed % 2 else {})
    expected = numbers_of(model.scenario(**keys, time_unit="day"), model)
    labels = [*model.people, *model.flows]
    names = dict(zip(labels, (f"x{k}" for k in rng.permutation(len(labels))), strict=True))
    assert_alike(
        expected, numbers_of(model.shuffled(rng).scenario(**keys, names=names), model, names)
    )
    assert_alike(
        expected, numbers_of(model.scenario(**keys, unit=7, time_unit="week"), model, unit=7)
    )


@seeds(2)
def test_the_chance_of_dying_out_is_that_of_a_markov_branching_process(seed):
    """With q the chance that each stage's line ends: 0 = Aᵀq − q·(infections)·(1 − q)."""
    model = generated(seed)
    people = {c: np.full_like(n, c in model.infected) for c, n in model.people.items()}
    people |= {s: 1e6 * sum(model.people[c] for c in each) for s, each in model.naive.items()}
    flows = {k: v for k, v in model.flows.items() if v.by or v.source not in model.naive}
    model = dataclasses.replace(model, people=people, flows=flows, death_rate=0.0)
    equations = Equations(model)
    inner, state = np.isin(equations.owner, model.infected), equations.state(people)
    leaving = -np.diag(equations.linear)[:, None]
    onward = (equations.linear + np.diagflat(leaving)).T
    lasts = np.ones_like(state) * inner[:, None]
    for _ in range(20_000):
        lines = (
            sum(
                np.outer(by, ((transfer.clip(0) @ state) * lasts).sum(axis=0) @ model.contacts)
                for transfer, by in equations.infections
            )
            / equations.sizes
        )
        before, lasts = (
            lasts,
            inner[:, None] * (lines + onward @ lasts) / (lines + leaving + 1e-300),
        )
        if np.abs(lasts - before).max() < 1e-10:
            break
    expected = np.prod([1 - equations.into(name) @ lasts for name in model.infected])
    found = meanfield.die_out_chance(model.scenario(t_end=2, dt=0.001))
    assert found == pytest.approx(expected, rel=0.03, abs=1e-6)


@seeds(2)
def test_the_steps_error_is_the_gap_from_the_differential_equations(seed):
    model = generated(seed)
    infectious = sorted({name for link in model.flows.values() for name in link.by})
    exact = Equations(model).solve(np.linspace(0, 20, 4001))
    peak = sum(exact[name] for name in infectious).max()
    coarse = model.scenario(dt=0.1)
    gap = meanfield.solve(coarse)[infectious].sum(axis=1).max() / peak - 1
    assert step_error(coarse).peak == pytest.approx(gap, rel=0.05, abs=0.002)
    chosen = coarse.replace(dt=None)
    assert meanfield.solve(chosen)[infectious].sum(axis=1).max() == pytest.approx(peak, rel=0.01)
    assert step_error(chosen).size < 0.01
