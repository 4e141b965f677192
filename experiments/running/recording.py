"""What an ensemble records of each run: its series over time, and its outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.runs import Runs
from abm.sampling.samplers import jit_inlined, jit_without_refcounts
from experiments.running.extinction import spent_after, still_infected
from experiments.running.thinning import since_last
from frsir.checks import Floats
from frsir.model.process import ALL_INFECTIOUS, Process

if TYPE_CHECKING:
    import xarray as xr

SHARES = ("took_off", "died_out")


class _Watched(NamedTuple):
    infectious: NDArray[np.intp]  # columns of the counts
    infected: NDArray[np.intp]
    may_return: bool  # so that the infected are gone only if they stay gone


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

    def with_totals(self, paths: NDArray[Any], room: NDArray[Any] | None = None) -> NDArray[Any]:
        """Paths with a column for each of `series`, written into `room` if that is given."""
        if len(self.series) == self.width:
            return paths
        shape = *paths.shape[:-1], len(self.series)
        found = np.empty(shape, paths.dtype) if room is None else room[: len(paths)]
        _add_totals(
            paths.reshape(-1, self.width),
            names=len(self.names),
            groups=self.process.shape[1],
            infectious=np.array(self.process.infectious, np.intp),
            with_infectious=self.process.headline == ALL_INFECTIOUS,
            found=found.reshape(-1, len(self.series)),
        )
        return found

    def outcomes_of(self, runs: Runs, take_off: float) -> Floats:
        """In the order of `outcome_names`."""
        counts, (compartments, groups) = runs.counts, self.process.shape
        found = np.empty((len(counts), len(self.outcomes)))
        _find_peaks_and_ends(
            counts, self._watched, self.times, np.empty_like(counts[0, :, 0], order="C"), found
        )
        if self._spent:
            infected = still_infected(self.process, self._spent, runs)[..., None]
            alone, ends = np.zeros(1, np.intp), np.empty_like(found)
            watched = _Watched(alone, alone, self.process.has_imports)
            _find_peaks_and_ends(infected, watched, self.times, infected[0, :, 0].copy(), ends)
            found[:, 3] = ends[:, 3]
        found[:, 2], rest = runs.infections, found[:, 4 + compartments :]
        found[:, 4 : 4 + compartments] = counts[:, -1].reshape(len(counts), -1, groups).sum(axis=2)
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

    @property
    def needs_flows_by_step(self) -> bool:
        """For the time of extinction, even if they are not recorded."""
        return bool(self._spent)

    @cached_property
    def _spent(self) -> dict[int, int]:
        return spent_after(self.process, self.times)

    @cached_property
    def _watched(self) -> _Watched:
        process = self.process
        columns = np.arange(process.people.size).reshape(process.shape)
        infectious, infected = (
            columns[each].ravel() for each in (process.infectious, process.infected)
        )
        return _Watched(infectious, infected, process.has_imports)


def outcome_names(
    process: Process, flow_totals: bool, reporters: Sequence[str] = ()
) -> tuple[str, ...]:
    finals = (f"final_{name}" for name in process.compartments)
    first = ("peak", "peak_time", "infections", "extinction_time", *finals)
    own = (f"final_{name}" for name in reporters)
    flows = process.flow_names if flow_totals else ()
    return (*first, *SHARES, "capped_steps", *flows, *own)


@jit_without_refcounts
def _add_totals(
    paths: NDArray[Any],
    names: int,
    groups: int,
    infectious: NDArray[np.intp],
    with_infectious: bool,
    found: NDArray[Any],
) -> None:
    first_part = names + with_infectious
    for row in range(len(paths)):
        path, series = paths[row], found[row]
        for name in range(names):
            parts = path[name * groups : (name + 1) * groups]
            total = parts[0]
            for group in range(1, groups):
                total += parts[group]
            series[name] = total
        if with_infectious:
            series[names] = 0
            for name in infectious:
                series[names] += series[name]
        parts = series[first_part:]
        for column in range(len(parts)):
            parts[column] = path[column]


@jit_without_refcounts
def _find_peaks_and_ends(
    counts: NDArray[Any], watched: _Watched, times: Floats, totals: NDArray[Any], found: Floats
) -> None:
    for run in range(len(counts)):
        _sum_columns(counts[run], watched.infectious, totals)
        peak, peak_step = totals[0], 0
        for step in range(len(totals)):
            peak = max(peak, totals[step])
        while totals[peak_step] != peak:
            peak_step += 1
        if len(watched.infected) > len(watched.infectious):
            _sum_columns(counts[run], watched.infected, totals)
        end = _step_of_extinction(totals, watched.may_return)
        found[run, 0], found[run, 1] = peak, times[peak_step]
        found[run, 3] = times[end] if end < len(times) else np.nan


@jit_inlined
def _sum_columns(counts: NDArray[Any], columns: NDArray[np.intp], totals: NDArray[Any]) -> None:
    if len(columns) == 1:
        column = counts[:, columns[0]]
        for step in range(len(totals)):
            totals[step] = column[step]
        return
    for step in range(len(totals)):
        totals[step] = 0
        for place in columns:
            totals[step] += counts[step, place]


@jit_inlined
def _step_of_extinction(infected: NDArray[Any], may_return: bool) -> int:
    """One past the last step if there is none."""
    step = len(infected)
    if may_return:
        while step and infected[step - 1] == 0:
            step -= 1
        return step
    least = infected[0]
    for k in range(len(infected)):
        least = min(least, infected[k])
    if least == 0:
        step = 0
        while infected[step] != 0:
            step += 1
    return step
