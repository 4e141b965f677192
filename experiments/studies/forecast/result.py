"""The result of a forecast, and what it says."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import storage, style, words
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.output.rounding import figure
from experiments.studies.fitting.months import months_apart
from experiments.studies.fitting.observed import reported_events
from experiments.studies.forecast.scores import INTERVALS, summary_of
from frsir.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN = ((0.025, 0.975, "95%"), (0.1, 0.9, "80%"), (0.25, 0.75, "50%"))
# Opaque, since bands that showed through each other would be darker than the legend has them.
_TINTS = ("#F7E2D1", "#EFC19D", "#E69E66")
_ROWS_SHOWN = 12
_COVERS = (
    "The ranges cover the fitted keys, chance and the noise of reporting. They take the model to "
    "be right, and reporting and behaviour to go on as the scenario says."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Result):
    """The counts to come in each series of a fit.

    Attributes:
        quantiles: the columns series, time, quantile and value, at the hubs' 23 levels.
        samples: by series, time and replicate, the `value` of each path. For a total over several
            times, sum each path first: quantiles cannot be added.
        scores: by series and time, for each later count: the `count`, the time `since` which it
            counts a flow, the forecast's `median`, the weighted interval score `wis`, and whether
            the count is in each central range, as `in_50`, `in_90` and `in_95`.
        fitted: by series and time, each `count` that the fit had.
        series: for each, how it was observed at the estimates.
        location: what the hubs' table calls the place.
        particles: how many the filter had at each draw.
        seed: the seed, with which the same forecast can be made again.
        scenario: the fit's, at its estimates and up to the forecast's end.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import fit, forecast
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=6, dt=0.1
        ... )
        >>> found = fit(
        ...     flu, {1: 30, 2: 66, 3: 121}, {"r0": (1, 4)}, observe="incidence",
        ...     method="particles", chains=2, samples=400, replicates=100, seed=1,
        ... )
        >>> forecast(found, replicates=500, seed=1).hub["horizon"].unique().tolist()
        [1, 2, 3]
    """

    kind = "forecast"
    picture_names = ("forecast",)

    seed: int
    particles: int
    location: str
    series: dict[str, dict[str, Any]]
    fitted: pd.DataFrame
    samples: pd.DataFrame
    quantiles: pd.DataFrame
    scores: pd.DataFrame

    @property
    def replicates(self) -> int:
        """How many paths there are."""
        return len(self.samples.index.unique("replicate"))

    @functools.cached_property
    def coverage(self) -> pd.DataFrame:
        """By series: how many later `counts` were scored, their mean `wis`, and the share that each
        range held, as `coverage_50`, `coverage_90` and `coverage_95`."""
        return summary_of(self.scores)

    @functools.cached_property
    def hub(self) -> pd.DataFrame:
        """The quantiles as forecast hubs take them. Without a start_date, times stand for dates."""
        calendar, table = self.scenario.calendar, self.quantiles
        last = float(self.fitted.index.get_level_values("time").max())

        def dated(times: Any) -> Any:
            return calendar.dates(np.asarray(times, float)) if calendar.start else times

        # A series whose counts lag behind the others' starts at a horizon of 0 or less.
        ranks = table.groupby("series")["time"].rank(method="dense")
        behind = ranks.where(table["time"] <= last, 0).groupby(table["series"]).transform("max")
        return pd.DataFrame(
            {
                "reference_date": dated([last])[0],
                "target": table["series"],
                "horizon": (ranks - behind).astype(int),
                "target_end_date": dated(table["time"]),
                "location": self.location,
                "output_type": "quantile",
                "output_type_id": table["quantile"],
                "value": table["value"],
            }
        )

    def plot(self, ax: "Axes | None" = None, *, series: str | None = None) -> "Axes":
        """A fan chart of a series, by default the first, with its counts."""
        name = next(iter(self.series)) if series is None else series
        if name not in self.series:
            raise unknown("series", name, self.series)
        ax, table, colour = style.axes(ax), self._by_level(name), style.STATES["I"]
        for (low, high, label), tint in zip(_FAN, _TINTS, strict=True):
            look: dict[str, Any] = {"label": f"{label} range"}
            if len(table) > 1:
                style.band(ax, table[low], table[high], tint, 1, **look)
            else:
                ax.vlines(table.index, table[low], table[high], tint, lw=9, **look)
        ax.plot(table[0.5], "-" if len(table) > 1 else "_", color=colour, label="median")
        dots: dict[str, Any] = {"color": "black", "markersize": 3.5}
        ax.plot(self.fitted.xs(name)["count"], "o", **dots, label="fitted counts")
        if name in self.scores.index.unique("series"):
            later = self.scores.xs(name)
            spans = np.searchsorted(table.index, later.index) - np.searchsorted(
                table.index, later["since"].fillna(np.inf), "right"
            )
            alike = later["count"][spans <= 0]  # a count of several periods is on another scale
            ax.plot(alike, "o", **dots, markerfacecolor="white", label="later counts")
        ax.update_datalim([(0, 0)])
        ax.autoscale_view()
        title = style.literal(name) if len(self.series) > 1 else ""
        return style.finish(ax, self.scenario, style.literal(self._unit(name)), title)

    def page(self, full: bool) -> Page:
        lines = [line for name in self.series for line in self._findings(name)]
        facts = {"seed": str(self.seed), "paths": f"{self.replicates:,}"}
        facts["particles at each draw"] = f"{self.particles:,}"
        tables = {f"{name}: {self._unit(name)}": self._table(name, full) for name in self.series}
        numbers = {"quantiles": self.quantiles, "scores": self.scores, "coverage": self.coverage}
        return Page("Forecast", "\n".join([*lines, _COVERS]), facts, tables, numbers)

    def pictures(self) -> Iterator[Picture]:
        panels = style.panel_for_each(
            list(self.series), lambda ax, name: self.plot(ax, series=name), per_row=2, height=4.2
        )
        caption = "The central ranges of each count to come, after the counts that were fitted."
        yield Picture("forecast", caption, panels)

    def tables_for_papers(self) -> dict[str, pd.DataFrame]:
        return {"hub": storage.as_plain_text(self.hub).set_index("reference_date")}

    def _by_level(self, name: str) -> pd.DataFrame:
        own = self.quantiles[self.quantiles["series"] == name]
        return own.pivot(index="time", columns="quantile", values="value")

    def _unit(self, name: str) -> str:
        observe = self.series[name]["observe"]
        if not self.series[name]["is_flow"]:
            return f"people reported in {' + '.join(observe)}"
        events = reported_events(name, observe)
        times = np.append(self.fitted.xs(name).index, self._by_level(name).index)
        if months_apart(self.scenario.calendar, times):
            months = months_apart(self.scenario.calendar, times[len(self.fitted.xs(name)) - 1 :])
            return f"{events} per {'month' if months == 1 else f'{months} months'}"
        span = self._by_level(name).index[0] - self.fitted.xs(name).index[-1]
        return f"{events} per {words.span(self.scenario, round(span, 9))}"

    def _findings(self, name: str) -> list[str]:
        table = self._by_level(name)
        ends = [
            f"{row[0.5]:,} ({row[0.025]:,} to {row[0.975]:,}) at {words.moment(self.scenario, t)}"
            for t, row in zip(table.index, table.to_dict("records"), strict=True)
        ]
        first_and_last = ", and ".join(ends[:: max(1, len(ends) - 1)])
        lines = [f"{name}: the median and 95% range are {first_and_last}."]
        if name in self.coverage.index:
            row = self.coverage.loc[[name]].to_dict("records")[0]
            score = float(f"{row['wis']:.3g}")
            held = [round(row[f"coverage_{each}"] * row["counts"]) for each in INTERVALS]
            lines.append(
                f"Of its {row['counts']:,} later counts, the 50% ranges held {held[0]:,}, the 90% "
                f"ranges {held[1]:,} and the 95% ranges {held[2]:,}. The mean weighted interval "
                f"score is {figure(score)}."
            )
        return lines

    def _table(self, name: str, full: bool) -> pd.DataFrame:
        table, is_dated = self._by_level(name), bool(self.scenario.calendar.start)
        if not full and len(table) > _ROWS_SHOWN:
            table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _ROWS_SHOWN).round())]
        times = table.index.to_numpy(float)
        cells: dict[str, Any] = {"date": self.scenario.calendar.dates(times)} if is_dated else {}
        cells |= {"time": times, "median": [f"{each:,}" for each in table[0.5]]}
        for low, high, label in _FAN[::-2]:
            cells[label] = [f"{a:,} to {b:,}" for a, b in zip(table[low], table[high], strict=True)]
        if name in self.coverage.index:
            later = self.scores.xs(name).reindex(table.index)
            cells |= {"count": later["count"].tolist(), "score": later["wis"].tolist()}
        return pd.DataFrame(cells)
