"""Runs on a graph of the usual models, such as SIR and SEIR, in which a case's course does not
depend on when it begins. The courses are drawn here in batches, and `first_passage` finds who has
each, and when."""

import math
from typing import NamedTuple

import numpy as np

from abm.network import first_passage
from abm.network.first_passage import FOUND, Search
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


def percolates(scenario: BaseScenario, continuous: bool) -> bool:
    """Whether there is one constant infection, and otherwise only stays, which lead neither round
    in a circle nor through two infectious compartments."""
    process = scenario.process
    if len(process.infections) != 1 or process.moves or process.deaths[0].bound:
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
        self.process, self.steps, self.lengths, self.stop = (
            scenario.process,
            scenario.steps,
            lengths,
            stop,
        )
        (self.infection,), self.width = (
            self.process.infections,
            _bucket_width(scenario, lengths.continuous),
        )
        self.rates = self.infection.rates[0].bound * scenario.dt * self.infection.by

    def run(self, graph: Graph, rng: np.random.Generator) -> tuple[Counts, int]:
        """Each flow's count by step, and no deaths."""
        search = first_passage.new_search(
            graph, not self.lengths.continuous, self.width, self.steps, self.stop
        )
        search.state[:] = rng.bit_generator.random_raw(4)
        exits: list[_Exits] = []
        supplied = self._start(search, rng, exits)
        first = int(search.counters[FOUND])
        while not first_passage.advance(search, supplied):
            size = min(
                _FIRST_BATCH + min(4 * (supplied - first), graph.size // 5), graph.size - supplied
            )
            cases = np.arange(supplied, supplied := supplied + size)
            search.rates[cases[0] : supplied] = search.lengths[cases[0] : supplied] = 0
            exits.append(_Exits(self.process.flows.index(self.infection), cases, np.zeros(size)))
            self._enter(self.infection.target, exits[-1], search, rng, exits)
        flows = np.zeros((len(self.process.flows), self.steps + 2), np.int64)
        for flow, cases, after in exits:
            _count(
                cases, after, search.times[: search.counters[first_passage.SETTLED]], flows[flow]
            )
        return flows[:, :-1].T, 0

    def _start(self, search: Search, rng: np.random.Generator, exits: list[_Exits]) -> int:
        """Everyone who is not susceptible is a case of time 0. Returns their number."""
        found = 0
        for c, nodes in placed_people(self.process, rng, self.infection.source).items():
            cases = np.arange(found, found := found + len(nodes))
            search.people[cases], search.earliest[nodes], search.is_found[nodes] = nodes, 0, True
            search.rates[cases] = search.lengths[cases] = 0
            for stay, left in self.lengths.at_time_0(c, len(nodes), rng):
                own, cases = cases[: len(left)], cases[len(left) :]
                self._stay(stay, _Exits(OUT, own, np.zeros(len(own))), left, search, rng, exits)
            self._open(c, _Exits(OUT, cases, np.zeros(len(cases))), math.inf, search)
        search.counters[FOUND] = found
        return found

    def _enter(
        self, c: int, entry: _Exits, search: Search, rng: np.random.Generator, exits: list[_Exits]
    ) -> None:
        stays = self.process.stays_from(c)
        if not stays:
            self._open(c, entry, math.inf, search)
            return
        shares = np.array([stay.shares[0] for stay in stays])
        chosen = (
            rng.choice(len(stays), len(entry.cases), p=shares / shares.sum()) if stays[1:] else None
        )
        for k, flow in enumerate(stays):
            own = (
                entry
                if chosen is None
                else _Exits(OUT, entry.cases[chosen == k], entry.after[chosen == k])
            )
            if len(own.cases):
                stay = self.process.stays.index(flow)
                self._stay(
                    stay, own, self.lengths.draw(stay, rng, len(own.cases)), search, rng, exits
                )

    def _stay(
        self,
        stay: int,
        entry: _Exits,
        lengths: Floats,
        search: Search,
        rng: np.random.Generator,
        exits: list[_Exits],
    ) -> None:
        flow = self.process.stays[stay]
        self._open(flow.source, entry, lengths, search)
        exits.append(_Exits(self.process.flows.index(flow), entry.cases, entry.after + lengths))
        self._enter(flow.target, exits[-1], search, rng, exits)

    def _open(self, c: int, entry: _Exits, lengths: Floats | float, search: Search) -> None:
        """Note the window in which these cases are infectious, if they are in this compartment."""
        if c != OUT and self.rates[c] and len(entry.cases):
            first, last = entry.cases[[0, -1]]
            cases = slice(first, last + 1) if last - first < len(entry.cases) else entry.cases
            search.opens[cases], search.rates[cases] = entry.after, self.rates[c]
            search.lengths[cases] = np.minimum(lengths, self.steps + 1)


@jit_without_refcounts
def _count(cases: Counts, after: Floats, times: Floats, totals: Counts) -> None:
    """What ends at a recorded time, up to rounding, has ended by that record."""
    for k in range(len(cases)):
        if cases[k] >= len(times):
            return
        row = np.ceil((times[np.uint64(cases[k])] + after[k]) * (1 - 1e-12))
        totals[np.uint64(np.int64(min(max(row, 1.0), len(totals) - 1.0)))] += 1
