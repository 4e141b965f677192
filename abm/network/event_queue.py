"""A calendar queue (Brown, 1988): events in buckets by key, and a heap for the bucket at hand."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.sampling.samplers import jit_inlined
from frsir.checks import Floats

NONE = -1
_BUCKET, _HEAP_SIZE, _FREE, _USED, _WAITING = range(5)


class Queue(NamedTuple):
    events: NDArray[Any]  # records with at least `key` and `next`
    heads: NDArray[np.int32]  # each bucket's latest event
    buckets_per_unit: float
    keys: Floats  # the heap
    places: NDArray[np.int32]
    counters: NDArray[np.int64]


def new_queue(record: np.dtype[Any], room: int, buckets: int, last_key: float) -> Queue:
    return Queue(
        events=np.empty(room, record),
        heads=np.full(buckets + 1, NONE, np.int32),
        buckets_per_unit=buckets / last_key,
        keys=np.empty(room),
        places=np.empty(room, np.int32),
        counters=np.array([NONE, 0, NONE, 0, 0]),
    )


def enlarged(queue: Queue) -> Queue:
    events, keys, places = (np.tile(each, 2) for each in (queue.events, queue.keys, queue.places))
    return queue._replace(events=events, keys=keys, places=places)


@jit_inlined
def room_left(queue: Queue) -> int:
    return len(queue.events) - queue.counters[_WAITING]


@jit_inlined
def push(queue: Queue, key: float) -> int:
    """Returns the new event's place, for the caller to fill in."""
    counters, place = queue.counters, queue.counters[_FREE]
    if place == NONE:
        place = counters[_USED]
        counters[_USED] += 1
    else:
        counters[_FREE] = queue.events[place].next
    counters[_WAITING] += 1
    bucket = min(int(key * queue.buckets_per_unit), len(queue.heads) - 1)
    if bucket <= counters[_BUCKET]:
        _add_to_heap(queue, key, place)
    else:
        queue.events[place].key, queue.events[place].next = key, queue.heads[bucket]
        queue.heads[bucket] = place
    return place


@jit_inlined
def pop(queue: Queue) -> int:
    """The place of the event with the least key, or NONE. It holds until the next push."""
    counters, keys, places = queue.counters, queue.keys, queue.places
    if counters[_WAITING] == 0:
        return NONE
    while counters[_HEAP_SIZE] == 0:
        counters[_BUCKET] += 1
        place = queue.heads[counters[_BUCKET]]
        while place != NONE:
            _add_to_heap(queue, queue.events[place].key, place)
            place = queue.events[place].next
    first, size, hole = places[0], counters[_HEAP_SIZE] - 1, 0
    key = keys[size]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        # No branch, since the choice is unpredictable. At worst the right child is the last key.
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[hole], places[hole], hole = keys[child], places[child], child
    keys[hole], places[hole] = key, places[size]
    queue.events[first].next, counters[_FREE] = counters[_FREE], first
    counters[_HEAP_SIZE], counters[_WAITING] = size, counters[_WAITING] - 1
    return int(first)


@jit_inlined
def _add_to_heap(queue: Queue, key: float, place: int) -> None:
    keys, places, hole = queue.keys, queue.places, queue.counters[_HEAP_SIZE]
    queue.counters[_HEAP_SIZE] += 1
    while hole and keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        keys[hole], places[hole], hole = keys[parent], places[parent], parent
    keys[hole], places[hole] = key, place
