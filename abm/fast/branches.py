"""Runs of several scenarios that share one course for as long as the scenarios are the same."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from abm.fast.courses import Course
from abm.fast.parting import AT_THE_START, last_shared_step
from abm.fast.plan import make_plan
from abm.fast.stretches import Member, State, begin_stretch, take_steps
from abm.sampling.samplers import Counts
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario

TRUNK = 0


class Run(NamedTuple):
    people: Counts  # step, compartment, group
    flows: Counts  # step, flow, group
    capped_steps: Counts  # one number


class Tree:
    """Scenarios in whole people with the same steps. The first is the trunk, whose course is given.

    Once two have parted, their chance events are independent, but for the stays that had begun.
    """

    def __init__(self, scenarios: Sequence[BaseScenario], stop: Flag) -> None:
        self.steps, entries = scenarios[TRUNK].steps, scenarios[TRUNK].people_ever
        self.members = [
            Member(s.grid.with_ages.process, make_plan(s, stop, entries=entries)) for s in scenarios
        ]
        self.shared = np.full((len(scenarios), len(scenarios)), self.steps)
        for a, b in itertools.combinations(range(len(scenarios)), 2):
            self.shared[a, b] = self.shared[b, a] = last_shared_step(scenarios[a], scenarios[b])

    def grown(
        self,
        course_with: Callable[[Member, Collection[int]], Course],
        known_until: int,
        rng: np.random.Generator,
    ) -> list[Run]:
        """A run of each but the trunk. `course_with` gives the trunk's course up to step
        `known_until`, with its states after certain steps."""
        runs = [self._blank(member) for member in self.members]
        leaves = np.minimum(self.shared[TRUNK], known_until)
        leaves[TRUNK] = -2
        stops = {*leaves[leaves >= 0].tolist()}
        course = course_with(self.members[TRUNK], {*stops, known_until}) if stops else None
        for step in sorted({*leaves[TRUNK + 1 :].tolist()}):
            group, state = np.flatnonzero(leaves == step).tolist(), None
            if course and step != AT_THE_START:
                self._record(runs, TRUNK, group, slice(step + 1), course.people, course.flows)
                state = course.states[step]
            self._grow(runs, group, state, rng)
        return runs[TRUNK + 1 :]

    def _grow(
        self, runs: list[Run], group: list[int], state: State | None, rng: np.random.Generator
    ) -> None:
        """The group has shared all up to this state, and some of it may go on sharing."""
        after = AT_THE_START if state is None else state.step
        while group and after < self.steps:
            leader = group[0]
            together = [each for each in group if self.shared[leader, each] > after]
            group = [each for each in group if each not in together]
            member, last = self.members[leader], int(self.shared[leader, together].min())
            work, own = member.work(rng), self._blank(member)
            if state:
                state.put_into(member, work)
            plan = begin_stretch(member.plan, work, state and state.step, last)
            own.people[0] = work.people
            people, flows = (each.reshape(self.steps + 1, -1) for each in own[:2])
            capped = take_steps(plan, work, max(after, 0), last, people, flows)
            self._record(runs, leader, together, slice(after + 1, last + 1), own.people, own.flows)
            for each in together:
                runs[each].capped_steps[0] += capped
            self._grow(runs, together, State.of(member, work, last), rng)

    def _record(
        self,
        runs: list[Run],
        leader: int,
        group: list[int],
        steps: slice,
        people: Counts,
        flows: Counts,
    ) -> None:
        for each in group:
            own, others = self.members[leader].compartments_in(self.members[each])
            runs[each].people[steps, others] = people[steps, own]
            own, others = self.members[leader].flows_in(self.members[each])
            runs[each].flows[steps, others] = flows[steps, own]

    def _blank(self, member: Member) -> Run:
        rows, (compartments, groups) = self.steps + 1, member.process.shape
        return Run(
            np.zeros((rows, compartments, groups), np.int64),
            np.zeros((rows, len(member.process.flows), groups), np.int64),
            np.zeros(1, np.int64),
        )
