"""What only a new process shows: the first wait, and the peak of memory."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

from timing import fresh_process, race, ratio, targets, times

from frsir.installation import HOME, PACKAGES

SETUP = (
    "from frsir import Scenario\n"
    "s = Scenario.load('paper', {'recovery.initial_cases': 'self-jump'})"
)


def start_up() -> None:
    def command(*words: str, **environment: str) -> tuple[Callable[[], Any], int]:
        line, own = [sys.executable, *words], os.environ | environment
        return lambda: subprocess.run(line, env=own, check=True, capture_output=True), 1

    for package in PACKAGES:  # as pip does on installing, and has done for Numba and pandas
        compileall.compile_dir(HOME / package, quiet=1)
    run, floor = ("-m", "experiments", "run", "paper"), '`python -c "import numba, pandas"`'
    first, later = "`frsir run paper`, the first time", "`frsir run paper`"
    imports = {floor: command("-c", "import numba, pandas")}
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            race(1, {first: command(*run, NUMBA_CACHE_DIR=cache)})
            race(3, imports | {later: command(*run, NUMBA_CACHE_DIR=cache)})
    race(3, {"`frsir --help`": command("-m", "experiments", "--help")})
    ratio(f"{later} / importing Numba and pandas", later, floor, "≤", 2.5)
    ratio("the same, the first time", first, floor, "≤", 15)
    for verb, goal in (("describe", 4), ("run", 15), ("validate", 30)):
        name, seed = f"`frsir {verb} seir`, the first time", ("--seed", "1") * (verb != "describe")
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                cold = command("-m", "experiments", verb, "seir", *seed, NUMBA_CACHE_DIR=cache)
                race(1, imports | {name: cold})
        ratio(f"{name} / importing Numba and pandas", name, floor, "≤", goal)


def memory() -> None:
    agents = "import abm; abm.FrSIRModel(s.scaled(1e6), 1).run_model()"
    runs = "import experiments; experiments.run_ensemble(s.scaled(1e3), 10**6, seed=1).statistics"
    for label, code in (("Mesa model, N = 10⁶", agents), ("10⁶ replicates at N = 10³", runs)):
        times[f"new process: {label}"], gigabytes = fresh_process(f"{SETUP}\n{code}")
        targets.append((f"GB of memory: {label}", gigabytes, "≤", 1))
