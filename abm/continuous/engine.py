"""The continuous engine: Gillespie's (1977) direct method, with delays for the stays.

Births, infections, moves, doses and deaths are Poisson events, thinned where a rate varies. The end
of each stay is drawn on entry, and waits in the heap of its compartment and group. Each law draws
those times in batches outside the compiled loop, so any law works.
"""

import numpy as np

from abm.continuous.contacts import (
    END,
    FIELDS,
    STAY,
    contacts_of,
    initial_records,
)
from abm.continuous.events import (
    BIRTH,
    DEATH,
    INFECTION,
    MOVE,
    QUOTA,
    Channels,
    Plan,
    Work,
    advance,
)
from abm.continuous.mixing import mixing_of
from abm.continuous.thinning import common_pieces
from abm.runs import Engine, Runs, chained, replicate_generator, require_size
from abm.sampling.samplers import (
    Counts,
    start_stream,
    stream_key,
)
from frsir import RecoveryLaw, ScenarioError, limits
from frsir.checks import Floats
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario

_BATCH = 4096


class ContinuousEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int, flows_by_step: bool = False) -> None:
        require_size(scenario, limits.CONTINUOUS_POPULATION, "the continuous engine")
        super().__init__(scenario, flows_by_step)
        self.process = process = scenario.process.with_endless_stays(scenario.process.varied)
        self.flow_count = len(scenario.process.flows)
        self.seed, self.key = seed, stream_key(seed)
        self.laws = [stay.law.in_continuous_time() for stay in process.stays]
        (compartments, groups), curves = process.shape, process.curves
        kinds = [(BIRTH, 0, 0, process.births), (DEATH, 0, 0, process.deaths)]
        rated = {MOVE: process.moves, INFECTION: process.infections, QUOTA: process.quotas}
        for kind, flows in rated.items():
            kinds += [(kind, process.flows.index(f), row, f.rates) for row, f in enumerate(flows)]
        channels = [
            (kind, curves.index(rate), group, flow, row)
            for kind, flow, row, rates in kinds
            for group, rate in enumerate(rates)
            if rate.bound
        ]
        self.staying = sorted({stay.source for stay in process.stays})
        heap_of, chances = np.full(compartments, OUT), np.zeros((len(process.stays), groups))
        for place, c in enumerate(self.staying):
            heap_of[c] = place * groups
            stays = process.stays_from(c)
            chances[list(map(process.stays.index, stays))] = chained(
                np.array([s.shares for s in stays])
            )
        _, sources, targets = process.flow_table(process.flows).T.copy()
        pieces = common_pieces(curves)
        self.plan = Plan(
            rates=pieces,
            channels=Channels(*np.array(channels, np.int64).reshape(-1, 5).T.copy()),
            sources=sources,
            targets=targets,
            weights=process.weights * ~np.isin(np.arange(compartments), process.varied),
            mixing=mixing_of(process, pieces),
            heap_of=heap_of,
            stays=process.flow_table(process.stays)[:, 0].copy(),
            stay_chances=chances,
            contacts=contacts_of(process, scenario.t_end) if process.varied else None,
            times=record_times(scenario),
            stop=self.stop,
        )

    def fill(self, runs: Runs, first: int) -> None:
        infections = self.process.flow_table(self.process.infections)[:, 0]
        for index in range(len(runs.counts)):
            if self.stop[0]:
                return
            runs.flows[index] = 0
            self._run_one(first + index, runs.counts[index], runs.flows[index])
            totals = runs.flows[index].sum(axis=0).reshape(self.flow_count, -1)
            runs.infections[index] = totals[infections].sum()

    def _run_one(self, replicate: int, counts: Counts, flows: Counts) -> None:
        rng, horizon = replicate_generator(self.seed, replicate), self.plan.times[-1]
        work = self._start(rng)
        start_stream(work.state, self.key, replicate)
        time, row, batch = 0.0, 0, np.full(len(self.laws), 64)
        while row < len(counts) and not self.stop[0]:
            for stay in np.flatnonzero(work.unused == 0):
                size = work.unused[stay] = batch[stay] = min(2 * batch[stay], _BATCH)
                law = self.laws[stay]
                work.durations[stay, :size] = draw_durations(law, rng, int(size), horizon)
            if work.people[self.staying].max(initial=0) == work.due.shape[1]:
                work = _wider(work)
            time, row = advance(self.plan, work, time, row, counts, flows)

    def _start(self, rng: np.random.Generator) -> Work:
        process, horizon = self.process, self.plan.times[-1]
        people, groups = np.rint(process.people).astype(np.int64), process.shape[1]
        shape = len(self.staying) * groups, int(people[self.staying].max(initial=0)) + 256
        due, taken = np.zeros(shape), np.tile(np.arange(shape[1]), (shape[0], 1))
        records = np.zeros((*shape, len(FIELDS) if process.varied else 0))
        for heap, (c, a) in enumerate((c, a) for c in self.staying for a in range(groups)):
            ends, stays, ages = [np.empty(0)], [np.empty(0, np.int64)], [np.empty(0)]
            for age, share in process.ages(c, a):
                chances = process.stay_chances(c, a, age, None)
                sizes = rng.multinomial(round(share * people[c, a]), chances)
                own = map(process.stays.index, process.stays_from(c))
                for stay, size in zip(own, sizes, strict=True):
                    if size:
                        ends.append(self.laws[stay].sample_remaining(rng, int(size), horizon, age))
                        stays.append(np.full(size, stay))
                        ages.append(np.full(size, age))
            if self.plan.contacts and c in process.varied:
                own_records = initial_records(self.plan.contacts, c, a, np.concatenate(ages), rng)
                own_records[:, END] = np.concatenate(ends)
                own_records[:, STAY] = np.concatenate(stays)
                records[heap, : len(own_records)] = own_records
                continue
            order = np.argsort(np.concatenate(ends), kind="stable")  # a sorted list is a heap
            due[heap, : len(order)] = np.concatenate(ends)[order] + 0.0  # never −0
            taken[heap, : len(order)] = np.concatenate(stays)[order]
        return Work(
            state=np.empty(4, np.uint64),
            people=people,
            flows=np.zeros((self.flow_count, groups), np.int64),
            due=due,
            due_bits=due.view(np.int64),
            taken=taken,
            records=records,
            durations=np.empty((len(self.laws), _BATCH)),
            unused=np.zeros(len(self.laws), np.int64),
            pressure=np.empty((len(process.infections), groups)),
            infectious=np.empty(groups),
            bounds=np.empty(len(self.plan.channels.kind)),
            one_case=np.zeros_like(people),
        )


def _wider(work: Work) -> Work:
    size = work.due.shape[1]
    due = np.pad(work.due, ((0, 0), (0, size)))
    taken = np.hstack([work.taken, np.tile(np.arange(size, 2 * size), (len(due), 1))])
    records = np.pad(work.records, ((0, 0), (0, size), (0, 0)))
    return work._replace(due=due, due_bits=due.view(np.int64), taken=taken, records=records)


def record_times(scenario: BaseScenario) -> Floats:
    """A stay that ends at a recorded time, up to rounding, has ended by that record."""
    return scenario.times * (1 + 1e-12)


def draw_durations(law: RecoveryLaw, rng: np.random.Generator, size: int, horizon: float) -> Floats:
    durations = np.asarray(law.sample(rng, size, horizon), dtype=float)
    if durations.shape != (size,) or not np.all(durations >= 0):
        raise ScenarioError(f"{law!r}.sample must return `size` times of 0 or more.")
    return durations
