"""Where the people of time 0 are on a graph."""

import numpy as np
from numpy.typing import NDArray

from frsir.model.process import Process


def placed_people(
    process: Process, rng: np.random.Generator, rest: int | None = None
) -> dict[int, NDArray[np.int64]]:
    """Each compartment's nodes in a random order: those that the scenario names, or else any.

    The compartment `rest` is left out, and has all the other nodes.
    """
    counts = np.rint(process.people[:, 0]).astype(np.int64)
    found = {c: rng.permutation(np.array(nodes, np.int64)) for c, nodes in process.placed.items()}
    others = [c for c in range(len(counts)) if c not in found and c != rest]
    free = counts.sum()
    if found:
        free = np.delete(np.arange(free), np.concatenate([*found.values()]))
    chosen = rng.choice(free, counts[others].sum(), replace=False)
    found |= dict(zip(others, np.split(chosen, counts[others].cumsum()[:-1]), strict=False))
    return {c: found[c] for c in sorted(found) if c != rest}
