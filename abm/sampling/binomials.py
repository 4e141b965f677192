"""Rejection sampling of many binomial variates at once from Poisson proposals, with no logarithm,
root or unpredictable branch.

A Poisson variate k of the same mean λ = n·p comes from alias tables, and is accepted with chance

    r(k) / r(⌈λ⌉),    where r = binomial / Poisson and r(k + 1) / r(k) = (n − k) / (n − λ).

With m = ⌈λ⌉, that chance is at least 1 − (k − m)·((k + m − 1)/2 − λ) / (n − λ), which settles
nearly every draw.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.sampling.alias import alias_table
from abm.sampling.samplers import (
    State,
    binomial,
    jit_inlined,
    jit_internal,
    next_word,
    poisson,
    poisson_from,
    uniform,
    word_at,
)
from frsir.checks import Floats
from frsir.intrinsics import never_inline, quick_float, quick_whole, without_overlap

Counts = NDArray[np.int64]
Places = NDArray[np.uint64]  # unsigned, so that compiled code need not look for negative ones

_U = np.uint64
# A mean is a multiple of 4, a multiple of 1/16 below 4, and a remainder.
_COARSE, _FINE, _PARTS, _FINE_BITS = 256, 64, 16, 5
_LARGEST_MEAN, _LARGEST_CHANCE = _COARSE * _FINE / _PARTS, 0.25
_FEWEST_LANES, _LEAST_MEAN = 8, 0.125  # below both, a plain draw is quicker
_ALIAS_MASK, _UNSETTLED = 1023, -1
_GRAIN = 2.0**-32  # of a uniform variate from half a word
_Proposal = tuple[int, float, float, float]


class PoissonTables(NamedTuple):
    """An entry has its cutoff in the high bits, and its alias in the lowest ten."""

    fine: NDArray[np.uint64]
    coarse: NDArray[np.uint64]
    layout: NDArray[np.uint64]  # by coarse table: its start, lowest value and index bits, in one


# With these, `binomials` makes the draws of `binomial`, on which the SIR's seeds rely.
NO_TABLES = PoissonTables(np.empty(0, _U), np.empty(0, _U), np.empty(0, _U))


@functools.cache
def poisson_tables() -> PoissonTables:
    fine = [_packed(part / _PARTS, 0, _FINE_BITS) for part in range(_FINE)]
    coarse, layout, start = [], [], 0
    for mean in range(0, round(_LARGEST_MEAN), _FINE // _PARTS):
        # Less than 1e-17 of the law lies beyond these.
        lowest = max(0, int(mean - 9 * mean**0.5))
        highest = mean + 9 * mean**0.5 + 12 if mean else 0
        bits = max(1, math.ceil(highest - lowest).bit_length())
        coarse.append(_packed(mean, lowest, bits))
        layout.append(start << 32 | lowest << 16 | bits)
        start += 2**bits
    return PoissonTables(np.concatenate(fine), np.concatenate(coarse), np.array(layout, np.uint64))


def _packed(mean: float, lowest: int, bits: int) -> NDArray[np.uint64]:
    chances = np.append(1.0, np.cumprod(mean / np.arange(lowest + 1, lowest + 2**bits)))
    cutoffs, aliases = alias_table(chances, bits)
    # A full column's cutoff overflows here, which is harmless, since it is its own alias.
    return np.asarray((cutoffs << _U(bits)) & ~_U(_ALIAS_MASK) | aliases.astype(_U), _U)


@jit_inlined
def binomials(
    state: State,
    tables: PoissonTables,
    trials: Counts,
    chances: Floats,
    places: Places,
    found: Counts,
) -> None:
    """found[k] is binomial(trials[k], chances[places[k]]). No input may overlap `found`."""
    has_tables = len(tables.fine) > 0
    is_wide = has_tables and len(trials) >= _FEWEST_LANES
    key = next_word(state) if has_tables else _U(0)
    if is_wide and _settle_most(tables, key, trials, chances, places, found):
        return
    for k in range(len(trials)):
        if is_wide and found[k] != _UNSETTLED:
            continue
        n, p, drawn = trials[k], chances[places[k]], _UNSETTLED
        if has_tables and (is_wide or n * p >= _LEAST_MEAN) and _suits(n, p):
            drawn = _settle(state, n, n * p, _proposal(tables, key, k, n * p))
        # After a rejection any exact method may start afresh.
        found[k] = binomial(state, n, p) if drawn == _UNSETTLED else drawn


@jit_internal
def _settle_most(
    tables: PoissonTables,
    key: np.uint64,
    trials: Counts,
    chances: Floats,
    places: Places,
    found: Counts,
) -> bool:
    """The draws that simple bounds settle. Returns whether that was all.

    A Poisson variate of the mean r is 0 if a uniform one is above r, and 1 if that lies between
    r²/2 and r − r²/2. The look-ups have a loop of their own, so that in the others the processor
    can take several lanes at once.
    """
    never_inline()
    without_overlap()
    for lane in range(len(trials)):
        n, p = quick_float(trials[lane]), chances[places[lane]]
        found[lane] = quick_whole(_parts(n * p if _suits(n, p) else 0.0))
    for lane in range(len(trials)):
        found[lane] = _from_tables(tables, key, lane, _U(found[lane]))
    left = 0
    for lane in range(len(trials)):
        n, p = quick_float(trials[lane]), chances[places[lane]]
        rest, high, low = _rest_and_uniforms(key, lane, n * p)
        margin, k = 0.5 * rest * rest, found[lane] + (high < rest)
        is_clear = (high >= rest) | ((high >= margin) & (high + _GRAIN <= rest - margin))
        is_settled = _suits(n, p) & is_clear & _is_surely_accepted(n, n * p, quick_float(k), low)
        found[lane] = k if is_settled else _UNSETTLED
        left += not is_settled
    return left == 0


@jit_inlined
def poissons(state: State, tables: PoissonTables, means: Floats, found: Counts) -> int:
    """found[k] is Poisson with the mean means[k], from the same tables. Returns their sum."""
    key, total = next_word(state), 0
    _settle_most_poissons(tables, key, means, found)
    for lane in range(len(means)):
        if found[lane] == _UNSETTLED:
            if means[lane] < _LARGEST_MEAN:
                k, rest, high, _ = _proposal(tables, key, lane, means[lane])
                found[lane] = k + poisson_from(state, rest, 1.0 - (high + uniform(state) * _GRAIN))
            else:
                found[lane] = poisson(state, means[lane])
        total += found[lane]
    return total


@jit_internal
def _settle_most_poissons(
    tables: PoissonTables, key: np.uint64, means: Floats, found: Counts
) -> None:
    never_inline()
    without_overlap()
    for lane in range(len(means)):
        suits = means[lane] < _LARGEST_MEAN
        k, rest, high, _ = _proposal(tables, key, lane, means[lane] if suits else 0.0)
        margin = 0.5 * rest * rest
        is_clear = (high >= rest) | ((high >= margin) & (high + _GRAIN <= rest - margin))
        found[lane] = k + (high < rest) if suits & is_clear else _UNSETTLED


@jit_inlined
def _settle(state: State, n: int, mean: float, proposal: _Proposal) -> int:
    """The same decisions in full, with further digits of the uniform variates."""
    k, rest, high, low = proposal
    if high < rest:
        k += poisson_from(state, rest, 1.0 - (high + uniform(state) * _GRAIN))
    if _is_surely_accepted(n, mean, k, low):
        return k
    return k if low + uniform(state) * _GRAIN >= 1.0 - _acceptance(n, mean, k) else _UNSETTLED


@jit_inlined
def _is_surely_accepted(n: float, mean: float, k: float, u: float) -> bool:
    mode = np.ceil(mean)
    return u * (n - mean) >= (k - mode) * (0.5 * (k + mode - 1.0) - mean)


@jit_inlined
def _suits(n: float, p: float) -> bool:
    return (n * p < _LARGEST_MEAN) & ((p <= _LARGEST_CHANCE) | (n == 0))


@jit_inlined
def _proposal(tables: PoissonTables, key: np.uint64, lane: int, mean: float) -> _Proposal:
    """A Poisson variate of nearly all the mean, the rest of the mean, and two uniform variates."""
    rest, high, low = _rest_and_uniforms(key, lane, mean)
    return _from_tables(tables, key, lane, _U(np.int64(mean * _PARTS))), rest, high, low


@jit_inlined
def _parts(mean: float) -> float:
    return np.trunc(mean * _PARTS)  # type: ignore[no-any-return]


@jit_inlined
def _from_tables(tables: PoissonTables, key: np.uint64, lane: int, parts: np.uint64) -> int:
    layout = tables.layout[parts // _U(_FINE)]
    start, lowest, bits = layout >> _U(32), (layout >> _U(16)) & _U(0xFFFF), layout & _U(0xFFFF)
    fine = (parts % _U(_FINE)) << _U(_FINE_BITS)
    k = (
        lowest
        + _look_up(tables.coarse, start, bits, word_at(key, 3 * lane))
        + _look_up(tables.fine, fine, _U(_FINE_BITS), word_at(key, 3 * lane + 1))
    )
    return int(np.int64(k))


@jit_inlined
def _rest_and_uniforms(key: np.uint64, lane: int, mean: float) -> tuple[float, float, float]:
    halves = word_at(key, 3 * lane + 2)
    high, low = quick_float(halves >> _U(32)), quick_float(halves & _U(2**32 - 1))
    return mean - _parts(mean) / _PARTS, high * _GRAIN, low * _GRAIN


@jit_inlined
def _look_up(
    entries: NDArray[np.uint64], start: np.uint64, bits: np.uint64, word: np.uint64
) -> np.uint64:
    index = word >> (_U(64) - bits)
    entry = entries[start + index]
    # A mask instead of a branch: the processor cannot predict the choice.
    own = _U(np.int64(((word << bits) >> _U(1)) - (entry >> _U(1))) >> 63)
    return (index & own) | (entry & _U(_ALIAS_MASK) & ~own)


@jit_inlined
def _acceptance(n: int, mean: float, k: int) -> float:
    mode, ratio, each = math.ceil(mean), 1.0, 1 / (n - mean)
    for j in range(min(k, mode), max(k, mode)):
        ratio *= max(0, n - j) * each
    return ratio if k > mode else 1.0 / ratio
