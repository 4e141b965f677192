"""A block of replicates, run and reduced on a worker to what the ensemble keeps."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.runs import Engine
from abm.samplers import compiled
from experiments.running.moments import Accumulator, Moments
from frsir.checks import Floats

OUTCOMES = (
    "peak",
    "peak_time",
    "infections",
    "extinction_time",
    "final_S",
    "final_I",
    "final_R",
    "took_off",
    "died_out",
    "capped_steps",
)
_TOOK_OFF = OUTCOMES.index("took_off")

# Turns whole paths into a few more numbers a run, before the paths are dropped.
Probe = Callable[[NDArray[Any]], Floats]


class Block(NamedTuple):
    outcomes: Floats  # by replicate: OUTCOMES, then the probe's numbers
    paths: NDArray[Any]  # those to keep, at the recorded rows
    moments: tuple[Moments, Moments]  # of the runs that did not take off, and of those that did


@dataclass(frozen=True)
class Job:
    engine: Engine
    times: Floats
    rows: NDArray[np.intp]
    take_off: float
    keep: int
    probe: Probe | None = None

    def __call__(self, blocks: list[range]) -> list[Block]:
        return [self.block(replicates) for replicates in blocks]

    def block(self, replicates: range) -> Block:
        groups = Accumulator(3 * len(self.rows)), Accumulator(3 * len(self.rows))
        kept = range(replicates.start, min(replicates.stop, self.keep))
        outcomes = []
        paths: NDArray[Any] = np.empty((len(kept), len(self.rows), 3), self.engine.dtype)
        at_once = min(len(replicates), max(1, 2**16 // len(self.times)))  # what fits in the cache
        room = self.engine.blank(at_once)
        for first in replicates[::at_once]:
            runs = room.first(replicates.stop - first)
            self.engine.fill(runs, first)
            if self.engine.stop[0]:
                raise CancelledError
            found = _outcomes(*runs, self.times, self.take_off)
            recorded = runs.counts
            if len(self.rows) < len(self.times):
                recorded = recorded.take(self.rows, axis=1)
            for took_off, group in enumerate(groups):
                chosen = np.flatnonzero(found[:, _TOOK_OFF] == took_off)
                group.add(recorded.reshape(len(found), -1), chosen)
            outcomes.append(np.hstack([found, self.probe(runs.counts)]) if self.probe else found)
            to_keep = paths[first - replicates.start :][:at_once]
            to_keep[:] = recorded[: len(to_keep)]
        moments = groups[0].finish(), groups[1].finish()
        return Block(np.concatenate(outcomes), paths, moments)


@compiled
def _outcomes(
    counts: NDArray[Any],
    infections: Floats,
    capped: NDArray[np.int64],
    times: Floats,
    take_off: float,
) -> Floats:
    found = np.empty((len(counts), len(OUTCOMES)))
    for run in range(len(counts)):
        I = counts[run, :, 1]
        peak = least = I[0]
        for step in range(len(I)):
            peak, least = max(peak, I[step]), min(least, I[step])
        peak_step = end_step = 0
        while I[peak_step] != peak:
            peak_step += 1
        while least == 0 and I[end_step] != 0:
            end_step += 1
        row = found[run]
        row[0], row[1], row[2] = peak, times[peak_step], infections[run]
        row[3] = times[end_step] if least == 0 else np.nan
        row[4], row[5], row[6] = counts[run, -1, 0], counts[run, -1, 1], counts[run, -1, 2]
        row[7], row[8], row[9] = peak >= take_off, least == 0 and peak < take_off, capped[run]
    return found
