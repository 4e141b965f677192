"""What an ensemble records of each run: its series over time, and its outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abm.extinction import NEVER_SPENT, extinction_steps, still_infected
from abm.runs import Runs
from abm.sampling.samplers import jit_without_refcounts
from experiments.running.thinning import since_last
from frsir.checks import Floats
from frsir.model.process import ALL_INFECTIOUS, Process

if TYPE_CHECKING:
    import xarray as xr

SHARES = ("took_off", "died_out")


@dataclass(frozen=True)
class Recording:
    """Paths have a column for each compartment, and with `flows` each flow, in each group.

    The reporters of a user's Mesa model come last.
    """

    process: Process
    times: Floats  # of every step
    rows: NDArray[np.intp]  # the steps that are recorded
    flows: bool
    flow_totals: bool
    reporters: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.process.compartments + (self.process.flow_names if self.flows else ())

    @property
    def width(self) -> int:
        return self._counted + len(self.reporters)

    @property
    def _counted(self) -> int:
        return len(self.names) * self.process.shape[1]

    @cached_property
    def series(self) -> list[str]:
        """What is summarised: the totals, all the infectious, and then each group's part."""
        process = self.process
        infectious = [ALL_INFECTIOUS] if process.headline == ALL_INFECTIOUS else []
        parts = process.by_group(self.names if process.groups else ())
        return [*self.names, *infectious, *parts, *self.reporters]

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        return outcome_names(self.process, self.flow_totals, self.reporters)

    def paths(self, runs: Runs) -> NDArray[Any]:
        """By run, recorded row and column."""
        is_thinned = len(self.rows) < len(self.times)
        counts = runs.counts.take(self.rows, axis=1) if is_thinned else runs.counts
        more = [since_last(runs.flows, self.rows)] if self.flows else []
        more += [runs.reported[:, self.rows]] if self.reporters else []
        return np.concatenate([counts, *more], axis=2) if more else counts

    def series_of(self, paths: NDArray[Any]) -> list[NDArray[Any]]:
        """Arrays by run and row which, side by side, have a column for each of `series`."""
        process = self.process
        if len(self.series) == self.width:
            return [paths]
        totals = _over_groups(paths, len(self.names), process.shape[1])
        pieces = [totals]
        if process.headline == ALL_INFECTIOUS:
            pieces.append(_sum_of(totals, process.infectious)[..., None])
        rest = paths if process.groups else paths[..., self._counted :]
        return [*pieces, rest] if rest.shape[-1] else pieces

    def outcomes_of(self, runs: Runs, take_off: float) -> Floats:
        """In the order of `outcome_names`."""
        process, counts, (compartments, groups) = self.process, runs.counts, self.process.shape
        people, found = (
            _over_groups(counts, *process.shape),
            np.empty((len(counts), len(self.outcomes))),
        )
        infectious = infected = _sum_of(people, process.infectious)
        peak_steps = infectious.argmax(axis=1)
        found[:, 0], found[:, 1] = (
            infectious[range(len(counts)), peak_steps],
            self.times[peak_steps],
        )
        first_infected = np.flatnonzero(runs.is_infected[0]).tolist()
        if runs.spent_after.min() < NEVER_SPENT or (runs.is_infected != runs.is_infected[0]).any():
            infected = still_infected(process, runs)
        elif first_infected != process.infectious:
            infected = _sum_of(people, first_infected)
        ends = extinction_steps(infected, runs.has_imports)
        found[:, 2], found[:, 3] = runs.infections, np.where(ends < 0, np.nan, self.times[ends])
        found[:, 4 : 4 + compartments], rest = people[:, -1], found[:, 4 + compartments :]
        rest[:, 0], rest[:, 2] = found[:, 0] >= take_off, runs.capped_steps
        rest[:, 1] = (found[:, 3] >= 0) & (found[:, 0] < take_off)
        if self.flow_totals:
            totals = runs.flows.sum(axis=1).reshape(len(counts), -1, groups).sum(axis=2)
            rest[:, 3 : 3 + totals.shape[1]] = totals
        found[:, len(self.outcomes) - len(self.reporters) :] = runs.reported[:, -1]
        return found

    def dataset(self, paths: NDArray[Any]) -> "xr.Dataset":
        import xarray as xr

        groups = self.process.groups
        counted, reported = np.split(paths, [self._counted], axis=2)
        shaped = counted.reshape(*paths.shape[:2], len(self.names), self.process.shape[1])
        axes = ("replicate", "time", "group") if groups else ("replicate", "time")
        arrays = np.moveaxis(shaped if groups else shaped[..., 0], 2, 0)
        variables = {name: (axes, array) for name, array in zip(self.names, arrays, strict=True)}
        variables |= {name: (axes[:2], reported[..., k]) for k, name in enumerate(self.reporters)}
        labels = np.arange(len(paths)), self.times[self.rows], list(groups)
        return xr.Dataset(variables, coords=dict(zip(axes, labels, strict=False)))

    def from_dataset(self, paths: "xr.Dataset") -> NDArray[Any]:
        stacked = np.stack([paths[name] for name in self.names], axis=2)
        counted = stacked.reshape(*stacked.shape[:2], self._counted)
        return np.dstack([counted, *(paths[name] for name in self.reporters)])


def outcome_names(
    process: Process, flow_totals: bool, reporters: Sequence[str] = ()
) -> tuple[str, ...]:
    finals = (f"final_{name}" for name in process.compartments)
    first = ("peak", "peak_time", "infections", "extinction_time", *finals)
    own = (f"final_{name}" for name in reporters)
    flows = process.flow_names if flow_totals else ()
    return (*first, *SHARES, "capped_steps", *flows, *own)


def _sum_of(people: NDArray[Any], columns: Sequence[int]) -> NDArray[Any]:
    """By run and row. It is contiguous, and so quick to search."""
    if not columns:
        return np.zeros_like(people[..., 0])
    total = people[..., columns[0]].copy()
    for column in columns[1:]:
        total += people[..., column]
    return total


def _over_groups(paths: NDArray[Any], names: int, groups: int) -> NDArray[Any]:
    """The total of each of the first names."""
    if groups == 1:
        return paths[..., :names]
    totals = np.empty((*paths.shape[:-1], names), paths.dtype)
    _add_groups(paths.reshape(-1, paths.shape[-1]), groups, totals.reshape(-1, names))
    return totals


@jit_without_refcounts
def _add_groups(paths: NDArray[Any], groups: int, totals: NDArray[Any]) -> None:
    for row in range(len(paths)):
        for name in range(totals.shape[1]):
            parts = paths[row, name * groups :]
            total = parts[0]
            for group in range(1, groups):
                total += parts[group]
            totals[row, name] = total
