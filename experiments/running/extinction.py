"""Who still counts as infected, where people stay ill after their profile has faded away."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.runs import Runs
from frsir.checks import Floats
from frsir.model.process import Process


def spent_after(process: Process, times: Floats) -> dict[int, int]:
    """By compartment, the steps after which its people can lead to no more cases."""
    onward = {flow.source for flow in process.flows if flow.target in process.infected}
    ages = {c: process.infectiousness[c].profile.spent_at(times) for c in process.profiled}
    return {c: step for c, step in ages.items() if step < len(times) and c not in onward}


def still_infected(process: Process, spent: Mapping[int, int], runs: Runs) -> NDArray[Any]:
    """By run and step. A compartment no longer counts once the last to enter it is spent.

    The runs have their flows by step. Where those are unknown, people may have entered whenever
    that compartment grew, or another shrank from which they could come.
    """
    people = runs.counts.reshape(*runs.counts.shape[:2], *process.shape).sum(axis=3)
    flows = runs.flows.reshape(*runs.flows.shape[:2], -1, process.shape[1]).sum(axis=3)
    steps = np.arange(people.shape[1])
    for c, after in spent.items():
        ways = [place for place, flow in enumerate(process.flows) if flow.target == c]
        entries = flows[:, 1:, ways].sum(axis=2)
        if np.isnan(flows).any():
            changes = np.diff(people, axis=1)
            sources = [process.flows[place].source for place in ways]
            entries = (changes[..., c] > 0) | (changes[..., sources] < 0).any(axis=2)
        latest = np.maximum.accumulate((entries > 0) * steps[1:], axis=1)
        people[:, 1:, c] *= steps[1:] < latest + after
    return np.asarray(people[..., process.infected].sum(axis=2))
