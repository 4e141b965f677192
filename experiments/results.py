"""What the studies return. Each can be shown, plotted, saved and loaded."""

import functools
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from experiments.estimates import Estimate, outcome_statistics, share
from frsir import Scenario, ScenarioError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS: dict[str, type["Result"]] = {}
REPORT = "report.html"


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("frsir", "numpy", "scipy", "numba", "mesa", "pandas", "xarray"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    kind: ClassVar[str]
    pictures: ClassVar[tuple[str, ...]]

    scenario: Scenario
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.kind, cls)

    def save(self, out: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the tables to a folder, for `load`. Only `force` replaces earlier results."""
        from experiments import checkpoints, storage

        storage.claim(Path(out), type(self), force=force)
        checkpoints.save_finished(self, Path(out))

    def report(self, out: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the plots and one self-contained HTML page to a folder; returns the page's path."""
        from experiments.report import write_report

        return write_report(self, Path(out), force=force)

    def __repr__(self) -> str:
        from experiments.report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from experiments.report import as_html_fragment

        return as_html_fragment(self)

    @classmethod
    def file_names(cls) -> list[str]:
        """Every file that saving and reporting this kind of result may write."""
        endings: dict[object, str] = {pd.DataFrame: "csv", xr.Dataset: "nc"}
        data = [f"{f.name.lstrip('_')}.{endings[f.type]}" for f in fields(cls) if f.type in endings]
        return [*data, REPORT, *(f"{picture}.png" for picture in cls.pictures)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ensemble(Result):
    """Many runs of `scenario`, which is in whole people, as it was simulated.

    Attributes:
        summary: by time, over all runs: S_mean, S_sd, S_se, S_kurtosis, and so for I and R.
        summary_took_off: the same over the runs in which I reached `take_off`.
        outcomes: by replicate: peak, peak_time, infections, extinction_time, and more.
        paths: S, I and R by (replicate, time), for the first `keep` runs.
        mean_field: the equations' S, I and R at the same times.
    """

    kind = "ensemble"
    pictures = ("ensemble", "outcomes")

    engine: str
    seed: int
    take_off: float
    summary: pd.DataFrame
    summary_took_off: pd.DataFrame
    outcomes: pd.DataFrame
    mean_field: pd.DataFrame
    paths: xr.Dataset
    _resume: xr.Dataset

    @property
    def replicates(self) -> int:
        return len(self.outcomes)

    @property
    def died_out(self) -> Estimate:
        """The share of runs in which I reached 0 without taking off, with its 95% interval."""
        return share(int(self.outcomes["died_out"].sum()), self.replicates)

    @functools.cached_property
    def statistics(self) -> pd.DataFrame:
        """Each outcome's mean and spread with standard errors, over "all" and "took_off" runs."""
        return outcome_statistics(self.outcomes)

    def quantiles(
        self, levels: Sequence[float] = (0.05, 0.5, 0.95), *, took_off: bool = False
    ) -> pd.DataFrame:
        """Quantiles by time, as I_q0.05 and so on. They rest on the kept paths alone: the column
        `runs` counts those, and `attrs["rests_on"]` says which they are."""
        kept = self.paths.sizes["replicate"]
        chosen = self.outcomes["took_off"].to_numpy()[:kept] if took_off else np.ones(kept, bool)
        if not chosen.any():
            raise ScenarioError(
                "No kept path qualifies for quantiles: run again with a larger keep."
            )
        columns: dict[str, np.ndarray] = {}
        for state in "SIR":
            values = np.quantile(self.paths[state].to_numpy()[chosen], levels, axis=0)
            columns |= {
                f"{state}_q{level:g}": row for level, row in zip(levels, values, strict=True)
            }
        table = pd.DataFrame(columns, index=self.summary.index).assign(runs=chosen.sum())
        among = (
            f"all {kept:,} runs"
            if kept == self.replicates
            else f"the first {kept:,} of {self.replicates:,} runs"
        )
        table.attrs["rests_on"] = (
            f"the {chosen.sum():,} that took off among {among}" if took_off else among
        )
        return table

    def plot(
        self, ax: "Axes | None" = None, *, states: str = "SIR", took_off: bool = False
    ) -> "Axes":
        """The ensemble's mean and 5–95% band, over the mean field."""
        from experiments.plots import ensembles, style

        return ensembles.bands(self, style.axes(ax), states, took_off)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Result):
    """Whether an engine agrees with the equations.

    Attributes:
        verdict: "pass", "fail" or "inconclusive", for the stated `reason`.
        checks: each check's status, figure, p-value and level.
        populations: by population: its engine and seed, distances from the mean field, and errors.
        residuals: the mean residual of each equation, by population and time.
        curves: the mean and 5–95% band of I, and the mean field, by population and time.
    """

    kind = "validation"
    pictures = ("ensembles", "convergence", "residuals", "errors")

    verdict: str
    reason: str
    engine: str
    seed: int
    replicates: int
    checks: pd.DataFrame
    populations: pd.DataFrame
    residuals: pd.DataFrame
    curves: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The distance from the mean field against the population, on log axes."""
        from experiments.plots import style, validations

        return validations.convergence(self, style.axes(ax))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarianceStudy(Result):
    """Observed against predicted noise.

    Attributes:
        over_time: by population, state and time: the variance, its 95% band and the prediction.
        scaling: by population: the variance of I at `reference_time`, and the share that died out.
        exponent: b in variance ∝ N^b where the theory applies, as [value, low, high], or None.
        sources: `meanfield.fluctuations` at the largest population.
        outcomes, statistics: as an Ensemble's, by population.
    """

    kind = "variance"
    pictures = ("variance", "sources", "scaling", "outcomes")

    engine: str
    seed: int
    reference_time: float
    exponent: list[float] | None
    over_time: pd.DataFrame
    scaling: pd.DataFrame
    sources: pd.DataFrame
    outcomes: pd.DataFrame
    statistics: pd.DataFrame

    def plot(
        self, ax: "Axes | None" = None, *, state: str = "I", population: int | None = None
    ) -> "Axes":
        """Observed and predicted variance over time, by default at the largest population."""
        from experiments.plots import style, variances

        return variances.over_time(self, style.axes(ax), state, population)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """`table` has a row for each point of the grid over the keys in `varied`."""

    kind = "sweep"
    pictures = ("sweep",)

    engine: str
    seed: int
    varied: list[str]
    table: pd.DataFrame

    def plot(self, ax: "Axes | None" = None, *, column: str = "peak_mean") -> "Axes":
        """One column of the table against the first varied key, with 95% intervals."""
        from experiments.plots import style, variances

        return variances.swept(self, style.axes(ax), column)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TimeStepStudy(Result):
    """The discrete equations against the continuous ones, as dt shrinks.

    `order` is observed between the two smallest steps, and is None if there is no convergence.
    """

    kind = "time-step"
    pictures = ("time_step",)

    converges: bool
    order: float | None
    expected_order: float | None
    reason: str
    table: pd.DataFrame
    curves: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The error against dt, on log axes."""
        from experiments.plots import solutions, style

        return solutions.step_errors(self, style.axes(ax))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """What `frsir solve` saves. `ages` is empty unless it was asked for."""

    kind = "solution"
    pictures = ("solution", "ages")

    continuous: bool
    error_estimate: float | None
    solution: pd.DataFrame
    ages: pd.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(Result):
    """What `frsir describe` finds. A value that does not exist is None, with a note."""

    kind = "description"
    pictures = ()

    recovery_chance: float
    largest_dt: float | None
    die_out_chance: float | None
    time_step_error: float | None
    equilibria: pd.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PaperFigures(Result):
    """The data behind the paper's figures, and agent ensembles for the second."""

    kind = "figures"
    pictures = ("figure1", "figure2", "figure2_agents", "figure3")

    seed: int
    population: int
    replicates: int
    engine: str
    steady_states: pd.DataFrame
    epidemics: pd.DataFrame
    oscillations: pd.DataFrame
    agents: pd.DataFrame
