"""Where the people of time 0 are on a graph."""

import numpy as np
from numpy.typing import NDArray

from frsir.process import Process


def placed_people(process: Process, rng: np.random.Generator) -> list[NDArray[np.int64]]:
    """Each compartment's nodes: those that the scenario names, or else a random choice."""
    counts = np.rint(process.people[:, 0]).astype(np.int64)
    found = {c: rng.permutation(np.array(nodes, np.int64)) for c, nodes in process.placed.items()}
    is_free = np.ones(counts.sum(), bool)
    for nodes in found.values():
        is_free[nodes] = False
    others = sorted(set(range(len(counts))) - found.keys(), key=lambda c: (counts[c], c))
    for c in others:
        # The largest takes all who are left, whose order matters only if they differ in age.
        is_rest = c == others[-1] and len(process.ages(c, 0)) == 1 and not process.stays_from(c)
        free = np.flatnonzero(is_free) if counts[c] else np.empty(0, np.int64)
        found[c] = free if is_rest or not counts[c] else rng.choice(free, counts[c], replace=False)
        is_free[found[c]] = False
    return [found[c] for c in range(len(counts))]
