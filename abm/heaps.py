"""The binary min-heap of the times at which stays end.

A death picks its victim by their place in the heap, so seeds rely on the heap's very layout. Times
are compared as the whole numbers with the same bits, which have the same order and are quicker.
With `tags`, each time carries a number along with it.
"""

import numpy as np

from abm.booking import Counts
from abm.samplers import inlined
from frsir.compiling import prefetch

_U = np.uint64


@inlined
def remove(heap: Counts, tags: Counts | None, size: int, hole: int) -> None:
    """Take out one entry, which leaves `size` of them."""
    if hole == 0 or rise(heap, tags, hole, size) == hole:
        _sink(heap, tags, hole, size)


@inlined
def rise(heap: Counts, tags: Counts | None, hole: int, last: int) -> int:
    """Move a hole up to where the last entry belongs, and put it there. Returns that place."""
    place, value, tag = _U(hole), heap[last], 0 if tags is None else tags[last]
    while place and heap[(place - _U(1)) >> _U(1)] > value:
        parent = (place - _U(1)) >> _U(1)
        if tags is not None:
            tags[place] = tags[parent]
        heap[place], place = heap[parent], parent
    heap[place] = value
    if tags is not None:
        tags[place] = tag
    return int(np.int64(place))


@inlined
def _sink(heap: Counts, tags: Counts | None, hole: int, last: int) -> None:
    """The same downwards. The last entry itself stands in for a missing right child."""
    place, value = _U(hole), heap[last]
    child = _U(2) * place + _U(1)
    while child < _U(last):
        prefetch(heap, _U(8) * child + _U(7))  # the 16 places three levels further down
        prefetch(heap, _U(8) * child + _U(15))
        left, right = heap[child], heap[child + _U(1)]
        least, child = min(left, right), child + _U(right < left)
        if least >= value:
            break
        if tags is not None:
            tags[place] = tags[child]
        heap[place], place, child = least, child, _U(2) * child + _U(1)
    heap[place] = value
    if tags is not None:
        tags[place] = tags[last]
