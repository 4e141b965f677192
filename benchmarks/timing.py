"""Timing calls in turns, and the tables of what was found."""

import gc
import operator
import os
import platform
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from experiments import run_ensemble
from frsir import Scenario

_FLOORS = Path(__file__).with_name("floors.toml")

times: dict[str, float] = {}
agreements: list[tuple[str, float, float]] = []
targets: list[tuple[str, float, str, float]] = []


def race(rounds: int, calls: dict[str, tuple[Callable[[], Any], int]]) -> list[Any]:
    """Best time per unit of each call. They take turns, so that a busy spell hits all alike."""
    results = {}
    for _ in range(rounds):
        for name, (call, units) in calls.items():
            gc.collect()  # so that no call pays for another's garbage
            start = time.perf_counter()
            results[name] = call()
            times[name] = min(times.get(name, np.inf), (time.perf_counter() - start) / units)
    print(f"timed: {'; '.join(calls)}", file=sys.stderr)
    return list(results.values())


def ensemble(scenario: Scenario, runs: int, **how: Any) -> tuple[Callable[[], Any], int]:
    # replace() drops what a scenario has cached, so that every call pays for its own set-up.
    return lambda: run_ensemble(scenario.replace(), runs, seed=1, **{"workers": 1} | how), runs


def ratio(
    label: str,
    above: str | tuple[str, ...],
    below: str,
    relation: str,
    goal: float,
    factor: float = 1,
) -> None:
    """Of several above, the fastest counts."""
    best = times[above] if isinstance(above, str) else min(times[name] for name in above)
    targets.append((label, factor * best / times[below], relation, goal))


def agree(label: str, paths: Any, scenario: Scenario, allowed: float, engine: str = "fast") -> None:
    """A peer's run, or runs, against our ensemble of the same model: the peak and the final R."""
    paths = np.array(paths, ndmin=3)
    runs = run_ensemble(scenario, max(20, len(paths)), seed=2, engine=engine)
    ours = runs.outcomes[["peak", "final_R"]].mean()
    theirs = [paths[:, :, 1].max(axis=1).mean(), paths[:, -1, 2].mean()]
    agreements.append((label, np.abs(theirs / ours - 1).max(), allowed))


def fresh_process(code: str, **environment: str) -> tuple[float, float]:
    """The seconds and peak gigabytes of a new interpreter that runs `code`."""
    # Not getrusage, whose figure includes the memory of the process that forked this one.
    peak = "print([l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l][0])"
    command = [
        sys.executable,
        "-c",
        code + "\n" + (peak if sys.platform == "linux" else "print('nan')"),
    ]
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start, float(done.stdout.split()[-1]) * 1024 / 1e9


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def report() -> bool:
    """Whether all answers agree, and every figure keeps to its floor."""
    names = (
        "frsir",
        "numba",
        "mesa",
        "rebop",
        "laser-generic",
        "starsim",
        "pycaputo",
        "epydemix",
        "EoN",
        "particles",
    )
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}.")
    print(
        "\n| ratio or size | measured | target | met | floor | kept |\n|---|---:|---:|---|---:|---|"
    )
    floors, kept = tomllib.loads(_FLOORS.read_text(encoding="utf-8")), []
    for label, value, relation, goal in targets:
        holds, leeway = {"≥": (operator.ge, 2 / 3), "≤": (operator.le, 3 / 2)}[relation]
        floor = floors.get(label, float(f"{leeway * goal:.2g}"))
        kept.append(holds(value, floor))
        print(
            f"| {label} | {float(f'{value:.3g}'):,g} | {relation} {goal:,g} "
            f"| {'yes' if holds(value, goal) else 'no'} "
            f"| {relation} {floor:,g} | {'yes' if kept[-1] else 'NO'} |"
        )
    print("\n| one run or call | time |\n|---|---:|")
    for name, seconds in times.items():
        print(f"| {name} | {duration(seconds)} |")
    print("\n| answers compared | largest difference | allowed |\n|---|---:|---:|")
    for label, difference, allowed in agreements:
        print(f"| {label} | {difference:.2%} | {allowed:.1%} |")
    return all(kept) and all(difference <= allowed for _, difference, allowed in agreements)
