import functools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import meanfield
from experiments import compare, fit, load, run_ensemble, run_replicate, sweep, validate, variance
from frsir import Exponential, RandomGraph, Scenario, ScenarioError
from tests.network_witnesses import simulate
from tests.support import LEVEL, assert_same_numbers

EXAMPLE = Scenario.load("network")
TWO = RandomGraph(degrees={3: 0.5, 12: 0.5})
PLAIN = EXAMPLE.replace(recovery=Exponential(0.7), infected=300, susceptible=9700, t_end=7, dt=0.5)
CLUB = Scenario(
    infected=2,
    infection_rate=0.1,
    recovery=EXAMPLE.recovery,
    network=nx.karate_club_graph(),
    t_end=5,
    dt=0.25,
)
SIS = EXAMPLE.as_compartments().replace({"recovery.to": "S", "population": 500, "t_end": 5})


@pytest.mark.parametrize(("engine", "network"), [("fast", EXAMPLE.network), ("continuous", TWO)])
def test_validate_passes_the_engines(engine, network):
    scenario = EXAMPLE.replace(network=network, t_end=12, susceptible=9700, infected=300)
    found = validate(scenario, engine=engine, populations=[3000, 30_000], replicates=40, seed=1)
    assert found.verdict == "pass"
    assert found.reason.endswith("Passed: rate, gap, mean. Not checked: residual, noise, variance.")


@pytest.mark.parametrize("flaw", [None, "rate", "well mixed", "rewired"])
@pytest.mark.thorough
def test_validate_passes_a_literal_simulator_and_fails_its_flaws(flaw):
    engine = functools.partial(simulate, flaw=flaw)
    found = validate(PLAIN, engine=engine, populations=[20_000], replicates=30, seed=1, workers=1)
    assert found.verdict == ("fail" if flaw else "pass")


def test_too_few_people_are_inconclusive():
    found = validate(EXAMPLE, populations=[200], replicates=100, seed=1)
    assert found.verdict == "inconclusive"
    assert "populations too small" in found.checks["detail"].iloc[-1]


@pytest.mark.parametrize("engine", ["fast", "continuous", "mesa"])
@pytest.mark.thorough
def test_resuming_and_workers_change_nothing_and_the_graph_is_kept(engine, tmp_path):
    how = {"engine": engine, "seed": 1, "flows": True, "workers": 1}
    run_ensemble(CLUB, 3, out=tmp_path, **how)
    assert load(tmp_path).scenario == CLUB
    resumed = run_ensemble(load(tmp_path).scenario, 70, out=tmp_path, resume=True, **how)
    assert_same_numbers(
        resumed, run_ensemble(CLUB, 70, **how | {"workers": 1 + (engine != "mesa")})
    )
    assert (
        run_replicate(CLUB, 5, seed=1, engine=engine)["I"].tolist()
        == resumed.paths["I"][5].values.tolist()
    )
    with pytest.raises(ScenarioError, match="network was"):
        run_ensemble(CLUB.replace(network=nx.cycle_graph(34)), out=tmp_path, resume=True, **how)


@pytest.mark.parametrize("kind", [EXAMPLE.network, RandomGraph(degrees={2: 0.5, 20: 0.5})])
def test_a_drawn_graph_is_saved_whole_even_where_pairs_are_linked_twice(kind, tmp_path):
    scenario = CLUB.replace(network=kind.draw(60, np.random.default_rng(1)))
    links = scenario.network.to_scipy()
    assert (links.max() > 1) == bool(kind.degrees)
    first = run_ensemble(scenario, 20, seed=1, out=tmp_path)
    saved = load(tmp_path).scenario
    assert (saved.network.to_scipy() != links).nnz == 0
    assert run_ensemble(saved, 20, seed=1).outcomes.equals(first.outcomes)
    assert len(run_ensemble(scenario, 30, out=tmp_path, resume=True).outcomes) == 30
    with pytest.raises(ScenarioError, match=r"was a graph of 60 people .* now a graph of 34"):
        run_ensemble(CLUB, 40, out=tmp_path, resume=True)


def test_a_report_has_the_runs_both_theories_and_the_gaps(tmp_path):
    runs = run_ensemble(EXAMPLE, 10, seed=1)
    pd.testing.assert_series_equal(runs.well_mixed["S"], meanfield.solve(EXAMPLE.well_mixed())["S"])
    expected = [0, 0.2172, 0.2172]
    assert runs.gaps["final"].tolist() == pytest.approx(expected, abs=0.012)
    assert runs.plot(states="I").get_legend_handles_labels()[1] == [
        "I",
        "edge theory",
        "well mixed",
    ]
    assert "the runs less the edge theory" in runs.report(tmp_path).read_text(encoding="utf-8")


def test_where_people_return_only_the_well_mixed_curve_is_shown(tmp_path):
    runs = run_ensemble(SIS, 10, seed=1)
    assert runs.mean_field.isna().all(axis=None)
    assert "no exact theory" in runs.notes[0]
    assert runs.plot(states="I").get_legend_handles_labels()[1] == ["I", "well mixed"]
    runs.save(tmp_path)
    assert repr(load(tmp_path)) == repr(runs)
    assert list(runs.gaps.index) == ["the runs less the well-mixed curve"]


def test_the_other_studies():
    swept = sweep(EXAMPLE.scaled(500), {"network.mean_degree": [1, 10]}, replicates=5, seed=1).table
    assert swept["infections_mean"][0] < 50 < 250 < swept["infections_mean"][1]
    assert swept["died_out_predicted"].isna().all()
    both = compare({"network": PLAIN, "mixed": PLAIN.well_mixed()}, 30, seed=1)
    assert both.differences.loc[("mixed", "infections"), "difference_low"] > 0
    for scenario in (CLUB, SIS):
        spread = variance(scenario, replicates=10, seed=1)
        assert spread.over_time["predicted"].isna().all()
        assert "no theory of the variance on a network" in " ".join(spread.notes)


def test_a_sweep_tells_graphs_of_one_size_apart(tmp_path):
    graphs = [nx.watts_strogatz_graph(34, 4, rewired, seed=1) for rewired in (0, 1)]
    table = sweep(CLUB, {"network": graphs}, replicates=20, seed=1, out=tmp_path).table
    assert table["network"].tolist() == ["graph 1", "graph 2"]
    alone = run_ensemble(CLUB.replace(network=graphs[1]), 20, seed=int(table["seed"][1]))
    assert table["peak_mean"][1] == alone.outcomes["peak"].mean()
    with pytest.raises(ScenarioError, match="now another with other links"):
        sweep(CLUB, {"network": graphs[::-1]}, out=tmp_path, resume=True)


def test_what_has_no_theory_is_refused():
    with pytest.raises(ScenarioError, match="a gap is a finding"):
        validate(CLUB)
    with pytest.raises(ScenarioError, match="no exact theory"):
        validate(SIS)
    with pytest.raises(ScenarioError, match="this one has a network"):
        fit(CLUB, {1: 1, 2: 2}, {"reporting": (0, 1)}, observe="I")


@pytest.mark.thorough
def test_the_commands(frsir):
    described = json.loads(frsir("describe network --set network.degrees={15=1} --json").out)
    assert described["thresholds"][1]["r0"] == pytest.approx(14 * 0.25**0.6 / (1 + 0.25**0.6))
    assert "A large outbreak from a few cases infects" in frsir("describe network").out
    Path("ward.csv").write_text("i,j,minutes\n1,2,5\n2,3,1\n3,1,2\n3,4,9\n")
    line = "network --set network=ward.csv --set infected=1"
    assert "4 links among 4 people" in frsir(f"run {line}").err
    assert frsir(f"run {line} --set susceptible=3 --replicates 5 --out out").code == 0
    assert load("out").scenario.network.to_networkx().edges[3, 4]["weight"] == 9
    done = frsir("validate network --population 1e4 --replicates 20 --set t_end=6 --seed 1 --out v")
    assert "gap from the well-mixed curve" in Path("v/report.html").read_text(encoding="utf-8"), (
        done
    )


@pytest.mark.slow
@pytest.mark.parametrize("network", [EXAMPLE.network, TWO], ids=["poisson", "two degrees"])
def test_false_alarms_over_100_seeds(network):
    scenario, how = (
        EXAMPLE.replace(network=network),
        {"populations": [5000, 20_000], "replicates": 50},
    )
    verdicts = [validate(scenario, seed=seed, **how).verdict for seed in range(100)]
    print(f"{verdicts.count('fail')} failed, and {verdicts.count('pass')} passed")
    assert stats.binomtest(verdicts.count("fail"), 100, 0.01, alternative="greater").pvalue > LEVEL
    assert verdicts.count("pass") > 90


@pytest.mark.slow
@pytest.mark.parametrize("network", [EXAMPLE.network, TWO], ids=["poisson", "two degrees"])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"engine": "continuous"},
        {"populations": [5000], "replicates": 10_000},
        {"engine": "mesa", "populations": [10_000], "replicates": 30},
    ],
)
def test_validate_passes_by_default_and_where_the_bias_is_plain_to_see(network, how):
    assert validate(EXAMPLE.replace(network=network), seed=1, **how).verdict == "pass"
