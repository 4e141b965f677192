"""Many binomial variates at once, with no logarithm, root or unpredictable branch.

A Poisson variate k of the same mean λ = n·p comes from alias tables, and is accepted with chance

    r(k) / r(⌈λ⌉),    where r = binomial / Poisson and r(k + 1) / r(k) = (n − k) / (n − λ).

That chance is at least 1 − (|k − λ| + 1)² / (2·(n − λ)), which settles nearly every draw.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.alias import alias_table
from abm.samplers import State, advance, binomial, inlined, poisson_from, uniform
from frsir.checks import Floats

Counts = NDArray[np.int64]
Places = NDArray[np.uint64]  # unsigned, so that compiled code need not look for negative ones

_U = np.uint64
# A mean is a multiple of 4, a multiple of 1/16 below 4, and a remainder.
_COARSE, _FINE, _PARTS, _FINE_BITS = 256, 64, 16, 5
_LEAST_MEAN, _MOST_MEAN, _MOST_CHANCE = 0.125, _COARSE * _FINE / _PARTS, 0.25
_ALIAS_MASK, _REJECTED = 1023, -1


class PoissonTables(NamedTuple):
    """An entry has its cutoff in the high bits, and its alias in the lowest ten."""

    fine: NDArray[np.uint64]
    coarse: NDArray[np.uint64]
    layout: NDArray[np.uint64]  # by coarse table: its start, its index bits and its lowest value


# With these, `binomials` makes the draws of `binomial`, on which the SIR's seeds rely.
NO_TABLES = PoissonTables(np.empty(0, _U), np.empty(0, _U), np.empty((0, 3), _U))


@functools.cache
def poisson_tables() -> PoissonTables:
    fine = [_packed(part / _PARTS, 0, _FINE_BITS) for part in range(_FINE)]
    coarse, layout, start = [], [], 0
    for mean in range(0, round(_MOST_MEAN), _FINE // _PARTS):
        # Less than 1e-17 of the law lies beyond these.
        lowest, highest = max(0, int(mean - 9 * mean**0.5)), mean + 9 * mean**0.5 + 12 * (mean > 0)
        bits = max(1, math.ceil(highest - lowest).bit_length())
        coarse.append(_packed(mean, lowest, bits))
        layout.append((start, bits, lowest))
        start += 2**bits
    return PoissonTables(np.concatenate(fine), np.concatenate(coarse), np.array(layout, np.uint64))


def _packed(mean: float, lowest: int, bits: int) -> NDArray[np.uint64]:
    chances = np.append(1.0, np.cumprod(mean / np.arange(lowest + 1, lowest + 2**bits)))
    cutoffs, aliases = alias_table(chances, bits)
    # A full column's cutoff overflows here, which is harmless, since it is its own alias.
    return np.asarray((cutoffs << _U(bits)) & ~_U(_ALIAS_MASK) | aliases.astype(_U), _U)


@inlined
def binomials(
    state: State,
    tables: PoissonTables,
    trials: Counts,
    chances: Floats,
    places: Places,
    found: Counts,
) -> None:
    """found[k] is binomial(trials[k], chances[places[k]])."""
    most_mean = _MOST_MEAN if len(tables.fine) else 0.0
    for k in range(len(trials)):
        n, p, drawn = trials[k], chances[places[k]], _REJECTED
        if _LEAST_MEAN <= n * p < most_mean and p <= _MOST_CHANCE:
            drawn = _by_tables(state, tables, n, n * p)
        # After a rejection any exact method may start afresh.
        found[k] = binomial(state, n, p) if drawn == _REJECTED else drawn


@inlined
def _by_tables(state: State, tables: PoissonTables, n: int, mean: float) -> Any:
    parts = _U(np.int64(mean * _PARTS))
    rest, table = mean - np.int64(parts) / _PARTS, parts // _U(_FINE)
    start, bits, lowest = tables.layout[table, 0], tables.layout[table, 1], tables.layout[table, 2]
    first, words = advance((state[0], state[1], state[2], state[3]))
    second, words = advance(words)
    third, words = advance(words)
    state[0], state[1], state[2], state[3] = words
    k = np.int64(
        lowest
        + _look_up(tables.coarse, start, bits, first)
        + _look_up(tables.fine, (parts % _U(_FINE)) << _U(_FINE_BITS), _U(_FINE_BITS), second)
    )
    # Half a word each nearly always settles the remainder and the acceptance.
    high, low = np.int64(third >> _U(32)), np.int64(third & _U(2**32 - 1))
    if high <= rest * 2.0**32:
        k += poisson_from(state, rest, 1.0 - (high + 1.0 - uniform(state)) * 2.0**-32)
    gap = abs(k - mean) + 1.0
    if low * (n - mean) >= gap * gap * 2.0**31:
        return k
    is_accepted = (low + uniform(state)) * 2.0**-32 >= 1.0 - _acceptance(n, mean, k)
    return k if is_accepted else _REJECTED


@inlined
def _look_up(
    entries: NDArray[np.uint64], start: np.uint64, bits: np.uint64, word: np.uint64
) -> np.uint64:
    index = word >> (_U(64) - bits)
    entry = entries[start + index]
    # A mask instead of a branch: the processor cannot predict the choice.
    own = _U(np.int64(((word << bits) >> _U(1)) - (entry >> _U(1))) >> 63)
    return (index & own) | (entry & _U(_ALIAS_MASK) & ~own)


@inlined
def _acceptance(n: int, mean: float, k: int) -> float:
    mode, ratio, each = math.ceil(mean), 1.0, 1 / (n - mean)
    for j in range(min(k, mode), max(k, mode)):
        ratio *= max(0, n - j) * each
    return ratio if k > mode else 1.0 / ratio
