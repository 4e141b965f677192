"""First-passage percolation with a bucket queue, as in Δ-stepping (Meyer and Sanders, 2003), which
gives the infection times on a graph. Time is counted in steps.

Where rates are constant and a case is infectious once, the delay along each edge does not depend
on when the case was infected. So the cases of one short stretch of time need no order: each draws
its delays, the few that fall within the stretch are settled by repeated passes, and the rest are
booked in loops that the processor can run ahead in.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.sampling.samplers import Counts, State, jit_inlined, jit_without_refcounts
from abm.sampling.ziggurat import quick_exponential
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.networks.graphs import Graph

Places = NDArray[np.uint32]  # unsigned, so that compiled code need not look for negative ones

BUCKET, SETTLED, DRAWN, FOUND, PENDING, SHORT, CHUNKS = range(7)
CHUNK = 16  # a pointer to the bucket's chunk before, and then people


class Search(NamedTuple):
    starts: Counts
    neighbours: Places
    weights: Floats
    is_discrete: bool
    width: float  # of a bucket
    earliest: Floats  # by person
    is_found: NDArray[np.bool_]
    # By case, in the order in which they are found.
    people: Places
    first_edges: Places
    degrees: Places
    times: Floats
    opens: Floats  # how long after their infection they become infectious
    lengths: Floats
    rates: Floats
    # By firing of the bucket's cases.
    edges: Places
    owners: Places
    delays: Floats
    short: Places  # the firings that may fall within the bucket
    tails: Counts  # by bucket: the next free place in `chunks`
    chunks: Places
    counters: Counts
    state: State
    stop: Flag


def new_search(graph: Graph, is_discrete: bool, width: float, steps: int, stop: Flag) -> Search:
    """Room that is never touched costs nothing."""
    people, edges, buckets = graph.size, len(graph.neighbours) + 1, int(steps / width) + 2
    cases, firings = np.empty((3, people + 1), np.uint32), np.empty((3, edges), np.uint32)
    windows = np.empty((4, people))
    return Search(
        starts=graph.starts,
        neighbours=graph.neighbours.view(np.uint32),
        weights=graph.weights,
        is_discrete=is_discrete,
        width=width,
        earliest=np.full(people, steps * (1 + 1e-12)),
        is_found=np.zeros(people, bool),
        people=cases[0],
        first_edges=cases[1],
        degrees=cases[2],
        times=windows[0],
        opens=windows[1],
        lengths=windows[2],
        rates=windows[3],
        edges=firings[0],
        owners=firings[1],
        delays=np.empty(edges),
        short=firings[2],
        tails=np.zeros(buckets, np.int64),
        chunks=np.empty(CHUNK * (1 + buckets + edges // (CHUNK - 1)), np.uint32),
        counters=np.array([0, 0, 0, 0, 0, 0, 1]),
        state=np.empty(4, np.uint64),
        stop=stop,
    )


@jit_without_refcounts
def advance(search: Search, supplied: int) -> bool:
    """Go on until more than `supplied` cases need their windows. Returns whether it has ended."""
    counters = search.counters
    while not search.stop[0]:
        _draw_delays(search, min(counters[FOUND], supplied))
        if counters[DRAWN] < counters[FOUND]:
            return False
        if _settle_short_delays(search):
            continue
        _book_later_infections(search)
        while counters[DRAWN] == counters[FOUND]:
            counters[BUCKET] += 1
            if counters[BUCKET] == len(search.tails):
                return True
            _open_bucket(search, search.tails[counters[BUCKET]])
    return True


@jit_inlined
def _draw_delays(search: Search, last: int) -> None:
    """Lay the edges' hazards end to end, so that one variate passes all that do not fire."""
    counters, weights = search.counters, search.weights
    pending, short, below = counters[PENDING], counters[SHORT], 1.001 * search.width
    for case in range(counters[DRAWN], last):  # a loop of its own, so that these loads overlap
        person = search.people[case]
        search.first_edges[case] = search.starts[person]
        search.degrees[case] = search.starts[person + np.uint32(1)] - search.starts[person]
    for case in range(counters[DRAWN], last):
        length, k = search.lengths[case], np.int64(search.first_edges[case])
        stop, per_weight = k + search.degrees[case], 1 / (search.rates[case] * length)
        while per_weight < math.inf:
            left = quick_exponential(search.state) * per_weight
            if len(weights):
                while k < stop and left >= weights[k]:
                    left, k = left - weights[k], k + 1
                if k >= stop:
                    break
                left /= weights[k]
            else:
                if left >= stop - k:
                    break
                left, k = left - int(left), k + int(left)
            delay = np.floor(left * length) + 1 if search.is_discrete else left * length
            delay += search.opens[case]
            place = np.uint64(pending)
            search.edges[place], search.owners[place], search.delays[place] = k, case, delay
            search.short[np.uint64(short)] = pending
            short += (delay < below) & (not search.is_discrete)  # a branch would be mispredicted
            pending, k = pending + 1, k + 1
    counters[DRAWN], counters[PENDING], counters[SHORT] = max(last, counters[DRAWN]), pending, short


@jit_inlined
def _settle_short_delays(search: Search) -> bool:
    """One pass. Returns whether it made any infection earlier."""
    counters, earliest, has_changed = search.counters, search.earliest, False
    for place in range(counters[SHORT]):
        firing = search.short[place]
        time = earliest[search.people[search.owners[firing]]] + search.delays[firing]
        person = search.neighbours[search.edges[firing]]
        if time < earliest[person] and int(time / search.width) <= counters[BUCKET]:
            earliest[person], has_changed = time, True
            search.people[counters[FOUND]] = person
            counters[FOUND] += not search.is_found[person]  # a branch would be mispredicted
            search.is_found[person] = True
    return has_changed


@jit_inlined
def _book_later_infections(search: Search) -> None:
    counters, earliest = search.counters, search.earliest
    targets, times = search.edges, search.delays  # each is overwritten in place
    for case in range(counters[SETTLED], counters[FOUND]):
        search.times[case] = earliest[search.people[case]]
    for firing in range(counters[PENDING]):
        targets[firing] = search.neighbours[targets[firing]]
    kept = np.uint64(0)
    for firing in range(counters[PENDING]):
        person, time = targets[firing], times[firing] + search.times[search.owners[firing]]
        before = earliest[person]
        earliest[person], targets[kept], times[kept] = min(time, before), person, time
        kept += np.uint64(time < before)  # a branch would be mispredicted
    for firing in range(np.int64(kept)):
        bucket = np.uint64(np.int64(times[firing] / search.width))
        tail = search.tails[bucket]
        if tail % CHUNK == 0:
            search.chunks[CHUNK * counters[CHUNKS]] = tail
            tail, counters[CHUNKS] = CHUNK * counters[CHUNKS] + 1, counters[CHUNKS] + 1
        search.chunks[np.uint64(tail)], search.tails[bucket] = targets[firing], tail + 1
    counters[SETTLED], counters[PENDING], counters[SHORT] = counters[FOUND], 0, 0


@jit_inlined
def _open_bucket(search: Search, tail: np.int64) -> None:
    found = np.uint64(search.counters[FOUND])
    while tail:
        first = (tail - 1) // CHUNK * CHUNK
        for place in range(first + 1, tail):
            person = search.chunks[np.uint64(place)]
            search.people[found] = person
            found += np.uint64(not search.is_found[person])  # a branch would be mispredicted
            search.is_found[person] = True
        tail = np.int64(search.chunks[first])
    search.counters[FOUND] = found
