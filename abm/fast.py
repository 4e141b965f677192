"""The fast engine: the Mesa model's law, from counts instead of agents.

People are exchangeable, so each step draws how many are born, infected and die. A new case's whole
infectious time has the law Φ, so its exit is drawn at once and booked in a calendar.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.exit_tables import BINOMIAL_COST, ExitTable, Pools, exit_table, plan_pools
from abm.runs import Engine, Runs
from abm.samplers import State, advance, binomial, fraction, lean, poisson, start_stream, stream_key
from frsir import Scenario
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.grid import exit_hazards

Counts = NDArray[np.int64]


class Plan(NamedTuple):
    susceptible: int
    recovered: int
    initial_cases: Counts
    initial_hazards: Floats
    births: Floats
    pair_chance: Floats
    death_chance: Floats
    death_hazard: Floats
    stop: Flag


class FastEngine(Engine):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        grid = scenario.grid
        super().__init__(scenario)
        self.key = stream_key(seed)
        self.plan = Plan(
            round(scenario.susceptible),
            round(scenario.recovered),
            np.rint(grid.initial_cases).astype(np.int64),
            exit_hazards(grid.initial_survival),
            grid.births,
            grid.pair_chance,
            grid.death_chance,
            np.append(grid.death_hazard, grid.death_hazard[-1]),
            self.stop,
        )
        self.whole = exit_table(grid.survival)
        self.pools = plan_pools(grid, scenario.people_ever, self.whole)

    def fill(self, runs: Runs, first: int) -> None:
        _run_replicates(
            self.plan,
            self.whole,
            self.pools,
            self.key,
            first,
            runs,
            np.empty(4, np.uint64),
            np.empty((self.steps + 2, 2), np.int64),
            np.empty(len(self.pools.exit_chances), np.int64),
        )


_RECOVERY, _DEATH = 0, 1


@lean
def _run_replicates(
    plan: Plan,
    whole: ExitTable,
    pools: Pools,
    key: State,
    first: int,
    runs: Runs,
    state: State,
    calendar: Counts,
    pooled: Counts,
) -> None:
    for index in range(len(runs.counts)):
        start_stream(state, key, first + index)
        calendar.fill(0)
        pooled.fill(0)
        runs.infections[index], runs.capped_steps[index] = _run_one(
            plan, whole, pools, state, calendar, pooled, runs.counts[index]
        )


@lean
def _run_one(
    plan: Plan,
    whole: ExitTable,
    pools: Pools,
    state: State,
    calendar: Counts,
    pooled: Counts,
    out: Counts,
) -> tuple[int, int]:
    S, I, R = plan.susceptible, 0, plan.recovered
    for group in range(len(plan.initial_cases)):
        cases = 0 if plan.stop[0] else plan.initial_cases[group]
        _book_cohort(state, cases, 0, plan.initial_hazards[group], plan.death_chance, calendar)
        I += cases
    out[0, 0], out[0, 1], out[0, 2] = S, I, R
    infections = capped = 0
    pool_from = 2 * BINOMIAL_COST * len(pooled)

    for n in range(1, len(out)):
        if plan.stop[0]:
            break
        g = plan.death_chance[n]
        chance = plan.pair_chance[n] * I
        capped += chance > 1 - g and S > 0
        S -= binomial(state, S, g)
        cases = binomial(state, S, chance / (1 - g)) if chance > 0 else 0
        S += poisson(state, plan.births[n]) - cases
        R -= binomial(state, R, g)

        recoveries, deaths = calendar[n, _RECOVERY], calendar[n, _DEATH]
        for j in range(len(pooled)):
            if pooled[j]:
                died = binomial(state, pooled[j], g)
                recovered = binomial(state, pooled[j] - died, pools.exit_chances[j])
                pooled[j] -= died + recovered
                deaths += died
                recoveries += recovered
        I += cases - recoveries - deaths
        R += recoveries
        infections += cases
        out[n, 0], out[n, 1], out[n, 2] = S, I, R

        if cases >= pool_from > 0:
            for j in range(len(pooled)):
                entering = binomial(state, cases, pools.entry_chances[j])
                pooled[j] += entering
                cases -= entering
            _book(state, cases, n, pools.rest, plan.death_chance, plan.death_hazard, calendar)
        elif cases:
            _book(state, cases, n, whole, plan.death_chance, plan.death_hazard, calendar)
    return infections, capped


@lean
def _book(
    state: State,
    cases: int,
    now: int,
    table: ExitTable,
    death_chance: Floats,
    death_hazard: Floats,
    calendar: Counts,
) -> None:
    """Book the exit of each of `cases` people infected in step `now`."""
    never = len(calendar) - 1
    if cases > BINOMIAL_COST * min(len(table.hazards), never - now):
        _book_cohort(state, cases, now, table.hazards, death_chance, calendar)
        return
    shift = np.uint64(64 - table.index_bits)
    low_bits = (np.uint64(1) << shift) - np.uint64(1)
    start = death_hazard[now]
    words = state[0], state[1], state[2], state[3]
    for _ in range(cases):
        word, words = advance(words)
        index = word >> shift
        alias = table.aliases[index]
        # Masks instead of branches: the processor cannot predict either choice.
        own = np.int64((word & low_bits) - table.cutoffs[index]) >> 63
        late = now + 1 + (alias ^ (own & (alias ^ np.int64(index)))) - never
        step = np.uint64(never + (late & (late >> 63)))
        # Death comes first if an exponential variate −ln(1 − u) ≥ u is below the hazard run.
        word, words = advance(words)
        u = fraction(word)
        if u < death_hazard[step] - start:
            fatal = start - math.log1p(-u)
            if fatal < death_hazard[step]:
                calendar[np.searchsorted(death_hazard, fatal, side="right"), _DEATH] += 1
                continue
        calendar[step, _RECOVERY] += 1
    state[0], state[1], state[2], state[3] = words


@lean
def _book_cohort(
    state: State, cases: int, now: int, hazards: Floats, death_chance: Floats, calendar: Counts
) -> None:
    """The same by one multinomial, drawn as a chain of binomials."""
    for lag in range(1, min(len(hazards), len(death_chance) - now)):
        if cases == 0:
            return
        died = binomial(state, cases, death_chance[now + lag])
        recovered = binomial(state, cases - died, hazards[lag])
        calendar[now + lag, _DEATH] += died
        calendar[now + lag, _RECOVERY] += recovered
        cases -= died + recovered
