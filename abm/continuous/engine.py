"""The continuous engine: Gillespie's (1977) direct method, with delays for the stays.

Births, infections, moves, doses and deaths are Poisson events, thinned where a rate varies. The end
of each stay is drawn on entry, and waits in the heap of its compartment and group. Each law draws
those times in batches outside the compiled loop, so any law works.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.continuous.heaps import remove, rise
from abm.continuous.mixing import Mixing, mixing_of, pressure_at
from abm.continuous.thinning import Rates, common_pieces, survives_thinning
from abm.runs import Engine, Runs, chained, replicate_generator, require_size
from abm.sampling.samplers import (
    Counts,
    State,
    exponential,
    jit_inlined,
    jit_without_refcounts,
    last_not_above,
    start_stream,
    stream_key,
    uniform,
)
from abm.transmission import find_pressure
from frsir import RecoveryLaw, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario

_BIRTH, _DEATH, _MOVE, _INFECTION, _QUOTA = range(5)
_BATCH = 4096


class Channels(NamedTuple):
    """Each kind of Poisson event in each group, where its rate is not always 0."""

    kind: Counts
    rate: Counts  # its place among the Rates
    group: Counts
    flow: Counts
    row: Counts  # of an infection's weights


class Plan(NamedTuple):
    rates: Rates
    channels: Channels
    sources: Counts  # by flow
    targets: Counts
    weights: Floats  # infection, compartment
    mixing: Mixing
    heap_of: Counts  # by compartment: the heap of its first group, or OUT if it has no stays
    stays: Counts  # the flow of each
    stay_chances: Floats  # stay, group; among those who took no earlier stay of the compartment
    times: Floats
    stop: Flag


class Work(NamedTuple):
    state: State
    people: Counts  # compartment, group
    flows: Counts  # flow, group; since the last record
    due: Floats  # heap, place: the time at which a stay ends
    due_bits: Counts  # the same memory, as `heaps` compares it
    taken: Counts  # heap, place: that stay
    durations: Floats  # stay, place
    unused: Counts  # by stay
    pressure: Floats  # infection, group: Σ_b K_ab·Σ_c by_c·X_cb
    infectious: Floats  # room for the inner sums
    bounds: Floats  # by channel


class ContinuousEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int, flows_by_step: bool = False) -> None:
        require_size(scenario, limits.CONTINUOUS_POPULATION, "the continuous engine")
        super().__init__(scenario, flows_by_step)
        self.process = process = scenario.process
        self.seed, self.key = seed, stream_key(seed)
        self.laws = [stay.law.in_continuous_time() for stay in process.stays]
        (compartments, groups), curves = process.shape, process.curves
        kinds = [(_BIRTH, 0, 0, process.births), (_DEATH, 0, 0, process.deaths)]
        rated = {_MOVE: process.moves, _INFECTION: process.infections, _QUOTA: process.quotas}
        for kind, flows in rated.items():
            kinds += [(kind, process.flows.index(f), row, f.rates) for row, f in enumerate(flows)]
        channels = [
            (kind, curves.index(rate), group, flow, row)
            for kind, flow, row, rates in kinds
            for group, rate in enumerate(rates)
            if rate.bound
        ]
        self.staying = sorted({stay.source for stay in process.stays})
        heap_of, chances = np.full(compartments, OUT), np.zeros((len(process.stays), groups))
        for place, c in enumerate(self.staying):
            heap_of[c] = place * groups
            stays = process.stays_from(c)
            chances[list(map(process.stays.index, stays))] = chained(
                np.array([s.shares for s in stays])
            )
        _, sources, targets = process.flow_table(process.flows).T.copy()
        pieces = common_pieces(curves)
        self.plan = Plan(
            rates=pieces,
            channels=Channels(*np.array(channels, np.int64).reshape(-1, 5).T.copy()),
            sources=sources,
            targets=targets,
            weights=process.weights,
            mixing=mixing_of(process, pieces),
            heap_of=heap_of,
            stays=process.flow_table(process.stays)[:, 0].copy(),
            stay_chances=chances,
            times=record_times(scenario),
            stop=self.stop,
        )

    def fill(self, runs: Runs, first: int) -> None:
        infections = self.process.flow_table(self.process.infections)[:, 0]
        for index in range(len(runs.counts)):
            if self.stop[0]:
                return
            runs.flows[index] = 0
            self._run_one(first + index, runs.counts[index], runs.flows[index])
            totals = runs.flows[index].sum(axis=0).reshape(len(self.process.flows), -1)
            runs.infections[index] = totals[infections].sum()

    def _run_one(self, replicate: int, counts: Counts, flows: Counts) -> None:
        rng, horizon = replicate_generator(self.seed, replicate), self.plan.times[-1]
        work = self._start(rng)
        start_stream(work.state, self.key, replicate)
        time, row, batch = 0.0, 0, np.full(len(self.laws), 64)
        while row < len(counts) and not self.stop[0]:
            for stay in np.flatnonzero(work.unused == 0):
                size = work.unused[stay] = batch[stay] = min(2 * batch[stay], _BATCH)
                law = self.laws[stay]
                work.durations[stay, :size] = draw_durations(law, rng, int(size), horizon)
            if work.people[self.staying].max(initial=0) == work.due.shape[1]:
                wider = ((0, 0), (0, work.due.shape[1]))
                due, taken = np.pad(work.due, wider), np.pad(work.taken, wider)
                work = work._replace(due=due, due_bits=due.view(np.int64), taken=taken)
            time, row = _advance(self.plan, work, time, row, counts, flows)

    def _start(self, rng: np.random.Generator) -> Work:
        process, horizon = self.process, self.plan.times[-1]
        people, groups = np.rint(process.people).astype(np.int64), process.shape[1]
        shape = len(self.staying) * groups, int(people[self.staying].max(initial=0)) + 256
        due, taken = np.zeros(shape), np.zeros(shape, np.int64)
        for heap, (c, a) in enumerate((c, a) for c in self.staying for a in range(groups)):
            ends, stays = [np.empty(0)], [np.empty(0, np.int64)]
            for age, share in process.ages(c, a):
                chances = process.stay_chances(c, a, age, None)
                sizes = rng.multinomial(round(share * people[c, a]), chances)
                own = map(process.stays.index, process.stays_from(c))
                for stay, size in zip(own, sizes, strict=True):
                    if size:
                        ends.append(self.laws[stay].sample_remaining(rng, int(size), horizon, age))
                        stays.append(np.full(size, stay))
            order = np.argsort(np.concatenate(ends), kind="stable")  # a sorted list is a heap
            due[heap, : len(order)] = np.concatenate(ends)[order] + 0.0  # never −0
            taken[heap, : len(order)] = np.concatenate(stays)[order]
        return Work(
            state=np.empty(4, np.uint64),
            people=people,
            flows=np.zeros((len(process.flows), groups), np.int64),
            due=due,
            due_bits=due.view(np.int64),
            taken=taken,
            durations=np.empty((len(self.laws), _BATCH)),
            unused=np.zeros(len(self.laws), np.int64),
            pressure=np.empty((len(process.infections), groups)),
            infectious=np.empty(groups),
            bounds=np.empty(len(self.plan.channels.kind)),
        )


def record_times(scenario: BaseScenario) -> Floats:
    """A stay that ends at a recorded time, up to rounding, has ended by that record."""
    return scenario.times * (1 + 1e-12)


def draw_durations(law: RecoveryLaw, rng: np.random.Generator, size: int, horizon: float) -> Floats:
    durations = np.asarray(law.sample(rng, size, horizon), dtype=float)
    if durations.shape != (size,) or not np.all(durations >= 0):
        raise ScenarioError(f"{law!r}.sample must return `size` times of 0 or more.")
    return durations


@jit_without_refcounts
def _advance(
    plan: Plan, work: Work, time: float, row: int, counts: Counts, flows: Counts
) -> tuple[float, int]:
    """Run until every record is made, or some stay needs more durations or more room."""
    rates, channels, people = plan.rates, plan.channels, work.people
    piece = 0 if time < rates.ends[0] else last_not_above(rates.ends, time) + 1
    can_go_on = is_stale = True
    while can_go_on and not plan.stop[0]:
        if is_stale:
            for f in range(len(plan.weights)):
                by, mixing = plan.weights[f], plan.mixing.bounds[plan.mixing.matrix_of[piece, f]]
                find_pressure(people, by, mixing, work.infectious, work.pressure[f])
        total = _find_bounds(plan, work, piece)
        event = time + exponential(work.state) / total if total > 0 else math.inf
        c, a, due = _next_due(plan, work)
        time = min(event, due, rates.ends[piece])
        while row < len(counts) and plan.times[row] < time:
            _record(work, counts[row], flows[min(row, len(flows) - 1)])
            row += 1
        if row == len(counts):
            break

        is_stale, flow, target, place = False, OUT, OUT, 0
        if time == due:
            flow = plan.stays[work.taken[plan.heap_of[c] + a, 0]]
        elif time == rates.ends[piece]:
            piece, is_stale = piece + 1, True
            continue
        else:
            k, pick = 0, uniform(work.state) * total
            while k < len(work.bounds) - 1 and pick >= work.bounds[k]:
                k += 1
            if not survives_thinning(work.state, rates, piece, channels.rate[k], time):
                continue
            a, c = channels.group[k], OUT
            if channels.kind[k] == _INFECTION and plan.mixing.varies[piece]:
                f = channels.row[k]
                now = pressure_at(plan.mixing, rates, piece, time, f, a, plan.weights[f], people)
                if uniform(work.state) * work.pressure[f, a] >= now:
                    continue
            if channels.kind[k] == _BIRTH:
                target = 0
            elif channels.kind[k] == _DEATH:
                c, place = 0, int(uniform(work.state) * _size(people, a))
                while place >= people[c, a]:
                    c, place = c + 1, place - people[c, a]
            else:
                flow = channels.flow[k]
                c = plan.sources[flow]
                place = int(uniform(work.state) * people[c, a]) if plan.heap_of[c] != OUT else 0

        if flow != OUT:
            work.flows[flow, a] += 1
            target = plan.targets[flow]
        if c != OUT:
            people[c, a] -= 1
            is_stale |= _infects(plan, c)
            if plan.heap_of[c] != OUT:
                heap = plan.heap_of[c] + a
                remove(work.due_bits[heap], work.taken[heap], people[c, a], place)
        if target != OUT:
            people[target, a] += 1
            is_stale |= _infects(plan, target)
            can_go_on = plan.heap_of[target] == OUT or _begin_stay(plan, work, target, a, time)
    return time, row


@jit_inlined
def _size(people: Counts, group: int) -> int:
    size = 0
    for c in range(len(people)):
        size += people[c, group]
    return size


@jit_inlined
def _infects(plan: Plan, compartment: int) -> bool:
    found = False
    for row in range(len(plan.weights)):
        found |= plan.weights[row, compartment] > 0
    return found


@jit_inlined
def _find_bounds(plan: Plan, work: Work, piece: int) -> float:
    """The running sum of the channels' largest rates on this piece of time."""
    channels, total = plan.channels, 0.0
    for k in range(len(work.bounds)):
        rate, a = plan.rates.bounds[piece, channels.rate[k]], channels.group[k]
        if channels.kind[k] == _DEATH:
            rate *= _size(work.people, a)
        elif channels.kind[k] == _QUOTA:
            rate *= min(1, work.people[plan.sources[channels.flow[k]], a])
        elif channels.kind[k] != _BIRTH:
            rate *= work.people[plan.sources[channels.flow[k]], a]
            if channels.kind[k] == _INFECTION:
                rate *= work.pressure[channels.row[k], a]
        total += rate
        work.bounds[k] = total
    return total


@jit_inlined
def _next_due(plan: Plan, work: Work) -> tuple[int, int, float]:
    """The compartment, the group and the time of the next stay to end."""
    found = 0, 0, math.inf
    for c in range(len(work.people)):
        if plan.heap_of[c] == OUT:
            continue
        for a in range(work.people.shape[1]):
            if work.people[c, a] and work.due[plan.heap_of[c] + a, 0] < found[2]:
                found = c, a, work.due[plan.heap_of[c] + a, 0]
    return found


@jit_inlined
def _record(work: Work, counts: Counts, flows: Counts) -> None:
    groups = work.people.shape[1]
    for a in range(groups):
        for c in range(len(work.people)):
            counts[c * groups + a] = work.people[c, a]
        for flow in range(len(work.flows)):
            flows[flow * groups + a] += work.flows[flow, a]
            work.flows[flow, a] = 0


@jit_inlined
def _begin_stay(plan: Plan, work: Work, c: int, a: int, time: float) -> bool:
    """Book the newest member's stay. Returns whether there is room for one more."""
    s = 0
    while plan.sources[plan.stays[s]] != c or (
        plan.stay_chances[s, a] < 1 and uniform(work.state) >= plan.stay_chances[s, a]
    ):
        s += 1
    work.unused[s] -= 1
    heap, size = plan.heap_of[c] + a, work.people[c, a]
    work.due[heap, size - 1] = time + work.durations[s, work.unused[s]]
    work.taken[heap, size - 1] = s
    rise(work.due_bits[heap], work.taken[heap], size - 1, size - 1)
    return work.unused[s] > 0 and size < work.due.shape[1]
