"""Walker's alias method (1977), which draws from any discrete law with one random number."""

import numpy as np
from numpy.typing import NDArray

from abm.sampling.samplers import jit_without_refcounts
from frsir.checks import Floats


def alias_table(chances: Floats, index_bits: int) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    """2^index_bits cutoffs and aliases. Cutoffs are on the scale of the bits below the index."""
    size = 2**index_bits
    height, aliases = np.zeros(size), np.arange(size)
    # A running sum adds in the same order on every machine.
    height[: len(chances)] = chances * (size / np.cumsum(chances)[-1])
    _pair(height, aliases, np.empty(size, np.int64), np.empty(size, np.int64))
    return (np.minimum(height, 1.0) * 2.0 ** (64 - index_bits)).astype(np.uint64), aliases


def draw_by_alias(
    cutoffs: NDArray[np.uint64], aliases: NDArray[np.int64], rng: np.random.Generator, size: int
) -> NDArray[np.int64]:
    words = rng.bit_generator.random_raw(size)
    _look_up(cutoffs, aliases, np.uint64(65 - len(cutoffs).bit_length()), words)
    return words.view(np.int64)


@jit_without_refcounts
def _look_up(
    cutoffs: NDArray[np.uint64],
    aliases: NDArray[np.int64],
    shift: np.uint64,
    words: NDArray[np.uint64],
) -> None:
    for k in range(len(words)):
        index = words[k] >> shift
        own = np.int64(words[k] - (index << shift) - cutoffs[index]) >> 63  # a branch is slower
        words[k] = aliases[index] ^ (own & (aliases[index] ^ np.int64(index)))


@jit_without_refcounts
def _pair(
    height: Floats, aliases: NDArray[np.int64], small: NDArray[np.int64], large: NDArray[np.int64]
) -> None:
    """Vose's pairing: fill each short column from a tall one. `small` and `large` are stacks."""
    shorts = talls = 0
    for place in range(len(height)):
        if height[place] < 1:
            small[shorts], shorts = place, shorts + 1
        else:
            large[talls], talls = place, talls + 1
    while shorts and talls:
        shorts -= 1
        short, tall = small[shorts], large[talls - 1]
        aliases[short] = tall
        height[tall] -= 1 - height[short]
        if height[tall] < 1:
            small[shorts], shorts, talls = tall, shorts + 1, talls - 1
