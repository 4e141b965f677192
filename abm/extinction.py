"""Who still counts as infected, where people stay ill after their profile has faded away."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from frsir.model.process import Process
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from abm.runs import Runs

NEVER_SPENT = 2**62


def spent_after(scenario: BaseScenario) -> NDArray[np.int64]:
    """By compartment, the steps after which its people can lead to no more cases."""
    process = scenario.process
    found = np.full(process.shape[0], NEVER_SPENT)
    for c in may_be_spent(process):
        step = process.infectiousness[c].profile.spent_at(scenario.times)
        found[c] = step if step <= scenario.steps else NEVER_SPENT
    return found


def may_be_spent(process: Process) -> list[int]:
    """The compartments with a profile, from which nobody goes on to an infected one."""
    if not process.infectiousness:
        return []
    onward = {flow.source for flow in process.flows if flow.target in process.infected}
    return [c for c in process.profiled if c not in onward]


def still_infected(process: Process, runs: "Runs") -> NDArray[Any]:
    """By run and step. A compartment no longer counts once the last to enter it is spent.

    The runs have their flows by step. Where those are unknown, people may have entered whenever
    that compartment grew, or another shrank from which they could come.
    """
    people = runs.counts.reshape(*runs.counts.shape[:2], *process.shape).sum(axis=3)
    flows = runs.flows.reshape(*runs.flows.shape[:2], -1, process.shape[1]).sum(axis=3)
    steps, changes = np.arange(people.shape[1]), np.diff(people, axis=1)
    for c in np.flatnonzero((runs.spent_after < NEVER_SPENT).any(axis=0)):
        ways = [place for place, flow in enumerate(process.flows) if flow.target == c]
        entries = flows[:, 1:, ways].sum(axis=2)
        if np.isnan(flows).any():
            sources = [process.flows[place].source for place in ways]
            entries = (changes[..., c] > 0) | (changes[..., sources] < 0).any(axis=2)
        latest = np.maximum.accumulate((entries > 0) * steps[1:], axis=1)
        people[:, 1:, c] *= steps[1:] < latest + runs.spent_after[:, [c]]
    return np.asarray(people[..., process.infected].sum(axis=2))
