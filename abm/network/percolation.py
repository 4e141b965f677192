"""First-passage percolation for the usual models on a graph, such as SIR and SEIR, in which a
case's course does not depend on when it begins. The courses are drawn here in batches, and
`first_passage` finds who has each, and when."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.network import first_passage
from abm.network.first_passage import FOUND, SETTLED, Search
from abm.network.placing import placed_people
from abm.network.stay_lengths import StayLengths
from abm.sampling.samplers import Counts, jit_without_refcounts
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.network_theory import edge_theory_obstacle
from frsir.model.process import OUT
from frsir.model.sojourns import onward_links
from frsir.networks.graphs import Graph
from frsir.scenarios.base import BaseScenario

_FIRST_BATCH = 1024


class _Exits(NamedTuple):
    """The ends of one stay for some cases."""

    flow: int
    cases: Counts  # rising
    after: Floats  # since each one's infection


class _Run(NamedTuple):
    search: Search
    rng: np.random.Generator
    exits: list[_Exits]


def percolates(scenario: BaseScenario, continuous: bool) -> bool:
    """Whether there is one constant infection, and otherwise only stays, which lead neither round
    in a circle nor through two infectious compartments."""
    process = scenario.process
    if len(process.infections) != 1 or process.moves or process.quotas or process.deaths[0].bound:
        return False
    later = [
        {stay.target for stay in process.stays_from(c)} - {OUT} for c in range(process.shape[0])
    ]
    for _ in later:
        later = [each.union(*(later[c] for c in each)) for each in later]
    return (
        process.is_constant
        and not edge_theory_obstacle(process)
        and not any(c in each for c, each in enumerate(later))
        and not any(later[c] & set(process.infectious) for c in process.infectious)
        and scenario.steps / _bucket_width(scenario, continuous)
        <= 1e4 + scenario.steps + scenario.population
    )


def _bucket_width(scenario: BaseScenario, continuous: bool) -> float:
    """In steps: so short that a case infects about a tenth of a person within it."""
    process, (infection,) = scenario.process, scenario.process.infections
    rate = infection.rates[0].bound * infection.by.max() * scenario.network.average_weight
    pace = rate * (1 + onward_links(process)) * scenario.dt
    return 1 / max(10 * pace, 1 / scenario.steps) if continuous else 1.0


class PercolationRuns:
    def __init__(self, scenario: BaseScenario, lengths: StayLengths, stop: Flag) -> None:
        self.process, self.steps = scenario.process, scenario.steps
        self.lengths, self.stop = lengths, stop
        (self.infection,) = self.process.infections
        self.width = _bucket_width(scenario, lengths.continuous)
        self.rates = self.infection.rates[0].bound * scenario.dt * self.infection.by

    def run(self, graph: Graph, rng: np.random.Generator) -> tuple[Counts, int]:
        """Each flow's count by step, and no deaths."""
        is_discrete = not self.lengths.continuous
        search = first_passage.new_search(graph, is_discrete, self.width, self.steps, self.stop)
        search.state[:] = rng.bit_generator.random_raw(4)
        run = _Run(search, rng, exits=[])
        supplied = self._start(run)
        first = int(search.counters[FOUND])
        while not first_passage.advance(search, supplied):
            wanted = _FIRST_BATCH + min(4 * (supplied - first), graph.size // 5)
            size = min(wanted, graph.size - supplied)
            cases = np.arange(supplied, supplied := supplied + size)
            search.rates[cases[0] : supplied] = search.lengths[cases[0] : supplied] = 0
            self._take(run, self.infection, cases, after=np.zeros(size))
        flows = np.zeros((len(self.process.flows), self.steps + 2), np.int64)
        for flow, cases, after in run.exits:
            _count(cases, after, search.times[: search.counters[SETTLED]], flows[flow])
        return flows[:, :-1].T, 0

    def _start(self, run: _Run) -> int:
        """Everyone who is not susceptible is a case of time 0. Returns their number."""
        search, found = run.search, 0
        for c, nodes in placed_people(self.process, run.rng, self.infection.source).items():
            cases = np.arange(found, found := found + len(nodes))
            search.people[cases], search.earliest[nodes], search.is_found[nodes] = nodes, 0, True
            search.rates[cases] = search.lengths[cases] = 0
            for stay, left in self.lengths.at_time_0(c, len(nodes), run.rng):
                own, cases = cases[: len(left)], cases[len(left) :]
                self._stay(run, stay, own, np.zeros(len(own)), left)
            self._open(search, c, cases, np.zeros(len(cases)), math.inf)
        search.counters[FOUND] = found
        return found

    def _take(self, run: _Run, flow: Any, cases: Counts, after: Floats) -> None:
        """These cases take a flow, so long after their infection. Draw the rest of their course."""
        run.exits.append(_Exits(self.process.flows.index(flow), cases, after))
        stays = self.process.stays_from(flow.target)
        if not stays:
            self._open(run.search, flow.target, cases, after, math.inf)
            return
        chosen = None
        if len(stays) > 1:
            shares = np.array([stay.shares[0] for stay in stays])
            chosen = run.rng.choice(len(stays), len(cases), p=shares / shares.sum())
        for k, stay in enumerate(map(self.process.stays.index, stays)):
            own = slice(None) if chosen is None else chosen == k
            if size := len(taking := cases[own]):
                self._stay(run, stay, taking, after[own], self.lengths.draw(stay, run.rng, size))

    def _stay(self, run: _Run, stay: int, cases: Counts, after: Floats, lengths: Floats) -> None:
        flow = self.process.stays[stay]
        self._open(run.search, flow.source, cases, after, lengths)
        self._take(run, flow, cases, after + lengths)

    def _open(
        self, search: Search, c: int, cases: Counts, after: Floats, lengths: Floats | float
    ) -> None:
        """Note the window in which these cases are infectious, if they are in this compartment."""
        if c != OUT and self.rates[c] and len(cases):
            first, last = cases[[0, -1]]
            places = slice(first, last + 1) if last - first < len(cases) else cases
            search.opens[places], search.rates[places] = after, self.rates[c]
            search.lengths[places] = np.minimum(lengths, self.steps + 1)


@jit_without_refcounts
def _count(cases: Counts, after: Floats, times: Floats, totals: Counts) -> None:
    """What ends at a recorded time, up to rounding, has ended by that record."""
    for k in range(len(cases)):
        if cases[k] >= len(times):
            return
        row = np.ceil((times[np.uint64(cases[k])] + after[k]) * (1 - 1e-12))
        totals[np.uint64(np.int64(min(max(row, 1.0), len(totals) - 1.0)))] += 1
