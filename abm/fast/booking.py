"""Event scheduling in the fast engine: when each person's stay will end, or be cut short, drawn by
the alias method or, for a large cohort, by conditional binomials.

A calendar has a row for each step and a last one for "not before the end". Death and moves have no
memory, so they are drawn together, from their summed hazard. Where there are none, the calendar
needs no column for them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from abm.fast.exit_tables import BINOMIAL_COST, ExitTable
from abm.sampling.samplers import (
    Counts,
    State,
    advance,
    binomial,
    fraction,
    jit_inlined,
    jit_internal,
    last_not_above,
    next_word,
    word_at,
)
from frsir.checks import Floats
from frsir.intrinsics import never_inline, without_overlap

Lags = NDArray[np.uint32]

ENDS, INTERRUPTED = 0, 1
STOCK = 512
_U = np.uint64
_HALF, _TIED = _U(2**32 - 1), np.uint32(2**31)


def padded(hazard: Floats) -> Floats:
    """A hazard by (step, group) as (group, calendar row)."""
    return np.ascontiguousarray(np.vstack([hazard, hazard[-1:]]).T)


@jit_inlined
def is_large(cases: int, table: ExitTable, steps_left: int) -> bool:
    """Whether a multinomial is quicker than booking person by person."""
    return cases > BINOMIAL_COST * min(table.reach, steps_left)


@jit_inlined
def book(
    state: State,
    cases: int,
    now: int,
    table: ExitTable,
    interruption: Floats,
    hazard: Floats,
    calendar: Counts,
) -> None:
    """Book the exit of each of `cases` people who enter in step `now`."""
    never = len(calendar) - 1
    if is_large(cases, table, never - now):
        book_cohort(state, cases, now, table.hazards, interruption, calendar)
        return
    shift = np.uint64(64 - table.index_bits)
    low_bits = (np.uint64(1) << shift) - np.uint64(1)
    start = hazard[now]
    words = state[0], state[1], state[2], state[3]
    for _ in range(cases):
        word, words = advance(words)
        index = word >> shift
        alias = table.aliases[index]
        # Masks instead of branches: the processor cannot predict either choice.
        own = np.int64((word & low_bits) - table.cutoffs[index]) >> 63
        late = now + 1 + (alias ^ (own & (alias ^ np.int64(index)))) - never
        step = np.uint64(never + (late & (late >> 63)))
        # An interruption comes first if an exponential variate −ln(1 − u) ≥ u is below the hazard.
        word, words = advance(words)
        u = fraction(word)
        if u < hazard[step] - start:
            fatal = start - math.log1p(-u)
            if fatal < hazard[step]:
                # Under constant rates the step follows from a proportion, without a search.
                last = min(int(np.int64(step)), never - 1)
                due = min(
                    now + 1 + int((fatal - start) / (hazard[last] - start) * (last - now)), last
                )
                if not hazard[due - 1] <= fatal < hazard[due]:
                    due = last_not_above(hazard, fatal) + 1
                calendar[due, INTERRUPTED] += 1
                continue
        calendar[step, ENDS] += 1
    state[0], state[1], state[2], state[3] = words


@jit_inlined
def book_from_stock(
    state: State, cases: int, now: int, table: ExitTable, stock: Lags, calendar: Counts
) -> None:
    """The same where nothing can interrupt a stay. `stock` holds lags that were drawn ahead, and
    in its last place how many of them are unused."""
    never, first, unused = _U(len(calendar) - 1), _U(now + 1), int(np.int64(stock[-1]))
    while cases:
        if not unused:
            _restock(state, table, stock)
            unused = STOCK
        taken = min(cases, unused)
        for place in range(unused - taken, unused):
            calendar[min(first + _U(stock[_U(place)]), never), ENDS] += 1
        cases, unused = cases - taken, unused - taken
    stock[-1] = unused


@jit_internal
def _restock(state: State, table: ExitTable, stock: Lags) -> None:
    """Half a random word for each lag, whose low bits choose a column. Where the rest tie with
    its cutoff, 32 more decide."""
    never_inline()
    without_overlap()
    key, low, marks = next_word(state), np.uint32((1 << table.index_bits) - 1), np.uint32(0)
    for place in range(STOCK // 2):
        word = word_at(key, place)
        stock[place], stock[place + STOCK // 2] = word & _HALF, word >> _U(32)
    for place in range(STOCK):
        half = stock[place]
        column = np.uint32(half & low)
        entry = table.packed[column]
        lag = column if half < entry else np.uint32(entry & low)
        lag = np.uint32(column | _TIED) if np.uint32(half ^ entry) <= low else lag
        stock[place], marks = lag, np.uint32(marks | lag)
    if not marks & _TIED:
        return
    for place in range(STOCK):
        if stock[place] & _TIED:
            column = np.uint32(stock[place] & low)
            is_own = next_word(state) & _HALF < table.cutoffs[column] & _HALF
            stock[place] = column if is_own else table.aliases[column]


@jit_internal
def book_cohort(
    state: State, cases: int, now: int, hazards: Floats, interruption: Floats, calendar: Counts
) -> None:
    """The same by one multinomial, drawn as a chain of binomials."""
    never_inline()
    for lag in range(1, min(len(hazards), len(interruption) - now)):
        if cases == 0:
            return
        stopped = binomial(state, cases, interruption[now + lag])
        ended = binomial(state, cases - stopped, hazards[lag])
        if stopped:
            calendar[now + lag, INTERRUPTED] += stopped
        calendar[now + lag, ENDS] += ended
        cases -= stopped + ended
