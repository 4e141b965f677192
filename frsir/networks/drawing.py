"""Drawing random graphs."""

import math

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.compiling import compiler
from frsir.networks.graphs import Graph

_lean = compiler(_nrt=False)


def all_pairs_alike(people: int, chance: float, rng: np.random.Generator) -> Graph:
    """Take the pairs j < i in order. The gaps between the linked ones are geometric."""
    hazard = -math.log1p(-chance) if chance < 1 else math.inf
    expected = people * (people - 1) / 2 * chance
    gaps, links = np.empty(0), -1
    while links < 0:
        more = rng.standard_exponential(
            int((0 if len(gaps) else expected) + 6 * expected**0.5) + 10
        )
        gaps = np.append(gaps, more) if len(gaps) else more
        lower, below = np.empty(len(gaps), np.uint32), np.zeros(people, np.int64)
        links = _walk_pairs(gaps, 1 / hazard, lower, below)
    del gaps, more
    starts, neighbours = np.zeros(people + 1, np.int64), np.empty(2 * links, np.int32)
    _list_both_ends(lower[:links], below, starts, neighbours)
    return Graph(starts, neighbours, np.empty(0), range(people))


@_lean
def _walk_pairs(
    gaps: Floats, scale: float, lower: NDArray[np.uint32], below: NDArray[np.int64]
) -> int:
    """Note each link's j, and each i's count. Returns the links, or −1 for too few gaps."""
    i, j = 1, -1
    for link in range(len(gaps)):
        j += 1 + int(min(gaps[link] * scale, 1e18))
        while j >= i and i < len(below):
            i, j = i + 1, j - i
        if i == len(below):
            return link
        lower[link], below[i] = j, below[i] + 1
    return -1


@_lean
def _list_both_ends(
    lower: NDArray[np.uint32],
    below: NDArray[np.int64],
    starts: NDArray[np.int64],
    neighbours: NDArray[np.int32],
) -> None:
    for link in range(len(lower)):
        starts[lower[link]] += 1
    total = 0
    for i in range(len(below)):  # each person's end, which the filling takes down to their start
        total += starts[i] + below[i]
        starts[i] = total
    starts[len(below)], link = total, len(lower)
    for i in range(len(below) - 1, -1, -1):
        for _ in range(below[i]):
            link -= 1
            j = lower[link]
            starts[i], starts[j] = starts[i] - 1, starts[j] - 1
            neighbours[starts[i]], neighbours[starts[j]] = j, i


def ends_paired(degrees: np.ndarray, rng: np.random.Generator) -> Graph:
    """The configuration model. An end that meets its own person, or is left over, is dropped. A
    pair that is linked twice infects at twice the rate."""
    owners = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    ends = np.arange(len(owners), dtype=np.int32)
    rng.shuffle(ends)
    one, other = ends[: len(ends) // 2 * 2].reshape(2, -1)
    neighbours = owners.copy()
    neighbours[one], neighbours[other] = owners[other], owners[one]
    dropped = np.flatnonzero(neighbours == owners)
    starts = np.append(0, np.cumsum(degrees - np.bincount(owners[dropped], minlength=len(degrees))))
    return Graph(starts, np.delete(neighbours, dropped), np.empty(0), range(len(degrees)))
