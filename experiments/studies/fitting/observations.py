"""The observation model: what was counted and when, with Poisson or negative-binomial noise."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from experiments.running.thinning import since_last
from frsir import ScenarioError, checks
from frsir.checks import Floats
from frsir.errors import unknown
from frsir.model.process import ALL_INFECTIOUS, Process, split_column
from frsir.reading.account import Account
from frsir.reading.counts import CaseCounts, Observing, read_case_counts
from frsir.scenarios.base import BaseScenario, require_scenario

POISSON, NEGATIVE_BINOMIAL = "poisson", "negative-binomial"
MOST_DISPERSION = 1e9
_LEAST_MEAN = 1e-200  # so that a search still has a slope where the equations give no cases


class Noise(NamedTuple):
    """A count has the mean m = reporting·truth, and the variance m + m²/dispersion."""

    reporting: float = 1.0
    dispersion: float = math.inf

    def constants(self, counts: Floats) -> Floats:
        """The part of each count's log-likelihood that no mean bears on."""
        if self.dispersion == math.inf:
            return -special.gammaln(counts + 1)
        y = np.maximum(counts, 1)
        found = -special.betaln(y, self.dispersion) - np.log(y) - y * math.log(self.dispersion)
        return np.where(counts > 0, found, 0.0)

    def log_likelihood(self, counts: Floats, truth: Floats) -> float:
        return float(np.sum(self.constants(counts) + self._kernel(counts, self._mean(truth))))

    def residuals(self, counts: Floats, truth: Floats) -> Floats:
        """Signed roots of the deviance: least squares on them is maximum likelihood."""
        mean, k = self._mean(truth), self.dispersion
        gap = counts - mean
        rest = gap if k == math.inf else (counts + k) * np.log1p(gap / (mean + k))
        half = special.xlogy(counts, counts / mean) - rest
        # Near a perfect fit the deviance drowns in rounding, and Pearson's form is its limit.
        pearson = gap / np.sqrt(mean + mean**2 / k)
        return np.where(abs(gap) < 1e-5 * mean, pearson, np.sign(gap) * np.sqrt(2 * half.clip(0)))

    def draw(self, rng: np.random.Generator, truth: NDArray[Any]) -> Floats:
        mean = self.reporting * truth
        if self.dispersion < math.inf:
            mean = rng.gamma(self.dispersion, mean / self.dispersion)
        return np.asarray(rng.poisson(mean), float)

    def _mean(self, truth: Floats) -> Floats:
        return np.maximum(self.reporting * truth, _LEAST_MEAN)

    def _kernel(self, counts: Floats, mean: Floats) -> Floats:
        k = self.dispersion
        return counts * np.log(mean) - (
            mean if k == math.inf else (counts + k) * np.log1p(mean / k)
        )


def require_fittable(scenario: Any) -> None:
    require_scenario(scenario)
    if scenario.network:
        raise ScenarioError(
            "Fits and likelihoods are for well-mixed scenarios, and this one has a network. Leave "
            "it out, or compare its ensembles with the counts."
        )


def checked_noise(noise: Any, reporting: Any, dispersion: Any, is_free: bool = False) -> Noise:
    """`is_free` says that the dispersion is to be fitted."""
    has_size = dispersion is not None or is_free
    name = "-".join(str(noise).lower().replace("_", " ").split())
    if noise is not None and name not in (POISSON, NEGATIVE_BINOMIAL):
        raise unknown("noise", noise, (POISSON, NEGATIVE_BINOMIAL))
    if name == POISSON and has_size:
        raise ScenarioError(
            "Poisson noise has no dispersion: leave that out, or use negative-binomial noise."
        )
    if name == NEGATIVE_BINOMIAL and not has_size:
        raise ScenarioError(
            "Negative-binomial noise needs a dispersion, its size: give one, such as 10, or make "
            "it free in a fit."
        )
    return Noise(
        checks.number("reporting", reporting, positive=True, at_most=1),
        math.inf
        if dispersion is None
        else checks.number("dispersion", dispersion, positive=True, at_most=MOST_DISPERSION),
    )


@dataclass(frozen=True)
class Observed:
    """A series at some steps: those of the data, and then more at the same pace up to t_end."""

    name: str
    is_flow: bool
    cells: NDArray[np.int64]  # rows of a compartment or flow, and a group
    steps: NDArray[np.int64]
    counts: Floats  # NaN where there is none
    source: str
    notes: list[str]
    account: Account

    @property
    def known(self) -> NDArray[np.intp]:
        return np.flatnonzero(~np.isnan(self.counts))

    @property
    def last_step(self) -> int:
        """That of the last count."""
        return max(1, int(self.steps[self.known[-1]]))

    def truth(self, people: NDArray[Any], flows: NDArray[Any]) -> NDArray[Any]:
        """The series as far as these reach, from arrays by (..., step, name, group)."""
        values = (flows if self.is_flow else people)[..., self.cells[:, 0], self.cells[:, 1]]
        values = values.sum(axis=-1)
        steps = self.steps[self.steps < values.shape[-1]]
        if not self.is_flow:
            return values[..., steps]
        return since_last(values[..., : steps[-1] + 1], steps, axis=-1)


def observed(scenario: BaseScenario, counts: Any, observe: Any) -> Observed:
    name, is_flow, cells = _series_called(scenario.process, observe)
    data = read_case_counts(counts, scenario.calendar, _observing(scenario.process, name, is_flow))
    steps, values = _steps(scenario, data), np.array(data.series.values)
    if is_flow and steps[0] == 0:
        if values[0] > 0:
            raise data.series.error(
                0,
                f"a flow is counted since the time before, so there can be no {name} at time 0. "
                "Date each count by the end of its period, or start the scenario earlier"
                + (f", or leave it out with {data.window('since', 1)}" if len(steps) > 1 else ""),
            )
        steps, values = steps[1:], values[1:]
    if np.isnan(values).all():
        raise ScenarioError(f"{data.source} has no counts after time 0: give at least one.")
    spans = np.diff(steps, prepend=0)
    pace = max(1, int(np.sort(spans[1:] if spans[1:].size else spans)[(len(spans) - 2) // 2]))
    longer = np.flatnonzero((spans > 1.5 * pace) & ~np.isnan(values) & is_flow)
    notes = list(data.account.warnings)
    if len(longer) and not data.covers_gaps:
        k, more = longer[0], f", and so are {len(longer) - 1} more" if len(longer) > 1 else ""
        notes.append(
            f"The count at time {scenario.times[steps[k]]:g} is taken to cover all the time since "
            f"{scenario.times[steps[k] - spans[k]]:g}, which is longer than most counts cover"
            f"{more}. If counts are missing there, add their times with an empty count."
        )
    later = np.arange(steps[-1] + pace, scenario.steps + 1, pace)
    values = np.append(values, np.full(len(later), np.nan))
    steps = np.append(steps, later)
    return Observed(
        name,
        is_flow,
        cells,
        steps,
        counts=values,
        source=data.source,
        notes=notes,
        account=data.account,
    )


def _observing(process: Process, observe: str, is_flow: bool) -> Observing:
    """What a heading may call the series, and what it would call the scenario's others."""
    name, group = split_column(observe)
    flows = process.infections if name == "incidence" else process.flows
    own = [flow for flow in flows if name in ("incidence", flow.name, flow.label)]
    names = [name, *(each for flow in own for each in (flow.name, flow.label))]
    others = [each for flow in process.flows for each in (flow.name, flow.label)]
    others += [each for each in process.groups if each != group]
    if group:
        names = [*(f"{each} {group}" for each in (*names, "cases")), group, *names]
    return Observing(is_flow, names, [each for each in others if each not in names])


def _steps(scenario: BaseScenario, data: CaseCounts) -> NDArray[np.int64]:
    steps = []
    for row, time in enumerate(data.times):
        step, written = checks.whole_steps(time, scenario.dt), data.series.time_text(row)
        where = f"{written}, which is time {time:.10g}," if data.series.first_date else written
        if time < 0:
            cause = "is before time 0. Start the scenario earlier"
            if inside := [k for k, each in enumerate(data.times) if 0 < each <= scenario.t_end]:
                cause += f", or leave out the earlier rows with {data.window('since', inside[0])}"
        elif time > scenario.t_end * (1 + 1e-9):
            cause = (
                f"is after t_end = {scenario.t_end:g}. Use t_end = {data.times[-1]:.12g} or more"
            )
            if row:
                cause += f", or leave out the later rows with {data.window('until', row - 1)}"
            else:
                start = "start_date" if data.series.first_date else "origin"
                cause += f", but only if time 0 is rightly placed. If not, set the {start}"
        elif step is None:
            cause = f"falls between steps. Use a dt that divides every time, not {scenario.dt:.12g}"
        else:
            steps.append(step)
            continue
        raise data.series.error(row, f"the count at {where} {cause}")
    return np.array(steps, np.int64)


def _series_called(process: Process, observe: Any) -> tuple[str, bool, NDArray[np.int64]]:
    rows = {
        "incidence": (True, [process.flows.index(flow) for flow in process.infections]),
        ALL_INFECTIOUS: (False, process.infectious),
    }
    rows |= {name: (False, [c]) for c, name in enumerate(process.compartments)}
    rows |= {name: (True, [k]) for k, f in enumerate(process.flows) for name in (f.name, f.label)}
    if not isinstance(observe, str):
        raise ScenarioError(
            f"observe = {checks.shown(observe)}: give the name of one compartment or flow, as "
            f'text. "incidence" is the sum of all infections, and "{ALL_INFECTIOUS}" that of all '
            "the infectious."
        )
    name, group = split_column(observe)
    if name not in rows or not rows[name][1]:
        raise unknown("compartment or flow to observe,", name, [k for k in rows if rows[k][1]])
    if group and group not in process.groups:
        raise unknown("group", group, process.groups or ["none"])
    groups = [process.groups.index(group)] if group else range(process.shape[1])
    is_flow, places = rows[name]
    return str(observe), is_flow, np.array([(k, a) for k in places for a in groups], np.int64)
