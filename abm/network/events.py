"""Event-driven simulation on a graph, a form of the next-reaction method, in discrete or continuous
time. Time is counted in steps.

Between infections people move independently. So when someone leaves a susceptible compartment,
their whole course is drawn at once, up to their next such compartment, and so is the first firing
of each edge while they are infectious. Only the firings wait in a queue, with the deaths and moves
of the susceptible. In discrete time whatever happens within a step takes effect at its end.

A compartment that a quota leaves counts as susceptible here, and has a list of its members.
"""

import math

import numpy as np

from abm.network.clocks import first_ring, hazard_at, next_ring
from abm.network.event_plan import CLOCK, DEATH_CLOCK, FLOW, SOURCE, TARGET, Edges, Plan, Work
from abm.network.event_queue import NONE, Queue, pop, push, room_left
from abm.network.members import anyone, count_of, enrol, must_enrol, strike_off
from abm.sampling.samplers import (
    Counts,
    binomial,
    jit_inlined,
    jit_without_refcounts,
    uniform,
)
from abm.sampling.ziggurat import quick_exponential
from frsir.model.process import OUT

# Within a step they come in this order.
_KINDS = 5
_DEATH, _FIRING, _QUOTA, _MOVE, _ENTRY = range(_KINDS)
DONE, NEEDS_DURATIONS, NEEDS_ROOM = range(3)


@jit_without_refcounts
def begin(plan: Plan, work: Work, queue: Queue, states: Counts) -> None:
    for person in range(len(states)):
        own, dies = work.people[person], math.inf
        if plan.has_deaths:
            dies = next_ring(work.state, plan.clocks, DEATH_CLOCK, 1.0, after=0.0, until=plan.steps)
            if dies < math.inf:
                _book(plan, queue, _DEATH, dies, person, which=0)
        own.since, own.left, own.dies = 0.0, 0.0, _effective(plan, dies)
        own.state, own.episode = states[person], 0
        work.earliest[person] = math.inf if plan.is_susceptible[states[person]] else 0.0
        enrol(work.members, person, states[person])
    for quota in range(len(plan.quotas)):
        _book_quota(plan, work, queue, quota, now=0.0)


@jit_without_refcounts
def advance(plan: Plan, edges: Edges, work: Work, queue: Queue) -> int:
    """Run to the end, or until Python must supply something."""
    course = work.course[0]
    while not plan.stop[0]:
        if course.person != NONE:
            need = _visit(plan, edges, work, queue)
            if need != DONE:
                return need
        elif course.started < len(work.starters):
            course.person, course.time = work.starters[course.started], 0.0
            course.state, course.started = work.people[course.person].state, course.started + 1
        elif course.doses:
            _give_dose(plan, work)
        elif room_left(queue) < 1 + len(plan.moves):
            return NEEDS_ROOM
        elif course.clocked < len(work.people) and len(plan.moves):
            for move in range(len(plan.moves)):
                if plan.is_susceptible[plan.moves[move, SOURCE]]:
                    _book_move(plan, work, queue, course.clocked, move, now=0.0)
            course.clocked += 1
        else:
            place = pop(queue)
            if place == NONE:
                break
            _happen(plan, work, queue, place)
    return DONE


@jit_inlined
def _happen(plan: Plan, work: Work, queue: Queue, place: int) -> None:
    event = queue.events[place]
    person, kind, which, time = event.person, event.kind, event.which, event.time
    own, now = work.people[person], _effective(plan, time)
    if kind == _QUOTA:
        _offer(plan, work, which, now)
        _book_quota(plan, work, queue, which, now)
        return
    if kind == _ENTRY:
        if own.episode == event.episode:
            enrol(work.members, person, own.state)
        return
    if kind == _DEATH:
        if own.since < math.inf:
            work.deaths[_row(now), own.state] += 1
            _leave(work, person, OUT, now)
        return
    if kind == _FIRING and event.infector != NONE:
        case = work.people[event.infector]
        gone = case.episode - event.episode
        if gone > 1 or (gone == 1 and time > case.left):
            return
    flow = plan.infections[which] if kind == _FIRING else plan.moves[which]
    if own.since < time and own.state == flow[SOURCE]:
        work.flows[_row(now), flow[FLOW]] += 1
        _leave(work, person, flow[TARGET], now)
    if plan.is_one_way:
        return
    if kind == _MOVE:
        _book_move(plan, work, queue, person, move=which, now=now)
        return
    factor, until, infector, episode = event.factor, event.until, event.infector, event.episode
    time = next_ring(work.state, plan.clocks, flow[CLOCK], factor, max(now, own.since), until)
    if time < math.inf:
        _book_firing(plan, queue, time, person, which, factor, until, infector, episode)


@jit_inlined
def _leave(work: Work, person: int, target: int, now: float) -> None:
    own, course = work.people[person], work.course[0]
    own.episode, own.left, work.earliest[person] = own.episode + 1, now, 0.0
    own.since = math.inf if target == OUT else now
    strike_off(work.members, person, own.state)
    if target != OUT:
        course.person, course.state, course.time = person, target, now


@jit_inlined
def _visit(plan: Plan, edges: Edges, work: Work, queue: Queue) -> int:
    """Draw the next visit of the course: how it ends, and the firings during it."""
    course = work.course[0]
    person, c, time = course.person, course.state, course.time
    own = work.people[person]
    if room_left(queue) <= (edges.starts[person + 1] - edges.starts[person]) * len(plan.infections):
        return NEEDS_ROOM
    for s in range(len(plan.stays)):
        if work.unused[s] == 0:
            return NEEDS_DURATIONS
    end, flow, target = math.inf, NONE, OUT
    if not plan.is_susceptible[c]:
        end, flow, target = _exit(plan, work, c, time)
    for which in range(len(plan.infections)):
        if plan.weights[which, c] > 0:
            infector = person if plan.is_susceptible[c] else NONE
            infectiousness, until = plan.weights[which, c], min(end, own.dies, plan.steps)
            _fire(plan, edges, work, queue, person, which, infectiousness, time, until, infector)
    course.person, own.since = NONE, math.inf
    if plan.is_susceptible[c]:
        own.since, own.state = time, c
        if must_enrol(work.members, person, c):
            queue.events[_book(plan, queue, _ENTRY, time, person, which=0)].episode = own.episode
    elif own.dies <= end:
        if own.dies < math.inf:
            work.deaths[_row(own.dies), c] += 1
    elif _row(end) <= plan.steps:
        work.flows[_row(end), flow] += 1
        if target != OUT:
            course.person, course.state, course.time = person, target, end
    return DONE


@jit_inlined
def _exit(plan: Plan, work: Work, c: int, time: float) -> tuple[float, int, int]:
    """The time, flow and target of the first move or end of a stay. A move wins a tie."""
    end, flow, target, starter = math.inf, NONE, OUT, work.course[0].started - 1
    for move in range(len(plan.moves)):
        if plan.moves[move, SOURCE] == c:
            clock = plan.moves[move, CLOCK]
            ring = next_ring(work.state, plan.clocks, clock, 1.0, after=time, until=plan.steps)
            if ring < end:
                end, flow, target = ring, plan.moves[move, FLOW], plan.moves[move, TARGET]
    end, stay, duration = _effective(plan, end), NONE, math.inf
    if time == 0 and work.first_stays[starter] != NONE:
        stay, duration = work.first_stays[starter], work.first_durations[starter]
        work.first_stays[starter] = NONE
    else:
        for s in range(len(plan.stays)):
            chance = plan.stay_chances[s]
            if plan.stays[s, SOURCE] == c and (chance >= 1 or uniform(work.state) < chance):
                work.unused[s] -= 1
                stay, duration = s, work.durations[s, work.unused[s]]
                break
    if time + duration < end:
        return time + duration, plan.stays[stay, FLOW], plan.stays[stay, TARGET]
    return end, flow, target


@jit_inlined
def _fire(
    plan: Plan,
    edges: Edges,
    work: Work,
    queue: Queue,
    person: int,
    which: int,
    infectiousness: float,
    start: float,
    until: float,
    infector: int,
) -> None:
    """Lay the edges' hazards end to end, so that one variate passes all that do not fire."""
    clock, source = plan.infections[which, CLOCK], plan.infections[which, SOURCE]
    before = hazard_at(plan.clocks, clock, start)
    span = hazard_at(plan.clocks, clock, until) - before
    k, stop = edges.starts[person], edges.starts[person + 1]
    per_weight = 1 / (infectiousness * span)
    while k < stop and span > 0:
        left = quick_exponential(work.state) * per_weight
        if len(edges.weights):
            while k < stop and left >= edges.weights[k]:
                left, k = left - edges.weights[k], k + 1
        else:
            passed = int(min(left, 1e18))
            left, k = left - passed, k + passed
        if k >= stop:
            return
        weight = edges.weights[k] if len(edges.weights) else 1.0
        factor = infectiousness * weight
        other, hazard, k = edges.neighbours[k], before + span * left / weight, k + 1
        time = first_ring(work.state, plan.clocks, clock, factor, start, hazard, until)
        if plan.is_one_way:
            if time >= work.earliest[other] or work.people[other].state != source:
                continue
            work.earliest[other] = time
        elif time <= work.people[other].since:
            since = work.people[other].since
            time = next_ring(work.state, plan.clocks, clock, factor, since, until)
        if time < math.inf:
            episode = work.people[person].episode
            _book_firing(plan, queue, time, other, which, factor, until, infector, episode)


@jit_inlined
def _book_firing(
    plan: Plan,
    queue: Queue,
    time: float,
    person: int,
    which: int,
    factor: float,
    until: float,
    infector: int,
    episode: int,
) -> None:
    """`infector` is NONE unless their infectious time could be cut short by an infection."""
    event = queue.events[_book(plan, queue, _FIRING, time, person, which)]
    event.factor, event.until, event.infector, event.episode = factor, until, infector, episode


@jit_inlined
def _book_move(plan: Plan, work: Work, queue: Queue, person: int, move: int, now: float) -> None:
    after = max(now, work.people[person].since)
    time = next_ring(work.state, plan.clocks, plan.moves[move, CLOCK], 1.0, after, plan.steps)
    if time < math.inf:
        _book(plan, queue, _MOVE, time, person, which=move)


@jit_inlined
def _book_quota(plan: Plan, work: Work, queue: Queue, quota: int, now: float) -> None:
    """In discrete time the first quota of a compartment stands for all of them, in every step."""
    if not plan.is_discrete:
        time = next_ring(work.state, plan.clocks, plan.quotas[quota, CLOCK], 1.0, now, plan.steps)
    else:
        time = now + 1
        for earlier in range(quota):
            if plan.quotas[earlier, SOURCE] == plan.quotas[quota, SOURCE]:
                return
    if time <= plan.steps:
        _book(plan, queue, _QUOTA, time, person=0, which=quota)


@jit_inlined
def _offer(plan: Plan, work: Work, quota: int, now: float) -> None:
    """In a step, each of the X who were neither infected nor died leaves with the chance ∫D/X."""
    course, waiting = work.course[0], count_of(work.members, plan.quotas[quota, SOURCE])
    course.quota, course.dose_time, course.doses = quota, now, min(1, waiting)
    if plan.is_discrete and waiting:
        course.doses = binomial(work.state, waiting, _all_offered(plan, quota, now) / waiting)


@jit_inlined
def _all_offered(plan: Plan, first: int, now: float) -> float:
    total = 0.0
    for quota in range(first, len(plan.quotas)):
        if plan.quotas[quota, SOURCE] == plan.quotas[first, SOURCE]:
            total += plan.offered[_row(now), quota]
    return total


@jit_inlined
def _give_dose(plan: Plan, work: Work) -> None:
    course = work.course[0]
    quota, now, source = course.quota, course.dose_time, plan.quotas[course.quota, SOURCE]
    if plan.is_discrete:
        left = uniform(work.state) * _all_offered(plan, quota, now)
        for other in range(course.quota, len(plan.quotas)):
            offered = plan.offered[_row(now), other]
            if plan.quotas[other, SOURCE] == source and offered and left >= 0:
                quota, left = other, left - offered
    course.doses -= 1
    work.flows[_row(now), plan.quotas[quota, FLOW]] += 1
    _leave(work, anyone(work.state, work.members, source), plan.quotas[quota, TARGET], now)


@jit_inlined
def _book(plan: Plan, queue: Queue, kind: int, time: float, person: int, which: int) -> int:
    key = time
    if plan.is_discrete:
        start = np.ceil(time) - 1
        key = start + (kind + 0.99 * (time - start)) / _KINDS
    place = push(queue, key)
    event = queue.events[place]
    event.time, event.kind, event.person, event.which = time, kind, person, which
    return place


@jit_inlined
def _effective(plan: Plan, time: float) -> float:
    return np.ceil(time) if plan.is_discrete else time


@jit_inlined
def _row(time: float) -> int:
    """What ends at a recorded time, up to rounding, has ended by that record."""
    return max(1, int(np.ceil(min(time, 1e15) * (1 - 1e-12))))
