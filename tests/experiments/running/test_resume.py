"""A run that is stopped at any moment goes on to the numbers of an unbroken one."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from abm import FrSIRModel
from experiments import load, run_ensemble, sweep
from experiments.running import checkpoints
from experiments.running.totals import Totals
from frsir import ScenarioError
from tests.support import ROOT, SMALL, assert_same_numbers
from tests.witnesses import simulate_by_clock

RUNS = 600  # two whole blocks and a part of one


@pytest.fixture(autouse=True)
def save_after_every_block(monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_EVERY_SECONDS", 0)


def fail_from(patch, owner, name, call, error):
    """From its call number `call` on, the function raises."""
    real, calls = getattr(owner, name), itertools.count()

    def failing(*arguments):
        if next(calls) >= call:
            raise error
        return real(*arguments)

    patch.setattr(owner, name, failing)


@pytest.mark.parametrize("extending", [False, True])
@pytest.mark.parametrize(("owner", "name"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.thorough
def test_a_disk_that_fills_at_every_possible_write(tmp_path, monkeypatch, owner, name, extending):
    unbroken = run_ensemble(SMALL, RUNS, seed=1, keep=300)
    for call in itertools.count():
        out = tmp_path / str(call)
        if extending:
            run_ensemble(SMALL, 280, seed=1, keep=300, out=out)
        with monkeypatch.context() as patch:
            fail_from(patch, owner, name, call, OSError(errno.ENOSPC, "No space left on device"))
            try:
                run_ensemble(SMALL, RUNS, seed=1, keep=300, out=out, resume=extending)
                break
            except OSError:
                pass
        if (out / "result.json").exists():
            assert load(out).replicates == 280
        assert_same_numbers(
            run_ensemble(SMALL, RUNS, seed=1, keep=300, out=out, resume=True), unbroken
        )
    assert call > 10
    assert_same_numbers(load(out), unbroken)
    assert not (out / "checkpoint").exists()


def test_ctrl_c_keeps_the_work_and_the_drawn_seed(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_EVERY_SECONDS", 1000)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_from(patch, Totals, "fold", 12, KeyboardInterrupt())
        run_ensemble(SMALL, 20, engine=simulate_by_clock, workers=1, out=tmp_path)
    with pytest.raises(ScenarioError, match="unfinished"):
        load(tmp_path)
    with monkeypatch.context() as patch:
        fail_from(patch, Totals, "fold", 8, AssertionError("finished runs were made again"))
        resumed = run_ensemble(
            SMALL, engine=simulate_by_clock, workers=1, out=tmp_path, resume=True
        )
    assert_same_numbers(
        resumed, run_ensemble(SMALL, 20, seed=resumed.seed, engine=simulate_by_clock, workers=1)
    )


@pytest.mark.thorough
def test_a_killed_process(tmp_path):
    # Ctrl-C is switched on, since a test run in the background inherits it switched off.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += "from experiments import cli; from experiments.running import checkpoints\n"
    code += "checkpoints.SAVE_EVERY_SECONDS = 0; cli.main()"
    command = [sys.executable, "-c", code, "run", "chronic", "--replicates", "12000", "--seed", "1"]
    command += ["--keep", "100", "--record-every", "50", "--out", str(tmp_path), "--resume"]
    for parts, how in (
        (0, signal.SIGKILL),
        (2, signal.SIGKILL),
        (5, signal.SIGINT),
        (9, signal.SIGTERM),
    ):
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
            while (
                not (tmp_path / "checkpoint").exists()
                or len(list(tmp_path.glob("checkpoint/part-*"))) < parts
            ):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.002)
            process.send_signal(how)
            message = process.stderr.read()
        assert not (tmp_path / "result.json").exists()
        if how == signal.SIGINT:
            assert (process.returncode, "--resume" in message, "Traceback" in message) == (
                130,
                True,
                False,
            )
    scenario = SMALL.load("chronic")
    unbroken = run_ensemble(scenario, 12_000, seed=1, keep=100, record_every=50)
    assert_same_numbers(run_ensemble(scenario, out=tmp_path, resume=True), unbroken)


@pytest.mark.parametrize("engine", ["fast", "mesa", "continuous"])
def test_replicates_can_be_added_to_a_saved_result(tmp_path, engine):
    few, more = (3, 7) if engine == "mesa" else (300, RUNS)
    run_ensemble(SMALL, few, seed=1, engine=engine, workers=1).save(tmp_path)
    run_ensemble(SMALL, more, engine=engine, workers=1, out=tmp_path, resume=True)
    assert_same_numbers(load(tmp_path), run_ensemble(SMALL, more, seed=1, engine=engine, workers=1))


def test_a_precision_can_be_tightened(tmp_path):
    run_ensemble(SMALL, seed=1, precision={"peak": 0.4}, out=tmp_path)
    unbroken = run_ensemble(SMALL, seed=1, precision={"peak": 0.2})
    assert_same_numbers(
        run_ensemble(SMALL, precision={"peak": 0.2}, out=tmp_path, resume=True), unbroken
    )
    assert_same_numbers(run_ensemble(SMALL, out=tmp_path, resume=True), unbroken)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"recovery.alpha": 0.71}, {}, "recovery was"),
        ({"death_rate": lambda t: 0.03 + t / 1e6}, {}, "death_rate was"),
        ({}, {"seed": 2}, "seed was 1 and is now 2"),
        ({}, {"engine": "mesa"}, "engine was fast"),
        ({}, {"record_every": 2}, "record_every was"),
        ({}, {"replicates": 5}, "already holds 10 replicates"),
        ({}, {"force": True}, "choose one"),
    ],
)
def test_resuming_something_else_is_refused(tmp_path, changes, arguments, message):
    run_ensemble(SMALL, 10, seed=1, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ScenarioError, match=message):
        run_ensemble(SMALL.replace(changes), out=tmp_path, resume=True, **arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_engine_that_changed_under_the_same_name_is_refused(tmp_path):
    run_ensemble(
        SMALL, 3, seed=1, engine=lambda s, rng: simulate_by_clock(s, rng), workers=1, out=tmp_path
    )
    with pytest.raises(ScenarioError, match="no longer gives the numbers"):
        run_ensemble(
            SMALL,
            6,
            engine=lambda s, rng: simulate_by_clock(s, rng, "no clock reset"),
            workers=1,
            out=tmp_path,
            resume=True,
        )


@pytest.mark.parametrize("block", [0, 2, 4])
@pytest.mark.thorough
def test_an_interrupted_sweep(tmp_path, monkeypatch, block):
    vary = {"recovery.alpha": [0.3, 0.7]}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_from(patch, Totals, "fold", block, KeyboardInterrupt())
        sweep(SMALL, vary, replicates=RUNS, out=tmp_path)
    with pytest.raises(ScenarioError, match="--resume"):
        sweep(SMALL, vary, out=tmp_path)
    with pytest.raises(ScenarioError, match="points was"):
        sweep(SMALL, {"recovery.alpha": [0.3, 0.8]}, out=tmp_path, resume=True)
    resumed = sweep(SMALL, vary, out=tmp_path, resume=True)
    assert resumed.table.equals(sweep(SMALL, vary, replicates=RUNS, seed=resumed.seed).table)
    sweep(SMALL, vary, replicates=700, out=tmp_path, resume=True)
    assert load(tmp_path).table.equals(sweep(SMALL, vary, replicates=700, seed=resumed.seed).table)
    assert sweep(SMALL, {"dt": [0.1]}, replicates=3, out=tmp_path, force=True).table.equals(
        load(tmp_path).table
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.thorough
def test_a_change_that_only_large_outbreaks_meet_is_refused(tmp_path, seed):
    """Replicate 0 dies out under some of these seeds, and so cannot show the change."""
    (tmp_path / "factor.txt").write_text("1")

    def engine(factor):
        class Model(FrSIRModel):
            def infection_chance(self):
                scale = factor * float((tmp_path / "factor.txt").read_text())
                return super().infection_chance() * (scale if self.I > 20 else 1)

        return Model

    def run(runs, factor):
        scenario = SMALL.replace(infected=1, infection_rate=0.015)
        how = {"seed": seed, "workers": 1, "take_off": 10, "out": tmp_path / "out", "resume": True}
        return run_ensemble(scenario, runs, engine=engine(factor), **how)

    run(8, 1)
    with pytest.raises(ScenarioError, match="no longer gives the numbers"):
        run(10, 0.5)
    (tmp_path / "factor.txt").write_text("0.5")  # a change that is not in the code
    with pytest.raises(ScenarioError, match="no longer gives the numbers"):
        run(10, 1)


def test_changed_code_is_checked_on_every_saved_run(tmp_path):
    def engine(odd_one):
        def simulate(scenario, rng):
            replicate = rng.bit_generator.seed_seq.spawn_key[0]
            path = simulate_by_clock(scenario, rng)
            path[5, 2] += replicate == odd_one
            return path

        return simulate

    how = {"seed": 1, "workers": 1, "out": tmp_path, "resume": True}
    run_ensemble(SMALL, 40, engine=engine(None), **how)
    for replicate in (7, 23, 39):
        with pytest.raises(ScenarioError, match=f"replicate {replicate} differs"):
            run_ensemble(SMALL, 50, engine=engine(replicate), **how)
    assert run_ensemble(SMALL, 50, engine=engine(45), **how).replicates == 50
