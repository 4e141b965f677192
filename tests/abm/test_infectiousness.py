"""The engines draw from the stated law where infectiousness fades or differs between people."""

import numpy as np
import pytest
from scipy import stats

import meanfield
from abm import FrSIRModel, Person
from experiments import run_replicate
from experiments.running.engines import build_engine
from frsir import FixedDuration, FrsirWarning, PowerLaw, Scenario, ScenarioError, Sibuya
from tests.infectiousness_witnesses import (
    FLAWS,
    generated,
    largest_gap,
    simulate_people,
    step_means,
)
from tests.pinned_runs import SCENARIOS
from tests.support import BUSY, LEVEL, SMALL, z_limit

thorough, slow = pytest.mark.thorough, pytest.mark.slow


def literal(seed, runs, **sizes):
    return simulate_people(generated(seed, **sizes), runs, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("engine", "seed", "runs"),
    [
        *(("fast", seed, 3000) for seed in range(4)),
        *(pytest.param("fast", seed, 3000, marks=thorough) for seed in (4, 5)),
        *(pytest.param("mesa", seed, 1000, marks=thorough) for seed in (0, 3)),
        *(pytest.param("fast", seed, 30_000, marks=slow) for seed in range(6, 30)),
        *(pytest.param("mesa", seed, 3000, marks=slow) for seed in range(6, 18)),
    ],
)
def test_against_people_who_keep_their_age_and_factor(engine, seed, runs):
    found = build_engine(engine, generated(seed), 1).run(0, runs).counts
    z, scores = largest_gap(literal(seed, runs), found)
    assert z < z_limit(44 * scores)


@pytest.mark.parametrize("seed", [3, *(pytest.param(seed, marks=slow) for seed in range(6, 12))])
def test_cohorts_that_are_large_enough_for_binomial_draws(seed):
    sizes = {"people": 1000, "cases": 300}
    found = build_engine("fast", generated(seed, **sizes), 1).run(0, 3000).counts
    z, scores = largest_gap(literal(seed, 400 if seed == 3 else 2000, **sizes), found)
    assert z < z_limit(7 * scores)


@pytest.mark.parametrize("flaw", FLAWS)
def test_that_comparison_rejects_a_flaw(flaw):
    scenario = generated(0).replace(infectiousness_k={"I": 0.4})
    found = build_engine("fast", scenario, 1).run(0, 3000).counts
    z, scores = largest_gap(simulate_people(scenario, 3000, np.random.default_rng(0), flaw), found)
    assert z > z_limit(44 * scores)


@slow
@pytest.mark.parametrize("seed", range(12))
def test_the_continuous_engine_is_the_limit_of_small_steps(seed):
    scenario, parts, runs = generated(seed, has_walks=False), 16, 2000
    found = build_engine("continuous", scenario, 1).run(0, runs).counts
    fine = scenario.replace(dt=scenario.dt / parts)
    witness = simulate_people(fine, runs, np.random.default_rng(seed))
    z, scores = largest_gap(witness[:, ::parts], found)
    assert z < z_limit(12 * scores)


@thorough
def test_the_continuous_engine_follows_the_continuous_solution():
    scenario = BUSY.in_continuous_time().replace(dt=2).scaled(20_000).rounded()
    scenario = scenario.replace(infectiousness={"I": PowerLaw(0.6)}, infectiousness_k={"I": 0.5})
    seen = build_engine("continuous", scenario, 1).run(0, 60).counts[:, 1:]
    columns = scenario.process.by_group(scenario.process.compartments)

    def largest_z(other):
        expected = meanfield.solve_continuous(other, tolerance=1e-4)[columns].to_numpy()[1:]
        return (np.abs(seen.mean(axis=0) - expected) / np.maximum(stats.sem(seen), 0.1)).max()

    assert largest_z(scenario) < z_limit(seen[0].size)
    assert largest_z(scenario.replace({"infectiousness.beta": 0.7})) > z_limit(seen[0].size)


@pytest.mark.parametrize("engine", ["fast", pytest.param("continuous", marks=thorough), "mesa"])
def test_one_case_with_a_fixed_stay_infects_a_negative_binomial_number(engine):
    scenario = Scenario(
        susceptible=300, infected=1, infection_rate=0.005, recovery=FixedDuration(1),
        infectiousness=[[0, 0.5], [0.5, 1.5]], infectiousness_k=0.4, t_end=1, dt=0.5,
    ).as_compartments().replace({"infection.to": "R"})  # fmt: skip
    runs = 600 if engine == "mesa" else 3000
    none = int((build_engine(engine, scenario, 1).run(0, runs).infections == 0).sum())
    for k, holds in ((0.4, True), (0.8, False)):
        assert (stats.binomtest(none, runs, (1 + 1.5 / k) ** -k).pvalue > LEVEL) == holds


@pytest.mark.parametrize("people", [3, 200, 20_000, 10**9])
@pytest.mark.parametrize("law", [Sibuya(0.5), stats.gamma(2, scale=0.4)], ids=["heavy", "light"])
@pytest.mark.parametrize("deaths", [0, [[0, 0.3], [2, 0], [3, 0.05]]], ids=["alive", "dying"])
@pytest.mark.thorough
def test_a_cohort_of_any_size_has_its_exact_mean_and_variance(people, law, deaths):
    """Each person is there with the chance q, so Y has the variance n·p²·q·(1 + 1/k − q)."""
    scenario = Scenario(
        susceptible=0, infected=people, infection_rate=0, death_rate=deaths, recovery=law,
        infectiousness=PowerLaw(0.5), infectiousness_k=2, t_end=8, dt=0.05,
    )  # fmt: skip
    runs, rows = build_engine("fast", scenario, 1).run(0, 10_000), [1, 10, 17, 33, 70, 159]
    times = scenario.times[rows]
    hazard = np.interp(times, [0, 2, 3, 8], [0, 0.6, 0.6, 0.85]) * bool(deaths)
    q = scenario.recovery.survival(160, 0.05)[rows] * np.exp(-hazard)
    p, is_seen = step_means(PowerLaw(0.5), 160, 0.05)[rows], people * q > 0.1
    moments = [
        (runs.counts[:, rows, 1], q, q * (1 - q)),
        (runs.loads[:, rows, 0], p * q, p**2 * q * (1.5 - q)),
    ]
    for found, mean, variance in moments:
        gaps = (found - people * mean)[:, is_seen]
        for each in (gaps, gaps**2 - people * variance[is_seen]):
            assert np.abs(each.mean(axis=0) / stats.sem(each)).max() < z_limit(16 * 24)


@pytest.mark.parametrize("engine", ["fast", "mesa", "continuous"])
@pytest.mark.parametrize("flat", [1, [[0, 1], [2, 1]], lambda age: 1.0, PowerLaw(1)])
def test_a_flat_profile_gives_the_runs_of_none(engine, flat):
    general = BUSY.scaled(300).rounded()
    for scenario in (SMALL, general, *(SCENARIOS.values() if engine == "fast" else ())):
        scenario = (scenario.in_continuous_time() if engine == "continuous" else scenario).rounded()
        keyed = flat if isinstance(scenario, Scenario) else {"I": flat}
        runs = (
            run_replicate(each, 3, seed=1, engine=engine)
            for each in (scenario, scenario.replace(infectiousness=keyed))
        )
        assert next(runs).equals(next(runs))


class TestAPersonsOwnFactor:
    scenario = SMALL.replace(infectiousness=[[0, 2], [0.5, 0.5]], infectiousness_k=0.5)

    def test_it_is_drawn_on_entry_and_kept_for_the_stay(self):
        model = FrSIRModel(self.scenario.scaled(5000), rng=1)
        before = {p: p.infectiousness for p in model.agents if p.state == "I"}
        assert stats.kstest(list(before.values()), stats.gamma(0.5, scale=2).cdf).pvalue > LEVEL
        for _ in range(4):
            model.step()
        assert {p.state for p in before} >= {"I", "R"}
        for person, factor in before.items():
            assert person.infectiousness == (factor if person.state == "I" else 1)

    def test_setting_it_changes_the_chance_of_infection(self):
        seen = []

        class Watching(FrSIRModel):
            def infection_chance(self):
                seen.append(super().infection_chance())
                return seen[-1]

        model = Watching(self.scenario, rng=1)
        for person in model.agents:
            person.infectiousness = 3 if person.state == "I" else 1
        model.step()
        assert seen[0] == pytest.approx(-np.expm1(-0.02 * 0.25) * 10 * 3 * 2)
        with pytest.raises(ScenarioError, match="infectiousness"):
            person.infectiousness = -1

    def test_a_subclass_may_work_it_out(self):
        class Isolated(Person):
            infectiousness = 0

        class Model(FrSIRModel):
            agent_class = Isolated

        model = Model(self.scenario, rng=1)
        for _ in range(10):
            model.step()
        assert model.infections == 0

    def test_it_says_when_it_would_not_count(self):
        person = next(iter(FrSIRModel(SMALL, rng=1).agents))
        with pytest.warns(FrsirWarning, match="give the scenario infectiousness=1"):
            person.infectiousness = 0
        model = FrSIRModel(SMALL.replace(infectiousness=1), rng=1)
        model.agents.set("infectiousness", 0)
        model.step()
        assert model.infections == 0
