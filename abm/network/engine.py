"""The fast and the continuous engine on a network."""

import numpy as np

from abm.network.event_runs import EventRuns
from abm.network.percolation import PercolationRuns, percolates
from abm.network.stay_lengths import StayLengths
from abm.runs import Engine, Runs, replicate_generator
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario


class NetworkEngine(Engine):
    def __init__(
        self, scenario: BaseScenario, seed: int, flows_by_step: bool = False, *, continuous: bool
    ) -> None:
        super().__init__(scenario, flows_by_step)
        self.process, self.seed = scenario.process, seed
        method = PercolationRuns if percolates(scenario, continuous) else EventRuns
        self.method = method(scenario, StayLengths(scenario, continuous), self.stop)
        self.changes = np.zeros((len(self.process.flows), self.process.shape[0] + 1), np.int64)
        for place, flow in enumerate(self.process.flows):
            self.changes[place, [flow.source, flow.target]] = -1, 1
        self.infections = self.process.flow_table(self.process.infections)[:, 0]

    def fill(self, runs: Runs, first: int) -> None:
        people = np.rint(self.process.people[:, 0]).astype(np.int64)
        assert self.process.network is not None
        for index in range(len(runs.counts)):
            if self.stop[0]:
                return
            rng = replicate_generator(self.seed, first + index)
            flows, deaths = self.method.run(self.process.network.for_run(people.sum(), rng), rng)
            runs.counts[index] = people + np.cumsum(flows @ self.changes[:, :OUT] - deaths, axis=0)
            totals = flows.sum(axis=0)
            runs.flows[index] = flows if self.flows_by_step else totals
            runs.infections[index] = totals[self.infections].sum()
