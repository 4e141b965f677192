"""The fast engine for the paper's SIR alone. It makes the very draws of the general one,
but keeps its counts in registers."""

from typing import NamedTuple

import numpy as np

from abm.fast.booking import ENDS, INTERRUPTED, book, book_cohort, padded
from abm.fast.exit_tables import BINOMIAL_COST, ExitTable, Pools
from abm.fast.lanes import clear
from abm.fast.plan import booking
from abm.runs import Engine, Runs
from abm.sampling.samplers import (
    Counts,
    State,
    binomial,
    jit_without_refcounts,
    poisson,
    start_stream,
    stream_key,
)
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.intrinsics import flat
from frsir.model.grid import exit_hazards
from frsir.scenarios.base import BaseScenario


class Plan(NamedTuple):
    susceptible: int
    recovered: int
    initial_cases: Counts
    initial_hazards: Floats
    births: Floats
    pair_chance: Floats
    death_chance: Floats
    death_hazard: Floats
    recovery_place: int  # among the two flows
    stop: Flag


class FastSirEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int) -> None:
        super().__init__(scenario)
        grid, people = scenario.grid, scenario.process.people[:, 0]
        (stay,), self.key = grid.stays, stream_key(seed)
        cohorts = grid.initial_people(stay)
        curves = [stay.initial_survival(age) for _, age, _ in cohorts]
        self.plan = Plan(
            susceptible=round(people[0]),
            recovered=round(people[2]),
            initial_cases=np.array([round(count) for *_, count in cohorts], np.int64),
            initial_hazards=exit_hazards(np.reshape(curves, (-1, self.steps + 1))),
            births=grid.births.ravel(),
            pair_chance=grid.pair_chance.ravel(),
            death_chance=grid.death_chance.ravel(),
            death_hazard=padded(grid.hazard(1))[0],
            recovery_place=scenario.process.flows.index(stay.flow),
            stop=self.stop,
        )
        self.whole, self.pools = booking(stay.of_law, scenario.people_ever, sir_draws=True)

    def fill(self, runs: Runs, first: int) -> None:
        state, calendar = np.empty(4, np.uint64), np.empty((self.steps + 2, 2), np.int64)
        pooled = np.empty(len(self.pools.exit_chances), np.int64)
        plan, whole, pools = self.plan, self.whole, self.pools
        _run_replicates(plan, whole, pools, self.key, first, runs, state, calendar, pooled)


@jit_without_refcounts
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
        clear(flat(calendar))
        clear(pooled)
        out = runs.counts[index]
        S, I, R = plan.susceptible, 0, plan.recovered
        for group in range(len(plan.initial_cases)):
            cases = 0 if plan.stop[0] else plan.initial_cases[group]
            book_cohort(
                state, cases, np.int64(0), plan.initial_hazards[group], plan.death_chance, calendar
            )
            I += cases
        out[0, 0], out[0, 1], out[0, 2] = S, I, R
        infections = all_recoveries = capped = 0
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

            recoveries, deaths = calendar[n, ENDS], calendar[n, INTERRUPTED]
            for j in range(len(pooled)):
                if pooled[j]:
                    died = binomial(state, pooled[j], g)
                    recovered = binomial(state, pooled[j] - died, pools.exit_chances[j])
                    pooled[j] -= died + recovered
                    deaths += died
                    recoveries += recovered
            I += cases - recoveries - deaths
            R += recoveries
            all_recoveries += recoveries
            infections += cases
            out[n, 0], out[n, 1], out[n, 2] = S, I, R

            is_large = cases >= pool_from > 0
            if is_large:
                for j in range(len(pooled)):
                    entering = binomial(state, cases, pools.entry_chances[j])
                    pooled[j] += entering
                    cases -= entering
            if cases:
                table = pools.rest if is_large else whole
                book(state, cases, n, table, plan.death_chance, plan.death_hazard, calendar)
        runs.infections[index], runs.capped_steps[index] = infections, capped
        runs.flows[index, 0, plan.recovery_place] = all_recoveries
        runs.flows[index, 0, 1 - plan.recovery_place] = infections
