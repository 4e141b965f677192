"""A block of replicates, run and reduced on a worker to what the ensemble keeps."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.runs import Engine, Runs
from experiments.running.moments import Accumulator, Moments
from experiments.running.recording import Recording
from frsir.checks import Floats

# Turns whole paths into a few more numbers a run, before the paths are dropped.
Probe = Callable[[Runs], Floats]

_FITS_THE_CACHE = 3 * 2**16  # counts
_FEWEST_AT_ONCE, _MOST_BYTES = 8, 2**25  # the sums are read and written once for all of these


class Block(NamedTuple):
    outcomes: Floats  # by replicate: the recording's outcomes, then the probe's numbers
    paths: NDArray[Any]  # those to keep, at the recorded rows
    moments: tuple[Moments, Moments]  # of the runs that did not take off, and of those that did


@dataclass(frozen=True)
class Job:
    engine: Engine
    recording: Recording
    take_off: float
    keep: int
    probe: Probe | None = None
    home: NDArray[Any] | None = None  # of all kept paths, where the workers share this memory

    def __call__(self, blocks: list[range]) -> list[Block]:
        return [self.block(replicates) for replicates in blocks]

    def block(self, replicates: range) -> Block:
        recording, rows = self.recording, len(self.recording.rows)
        sums = Accumulator(rows, len(recording.series)), Accumulator(rows, len(recording.series))
        kept = range(replicates.start, min(replicates.stop, self.keep))
        outcomes, took_off = [], recording.outcomes.index("took_off")
        paths: NDArray[Any] = (
            np.empty((len(kept), rows, recording.width), self.engine.dtype)
            if self.home is None
            else self.home[kept.start :][: len(kept)]
        )
        is_whole = paths.shape[1:] == (len(recording.times), self.engine.widths[0])
        size = len(recording.times) * recording.width
        fewest = min(_FEWEST_AT_ONCE, _MOST_BYTES // (8 * size))
        at_once = min(len(replicates), max(1, fewest, _FITS_THE_CACHE // size))
        room = self.engine.blank(at_once)
        for first in replicates[::at_once]:
            runs = room.first(replicates.stop - first)
            to_keep = paths[first - replicates.start :][:at_once]
            if is_whole and len(to_keep) == len(runs.counts) and paths.dtype == runs.counts.dtype:
                runs = runs._replace(counts=to_keep)
            self.engine.fill(runs, first)
            if self.engine.stop[0]:
                raise CancelledError
            found, recorded = recording.outcomes_of(runs, self.take_off), recording.paths(runs)
            series = recording.series_of(recorded)
            for kind, accumulator in enumerate(sums):
                accumulator.add(series, np.flatnonzero(found[:, took_off] == kind))
            outcomes.append(np.hstack([found, self.probe(runs)]) if self.probe else found)
            to_keep[:] = recorded[: len(to_keep)]  # NumPy skips this if they are one
        return Block(np.concatenate(outcomes), paths, (sums[0].finish(), sums[1].finish()))
