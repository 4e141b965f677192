"""A binary min-heap of the times at which stays end.

A death picks its victim by their place in the heap, so seeds rely on the heap's very layout. Times
are compared as the whole numbers with the same bits, which have the same order and are quicker.
With `tags`, each time carries a number along with it.
"""

import numpy as np

from abm.sampling.samplers import Counts, jit_inlined
from frsir.intrinsics import prefetch

_U = np.uint64


@jit_inlined
def remove(heap: Counts, tags: Counts | None, size: int, hole: int) -> None:
    """Take out one entry, which leaves `size` of them."""
    if hole == 0 or rise(heap, tags, hole, size) == hole:
        _sink(heap, tags, hole, size)


@jit_inlined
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


@jit_inlined
def _sink(heap: Counts, tags: Counts | None, hole: int, last: int) -> None:
    """The same downwards. The last entry itself stands in for a missing right child.

    It follows the lesser children to the very bottom, since the processor cannot predict where the
    entry comes to rest, and it compares two levels at once.
    """
    place, value, tag = _U(hole), heap[last], 0 if tags is None else tags[last]
    while _U(4) * place + _U(6) < _U(last):
        first = _U(4) * place + _U(3)  # of the grandchildren
        prefetch(heap, _U(4) * first + _U(3))  # the 16 places two levels further down
        prefetch(heap, _U(4) * first + _U(11))
        prefetch(heap, _U(4) * first + _U(18))
        child = _lesser(heap, _U(2) * place + _U(1))
        left, right = _lesser(heap, first), _lesser(heap, first + _U(2))
        below = left ^ ((left ^ right) & ((child & _U(1)) - _U(1)))  # a right child is even
        value, tag = _fill(heap, tags, place, child, value, tag)
        value, tag = _fill(heap, tags, child, below, value, tag)
        place = below
    while _U(2) * place + _U(1) < _U(last):
        child = _lesser(heap, _U(2) * place + _U(1))
        value, tag = _fill(heap, tags, place, child, value, tag)
        place = child
    heap[place] = value
    if tags is not None:
        tags[place] = tag


@jit_inlined
def _lesser(heap: Counts, left: np.uint64) -> np.uint64:
    return left + _U(heap[left + _U(1)] < heap[left])  # a branch would be mispredicted


@jit_inlined
def _fill(
    heap: Counts, tags: Counts | None, hole: np.uint64, child: np.uint64, value: int, tag: int
) -> tuple[int, int]:
    """Put the lesser of an entry and the hole's child into the hole. Returns the other."""
    own = heap[child]
    heap[hole] = min(own, value)
    if tags is not None:
        swap = (tags[child] ^ tag) & -np.int64(own < value)  # a branch would be mispredicted
        tags[hole], tag = tag ^ swap, tags[child] ^ swap
    return max(own, value), tag
