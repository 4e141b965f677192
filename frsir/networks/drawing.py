"""Erdős–Rényi graphs by geometric skipping (Batagelj and Brandes, 2005), and the configuration
model."""

import math

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.compiling import compiler
from frsir.networks.graphs import Graph

_jit_without_refcounts = compiler(_nrt=False)


def erdos_renyi(people: int, chance: float, rng: np.random.Generator) -> Graph:
    """Take the pairs j < i in order. The gaps between the linked ones are geometric."""
    hazard = -math.log1p(-chance) if chance < 1 else math.inf
    expected = people * (people - 1) / 2 * chance
    margin = 6 * expected**0.5
    gaps = rng.standard_exponential(int(expected + margin) + 10)
    while True:
        lower, below = np.empty(len(gaps), np.uint32), np.zeros(people, np.int64)
        edges = _walk_pairs(gaps, 1 / hazard, lower, below)
        if edges >= 0:
            break
        gaps = np.append(gaps, rng.standard_exponential(int(margin) + 10))
    del gaps
    starts, neighbours = np.zeros(people + 1, np.int64), np.empty(2 * edges, np.int32)
    _list_both_ends(lower[:edges], below, starts, neighbours)
    return Graph(starts, neighbours, np.empty(0), range(people))


@_jit_without_refcounts
def _walk_pairs(
    gaps: Floats, scale: float, lower: NDArray[np.uint32], below: NDArray[np.int64]
) -> int:
    """Note each edge's j, and each i's count. Returns the edges, or −1 for too few gaps."""
    i, j = 1, -1
    for edge in range(len(gaps)):
        j += 1 + int(min(gaps[edge] * scale, 1e18))
        while j >= i and i < len(below):
            i, j = i + 1, j - i
        if i == len(below):
            return edge
        lower[edge], below[i] = j, below[i] + 1
    return -1


@_jit_without_refcounts
def _list_both_ends(
    lower: NDArray[np.uint32],
    below: NDArray[np.int64],
    starts: NDArray[np.int64],
    neighbours: NDArray[np.int32],
) -> None:
    for edge in range(len(lower)):
        starts[lower[edge]] += 1
    total = 0
    for i in range(len(below)):  # each person's end, which the filling takes down to their start
        total += starts[i] + below[i]
        starts[i] = total
    starts[len(below)], edge = total, len(lower)
    for i in range(len(below) - 1, -1, -1):
        for _ in range(below[i]):
            edge -= 1
            j = lower[edge]
            starts[i], starts[j] = starts[i] - 1, starts[j] - 1
            neighbours[starts[i]], neighbours[starts[j]] = j, i


def configuration_model(degrees: np.ndarray, rng: np.random.Generator) -> Graph:
    """Pair the stubs at random. One that meets its own person, or is left over, is dropped. A
    pair that is joined twice infects at twice the rate."""
    owners = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    stubs = np.arange(len(owners), dtype=np.int32)
    rng.shuffle(stubs)
    one, other = stubs[: len(stubs) // 2 * 2].reshape(2, -1)
    neighbours = owners.copy()
    neighbours[one], neighbours[other] = owners[other], owners[one]
    dropped = np.flatnonzero(neighbours == owners)
    starts = np.append(0, np.cumsum(degrees - np.bincount(owners[dropped], minlength=len(degrees))))
    return Graph(starts, np.delete(neighbours, dropped), np.empty(0), range(len(degrees)))
