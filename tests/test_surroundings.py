"""frsir among users' own files, on unusual consoles and disks, and under signals."""

import os
import shutil
import signal
import subprocess
import sys
import time

import loky
import psutil
import pytest

from tests.support import ROOT

# Ctrl-C is switched on, since a test run in the background inherits it switched off.
HEARING = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"


def python(code, folder, **more):
    command = [sys.executable, *(["-c", code] if isinstance(code, str) else code)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | more
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, env=environment, encoding="cp1252", **pipes)


def test_plain_folders_with_our_names_stay_importable(tmp_path):
    for package in ("experiments", "abm", "meanfield"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "mine.py").write_text(f"print('{package}')")
    code = "import experiments.mine, abm.mine, meanfield.mine; from experiments import validate"
    assert python(code, tmp_path).communicate() == ("experiments\nabm\nmeanfield\n", "")


@pytest.mark.parametrize("name", ["abm.py", "experiments/__init__.py"])
def test_a_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    _, err = python("import frsir; from experiments import validate", tmp_path).communicate()
    assert f"{tmp_path / name} hides frsir's own package" in err
    assert "Rename" in err


def test_it_runs_where_no_folder_can_hold_compiled_code(tmp_path):
    code = (
        "import numba.core.caching as caching\n"
        "def read_only(locator):\n"
        "    raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = read_only\n"
        "from abm.sampling.samplers import start_stream, stream_key\n"
        "start_stream(stream_key(1), stream_key(2), 0); print('ran')"
    )
    out, err = python(code, tmp_path).communicate()
    assert (out, err.count("set NUMBA_CACHE_DIR")) == ("ran\n", 1)


@pytest.mark.thorough
def test_a_failed_write_after_an_upgrade_leaves_no_earlier_code_in_use(tmp_path):
    (tmp_path / "versions.py").write_text(
        "import resource, sys\n"
        "from frsir import compiling\n"
        "version, most = map(int, sys.argv[1:])\n"
        "compiling.source_digest = lambda: version\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))\n"
        "print(compiling.compiler()(lambda: version)())"
    )
    lines = (["versions.py", *each.split()] for each in ("1 9999999", "2 3000", "2 9999999"))
    assert [python(line, tmp_path).communicate()[0] for line in lines] == ["1\n", "", "2\n"]


@pytest.mark.thorough
def test_a_command_says_that_it_compiles_only_when_it_does(tmp_path):
    line, cache = ["-m", "experiments", "solve", "classic"], str(tmp_path / "cache")
    first, later = (python(line, tmp_path, NUMBA_CACHE_DIR=cache).communicate() for _ in range(2))
    assert (first[1].count("Compiling"), later[1]) == (1, "")
    assert first[0] == later[0]


@pytest.mark.thorough
@pytest.mark.skipif(loky.cpu_count() < 2 or sys.platform != "linux", reason="it needs a fork")
def test_a_first_run_has_its_engine_compiled_on_another_core(tmp_path):
    code = (
        "import atexit, sys; from abm.fast.sir import _run_replicates as engine\n"
        "atexit.register(lambda: print(len(engine.stats.cache_misses), file=sys.stderr))\n"
        "sys.argv = 'frsir run classic --seed 1 --replicates 20'.split()\n"
        "from experiments.cli import main; main()"
    )
    cache = str(tmp_path / "cache")
    first, later = (python(code, tmp_path, NUMBA_CACHE_DIR=cache).communicate() for _ in range(2))
    assert (first[1].count("Compiling"), first[1].split()[-1]) == (1, "0")
    assert first[0] == later[0]


def test_a_closed_pipe_is_not_a_failed_validation(tmp_path):
    process = python(["-m", "experiments", "solve", "classic"], tmp_path)
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (141, "")


@pytest.mark.thorough
def test_a_console_without_greek_letters_is_readable(tmp_path):
    line = ["-m", "experiments", "validate", "classic", "--set", "dt=0.5", "--seed", "1"]
    out, _ = python(line, tmp_path, PYTHONIOENCODING="cp1252").communicate()
    assert "-----" in out
    assert "distance ~ N^" in out
    assert "?" not in out
    out, _ = python(["-m", "experiments", "new"], tmp_path, PYTHONIOENCODING="cp1252").communicate()
    assert "omega" in out.replace("omega.csv", "")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.thorough
def test_workers_end_with_their_parent(tmp_path, how):
    code = (
        "import time; from experiments import run_ensemble; from frsir import Scenario\n"
        "def engine(scenario, rng):\n"
        "    print(flush=True); time.sleep(600)\n"
        "run_ensemble(Scenario.load('classic'), engine=engine, workers=2)"
    )
    with python(code, tmp_path) as parent:
        assert parent.stdout.readline()
        workers = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(how)

    def living():
        return [each for each in workers if each.is_running() and each.status() != "zombie"]

    deadline = time.monotonic() + 60
    while living() and time.monotonic() < deadline:
        time.sleep(0.1)
    left = living()
    for each in left:
        each.kill()
    assert workers
    assert not left


LONG_CALLS = {
    "fast": "run_replicate(heavy.replace(t_end=8e4, dt=0.1).scaled(1e10), 0, seed=1)",
    "continuous": "run_replicate(short.replace(infected=0, birth_rate=9e7, death_rate=50, t_end=1)"
    ", 0, seed=1, engine='continuous')",
    "solve": "meanfield.solve(heavy.replace(t_end=3e4, dt=0.1))",
}


@pytest.mark.parametrize("name", LONG_CALLS)
@pytest.mark.thorough
def test_ctrl_c_stops_compiled_code(name, tmp_path):
    """The measure is the processor time after the signal, which a busy machine does not add to."""
    code = HEARING + (
        "import os, threading, time, meanfield; from scipy import stats\n"
        "from experiments import run_replicate; from frsir import Scenario\n"
        "short = Scenario.load('chronic', {'t_end': 1})\n"
        "heavy = short.replace(recovery=stats.lomax(0.5))\n"
        "run_replicate(heavy.scaled(1e10), 0, seed=1), meanfield.solve(heavy)\n"
        "run_replicate(short, 0, seed=1, engine='continuous')\n"
        "def interrupt(start):\n"
        "    while time.process_time() < start + 1: time.sleep(0.01)\n"
        "    os.kill(os.getpid(), signal.SIGINT)\n"
        "start = time.process_time(); threading.Thread(target=interrupt, args=[start]).start()\n"
        f"try: {LONG_CALLS[name]}\n"
        "except KeyboardInterrupt:\n"
        "    [each.join() for each in threading.enumerate()[1:]]\n"
        "    print(time.process_time() - start - 1)"
    )
    out, err = python(code, tmp_path).communicate()
    assert float(out) < 2, err


@pytest.mark.thorough
def test_an_upgrade_does_not_run_the_earlier_compiled_code(tmp_path):
    shutil.copytree(ROOT / "frsir", tmp_path / "frsir", ignore=shutil.ignore_patterns("__py*"))
    head = "from frsir.compiling import compiler\n"
    (tmp_path / "frsir" / "caller.py").write_text(
        f"{head}from frsir.called import inner\n@compiler()\ndef outer(): return inner()\n"
    )
    code = "from frsir.caller import outer; print(outer(), len(outer.stats.cache_hits))"
    for value, expected in (("1", "1 0\n"), ("1", "1 1\n"), ("20", "20 0\n")):
        (tmp_path / "frsir" / "called.py").write_text(
            f"{head}@compiler()\ndef inner(): return {value}\n"
        )
        assert python(["-c", code], tmp_path).communicate()[0] == expected


@pytest.mark.thorough
def test_an_upgrade_that_renames_a_compiled_functions_tuple_compiles_again(tmp_path):
    shutil.copytree(ROOT / "frsir", tmp_path / "frsir", ignore=shutil.ignore_patterns("__py*"))
    for name in ("Before", "After"):
        (tmp_path / "frsir" / "kernel.py").write_text(
            "from typing import NamedTuple\nfrom frsir.compiling import compiler\n"
            f"class {name}(NamedTuple): x: int\n"
            f"@compiler()\ndef first(pair): return pair.x\nprint(first({name}(7)))\n"
        )
        assert python(["-B", "-c", "import frsir.kernel"], tmp_path).communicate()[0] == "7\n"
