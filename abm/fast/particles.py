"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993) on the fast engine.

A particle is a run, with its pools and its calendar. All are lanes of one step, and at each count
they are weighted by its chance. The product of the mean weights estimates the likelihood without
bias.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm.fast import lanes
from abm.fast.likelihood import half_deviance
from abm.fast.loads import Loads
from abm.fast.plan import Plan, Work, calendar_shape, make_plan, make_work
from abm.fast.reports import Counted, Reports, add_events, read_next, reports_of, slots_for
from abm.fast.step import advance, begin
from abm.sampling.samplers import (
    Counts,
    jit_inlined,
    jit_without_refcounts,
    start_stream,
    stream_key,
    uniform,
)
from frsir import ScenarioError, limits
from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.intrinsics import flat
from frsir.scenarios.base import BaseScenario

# Resampling makes copies share the exits that they have booked, so it waits until the effective
# number of particles falls below this share.
_RESAMPLE_BELOW = 0.7


class Rows(NamedTuple):
    """The counts of all series, in the order of their steps."""

    steps: Counts
    series: Counts
    counts: Floats  # NaN where there is none
    scales: Floats  # a count's mean is this times the truth
    dispersions: Floats  # infinite for Poisson noise
    tested: Floats  # 0 unless it is a survey


class Filtered(NamedTuple):
    terms: Floats  # each count's log-likelihood given the earlier ones, less its highest
    weights: Floats  # by particle, in the end
    truths: Floats  # row, particle; one row only, unless paths are kept
    parents: Counts  # the same: which particle it was a copy of after that row
    capped: Counts  # one number: the steps in which some particle's chance was capped

    def paths(self, particles: Counts) -> Floats:
        """What these particles and their forebears had, by particle and row."""
        found = np.empty((len(particles), len(self.terms)))
        for k in reversed(range(len(self.terms))):
            particles = self.parents[k, particles]
            found[:, k] = self.truths[k, particles]
        return found


def prepare_filter(
    scenario: BaseScenario,
    series: Sequence[Counted],
    rows: Rows,
    *,
    particles: int,
    seed: int,
    stop: Flag,
    keep_paths: bool = False,
) -> Callable[[], Filtered]:
    """What this returns runs the filter, in compiled code alone.

    If all particles die, that count's term is −∞ and the filter stops there.
    """
    plan = make_plan(scenario, stop)
    require_room(plan, series, particles, 2 * (len(rows.steps) if keep_paths else 1))
    work, reports = make_work(plan, particles), reports_of(series, plan.people.shape[1], particles)
    found = blank_record(rows, particles, keep_paths=keep_paths)
    start_stream(work.state, stream_key(seed), 0)

    def run() -> Filtered:
        _filter(plan, work, reports, rows, found, np.empty((0, 0), np.int64))
        return found

    return run


def require_room(plan: Plan, series: Sequence[Counted], particles: int, recorded: int) -> None:
    """`recorded` is how many numbers are kept of each particle, beside its state."""
    each = math.prod(calendar_shape(plan, 1)) + recorded + sum(map(slots_for, series))
    flows = plan.dependent.shape[1] + plan.moves.shape[1] + len(plan.stays)
    each += plan.people.size * (8 + flows + plan.pool_exits.size)
    if plan.profiles:
        each += (len(plan.profiles.shapes) + len(plan.stays)) * plan.births.size
    if 8 * each * particles > limits.FILTER_BYTES:
        raise ScenarioError(
            f"{particles:,} particles are past the limit of {limits.FILTER_BYTES >> 30} GB for "
            f"this scenario: use at most {limits.FILTER_BYTES // (8 * each):,}, or a larger dt."
        )


def blank_record(rows: Rows, particles: int, *, keep_paths: bool) -> Filtered:
    kept = len(rows.steps) if keep_paths else 1
    return Filtered(
        terms=np.zeros(len(rows.steps)),
        weights=np.empty(particles),
        truths=np.zeros((kept, particles)),
        parents=np.zeros((kept, particles), np.int64),
        capped=np.zeros(1, np.int64),
    )


@jit_without_refcounts
def _filter(
    plan: Plan, work: Work, reports: Reports, rows: Rows, found: Filtered, nothing: Counts
) -> None:
    plan, work, reports, rows, found = by_reference(plan, work, reports, rows, found)
    weights, now = found.weights, 0
    room = work.risk[: len(weights)]
    begin(plan, work)
    weights.fill(1 / len(weights))
    for k in range(len(rows.steps)):
        while now < rows.steps[k]:
            until = now + 1 if len(reports.unreported) else rows.steps[k]
            found.capped[0] += advance(plan, work, now + 1, until, nothing, nothing)
            now = until
            add_events(reports, work, now, room)
            lanes.clear(flat(work.flows))
        if not take_count(plan, work, reports, rows, found, k):
            return


@jit_inlined
def take_count(
    plan: Plan, work: Work, reports: Reports, rows: Rows, found: Filtered, k: int
) -> bool:
    """Weigh the particles by row k, and resample if need be. Returns whether to go on."""
    row, weights = min(k, len(found.truths) - 1), found.weights
    truths, parents = found.truths[row], found.parents[row]
    read_next(reports, rows.series[k], work, truths)
    for particle in range(len(weights)):
        parents[particle] = particle
    if math.isnan(rows.counts[k]):
        return True
    found.terms[k], effective = _weigh(rows, k, truths, weights, work.risk[: len(weights)])
    if found.terms[k] == -math.inf or plan.stop[0]:
        return False
    if effective < _RESAMPLE_BELOW * len(weights):
        _choose_parents(uniform(work.state), weights, work.drawn, parents)
        _copy_parents(work, reports.waiting, parents, plan.people.shape[1], rows.steps[k])
        _copy_loads(work.loads, parents, plan.people.shape[1], rows.steps[k])
        weights.fill(1 / len(weights))
    return True


@jit_inlined
def _weigh(
    rows: Rows, k: int, truths: Floats, weights: Floats, logs: Floats
) -> tuple[float, float]:
    """Returns ln of the mean weight, and the effective number of particles."""
    highest = -math.inf
    for particle in range(len(weights)):
        mean = rows.scales[k] * truths[particle]
        log = -half_deviance(rows.counts[k], mean, rows.dispersions[k], rows.tested[k])
        logs[particle] = log if weights[particle] else -math.inf
        highest = max(highest, logs[particle])
    if highest == -math.inf:
        return highest, 0.0
    total = squares = 0.0
    for particle in range(len(weights)):
        weights[particle] *= math.exp(logs[particle] - highest)
        total += weights[particle]
    for particle in range(len(weights)):
        weights[particle] /= total
        squares += weights[particle] ** 2
    return highest + math.log(total), 1 / squares


@jit_inlined
def _choose_parents(start: float, weights: Floats, children: Counts, parents: Counts) -> None:
    """Systematic resampling. A particle with children keeps its place, so few need copying."""
    size, reached, given, last = len(weights), start, 0, 0
    for particle in range(size):
        reached += size * weights[particle]
        children[particle] = min(int(reached), size) - given
        given += children[particle]
        last = particle if weights[particle] else last
    children[last] += size - given  # rounding may leave one over
    parent = 0
    for particle in range(size):
        if children[particle] == 0:
            while children[parent] < 2:
                parent += 1
            children[parent] -= 1
            parents[particle] = parent


@jit_inlined
def _copy_parents(work: Work, waiting: Floats, parents: Counts, groups: int, now: int) -> None:
    people, pooled, calendar = work.people, work.pooled, work.calendar
    for particle in range(len(parents)):
        if parents[particle] == particle:
            continue
        for slot in range(len(waiting)):
            waiting[slot, particle] = waiting[slot, parents[particle]]
        for a in range(groups):
            lane, parent = particle * groups + a, parents[particle] * groups + a
            for c in range(len(people)):
                people[c, lane] = people[c, parent]
            for s in range(len(pooled)):
                for j in range(pooled.shape[1]):
                    pooled[s, j, lane] = pooled[s, j, parent]
            for s in range(len(calendar)):
                lanes.copy(flat(calendar[s, lane, now + 1 :]), flat(calendar[s, parent, now + 1 :]))


@jit_inlined
def _copy_loads(loads: Loads | None, parents: Counts, groups: int, now: int) -> None:
    if loads is None:
        return
    for lane in range(len(parents) * groups):
        parent = parents[lane // groups] * groups + lane % groups
        if parent != lane:
            for row in range(len(loads.calendar)):
                lanes.copy(loads.calendar[row, lane, now:], loads.calendar[row, parent, now:])
            for s in range(len(loads.grown)):
                lanes.copy(loads.grown[s, lane, now:], loads.grown[s, parent, now:])
