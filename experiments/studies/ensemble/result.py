"""The result of an ensemble: its tables, and the statistics and the plot that follow."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from experiments.estimates import Estimate, outcome_statistics, share
from experiments.output import doses, style, words
from experiments.output.deferred import MayBeDeferred
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.running.engines import is_users_own
from experiments.running.reporters import MISPLACED, are_misplaced_in
from experiments.studies.ensemble import plots, report
from frsir import ScenarioError
from frsir.model.process import ALL_INFECTIOUS, split_column

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_WRITTEN_QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ensemble(Result):
    """Many runs of `scenario`, which is in whole people, as it was simulated.

    Attributes:
        summary: by time, over all runs: S_mean, S_sd, S_se, S_kurtosis, and so for each other
            compartment, each group's part (`S[young]_mean`), each flow if they were recorded, and
            each reporter that a subclass of the Mesa model adds.
        summary_took_off: the same over the runs whose infectious reached `take_off`.
        outcomes: by replicate: peak, peak_time, infections, extinction_time, and more.
            Each uncertain key has a column with the run's own draw.
        paths: each compartment and recorded flow by (replicate, time, group), for the first
            `keep` runs.
        mean_field: the equations' values at the same times. On a network that is the edge theory,
            or NaN where there is none. They are those of `scenario`, and no mean over the draws.
        well_mixed: on a network, the values of `scenario.well_mixed()`.
        scenario: the scenario as it was run, or with each uncertain key at its median.
        uncertain: for each key that was drawn, where its values came from.
        engine: the engine's name.
        seed: the seed, with which the same runs can be made again.
        take_off: a run took off if this many people were infectious at once.
        resume: the settings and running sums from which more replicates can be added.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import run_ensemble
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> runs = run_ensemble(flu, 50, seed=1)
        >>> list(runs.quantiles([0.5], columns=["I"]).columns)
        ['I_q0.5', 'runs']
    """

    kind = "ensemble"
    picture_names = ("ensemble", "infectious", "groups", "flows", "outcomes")

    engine: str
    seed: int
    take_off: float
    uncertain: dict[str, str] = field(default_factory=dict)
    summary: pd.DataFrame
    summary_took_off: pd.DataFrame
    outcomes: pd.DataFrame
    mean_field: pd.DataFrame
    well_mixed: pd.DataFrame
    # Deferred, since xarray takes longer to load than a small ensemble takes to run.
    paths: "xr.Dataset" = MayBeDeferred()  # type: ignore[assignment]  # noqa: RUF009
    resume: "xr.Dataset" = MayBeDeferred()  # type: ignore[assignment]  # noqa: RUF009

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        added = {"well_mixed": values["mean_field"].iloc[:0], "uncertain": {}}
        if MISPLACED not in values["notes"] and are_misplaced_in(values):
            values = values | {"notes": [*values["notes"], MISPLACED]}
        return super().from_stored(added | values)

    @property
    def replicates(self) -> int:
        """How many runs there are."""
        return len(self.outcomes)

    @property
    def series(self) -> list[str]:
        """What `summary` and `quantiles` describe."""
        return [str(name).removesuffix("_mean") for name in self.summary.columns[::4]]

    @property
    def notes_on_runs(self) -> list[str]:
        """The notes, less those that any result of this scenario has."""
        return [note for note in self.notes if note not in self.scenario.notes]

    @property
    def died_out(self) -> Estimate:
        """The share of runs whose infected were gone without taking off, with its 95% interval."""
        return share(int(self.outcomes["died_out"].sum()), self.replicates)

    @functools.cached_property
    def statistics(self) -> pd.DataFrame:
        """Each outcome's mean and spread with standard errors, over "all" and "took_off" runs."""
        return outcome_statistics(self.outcomes.drop(columns=list(self.uncertain)))

    @property
    def unused(self) -> pd.DataFrame:
        """For each flow with a total rate: the doses `offered`, the mean number `taken`, and the
        difference `unused` with its standard error `se`."""
        if self.uncertain:
            raise ScenarioError(
                "The doses offered may differ from draw to draw, so unused ones are not counted. "
                "The doses taken are among the outcomes."
            )
        return doses.unused_in_runs(self.scenario, self.outcomes)

    @functools.cached_property
    def gaps(self) -> pd.DataFrame:
        """On a network, how far apart the mean of the runs and each theory are, per head: at most
        in the number infectious, and at the end in the susceptible. With uncertain keys it is
        empty, since the theory is of one draw."""
        process, people = self.scenario.process, self.scenario.population
        summary = self.summary_took_off if self.outcomes["took_off"].any() else self.summary
        names = [process.headline, report.first_susceptible(process)]
        curves = {
            "the runs": summary[[f"{name}_mean" for name in names]].to_numpy(),
            "the edge theory": self.mean_field[names].dropna().to_numpy(),
            "the well-mixed curve": self.well_mixed[names].to_numpy(),
        }
        rows = {
            f"{one} less {other}": [gap[np.abs(gap[:, 0]).argmax(), 0], gap[-1, 1]]
            for one, other in itertools.combinations(curves, 2)
            if self.scenario.network and len(curves[one]) and len(curves[other])
            for gap in [(curves[one] - curves[other]) / people]
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["infectious", "final"])
        return table.rename_axis("gap").iloc[: 0 if self.uncertain else None]

    def quantiles(
        self,
        levels: Sequence[float] = (0.05, 0.5, 0.95),
        *,
        took_off: bool = False,
        columns: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Quantiles by time, as I_q0.05 and so on. They rest on the kept paths alone: the column
        `runs` counts those, and `attrs["rests_on"]` says which they are."""
        kept = self.paths.sizes["replicate"]
        chosen = self.outcomes["took_off"].to_numpy()[:kept] if took_off else np.ones(kept, bool)
        if not chosen.any():
            raise ScenarioError(
                "No kept path qualifies for quantiles: run again with a larger keep."
            )
        found: dict[str, np.ndarray] = {}
        for state in self.series if columns is None else columns:
            values = np.quantile(self._path(str(state))[chosen], levels, axis=0)
            found |= {f"{state}_q{level:g}": row for level, row in zip(levels, values, strict=True)}
        table = pd.DataFrame(found, index=self.summary.index).assign(runs=chosen.sum())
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
        self,
        ax: "Axes | None" = None,
        *,
        states: str | Sequence[str] | None = None,
        took_off: bool = False,
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """The ensemble's mean and 5–95% band, over the mean field.

        `states` names compartments, flows or groups' parts; by default it is every compartment.
        `label` and `color` tell this ensemble from others on the same axes.
        """
        process = self.scenario.process
        names = style.series_named(process.compartments if states is None else states, self.series)
        runs = int(self.outcomes["took_off"].sum()) if took_off else self.replicates
        title = f"Mean of {runs:,} runs" + (" that took off" if took_off else "")
        try:
            band = self.quantiles((0.05, 0.95), took_off=took_off, columns=names)
            title += f"\n5–95% band of {band.attrs['rests_on']}"
            title += ",\nover chance and the uncertain keys" if self.uncertain else ""
        except ScenarioError:  # no paths were kept
            band = None
        summary = self.summary_took_off if took_off else self.summary
        theory = "edge theory" if self.scenario.network else "mean field"
        if is_users_own(self.engine):
            theory += " of the unchanged model"
        if self.uncertain:
            theory += " at the keys' medians"
        rows = style.drawn_rows(process, names, summary.index)
        band = None if band is None else band.iloc[rows]
        theories = {theory: self.mean_field.iloc[rows], "well mixed": self.well_mixed.iloc[rows]}
        curves = plots.Curves(summary.iloc[rows], band, theories)
        lines = {
            name: plots.Line(
                own if color is None else color,
                name if label is None else label if len(names) == 1 else f"{label}: {name}",
            )
            for name, own in style.colours(process, names).items()
        }
        ax = style.axes(ax)
        if ax.lines and ax.get_title() != title:  # it is shared with another ensemble
            title = "Means and 5–95% bands"
        plots.bands(ax, lines, curves)
        y = style.literal(words.series(self.scenario, names, list(summary.index[:2])))
        return style.finish(ax, self.scenario, y, title)

    def tables_for_papers(self) -> dict[str, pd.DataFrame]:
        kept = self.outcomes["took_off"].to_numpy()[: self.paths.sizes["replicate"]]
        tables = {"quantiles": self.quantiles(_WRITTEN_QUANTILES)} if len(kept) else {}
        if kept.any() and not kept.all():
            tables["quantiles_took_off"] = self.quantiles(_WRITTEN_QUANTILES, took_off=True)
        return tables

    def _path(self, name: str) -> np.ndarray:
        """One series of the kept paths, by replicate and time."""
        process = self.scenario.process
        style.series_named([name], self.series)
        if name == ALL_INFECTIOUS:
            parts = (self._path(process.compartments[c]) for c in process.infectious)
            return sum(parts, np.zeros((self.paths.sizes["replicate"], len(self.summary))))
        variable, group = split_column(name)
        values = self.paths[variable].to_numpy()
        if values.ndim == 2:
            return values
        return values[..., process.groups.index(group)] if group else values.sum(axis=-1)

    def page(self, full: bool) -> Page:
        return report.page(self, full)

    def pictures(self) -> Iterator[Picture]:
        return report.pictures(self)
