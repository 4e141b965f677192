"""The continuous engine's compiled loop, which goes from one event to the next."""

import math
from typing import NamedTuple

import numpy as np

from abm.continuous.contacts import (
    END,
    HAS_CONTACT,
    STAY,
    Contacts,
    begin_record,
    next_event,
)
from abm.continuous.heaps import remove, rise
from abm.continuous.mixing import Mixing, pressure_at
from abm.continuous.thinning import Rates, rate_at, survives_thinning
from abm.sampling.samplers import (
    Counts,
    State,
    exponential,
    jit_inlined,
    jit_without_refcounts,
    last_not_above,
    uniform,
)
from abm.transmission import find_pressure
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.process import OUT

BIRTH, DEATH, MOVE, INFECTION, QUOTA = range(5)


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
    contacts: Contacts | None  # with None, no code for them is compiled
    times: Floats
    stop: Flag


class Work(NamedTuple):
    state: State
    people: Counts  # compartment, group
    flows: Counts  # flow, group; since the last record
    due: Floats  # heap, place: the time at which a stay ends
    due_bits: Counts  # the same memory, as `heaps` compares it
    taken: Counts  # heap, place: that stay, or a case's record; past the end, the free records
    records: Floats  # heap, record, field; only for cases who make their own contacts
    durations: Floats  # stay, place
    unused: Counts  # by stay
    pressure: Floats  # infection, group: Σ_b K_ab·Σ_c by_c·X_cb
    infectious: Floats  # room for the inner sums
    bounds: Floats  # by channel
    one_case: Counts  # compartment, group: all 0 between uses


@jit_without_refcounts
def advance(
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
            flow, a = _flow_due(plan, work, plan.contacts, c, a, piece, time)
            if flow == OUT:
                continue
            c = plan.sources[flow]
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
            if channels.kind[k] == INFECTION and plan.mixing.varies[piece]:
                f = channels.row[k]
                now = pressure_at(plan.mixing, rates, piece, time, f, a, plan.weights[f], people)
                if uniform(work.state) * work.pressure[f, a] >= now:
                    continue
            if channels.kind[k] == BIRTH:
                target = 0
            elif channels.kind[k] == DEATH:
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
                freed = work.taken[heap, place]
                remove(work.due_bits[heap], work.taken[heap], people[c, a], place)
                work.taken[heap, people[c, a]] = freed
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
        if channels.kind[k] == DEATH:
            rate *= _size(work.people, a)
        elif channels.kind[k] == QUOTA:
            rate *= min(1, work.people[plan.sources[channels.flow[k]], a])
        elif channels.kind[k] != BIRTH:
            rate *= work.people[plan.sources[channels.flow[k]], a]
            if channels.kind[k] == INFECTION:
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
    _tag_newest(plan, work, plan.contacts, c, a, s, time)
    rise(work.due_bits[heap], work.taken[heap], size - 1, size - 1)
    return work.unused[s] > 0 and size < work.due.shape[1]


@jit_inlined
def _tag_newest(
    plan: Plan, work: Work, contacts: Contacts | None, c: int, a: int, stay: int, time: float
) -> None:
    heap, place = plan.heap_of[c] + a, work.people[c, a] - 1
    if contacts is not None:  # noqa: SIM102 (Numba leaves out only a test that stands alone)
        if contacts.row_of[c] != OUT:
            record = work.records[heap, work.taken[heap, place]]
            record[END], record[STAY] = work.due[heap, place], stay
            begin_record(work.state, contacts, c, a, time, record)
            work.due[heap, place] = next_event(work.state, contacts, c, time, record)
            return
    work.taken[heap, place] = stay


@jit_inlined
def _flow_due(
    plan: Plan, work: Work, contacts: Contacts | None, c: int, a: int, piece: int, time: float
) -> tuple[int, int]:
    """The flow that the first entry of a heap sets off, or OUT, and the group that takes it."""
    heap, last = plan.heap_of[c] + a, work.people[c, a] - 1
    tag = work.taken[heap, 0]
    if contacts is None:
        return plan.stays[tag], a
    if contacts.row_of[c] == OUT:
        return plan.stays[tag], a
    record = work.records[heap, tag]
    if time >= record[END]:
        return plan.stays[int(record[STAY])], a
    is_contact = record[HAS_CONTACT] > 0
    remove(work.due_bits[heap], work.taken[heap], last, np.int64(0))
    work.due[heap, last] = next_event(work.state, contacts, c, time, record)
    work.taken[heap, last] = tag
    rise(work.due_bits[heap], work.taken[heap], last, last)
    return _infected_by(plan, work, contacts, c, a, piece, time) if is_contact else (OUT, a)


@jit_inlined
def _infected_by(
    plan: Plan, work: Work, contacts: Contacts, c: int, b: int, piece: int, time: float
) -> tuple[int, int]:
    """Thin a candidate contact of a case in group b, to the rates ω_fa·K_fab·by_fc·S_a."""
    channels, mixing = plan.channels, plan.mixing
    level = uniform(work.state) * contacts.bounds[contacts.row_of[c], b]
    for k in range(len(channels.kind)):
        if channels.kind[k] != INFECTION:
            continue
        f, a, flow = channels.row[k], channels.group[k], channels.flow[k]
        met = contacts.weights[f, c] * mixing.bounds[mixing.matrix_of[piece, f], b, a]
        if met and mixing.varies[piece]:
            work.one_case[c, b] = 1
            by = contacts.weights[f]
            met = pressure_at(mixing, plan.rates, piece, time, f, a, by, work.one_case)
            work.one_case[c, b] = 0
        rate = rate_at(plan.rates, piece, channels.rate[k], time)
        level -= met * rate * work.people[plan.sources[flow], a]
        if level < 0:
            return flow, a
    return OUT, b
