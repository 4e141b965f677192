import math

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import meanfield
from experiments import run_ensemble
from frsir import (
    CompartmentScenario,
    Exponential,
    FixedDuration,
    Infection,
    Move,
    RandomGraph,
    Scenario,
    ScenarioError,
    Sibuya,
    Stay,
)
from tests.support import reference

EXAMPLE = Scenario.load("network")


def test_the_reference():
    expected = reference("network").set_index("time")
    found = meanfield.solve(EXAMPLE).loc[expected.index, list("SIR")] / EXAMPLE.population
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert meanfield.solve(EXAMPLE.well_mixed())["S"].iloc[-1] == pytest.approx(150, abs=5)


def test_the_literal_sums_on_two_degrees():
    scenario = EXAMPLE.replace(network=RandomGraph(degrees={3: 0.5, 12: 0.5}), t_end=8)
    w, survival = -math.expm1(-0.025), scenario.recovery.survival(80, 0.1)
    passed = np.append(0, np.cumsum(survival * w * (1 - w) ** np.arange(81)))
    H, cases = [1.0], [0.01]
    for n in range(1, 81):
        H.append(1 - sum(cases[k] * passed[n - k] for k in range(n)))
        cases.append(-0.99 * np.diff([(3 * h**2 + 12 * h**11) / 15 for h in H[-2:]]).item())
    expected = 9900 * (np.array(H) ** 3 + np.array(H) ** 12) / 2
    np.testing.assert_allclose(meanfield.solve(scenario)["S"], expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("law", "size"),
    [
        (FixedDuration(1), 0.9358),
        (stats.gamma(2, scale=0.5), 0.9241),
        (Exponential(1), 0.9116),
        (stats.gamma(0.5, scale=2), 0.8850),
    ],
)
def test_final_sizes(law, size):
    scenario = Scenario(
        population=1e7, infected=10, infection_rate=0.2, recovery=law,
        network=RandomGraph(degrees={15: 1}), t_end=40, dt=0.1,
    )  # fmt: skip
    assert meanfield.final_size(scenario, continuous=True) == pytest.approx(size, abs=5e-5)
    solved = meanfield.solve_continuous(scenario, tolerance=1e-4)
    assert solved["incidence"].sum() / 1e7 == pytest.approx(size, abs=5e-5)
    stepped = meanfield.solve(scenario)["incidence"].sum() / 1e7
    assert meanfield.final_size(scenario) == pytest.approx(stepped, abs=1e-5)


def test_the_continuous_limit_is_millers_equation():
    scenario = EXAMPLE.replace(recovery=Exponential(0.7), dt=1)

    def slope(time, state):
        H, R = state
        S = 0.99 * math.exp(6 * (H - 1))
        return [-0.25 * (H - S) + 0.7 * (1 - H), 0.7 * (1 - S - R)]

    H, R = integrate.solve_ivp(
        slope, (0, 20), [1, 0], t_eval=scenario.times, rtol=1e-11, atol=1e-13
    ).y
    found = meanfield.solve_continuous(scenario) / 1e4
    np.testing.assert_allclose(found[["S", "R"]].T, [0.99 * np.exp(6 * (H - 1)), R], rtol=1e-6)
    growth = meanfield.thresholds(scenario, continuous=True).growth_rate
    assert growth == pytest.approx(0.25 * 5 - 0.7)


def test_r0():
    w, r = -math.expm1(-0.025), 0.1**0.6
    assert meanfield.thresholds(EXAMPLE).r0 == pytest.approx(6 * w**0.6 / (r + (1 - r) * w**0.6))
    two = EXAMPLE.replace(network=RandomGraph(degrees={3: 0.5, 12: 0.5}))
    expected = (6 + 132) / 15 * 0.25**0.6 / (1 + 0.25**0.6)
    assert meanfield.thresholds(two, continuous=True).r0 == pytest.approx(expected)


def busy(network, people):
    shares = {"S": 0.7, "V": 0.28, "E": 0.005, "A": 0, "I": 0.015, "R": 0}
    return CompartmentScenario(
        people={name: round(share * people) for name, share in shares.items()},
        flows={
            "infection": Infection("S", "E", {"I": 1, "A": 0.5}, [[0, 0.5], [3, 0.2]]),
            "silent": Infection("S", "A", "A", 0.9),
            "breakthrough": Infection("V", "A", "I", 0.3),
            "imports": Move("S", "I", 0.003),
            "onset": Stay("E", "I", stats.gamma(2, scale=0.4), share=0.7),
            "no onset": Stay("E", "A", FixedDuration(1), share=0.3),
            "recovery": Stay("I", "R", Sibuya(0.6, 0.8)),
            "clearing": Move("A", "R", 0.8),
        },
        initial_ages={"I": {0: 0.5, 2: 0.5}},
        death_rate=0.02,
        network=network,
        t_end=8,
        dt=0.5,
    )


@pytest.mark.parametrize("engine", ["fast", "continuous"])
@pytest.mark.thorough
def test_any_compartments_and_weights_against_runs(engine):
    rng = np.random.default_rng(1)
    matrix = RandomGraph(degrees={2: 0.5, 7: 0.5}).draw(100_000, rng).to_scipy()
    matrix.data = rng.lognormal(-0.8, 0.8, matrix.nnz)
    scenario = busy(matrix + matrix.T, 100_000)
    runs = run_ensemble(scenario, 12, seed=1, engine=engine, flows=True)
    means = runs.summary[[f"{name}_mean" for name in runs.series]].to_numpy()
    # Sampling and this one graph leave about 0.1% of the people.
    assert np.abs(means - runs.mean_field).max(axis=None) < 300
    even = matrix + matrix.T
    even.data[:] = even.data.mean()
    assert np.abs(means[:, 0] - meanfield.solve(scenario.replace(network=even))["S"]).max() > 1000


def test_growth_with_several_infections_is_that_of_the_solution():
    scenario = busy(RandomGraph(mean_degree=5), 1e7).replace(
        {"people.E": 0, "people.I": 1e-12, "imports.rate": 0}
        | {"infection.infection_rate": [[0, 0.5]]},
        death_rate=0, initial_ages=None, t_end=15,
    )  # fmt: skip
    cases = meanfield.solve(scenario)["silent"]
    expected = meanfield.thresholds(scenario).effective_growth_rate
    assert math.log(cases[15] / cases[14]) == pytest.approx(expected, rel=1e-4)


def test_no_well_mixed_theory_stands_in():
    for theory in ("fluctuations", "die_out_chance", "equilibria", "age_profile"):
        with pytest.raises(ScenarioError, match="the well-mixed one does not hold"):
            getattr(meanfield, theory)(EXAMPLE)
    returning = EXAMPLE.as_compartments().replace({"recovery.to": "S"})
    for theory in ("solve", "solve_continuous", "thresholds", "final_size"):
        with pytest.raises(ScenarioError, match="'recovery' leads into S"):
            getattr(meanfield, theory)(returning)


def test_a_graph_without_links_and_one_with_certain_infection():
    alone = EXAMPLE.replace(network=nx.empty_graph(10_000))
    assert meanfield.solve(alone)["S"].min() == 9900
    assert meanfield.thresholds(alone).r0 == meanfield.final_size(alone) == 0
    pairs = EXAMPLE.replace({"network.degrees": {0: 0.5, 1: 0.5}, "infection_rate": 1e5})
    assert meanfield.solve(pairs)["S"].iloc[-1] == pytest.approx(9900 * (1 - 0.005))
