"""Runs of any model on a graph, event by event: what the compiled loop needs from Python."""

import numpy as np

from abm.network import events
from abm.network.clocks import clocks_of
from abm.network.event_plan import COURSE, EVENT, PERSON, Edges, Plan, Work
from abm.network.event_queue import NONE, enlarged, new_queue
from abm.network.members import empty_lists
from abm.network.placing import placed_people
from abm.network.stay_lengths import StayLengths
from abm.runs import chained
from abm.sampling.samplers import Counts
from frsir.compiling import Flag
from frsir.model.piecewise import Piecewise
from frsir.networks.graphs import Graph
from frsir.scenarios.base import BaseScenario

_FIRST_BATCH, _LARGEST_BATCH = 64, 8192


class EventRuns:
    def __init__(self, scenario: BaseScenario, lengths: StayLengths, stop: Flag) -> None:
        self.process = process = scenario.process
        self.steps, self.lengths = scenario.steps, lengths
        timed = (*process.infections, *process.moves, *process.quotas)
        self.waiting = sorted({flow.source for flow in process.dependent})
        entered = {*process.infectious, *(flow.target for flow in process.flows)}
        rates = [*process.deaths, *(flow.rates[0] for flow in timed)]
        with_clocks = np.column_stack([process.flow_table(timed), np.arange(1, len(rates))])
        chances = np.zeros(len(process.stays))
        for c in {stay.source for stay in process.stays}:
            own = [stay.source == c for stay in process.stays]
            chances[own] = chained(np.array([stay.shares[0] for stay in process.stays_from(c)]))
        self.plan = Plan(
            is_discrete=not lengths.continuous,
            steps=float(self.steps),
            clocks=clocks_of([self._by_step(rate, scenario.dt) for rate in rates]),
            infections=with_clocks[: len(process.infections)],
            weights=process.weights,
            moves=with_clocks[len(process.infections) :][: len(process.moves)],
            quotas=with_clocks[len(timed) - len(process.quotas) :],
            offered=scenario.grid.offered[:, :, 0].copy() if process.quotas else np.empty((0, 0)),
            stays=process.flow_table(process.stays),
            stay_chances=chances,
            is_susceptible=np.isin(np.arange(process.shape[0]), self.waiting),
            has_deaths=bool(process.deaths[0].bound),
            is_one_way=entered.isdisjoint(self.waiting),
            stop=stop,
        )

    def run(self, graph: Graph, rng: np.random.Generator) -> tuple[Counts, Counts]:
        """Each flow's count and each compartment's deaths, by step."""
        edges = Edges(graph.starts, graph.neighbours, graph.weights)
        states, work = self._start(graph.size, rng)
        # Room that is never touched costs nothing.
        queue = new_queue(
            EVENT,
            2 * graph.size + 64 + len(self.plan.quotas),
            graph.size // 2 + 1,
            self.steps,
        )
        events.begin(self.plan, work, queue, states)
        batch, need = np.full(len(work.unused), _FIRST_BATCH), events.NEEDS_DURATIONS
        while need != events.DONE:
            if need == events.NEEDS_ROOM:
                queue = enlarged(queue)
            for stay in np.flatnonzero(work.unused == 0).tolist():
                work.unused[stay] = size = int(batch[stay])
                work.durations[stay, :size] = self.lengths.draw(stay, rng, size)
                batch[stay] = min(4 * size, _LARGEST_BATCH)
            need = events.advance(self.plan, edges, work, queue)
        return work.flows, work.deaths

    def _start(self, people: int, rng: np.random.Generator) -> tuple[Counts, Work]:
        process = self.process
        waiting = [c for c in self.waiting if c not in process.infectious]
        rest = next(iter(waiting), None)
        states = np.full(people, rest or 0)
        starters, stays, durations = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
        for c, nodes in placed_people(process, rng, rest).items():
            states[nodes] = c
            if len(nodes) and c not in waiting:
                starters.append(nodes)
                first_stays = self.lengths.at_time_0(c, len(nodes), rng)
                for stay, left in first_stays or [(NONE, np.zeros(len(nodes)))]:
                    stays.append(np.full(len(left), stay))
                    durations.append(left)
        course = np.zeros(1, COURSE)
        course["person"] = NONE
        return states, Work(
            state=rng.bit_generator.random_raw(4),
            people=np.empty(people, PERSON),
            earliest=np.empty(people),
            starters=np.concatenate(starters),
            first_stays=np.concatenate(stays),
            first_durations=np.concatenate(durations),
            course=course,
            durations=np.empty((len(process.stays), _LARGEST_BATCH)),
            unused=np.zeros(len(process.stays), np.int64),
            members=empty_lists(process, people),
            flows=np.zeros((self.steps + 1, len(process.flows)), np.int64),
            deaths=np.zeros((self.steps + 1, process.shape[0]), np.int64),
        )

    def _by_step(self, rate: Piecewise, dt: float) -> Piecewise:
        """A rate per step rather than per unit of time; if discrete, its mean in each step."""
        if self.lengths.continuous:
            return Piecewise(rate.knots / dt, rate.coefficients * dt)
        starts = np.arange(self.steps, dtype=float)
        return Piecewise.joined(starts, rate.integrals(self.steps)[:, None], self.steps)
