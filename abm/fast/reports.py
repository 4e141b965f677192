"""What each particle of the filter would report, for any number of series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.fast.plan import Work
from abm.sampling.samplers import Counts, jit_inlined
from frsir.checks import Floats


class Counted(NamedTuple):
    """One series."""

    is_flow: bool
    cells: Counts  # rows of a compartment or flow, and a group
    steps: Counts  # at which it has a count, or a gap
    is_share: bool  # of the people in its groups
    unreported: Floats  # of a step's events, the share still to be reported that many steps later


class Reports(NamedTuple):
    """All series in arrays. Each `first_` has where a series starts in the array that it names."""

    is_flow: NDArray[np.bool_]
    is_share: NDArray[np.bool_]
    cells: Counts
    first_cell: Counts
    has_group: NDArray[np.bool_]  # series, group
    steps: Counts
    first_step: Counts
    unreported: Floats
    first_lag: Counts
    # A flow's events wait in a ring of slots, one for each count to come that they can reach.
    first_slot: Counts
    waiting: Floats  # slot, particle
    due: Counts  # by series: the place of its next count among `steps`


def slots_for(series: Counted) -> int:
    reach = np.searchsorted(series.steps, series.steps + len(series.unreported))
    return int((reach - np.arange(len(reach))).max(initial=0)) + 1 if series.is_flow else 0


def reports_of(series: Sequence[Counted], groups: int, particles: int) -> Reports:
    def starts(sizes: list[int]) -> Counts:
        return np.cumsum([0, *sizes], dtype=np.int64)

    first_step = starts([len(each.steps) for each in series])
    first_slot = starts(list(map(slots_for, series)))
    has_group = np.zeros((len(series), groups), bool)
    for row, each in zip(has_group, series, strict=True):
        row[each.cells[:, 1]] = True
    return Reports(
        is_flow=np.array([each.is_flow for each in series]),
        is_share=np.array([each.is_share for each in series]),
        cells=np.concatenate([each.cells for each in series]),
        first_cell=starts([len(each.cells) for each in series]),
        has_group=has_group,
        steps=np.concatenate([each.steps for each in series]),
        first_step=first_step,
        unreported=np.concatenate([each.unreported for each in series]),
        first_lag=starts([len(each.unreported) for each in series]),
        first_slot=first_slot,
        waiting=np.zeros((first_slot[-1], particles)),
        due=first_step[:-1].copy(),
    )


@jit_inlined
def add_events(reports: Reports, work: Work, now: int, room: Floats) -> None:
    """Share the flows of step `now` out among the counts to come. Without any delay, they may be
    those of several steps."""
    for s in range(len(reports.is_flow)):
        if not reports.is_flow[s]:
            continue
        _sum_cells(reports, s, work.flows, room)
        unreported, before = (
            reports.unreported[reports.first_lag[s] : reports.first_lag[s + 1]],
            1.0,
        )
        for k in range(reports.due[s], reports.first_step[s + 1]):
            lag = reports.steps[k] - now
            left = unreported[lag] if lag < len(unreported) else 0.0
            waiting, share = reports.waiting[_slot(reports, s, k)], before - left
            for particle in range(len(room)):
                waiting[particle] += share * room[particle]
            if lag >= len(unreported):
                break
            before = left


@jit_inlined
def read_next(reports: Reports, s: int, work: Work, truths: Floats) -> None:
    """Each particle's truth behind the next count of a series."""
    reports.due[s] += 1
    if reports.is_flow[s]:
        waiting = reports.waiting[_slot(reports, s, reports.due[s] - 1)]
        for particle in range(len(truths)):
            truths[particle], waiting[particle] = waiting[particle], 0.0
        return
    _sum_cells(reports, s, work.people, truths)
    if not reports.is_share[s]:
        return
    groups = reports.has_group.shape[1]
    for particle in range(len(truths)):
        alive = 0
        for a in range(groups):
            if reports.has_group[s, a]:
                for c in range(len(work.people)):
                    alive += work.people[c, particle * groups + a]
        truths[particle] /= max(alive, 1)


@jit_inlined
def _slot(reports: Reports, s: int, k: int) -> int:
    first = reports.first_slot[s]
    return first + k % (reports.first_slot[s + 1] - first)


@jit_inlined
def _sum_cells(reports: Reports, s: int, counted: Counts, sums: Floats) -> None:
    groups = reports.has_group.shape[1]
    sums.fill(0)
    for cell in range(reports.first_cell[s], reports.first_cell[s + 1]):
        row, a = counted[reports.cells[cell, 0]], reports.cells[cell, 1]
        for particle in range(len(sums)):
            sums[particle] += row[particle * groups + a]
