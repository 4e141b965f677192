"""The observation model of all series together: from a run's counts and flows to a likelihood.

The rows are those of each series in turn. A row's truth is a number of people or of events, or in
a survey a share. Its count has the mean reporting·truth, times the number tested in a survey.
"""

import itertools
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from abm.fast.likelihood import find_half_deviances
from abm.fast.particles import Rows
from abm.fast.reports import Counted
from experiments.running.thinning import since_last
from experiments.studies.fitting.observed import LONE_NAME, Observed
from experiments.studies.fitting.series import Series, read_series
from frsir import RecoveryLaw, ScenarioError, limits, notices
from frsir.checks import Floats
from frsir.errors import about
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.continuous.cells import cell_moments

_LEAST_MEAN = 1e-200  # so that a search still has a slope where the equations give no cases
_NEGLIGIBLE, _PARTS_OF_A_STEP = 1e-13, 8


def require_fittable(scenario: Any) -> None:
    require_scenario(scenario)
    if scenario.network:
        raise ScenarioError(
            "Fits and likelihoods are for well-mixed scenarios, and this one has a network. Leave "
            "it out, or compare its ensembles with the counts."
        )


def unreported_shares(delay: RecoveryLaw | None, steps: int, dt: float) -> Floats:
    """An event falls evenly within its step. So by the end of the step l later, the share that is
    still to be reported is the mean of the delay's survival curve from l·dt to (l + 1)·dt."""
    if delay is None:
        return np.empty(0)
    reach = min(
        steps, int(np.count_nonzero(delay.sf(dt * np.arange(steps, dtype=float)) > _NEGLIGIBLE))
    )
    if steps * reach > limits.DELAY_WORK:
        raise ScenarioError(
            f"{steps:,} steps with a delay of up to {reach:,} are past the limit of "
            f"{limits.DELAY_WORK:.0e} for their product: use a larger dt or a shorter t_end."
        )
    means = cell_moments(delay, 0.0, dt / _PARTS_OF_A_STEP, reach * _PARTS_OF_A_STEP)[0]
    return np.minimum.accumulate(means.reshape(reach, -1).mean(axis=1).clip(0, 1))


@dataclass(frozen=True, eq=False)
class Observations:
    named: Mapping[str, Series]
    # By row.
    steps: NDArray[np.int64]
    counts: Floats
    tested: Floats
    owner: NDArray[np.int64]  # the place of its series
    known: NDArray[np.intp]  # the rows that have a count
    in_time: NDArray[np.intp]  # all rows in the order of their steps
    # By series. A fit may change these.
    reporting: Floats
    dispersion: Floats
    unreported: tuple[Floats, ...]

    @classmethod
    def read(
        cls, scenario: BaseScenario, given: Mapping[str, Observed], dispersed: Collection[str] = ()
    ) -> Self:
        """`dispersed` names the series whose dispersion is to be fitted."""
        named = {}
        for name, each in given.items():
            is_plain = name == LONE_NAME and len(given) == 1
            # On the command line, named series are keys of a file and have no flags.
            given_as = "key" if notices.is_command and not is_plain else "counts"
            with nullcontext() if is_plain else about(f"Series {name!r}"):
                named[name] = read_series(
                    scenario, each, has_free_dispersion=name in dispersed, given_as=given_as
                )
        return cls.of(scenario, named)

    @classmethod
    def of(cls, scenario: BaseScenario, named: Mapping[str, Series]) -> Self:
        series = list(named.values())
        steps, counts, tested = (
            np.concatenate([getattr(each, key) for each in series])
            for key in ("steps", "counts", "tested")
        )
        return cls(
            named=named,
            steps=steps,
            counts=counts,
            tested=tested,
            owner=np.repeat(np.arange(len(series)), [len(each.steps) for each in series]),
            known=np.flatnonzero(~np.isnan(counts)),
            in_time=np.argsort(steps, kind="stable"),
            reporting=np.array([each.reporting for each in series]),
            dispersion=np.array([each.dispersion for each in series]),
            unreported=tuple(
                unreported_shares(s.delay, scenario.steps, scenario.dt) for s in series
            ),
        )

    def changed(self, **by_series: Any) -> Self:
        return replace(self, **by_series)

    @property
    def last_step(self) -> int:
        """That of the last count."""
        return max(1, int(self.steps[self.known].max()))

    @property
    def notes(self) -> list[str]:
        return [
            f"Series {name!r}: {note}" if len(self.named) > 1 else note
            for name, series in self.named.items()
            for note in series.notes
        ]

    @property
    def known_by_series(self) -> list[slice]:
        """Each series' part of the known rows."""
        ends = np.searchsorted(self.owner[self.known], np.arange(len(self.named) + 1))
        return list(itertools.starmap(slice, itertools.pairwise(ends.tolist())))

    def truth(self, people: NDArray[Any], flows: NDArray[Any]) -> Floats:
        """By row, from arrays by step, name and group. It is NaN past their last step."""
        parts = []
        for series, unreported in zip(self.named.values(), self.unreported, strict=True):
            places, groups = series.cells.T
            values = (flows if series.is_flow else people)[:, places, groups].sum(
                axis=1, dtype=float
            )
            steps = series.steps[series.steps < len(values)]
            if len(unreported):
                values = np.convolve(values, -np.diff(unreported, prepend=1, append=0))
            if series.is_flow and len(steps):
                found = since_last(values[: steps[-1] + 1], steps, axis=0)
            else:
                found = values[steps]
            if series.is_survey:
                found /= people[steps][:, :, np.unique(groups)].sum(axis=(1, 2)).clip(_LEAST_MEAN)
            parts += [found, np.full(len(series.steps) - len(steps), np.nan)]
        return np.concatenate(parts)

    @property
    def scales(self) -> Floats:
        """By row, what the truth is multiplied by to give a count's mean."""
        return self.reporting[self.owner] * np.maximum(self.tested, 1)

    def draw(self, rng: np.random.Generator, truth: Floats) -> Floats:
        """Counts around truths whose last axis is the row. They are NaN where those are."""
        mean, size = np.nan_to_num(self.scales * truth), self.dispersion[self.owner]
        is_spread, is_survey = np.isfinite(size), self.tested > 0
        mean[..., is_spread] = rng.gamma(size[is_spread], mean[..., is_spread] / size[is_spread])
        counts, tested = rng.poisson(mean), self.tested[is_survey]
        shares = np.minimum(mean[..., is_survey] / tested, 1)
        counts[..., is_survey] = rng.binomial(tested.astype(np.int64), shares)
        return np.where(np.isnan(truth), np.nan, counts)

    # These take counts and truths at the known rows alone.

    def residuals(self, counts: Floats, truth: Floats) -> Floats:
        """Signed roots of the deviance: least squares on them is maximum likelihood."""
        tested, found = self.tested[self.known], np.empty(len(counts))
        means = np.maximum(self.scales[self.known] * truth, _LEAST_MEAN)
        means = np.where(tested > 0, np.minimum(means, tested * (1 - 1e-15)), means)
        find_half_deviances(counts, means, self.dispersion[self.owner[self.known]], tested, found)
        return np.copysign(np.sqrt(2 * found), counts - means)

    def highest_log_likelihood(self, counts: Floats) -> float:
        """That of the saturated model, in which each count is its own mean."""
        total = 0.0
        for rows, size in zip(self.known_by_series, self.dispersion.tolist(), strict=True):
            y, n = counts[rows], self.tested[self.known[rows]]
            if n.any():
                ways = -special.betaln(y + 1, n - y + 1) - np.log(n + 1)
                logs = ways + special.xlogy(y, y / n) + special.xlogy(n - y, 1 - y / n)
            elif size == np.inf:
                logs = special.xlogy(y, y) - y - special.gammaln(y + 1)
            else:
                y = y[y > 0]
                logs = -special.betaln(y, size) - np.log(y)
                logs -= y * np.log1p(size / y) + size * np.log1p(y / size)
            total += float(logs.sum())
        return total

    def log_likelihood(self, counts: Floats, truth: Floats) -> float:
        residuals = self.residuals(counts, truth)
        return self.highest_log_likelihood(counts) - float(residuals @ residuals) / 2

    def for_filter(self, steps: int) -> tuple[list[Counted], Rows]:
        """The series, and the first rows of `in_time`, as far as a run of so many steps reaches."""
        order = self.in_time[: np.count_nonzero(self.steps <= steps)]
        owner = self.owner[order]
        counted = [
            Counted(each.is_flow, each.cells, each.steps[each.steps <= steps], each.is_survey, left)
            for each, left in zip(self.named.values(), self.unreported, strict=True)
        ]
        return counted, Rows(
            steps=self.steps[order],
            series=owner,
            counts=self.counts[order],
            scales=self.scales[order],
            dispersions=self.dispersion[owner],
            tested=self.tested[order],
        )
