"""The theory under interventions, seasons and total rates."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import meanfield
from frsir import (
    CompartmentScenario,
    Exponential,
    Infection,
    Intervention,
    Move,
    RandomGraph,
    Scenario,
    ScenarioError,
    Stay,
    limits,
)
from meanfield.continuous import odes
from tests.generated_interventions import generated
from tests.intervention_witnesses import Literal

SIZES = np.array([12_095_797, 42_751_950, 12_574_088])
# From the tutorials of Epiverse-TRACE.
BRITAIN = CompartmentScenario(
    groups=["young", "adult", "old"],
    contacts=[
        [6.8461538, 5.955517, 0.5902511],
        [1.6849927, 9.169207, 1.1489409],
        [0.5677992, 3.906404, 1.7142857],
    ],
    people={"S": SIZES * (1 - 1e-6), "E": 0, "I": SIZES * 1e-6, "R": 0, "V": 0},
    flows={
        "infection": Infection("S", "E", "I"),
        "onset": Stay("E", "I", Exponential(1 / 4)),
        "recovery": Stay("I", "R", Exponential(1 / 5.5)),
    },
    r0=2.7,
    t_end=200,
    dt=1,
)
FLU = Scenario(population=1e6, infected=10, r0=2, recovery=Exponential(0.25), t_end=80, dt=0.05)


def counts(table, scenario):
    return table[scenario.process.by_group(scenario.compartments)].to_numpy()


def test_the_published_values():
    def infections(changes):
        return meanfield.solve_continuous(BRITAIN.replace(changes))["infection"].sum()

    doses = {g: [[0, size / 1000], [150, 0]] for g, size in zip(BRITAIN.groups, SIZES, strict=True)}
    closure = Intervention(start=50, end=150, activity=[0.5, 0.99, 0.99])
    assert infections({}) == pytest.approx(59_329_639, rel=1e-6)
    jabs = Move("S", "V", total_rate=doses)
    assert infections({"flows.jabs": jabs}) == pytest.approx(49_654_982, rel=1e-6)
    closed = infections({"t_end": 300, "interventions.closure": closure})
    assert infections({"t_end": 300}) - closed == pytest.approx(5_148_734, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_discrete_equations_and_their_noise_are_the_literal_ones(seed, monkeypatch):
    scenario = generated(seed)
    path, spread = Literal(scenario).discrete()
    np.testing.assert_allclose(counts(meanfield.solve(scenario), scenario), path, 1e-9, 1e-8)
    totals = np.kron(np.eye(5), np.ones(2))
    variances = np.einsum("ci,nij,cj->nc", totals, spread, totals)
    columns = [f"{name}_var" for name in scenario.compartments]
    np.testing.assert_allclose(meanfield.fluctuations(scenario)[columns], variances, 2e-3, 2e-3)
    monkeypatch.setattr(limits, "COVARIANCE_WORK", 0)  # so that the adjoint method is used
    np.testing.assert_allclose(meanfield.fluctuations(scenario)[columns], variances, 2e-3, 2e-3)


@pytest.mark.parametrize(
    "seed",
    [
        6,
        *(pytest.param(n, marks=pytest.mark.thorough) for n in (0, 1, 2, 3, 4)),
        *(pytest.param(n, marks=pytest.mark.slow) for n in (5, *range(7, 16))),
    ],
)
def test_both_continuous_methods_give_the_literal_odes(seed, monkeypatch):
    scenario = generated(seed)
    path = Literal(scenario).continuous()
    for most_terms in (300, -1):
        monkeypatch.setattr(odes, "_MOST_TERMS", most_terms)
        solved = meanfield.solve_continuous(scenario, tolerance=1e-5)
        np.testing.assert_allclose(counts(solved, scenario), path, 2e-5, 0.02)
        offered = sum(Literal(scenario).in_step("jabs", n).sum() for n in range(1, 25))
        assert (solved["jabs"] + solved["jabs_unused"]).sum() == pytest.approx(offered, rel=1e-4)


@pytest.mark.parametrize("solve", [meanfield.solve, meanfield.solve_continuous])
def test_doses_that_find_nobody_are_counted(solve):
    scenario = CompartmentScenario(
        people={"S": 1000, "V": 0}, flows={"jabs": Move("S", "V", total_rate=30)}, t_end=50, dt=1
    )
    table = solve(scenario)
    np.testing.assert_allclose(table["V"], np.minimum(30 * table.index, 1000), atol=1e-4)
    assert table["jabs_unused"].sum() == pytest.approx(500)
    assert not table.loc[:33, "jabs_unused"].any()


def test_results_change_smoothly_with_the_start():
    def infections(start):
        lockdown = {"lockdown": Intervention(start=start, factor=0.3)}
        return meanfield.solve(FLU.replace(dt=1, interventions=lockdown))["incidence"].sum()

    rises = np.diff([infections(start) for start in np.linspace(30, 32, 21)])
    assert 0 < rises.max() < 1.8 * rises.min()


def test_r0_is_that_without_interventions_and_effective_r_that_with_them():
    season = {"amplitude": 0.2, "peak": 10, "period": 60}
    lockdown = Intervention(start=-5, end=30, factor=0.5)
    scenario = FLU.replace(interventions={"lockdown": lockdown}, seasonality=season)
    assert scenario.infection_rate == FLU.infection_rate
    found = meanfield.thresholds(scenario, continuous=True)
    assert (found.r0, found.growth_rate) == pytest.approx((2, 0.25))
    assert found.effective_r == pytest.approx(1.1, rel=1e-4)
    assert meanfield.thresholds(scenario).r0 == meanfield.thresholds(FLU).r0
    for solve, within in ((meanfield.solve_continuous, 1e-9), (meanfield.solve, 0.01)):
        table = solve(scenario, effective_r=True)
        times = table.index.to_numpy()
        multiplier = np.where(times < 30, 0.5, 1) * (1 + 0.2 * np.cos(np.pi * (times - 10) / 30))
        np.testing.assert_allclose(table["effective_r"], 2e-6 * multiplier * table["S"], within)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.thorough
def test_effective_r_is_the_radius_of_the_literal_next_generation_matrix(seed):
    scenario = generated(seed)
    literal, table = Literal(scenario), meanfield.solve_continuous(scenario, effective_r=True)
    rate = scenario.death_rate
    deaths = np.array(list(rate.values())) if hasattr(rate, "keys") else rate
    for time in (0.75, 3.25, 5.5):
        matrix = sum(
            (literal.rate(flow, time) * table.loc[time, [f"{c}[a]", f"{c}[b]"]].to_numpy())[:, None]
            * literal.mixing(flow, time)
            for flow, c in (("infection", "S"), ("breakthrough", "V"))
        )
        leaving = np.maximum(literal.rate("recovery", time) + deaths, 1e-200)
        radius = np.abs(np.linalg.eigvals(matrix / leaving)).max()
        assert table.loc[time, "effective_r"] == pytest.approx(
            radius if radius < 1e99 else math.inf
        )


def test_the_chance_of_dying_out_under_a_closure_is_kendalls():
    """For births at β(t) and deaths at γ, a line lasts with the chance 1/(1 + ∫γ·e^−∫(β − γ))."""
    general = FLU.replace(infected=1, t_end=120, dt=0.02).as_compartments()
    scenario = general.resolved().replace(
        groups=["all"],
        contacts_by_setting={"home": [[0.25]], "school": [[0.75]]},
        interventions={"closure": Intervention(start=1, end=9, factor=0, settings="school")},
    )
    times = np.arange(0.0005, 120, 0.001)
    growth = np.where((times > 1) & (times < 9), 0.125, 0.5) - 0.25
    lasts = 1 / (1 + np.sum(0.25 * np.exp(-np.cumsum(growth) * 0.001)) * 0.001)
    assert meanfield.die_out_chance(scenario) == pytest.approx(1 - lasts, abs=0.003)
    assert meanfield.die_out_chance(general) == pytest.approx(0.5, abs=0.003)


def test_an_intervention_that_always_acts_counts_in_the_final_size():
    masks = FLU.replace(interventions={"masks": Intervention(factor=0.75, end=80)})
    share = optimize.brentq(lambda z: z - 1 + math.exp(-1.5 * z), 0.1, 1)
    assert meanfield.final_size(masks, continuous=True) == pytest.approx(share)
    assert meanfield.final_size(masks) == pytest.approx(meanfield.final_size(FLU.replace(r0=1.5)))


def test_the_theory_says_where_chance_decides_whether_doses_run_out():
    scenario = CompartmentScenario(
        people={"S": 10_010, "V": 0}, flows={"jabs": Move("S", "V", total_rate=500)}, t_end=30, dt=1
    )
    applies = meanfield.fluctuations(scenario)["applies"]
    assert applies[:18].all()
    assert not applies[20:21].any()
    assert meanfield.fluctuations(scenario.scaled(1e9))["applies"].all()


def test_what_has_no_theory_is_refused_with_the_way_out():
    jabs = BRITAIN.replace({"flows.jabs": Move("S", "V", total_rate=100)})
    for analysis in (meanfield.equilibria, meanfield.final_size):
        with pytest.raises(ScenarioError, match="'jabs' has a total_rate"):
            analysis(jabs)
    with pytest.raises(ScenarioError, match="any intervention that starts or ends"):
        meanfield.equilibria(FLU.replace(interventions={"x": Intervention(start=3, factor=0.5)}))
    tracing = {"recovery": Move("I", "R", 0.2), "flows.tracing": Move("I", "V", total_rate=1)}
    with pytest.raises(ScenarioError, match="not independent"):
        meanfield.die_out_chance(BRITAIN.replace(tracing))
    with pytest.raises(ScenarioError, match="Cases keep arriving"):
        meanfield.die_out_chance(BRITAIN.replace({"flows.imports": Move("S", "E", total_rate=1)}))
    on_graph = FLU.replace(network=RandomGraph(6), recovery=stats.gamma(2, scale=2))
    with pytest.raises(ScenarioError, match="Leave out effective_r"):
        meanfield.solve(on_graph, effective_r=True)


@pytest.mark.parametrize("work", [limits.COVARIANCE_WORK, 0], ids=["forward", "backward"])
def test_an_emptied_compartment_has_no_bias(work, monkeypatch):
    monkeypatch.setattr(limits, "COVARIANCE_WORK", work)
    general = FLU.replace(infected=1000, dt=0.5).as_compartments()
    scenario = general.replace({"flows.jabs": Move("S", "R", total_rate=15_000)})
    empty = (meanfield.solve(scenario)["S"] < 1e-6).idxmax()
    before, after = meanfield.fluctuations(scenario, [empty - 0.5, empty])["S_bias"]
    assert abs(after) < 1e-6 * abs(before)
