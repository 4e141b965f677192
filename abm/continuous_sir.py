"""The continuous engine for the paper's SIR alone.

It follows the law of the general one in `continuous`, in the order of draws that seeds rely on.
"""

import math

import numpy as np

from abm.booking import Counts
from abm.continuous import draw_durations, record_times
from abm.runs import Engine, Runs, replicate_generator, require_size
from abm.samplers import State, exponential, lean, start_stream, stream_key, uniform
from abm.thinning import Rates, common_pieces, survives_thinning
from frsir import limits
from frsir.base_scenario import BaseScenario
from frsir.checks import Floats
from frsir.compiling import Flag


class ContinuousSirEngine(Engine):
    def __init__(self, scenario: BaseScenario, seed: int, flows_by_step: bool = False) -> None:
        require_size(scenario, limits.CONTINUOUS_POPULATION, "the continuous engine")
        super().__init__(scenario, flows_by_step)
        self.process = process = scenario.process
        self.seed, self.key = seed, stream_key(seed)
        self.law = process.stays[0].law.in_continuous_time()
        self.rates = common_pieces([*process.births, *process.infections[0].rates, *process.deaths])
        self.times = record_times(scenario)

    def fill(self, runs: Runs, first: int) -> None:
        flows = self.process.links([*self.process.infections, *self.process.stays])[:, 0]
        so_far = np.empty((self.steps + 1, 2), np.int64)
        for index, counts in enumerate(runs.counts):
            if self.stop[0]:
                return
            self._run_one(first + index, counts, so_far)
            runs.infections[index] = so_far[-1, 0]
            by_row = np.diff(so_far, axis=0, prepend=0) if self.flows_by_step else so_far[-1:]
            runs.flows[index][:, flows] = by_row

    def _run_one(self, replicate: int, out: Counts, so_far: Counts) -> None:
        """`so_far` gets the infections and the recoveries up to each record."""
        (S, I, R), horizon = self.process.people[:, 0], self.times[-1]
        rng, state = replicate_generator(self.seed, replicate), np.empty(4, np.uint64)
        start_stream(state, self.key, replicate)
        remaining = [
            self.law.sample_remaining(rng, round(share * I), horizon, age)
            for age, share in self.process.ages(1, 0)
        ]
        heap = np.sort(np.concatenate(remaining))
        time, row = 0.0, 0
        people = np.array([S, len(heap), R, 0, 0], np.int64)
        while row < len(out) and not self.stop[0]:
            batch = min(max(256, int(people[3]) // 2), 65_536)
            durations = draw_durations(self.law, rng, batch, horizon)
            if len(heap) < people[1] + batch:
                heap = np.append(heap, np.empty(len(heap) + batch))
            time, row = _advance(
                state,
                self.rates,
                self.times,
                durations,
                heap,
                people,
                time,
                row,
                out,
                so_far,
                self.stop,
            )


@lean
def _advance(
    state: State,
    rates: Rates,
    times: Floats,
    durations: Floats,
    heap: Floats,
    people: Counts,
    time: float,
    row: int,
    out: Counts,
    so_far: Counts,
    stop: Flag,
) -> tuple[float, int]:
    """Run until every record is made or the durations are used up."""
    S, I, R, earlier_infections, recoveries = people[0], people[1], people[2], people[3], people[4]
    piece = np.searchsorted(rates.ends, time, side="right")
    used = 0
    while used < len(durations) and not stop[0]:
        births = rates.bounds[piece, 0]
        infections = rates.bounds[piece, 1] * S * I
        total = births + infections + rates.bounds[piece, 2] * (S + I + R)
        event = time + exponential(state) / total if total > 0 else math.inf
        recovery = heap[0] if I else math.inf
        time = min(event, recovery, rates.ends[piece])
        while row < len(times) and times[row] < time:
            out[row, 0], out[row, 1], out[row, 2] = S, I, R
            so_far[row, 0], so_far[row, 1] = earlier_infections + used, recoveries
            row += 1
        if row == len(times):
            break
        if time == recovery:
            I, R, recoveries = I - 1, R + 1, recoveries + 1
            _place(heap, I, 0, heap[I])
            continue
        if time == rates.ends[piece]:
            piece += 1
            continue

        pick = uniform(state) * total
        kind = 0 if pick < births else 1 if pick < births + infections else 2
        if not survives_thinning(state, rates, piece, kind, time):
            continue
        if kind == 0:
            S += 1
        elif kind == 1:
            S, I = S - 1, I + 1
            _place(heap, I, I - 1, time + durations[used])
            used += 1
        else:
            who = int(uniform(state) * (S + I + R))
            if who < I:
                I -= 1
                _place(heap, I, who, heap[I])
            elif who < I + S:
                S -= 1
            else:
                R -= 1
    people[0], people[1], people[2] = S, I, R
    people[3], people[4] = earlier_infections + used, recoveries
    return time, row


@lean
def _place(heap: Floats, size: int, hole: int, value: float) -> None:
    """Fill the hole in a binary min-heap of `size` with `value`, and restore the order."""
    if hole >= size:
        return
    while hole and heap[(hole - 1) >> 1] > value:
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    while 2 * hole + 1 < size:
        left = 2 * hole + 1
        right = min(left + 1, size - 1)
        child = right if heap[right] < heap[left] else left
        if heap[child] >= value:
            break
        heap[hole] = heap[child]
        hole = child
    heap[hole] = value
