"""The runs that a seed gave in release 0.2.0, for compartments, groups and networks.

This file uses only names that release had.
"""

import hashlib
from pathlib import Path

import numpy as np
from scipy import sparse, stats

from experiments import log_likelihood, run_ensemble
from frsir import Exponential, FixedDuration, Infection, MittagLeffler, Move, Scenario, Stay

_SEIR = Scenario.load("seir", {"t_end": 60, "dt": 0.5})
_SIS = Scenario.load("sis", {"t_end": 15})
_AGES = Scenario.load("ages", {"t_end": 50})
_TWO_GROUPS = Scenario.load(Path(__file__).with_name("data") / "two_groups.toml", {"t_end": 8})
WELL_MIXED = {
    "seir": _SEIR,
    "seir by r0": _SEIR.replace(recovery=Exponential(0.25), r0=[[0, 2.5], [30, 0.9]]),
    "seir with lives": _SEIR.replace(r0=6, life_expectancy=200, onset=FixedDuration(2.25)),
    "sis": _SIS,
    "sis with imports": _SIS.replace({"flows.imports": Move("S", "I", 0.002), "people.I": 0}),
    "ages": _AGES,
    "ages by r0": _AGES.replace(recovery=stats.gamma(2, scale=2), r0=2.2),
    "two groups": _TWO_GROUPS,
    "two groups, varying": _TWO_GROUPS.replace(
        {
            "vaccination.rate.old": [[0, 0.0], [2.1, 0.3]],
            "infection.infection_rate": {"young": lambda t: 2e-4 + 5e-5 * np.sin(t), "old": 1e-4},
            "death_rate": {"young": 0.01, "old": [[0, 0.05], [5, 0.2]]},
            "flows.emigration": Move("S", None, 0.03),
            "flows.treatment": Move("I", "V", {"young": 0.1, "old": 0.3}),
            "people.E": 100,
            "people.R": 200,
            "initial_ages": {"I": {0: 0.5, 1: 0.5}, "R": {"young": {2: 1}}},
        }
    ),
}
_POPULATIONS = {"fast": (400, 20_000, 10**6, 10**9), "mesa": (600,), "continuous": (400, 20_000)}


def _ring(size):
    """Each node has weighted links to the nodes 1, 2 and 17 places on."""
    first = np.tile(np.arange(size), 3)
    second = (first + np.repeat([1, 2, 17], size)) % size
    links = sparse.coo_array((np.repeat([1.0, 0.5, 2.0], size), (first, second)), (size, size))
    return (links + links.T).tocsr()


_SIR_ON_GRAPH = Scenario.load("network", {"t_end": 10}).scaled(500)
_SEIR_ON_GRAPH = _SIR_ON_GRAPH.as_compartments().replace(
    people={"S": 490, "E": 4, "I": 6, "R": 0},
    flows={
        "infection": Infection("S", "E", "I", 0.3),
        "onset": Stay("E", "I", stats.gamma(2, scale=0.5)),
        "recovery": Stay("I", "R", MittagLeffler(0.8)),
    },
    initial_ages=None,
)
ON_NETWORKS = {
    "sir on a random graph": _SIR_ON_GRAPH,
    "sir on degrees, by r0": _SIR_ON_GRAPH.replace(network={"degrees": {3: 0.5, 9: 0.5}}, r0=2),
    "sir on a given graph": _SIR_ON_GRAPH.replace(network=_ring(500)),
    "seir on a random graph": _SEIR_ON_GRAPH,
    "seir on a given graph, varying": _SEIR_ON_GRAPH.replace(
        {"infection.infection_rate": [[0, 0.3], [4, 0.1]]}, network=_ring(500), death_rate=0.01
    ),
    "seis on a random graph": _SEIR_ON_GRAPH.replace({"recovery.to": "S"}),
}
CASES = [
    (name, engine, population)
    for name in WELL_MIXED
    for engine, populations in _POPULATIONS.items()
    for population in populations
] + [(name, engine, 500) for name in ON_NETWORKS for engine in _POPULATIONS]
FILTERED = {"seir": "onset", "two groups": "I[old]"}


def fingerprint(scenario, engine, population):
    """A digest of every count and flow in three runs, and figures that a person can compare."""
    scaled = scenario.scaled(population).rounded()
    ensemble = run_ensemble(scaled, 3, seed=2026, engine=engine, flows=True, workers=1)
    counts = np.stack([ensemble.paths[name] for name in sorted(ensemble.paths)]).astype("<i8")
    return {
        "digest": hashlib.sha256(counts.tobytes()).hexdigest()[:24],
        "take_off": ensemble.take_off,
        "peak": ensemble.outcomes["peak"].tolist(),
        "infections": ensemble.outcomes["infections"].tolist(),
        "extinction_time": ensemble.outcomes["extinction_time"].fillna(-1).tolist(),
    }


def filtered(name):
    counts = {2: 12, 4: 20, 6: 19, 8: 25}
    how = {"reporting": 0.3, "dispersion": 2, "particles": 50, "seed": 2026}
    return log_likelihood(WELL_MIXED[name].rounded(), counts, observe=FILTERED[name], **how)
