"""The engines draw from the stated law."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import meanfield
from experiments import run_ensemble, run_replicate
from experiments.running.engines import build_engine
from frsir import FixedDuration, FrsirWarning, MittagLeffler, Scenario, Sibuya
from tests.support import (
    EXAMPLE,
    LAWS,
    LEVEL,
    RULES,
    SMALL,
    VARYING,
    chi_square_p,
    fit_p,
    reference,
    sir_grid,
    z_limit,
)
from tests.witnesses import final_size_law

ENGINES = ("fast", "mesa", "continuous")


def counts(scenario, engine, runs, seed=1):
    return build_engine(engine, scenario, seed).run(0, runs).counts


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("engine", "runs"), [("fast", 400_000), pytest.param("mesa", 6000, marks=pytest.mark.thorough)]
)
def test_the_exact_law_of_three_people(engine, runs, rule):
    scenario = Scenario(
        susceptible=2, infected=1, infection_rate=-math.log(0.75), death_rate=-math.log(0.95),
        recovery=Sibuya(0.6, 0.4, rule), t_end=5, dt=1,
    )  # fmt: skip
    seen = np.bincount(counts(scenario, engine, runs)[:, -1] @ [16, 4, 1], minlength=64)
    for name, law in reference("exact_small").groupby("initial_cases"):
        cells = law[["S", "I", "R"]].to_numpy() @ [16, 4, 1]
        assert seen[cells].sum() == runs
        assert (chi_square_p(seen[cells], law["probability"]) > LEVEL) == (name == rule)


@pytest.mark.thorough
def test_the_engines_agree_at_two_thousand_people():
    scenario = EXAMPLE.replace(t_end=15).scaled(2000)
    mesa = run_ensemble(scenario, 250, seed=1, engine="mesa", workers=1).outcomes

    def least_p(other):
        fast = run_ensemble(other, 5000, seed=2).outcomes
        names = ("peak", "peak_time", "infections", "final_S", "final_I", "final_R")
        return min(stats.ks_2samp(mesa[name], fast[name]).pvalue for name in names) * len(names)

    assert least_p(scenario) > LEVEL
    assert least_p(scenario.replace({"recovery.mu": 1.05})) < LEVEL


@pytest.mark.parametrize("name", ["sibuya", "exponential", "gamma", "own"])
@pytest.mark.parametrize("cases", [20, 3000, 10**9])
def test_one_cohort_leaves_by_the_law_whichever_way_it_is_booked(name, cases):
    """One step of infections, then none: I is then a binomial thinning of that cohort."""
    scenario = SMALL.replace(
        susceptible=2 * cases, infected=1, birth_rate=0, infection_rate=[[0, 2.8], [0.25, 0]],
        death_rate=VARYING["death_rate"], recovery=LAWS[name], t_end=6,
    )  # fmt: skip
    grid, paths = sir_grid(scenario), counts(scenario, "fast", 20_000)
    for n in (2, 5, 12):
        chance = grid.pair_chance[1] * grid.survival[n - 1] * grid.alive(n)[1]
        original = grid.initial_survival[0, n] * grid.alive(n)[0]
        mean = 2 * cases * chance + original
        variance = 2 * cases * chance * (1 - chance) + original * (1 - original)
        I = paths[:, n, 1]
        assert abs(I.mean() - mean) < z_limit(6) * math.sqrt(variance / len(I))
        assert abs(I.var() / variance - 1) < z_limit(6) * math.sqrt((2 + 1 / variance) / len(I))


@pytest.mark.parametrize(
    ("law", "laplace"),
    [
        (stats.gamma(3, scale=0.5), lambda s: (1 + 0.5 * s) ** -3),
        (FixedDuration(1.5), lambda s: math.exp(-1.5 * s)),
    ],
    ids=["gamma", "fixed"],
)
@pytest.mark.thorough
def test_the_continuous_engine_has_the_exact_final_size_law(law, laplace):
    scenario = Scenario(
        susceptible=8, infected=1, infection_rate=0.15, recovery=law, t_end=60, dt=60
    )
    seen = np.bincount(8 - counts(scenario, "continuous", 1500)[:, -1, 0], minlength=9)
    assert chi_square_p(seen, final_size_law(8, 1, 0.15, laplace)) > LEVEL
    assert chi_square_p(seen, final_size_law(8, 1, 0.15, lambda s: 1 / (1 + 1.5 * s))) < LEVEL


@pytest.mark.parametrize(
    ("births", "deaths", "mean"),
    [
        (6, 0.5, 12 * (1 - math.exp(-2))),
        ([[0, 0], [1.5, 8]], [[0, 0], [3, 1]], 12 / math.e + 8 * (1 - 1 / math.e)),
        (lambda t: 2 * t, lambda t: 1 / (1 + t), (16 + 128 / 3) / 5),
    ],
    ids=["constant", "tables", "functions"],
)
@pytest.mark.thorough
def test_births_and_deaths_alone_are_poisson_in_continuous_time(births, deaths, mean):
    scenario = SMALL.replace(
        susceptible=0,
        infected=0,
        birth_rate=births,
        death_rate=deaths,
        recovery=LAWS["exponential"],
        t_end=4,
        dt=4,
    )
    people = counts(scenario, "continuous", 6000)[:, -1, 0]
    assert fit_p(people, stats.poisson(mean)) > LEVEL
    assert fit_p(people, stats.poisson(1.04 * mean)) < LEVEL


def test_in_continuous_time_dt_only_picks_the_records():
    scenario = SMALL.replace(recovery=MittagLeffler(0.7))
    np.testing.assert_array_equal(
        counts(scenario, "continuous", 20)[:, ::20],
        counts(scenario.replace(dt=5), "continuous", 20),
    )
    fixed = SMALL.replace(
        recovery=FixedDuration(0.9), infection_rate=0, death_rate=0, t_end=1.2, dt=0.3
    )
    assert counts(fixed, "continuous", 1)[0, :, 1].tolist() == [10, 10, 10, 0, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_balanced_demography_with_under_one_birth_a_step(engine):
    scenario = SMALL.replace(susceptible=18, infected=2, birth_rate=0.4, death_rate=0.02, t_end=50)
    people = counts(scenario, engine, 300)[:, -1].sum(axis=1)
    assert abs(people.mean() - 20) < z_limit(1) * stats.sem(people) < 1


@pytest.mark.parametrize("engine", ENGINES)
def test_everyone_dies(engine):
    scenario = SMALL.replace(birth_rate=0, death_rate=1000, infection_rate=0)
    assert not run_replicate(scenario, 0, seed=1, engine=engine).iloc[1:].any(axis=None)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "law",
    [*(Sibuya(alpha) for alpha in (1e-6, 0.01, 0.999999, 1)), Sibuya(0.5, 2), LAWS["own"]],
    ids=lambda law: f"{type(law).__name__}{vars(law)}",
)
def test_extreme_tails(engine, law):
    scenario = SMALL.replace(
        recovery=law, infection_rate=0, birth_rate=0, death_rate=0, infected=2000
    )
    solve = meanfield.solve_continuous if engine == "continuous" else meanfield.solve
    still = solve(scenario)["I"].iloc[8] / 2000
    assert stats.binomtest(counts(scenario, engine, 1)[0, 8, 1], 2000, still).pvalue > LEVEL


@pytest.mark.parametrize("engine", ["fast", "mesa"])
def test_a_chance_above_one_in_a_run_is_capped_counted_and_said_once(engine):
    scenario = Scenario(
        susceptible=9, infected=1, infection_rate=0.22, recovery=Sibuya(1, 0.9), t_end=6, dt=1
    )
    with pytest.warns(FrsirWarning, match="capped") as caught:
        ensemble = run_ensemble(scenario, 200, seed=1, engine=engine, workers=1)
    assert len(caught) == 1
    overfull = (ensemble.paths["I"] * (1 - math.exp(-0.22)) > 1) & (ensemble.paths["S"] > 0)
    np.testing.assert_array_equal(ensemble.outcomes["capped_steps"], overfull[:, :-1].sum("time"))


scenarios = st.builds(
    Scenario,
    susceptible=st.integers(0, 60),
    infected=st.integers(0, 20),
    recovered=st.integers(0, 10),
    birth_rate=st.just(0) | st.floats(0.01, 4),
    infection_rate=st.just(0) | st.floats(1e-4, 0.03),
    death_rate=st.just(0) | st.floats(1e-3, 0.5),
    recovery=st.builds(Sibuya, st.floats(1e-6, 1), st.floats(0.01, 1), st.sampled_from(RULES))
    | st.sampled_from([LAWS[name] for name in ("mittag-leffler", "gamma", "fixed", "table")]),
    t_end=st.sampled_from([0.25, 2, 5]),
    dt=st.just(0.25),
)


@pytest.mark.parametrize("engine", [*ENGINES, "equations"])
@given(scenario=scenarios, seed=st.integers(0, 2**64))
def test_people_are_conserved_and_never_negative(engine, scenario, seed):
    path = (
        meanfield.solve(scenario).to_numpy()[:, :3]
        if engine == "equations"
        else counts(scenario, engine, 1, seed)[0]
    )
    assert (path >= 0).all()
    assert path[0].tolist() == [scenario.susceptible, scenario.infected, scenario.recovered]
    change = np.diff(path.sum(axis=1))
    if not scenario.birth_rate:
        assert (change <= 1e-9).all()
        assert (np.diff(path[:, 0]) <= 0).all()
    if not scenario.death_rate:
        assert (change >= -1e-9).all()
        assert (np.diff(path[:, 2]) >= 0).all()
