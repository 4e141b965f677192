"""Thresholds, equilibria and final sizes of textbook models that are no plain chain."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import meanfield
from experiments import run_ensemble
from experiments.studies.theory.description import describe
from frsir import (
    CompartmentScenario,
    Exponential,
    FrsirWarning,
    Infection,
    Move,
    RecoveryLaw,
    Scenario,
    ScenarioError,
    Stay,
)
from tests.support import DATA, LEVEL, PAPER

TUBERCULOSIS = Scenario.load(DATA / "format-2" / "tuberculosis.toml")
VECTORS = CompartmentScenario(
    people={"Sh": 990, "Ih": 10, "Sv": 4000, "Iv": 0},
    flows={
        "bite": Infection("Sh", "Ih", "Iv", 1e-4),
        "meal": Infection("Sv", "Iv", "Ih", 4e-4),
        "cure": Move("Ih", "Sh", 0.1),
        "turnover": Move("Iv", "Sv", 0.4),
    },
    t_end=400,
    dt=0.1,
)


def strains(first, second, **more):
    return CompartmentScenario(
        people={"S": 9960, "A": 10, "B": 30, "R": 0},
        flows={
            "by_a": Infection("S", "A", "A", contact_rate=first),
            "by_b": Infection("S", "B", "B", contact_rate=second),
            "from_a": Move("A", "R", 1),
            "from_b": Move("B", "R", 1),
        },
        **{"life_expectancy": 50, "t_end": 4000, "dt": 0.1} | more,
    )


def test_latent_cases_who_can_be_reinfected_are_infected():
    scenario = TUBERCULOSIS.replace(r0=None)
    found = meanfield.thresholds(scenario, continuous=True)
    assert found.r0 == pytest.approx((0.3 + 2.7 * 0.2 / 0.22) / 1.02)
    assert found.growth_rate == pytest.approx(max(np.linalg.eigvals([[-0.22, 2.7], [0.2, -0.72]])))
    assert TUBERCULOSIS.flows["slow"].infection_rate == pytest.approx(2.7e-3 * 2 / found.r0)
    one = scenario.scaled(1e5).replace({"people.I": 1, "t_end": 50, "dt": 0.1})
    died = run_ensemble(one, 3000, seed=1, keep=0, take_off=50).outcomes["died_out"].sum()
    chance = meanfield.die_out_chance(one)
    assert stats.binomtest(died, 3000, chance).pvalue > LEVEL
    assert stats.binomtest(died, 3000, 1.2 * chance).pvalue < LEVEL


def test_a_move_is_an_import_from_the_naive_and_a_relapse_from_the_recovered():
    seirs = Scenario.load("seir", {"flows.waning": Move("R", "S", 0.1)})
    partial = seirs.replace({"flows.again": Infection("R", "E", "I", 1e-5)})
    for changes, infected, imports in (
        ({"flows.abroad": Move("S", "E", 1e-3)}, [1, 2], True),
        ({"flows.abroad": Move("S", "E", 1e-3), "flows.also": Move("R", "E", 1e-4)}, [1, 2], True),
        ({"flows.relapse": Move("R", "I", 1e-3)}, [1, 2, 3], False),
        ({"flows.relapse": Move("R", "I", 0)}, [1, 2], False),
    ):
        process = partial.replace(changes).process
        assert (process.infected, process.has_imports) == (infected, imports)


def test_hosts_and_vectors_each_start_in_their_own_compartment():
    found = meanfield.equilibria(VECTORS, continuous=True)
    assert found.r0 == found.disease_free_r == pytest.approx(math.sqrt(0.1 / 0.4 * 1.6 / 0.1))
    assert (found.stable, found.endemic["Ih"]) == ("endemic", pytest.approx(600))
    assert "Sh, Sv, which hold everyone" in repr(describe(VECTORS))
    with pytest.warns(FrsirWarning, match="the population of Sv dwindles"):
        CompartmentScenario(**VECTORS.given | {"life_expectancy": 70})


def test_births_into_maternal_immunity():
    scenario = CompartmentScenario(
        people={"M": 0, "S": 990, "I": 10, "R": 0},
        flows={
            "waning": Move("M", "S", 0.08),
            "infection": Infection("S", "I", "I", contact_rate=3),
            "recovery": Move("I", "R", 0.98),
        },
        life_expectancy=50,
        t_end=10,
        dt=0.1,
    )
    found = meanfield.equilibria(scenario, continuous=True)
    assert (found.r0, found.disease_free_r) == pytest.approx((3, 3 * 0.8))


def test_the_naive_compartments_can_be_named():
    scenario = CompartmentScenario(
        people={"Low": 700, "High": 290, "I": 10, "R": 0},
        flows={
            "naive": Infection("Low", "I", "I", contact_rate=1),  # a flow may keep that name
            "risky": Infection("High", "I", "I", contact_rate=5),
            "recovery": Move("I", "R", 1),
        },
        t_end=10,
        dt=0.01,
    )
    with pytest.warns(FrsirWarning, match="name them all with naive, from Low, High"):
        scenario.replace(r0=2)
    both = CompartmentScenario(**scenario.given, naive=["High", "Low"])
    assert meanfield.thresholds(both, continuous=True).r0 == pytest.approx((700 + 5 * 290) / 990)
    assert both.replace(r0=2).scaled(5000).naive == ("Low", "High")
    with pytest.raises(ScenarioError, match="Choose from: Low, High"):
        CompartmentScenario(**scenario.given, naive="R")


@pytest.mark.parametrize("continuous", [False, True])
def test_r_in_the_disease_free_state_is_the_same_on_both_kinds_of_scenario(continuous):
    short = PAPER.replace(birth_rate=0.2)
    own, general = (
        meanfield.equilibria(each, continuous=continuous)
        for each in (short, short.as_compartments())
    )
    assert own.r0 == own.disease_free_r == pytest.approx(general.disease_free_r)
    assert (own.r0, general.r0) == pytest.approx((31.5, 15.8), abs=0.1)


@pytest.mark.parametrize("second", [0.5, 1.1, 2.9, 2.97, 2.999, 3.001, 3.03, 3.1, 3.2, 6])
def test_the_fitter_of_two_strains_is_endemic(second):
    found = meanfield.equilibria(strains(3, second), continuous=True)
    winner, loser = ("A", "B") if second < 3 else ("B", "A")
    left = 1e4 * 1.02 / max(3, second)
    expected = {"S": left, winner: (1e4 - left) / 51, loser: 0, "R": (1e4 - left) * 50 / 51}
    assert (found.endemic, found.stable) == (pytest.approx(expected), "endemic")
    assert not found.has_other_endemic


def test_equal_strains_keep_the_shares_that_they_began_with():
    found = meanfield.equilibria(strains(3, 3))
    assert found.has_other_endemic
    assert found.endemic == pytest.approx(
        meanfield.solve(strains(3, 3)).iloc[-1][list("SABR")].to_dict(), rel=1e-4
    )


def test_a_failed_search_is_an_error(monkeypatch):
    monkeypatch.setattr("meanfield.endemic._MOST_STEPS", 1)
    with pytest.raises(ScenarioError, match="cannot tell whether there is one"):
        meanfield.equilibria(strains(3, 3.03))


@pytest.mark.parametrize("r0", [0.7, 1, 1.05, 2.5, 6])
def test_the_final_size_of_a_well_mixed_sir(r0):
    scenario = Scenario(
        population=1e12, infected=1, r0=r0, recovery=Exponential(1), t_end=900, dt=0.1
    )
    expected = optimize.brentq(lambda z: -math.expm1(-r0 * z) / z - 1, 1e-9, 1) if r0 > 1 else 0
    assert meanfield.final_size(scenario, continuous=True) == pytest.approx(expected, abs=1e-6)
    in_steps = 1 - meanfield.solve(scenario)["S"].iloc[-1] / 1e12
    assert meanfield.final_size(scenario) == pytest.approx(in_steps, abs=1e-6)


def test_the_final_size_with_groups_and_a_latent_period():
    scenario = CompartmentScenario(
        groups=["a", "b"],
        contacts=[[3, 1], [2, 0.5]],
        people={"E": 1e-6, "S": [2e5, 1e5], "I": 0, "R": 0},
        flows={
            "infection": Infection("S", "E", "I"),
            "onset": Stay("E", "I", stats.gamma(2)),
            "recovery": Stay("I", "R", stats.gamma(3)),
        },
        r0=1.6,
        t_end=600,
        dt=0.5,
    )
    solved = meanfield.solve(scenario)["R"].iloc[-1] / 3e5
    assert meanfield.final_size(scenario) == pytest.approx(solved, rel=1e-6)
    with pytest.raises(ScenarioError, match="since people are born or die"):
        meanfield.final_size(PAPER)
    with pytest.warns(FrsirWarning, match="starts with 66% susceptible"):
        meanfield.final_size(Scenario.load("classic", {"recovered": 5000}))


class NearlyEndless(RecoveryLaw):
    def sf(self, t):
        return (1 + t) ** -1.05


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.fisk(0.9), math.inf),
        (stats.fisk(1.05), math.pi / 1.05 / math.sin(math.pi / 1.05)),
        (stats.lomax(1.05), 20),
        (stats.pareto(1.1), 11),
        (NearlyEndless(), 20),
    ],
)
def test_r0_counts_the_far_tail_of_a_power_law(law, mean):
    scenario = Scenario(
        population=100, infected=1, contact_rate=0.01, recovery=law, t_end=1, dt=0.1
    )
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(0.01 * mean, 1e-6)
    assert meanfield.thresholds(scenario).r0 == pytest.approx(0.01 * (mean + 0.05), 1e-3)
