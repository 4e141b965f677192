"""The whole course of one outbreak given its counts: the ancestry of a particle of the filter."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from abm.fast import lanes
from abm.fast.particles import Filtered, Rows, blank_record, require_room, take_count
from abm.fast.plan import Plan, Work
from abm.fast.reports import Counted, Reports, add_events, reports_of
from abm.fast.step import advance
from abm.fast.stretches import Member, State, begin_stretch
from abm.sampling.samplers import Counts, jit_without_refcounts
from frsir.by_reference import by_reference
from frsir.intrinsics import flat


class Course(NamedTuple):
    people: Counts  # step, compartment, group
    flows: Counts  # step, flow, group
    states: dict[int, State]  # after the steps that were asked for


def fitted_course(
    member: Member,
    counted: tuple[Sequence[Counted], Rows],
    stops: Collection[int],
    particles: int,
    rng: np.random.Generator,
) -> Course | None:
    """Up to the last of `stops`, which no count lies beyond. None if all particles die."""
    (series, rows), plan, last = counted, member.plan, max(stops)
    (compartments, groups), flow_count = member.process.shape, len(member.process.flows)
    more = (last + 1) * member.process.width + len(stops) * len(plan.births) * len(
        plan.stays
    ) * groups
    require_room(plan, series, particles, more + 2 * len(rows.steps))
    work, reports = member.work(rng, particles), reports_of(series, groups, particles)
    found, states = blank_record(rows, particles, keep_paths=True), {}
    people = np.empty((last + 1, work.people.size), np.int64)
    flows = np.zeros((last + 1, work.flows.size), np.int64)
    found.weights.fill(1 / particles)
    for after, until in zip([None, *sorted(stops)], sorted(stops), strict=False):
        stretch = begin_stretch(plan, work, after, until)
        if after is None:
            people[0] = work.people.ravel()
        first = 0 if after is None else after + 1
        if not _follow(stretch, work, reports, rows, found, first, until, people, flows):
            return None
        states[until] = State.of(member, work, until)

    # Which particle was its forebear before each row's count, and in the end.
    line = [int(rng.choice(particles, p=found.weights))]
    for parents in found.parents[::-1]:
        line.append(parents[line[-1]])
    forebears, steps = np.array(line[::-1]), np.arange(last + 1)
    own = forebears[np.searchsorted(rows.steps, steps)]
    return Course(
        people.reshape(last + 1, compartments, particles, groups)[steps, :, own],
        flows.reshape(last + 1, flow_count, particles, groups)[steps, :, own],
        {
            step: state.one_run(forebears[np.searchsorted(rows.steps, step, "right")])
            for step, state in states.items()
        },
    )


@jit_without_refcounts
def _follow(
    plan: Plan,
    work: Work,
    reports: Reports,
    rows: Rows,
    found: Filtered,
    first: int,
    last: int,
    people: Counts,
    flows: Counts,
) -> bool:
    """The filter over these steps, with a record of each. Step 0 has only its counts."""
    plan, work, reports, rows, found = by_reference(plan, work, reports, rows, found)
    k, room = 0, work.risk[: len(found.weights)]
    while k < len(rows.steps) and rows.steps[k] < first:
        k += 1
    for n in range(first, last + 1):
        if n:
            found.capped[0] += advance(plan, work, n, n, people, flows[:0])
            lanes.copy(flows[n], flat(work.flows))
            add_events(reports, work, n, room)
            lanes.clear(flat(work.flows))
        while k < len(rows.steps) and rows.steps[k] == n:
            if not take_count(plan, work, reports, rows, found, k):
                return False
            k += 1
    return True
