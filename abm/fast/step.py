"""One step of the fast engine, a chain-binomial model with the Mesa model's very law.

People of one compartment and group are exchangeable, so a step draws how many are born, infected,
move and die. A whole stay has the law Φ, so its end is drawn on entry and booked in a calendar.
Each kind of draw is made for all lanes at once.
"""

from typing import Any

import numpy as np

from abm.fast import lanes
from abm.fast.booking import book_cohort
from abm.fast.exit_tables import BINOMIAL_COST, ExitTable
from abm.fast.following import Course, follow
from abm.fast.loads import NO_LOAD, Loads, Profiles, weigh
from abm.fast.plan import FLOW, NO_CALENDAR, ROW, SOURCE, TARGET, Plan, Tables, Work
from abm.sampling.binomials import Places, PoissonTables
from abm.sampling.samplers import Counts, binomial, jit_inlined, jit_internal
from abm.transmission import find_chances
from frsir.checks import Floats
from frsir.intrinsics import flat, never_inline
from frsir.model.grid import Transmission
from frsir.model.process import OUT


@jit_internal
def begin(plan: Plan, work: Work) -> None:
    """Put the people of time 0 into every run, and book their stays."""
    never_inline()
    cohorts, groups = plan.cohorts, plan.people.shape[1]
    lanes.clear(flat(work.calendar))
    lanes.clear(flat(work.pooled))
    lanes.clear(flat(work.flows))
    _clear_loads(work.loads)
    for table in range(len(work.stocks)):
        work.stocks[table, -1] = 0
    for first in range(0, len(work.group), groups):
        for c in range(len(plan.people)):
            for a in range(groups):
                work.people[c, first + a] = plan.people[c, a]
        if plan.stop[0]:
            continue
        left = 0
        for k in range(len(cohorts.stay)):
            s, a, chance = cohorts.stay[k], cohorts.group[k], cohorts.chance[k]
            left += cohorts.people[k]
            people = left if chance >= 1 else binomial(work.state, left, chance)
            left -= people
            if plan.calendars[s] == NO_CALENDAR:
                work.pooled[s, 0, first + a] += people
                continue
            if _follow_initial(plan, work, plan.profiles, k, first + a, people):
                continue
            book_cohort(
                work.state,
                people,
                np.int64(0),
                cohorts.hazards[cohorts.row[k]],
                plan.interruption[plan.stays[s, ROW], a],
                work.calendar[plan.calendars[s], first + a],
            )


@jit_internal
def advance(plan: Plan, work: Work, first: int, last: int, records: Counts, flows: Counts) -> int:
    """Take steps `first` to `last`. Returns those in which an infection chance was capped.

    Row n of `records` gets the people after step n, and that of `flows` its flows. Where `flows`
    is empty they add up in `work.flows`. Either has a column for each name and lane.
    """
    never_inline()
    capped, people, arrivals = 0, flat(work.people), flat(work.arrivals)
    for n in range(first, last + 1):
        if plan.stop[0]:
            break
        _find_chances(plan.transmission, plan.profiles, work, n)
        is_capped = False
        # The births come after the susceptible, as in the SIR's own loop.
        for place in range(len(plan.plain)):
            if plan.plain[place] == OUT:
                lanes.add_births(work.state, plan.births[n], work.group, work.arrivals[0])
            else:
                is_capped |= _leave_plain(plan, work, n, plan.plain[place])
        for s in range(len(plan.stays)):
            _leave_stay(plan, work, n, s)
        lanes.add(people, arrivals)
        for s in range(len(plan.stays)):
            _enter_stay(plan, work, n, s)
        lanes.clear(arrivals)
        capped += is_capped
        if len(records):
            lanes.copy(records[n], people)
        if len(flows):
            lanes.copy(flows[n], flat(work.flows))
            lanes.clear(flat(work.flows))
    return capped


@jit_inlined
def _leave_plain(plan: Plan, work: Work, n: int, c: int) -> bool:
    """Deaths, infections, quotas and moves out of a compartment without stays. Returns whether an
    infection chance was capped."""
    state, people, risk, drawn, capped = work.state, work.people[c], work.risk, work.drawn, False
    first, stop = plan.first_dependent[c], plan.first_dependent[c + 1]
    rows, deaths = plan.dependent[ROW], plan.death_chance[n]
    if first < plan.first_quota[c]:
        _sum_risk(rows[first : plan.first_quota[c]], deaths, plan.has_deaths, work)
        capped = lanes.any_capped(risk, people)
    if plan.first_quota[c] < stop:  # to run out of people is no fault of the step
        _sum_risk(rows[first:stop], deaths, plan.has_deaths, work)
    if plan.has_deaths:
        lanes.take(state, plan.poisson, people, deaths, work.group, drawn)
    if first < stop:
        lanes.take(state, plan.poisson, people, risk, work.lane, drawn)
        _send(plan.poisson, work, plan.dependent, first, stop, work.chances, work.lane, drawn)
    first, stop = plan.first_move[c], plan.first_move[c + 1]
    if first < stop:
        lanes.sum_chances(plan.moves[ROW, first:stop], plan.move_chance[n], risk)
        lanes.take(state, plan.poisson, people, risk, work.group, drawn)
        _send(plan.poisson, work, plan.moves, first, stop, plan.move_chance[n], work.group, drawn)
    return capped


@jit_inlined
def _sum_risk(rows: Counts, deaths: Floats, has_deaths: bool, work: Work) -> None:
    lanes.sum_chances(rows, work.chances, work.risk)
    if has_deaths:
        lanes.condition_on_surviving(work.risk, deaths, work.group)


@jit_inlined
def _leave_stay(plan: Plan, work: Work, n: int, s: int) -> None:
    c, interruption = plan.stays[s, SOURCE], plan.interruption_by_step[plan.stays[s, ROW], n]
    state, drawn, ended, stopped = work.state, work.drawn, work.ended, work.stopped
    first, stop = plan.first_move[c], plan.first_move[c + 1]
    can_stop = plan.has_deaths or first < stop
    if plan.calendars[s] == NO_CALENDAR:
        if can_stop:
            lanes.take(state, plan.poisson, work.pooled[s, 0], interruption, work.group, stopped)
        lanes.take(state, plan.poisson, work.pooled[s, 0], plan.pool_exits[s], work.same, ended)
    else:
        lanes.read_calendar(work.calendar[plan.calendars[s]], n, ended, stopped)
        for j in range(plan.pool_counts[s]):
            pooled = work.pooled[s, j]
            if can_stop:
                lanes.take(state, plan.poisson, pooled, interruption, work.group, drawn)
                lanes.add(stopped, drawn)
            lanes.take(state, plan.poisson, pooled, plan.pool_exits[s, j:], work.same, drawn)
            lanes.add(ended, drawn)
    lanes.subtract(work.people[c], ended)
    _arrive(work.flows, work.arrivals, plan.stays[s, FLOW], plan.stays[s, TARGET], ended)
    if can_stop:
        lanes.subtract(work.people[c], stopped)
    if first < stop:
        lanes.divide(plan.death_chance[n], interruption, work.risk)
        lanes.take(state, plan.poisson, stopped, work.risk, work.group, drawn)
        _send(plan.poisson, work, plan.moves, first, stop, plan.move_chance[n], work.group, stopped)


@jit_inlined
def _send(
    tables: PoissonTables,
    work: Work,
    table: Counts,
    first: int,
    stop: int,
    chances: Floats,
    places: Places,
    people: Counts,
) -> None:
    """Share people out among these flows, in proportion to their chances."""
    for flow in range(first, stop):
        sent = people
        if flow + 1 < stop:
            sent = work.ended
            lanes.sum_chances(table[ROW, flow:stop], chances, work.risk)
            lanes.divide(chances[table[ROW, flow]], work.risk, work.risk)
            lanes.take(work.state, tables, people, work.risk, places, sent)
        _arrive(work.flows, work.arrivals, table[FLOW, flow], table[TARGET, flow], sent)


@jit_inlined
def _arrive(flows: Counts, arrivals: Counts, flow: int, target: int, people: Counts) -> None:
    lanes.add(flows[flow], people)
    if target != OUT:
        lanes.add(arrivals[target], people)


@jit_inlined
def _enter_stay(plan: Plan, work: Work, n: int, s: int) -> None:
    """Put large cohorts into the stay's pools, and book the rest."""
    c, row, pools = plan.stays[s, SOURCE], plan.stays[s, ROW], plan.pool_counts[s]
    state, entering, large = work.state, work.arrivals[c], work.stopped
    if s + 1 < len(plan.stays) and plan.stays[s + 1, SOURCE] == c:  # the last takes all the rest
        lanes.take(state, plan.poisson, entering, plan.stay_chances[s], work.group, work.ended)
        entering = work.ended
    _follow_young(plan, work, plan.profiles, n, s, entering)
    if plan.calendars[s] == NO_CALENDAR:
        lanes.add(work.pooled[s, 0], entering)
        return
    has_large = pools > 0 and lanes.set_large_apart(entering, 2 * BINOMIAL_COST * pools, large)
    if has_large:
        for j in range(pools):
            lanes.take(state, plan.poisson, large, plan.pool_entries[s, j:], work.same, work.drawn)
            lanes.add(work.pooled[s, j], work.drawn)
    for rest in range(1 + has_large):  # the small cohorts, and then what is left of the large
        lanes.book_each(
            state,
            large if rest else entering,
            n,
            _table(plan.tables, 2 * s + rest),
            work.stocks[2 * s + rest],
            plan.interruption[row],
            plan.hazard[row],
            work.calendar[plan.calendars[s]],
        )


@jit_inlined
def _clear_loads(loads: Loads | None) -> None:
    if loads is not None:
        lanes.clear(flat(loads.calendar))
        lanes.clear(flat(loads.grown))


@jit_inlined
def _find_chances(by_step: Transmission, profiles: Profiles | None, work: Work, n: int) -> None:
    if profiles is None:
        find_chances(by_step, n, work.people, work.risk, work.chances)
    else:
        loads: Any = work.loads
        weigh(profiles, loads, work.people, n - 1)
        find_chances(by_step, n, loads.weighted, work.risk, work.chances)


@jit_inlined
def _follow_initial(
    plan: Plan, work: Work, profiles: Profiles | None, k: int, lane: int, people: int
) -> bool:
    """Follow cohort k to the end of the run, if it has a load. Returns whether it has."""
    if profiles is None:
        return False
    loads: Any = work.loads
    s, own = plan.cohorts.stay[k], plan.cohorts.row[k]
    row = profiles.row_of[s]
    if row != NO_LOAD:
        follow(
            work.state,
            plan.poisson,
            people,
            len(plan.births) - 1,
            profiles.shapes[row],
            _course(plan, work, profiles, s, len(plan.stays) + own, lane, np.int64(0)),
            profiles.initial_means[own],
            loads.calendar[row, lane],
            loads.room,
        )
    return bool(row != NO_LOAD)


@jit_inlined
def _follow_young(
    plan: Plan, work: Work, profiles: Profiles | None, n: int, s: int, entering: Counts
) -> None:
    """Follow those who enter a stay with a load, and put in their place those who grew old now."""
    if profiles is None:
        return
    loads: Any = work.loads
    row, steps_left = profiles.row_of[s], len(plan.births) - 1 - n
    if row == NO_LOAD:
        return
    young = profiles.young[row]
    for lane in range(len(entering)):
        if entering[lane]:
            left = follow(
                work.state,
                plan.poisson,
                entering[lane],
                min(young, steps_left),
                profiles.shapes[row],
                _course(plan, work, profiles, s, s, lane, n),
                profiles.means[row],
                loads.calendar[row, lane][n:],
                loads.room,
            )
            if young < steps_left:
                loads.grown[s, lane, n + young] = left
        entering[lane] = loads.grown[s, lane, n]


@jit_inlined
def _course(
    plan: Plan, work: Work, profiles: Profiles, s: int, curve: int, lane: int, n: int
) -> Course:
    row, group = plan.stays[s, ROW], work.group[lane]
    return Course(
        profiles.survival[curve],
        profiles.guides[curve],
        plan.interruption[row, group][n:],
        plan.hazard[row, group][n:],
        work.calendar[plan.calendars[s], lane][n:],
    )


@jit_inlined
def _table(tables: Tables, number: int) -> ExitTable:
    hazards = tables.hazards[number, : tables.lengths[number]]
    bits, reach = tables.index_bits[number], tables.reaches[number]
    cutoffs, aliases, packed = tables.cutoffs[number], tables.aliases[number], tables.packed[number]
    return ExitTable(hazards, cutoffs, aliases, packed, bits, reach, tables.uses_predrawn_lags)
