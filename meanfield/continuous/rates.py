"""The flows that have rates, at an instant or over a short cell of time."""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.model.piecewise import Piecewise
from frsir.model.process import OUT, Process
from meanfield.common import FLOW, SOURCE, TARGET, ModelArrays, Whole, jit_inlined
from meanfield.transmission import find_pressure


class Places(NamedTuple):
    """Where each rate stands among the process's distinct `curves`. The last axis is the group."""

    births: Whole
    deaths: Whole
    infections: Whole
    moves: Whole
    quotas: Whole

    @classmethod
    def of(cls, process: Process) -> "Places":
        place = {curve: number for number, curve in enumerate(process.curves)}

        def places(*rows: tuple[Piecewise, ...]) -> Whole:
            found = [[place[curve] for curve in row] for row in rows]
            return np.array(found, np.int64).reshape(-1, process.shape[1])

        return cls(
            places(process.births)[0],
            places(process.deaths)[0],
            places(*(flow.rates for flow in process.infections)),
            places(*(flow.rates for flow in process.moves)),
            places(*(flow.rates for flow in process.quotas)),
        )


class Rates(NamedTuple):
    """At an instant, or summed over a cell."""

    curves: Floats
    mixing: Floats  # matrix, a, b
    matrix_of: Whole  # by infection flow


@jit_inlined
def find_hazards(
    model: ModelArrays, places: Places, now: Rates, people: Floats, force: Floats, hazards: Floats
) -> None:
    """The force of each infection, and each compartment's rate of infection, moves and death."""
    rates = now.curves
    find_pressure(model.weights, now.mixing, now.matrix_of, people, force)
    for a in range(model.groups):
        for c in range(len(hazards)):
            hazards[c, a] = rates[places.deaths[a]]
        for k in range(len(model.weights)):
            force[k, a] *= rates[places.infections[k, a]]
            hazards[model.dependent[k, SOURCE], a] += force[k, a]
        for k in range(len(model.moves)):
            hazards[model.moves[k, SOURCE], a] += rates[places.moves[k, a]]


@jit_inlined
def find_arrivals(
    model: ModelArrays,
    places: Places,
    rates: Floats,
    people: Floats,
    force: Floats,
    flows: Floats,
    arrivals: Floats,
) -> None:
    """Fill in the infections and moves in `flows`, which holds the others, and sum the arrivals.

    A quota has no rate per person, so it counts as negative arrivals in its source.
    """
    for a in range(model.groups):
        for c in range(len(arrivals)):
            arrivals[c, a] = 0.0
        arrivals[0, a] = rates[places.births[a]]
        for k in range(len(model.weights)):
            flow = model.dependent[k]
            flows[flow[FLOW], a] = force[k, a] * people[flow[SOURCE], a]
        for k in range(len(model.moves)):
            flow = model.moves[k]
            flows[flow[FLOW], a] = rates[places.moves[k, a]] * people[flow[SOURCE], a]
        for k in range(len(model.weights), len(model.dependent)):
            arrivals[model.dependent[k, SOURCE], a] -= flows[model.dependent[k, FLOW], a]
        for table in (model.dependent, model.moves, model.stays):
            for k in range(len(table)):
                if table[k, TARGET] != OUT:
                    arrivals[table[k, TARGET], a] += flows[table[k, FLOW], a]


def initial_people(process: Process, stay: int) -> list[tuple[int, float, float]]:
    """The group, the age and the expected number of those in a stay at time 0."""
    flow = process.stays[stay]
    place, found = process.stays_from(flow.source).index(flow), []
    for group, people in enumerate(process.people[flow.source]):
        for age, share in process.ages(flow.source, group):
            if chance := people and process.stay_chances(flow.source, group, age, None)[place]:
                found.append((group, age, people * share * chance))
    return found
