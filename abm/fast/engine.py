"""The fast engine, for any well-mixed scenario: replicates, one after another."""

from typing import Any

import numpy as np

from abm.fast import lanes
from abm.fast.loads import Profiles
from abm.fast.plan import FLOW, Plan, Work, make_plan, make_work
from abm.fast.step import advance, begin
from abm.runs import Engine, Runs
from abm.sampling.samplers import (
    Counts,
    State,
    jit_inlined,
    jit_without_refcounts,
    start_stream,
    stream_key,
)
from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.intrinsics import flat
from frsir.scenarios.base import BaseScenario


class FastEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int, flows_by_step: bool = False) -> None:
        super().__init__(scenario, flows_by_step)
        self.key = stream_key(seed)
        process = scenario.process
        self.flow_shape = len(process.flows), process.shape[1]
        self.infections = process.flow_table(process.infections)[:, FLOW]
        self.plan = make_plan(scenario, self.stop, sir_draws=process.is_sir)

    def fill(self, runs: Runs, first: int) -> None:
        _run_replicates(self.plan, make_work(self.plan), self.key, first, runs)
        totals = runs.flows.sum(axis=1).reshape(len(runs.flows), *self.flow_shape)
        np.sum(totals[:, self.infections], axis=(1, 2), out=runs.infections)


@jit_without_refcounts
def _run_replicates(plan: Plan, work: Work, key: State, first: int, runs: Runs) -> None:
    plan, work = by_reference(plan, work)
    steps, by_step = runs.counts.shape[1] - 1, runs.flows.shape[1] > 1
    for run in range(len(runs.counts)):
        counts, flows = runs.counts[run], runs.flows[run]
        start_stream(work.state, key, first + run)
        begin(plan, work)
        lanes.copy(counts[0], flat(work.people))
        rows = flows if by_step else flows[:0]
        runs.capped_steps[run] = advance(plan, work, np.int64(1), steps, counts, rows)
        lanes.copy(flows[0], flat(work.flows))  # the totals, or nothing
        _record_loads(plan.profiles, work, counts, runs.loads[run])


@jit_inlined
def _record_loads(profiles: Profiles | None, work: Work, counts: Counts, found: Floats) -> None:
    if profiles is None:
        return
    loads: Any = work.loads
    groups = work.people.shape[1]
    for row in range(len(profiles.compartments)):
        for a in range(groups):
            for n in range(len(found)):
                people = counts[n, profiles.compartments[row] * groups + a]
                load = profiles.steady[row] * people + loads.calendar[row, a, n]
                found[n, row * groups + a] = max(load, 0.0) if people else 0.0
