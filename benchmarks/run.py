"""Time frsir beside its peers in one run, check that the answers agree, and print the tables.

Run it with `make bench`. It exits with 1 if answers disagree, or if a figure passes its floor in
floors.toml. Name some of its parts, as in `make bench PARTS=networks`, to run only those.
"""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # before any library reads it: peers get one core, as we do
os.environ["STARSIM_INSTALL_FONTS"] = "0"

import sys
import unicodedata
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import peers
from draws import draws
from fits import fits, posteriors
from fresh_processes import memory, start_up
from infectiousness import infectiousness
from networks import networks
from plain_mesa import run_plain_mesa
from reading import reading
from scipy import stats
from timing import agree, agreements, ensemble, race, ratio, report

import meanfield
from abm import FrSIRModel
from abm.fast.engine import FastEngine
from abm.fast.sir import FastSirEngine
from frsir import (
    CompartmentScenario,
    Exponential,
    Infection,
    Intervention,
    MittagLeffler,
    Scenario,
    Sibuya,
    Stay,
)

DEFAULT_RULE = {"recovery.initial_cases": "self-jump"}
WORKLOAD = Scenario.load("paper", DEFAULT_RULE)


def run_mesa(scenario: Scenario) -> np.ndarray:
    model = FrSIRModel(scenario.replace(), rng=1)
    model.run_model()
    return model.datacollector.get_model_vars_dataframe()[["S", "I", "R"]].to_numpy()


def against_rebop() -> None:
    """rebop has only exponential recovery, which is less work than the heavy tail that we run."""
    for power, runs, theirs in (("³", 5000, 300), ("⁴", 2000, 100), ("⁵", 1000, 20), ("⁶", 500, 3)):
        heavy = WORKLOAD.scaled(10 ** int(unicodedata.digit(power)))
        plain = heavy.replace(recovery=Exponential(1))
        ours, rebop = f"fast engine, N = 10{power}", f"rebop, N = 10{power} (exponential recovery)"
        peer = partial(_rebop_runs, plain, theirs), theirs
        paths, _ = race(7, {rebop: peer, ours: ensemble(heavy, runs, keep=0)})
        agree(f"rebop, N = 10{power}", paths, plain, 0.1 if power == "³" else 0.02, "continuous")
        ratio(f"rebop / {ours}", rebop, ours, "≥", 10 if power == "⁶" else 1)
    exact = "continuous engine, N = 10⁶"
    race(
        5,
        {
            rebop: peer,
            exact: ensemble(heavy, 20, engine="continuous"),
            f"{exact} (exponential recovery)": ensemble(plain, 20, engine="continuous"),
            f"{ours} (exponential recovery)": ensemble(plain, 500),
            f"{ours}, a call for a single run": ensemble(heavy, 1),
        },
    )
    ratio(f"{exact} / rebop", exact, rebop, "≤", 3)
    ratio(
        "the same against rebop, with exponential recovery",
        f"{exact} (exponential recovery)",
        rebop,
        "≤",
        2,
    )


def _rebop_runs(scenario: Scenario, runs: int) -> list[np.ndarray]:
    return [peers.run_rebop(scenario, seed) for seed in range(runs)]


def against_simulators() -> None:
    heavy = WORKLOAD.scaled(1e6).replace(recovery=MittagLeffler(0.7))
    fast, laser = "fast engine, N = 10⁶", "laser-generic, N = 10⁶"
    race(3, {fast: ensemble(WORKLOAD.scaled(1e6), 500)})
    peers.run_laser(heavy.scaled(1000))  # compiles it
    agree("laser-generic", race(1, {laser: (lambda: peers.run_laser(heavy), 1)})[0], heavy, 0.03)
    smaller, starsim = heavy.scaled(1e5), "Starsim, N = 10⁵"
    peers.run_starsim(heavy.scaled(1000).replace(t_end=1))
    _, path = race(
        1,
        {
            "fast engine, N = 10⁵": ensemble(WORKLOAD.scaled(1e5), 1000),
            starsim: (lambda: peers.run_starsim(smaller), 1),
        },
    )
    agree("Starsim", path, smaller, 0.05)
    ratio("laser-generic / fast engine, N = 10⁶", laser, fast, "≥", 2000)
    ratio("Starsim / fast engine, N = 10⁵", starsim, "fast engine, N = 10⁵", "≥", 1)

    small, ours, plain = WORKLOAD.scaled(1e4), "Mesa model, N = 10⁴", "plain Mesa, N = 10⁴"
    paths = race(5, {ours: (lambda: run_mesa(small), 1), plain: (lambda: run_plain_mesa(small), 1)})
    agree("our Mesa model", paths[0], small, 0.1)
    agree("plain Mesa", paths[1], small, 0.1)
    ratio("plain Mesa / Mesa model, N = 10⁴", plain, ours, "≥", 100)
    ratio("Mesa model / fast engine, per person", ours, fast, "≥", 500, factor=100)


def sixteen_groups() -> CompartmentScenario:
    """An SEIR model of a million people, with made-up contacts that are mostly with near ages."""
    ages = np.arange(16)
    sizes = 85_000.0 - 3000 * ages
    affinity = 1 + 6 * np.exp(-np.abs(ages[:, None] - ages))
    return CompartmentScenario(
        groups=[f"{5 * age}-{5 * age + 4}" for age in ages],
        contacts=6 * affinity * sizes / sizes.sum(),
        people={"S": sizes - 60, "E": [0] * 16, "I": [60] * 16, "R": [0] * 16},
        flows={
            "infection": Infection("S", "E", "I", 4e-8),
            "onset": Stay("E", "I", Exponential(1 / 3)),
            "recovery": Stay("I", "R", Exponential(1 / 5)),
        },
        t_end=200,
        dt=0.1,
    )


def with_groups() -> None:
    plain = sixteen_groups()
    heavy = plain.replace(onset=stats.gamma(3), recovery=Sibuya(0.7, 0.3))
    theirs, ours, harder, theory = (
        "epydemix, 16-group SEIR",
        "fast engine, 16-group SEIR",
        "fast engine, 16-group SEIR with gamma latency and Sibuya recovery",
        "`fluctuations` of that model",
    )
    path, *_ = race(
        4,
        {
            theirs: (lambda: peers.run_epydemix(plain, 2), 2),
            ours: ensemble(plain, 400),
            f"{ours}, with no paths kept": ensemble(plain, 400, keep=0),
            harder: ensemble(heavy, 200),
            theory: (lambda: meanfield.fluctuations(heavy.replace()), 1),
        },
    )
    agree("epydemix", path, plain, 0.02)
    ratio("epydemix / fast engine, 16-group SEIR", theirs, ours, "≥", 150)
    ratio("the same, with gamma latency and Sibuya recovery in ours", theirs, harder, "≥", 50)
    ratio("`fluctuations` of that model / one of its runs", theory, harder, "≤", 2000)
    large = {
        f"fast engine, that model at N = {name}": ensemble(heavy.scaled(size), 32)
        for name, size in (("10¹¹", 1e11), ("10⁹", 1e9))
    }
    race(2, large)
    ratio("that model, N = 10¹¹ / N = 10⁹", *large, "≤", 4)


def interventions() -> None:
    fixed = sixteen_groups()
    ages, contacts = np.arange(16), np.array(fixed.contacts)
    young, working = np.outer(ages < 4, ages < 4), np.outer(*[(ages >= 4) & (ages < 13)] * 2)
    shares = {"home": 0.3, "school": 0.5 * young, "work": 0.4 * working}
    shares["other"] = 1 - sum(shares.values())
    changing = fixed.replace(
        contacts_by_setting={name: share * contacts for name, share in shares.items()},
        interventions={
            "closure": Intervention(start=10, end=70, factor=0.1, settings="school"),
            "home working": Intervention(start=15, end=90, factor=0.4, settings="work"),
            "distancing": Intervention(start=20, end=50, factor=0.3, settings="other"),
        },
    )
    theirs, ours, plain = (
        "epydemix, 16 groups, four settings and three interventions",
        "fast engine, 16 groups, four settings and three interventions",
        "fast engine, 16 groups and one matrix",
    )
    (path,) = race(2, {theirs: (lambda: peers.run_epydemix(changing, 2), 2)})
    race(8, {ours: ensemble(changing, 400), plain: ensemble(fixed, 400)})
    agree("epydemix, with its own interventions", path, changing, 0.03)
    ratio("three interventions in four settings / one fixed matrix", ours, plain, "≤", 1.3)


def scaling() -> None:
    large = {
        f"fast engine, N = {name}": ensemble(WORKLOAD.scaled(size), 200)
        for name, size in (("10⁹", 1e9), ("10⁷", 1e7))
    }
    race(3, large)
    ratio("N = 10⁹ / N = 10⁷", *large, "≤", 4)

    thousand = WORKLOAD.scaled(1e3)
    kernel = FastSirEngine(thousand, 1)
    general, buffer = FastEngine(thousand, 1), kernel.run(0, 32)
    overhead = {
        "fast engine, N = 10³, 50,000 runs": ensemble(thousand, 50_000),
        "bare kernel, N = 10³": (
            lambda: [kernel.fill(buffer, k) for k in range(0, 50_000, 32)],
            50_016,
        ),
    }
    race(5, overhead)
    race(3, {"the general kernel on the same SIR": (lambda: general.run(0, 1000), 1000)})
    race(5, {"fast engine, N = 10³, 5,000 runs with every path kept": ensemble(thousand, 5000)})
    ratio("`run_ensemble` / bare kernel, N = 10³", *overhead, "≤", 1.5)

    for engine, size, runs in (("fast", 1e6, 1000), ("mesa", 1e4, 30)):
        pair = {
            f"{engine} ensemble, {workers} worker(s)": ensemble(
                WORKLOAD.scaled(size), runs, engine=engine, workers=workers
            )
            for workers in (1, 2)
        }
        race(10, pair)
        ratio(f"one worker / two, {engine}", *pair, "≥", 1.7)


def solvers() -> None:
    race(3, {"fast engine, N = 10⁶": ensemble(WORKLOAD.scaled(1e6), 500)})

    def solving(
        function: Callable[[Scenario], Any], steps: int, **changes: Any
    ) -> tuple[Callable[[], Any], int]:
        return lambda: function(WORKLOAD.replace(t_end=steps * WORKLOAD.dt, **changes)), 1

    race(
        7,
        {
            f"`solve`, {steps:,} steps": solving(meanfield.solve, steps)
            for steps in (10**3, 10**4, 20_000, 10**5, 10**6)
        },
    )
    for steps in (10**4, 10**5, 10**6):
        label = f"`solve`, {steps:,} / {steps // 10:,} steps"
        ratio(label, f"`solve`, {steps:,} steps", f"`solve`, {steps // 10:,} steps", "≤", 13)
    noise = {
        f"`fluctuations`, {steps:,} steps": solving(meanfield.fluctuations, steps, population=1e6)
        for steps in (20_000, 2000)
    }
    race(5, noise)
    ratio("`fluctuations`, 20,000 / 2,000 steps", *noise, "≤", 20)
    ratio(
        "`fluctuations` / one fast run, N = 10⁶",
        "`fluctuations`, 2,000 steps",
        "fast engine, N = 10⁶",
        "≤",
        300,
    )

    no_mixture = solving(meanfield.fluctuations, 2000, recovery=stats.lomax(0.8), population=1e6)
    race(3, {"`fluctuations`, 2,000 steps of a heavy tail without a mixture": no_mixture})

    continuous = "`solve_continuous` to t = 100 at 1e-6"
    race(3, {continuous: solving(meanfield.solve_continuous, 2000)})
    race(
        1,
        {
            f"pycaputo PECE, {steps:,} steps": (
                lambda steps=steps: peers.run_pycaputo(WORKLOAD.replace(dt=100 / steps)),
                1,
            )
            for steps in (5000, 20_000)
        },
    )
    ratio(
        "pycaputo, 5,000 steps / `solve_continuous`",
        "pycaputo PECE, 5,000 steps",
        continuous,
        "≥",
        1,
    )
    ratio(
        "pycaputo / `solve`, 20,000 steps",
        "pycaputo PECE, 20,000 steps",
        "`solve`, 20,000 steps",
        "≥",
        1000,
    )
    decay = WORKLOAD.replace(infection_rate=0, birth_rate=0, death_rate=0, t_end=10, dt=0.01)
    theirs, ours = peers.run_pycaputo(decay)[-1, 1], meanfield.solve_continuous(decay)["I"].iloc[-1]
    agreements.append(("pycaputo, on pure recovery", abs(theirs / ours - 1), 0.002))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' own
    for part in (
        against_rebop,
        against_simulators,
        with_groups,
        interventions,
        draws,
        infectiousness,
        fits,
        posteriors,
        networks,
        reading,
        scaling,
        solvers,
        start_up,
        memory,
    ):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
    sys.exit(0 if report() else 1)
