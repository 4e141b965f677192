"""Thresholds, equilibria and final sizes of textbook models that are no plain chain."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import meanfield
from experiments import run_ensemble
from experiments.studies.description.run import describe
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
from tests.generated_models import Equations, Link, Model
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
    with pytest.warns(FrsirWarning, match="Say with naive which .* from Low, High"):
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
@pytest.mark.thorough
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
    monkeypatch.setattr("meanfield.analysis.endemic._MOST_STEPS", 1)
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
    with pytest.warns(FrsirWarning, match="starts with 66.3% susceptible"):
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
@pytest.mark.thorough
def test_r0_counts_the_far_tail_of_a_power_law(law, mean):
    scenario = Scenario(
        population=100, infected=1, contact_rate=0.01, recovery=law, t_end=1, dt=0.1
    )
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(0.01 * mean, 1e-6)
    assert meanfield.thresholds(scenario).r0 == pytest.approx(0.01 * (mean + 0.05), 1e-3)


def model(people, **flows):
    return CompartmentScenario(people=people, flows=flows, t_end=10, dt=0.01)


def r0_of(scenario):
    return meanfield.thresholds(scenario, continuous=True).r0


def test_a_reservoir_is_not_counted_among_the_susceptible():
    scenario = model(
        {"S": 1000, "I": 0, "R": 0, "W": 1e4},
        infection=Infection("S", "I", {"I": 1, "W": 1e-4}, 2e-3),
        recovery=Move("I", "R", 1),
        decay=Move("W", None, 0.1),
    )
    assert r0_of(scenario) == pytest.approx(2)
    with pytest.raises(ScenarioError, match="W is a source of infection"):
        meanfield.final_size(scenario)


@pytest.mark.parametrize("order", [1, -1])
def test_hosts_and_vectors_that_share_a_last_compartment(order):
    people = {"Sh": 500, "Ih": 10, "Rh": 490, "Sv": 5000, "Iv": 0, "D": 0}
    scenario = model(
        dict(list(people.items())[::order]),
        bite=Infection("Sh", "Ih", "Iv", 1e-4),
        meal=Infection("Sv", "Iv", "Ih", 1e-4),
        cure=Move("Ih", "Rh", 0.09),
        fatality=Move("Ih", "D", 0.01),
        turnover=Move("Iv", "D", 0.1),
    )
    assert r0_of(scenario) == pytest.approx(5**0.5)


def test_risk_classes_that_share_only_their_last_compartment_are_asked_about():
    scenario = model(
        {"SH": 190, "IH": 10, "SL": 800, "IL": 0, "R": 0},
        high=Infection("SH", "IH", {"IH": 10, "IL": 0.1}, 1e-3),
        low=Infection("SL", "IL", {"IH": 0.1, "IL": 1}, 1e-3),
        from_high=Move("IH", "R", 1),
        from_low=Move("IL", "R", 1),
    )
    with pytest.warns(FrsirWarning, match="everyone in SH, and nobody in SL"):
        scenario.replace(r0=2)
    expected = max(np.linalg.eigvals([[2, 0.02], [0.08, 0.8]]))
    assert r0_of(scenario.replace(naive=["SH", "SL"])) == pytest.approx(expected)


def test_a_few_imports_neither_make_nor_hide_a_relapse():
    waning = model(
        {"S": 990, "V": 100, "E": 0, "I": 10, "R": 0, "P": 0},
        **{f"from_{c}": Infection(c, "E", "I", 1e-3) for c in "SVP"},
        **{f"abroad_{c}": Move(c, "I", 1e-3) for c in "SVP"},
        onset=Move("E", "I", 1),
        recovery=Move("I", "R", 1),
        waning=Move("R", "P", 0.1),
    )
    assert (waning.process.infected, r0_of(waning)) == ([2, 3], pytest.approx(1.1))
    assert waning.replace({"abroad_P.rate": 0.05}).process.infected == [2, 3, 4, 5]


def test_a_flow_at_a_rate_of_0_joins_nothing():
    scenario = model(
        {"S": 6990, "I": 10, "V": 3000},
        infection=Infection("S", "I", "I", 5e-4),
        cure=Move("I", "S", 1),
        jabs=Move("S", "V", 0),
    )
    found = meanfield.equilibria(scenario, continuous=True).endemic
    assert found == pytest.approx({"S": 2000, "I": 5000, "V": 3000})


@pytest.mark.parametrize("law", [Move, Stay])
@pytest.mark.parametrize("enhancement", [1.5, 2.2, 2.5, 3, 8])
@pytest.mark.thorough
def test_slow_waves_of_dengue_are_told_from_a_stable_state(law, enhancement):
    flows = {}
    for own, other in ("12", "21"):
        by = {f"I{own}": 1, f"J{own}": enhancement}
        flows[f"first{own}"] = Link("infection", "S", f"I{own}", 200, by)
        flows[f"second{own}"] = Link("infection", f"R{other}", f"J{own}", 200, by)
        for source, target in ((f"I{own}", f"R{own}"), (f"J{own}", "R")):
            kind, stages = ("move", 1) if law is Move else ("stay", 2)
            flows[f"end{source}"] = Link(kind, source, target, 100, stages=stages)
    names = ["S", "I1", "I2", "R1", "R2", "J1", "J2", "R"]
    people = {name: np.array([1e6 if name == "S" else 1.0]) for name in names}
    dengue = Model(people, flows, {}, [], np.ones((1, 1)), 0.02, frozenset())
    found = meanfield.equilibria(dengue.scenario(t_end=1, dt=1e-4), continuous=True)
    equations = Equations(dengue)
    spread = np.array([1 / np.sum(equations.owner == name) for name in equations.owner])
    guess = spread * [found.endemic[name] for name in equations.owner]
    state = optimize.root(lambda x: equations.slope(0, x), guess)
    nudges = np.eye(len(state.x))
    jacobian = [equations.slope(0, state.x + h) - equations.slope(0, state.x - h) for h in nudges]
    assert state.x[0] == pytest.approx(found.endemic["S"], rel=1e-5)
    assert (found.stable == "endemic") == (np.linalg.eigvals(jacobian).real.max() < 0)
