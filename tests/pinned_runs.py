"""The runs that a seed gave in release 0.1.0. This file uses only names that release had."""

import hashlib

import numpy as np
from scipy import stats

from experiments import run_ensemble
from frsir import DiscreteWalk, Exponential, FixedDuration, MittagLeffler, Scenario, SurvivalTable

_BUSY = Scenario.load("chronic", {"birth_rate": 300, "death_rate": 0.03, "t_end": 10, "dt": 0.1})
_VARYING = {
    "birth_rate": [[0, 300], [4.1, 900]],
    "infection_rate": lambda t: 2e-4 * (1 + 0.5 * np.sin(t)),
    "death_rate": [[0, 0.02], [2, 0.2], [5.3, 0.0], [7, 0.05]],
    "initial_ages": {0: 0.5, 0.5: 0.2, 1.2: 0.3},
    "recovered": 1000,
}
SCENARIOS = {
    "paper": Scenario.load("paper"),
    "classic": Scenario.load("classic", {"dt": 0.25}),
    "lockdown": Scenario.load("lockdown", {"dt": 0.1}),
    "varying": _BUSY.replace(_VARYING),
    "mittag-leffler": _BUSY.replace(_VARYING, recovery=MittagLeffler(0.6, 1.2)),
    "exponential": _BUSY.replace(_VARYING, recovery=Exponential(0.8)),
    "gamma": _BUSY.replace(recovery=stats.gamma(3, scale=0.5)),
    "fixed": _BUSY.replace(_VARYING, recovery=FixedDuration(1.6)),
    "table": _BUSY.replace(recovery=SurvivalTable([0, 0.3, 1.1, 2.5], [1, 0.8, 0.3, 0])),
    "walk": _BUSY.replace(_VARYING, recovery=DiscreteWalk([0.1, 0.5, 0.2], 0.3, "first-jump")),
}
POPULATIONS = {
    "fast": (400, 20_000, 10**6, 10**9),
    "mesa": (400, 3000),
    "continuous": (400, 20_000),
}
CASES = [
    (name, engine, population)
    for name in SCENARIOS
    for engine, populations in POPULATIONS.items()
    for population in populations
    if (name, engine) != ("walk", "continuous")
]


def fingerprint(scenario, engine, population):
    """A digest of every count in three runs, and a few figures that a person can compare."""
    scaled = scenario.scaled(population).rounded()
    ensemble = run_ensemble(scaled, 3, seed=2026, engine=engine, workers=1)
    counts = np.stack([ensemble.paths[state] for state in "SIR"]).astype("<i8")
    return {
        "digest": hashlib.sha256(counts.tobytes()).hexdigest()[:24],
        "take_off": ensemble.take_off,
        "peak": ensemble.outcomes["peak"].tolist(),
        "infections": ensemble.outcomes["infections"].tolist(),
    }
