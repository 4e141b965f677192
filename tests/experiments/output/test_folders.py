"""frsir removes only what it wrote, replaces a result whole or not at all, and locks its folder."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from experiments import load, run_ensemble, sweep, time_step_study
from frsir import FrsirWarning, ScenarioError
from tests.support import DATA, ROOT, SMALL, assert_same_numbers

VARY = {"dt": [0.25, 0.5]}
USERS = (
    "checkpoint/weights.bin", "checkpoint/part-1-2.npz", ".staging/draft.txt", "ages.png",
    "points/0000/notes.txt", "points/0007/summary.csv",
)  # fmt: skip


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def with_users_files(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return contents(folder)


@pytest.mark.parametrize("name", ["summary.csv", "result.json", "checkpoint/state.npz"])
@pytest.mark.parametrize("resume", [False, True])
def test_a_users_file_in_the_way_is_refused(tmp_path, name, resume):
    before = with_users_files(tmp_path, [*USERS, name])
    with pytest.raises(ScenarioError, match=name):
        run_ensemble(SMALL, 3, out=tmp_path, resume=resume)
    assert contents(tmp_path) == before


def test_users_files_outlast_every_way_of_writing(tmp_path):
    before = with_users_files(tmp_path, USERS)
    run_ensemble(SMALL, 3, out=tmp_path, resume=True).report(tmp_path)
    run_ensemble(SMALL, 5, out=tmp_path, resume=True)
    for _ in range(2):
        sweep(SMALL, VARY, replicates=3, out=tmp_path, force=True)
    time_step_study(SMALL, refinements=1).save(tmp_path, force=True)
    after = contents(tmp_path)
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {"result.json", "table.csv", "curves.csv"}


@pytest.mark.parametrize("name", ["summary.csv", "checkpoint/state.npz", "checkpoint"])
def test_force_keeps_a_users_file_beside_the_result(tmp_path, name):
    with_users_files(tmp_path, [name])
    with pytest.warns(FrsirWarning, match=r"kept as .*\.bak"):
        ensemble = run_ensemble(SMALL, 3, out=tmp_path, force=True)
    assert (tmp_path / f"{name}.bak").read_text() == "mine"
    assert_same_numbers(load(tmp_path), ensemble)


def test_resuming_an_ensemble_does_not_replace_an_unfinished_sweep(tmp_path):
    folder = shutil.copytree(DATA / "format-1" / "unfinished-sweep", tmp_path / "sweep")
    before = contents(folder)
    with pytest.raises(ScenarioError, match="already holds points"):
        run_ensemble(SMALL, 3, out=folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["summary.csv", "ensemble.png", "result.json"])
@pytest.mark.parametrize("verb", ["run", "solve", "sweep --vary dt=0.5"])
@pytest.mark.thorough
def test_a_file_that_is_open_elsewhere_loses_nothing(frsir, monkeypatch, name, verb):
    frsir("run classic --set t_end=2 --replicates 3 --out out")
    before = contents(Path("out"))
    for method in ("replace", "unlink"):

        def refusing(path, *more, real=getattr(Path, method), **options):  # noqa: B008
            if Path("out", name) in (path, *more):
                raise PermissionError(errno.EACCES, "Used by another process", str(path))
            return real(path, *more, **options)

        monkeypatch.setattr(Path, method, refusing)
    done = frsir(f"{verb} classic --set t_end=2 --out out --force")
    assert (done.code, f"{name} cannot be replaced" in done.err) == (2, True)
    assert "space" not in done.err
    assert contents(Path("out")) == before


@pytest.mark.thorough
def test_a_crash_at_any_point_of_a_replacement_leaves_one_whole_result(tmp_path, monkeypatch):
    old, new = (run_ensemble(SMALL, runs, seed=1) for runs in (3, 4))
    real = Path.replace
    for crash in itertools.count():
        old.save(tmp_path, force=True)
        calls = itertools.count()

        def crashing(*arguments, calls=calls, crash=crash):
            if next(calls) >= crash:
                raise OSError(errno.EIO, "The machine is down")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", crashing)
            try:
                new.save(tmp_path, force=True)
                break
            except OSError:
                pass
        assert_same_numbers(load(tmp_path), old)
    assert crash > 14
    assert_same_numbers(load(tmp_path), new)


def test_a_second_command_is_refused_and_a_killed_one_leaves_no_lock(tmp_path):
    code = (
        "import sys, time; from experiments import run_ensemble; from frsir import Scenario\n"
        "def engine(scenario, rng):\n"
        "    print(flush=True); time.sleep(600)\n"
        "run_ensemble(Scenario.load('classic'), engine=engine, workers=1, out=sys.argv[1])"
    )
    ready = run_ensemble(SMALL, 2)
    attempts = [
        lambda: run_ensemble(SMALL, 2, out=tmp_path, force=True),
        lambda: sweep(SMALL, VARY, out=tmp_path, resume=True),
        lambda: ready.save(tmp_path, force=True),
        lambda: ready.report(tmp_path),
    ]
    command = [sys.executable, "-c", code, os.fspath(tmp_path)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as first:
        try:
            assert first.stdout.readline()
            for attempt in attempts:
                with pytest.raises(ScenarioError, match="in use by another frsir command"):
                    attempt()
        finally:
            first.kill()
    assert attempts[0]().replicates == 2


def test_two_threads_are_two_commands(tmp_path):
    ready = run_ensemble(SMALL, 2)

    def engine(scenario, rng):
        ThreadPoolExecutor(1).submit(ready.save, tmp_path, force=True).result()

    with pytest.raises(RuntimeError, match="in use by another"):
        run_ensemble(SMALL, 1, engine=engine, out=tmp_path)
