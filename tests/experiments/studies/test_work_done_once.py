"""Studies do not repeat their costly steps."""

import json

import networkx as nx
import pandas as pd
import pytest

from experiments import compare, run_ensemble, sweep
from experiments.running import checkpoints
from experiments.studies.description.run import describe
from experiments.studies.sweep import run as sweeping
from experiments.theory import step_advice
from experiments.theory.curves import curves_of
from frsir import Exponential, Scenario
from frsir.networks.graphs import Graph
from meanfield.discrete import solver

FLU = Scenario(
    susceptible=990, infected=10, infection_rate=0.002, recovery=Exponential(1), t_end=10, dt=0.02
)
VARY = {"infection_rate": [0.0015, 0.002, 0.0025]}
NETWORK = Scenario.load("network").replace(population=1000, t_end=5, dt=0.25)


def calls_of(patch, owner, name):
    """The arguments of every call from now on."""
    real, calls = getattr(owner, name), []

    def counted(*arguments):
        calls.append(arguments)
        return real(*arguments)

    patch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize(
    ("study", "cases"),
    [
        (lambda: run_ensemble(FLU, 5, seed=1), 1),
        (lambda: sweep(FLU, VARY, replicates=5, seed=1), 3),
        (lambda: compare({"a": FLU, "b": FLU.replace(infected=20)}, 30, seed=1), 2),
        (lambda: describe(FLU), 1),
    ],
    ids=["ensemble", "sweep", "comparison", "description"],
)
def test_the_equations_of_each_case_are_solved_once(monkeypatch, study, cases):
    solved = calls_of(monkeypatch, solver, "attempt_on")
    # The chance of dying out and the extrapolation each solve equations of their own.
    monkeypatch.setattr("meanfield.die_out_chance", lambda scenario: 0.0)
    extrapolations = []
    monkeypatch.setattr(step_advice, "extrapolated", lambda *each: extrapolations.append(each))
    study()
    assert len(solved) == len(extrapolations) == cases


def test_points_that_do_not_fit_in_memory_are_prepared_again_to_the_same_numbers(monkeypatch):
    prepared = calls_of(monkeypatch, sweeping, "prepare")
    roomy = sweep(FLU, VARY, replicates=5, seed=1)
    assert len(prepared) == 3
    prepared.clear()
    monkeypatch.setattr(sweeping, "_bytes_held", lambda point: sweeping._READY_BYTES)
    pd.testing.assert_frame_equal(sweep(FLU, VARY, replicates=5, seed=1).table, roomy.table)
    assert len(prepared) == 3 + 2


@pytest.mark.parametrize(
    "scenario",
    [FLU, NETWORK, NETWORK.as_compartments().replace({"recovery.to": "S"})],
    ids=["well mixed", "edge theory", "no edge theory"],
)
def test_the_step_error_is_the_same_from_curves_that_are_at_hand(scenario):
    error = step_advice.step_error(scenario, curves_of(scenario, continuous=False))
    assert error[:2] == pytest.approx(step_advice.step_error(scenario)[:2], abs=1e-12)


def test_a_resume_compares_its_graph_once(tmp_path, monkeypatch):
    club = Scenario(
        infected=2,
        infection_rate=0.1,
        recovery=Exponential(1),
        network=nx.karate_club_graph(),
        t_end=2,
        dt=0.01,
    )
    run_ensemble(club, 5, seed=1, out=tmp_path)
    of_graphs = calls_of(monkeypatch, Graph, "__eq__")
    of_records = calls_of(monkeypatch, checkpoints, "require_same")
    assert run_ensemble(club, 10, out=tmp_path, resume=True).replicates == 10
    assert sum(one is not other for one, other in of_graphs) == 1
    records = json.dumps([records for _, *records in of_records])
    assert "infection_rate" in records
    assert club.network.to_dict()["packed"] not in records
