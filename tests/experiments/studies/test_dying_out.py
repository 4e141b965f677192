"""When a run's outbreak counts as over, and as having died out."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import meanfield
from experiments import compare, run_ensemble
from frsir import (
    CompartmentScenario,
    Exponential,
    FixedDuration,
    FrsirWarning,
    Infection,
    Intervention,
    MittagLeffler,
    Move,
    Scenario,
    ScenarioError,
    Stay,
)
from tests.fitted_outbreak import WARD, ward_fit
from tests.support import LEVEL

HOW = {"seed": 1, "workers": 1, "take_off": 50}
SUBCRITICAL = Scenario(
    population=1e5, infected=100, r0=0.5, recovery={"law": "gamma", "mean": 6, "sd": 2},
    t_end=200, dt=0.5,
)  # fmt: skip


def literal_end(times, infected, may_return):
    for row, time in enumerate(times):
        if not infected[row : None if may_return else row + 1].any():
            return time
    return np.nan


@pytest.mark.parametrize(
    ("source", "rate", "rates"),
    [("S", 0.002, [0, 0, 1]), ("R", 0.1, [0, 0, 1]), ("R", 0.1, [0, 1, 1])],
    ids=["imports in few", "relapses in few", "relapses in most"],
)
def test_each_draw_has_its_own_imports_and_relapses(source, rate, rates):
    flows = {
        "infection": Infection("S", "I", by="I", contact_rate=0.5),
        "recovery": Move("I", "R", 1),
        "return": Move(source, "I", rate),
    }
    scenario = CompartmentScenario(
        people={"S": 200, "I": 1, "R": 0}, flows=flows, t_end=20, dt=0.25
    )
    draws = pd.DataFrame({"return.rate": rate * np.array(rates)})
    runs = run_ensemble(scenario, 40, uncertain=draws, **HOW)
    returns, paths = runs.outcomes["return.rate"].to_numpy() > 0, runs.paths

    def ends(returns):
        infected = paths["I"].values + paths["R"].values * returns[:, None] * (source == "R")
        return [
            literal_end(paths["time"].values, *run) for run in zip(infected, returns, strict=True)
        ]

    np.testing.assert_array_equal(runs.outcomes["extinction_time"], ends(returns))
    assert not np.array_equal(ends(returns), ends(np.full(40, bool(rates[1]))), equal_nan=True)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_so_has_each_draw_that_follows_a_fitted_outbreak():
    relapsing = WARD.replace({"flows.relapse": Move("R", "I", 0.001)})
    found = dataclasses.replace(ward_fit(), scenario=relapsing)
    longer = relapsing.replace(t_end=60)
    keys = [found, pd.DataFrame({"relapse.rate": [0, 0.001, 0.001]})]
    cases = {"usual": longer, "treated": longer.replace({"treatment.rate": [[0, 0.15], [6, 1]]})}
    result = compare(cases, 30, uncertain=keys, **HOW)
    assert result.shared_past["treated"].startswith("follows it")
    outcomes = result.outcomes
    relapses = outcomes["relapse.rate"] > 0
    assert 0 < relapses.mean() < 1
    is_over = (outcomes["final_I"] + relapses * outcomes["final_R"]) == 0
    assert (outcomes["extinction_time"].notna() == is_over).all()


def test_a_flow_that_nobody_takes_keeps_no_faded_outbreak_alive():
    flows = {
        "infection": Infection("S", "I", by={"I": 1, "J": 1}, contact_rate=0.25),
        "recovery": Stay("I", "R", MittagLeffler(0.5, mu=0.05)),
        "worsening": Move("I", "J", 0),
        "later recovery": Move("J", "R", 1),
    }
    scenario = CompartmentScenario(
        people={"S": 1000, "I": 1, "J": 0, "R": 0}, flows=flows,
        infectiousness={"I": [[0, 1], [2, 0]]}, t_end=50, dt=0.25,
    )  # fmt: skip
    outcomes = run_ensemble(scenario, 30, **HOW).outcomes
    assert outcomes["died_out"].all()
    assert outcomes["final_I"].any()


def test_a_subcritical_outbreak_that_passes_the_default_threshold_gets_a_note():
    with pytest.warns(FrsirWarning, match="every chain of infection end, yet .* Set take_off"):
        runs = run_ensemble(SUBCRITICAL, 30, seed=1, workers=1)
    assert runs.outcomes["extinction_time"].notna().all()
    assert runs.died_out.value < 0.5
    assert run_ensemble(SUBCRITICAL, 30, seed=1, workers=1, take_off=1000).died_out.value == 1


def test_a_comparison_has_that_note_for_the_subcritical_case_alone():
    cases = {"controlled": SUBCRITICAL, "spreading": SUBCRITICAL.replace(r0=1.3, t_end=400)}
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):
        notes = compare(cases, 30, seed=1, workers=1).notes
    (note,) = (each for each in notes if "every chain of infection" in each)
    assert note.startswith("In the case controlled")


def test_a_late_measure_leaves_the_chance_where_the_infectious_never_regain_their_first_number():
    flows = {
        "infection": Infection("S", "E", by="I"),
        "onset": Move("E", "I", 0.1),
        "recovery": Move("I", "R", 1 / 3),
    }
    people = {"S": 1970, "E": 0, "I": 30, "R": 0}
    scenario = CompartmentScenario(people=people, flows=flows, r0=1.3, t_end=600, dt=0.25)
    assert meanfield.solve(scenario)["I"].max() == 30
    late = scenario.replace(interventions={"late": Intervention(start=590, factor=0.5)})
    assert meanfield.die_out_chance(late) == pytest.approx(meanfield.die_out_chance(scenario))
    assert meanfield.die_out_chance(late) < 0.001


def test_a_rise_of_the_first_cases_under_a_lockdown_is_no_take_off():
    """So the chance allows for the lockdown's end, although that comes just before t_end."""
    scenario = Scenario(
        population=1e6, infected=20, r0=2, recovery=stats.gamma(50, scale=0.1), t_end=45, dt=0.25,
        interventions={"lockdown": Intervention(end=40, factor=0.4)},
    )  # fmt: skip
    assert meanfield.solve(scenario)["I"].idxmax() < 10
    runs = run_ensemble(scenario.replace(t_end=110), 2000, **HOW, keep=0)
    ended = int(runs.outcomes["extinction_time"].notna().sum())
    assert stats.binomtest(ended, 2000, meanfield.die_out_chance(scenario)).pvalue > LEVEL
    held = scenario.replace(interventions={"lockdown": Intervention(factor=0.4)})
    assert stats.binomtest(ended, 2000, meanfield.die_out_chance(held)).pvalue < LEVEL


def kendalls_chance(births, deaths, dt):
    """For one case of a birth–death process: J/(1 + J), where J = ∫ μ·exp(∫ (μ − λ))."""
    total = (deaths * np.exp(np.cumsum(deaths - births) * dt)).sum() * dt
    return total / (1 + total)


@pytest.mark.parametrize("case", range(20))
def test_the_phase_of_a_recurring_measure_at_take_off_does_not_decide(case):
    rng = np.random.default_rng(case)
    r0, factor, start = rng.uniform(2.5, 3.3), rng.uniform(0, 0.4), int(rng.integers(4, 6))
    weekly = {"closed": Intervention(start=start, end=7, every=7, factor=factor)}
    scenario = Scenario(
        population=round(10 ** rng.uniform(3.5, 6)), infected=1, r0=r0, recovery=Exponential(0.2),
        t_end=175, dt=0.05, interventions=weekly,
    )  # fmt: skip
    times = np.arange(0.0005, 400, 0.001)
    births = 0.2 * r0 * np.where(times % 7 < start, 1, factor)
    expected = kendalls_chance(births, 0.2, 0.001)
    assert meanfield.die_out_chance(scenario) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seeded", ["E", "I"])
def test_first_cases_that_fall_ill_before_a_lockdown_have_not_taken_off(seeded):
    flows = {
        "infection": Infection("S", "E", by="I"),
        "onset": Move("E", "I", 1 / 3),
        "recovery": Move("I", "R", 1 / 5),
    }

    def chance(cases, t_end, **until):
        people = {"S": 100_000, "E": 0, "I": 0, "R": 0} | {seeded: cases}
        lockdown = {"lockdown": Intervention(start=1, factor=0.2, **until)}
        return meanfield.die_out_chance(
            CompartmentScenario(
                people=people, flows=flows, r0=2.5, t_end=t_end, dt=0.25, interventions=lockdown
            )
        )

    assert chance(5, 200) == 1
    assert chance(1, 40, end=30) == pytest.approx(chance(1, 200, end=30))


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_step_that_is_too_coarse_is_refused_under_constant_rates():
    coarse = Scenario(
        population=1000, infected=1, contact_rate=8, recovery=Exponential(0.1), t_end=20, dt=1
    )
    with pytest.raises(ScenarioError, match="too coarse"):
        meanfield.die_out_chance(coarse)


@pytest.mark.parametrize("case", range(12))
def test_a_small_class_that_carries_the_transmission_is_followed(case):
    rng, fills = np.random.default_rng(case), case % 2
    core, pace = int(rng.integers(4000, 10_000)), rng.uniform(0.2, 0.8)
    of_many, of_core = rng.uniform(0.26, 0.35), rng.uniform(0.3, 0.6)
    flows = {
        "of many": Infection("many", "I", by="I", infection_rate=of_many / 1e6),
        "of the core": Infection("core", "I", by="I", infection_rate=of_core / core),
        "recovery": Stay("I", "R", Exponential(0.2)),
        "change": Move("V", "core", pace) if fills else Move("core", "V", pace),
    }
    people = {"many": 10**6, "core": 0, "I": 1, "R": 0, "V": 0} | {"V" if fills else "core": core}
    scenario = CompartmentScenario(people=people, flows=flows, t_end=150, dt=0.05)
    left = np.exp(-pace * np.arange(0.0005, 400, 0.001))
    expected = kendalls_chance(of_many + of_core * (1 - left if fills else left), 0.2, 0.001)
    assert meanfield.die_out_chance(scenario) == pytest.approx(expected, abs=0.02)
    assert abs(0.2 / (of_many + of_core * (not fills)) - expected) > 0.1


def test_a_few_births_that_tip_the_threshold_count():
    scenario = Scenario(
        population=1e8, infected=30, r0=1, recovery=FixedDuration(1), t_end=3000, dt=1,
        birth_rate=[[0, 9e5], [1, 0]],
    )  # fmt: skip
    each = brentq(lambda s: s - np.exp(-1.009 * (1 - s)), 0, 0.999)
    assert meanfield.die_out_chance(scenario) == pytest.approx(each**30, abs=0.005)


def test_superspreading_needs_more_cases_before_the_rates_are_held():
    def chance(population):
        weekends = {"closed": Intervention(start=5, end=7, every=7, factor=0.1)}
        scenario = Scenario(
            population=population, infected=10, infectiousness_k=0.05, r0=3, dt=0.25, t_end=300,
            recovery=Exponential(0.2), interventions=weekends,
        )  # fmt: skip
        return meanfield.die_out_chance(scenario)

    assert chance(2000) == pytest.approx(chance(1e9), abs=0.015)


def test_without_cases_the_outbreak_is_over_however_fine_the_step():
    scenario = Scenario(
        population=1e6, infected=0, r0=2, recovery=Exponential(0.2), t_end=300, dt=0.005,
        seasonality={"amplitude": 0.5, "peak": 0, "period": 20},
    )  # fmt: skip
    assert meanfield.die_out_chance(scenario) == 1
