"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993) on the fast engine.

A particle is a run, with its pools and its calendar. All are lanes of one step, and at each count
they are weighted by its chance. The product of the mean weights estimates the likelihood without
bias.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.fast import lanes
from abm.fast.plan import Plan, Work, calendar_shape, make_plan, make_work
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
from frsir.checks import Floats
from frsir.compiling import Flag, flat
from frsir.scenarios.base import BaseScenario

# Resampling makes copies share the exits that they have booked, so it waits until the effective
# number of particles falls below this share.
_RESAMPLE_BELOW = 0.7


class Observations(NamedTuple):
    steps: Counts
    counts: Floats  # NaN where there is none
    is_flow: bool
    cells: Counts  # what is counted: rows of a compartment or flow, and a group
    reporting: float
    dispersion: float  # infinite for Poisson noise


class Filtered(NamedTuple):
    terms: Floats  # each count's log-likelihood given the earlier ones, less its constant
    weights: Floats  # by particle, in the end
    truths: Counts  # observation, particle; one row only, unless paths are kept
    parents: Counts  # the same: which particle it was a copy of after that observation
    capped: Counts  # one number: the steps in which some particle's chance was capped

    def paths(self, particles: Counts) -> Counts:
        """What these particles and their forebears had, by particle and observation."""
        found = np.empty((len(particles), len(self.terms)), np.int64)
        for k in reversed(range(len(self.terms))):
            particles = self.parents[k, particles]
            found[:, k] = self.truths[k, particles]
        return found


def run_filter(
    scenario: BaseScenario,
    seen: Observations,
    particles: int,
    seed: int,
    stop: Flag,
    *,
    keep_paths: bool = False,
) -> Filtered:
    """If all particles die, that count's term is −∞ and the filter stops there."""
    plan = make_plan(scenario, stop)
    rows = len(seen.steps) if keep_paths else 1
    each = math.prod(calendar_shape(plan, 1)) + 2 * rows
    each += plan.people.size * (8 + len(scenario.process.flows) + plan.pool_exits.size)
    if 8 * each * particles > limits.FILTER_BYTES:
        raise ScenarioError(
            f"{particles:,} particles are past the limit of {limits.FILTER_BYTES >> 30} GB for "
            f"this scenario: use at most {limits.FILTER_BYTES // (8 * each):,}, or a larger dt."
        )
    work = make_work(plan, particles)
    truths, parents = np.zeros((2, rows, particles), np.int64)
    found = Filtered(
        np.zeros(len(seen.steps)), np.empty(particles), truths, parents, np.zeros(1, np.int64)
    )
    start_stream(work.state, stream_key(seed), 0)
    _filter(plan, work, seen, found, np.empty((0, 0), np.int64))
    return found


@jit_without_refcounts
def _filter(plan: Plan, work: Work, seen: Observations, found: Filtered, nothing: Counts) -> None:
    weights, groups, now = found.weights, plan.people.shape[1], 0
    begin(plan, work)
    weights.fill(1 / len(weights))
    for k in range(len(seen.steps)):
        found.capped[0] += advance(plan, work, now + 1, seen.steps[k], nothing, nothing)
        now, row = seen.steps[k], min(k, len(found.truths) - 1)
        truths, parents = found.truths[row], found.parents[row]
        counted = work.flows if seen.is_flow else work.people
        for particle in range(len(weights)):
            truths[particle], parents[particle] = 0, particle
            for cell in range(len(seen.cells)):
                lane = particle * groups + seen.cells[cell, 1]
                truths[particle] += counted[seen.cells[cell, 0], lane]
        lanes.clear(flat(work.flows))
        if math.isnan(seen.counts[k]):
            continue
        found.terms[k], effective = _weigh(seen, seen.counts[k], truths, weights, work.risk)
        if found.terms[k] == -math.inf or plan.stop[0]:
            return
        if effective < _RESAMPLE_BELOW * len(weights):
            _choose_parents(uniform(work.state), weights, work.drawn, parents)
            _copy_parents(work, parents, groups, now)
            weights.fill(1 / len(weights))


@jit_inlined
def _weigh(
    seen: Observations, count: float, truths: Counts, weights: Floats, logs: Floats
) -> tuple[float, float]:
    """Returns ln of the mean weight, and the effective number of particles.

    With m the mean count and k the dispersion, a count y has the weight m^y·e^−m, or
    m^y / (1 + m/k)^(y + k).
    """
    size, highest = seen.dispersion, -math.inf
    for particle in range(len(weights)):
        mean = seen.reporting * truths[particle]
        log = -mean if size == math.inf else -(count + size) * math.log1p(mean / size)
        if count:
            log += count * math.log(mean)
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
def _copy_parents(work: Work, parents: Counts, groups: int, now: int) -> None:
    people, pooled, calendar = work.people, work.pooled, work.calendar
    for particle in range(len(parents)):
        if parents[particle] == particle:
            continue
        for a in range(groups):
            lane, parent = particle * groups + a, parents[particle] * groups + a
            for c in range(len(people)):
                people[c, lane] = people[c, parent]
            for s in range(len(pooled)):
                for j in range(pooled.shape[1]):
                    pooled[s, j, lane] = pooled[s, j, parent]
            for s in range(len(calendar)):
                lanes.copy(flat(calendar[s, lane, now + 1 :]), flat(calendar[s, parent, now + 1 :]))
