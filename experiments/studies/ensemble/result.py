"""The result of an ensemble, and what it says."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from experiments.estimates import Estimate, outcome_statistics, share
from experiments.output import style, words
from experiments.output.deferred import MayBeDeferred
from experiments.output.page import Page, Picture, columns, with_errors
from experiments.output.result import Result
from experiments.output.rounding import figure, percent, percent_interval
from experiments.output.scenario_words import network_in_words
from experiments.running.engines import is_users_own
from experiments.studies.ensemble import plots
from experiments.theory.predictions import (
    ERROR_HEADINGS,
    ERRORS_CAPTION,
    errors_of,
    predicted_die_out,
)
from frsir import ScenarioError
from frsir.model.process import ALL_INFECTIOUS, split_column
from frsir.networks.graphs import Graph

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

STATISTICS_HEADINGS = {"outcome": "outcome", "n": "runs", "mean": "mean", "mean_se": "± s.e."}
STATISTICS_HEADINGS |= {"sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}
_MOST_GROUPS, _MOST_FLOWS = 16, 12
_WRITTEN_QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


def rounded_statistics(statistics: pd.DataFrame) -> pd.DataFrame:
    of_mean = dict.fromkeys(("mean", "q05", "q50", "q95"), "mean_se")
    return with_errors(statistics, of_mean | {"sd": "sd_se"})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ensemble(Result):
    """Many runs of `scenario`, which is in whole people, as it was simulated.

    Attributes:
        summary: by time, over all runs: S_mean, S_sd, S_se, S_kurtosis, and so for each other
            compartment, each group's part (`S[young]_mean`), each flow if they were recorded, and
            each reporter that a subclass of the Mesa model adds.
        summary_took_off: the same over the runs whose infectious reached `take_off`.
        outcomes: by replicate: peak, peak_time, infections, extinction_time, and more.
        paths: each compartment and recorded flow by (replicate, time, group), for the first
            `keep` runs.
        mean_field: the equations' values at the same times. On a network that is the edge theory,
            or NaN where there is none.
        well_mixed: on a network, the values of `scenario.well_mixed()`.
        scenario: the scenario as it was run.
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
        return super().from_stored({"well_mixed": values["mean_field"].iloc[:0]} | values)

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
        return outcome_statistics(self.outcomes)

    @functools.cached_property
    def gaps(self) -> pd.DataFrame:
        """On a network, how far apart the mean of the runs and each theory are, per head: at most
        in the number infectious, and at the end in the susceptible."""
        process, people = self.scenario.process, self.scenario.population
        summary = self.summary_took_off if self.outcomes["took_off"].any() else self.summary
        names = [process.headline, self._first_susceptible]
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
        return table.rename_axis("gap")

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
        except ScenarioError:  # no paths were kept
            band = None
        summary = self.summary_took_off if took_off else self.summary
        theory = "edge theory" if self.scenario.network else "mean field"
        if is_users_own(self.engine):
            theory += " of the unchanged model"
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
        return style.finish(ax, self.scenario.calendar, y, title)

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
        took_off, predicted = int(self.outcomes["took_off"].sum()), predicted_die_out(self)
        died_out = percent_interval(*self.died_out)
        if not math.isnan(predicted):
            died_out += f"; the branching process gives {percent(predicted)}"
        threshold, own = figure(self.take_off), is_users_own(self.engine)
        # The threshold may rest on the unchanged model, so with a changed one it shows no more
        # than that the runs stayed below it.
        found = Page(
            "Ensemble",
            f"{self.replicates:,} runs of {self.scenario.population:,.0f} people.",
            {
                "engine": self.engine,
                "seed": str(self.seed),
                "took off": f"{took_off:,} runs had {threshold} or more people infectious at once",
                f"ended below {threshold}" if own else "died out early": died_out,
            },
            numbers={"replicates": self.replicates, "died_out": self.died_out._asdict()},
        )
        found.numbers |= {"died_out_predicted": predicted, "statistics": self.statistics}
        statistics = self.statistics[self.statistics["n"] > 0]
        if not full:
            shown = words.main_outcomes(
                self.scenario.process, statistics.xs("all")["mean"].to_dict()
            )
            statistics = statistics[statistics.index.isin(shown, level="outcome")]
        statistics = rounded_statistics(statistics)
        found.tables["All runs"] = columns(statistics.xs("all"), STATISTICS_HEADINGS)
        if 0 < took_off < self.replicates:
            found.tables["Runs that took off"] = columns(
                statistics.xs("took_off"), STATISTICS_HEADINGS
            )
        if self.scenario.network:
            found.facts["network"] = network_in_words(self.scenario.network)
            found.numbers["gaps"] = self.gaps
            found.tables |= self._gap_tables()
        elif full and not own:
            found.tables[ERRORS_CAPTION] = columns(pd.DataFrame([errors_of(self)]), ERROR_HEADINGS)
        return found

    @property
    def _first_susceptible(self) -> str:
        process = self.scenario.process
        return (process.naive_names or process.compartments)[0]

    def _gap_tables(self) -> dict[str, pd.DataFrame]:
        headings = {
            "gap": "gap",
            "infectious": "infectious, at its largest",
            "final": f"{self._first_susceptible} at the end",
        }
        which = "runs that took off" if self.outcomes["took_off"].any() else "all runs"
        caption = f"Gaps per 100 people, for the mean of {which}"
        if isinstance(self.scenario.network, Graph) and self.mean_field.notna().any(axis=None):
            caption += (
                ". The theory knows only the graph's degrees and weights, so its gap from the runs "
                "shows clustering, small size and where the first cases are"
            )
        return {caption: columns(100 * self.gaps, headings)} if len(self.gaps) else {}

    def pictures(self) -> Iterator[Picture]:
        mixed = 0 < self.outcomes["took_off"].mean() < 1
        everyone = style.panel_for_each(
            [False, True] if mixed else [False],
            lambda ax, took_off: self.plot(ax, took_off=took_off),
            height=4.4,
            sharey=True,
        )
        yield Picture(
            "ensemble",
            "The runs over the theory of the scenario"
            + (
                ", without any change that your engine makes." if is_users_own(self.engine) else "."
            ),
            style.legend_above(everyone),
        )
        process = self.scenario.process
        cases = [flow.name for flow in process.infections if flow.name in self.mean_field]
        yield Picture(
            "infectious",
            "The infectious"
            + (", and new infections." if cases else ". Record flows to see new infections too."),
            style.panel_for_each(
                [[process.headline], cases] if cases else [[process.headline]],
                lambda ax, names: self.plot(ax, states=names, took_off=mixed),
            ),
        )
        if process.groups:
            groups = process.groups[:_MOST_GROUPS]
            panels = style.panel_for_each(
                groups, self._group_panel, per_row=4 if len(groups) > 6 else 3, height=2.8
            )
            caption = "Each group's mean and 5–95% band, over its mean field."
            caption += _left_out(len(process.groups), _MOST_GROUPS, "groups")
            yield Picture("groups", caption, style.legend_above(panels))
        if flows := [name for name in process.flow_names if name in self.mean_field]:
            panels = style.panel_for_each(flows[:_MOST_FLOWS], self._panel, height=2.8)
            caption = (
                "Each flow's count since the record before: the mean and the 5–95% band, over "
                f"the mean field (dashed).{_left_out(len(flows), _MOST_FLOWS, 'flows')}"
            )
            if len(set(np.diff(self.summary.index).round(9))) > 1:
                caption += " The last record covers a shorter time, and is not drawn."
            yield Picture("flows", caption, panels)
        yield Picture(
            "outcomes",
            "The outcomes of the runs.",
            plots.histograms(self.scenario, {"": self.outcomes}),
        )

    def _panel(self, ax: "Axes", name: str) -> None:
        self.plot(ax, states=[name]).set_title(style.literal(name), fontsize="medium")
        if legend := ax.get_legend():
            legend.remove()

    def _group_panel(self, ax: "Axes", group: str) -> None:
        process = self.scenario.process
        shown = [process.compartments[c] for c in process.infectious or [0]]
        self.plot(ax, states=[f"{name}[{group}]" for name in shown])
        ax.set_title(style.literal(group), fontsize="medium")
        for name, line, band in itertools.zip_longest(
            shown, ax.lines[: len(shown)], ax.collections
        ):
            line.set_label(style.literal(f"{name}, mean of the runs"))
            if band:
                band.set_label(style.literal(f"{name}, 5–95% of the runs"))


def _left_out(count: int, most: int, what: str) -> str:
    return f" Only the first {most} of the {count} {what} are drawn." if count > most else ""
