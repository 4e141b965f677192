"""When the people of one cohort leave, and what they add to the load until then.

Their exits are multinomial over the lags. Most of a large cohort is placed by independent Poisson
numbers whose means add up to a little less than its size: given their sum those are multinomial
too, and they need not wait for each other. The rest is placed one by one.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.fast.booking import ENDS, INTERRUPTED
from abm.sampling.binomials import PoissonTables, poissons
from abm.sampling.gammas import total_factor
from abm.sampling.samplers import Counts, State, jit_inlined, jit_internal, last_not_above, uniform
from abm.sampling.ziggurat import quick_exponential
from frsir.checks import Floats
from frsir.intrinsics import never_inline

_GUIDES = 2048
_FEWEST_LAGS = 16
_SHORTFALL = 1.5  # standard deviations, so that the sum is too large in 7% of tries


class Course(NamedTuple):
    """Of a cohort. Each array but the guide starts at its entry."""

    survival: Floats  # under the stay's law alone
    guide: Counts  # for each part of [0, 1), the first lag at which survival may be that low
    interruption: Floats  # the chance of a death or a move in each step
    hazard: Floats  # the same, summed
    calendar: Counts


class Room(NamedTuple):
    """`exits` and `factors` are by lag, and 0 between cohorts."""

    exits: Counts
    factors: Floats
    lags: Counts  # those with exits
    means: Floats
    drawn: Counts


def room_for(steps: int) -> Room:
    exits, lags, drawn = np.zeros((3, 2 * steps + 2), np.int64)
    return Room(exits, np.zeros(steps + 1), lags, np.empty(len(drawn)), drawn)


def guide_to(survival: Floats) -> Counts:
    return np.searchsorted(-survival, -np.arange(1, _GUIDES + 1) / _GUIDES, side="right")


@jit_internal
def follow(
    state: State,
    tables: PoissonTables,
    people: int,
    lags: int,
    k: float,
    course: Course,
    weights: Floats,
    load: Floats,
    room: Room,
) -> int:
    """Book a cohort's exits and its load for so many lags, and return how many are left."""
    never_inline()
    left = listed = np.int64(0)
    while people:
        span, beyond = _span(course, people, lags), people
        if span:
            placed, beyond, listed = _place_most(state, tables, people, span, course, room, listed)
            people -= placed
        if span < lags:
            listed, left = _place_each(state, beyond, span, lags, course, room, listed, left)
        else:
            left += beyond
        people -= beyond

    last = 0
    for place in range(listed):
        lag = room.lags[place]
        room.factors[lag], room.exits[lag] = total_factor(state, room.exits[lag], k), 0
        last = max(last, lag)
    there = total_factor(state, left, k)
    if left:
        later, later_weights = load[last : lags + 1], weights[last : lags + 1]
        for j in range(len(later)):
            later[j] += there * later_weights[j]
    for back in range(last):
        lag = np.uint64(last - back)
        there += room.factors[lag]
        room.factors[lag] = 0
        load[lag - np.uint64(1)] += there * weights[lag - np.uint64(1)]
    return int(left)


@jit_inlined
def _span(course: Course, people: int, lags: int) -> int:
    """The lags that are best filled by Poisson numbers. Each costs about as much as one person."""
    best, least, span = 0, float(people), _FEWEST_LAGS // 2
    while span < min(lags, least):
        span *= 2
        own = min(span, lags)
        kept = math.exp(course.hazard[0] - course.hazard[own])
        cost = 30 + own * (1 + (kept < 1)) + 3 * math.sqrt(people)
        cost += people * course.survival[own] * kept * (own < lags)
        best, least = (own, cost) if cost < least else (best, least)
    return lags if lags <= _FEWEST_LAGS // 2 and people > 60 else best


@jit_inlined
def _place_most(
    state: State,
    tables: PoissonTables,
    people: int,
    span: int,
    course: Course,
    room: Room,
    listed: int,
) -> tuple[int, int, int]:
    """Returns how many leave within the span, how many stay beyond it, and the lags listed."""
    survival, size = course.survival, people - _SHORTFALL * math.sqrt(people)
    can_stop = course.hazard[span] > course.hazard[0]
    cells = span * (1 + can_stop)
    means, drawn = room.means[: cells + 1], room.drawn[: cells + 1]
    if can_stop:  # a death or a move comes first within a step
        for j in range(span):
            means[span + j] = size * survival[j] * course.interruption[j + 1]
            size *= 1 - course.interruption[j + 1]
            size = size if size > 1e-200 else 0.0
            means[j] = size * (survival[j] - survival[j + 1])
    else:
        for j in range(span):
            means[j] = size * (survival[j] - survival[j + 1])
    means[cells] = size * survival[span]
    total = poissons(state, tables, means, drawn)
    if total > people:
        return 0, 0, listed
    for j in range(span):
        leaving = drawn[j]
        course.calendar[j + 1, ENDS] += leaving
        if can_stop:
            course.calendar[j + 1, INTERRUPTED] += drawn[span + j]
            leaving += drawn[span + j]
        listed = _count_exits(room, listed, j + 1, leaving)
    return total - drawn[cells], drawn[cells], listed


@jit_inlined
def _place_each(
    state: State,
    people: int,
    after: int,
    lags: int,
    course: Course,
    room: Room,
    listed: int,
    left: int,
) -> tuple[int, int]:
    """For those who are still there after so many lags. Returns the new `listed` and `left`."""
    survival, hazard = course.survival, course.hazard
    can_stop = hazard[lags] > hazard[after]
    for _ in range(people):
        u, way = uniform(state) * survival[after], ENDS
        lag = lags + 1
        if u >= survival[lags]:
            lag = max(course.guide[np.uint64(u * _GUIDES)], after + 1)
            while survival[np.uint64(lag)] > u:
                lag += 1
        if can_stop:
            level = hazard[after] + quick_exponential(state)
            if level < hazard[np.uint64(min(lag, lags))]:
                lag, way = last_not_above(hazard[: min(lag, lags)], level) + 1, INTERRUPTED
        if lag > lags:
            left += 1
        else:
            course.calendar[np.uint64(lag), np.uint64(way)] += 1
            listed = _count_exits(room, listed, lag, np.int64(1))
    return listed, left


@jit_inlined
def _count_exits(room: Room, listed: int, lag: int, people: int) -> int:
    before = room.exits[np.uint64(lag)]
    room.exits[np.uint64(lag)], room.lags[np.uint64(listed)] = before + people, lag
    return int(listed + ((before == 0) & (people > 0)))
