import ctypes
import io
import json
import re
import shlex
import signal
import time
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
import typer.main

import meanfield
from experiments import load
from experiments.cli import cli
from experiments.cli.terminal import run_command
from frsir import Scenario
from tests.support import PAPER

COMMANDS = typer.main.get_command(cli).commands
QUICK = "chronic --set t_end=8 --set dt=0.2"


@pytest.mark.parametrize("verb", COMMANDS)
def test_every_verb_has_a_valid_example_and_documented_options(frsir, verb):
    assert f"Example: frsir {verb}" in frsir(f"{verb} --help").out
    example = shlex.split(COMMANDS[verb].epilog.partition(" >")[0])[3:]
    COMMANDS[verb].make_context(verb, example)
    for parameter in COMMANDS[verb].params:
        assert parameter.help


def test_solve_prints_csv_that_keeps_every_digit(frsir):
    done = frsir("solve paper --set recovery.alpha=0.5 --population 1e4")
    printed = pd.read_csv(io.StringIO(done.out), dtype=str).map(float).set_index("time")
    assert printed.equals(meanfield.solve(PAPER.replace({"recovery.alpha": 0.5}, population=1e4)))
    assert (done.code, done.err[:20]) == (0, "Note: With dt = 0.05")


def test_continuous_time_has_no_largest_dt(frsir):
    done = frsir("solve paper --continuous --set dt=5")
    assert pd.read_csv(io.StringIO(done.out))["I"][1] == pytest.approx(18.942408848, rel=1e-6)
    assert frsir("run chronic --engine continuous --set dt=50 --replicates 2").code == 0


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        (f"solve {QUICK} --ages", "solution"),
        (f"solve {QUICK} --ages --set infected=0", "solution"),
        (f"run {QUICK} --replicates 1e1 --seed 1", "ensemble"),
        (f"run {QUICK} --precision final_S=9 --set infected=0 --seed 1", "ensemble"),
        (f"validate {QUICK} --population 1e4,1e5 --replicates 30 --seed 1", "validation"),
        (f"validate {QUICK} --time-step", "time-step"),
        (
            f"variance {QUICK} --population 1e3 --engine continuous --replicates 10 --seed 1",
            "variance",
        ),
        (
            f"sweep {QUICK} --vary infection_rate=1e-4,[[0,2e-4],[1,0]] --replicates 5 --seed 1",
            "sweep",
        ),
        ("describe lockdown", "description"),
        ("figures --replicates 3 --seed 1", "figures"),
    ],
)
def test_each_verb_gives_json_files_and_a_report(frsir, line, kind):
    done = frsir(f"{line} --json --out out")
    assert done.code == 0, done.err
    printed = json.loads(done.out, parse_constant=pytest.fail)
    assert printed["kind"] == load("out").kind == kind
    assert "<h2>" in Path(printed["report"]).read_text(encoding="utf-8")
    again = frsir(f"{line} --out out")
    assert (again.code, "--force" in again.err) == (2, True)


def test_describe(frsir):
    done = frsir("describe paper --population 2000")
    for expected in ("R0 = 15.78", "0.1228", "largest dt", "25.7%", "6% above", "endemic"):
        assert expected in done.out


def test_the_exit_code_is_the_verdict(frsir):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def frozen(scenario, rng):\n"
        "    return np.tile([9950, 50, 0], (scenario.steps + 1, 1))\n"
    )
    line = f"validate {QUICK} --population 1e4 --seed 1"
    results = [
        frsir(line),
        frsir(f"{line} --engine mine.py:frozen"),
        frsir(f"{line} --replicates 3"),
    ]
    assert [done.code for done in results] == [0, 1, 3]
    assert [done.out.split()[3] for done in results] == ["PASS.", "FAIL.", "INCONCLUSIVE."]


def test_warnings_go_to_standard_error(frsir):
    done = frsir("run paper --replicates 2 --json")
    assert done.err == "Warning: Rounded to whole people: S, I, R = 99.5, 0.5, 0 became 99, 1, 0.\n"
    assert [note[:7] for note in json.loads(done.out)["notes"]] == ["Rounded", "With dt"]


def test_new_writes_a_scenario_that_works_and_overwrites_nothing(frsir):
    assert frsir("new my.toml").code == 0
    assert Scenario.load("my.toml") == PAPER.replace(
        {"recovery.initial_cases": "self-jump"}, population=1e4
    )
    assert (
        frsir("new").out
        == json.loads(frsir("new --json").out)["text"]
        == Path("my.toml").read_text(encoding="utf-8")
    )
    assert [frsir("new my.toml").code, frsir("new my.toml --force").code] == [2, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.toml", "Cannot read missing.toml"),
        ("solve .", "is a folder"),
        ("solve paper --set dt", "--set dt=0.01"),
        ("solve paper --set dt=fast", "dt = 'fast'"),
        ("solve paper --set dt=1 --set dt=2", "twice"),
        ("solve paper --set recovery=[1", "cannot be read"),
        ("solve paper --tolerance 1e-3", "add --continuous"),
        ("solve paper --continuous --tolerance 0", "tolerance = 0"),
        ("solve paper --set death_rate=1e300", "at most 1e+30"),
        ("solve paper --set t_end=1e-300 --set dt=1e-301", "another unit of time"),
        ("solve paper --continuous --set infection_rate=1e9", "check the rates' units"),
        ("solve paper --out file/sub", "is a file"),
        ("run paper --population 0", "population = 0"),
        ("run paper --population 1e400", "population = inf"),
        ("run chronic --population 1e9 --engine mesa", "use the fast engine"),
        ("run chronic --population 1e10 --engine continuous", "use the fast engine"),
        ("run chronic --set t_end=1e5", "set record_every to 2"),
        ("run chronic --replicates 2.5", "whole number"),
        ("run chronic --seed -1", "seed = -1"),
        ("run chronic --seed 1.5", "--seed"),
        ("run chronic --precision 0.5", "peak=0.5"),
        ("run chronic --engine nowhere.py:f", "cannot be loaded"),
        ("validate paper --population 100,000", "without commas, as in 100000."),
        ("sweep paper --vary population=2,000", "without commas, as in 2000."),
        ("validate paper --time-step --seed 1", "runs no ensemble"),
        ("variance paper --replicates 2", "10 or more"),
        ("sweep paper", "--vary"),
    ],
)
def test_bad_input_exits_2_with_a_message(frsir, line, message):
    Path("file").touch()
    done = frsir(line)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert "Traceback" not in done.err


def test_the_app_names_its_missing_extra(frsir, monkeypatch):
    import experiments.live.server

    monkeypatch.setattr(experiments.live.server.importlib.util, "find_spec", lambda name: None)
    done = frsir("app")
    assert (done.code, 'pip install ".[app]"' in done.err) == (2, True)


def test_describe_gives_r0_of_the_people_present(frsir):
    headline = frsir("describe classic --set death_rate=4e-5").out.replace("\n", " ")
    assert 'Description of "classic": R0 = 2.499 among the 9,950 people' in headline
    assert "long-run R0 = 0." in headline
    assert meanfield.equilibria(Scenario.load("classic", {"death_rate": 4e-5})).r0 == 0
    assert "no limit from r" not in headline


def test_version(frsir):
    assert frsir("--version") == (0, f"frsir {metadata.version('frsir')}\n", "")


def test_solve_writes_no_empty_table(frsir):
    frsir(f"solve {QUICK} --out out")
    assert not Path("out/ages.csv").exists()
    assert load("out").ages.empty


@pytest.mark.thorough
def test_variance_picks_round_populations_and_breaks_no_number(frsir):
    line = "variance classic --set recovery.law=mittag-leffler --set recovery.alpha=0.7 --seed 1"
    line += " --set susceptible=999990 --set infected=1 --set infection_rate=2e-6 --set t_end=20"
    done = frsir(line, "--replicates", 10, "--out", "out")
    assert load("out").scaling.index.tolist() == [999_991, 10**7, 10**8]
    assert "Scaling multiplies the initial cases" in " ".join(done.out.split())
    wide = frsir(line, "--replicates", 10, "--population", "99999100000,999991000000").out
    assert not re.search(r"\d,\d{0,2}(?!\d)(?! [a-z])", wide.partition("Note:")[0])


@pytest.mark.parametrize(
    ("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_within_a_callback_from_c_still_stops_the_command(number, stop):
    def command():
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()
        for _ in range(500):
            time.sleep(0.01)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(stop):
            run_command(command)
    finally:
        signal.signal(signal.SIGINT, earlier)
