import numpy as np
import pytest
from numba import njit

from abm.continuous import heaps

remove = njit(lambda heap, tags, size, hole: heaps.remove(heap, tags, size, hole))
rise = njit(lambda heap, tags, last: heaps.rise(heap, tags, last, last))


def restore_by_swaps(entries, place):
    while place and entries[(place - 1) // 2][0] > entries[place][0]:
        parent = (place - 1) // 2
        entries[place], entries[parent], place = entries[parent], entries[place], parent
    while children := range(len(entries))[2 * place + 1 : 2 * place + 3]:
        child = min(children, key=lambda each: entries[each][0])
        if entries[child][0] >= entries[place][0]:
            return
        entries[place], entries[child], place = entries[child], entries[place], child


@pytest.mark.parametrize("distinct", [5, 10**9])
def test_the_heap_has_the_layout_of_a_literal_one_even_with_ties(distinct):
    rng, entries = np.random.default_rng(1), []
    heap, tags = np.zeros((2, 2000), np.int64)
    for turn in range(2000):
        if not entries or rng.random() < (0.65 if turn < 1000 else 0.35):
            last = len(entries)
            entries.append((int(rng.integers(distinct)), turn))
            heap[last], tags[last] = entries[-1]
            rise(heap, tags, last)
            restore_by_swaps(entries, last)
        else:
            hole, moved = int(rng.integers(len(entries))) * (turn % 2), entries.pop()
            remove(heap, tags, len(entries), hole)
            if hole < len(entries):
                entries[hole] = moved
                restore_by_swaps(entries, hole)
        size = len(entries)
        assert list(zip(heap[:size].tolist(), tags[:size].tolist(), strict=True)) == entries
