"""When an outbreak is over: who counts as infected, for how long, and whether more may come."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frsir.model.process import Process
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from abm.runs import Runs

NEVER_SPENT = 2**62
_NEW, _INITIAL = 0, 1


class EndRule(NamedTuple):
    """Each run has its own, since a draw of 0 may switch off a relapse, an import or a profile."""

    is_infected: NDArray[np.bool_]  # by compartment
    has_imports: bool
    spent_after: NDArray[np.int64]

    @classmethod
    def of(cls, scenario: BaseScenario) -> "EndRule":
        process, is_infected = scenario.process, np.zeros(scenario.process.shape[0], bool)
        is_infected[process.infected] = True
        return cls(is_infected, process.has_imports, spent_after(scenario))


def spent_after(scenario: BaseScenario) -> NDArray[np.int64]:
    """The steps after which people can lead to no more cases, by compartment. The first row is for
    those who enter it, and the second for the youngest of those who are there at time 0."""
    process, dt = scenario.process, scenario.dt
    found = np.full((2, process.shape[0]), NEVER_SPENT)
    for c in _may_be_spent(process):
        groups = np.flatnonzero(process.people[c]).tolist()
        youngest = min((age for a in groups for age, _ in process.ages(c, a)), default=0.0)
        behind = math.floor(youngest / dt * (1 + 1e-9))
        ages = dt * np.arange(scenario.steps + behind + 1.0)
        if (step := process.infectiousness[c].profile.spent_at(ages)) < len(ages):
            found[:, c] = step, step - behind
    return found


def _may_be_spent(process: Process) -> list[int]:
    """The compartments with a profile, from which nobody goes on to an infected one."""
    if not process.infectiousness:
        return []
    taken = (flow for flow in process.flows if flow.is_active)
    onward = {flow.source for flow in taken if flow.target in process.infected}
    return [c for c in process.profiled if c not in onward]


def still_infected(process: Process, runs: "Runs") -> NDArray[Any]:
    """By run and step. A compartment no longer counts once the last to enter it is spent.

    The runs have their flows by step, or NaN in their place.
    """
    people = runs.counts.reshape(*runs.counts.shape[:2], *process.shape).sum(axis=3)
    flows = runs.flows.reshape(*runs.flows.shape[:2], -1, process.shape[1]).sum(axis=3)
    steps, changes = np.arange(people.shape[1]), np.diff(people, axis=1)
    for c in np.flatnonzero((runs.spent_after < NEVER_SPENT).any(axis=(0, 1))).tolist():
        spent = runs.spent_after[:, :, c, None]
        until = (steps[1:] + spent[:, _NEW]) * _has_entries(process, c, changes, flows)
        until = np.maximum.accumulate(np.hstack([spent[:, _INITIAL], until]), axis=1)
        people[..., c] *= steps < until
    return np.asarray((people * runs.is_infected[:, None]).sum(axis=2))


def extinction_steps(infected: NDArray[Any], has_imports: NDArray[np.bool_]) -> NDArray[np.intp]:
    """By run, or −1 where there is none. If the infected may return, they must stay gone."""
    is_gone = infected == 0
    if has_imports.any():
        backwards = is_gone[has_imports, ::-1]
        is_gone[has_imports] = np.logical_and.accumulate(backwards, axis=1)[:, ::-1]
    steps = is_gone.argmax(axis=1)
    return np.where(is_gone[range(len(steps)), steps], steps, -1)


def _has_entries(process: Process, c: int, changes: NDArray[Any], flows: NDArray[Any]) -> Any:
    """By run and step. A user's Mesa model may add people along no flow."""
    if np.isnan(flows).any():
        sources = [each for each in _sources(process, c) if _only_feeds(process, each, c)]
        return (changes[..., c] > 0) | (changes[..., sources] < 0).any(axis=2)
    entering = flows[:, 1:, [flow.target == c for flow in process.flows]].sum(axis=2)
    leaving = flows[:, 1:, [flow.source == c for flow in process.flows]].sum(axis=2)
    return (entering > 0) | (changes[..., c] + leaving > 0)


def counts_hide_entries(scenario: BaseScenario) -> bool:
    """Whether, from the counts alone, an entry that would put off the extinction may go unseen."""
    process = scenario.process
    refilled = {flow.target for flow in process.flows}
    refilled |= {0} if any(each.bound for each in process.births) else set()
    return any(
        source in refilled or not _only_feeds(process, source, c)
        for c in np.flatnonzero(spent_after(scenario)[_NEW] < NEVER_SPENT).tolist()
        for source in _sources(process, c)
    )


def _sources(process: Process, c: int) -> list[int]:
    return [flow.source for flow in process.flows if flow.target == c]


def _only_feeds(process: Process, source: int, c: int) -> bool:
    has_deaths = any(each.bound for each in process.deaths)
    return not has_deaths and all(f.target == c for f in process.flows if f.source == source)
