"""The fast engine: the Mesa model's law, from counts instead of agents.

People of one compartment and group are exchangeable, so each step draws how many are born,
infected, move and die. A whole stay has the law Φ, so its end is drawn on entry and booked in a
calendar.
"""

import numpy as np

from abm.booking import ENDS, INTERRUPTED, Counts, book, book_cohort
from abm.exit_tables import BINOMIAL_COST, ExitTable
from abm.fast_plan import FLOW, ROW, SOURCE, TARGET, Plan, Tables, Work, make_plan, make_work
from abm.runs import Engine, Runs
from abm.samplers import State, binomial, inlined, lean, poisson, start_stream, stream_key
from frsir.base_scenario import BaseScenario
from frsir.checks import Floats
from frsir.process import OUT


class FastEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int, flows_by_step: bool = False) -> None:
        super().__init__(scenario, flows_by_step)
        self.key, self.plan = stream_key(seed), make_plan(scenario, self.stop)

    def fill(self, runs: Runs, first: int) -> None:
        _run_replicates(self.plan, make_work(self.plan), self.key, first, runs)


@lean
def _run_replicates(plan: Plan, work: Work, key: State, first: int, runs: Runs) -> None:
    groups = len(plan.mixing)
    for index in range(len(runs.counts)):
        counts, flows = runs.counts[index], runs.flows[index]
        start_stream(work.state, key, first + index)
        work.calendar.fill(0)
        work.pooled.fill(0)
        flows.fill(0)
        _book_initial_people(plan, work)
        for cell in range(len(plan.people)):
            counts[0, cell] = plan.people[cell]
        capped = 0
        for n in range(1, len(counts)):
            if plan.stop[0]:
                return
            capped += _step(plan, work, n, counts[n - 1], counts[n], flows[min(n, len(flows) - 1)])
        infections = 0
        for row in range(len(flows)):
            for link in range(len(plan.infections)):
                for group in range(groups):
                    infections += flows[row, plan.infections[link, FLOW] * groups + group]
        runs.infections[index], runs.capped_steps[index] = infections, capped


@inlined
def _step(plan: Plan, work: Work, n: int, before: Counts, after: Counts, flows: Counts) -> bool:
    """One step, all drawn from `before`. Returns whether an infection chance was capped."""
    groups, state, arrivals, capped = len(plan.mixing), work.state, work.arrivals, False
    _find_infection_chances(plan, work, n, before)
    for cell in range(len(before)):
        after[cell], arrivals[cell] = before[cell], 0

    # Those without stays. The births come after the susceptible, as in the SIR's own loop.
    for place in range(len(plan.plain)):
        c = plan.plain[place]
        if c == OUT:
            for a in range(groups):
                arrivals[a] += poisson(state, plan.births[n, a])
            continue
        infections = plan.first_infection[c], plan.first_infection[c + 1]
        moves = plan.first_move[c], plan.first_move[c + 1]
        for a in range(groups):
            left, g = before[c * groups + a], plan.death_chance[n, a]
            if left == 0:
                continue
            chance = _total(plan.infections, infections, work.chances, a)
            capped |= chance > 1 - g
            left -= binomial(state, left, g)
            cases = binomial(state, left, chance / (1 - g)) if chance > 0 else 0
            _send(state, cases, plan.infections, infections, work.chances, a, arrivals, flows)
            left -= cases
            if moves[0] < moves[1]:
                chances = plan.move_chance[n]
                moving = binomial(state, left, _total(plan.moves, moves, chances, a))
                _send(state, moving, plan.moves, moves, chances, a, arrivals, flows)
                left -= moving
            after[c * groups + a] = left

    for s in range(len(plan.stays)):
        c, row, target = plan.stays[s, SOURCE], plan.stays[s, ROW], plan.stays[s, TARGET]
        moves = plan.first_move[c], plan.first_move[c + 1]
        for a in range(groups):
            if before[c * groups + a] == 0:
                continue
            ended, stopped = work.calendar[s, a, n, ENDS], work.calendar[s, a, n, INTERRUPTED]
            chance = plan.interruption[row, a, n]
            for j in range(plan.pool_counts[s]):
                pooled = work.pooled[s, a, j]
                if pooled:
                    cut = binomial(state, pooled, chance)
                    over = binomial(state, pooled - cut, plan.pool_exits[s, j])
                    work.pooled[s, a, j] = pooled - cut - over
                    stopped, ended = stopped + cut, ended + over
            after[c * groups + a] -= ended + stopped
            flows[plan.stays[s, FLOW] * groups + a] += ended
            if target != OUT:
                arrivals[target * groups + a] += ended
            if stopped and moves[0] < moves[1]:
                moving = stopped - binomial(state, stopped, plan.death_chance[n, a] / chance)
                _send(state, moving, plan.moves, moves, plan.move_chance[n], a, arrivals, flows)

    for cell in range(len(after)):
        after[cell] += arrivals[cell]
    for s in range(len(plan.stays)):
        for a in range(groups):
            cell = plan.stays[s, SOURCE] * groups + a
            entering = _some(state, arrivals[cell], plan.stay_chances[s, a])
            if entering:
                arrivals[cell] -= entering
                _enter(plan, work, entering, n, s, a)
    return capped


@inlined
def _find_infection_chances(plan: Plan, work: Work, n: int, people: Counts) -> None:
    """w·Σ_b K_ab·Σ_c by_c·X_cb, for each infection flow and group a."""
    groups = len(plan.mixing)
    for row in range(len(plan.weights)):
        chances = work.chances[row]
        for a in range(groups):
            chances[a] = 0.0
        for b in range(groups):
            infectious = 0.0
            for c in plan.infectious:
                infectious += plan.weights[row, c] * people[c * groups + b]
            if infectious:
                for a in range(groups):
                    chances[a] += plan.mixing[b, a] * infectious
        for a in range(groups):
            chances[a] *= plan.pair_chance[n, row, a]


@inlined
def _total(links: Counts, span: tuple[int, int], chances: Floats, group: int) -> float:
    total = 0.0
    for link in range(span[0], span[1]):
        total += chances[links[link, ROW], group]
    return total


@inlined
def _some(state: State, people: int, chance: float) -> int:
    """A binomial draw that uses no random number where the outcome is certain."""
    return people if chance >= 1 else binomial(state, people, chance)


@inlined
def _send(
    state: State,
    people: int,
    links: Counts,
    span: tuple[int, int],
    chances: Floats,
    group: int,
    arrivals: Counts,
    flows: Counts,
) -> None:
    """Share people out among these flows, in proportion to their chances."""
    groups = chances.shape[1]
    for link in range(span[0], span[1]):
        if people == 0:
            return
        sent = people
        if link + 1 < span[1]:
            rest = _total(links, (link, span[1]), chances, group)
            sent = _some(state, people, chances[links[link, ROW], group] / rest)
        people -= sent
        flows[links[link, FLOW] * groups + group] += sent
        if links[link, TARGET] != OUT:
            arrivals[links[link, TARGET] * groups + group] += sent


@inlined
def _enter(plan: Plan, work: Work, people: int, n: int, s: int, a: int) -> None:
    """Put a large cohort into the stay's pools, and book the rest."""
    table, row = 2 * s, plan.stays[s, ROW]
    if plan.tables.is_frugal and plan.pool_counts[s] and plan.pool_entries[s, 0] == 1:
        work.pooled[s, a, 0] += people  # the law has no memory at all
        return
    if people >= 2 * BINOMIAL_COST * plan.pool_counts[s] > 0:
        table += 1
        for j in range(plan.pool_counts[s]):
            entering = binomial(work.state, people, plan.pool_entries[s, j])
            work.pooled[s, a, j] += entering
            people -= entering
    if people:
        exits, calendar = _table(plan.tables, table), work.calendar[s, a]
        book(work.state, people, n, exits, plan.interruption[row, a], plan.hazard[row, a], calendar)


@inlined
def _table(tables: Tables, number: int) -> ExitTable:
    hazards = tables.hazards[number, : tables.lengths[number]]
    bits, reach = tables.index_bits[number], tables.reaches[number]
    return ExitTable(
        hazards, tables.cutoffs[number], tables.aliases[number], bits, reach, tables.is_frugal
    )


@lean
def _book_initial_people(plan: Plan, work: Work) -> None:
    cohorts, left = plan.cohorts, 0
    for k in range(len(cohorts.stay)):
        s, a = cohorts.stay[k], cohorts.group[k]
        left += cohorts.people[k]
        people = 0 if plan.stop[0] else _some(work.state, left, cohorts.chance[k])
        left -= people
        interruption, hazards = (
            plan.interruption[plan.stays[s, ROW], a],
            cohorts.hazards[cohorts.row[k]],
        )
        book_cohort(work.state, people, np.int64(0), hazards, interruption, work.calendar[s, a])
