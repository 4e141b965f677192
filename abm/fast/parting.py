"""How long two scenarios are the same process, and where each keeps what the other has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.model.process import OUT, Flow, Process
from frsir.scenarios.base import BaseScenario

AT_THE_START = -1  # they do not even share their state at time 0


class Places(NamedTuple):
    """Where the things that both have stand, in the one and in the other."""

    one: NDArray[np.intp]
    other: NDArray[np.intp]


def places(one: list[Any], other: list[Any]) -> Places:
    pairs = [(place, other.index(each)) for place, each in enumerate(one) if each in other]
    return Places(*np.array(pairs, np.intp).reshape(-1, 2).T)


def identity(process: Process, flow: Flow) -> tuple[str, ...]:
    target = "" if flow.target == OUT else process.compartments[flow.target]
    return flow.kind, flow.label, process.compartments[flow.source], target


def last_shared_step(one: BaseScenario, other: BaseScenario) -> int:
    """Both have the same steps. A flow or a compartment that one lacks is as good as unused."""
    if not (_start_alike(one.process, other.process) and _loads_alike(one, other)):
        return AT_THE_START
    first, second = _chances(one), _chances(other)
    differs = _mixing_differs(one, other)
    for key in first.keys() | second.keys():
        differs |= _differ(first.get(key, 0.0), second.get(key, 0.0)).any(axis=1)
    return int(np.argmax(differs)) - 1 if differs.any() else one.steps


def _differ(one: Any, other: Any) -> NDArray[np.bool_]:
    """A rate that follows from r0 may differ in its last digits from one that is given."""
    return np.asarray(np.abs(one - other) > 1e-9 * np.maximum(np.abs(one), np.abs(other)))


def _start_alike(one: Process, other: Process) -> bool:
    """The exits of those in a stay are booked on entry, so the stays must be the same too."""
    shared = set(one.compartments) & set(other.compartments)

    def start(process: Process) -> tuple[Any, ...]:
        names = process.compartments
        people = {
            (names[c], a): (count, process.ages(c, a))
            for (c, a), count in np.ndenumerate(process.people)
            if count
        }
        stays = {
            identity(process, stay): (stay.law, stay.shares.tolist())
            for stay in process.stays
            if names[stay.source] in shared
        }
        return process.groups, people, stays

    return start(one) == start(other)


def _loads_alike(one: BaseScenario, other: BaseScenario) -> bool:
    """A load is booked on entry for the whole stay, deaths and moves included."""
    shared = places(list(one.process.compartments), list(other.process.compartments))
    for c, d in zip(*(each.tolist() for each in shared), strict=True):
        if (c in one.process.varied) != (d in other.process.varied):
            return False
        if c in one.process.varied and (
            one.process.infectiousness[c].k != other.process.infectiousness[d].k
            or not np.array_equal(one.grid.profile_means(c), other.grid.profile_means(d))
            or _differ(one.grid.hazard(c), other.grid.hazard(d)).any()
        ):
            return False
    return True


def _chances(scenario: BaseScenario) -> dict[tuple[str, ...], Floats]:
    """Each by step and group."""
    process, grid = scenario.process, scenario.grid
    found = {("births", process.compartments[0]): grid.births, ("deaths",): grid.death_chance}
    for flows, chances in (
        (process.infections, grid.pair_chance),
        (process.moves, grid.move_chance),
        (process.quotas, grid.offered),
    ):
        found |= {identity(process, flow): chances[:, k] for k, flow in enumerate(flows)}
    return found


def _mixing_differs(one: BaseScenario, other: BaseScenario) -> NDArray[np.bool_]:
    """By step, whether an infection flow that is at work has other contacts or other infectors."""
    first, second = one.grid.transmission, other.grid.transmission
    flows = ([identity(s.process, flow) for flow in s.process.infections] for s in (one, other))
    own, others = places(list(one.process.compartments), list(other.process.compartments))
    differs = np.zeros(one.steps + 1, bool)
    for f, g in zip(*places(*flows), strict=True):
        numbers = first.matrix_of[:, f] * len(second.mixing) + second.matrix_of[:, g]
        pairs, which = np.unique(numbers, return_inverse=True)
        a, b = np.divmod(pairs, len(second.mixing))
        unlike = np.take(_differ(first.mixing[a], second.mixing[b]).any(axis=(1, 2)), which)
        unlike |= _differ(first.weights[f, own], second.weights[g, others]).any()
        differs |= unlike & first.pair_chance[:, f].any(axis=1)
    return differs
