"""A real Dask scheduler and two worker processes, on loopback."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from experiments import compare, run_ensemble
from experiments.running import cluster as dask_cluster
from experiments.running.totals import Totals
from frsir import FrsirWarning, RandomGraph, Scenario, ScenarioError
from tests.fitted_outbreak import WARD, ward_fit
from tests.support import ROOT, SMALL, TWO_GROUPS, assert_same_numbers


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    def start(program, *more):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *more]
        processes.append(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL))

    processes, file = [], tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start(
                "worker",
                address,
                "--nthreads",
                "1",
                "--no-nanny",
                "--local-directory",
                str(tmp_path),
            )
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.thorough
def test_a_cluster_gives_the_local_numbers_though_a_worker_is_killed(cluster, monkeypatch, frsir):
    address, client, (_, *workers) = cluster
    scenario = SMALL.replace(death_rate=lambda t: 0.01 * t)
    on_mesa = run_ensemble(scenario, 12, seed=1, engine="mesa", scheduler=client)
    assert_same_numbers(on_mesa, run_ensemble(scenario, 12, seed=1, engine="mesa", workers=1))

    graph = RandomGraph(mean_degree=6).draw(200, np.random.default_rng(1))
    for other in (TWO_GROUPS, Scenario.load("network").scaled(200).replace(network=graph)):
        assert_same_numbers(
            *(run_ensemble(other, 300, seed=1, flows=True, scheduler=at) for at in (client, None))
        )

    keys = {"recovery.alpha": (0.5, 0.9)}
    assert_same_numbers(
        *(
            run_ensemble(SMALL, 300, seed=1, uncertain=keys, take_off=20, scheduler=at)
            for at in (client, None)
        )
    )
    cases = {"a": WARD, "b": WARD.replace(interventions={"halt": {"start": 3, "factor": 0}})}
    there, here = (
        compare(cases, 200, seed=1, uncertain=ward_fit(), take_off=5, scheduler=at)
        for at in (client, None)
    )
    assert there.outcomes.equals(here.outcomes)

    local, fold = run_ensemble(scenario, 60_000, seed=1, keep=500), Totals.fold

    def fold_and_kill(totals, block):
        fold(totals, block)
        if totals.latest.runs == 2560:
            workers[0].kill()

    with monkeypatch.context() as patch:
        patch.setattr(Totals, "fold", fold_and_kill)
        assert_same_numbers(
            run_ensemble(scenario, 60_000, seed=1, keep=500, scheduler=address), local
        )
    assert workers[0].wait(10) != 0
    assert len(client.nthreads()) == 1

    line = "sweep classic --vary dt=0.5,1 --seed 1 --json"
    assert frsir(line, "--scheduler", address) == frsir(line)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ScenarioError, match=r"pip install .dask\[distributed\]"):
        run_ensemble(SMALL, 2, scheduler="tcp://127.0.0.1:8786")


@pytest.mark.thorough
def test_each_way_in_which_a_cluster_lets_a_run_down_has_a_message(cluster, monkeypatch, frsir):
    address, client, (scheduler, *workers) = cluster
    Path("sibling_of_engine.py").write_text("FACTOR = 1.0\n")
    Path("engine.py").write_text(
        "import sibling_of_engine\n"
        "from abm import FrSIRModel\n"
        "class Model(FrSIRModel):\n"
        "    def infection_chance(self):\n"
        "        return sibling_of_engine.FACTOR * super().infection_chance()\n"
    )
    line = "run chronic --population 400 --set t_end=2 --replicates 3 --seed 1 --json"
    line += " --engine engine.py:Model"
    before = frsir(line, "--scheduler", address)
    assert before == frsir(line, "--workers", 1)
    sys.modules["sibling_of_engine"].FACTOR = 3.0
    assert before != frsir(line, "--scheduler", address) == frsir(line, "--workers", 1)

    with monkeypatch.context() as patch:
        patch.setattr("abm.Person.recovers", lambda person: False)
        with pytest.raises(ScenarioError, match="not the same on a worker"):
            run_ensemble(SMALL, 2, engine="mesa", scheduler=client)
    with monkeypatch.context() as patch:
        patch.setattr(dask_cluster, "source_digest", lambda: "another")
        with pytest.raises(ScenarioError, match="has another frsir"):
            run_ensemble(SMALL, 2, scheduler=client)

    for worker in workers:
        worker.kill()
    monkeypatch.setattr(dask_cluster, "PATIENCE_SECONDS", 0)
    with pytest.raises(FrsirWarning, match="has no workers"):
        run_ensemble(SMALL, 2, scheduler=client)

    monkeypatch.setattr(dask_cluster, "warn", lambda message: scheduler.kill())
    done = frsir("run chronic --scheduler", address)
    assert (done.code, "scheduler was lost" in done.err, "Traceback" in done.err) == (
        2,
        True,
        False,
    )
