"""The fast engine's infectious load Y = Σ ν·p_j, in compartments with a profile or a k.

Booking a cohort gives the number h that leaves at each lag, whose factors ν add up to a gamma
variate of shape h·k. Those still there at each lag then give the cohort's part of Y for every later
step, which is kept in a calendar of its own.

A cohort is followed like that while it is young, that is until its weights can no longer change.
Those who are left then enter the stay's pools and tables like any new cohort, under the law of the
rest of the stay. With a k that is only once the profile is 0, since each keeps their own factor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.fast.booking import ENDS, INTERRUPTED
from abm.sampling.gammas import total_factor
from abm.sampling.samplers import Counts, State, binomial, jit_inlined, jit_internal, uniform
from abm.sampling.ziggurat import quick_exponential
from frsir.checks import Floats
from frsir.compiling import never_inline
from frsir.laws.base import RecoveryLaw
from frsir.laws.mixtures import Mixture
from frsir.model.grid import Grid, StayGrid

NO_LOAD = -1
_MANY = 3.0  # expected exits in a step, from which one binomial is quicker than one by one


class Profiles(NamedTuple):
    """A row for each compartment with a profile or a k."""

    compartments: Counts
    shapes: Floats  # k
    young: Counts  # the lags for which a cohort is followed
    steady: Floats  # the weight after those
    means: Floats  # row, lag: p_j less that weight
    row_of: Counts  # by stay, or NO_LOAD
    hazards: Floats  # stay, lag: the law's own, summed
    initial_means: Floats  # these two have the rows of the cohorts' hazards
    initial_hazards: Floats


class Loads(NamedTuple):
    """What one thread writes to."""

    calendar: Floats  # row, lane, step: Y, less the steady weight of everyone
    grown: Counts  # stay, lane, step: those who are young no longer
    weighted: Floats  # compartment, lane: the people, or Y
    lags: Counts  # room for a cohort's exits
    factors: Floats


@dataclass(frozen=True)
class RestOfStay(RecoveryLaw):
    """On the grid, for those who have stayed so many steps."""

    law: RecoveryLaw
    after: int

    def survival(self, steps: int, dt: float) -> Floats:
        rest = self.law.survival(steps + self.after, dt)[self.after :]
        return np.asarray(rest / rest[0])

    def mixture(self, steps: int, dt: float) -> Mixture | None:
        if (whole := self.law.mixture(steps + self.after, dt)) is None:
            return None
        weights = whole.weights * np.exp(-whole.rates * self.after)
        return Mixture(weights[weights > 0] / weights.sum(), whole.rates[weights > 0])


def profiles_of(
    grid: Grid, stays: Sequence[StayGrid], initial: Sequence[tuple[int, float]]
) -> Profiles:
    """`initial` has the stay and the age of each kind of cohort at time 0."""
    varied, steps = grid.process.varied, grid.steps
    shapes = np.array([grid.process.infectiousness[c].k for c in varied])
    means = np.array([grid.profile_means(c) for c in varied])
    steady = np.where(np.isinf(shapes), means[:, -1], 0)
    means -= steady[:, None]
    young = [min(steps, np.flatnonzero(row).max(initial=-1) + 1) for row in means]
    rows = [varied.index(s.flow.source) if s.flow.source in varied else NO_LOAD for s in stays]
    initial_means, initial_hazards = np.zeros((2, len(initial), steps + 1))
    for place, (s, age) in enumerate(initial):
        if rows[s] != NO_LOAD:
            initial_means[place] = grid.profile_means(varied[rows[s]], age) - steady[rows[s]]
            initial_hazards[place] = _summed_hazards(stays[s].initial_survival(age))
    return Profiles(
        compartments=np.array(varied, np.int64),
        shapes=shapes,
        young=np.array(young, np.int64),
        steady=steady,
        means=means,
        row_of=np.array(rows, np.int64),
        hazards=np.array([_summed_hazards(stay.survival) for stay in stays]),
        initial_means=initial_means,
        initial_hazards=initial_hazards,
    )


def _summed_hazards(survival: Floats) -> Floats:
    """Past 50 a step, the chance of leaving is 1 anyway."""
    with np.errstate(divide="ignore", invalid="ignore"):
        each = np.nan_to_num(-np.diff(np.log(survival)), nan=50).clip(0, 50)
    return np.append(0.0, np.cumsum(each))


def loads_for(profiles: Profiles, compartments: int, lanes: int) -> Loads:
    rows = profiles.means.shape[1]
    return Loads(
        calendar=np.zeros((len(profiles.compartments), lanes, rows)),
        grown=np.zeros((len(profiles.row_of), lanes, rows), np.int64),
        weighted=np.empty((compartments, lanes)),
        lags=np.empty(rows, np.int64),
        factors=np.empty(rows),
    )


@jit_internal
def weigh(profiles: Profiles, loads: Loads, people: Counts, n: int) -> None:
    """Fill in `weighted` for the people after step n."""
    never_inline()
    for c in range(len(people)):
        for lane in range(people.shape[1]):
            loads.weighted[c, lane] = people[c, lane]
    for row in range(len(profiles.compartments)):
        own = loads.weighted[profiles.compartments[row]]
        for lane in range(len(own)):
            load = profiles.steady[row] * own[lane] + loads.calendar[row, lane, n]
            own[lane] = max(load, 0.0) if own[lane] else 0.0


@jit_internal
def follow(
    state: State,
    people: int,
    lags: int,
    k: float,
    own: Floats,
    means: Floats,
    hazard: Floats,
    calendar: Counts,
    load: Floats,
    room: Loads,
) -> int:
    """Book a cohort's exits and its load for so many lags, and return how many are left.

    All arrays start at its entry. `own` is the stay's summed hazard, and `hazard` that of deaths
    and moves. The next of m people to leave does so where their sum has risen by Exp(1)/m.
    """
    never_inline()
    lag = exits = 0
    while people and lag < lags:
        level, leaving = own[lag] + hazard[lag], 0
        lag += 1
        if people * (own[lag] + hazard[lag] - level) < _MANY:
            level += quick_exponential(state) / people
            lag, leaving = _first_above(own, hazard, level, lag, lags), 1
            if lag > lags:
                break
        leaving += binomial(state, people - leaving, _chance(own[lag] + hazard[lag] - level))
        if not leaving:
            continue
        stopped, other = 0, hazard[lag] - hazard[lag - 1]
        if other > 0:  # a death or a move comes first within a step
            share = _chance(other) / _chance(other + own[lag] - own[lag - 1])
            stopped = (
                binomial(state, leaving, share) if leaving > 1 else int(uniform(state) < share)
            )
            calendar[lag, INTERRUPTED] += stopped
        calendar[lag, ENDS] += leaving - stopped
        room.lags[exits], room.factors[exits] = lag, total_factor(state, leaving, k)
        people, exits = people - leaving, exits + 1

    there, until = total_factor(state, people, k), lags + 1
    for place in range(exits - 1, -2, -1):
        since = room.lags[place] if place >= 0 else 0
        if there:
            part, weights = load[since:until], means[since:until]
            for j in range(len(part)):
                part[j] += there * weights[j]
        there, until = there + (room.factors[place] if place >= 0 else 0.0), since
    return people


@jit_inlined
def _chance(hazard: float) -> float:
    if hazard < 0.01:  # the series is exact to rounding here, and far cheaper
        inner = 1 - hazard / 4 * (1 - hazard / 5 * (1 - hazard / 6 * (1 - hazard / 7)))
        return hazard * (1 - hazard / 2 * (1 - hazard / 3 * inner))
    return -math.expm1(-hazard)


@jit_inlined
def _first_above(own: Floats, hazard: Floats, level: float, first: int, last: int) -> int:
    """The first lag from `first` at which the sum passes `level`, or else last + 1."""
    low, high, stride = first - 1, first, 1
    while high <= last and own[high] + hazard[high] <= level:
        low, high, stride = high, high + stride, 2 * stride
    high = min(high, last + 1)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if own[middle] + hazard[middle] <= level else (low, middle)
    return high
