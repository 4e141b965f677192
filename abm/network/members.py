"""Who is in each compartment that a quota leaves, so that it can pick among them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.network.event_queue import NONE
from abm.sampling.samplers import Counts, State, jit_inlined, uniform
from frsir.model.process import Process


class Members(NamedTuple):
    list_of: Counts  # by compartment, or NONE
    lists: NDArray[np.int32]
    sizes: Counts
    places: NDArray[np.int32]  # by person, or NONE


def empty_lists(process: Process, people: int) -> Members:
    sources = sorted({flow.source for flow in process.quotas})
    list_of = np.full(process.shape[0], NONE, np.int64)
    list_of[sources] = np.arange(len(sources))
    return Members(
        list_of=list_of,
        lists=np.empty((len(sources), people), np.int32),
        sizes=np.zeros(len(sources), np.int64),
        places=np.full(people if sources else 0, NONE, np.int32),
    )


@jit_inlined
def must_enrol(members: Members, person: int, compartment: int) -> bool:
    return members.list_of[compartment] != NONE and members.places[person] == NONE


@jit_inlined
def count_of(members: Members, compartment: int) -> int:
    return members.sizes[members.list_of[compartment]]


@jit_inlined
def anyone(state: State, members: Members, compartment: int) -> int:
    row = members.list_of[compartment]
    return members.lists[row, int(uniform(state) * members.sizes[row])]


@jit_inlined
def enrol(members: Members, person: int, compartment: int) -> None:
    row = members.list_of[compartment]
    if row != NONE:
        members.places[person], members.lists[row, members.sizes[row]] = members.sizes[row], person
        members.sizes[row] += 1


@jit_inlined
def strike_off(members: Members, person: int, compartment: int) -> None:
    row = members.list_of[compartment]
    if row != NONE and members.places[person] != NONE:
        members.sizes[row] -= 1
        last, place = members.lists[row, members.sizes[row]], members.places[person]
        members.lists[row, place], members.places[last] = last, place
        members.places[person] = NONE
