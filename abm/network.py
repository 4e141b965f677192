"""The fast and the continuous engine on a network: what a run needs, and what it leaves."""

import numpy as np

from abm import network_run as run
from abm.booking import Counts
from abm.clocks import clocks_of
from abm.continuous import draw_durations
from abm.event_queue import NONE, enlarged, new_queue
from abm.placing import placed_people
from abm.random_stock import draw_waits
from abm.runs import Engine, Runs, chained, replicate_generator
from abm.samplers import start_stream, stream_key
from frsir.base_scenario import BaseScenario
from frsir.checks import Floats
from frsir.networks.checking import edge_theory_obstacle
from frsir.piecewise import Piecewise
from frsir.process import OUT

_FIRST_BATCH, _LARGEST_BATCH = 64, 8192


class NetworkEngine(Engine):
    def __init__(
        self, scenario: BaseScenario, seed: int, flows_by_step: bool = False, *, continuous: bool
    ) -> None:
        super().__init__(scenario, flows_by_step)
        self.process = process = scenario.process
        self.seed, self.key, self.continuous = seed, stream_key(seed), continuous
        self.dt, self.t_end, self.network = scenario.dt, scenario.t_end, scenario.network
        self.laws = [stay.law.in_continuous_time() for stay in process.stays] if continuous else []
        self.curves = {} if continuous else self._survival_curves(scenario)
        rated = [*process.infections, *process.moves]
        clocks = 1 + np.arange(len(rated))
        chances = np.zeros(len(process.stays))
        for c in {stay.source for stay in process.stays}:
            own = [stay.source == c for stay in process.stays]
            chances[own] = chained(np.array([stay.shares[0] for stay in process.stays_from(c)]))
        self.plan = run.Plan(
            not continuous,
            float(self.steps),
            clocks_of(
                [self._by_step(each) for each in (*process.deaths, *(f.rates[0] for f in rated))]
            ),
            np.column_stack([process.links(process.infections), clocks[: len(process.infections)]]),
            process.weights,
            np.column_stack([process.links(process.moves), clocks[len(process.infections) :]]),
            process.links(process.stays),
            chances,
            np.isin(np.arange(process.shape[0]), process.susceptible),
            bool(process.deaths[0].bound),
            not edge_theory_obstacle(process),
            self.stop,
        )
        self.changes = np.zeros((len(process.flows), process.shape[0] + 1), np.int64)
        for place, flow in enumerate(process.flows):
            self.changes[place, [flow.source, flow.target]] = -1, 1

    def fill(self, runs: Runs, first: int) -> None:
        for index in range(len(runs.counts)):
            if self.stop[0]:
                return
            work = self._run_one(first + index)
            changes = work.flows @ self.changes[:, :OUT] - work.deaths
            runs.counts[index] = np.rint(self.process.people[:, 0]) + changes.cumsum(axis=0)
            totals = work.flows.sum(axis=0)
            runs.flows[index] = work.flows if self.flows_by_step else totals
            runs.infections[index] = totals[self.plan.infections[:, run.FLOW]].sum()

    def _run_one(self, replicate: int) -> run.Work:
        rng, people = replicate_generator(self.seed, replicate), round(self.process.people.sum())
        graph = self.network.draw(people, rng)
        links = run.Links(graph.starts, graph.neighbours, graph.weights)
        states, work = self._start(people, rng)
        # Room that is never touched costs nothing.
        queue = new_queue(run.EVENT, 2 * people + 64, people // 2 + 1, self.steps)
        start_stream(work.state, self.key, replicate)
        run.begin(self.plan, work, queue, states)
        batch, need = np.full(len(work.unused), _FIRST_BATCH), run.NEEDS_DURATIONS
        while need != run.DONE:
            if need == run.NEEDS_ROOM:
                queue = enlarged(queue)
            for stay in np.flatnonzero(work.unused == 0).tolist():
                work.unused[stay] = size = int(batch[stay])
                work.durations[stay, :size] = self._durations(stay, rng, size)
                batch[stay] = min(4 * size, _LARGEST_BATCH)
            need = run.advance(self.plan, links, work, queue)
        return work

    def _start(self, people: int, rng: np.random.Generator) -> tuple[Counts, run.Work]:
        process, states = self.process, np.empty(people, np.int64)
        starters, stays, durations = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
        for c, nodes in enumerate(placed_people(process, rng)):
            states[nodes] = c
            if len(nodes) and (c not in process.susceptible or c in process.infectious):
                starters.append(nodes)
                for stay, remaining in self._first_stays(c, len(nodes), rng):
                    stays.append(np.full(len(remaining), stay))
                    durations.append(remaining)
        course = np.zeros(1, run.COURSE)
        course["person"] = NONE
        return states, run.Work(
            np.empty(4, np.uint64),
            np.empty(people, run.PERSON),
            np.empty(people),
            np.concatenate(starters),
            np.concatenate(stays),
            np.concatenate(durations),
            course,
            np.empty((len(process.stays), _LARGEST_BATCH)),
            np.zeros(len(process.stays), np.int64),
            np.zeros((self.steps + 1, len(process.flows)), np.int64),
            np.zeros((self.steps + 1, process.shape[0]), np.int64),
        )

    def _first_stays(
        self, c: int, people: int, rng: np.random.Generator
    ) -> list[tuple[int, Floats]]:
        """The stay of each of a compartment's people at time 0, and what is left of it."""
        process, found = self.process, []
        stays = list(map(process.stays.index, process.stays_from(c)))
        for age, share in process.ages(c, 0) if stays else ():
            chances = process.stay_chances(c, 0, age, None if self.continuous else self.dt)
            sizes = rng.multinomial(round(share * people), chances).tolist()
            found += [
                (stay, self._durations(stay, rng, size, age))
                for stay, size in zip(stays, sizes, strict=True)
                if size
            ]
        return found or [(NONE, np.zeros(people))]

    def _durations(
        self, stay: int, rng: np.random.Generator, size: int, age: float | None = None
    ) -> Floats:
        """In steps. With an age, they are those of people who are in the stay at time 0."""
        if not self.continuous:
            return draw_waits(rng, self.curves[stay, age], size).astype(float)
        if age:
            return self.laws[stay].sample_remaining(rng, size, self.t_end, age) / self.dt
        return draw_durations(self.laws[stay], rng, size, self.t_end) / self.dt

    @staticmethod
    def _survival_curves(scenario: BaseScenario) -> dict[tuple[int, float | None], Floats]:
        curves: dict[tuple[int, float | None], Floats] = {}
        for s, stay in enumerate(scenario.grid.stays):
            curves[s, None] = -stay.survival
            for _, age, _ in scenario.grid.initial_people(stay):
                curves[s, age] = -stay.initial_survival(age)
        return curves

    def _by_step(self, rate: Piecewise) -> Piecewise:
        """A rate per step rather than per unit of time; if discrete, its mean in each step."""
        if self.continuous:
            return Piecewise(rate.knots / self.dt, rate.coefficients * self.dt)
        starts = np.arange(self.steps, dtype=float)
        return Piecewise.joined(starts, rate.integrals(self.steps)[:, None], self.steps)
