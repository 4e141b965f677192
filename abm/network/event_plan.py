"""What the event-driven loop on a graph reads, and what it writes to."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.network.clocks import Clocks
from abm.network.members import Members
from abm.sampling.samplers import Counts, State
from frsir.checks import Floats
from frsir.compiling import Flag

FLOW, SOURCE, TARGET, CLOCK = range(4)
DEATH_CLOCK = 0

EVENT = np.dtype(
    [(name, "f8") for name in ("key", "time", "until", "factor")]
    + [(name, "i4") for name in ("next", "person", "infector", "episode")]
    + [("kind", "i4"), ("which", "i4")]  # which of the plan's infections, moves or quotas
)
PERSON = np.dtype(
    [
        ("since", "f8"),  # when they enter `state`, a susceptible compartment; infinite if never
        ("left", "f8"),  # when they left the one before
        ("dies", "f8"),
        ("state", "i4"),
        ("episode", "i4"),  # how often they have left one
    ]
)
# The course that is being drawn and the doses still to give, so that they can wait for Python.
COURSE = np.dtype(
    [(name, "f8") for name in ("time", "dose_time")]
    + [(name, "i8") for name in ("person", "state", "started", "clocked", "quota", "doses")]
)


class Plan(NamedTuple):
    is_discrete: bool
    steps: float
    clocks: Clocks
    infections: Counts  # rows of FLOW, SOURCE, TARGET, CLOCK
    weights: Floats  # infection, compartment
    moves: Counts
    quotas: Counts
    offered: Floats  # step, quota
    stays: Counts
    stay_chances: Floats  # among those who took no earlier stay of the compartment
    is_susceptible: NDArray[np.bool_]
    has_deaths: bool
    is_one_way: bool  # nobody becomes susceptible, so only a person's first firing counts
    stop: Flag


class Edges(NamedTuple):
    starts: Counts
    neighbours: NDArray[np.int32]
    weights: Floats


class Work(NamedTuple):
    state: State
    people: NDArray[Any]
    earliest: Floats  # by person, if one way: the first firing that is booked for them
    starters: Counts  # those whose course begins at time 0
    first_stays: Counts  # by starter; NONE if their compartment has none
    first_durations: Floats
    course: NDArray[Any]
    durations: Floats  # stay, place
    unused: Counts  # by stay
    members: Members
    flows: Counts  # step, flow
    deaths: Counts  # step, compartment
