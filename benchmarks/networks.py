"""Runs on a given graph against EoN, and against drawing all delays and calling Dijkstra."""

import random

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import dijkstra
from timing import agreements, ensemble, fresh_process, race, ratio, targets, times

from frsir import RandomGraph, Scenario

PEOPLE, RATE, CASES = 10**5, 0.3, 10
SETUP = (
    "import scipy.stats; from frsir import *; from experiments import run_ensemble\n"
    "s = Scenario(population=1e6, infected=10, infection_rate=0.3, network=RandomGraph(10), "
    "recovery=scipy.stats.gamma(2, scale=0.5), t_end=20, dt=0.01)\n"
)


def run_eon(graph: object) -> tuple[float, float]:
    """The peak and the final size."""
    import EoN

    _, _, I, R = EoN.fast_nonMarkov_SIR(
        graph,
        trans_time_fxn=lambda source, target: random.expovariate(RATE),
        rec_time_fxn=lambda node: random.gammavariate(2, 0.5),
        initial_infecteds=list(range(CASES)),
    )
    return I.max(), R[-1]


def run_dijkstra(matrix: sparse.csr_array, rng: np.random.Generator) -> tuple[float, float]:
    durations, delays = rng.gamma(2, 0.5, PEOPLE), rng.exponential(1 / RATE, matrix.nnz)
    fires = delays < np.repeat(durations, np.diff(matrix.indptr))
    starts = np.append(0, np.cumsum(fires, dtype=np.int32))[matrix.indptr]
    kept = sparse.csr_array((delays[fires], matrix.indices[fires], starts), matrix.shape)
    began = dijkstra(kept, indices=range(CASES), min_only=True)
    reached = np.isfinite(began)
    rows = [np.ceil(each[reached] / 0.01).astype(int) for each in (began, began + durations)]
    ill = np.cumsum(np.subtract(*(np.bincount(each, minlength=10**4) for each in rows)))
    return ill.max(), reached.sum()


def networks() -> None:
    rng = np.random.default_rng(1)
    graph = RandomGraph(mean_degree=10).draw(PEOPLE, rng)
    law = stats.gamma(2, scale=0.5)
    given = Scenario(
        infected=CASES, infection_rate=RATE, recovery=law, network=graph, t_end=20, dt=0.01
    )
    matrix, for_eon = graph.to_scipy(), graph.to_networkx()
    ours = [f"{engine} engine on a graph of 10⁵ people" for engine in ("fast", "continuous")]
    calls = {name: ensemble(given, 50, engine=name.split()[0]) for name in ours}
    *_, runs, shortest = race(
        5,
        calls
        | {"Dijkstra on that graph": (lambda: [run_dijkstra(matrix, rng) for _ in range(10)], 10)},
    )
    random.seed(1)
    eon = [race(1, {"EoN on that graph": (lambda: run_eon(for_eon), 1)})[0] for _ in range(3)]
    means = runs.outcomes[["peak", "final_R"]].mean().to_numpy()
    for name, theirs in (("EoN", eon), ("Dijkstra", shortest)):
        agreements.append((name, np.abs(np.mean(theirs, axis=0) / means - 1).max(), 0.015))
    for name in ours:
        ratio(f"EoN / {name}", "EoN on that graph", name, "≥", 150)
        ratio(f"Dijkstra / {name}", "Dijkstra on that graph", name, "≥", 2)
    seconds, gigabytes = fresh_process(SETUP + "run_ensemble(s, 4, seed=1)")
    times["new process: four runs on random graphs of 10⁶ people"] = seconds
    targets.append(("GB of memory: random graphs of 10⁶ people, on all cores", gigabytes, "≤", 1))
