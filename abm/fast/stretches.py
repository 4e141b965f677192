"""Runs that go on under another scenario from some step.

The fast engine books a death or a move at the time a stay begins, by rates that the other scenario
need not share. So a stretch books only those that fall within it. Whoever is still in a stay when
the next begins has a booked end alone, and then meets the next stretch's own rates. Neither deaths
nor moves have a memory, so the law of each run is unchanged.

People with a profile or a k have their load booked too, for the whole stay. Scenarios share those
only if they have the same deaths and moves there throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.fast.booking import ENDS, INTERRUPTED
from abm.fast.loads import NO_LOAD
from abm.fast.parting import Places, identity, places
from abm.fast.plan import FLOW, NO_CALENDAR, ROW, SOURCE, Plan, Work, make_work
from abm.fast.step import advance, begin
from abm.sampling.samplers import Counts, binomial, jit_without_refcounts, start_stream, stream_key
from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.model.process import Process


class Member(NamedTuple):
    """A scenario, ready to run. Members that share a stay have the same pools for it."""

    process: Process
    plan: Plan

    def compartments_in(self, other: "Member") -> Places:
        return places(list(self.process.compartments), list(other.process.compartments))

    def flows_in(self, other: "Member") -> Places:
        return places(*([identity(m.process, f) for f in m.process.flows] for m in (self, other)))

    def stays_in(self, other: "Member") -> Places:
        return places(
            *(
                [identity(m.process, m.process.flows[f]) for f in m.plan.stays[:, FLOW]]
                for m in (self, other)
            )
        )

    def work(self, rng: np.random.Generator, runs: int = 1) -> Work:
        work = make_work(self.plan, runs)
        work.calendar.fill(0)
        work.stocks[:, -1] = 0
        start_stream(work.state, stream_key(int(rng.integers(2**63))), 0)
        return work


class State(NamedTuple):
    """One or more runs after a step, by lane as in Work."""

    member: Member
    step: int
    people: Counts
    pooled: Counts
    calendar: Counts  # from the next step on
    loads: tuple[Floats, Counts] | None  # their calendar, and those who are yet to grow old

    @classmethod
    def of(cls, member: Member, work: Work, step: int) -> "State":
        calendar = work.calendar[:, :, step + 1 :].copy()
        loads = work.loads and (work.loads.calendar.copy(), work.loads.grown.copy())
        return cls(member, step, work.people.copy(), work.pooled.copy(), calendar, loads)

    def one_run(self, run: int) -> "State":
        groups = self.member.process.shape[1]
        own = slice(run * groups, (run + 1) * groups)
        return self._replace(
            people=self.people[:, own],
            pooled=self.pooled[..., own],
            calendar=self.calendar[:, own],
            loads=self.loads and (self.loads[0][:, own], self.loads[1][:, own]),
        )

    def put_into(self, member: Member, work: Work) -> None:
        own, others = self.member.compartments_in(member)
        work.people[others] = self.people[own]
        ways = min(self.calendar.shape[3], work.calendar.shape[3])  # in which a stay can end
        for s, t in zip(*self.member.stays_in(member), strict=True):
            pools, calendar = member.plan.pool_counts[t], member.plan.calendars[t]
            work.pooled[t, :pools] = self.pooled[s, :pools]
            if calendar != NO_CALENDAR:
                booked = self.calendar[self.member.plan.calendars[s], ..., :ways]
                work.calendar[calendar, :, self.step + 1 :, :ways] = booked
            if self.loads and work.loads:
                work.loads.grown[t] = self.loads[1][s]
        if self.loads and work.loads:
            varied = (
                [m.process.compartments[c] for c in m.process.varied] for m in (self.member, member)
            )
            own, others = places(*varied)
            work.loads.calendar[others] = self.loads[0][own]


def begin_stretch(plan: Plan, work: Work, after: int | None, last: int) -> Plan:
    """Make ready for the steps up to `last`, from time 0 if `after` is None. Returns the plan for
    those steps."""
    stays = np.flatnonzero(plan.calendars != NO_CALENDAR)
    if plan.profiles:
        stays = stays[plan.profiles.row_of[stays] == NO_LOAD]
    rows = np.unique(plan.stays[stays, ROW])
    if plan.hazard[rows].any():
        interruption, hazard = plan.interruption.copy(), plan.hazard.copy()
        interruption[rows, :, last + 1 :] = 0
        hazard[rows, :, last + 1 :] = hazard[rows, :, last : last + 1]
        plan = plan._replace(interruption=interruption, hazard=hazard)
    if after is None:
        _begin(plan, work)
    elif plan.hazard[rows].any():
        _book_the_rest(plan, work, np.unique(plan.stays[stays, SOURCE]), after)
        _book_interruptions(plan, work, stays, after)
    return plan


def _book_the_rest(plan: Plan, work: Work, compartments: Counts, now: int) -> None:
    """A calendar may leave out those who stay beyond the end. Which stay they are in is all one."""
    for c in compartments:
        stays = plan.stays[:, SOURCE] == c
        calendars = plan.calendars[stays & (plan.calendars != NO_CALENDAR)]
        booked = sum(work.calendar[each, :, now + 1 :].sum(axis=(1, 2)) for each in calendars)
        rest = work.people[c] - booked - work.pooled[stays].sum(axis=(0, 1))
        work.calendar[calendars[0], :, -1, ENDS] += rest


@jit_without_refcounts
def _book_interruptions(plan: Plan, work: Work, stays: Counts, now: int) -> None:
    """From the last step back. Of those due to leave in step n, a share 1 − exp(H(now) − H(n)) is
    interrupted by then. Of all who are interrupted by step n, some are so in that very step."""
    for s in stays:
        for lane in range(len(work.group)):
            calendar = work.calendar[plan.calendars[s], lane]
            hazard, by_then = plan.hazard[plan.stays[s, ROW], work.group[lane]], 0
            for n in range(len(calendar) - 1, now, -1):
                chance = -math.expm1(hazard[now] - hazard[n])
                if chance <= 0:
                    break
                more = binomial(work.state, calendar[n, ENDS], chance)
                calendar[n, ENDS] -= more
                by_then += more
                earlier = -math.expm1(hazard[now] - hazard[n - 1]) / chance
                calendar[n, INTERRUPTED] = binomial(work.state, by_then, 1 - earlier)
                by_then -= calendar[n, INTERRUPTED]


@jit_without_refcounts
def _begin(plan: Plan, work: Work) -> None:
    plan, work = by_reference(plan, work)
    begin(plan, work)


@jit_without_refcounts
def take_steps(plan: Plan, work: Work, after: int, last: int, people: Counts, flows: Counts) -> int:
    """Records each step. Returns those in which a chance was capped."""
    plan, work = by_reference(plan, work)
    return advance(plan, work, after + 1, last, people, flows)
