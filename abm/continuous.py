"""The continuous engine: the exact continuous-time random walk, event by event.

Births, infections and deaths are Poisson events, thinned where a rate varies. Each case's recovery
time is drawn at infection and waits in a heap. The law draws those times in batches outside the
compiled loop, so any law works.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.runs import Engine, Runs, replicate_generator, require_size
from abm.samplers import State, exponential, lean, start_stream, stream_key, uniform
from frsir import Scenario, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag


class Rates(NamedTuple):
    """λ, ω and γ on their common pieces. The second axis of each table is the rate."""

    ends: Floats
    bounds: Floats
    centres: Floats
    half_widths: Floats
    coefficients: Floats


class ContinuousEngine(Engine):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        require_size(scenario, limits.CONTINUOUS_POPULATION, "the continuous engine")
        self.scenario, self.seed, self.key = scenario, seed, stream_key(seed)
        super().__init__(scenario)
        self.law = scenario.recovery.in_continuous_time()
        self.rates = _common_pieces(scenario)
        # A recovery due at a recorded time, up to rounding, has happened by that record.
        self.times = scenario.times * (1 + 1e-12)

    def fill(self, runs: Runs, first: int) -> None:
        for index, counts in enumerate(runs.counts):
            if self.stop[0]:
                return
            runs.infections[index] = self._run_one(first + index, counts)

    def _run_one(self, replicate: int, out: NDArray[np.int64]) -> int:
        scenario, horizon = self.scenario, self.times[-1]
        rng, state = replicate_generator(self.seed, replicate), np.empty(4, np.uint64)
        start_stream(state, self.key, replicate)
        remaining = [
            self.law.sample_remaining(rng, round(share * scenario.infected), horizon, age)
            for age, share in scenario.initial_ages
        ]
        heap = np.sort(np.concatenate(remaining))
        time, row, infections = 0.0, 0, 0
        people = np.array([scenario.susceptible, len(heap), scenario.recovered], np.int64)
        while row < len(out) and not self.stop[0]:
            batch = min(max(256, infections // 2), 65_536)
            durations = np.asarray(self.law.sample(rng, batch, horizon), dtype=float)
            if durations.shape != (batch,) or not np.all(durations >= 0):
                raise ScenarioError(f"{self.law!r}.sample must return `size` times of 0 or more.")
            if len(heap) < people[1] + batch:
                heap = np.append(heap, np.empty(len(heap) + batch))
            time, row, used = _advance(
                state, self.rates, self.times, durations, heap, people, time, row, out, self.stop
            )
            infections += used
        return infections


def _common_pieces(scenario: Scenario) -> Rates:
    starts = np.unique(np.concatenate([curve.knots[:-1] for curve in scenario.curves]))
    width = max(curve.coefficients.shape[1] for curve in scenario.curves)
    coefficients = np.zeros((len(starts), 3, width))
    centres, half_widths = np.zeros((2, len(starts), 3))
    for rate, curve in enumerate(scenario.curves):
        piece = np.searchsorted(curve.knots, starts, side="right") - 1
        coefficients[:, rate, : curve.coefficients.shape[1]] = curve.coefficients[piece]
        half_widths[:, rate] = np.diff(curve.knots)[piece] / 2
        centres[:, rate] = curve.knots[piece] + half_widths[:, rate]
    bounds = np.abs(coefficients).sum(axis=2)
    return Rates(np.append(starts[1:], np.inf), bounds, centres, half_widths, coefficients)


@lean
def _advance(
    state: State,
    rates: Rates,
    times: Floats,
    durations: Floats,
    heap: Floats,
    people: NDArray[np.int64],
    time: float,
    row: int,
    out: NDArray[np.int64],
    stop: Flag,
) -> tuple[float, int, int]:
    """Run until every record is made or the durations are used up."""
    S, I, R = people[0], people[1], people[2]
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
            row += 1
        if row == len(times):
            break
        if time == recovery:
            I, R = I - 1, R + 1
            _place(heap, I, 0, heap[I])
            continue
        if time == rates.ends[piece]:
            piece += 1
            continue

        pick = uniform(state) * total
        kind = 0 if pick < births else 1 if pick < births + infections else 2
        if not _survives_thinning(state, rates, piece, kind, time):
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
    return time, row, used


@lean
def _survives_thinning(state: State, rates: Rates, piece: int, kind: int, time: float) -> bool:
    """True with chance rate(time) / bound; the rate is summed by Clenshaw's recurrence."""
    terms = rates.coefficients.shape[2]
    if terms == 1:
        return True
    x = (time - rates.centres[piece, kind]) / rates.half_widths[piece, kind]
    near = far = 0.0
    for k in range(terms - 1, 0, -1):
        near, far = rates.coefficients[piece, kind, k] + 2 * x * near - far, near
    rate = rates.coefficients[piece, kind, 0] + x * near - far
    return uniform(state) * rates.bounds[piece, kind] < rate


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
