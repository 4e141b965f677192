"""The fast engine's infectious load Y = Σ ν·p_j, in compartments with a profile or a k.

Booking a cohort gives the number h that leaves at each lag, whose factors ν add up to a gamma
variate of shape h·k. Those still there at each lag then give the cohort's part of Y for every later
step, which is kept in a calendar of its own.

A cohort is followed like that while it is young, that is until its weights can no longer change.
Those who are left then enter the stay's pools and tables like any new cohort, under the law of the
rest of the stay. With a k that is only once the profile is 0, since each keeps their own factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.fast.following import Room, guide_to, room_for
from abm.sampling.samplers import Counts, jit_internal
from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.laws.mixtures import Mixture
from frsir.model.grid import Grid, StayGrid

NO_LOAD = -1


class Profiles(NamedTuple):
    """A row for each compartment with a profile or a k."""

    compartments: Counts
    shapes: Floats  # k
    young: Counts  # the lags for which a cohort is followed
    steady: Floats  # the weight after those
    means: Floats  # row, lag: p_j less that weight
    row_of: Counts  # by stay, or NO_LOAD
    # These two have a row for each stay, and then for each row of the cohorts' hazards.
    survival: Floats
    guides: Counts
    initial_means: Floats


class Loads(NamedTuple):
    """What one thread writes to."""

    calendar: Floats  # row, lane, step: Y, less the steady weight of everyone
    grown: Counts  # stay, lane, step: those who are young no longer
    weighted: Floats  # compartment, lane: the people, or Y
    room: Room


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
    initial_means = np.zeros((len(initial), steps + 1))
    for place, (s, age) in enumerate(initial):
        if rows[s] != NO_LOAD:
            initial_means[place] = grid.profile_means(varied[rows[s]], age) - steady[rows[s]]
    curves = [s.survival for s in stays] + [stays[s].initial_survival(age) for s, age in initial]
    survival = np.minimum.accumulate(np.clip(curves, 0, 1), axis=1)
    return Profiles(
        compartments=np.array(varied, np.int64),
        shapes=shapes,
        young=np.array(young, np.int64),
        steady=steady,
        means=means,
        row_of=np.array(rows, np.int64),
        survival=survival,
        guides=np.array([guide_to(each) for each in survival]),
        initial_means=initial_means,
    )


def loads_for(profiles: Profiles, compartments: int, lanes: int) -> Loads:
    rows = profiles.means.shape[1]
    return Loads(
        calendar=np.zeros((len(profiles.compartments), lanes, rows)),
        grown=np.zeros((len(profiles.row_of), lanes, rows), np.int64),
        weighted=np.empty((compartments, lanes)),
        room=room_for(rows - 1),
    )


@jit_internal
def weigh(profiles: Profiles, loads: Loads, people: Counts, n: int) -> None:
    """Fill in `weighted` for the people after step n."""
    for c in range(len(people)):
        for lane in range(people.shape[1]):
            loads.weighted[c, lane] = people[c, lane]
    for row in range(len(profiles.compartments)):
        own = loads.weighted[profiles.compartments[row]]
        for lane in range(len(own)):
            load = profiles.steady[row] * own[lane] + loads.calendar[row, lane, n]
            own[lane] = max(load, 0.0) if own[lane] else 0.0
