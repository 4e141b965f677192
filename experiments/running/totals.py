"""An ensemble in the making: blocks folded in the order of their replicates."""

import itertools
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.running import precision
from experiments.running.blocks import Block, Job
from experiments.running.moments import Moments
from experiments.running.recording import Recording
from experiments.running.settings import Settings
from experiments.running.workers import Workers
from frsir.checks import Floats


class Folded(NamedTuple):
    runs: int
    moments: tuple[Moments, Moments]


class Totals:
    """Sums of floats depend on their order, so blocks have fixed bounds and are folded in turn.

    `settled` covers whole blocks only, and so is a state from which any longer run can go on.
    It changes in one assignment: an interrupt at any moment leaves it true.
    """

    def __init__(self, settings: Settings, recording: Recording) -> None:
        self.settings, self.recording, rows = settings, recording, len(recording.rows)
        empty = Moments.empty(len(recording.series) * rows)
        self.settled = self.latest = Folded(0, (empty, empty))
        self.outcomes: Floats = np.empty((0, 0))
        self.paths: NDArray[Any] = np.empty((0, rows, recording.width))

    def store(self, first: int, outcomes: Floats, paths: NDArray[Any]) -> None:
        if not first:
            self.outcomes = np.empty((self.settings.replicates, outcomes.shape[1]))
        self._make_room(paths.dtype)
        self.outcomes[first : first + len(outcomes)] = outcomes
        self.paths[first : first + len(paths)] = paths

    def _make_room(self, dtype: Any) -> None:
        """Untouched pages cost nothing, so room for a cap that is never reached is free."""
        if not len(self.paths):
            kept = min(self.settings.keep, self.settings.replicates)
            self.paths = np.empty((kept, *self.paths.shape[1:]), dtype)

    def fold(self, block: Block) -> None:
        runs, (quiet, took_off) = self.settled
        self.store(runs, block.outcomes, block.paths)
        merged = quiet.merged(block.moments[0]), took_off.merged(block.moments[1])
        self.latest = Folded(runs + len(block.outcomes), merged)
        if len(block.outcomes) == self.settings.block:
            self.settled = self.latest

    def run(self, job: Job, workers: Workers, kind: str) -> Generator[int, None, None]:
        """Run what is still missing, and yield the number of runs after each block."""
        size, cap = self.settings.block, self.settings.replicates
        stopping_points = precision.stopping_points(size, cap) if self.settings.precision else set()

        def precise_enough() -> bool:
            runs = self.settled.runs
            return runs in stopping_points and not precision.unmet(
                self.settings.precision, self.outcomes[:runs], self.recording.outcomes
            )

        if precise_enough():
            return
        starts = range(self.settled.runs, cap, size)
        # Quick blocks travel in groups, to spread the cost of the trip.
        travels = kind == "function" or (workers.client is not None and kind != "mesa")
        group = min(8, math.ceil((len(starts) + 1) / (8 * workers.count))) if travels else 1
        tasks = (
            [range(first, min(first + size, cap)) for first in starts[index : index + group]]
            for index in range(0, len(starts), group)
        )
        if len(starts) == 1:
            workers = Workers(1, workers.client)
        if workers.are_threads_for(job):
            self._make_room(job.engine.dtype)
            job = replace(job, home=self.paths)
        with closing(workers.map(job, tasks)) as results:
            for block in itertools.chain.from_iterable(results):
                self.fold(block)
                yield self.latest.runs
                if precise_enough():
                    return
