"""The continuous engine for the paper's SIR alone.

It follows the law of the general one, in the order of draws that seeds rely on.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.continuous.engine import draw_durations, record_times
from abm.continuous.heaps import remove, rise
from abm.continuous.thinning import Rates, common_pieces, rate_at
from abm.runs import Engine, Runs, replicate_generator, require_size
from abm.sampling.samplers import (
    Counts,
    State,
    advance,
    fraction,
    jit_without_refcounts,
    last_not_above,
    start_stream,
    stream_key,
)
from frsir import limits
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario

_ROW, _DRAW, _DURATION = range(3)
_DRAWS_AN_EVENT = 4


class _Stock(NamedTuple):
    uniforms: Floats
    logs: Floats  # ln(1 − u) of each
    durations: Floats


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
        flows = self.process.flow_table([*self.process.infections, *self.process.stays])[:, 0]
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
        heap = np.sort(np.concatenate(remaining)) + 0.0
        people, time = np.array([S, len(heap), R, 0, 0], np.int64), 0.0
        cursors, stock = np.zeros(3, np.int64), _Stock(*np.empty((3, 0)))
        while cursors[_ROW] < len(out) and not self.stop[0]:
            if cursors[_DURATION] == len(stock.durations):
                batch = min(max(256, int(people[3]) // 2), 65_536)
                durations, cursors[_DURATION] = draw_durations(self.law, rng, batch, horizon), 0
                stock = stock._replace(durations=durations)
                if len(heap) < people[1] + batch:
                    used, heap = heap[: people[1]], np.empty(4 * (len(heap) + batch))
                    heap[: len(used)] = used
            if cursors[_DRAW] + _DRAWS_AN_EVENT > len(stock.uniforms):
                stock, cursors[_DRAW] = _refilled(stock, cursors[_DRAW], state), 0
            rates, times, bits = self.rates, self.times, heap.view(np.int64)
            time = _advance(rates, times, stock, cursors, heap, bits, people, time, out, so_far)


def _refilled(stock: _Stock, used: int, state: State) -> _Stock:
    """One logarithm for a whole array is several times quicker than one for each event."""
    (uniforms, logs, _), left = stock, stock.uniforms[used:]
    if len(uniforms) < 16_384:
        uniforms, logs = np.empty((2, 512 + 2 * len(uniforms)))
    uniforms[: len(left)] = left
    _draw_uniforms(state, uniforms[len(left) :])
    return _Stock(uniforms, np.log(np.subtract(1, uniforms, out=logs), out=logs), stock.durations)


@jit_without_refcounts
def _draw_uniforms(state: State, found: Floats) -> None:
    words = state[0], state[1], state[2], state[3]
    for k in range(len(found)):
        bits, words = advance(words)
        found[k] = fraction(bits)
    state[0], state[1], state[2], state[3] = words


@jit_without_refcounts
def _advance(
    rates: Rates,
    times: Floats,
    stock: _Stock,
    cursors: Counts,
    ends: Floats,
    heap: Counts,
    people: Counts,
    time: float,
    out: Counts,
    so_far: Counts,
) -> float:
    """Run until every record is made or the stock is used up. `heap` has the bits of `ends`."""
    S, I, R, infections, recoveries = people[0], people[1], people[2], people[3], people[4]
    row, draw, used = cursors[_ROW], np.uint64(cursors[_DRAW]), cursors[_DURATION]
    (uniforms, logs, durations), one = stock, np.uint64(1)
    piece = 0 if time < rates.ends[0] else last_not_above(rates.ends, time) + 1
    bounds, change, varies = rates.bounds[piece], rates.ends[piece], rates.coefficients.shape[2] > 1
    births, contact, deaths, record = bounds[0], bounds[1], bounds[2], times[row]
    while used < len(durations) and np.int64(draw) + _DRAWS_AN_EVENT <= len(uniforms):
        below_deaths = births + contact * S * I
        total, event = below_deaths + deaths * (S + I + R), math.inf
        if total > 0:
            event, draw = time - logs[draw] / total, draw + one
        recovery = ends[0] if I else math.inf
        time = min(event, recovery, change)
        while record < time and row < len(times):
            out[row, 0], out[row, 1], out[row, 2] = S, I, R
            so_far[row, 0], so_far[row, 1] = infections, recoveries
            row += 1
            record = times[min(row, len(times) - 1)]
        if row == len(times):
            break
        if time == recovery:
            I, R, recoveries = I - 1, R + 1, recoveries + 1
            remove(heap, None, I, 0)
            continue
        if time == change:
            piece += 1
            bounds, change = rates.bounds[piece], rates.ends[piece]
            births, contact, deaths = bounds[0], bounds[1], bounds[2]
            continue
        pick, draw = uniforms[draw] * total, draw + one
        kind = 0 if pick < births else 1 if pick < below_deaths else 2
        if varies:
            level, draw = uniforms[draw] * bounds[kind], draw + one
            if level >= rate_at(rates, piece, kind, time):
                continue
        if kind == 1:
            ends[I] = time + durations[used]
            rise(heap, None, I, I)
            S, I, infections, used = S - 1, I + 1, infections + 1, used + 1
        elif kind == 0:
            S += 1
        else:
            who, draw = int(uniforms[draw] * (S + I + R)), draw + one
            if who < I:
                I -= 1
                remove(heap, None, I, who)
            elif who < I + S:
                S -= 1
            else:
                R -= 1
    people[0], people[1], people[2], people[3], people[4] = S, I, R, infections, recoveries
    cursors[_ROW], cursors[_DRAW], cursors[_DURATION] = row, draw, used
    return time
