"""The result of a sensitivity analysis, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import style, words
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.studies.sensitivity.estimators import CHANCE
from experiments.studies.sensitivity.rare_runs import without_intervals
from frsir.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = ("", "_low", "_high")
_MOST_LINES = 8
_CUT = " Shares and intervals are cut at 0 and 1."
_IN_A_SENTENCE = {
    "infections": "the total infections",
    "peak": "the peak",
    "peak_time": "the time of the peak",
    "died_out": "whether the outbreak dies out",
}


def in_a_sentence(outcome: str) -> str:
    return _IN_A_SENTENCE.get(outcome, outcome)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Result):
    """Where the variance of each outcome comes from. An estimate may lie beyond 0 or 1 by as much
    as its error. The tables keep it as it is, and the plots cut it there.

    Attributes:
        indices: by outcome and source, `first_order` and `total`, each with its 95% interval from
            `_low` to `_high`. The first is the share of the variance that knowing the source would
            remove, and the second adds what it causes together with other keys. The source
            "chance" is the share that would be left with every key known. A table or a fit is one
            source, and each of its keys has a first-order index too.
        over_time: the same by time and source, for the number infectious. It is NaN at times when
            a few runs carry most of the variance.
        correlations: by outcome and key, the partial rank correlation `prcc` with its interval.
        correlations_over_time: the same by time and key, for the number infectious.
        findings: for each outcome, a sentence on which key it would help most to know better.
        spread: each outcome's `mean` and `sd` over all runs.
        outcomes: by run, as in an Ensemble. Runs share draws, and so are not independent.
        uncertain: for each key, where its values came from.
        samples: how many there were.
        take_off: a run took off if this many people were infectious at once.
        engine: the engine's name.
        seed: the seed, with which the same runs can be made again.
        scenario: with each uncertain key at its median.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import sensitivity
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=10**5, infected=1000, r0=2, recovery=Exponential(1), t_end=9, dt=0.05
        ... )
        >>> sensitivity(flu, {"r0": (1.5, 2.5)}, 256, seed=1).indices.loc["peak"].index.tolist()
        ['r0', 'chance']
    """

    kind = "sensitivity"
    picture_names = ("indices", "over_time")

    engine: str
    seed: int
    samples: int
    take_off: float
    uncertain: dict[str, str]
    findings: dict[str, str]
    spread: pd.DataFrame
    indices: pd.DataFrame
    over_time: pd.DataFrame
    correlations: pd.DataFrame
    correlations_over_time: pd.DataFrame
    outcomes: pd.DataFrame

    @property
    def finding(self) -> str:
        """Which key it would help most to know better, for the infections if they vary."""
        return self.findings[self._shown_outcomes()[0]]

    def plot(self, ax: "Axes | None" = None, *, outcome: str | None = None) -> "Axes":
        """Each source's indices for an outcome, by default the infections, with their intervals."""
        outcome = self._shown_outcomes()[0] if outcome is None else outcome
        if outcome not in self.findings:
            raise unknown("outcome", outcome, self.findings)
        ax, table = style.axes(ax), self.indices.xs(outcome)
        places, is_key = np.arange(len(table), dtype=float), table.index != CHANCE
        is_rare = bool(without_intervals(self.outcomes[[outcome]].astype(float), self.samples))
        for measure, label, shift, colour, rows in (
            ("first_order", "alone (first order)", -0.19, style.STATES["S"], is_key),
            ("total", "with other keys (total)", 0.19, style.CATEGORIES[1], is_key),
            ("total", None, 0, "0.6", ~is_key),
        ):
            value, low, high = (table[measure + end][rows].clip(0, 1) for end in _ENDS)
            look: dict[str, Any] = {
                "xerr": [value - low, high - value],
                "alpha": 0.35 if is_rare else 1,
            }
            ax.barh(places[rows] + shift, value, 0.36, color=colour, label=label, **look)
        ax.set_yticks(places, [style.literal(each) for each in table.index])
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.set_xlim(0, 1.02)
        title = style.literal(words.outcome(self.scenario, outcome))
        title += "\n(too few samples to trust)" if is_rare else ""
        return style.finish(ax, "share of the variance", "", title)

    def page(self, full: bool) -> Page:
        facts = {"engine": self.engine, "seed": str(self.seed)}
        facts["runs"] = f"{len(self.outcomes):,}, for {self.samples:,} samples"
        facts |= words.uncertain_facts(self.uncertain)
        shown = list(self.findings) if full else self._shown_outcomes()
        tables = {self._caption(outcome): self._table(outcome) for outcome in shown}
        numbers = {"finding": self.finding, "indices": self.indices}
        numbers["correlations"] = self.correlations
        return Page("Sensitivity", self.finding, facts, tables, numbers)

    def pictures(self) -> Iterator[Picture]:
        sources = len(self.indices.index.unique("source"))
        panels = style.panel_for_each(
            self._shown_outcomes(),
            lambda ax, outcome: self.plot(ax, outcome=outcome),
            per_row=2,
            height=1.5 + 0.4 * sources,
        )
        caption = "Each source's share of the variance of each outcome, with 95% intervals."
        yield Picture("indices", caption + _CUT, style.legend_above(panels))
        if self.over_time["first_order"].notna().any():
            parts = [
                (self.over_time, "first_order", "share of the variance (first order)"),
                (self.correlations_over_time, "prcc", "partial rank correlation"),
            ]
            panels = style.panel_for_each(parts, self._plot_over_time, height=4)
            caption = "What drives the number infectious at each time, with 95% intervals." + _CUT
            if self.over_time["first_order"].isna().any():
                caption += " No share is drawn where a few runs carry most of the variance."
            if sources > _MOST_LINES + 1:
                caption += f" Only the {_MOST_LINES} sources with the largest shares are drawn."
            yield Picture("over_time", caption, style.legend_above(panels))

    def _plot_over_time(self, ax: "Axes", part: tuple[pd.DataFrame, str, str]) -> None:
        table, measure, label = part
        highest = self.over_time["first_order"].groupby("source", sort=False).mean().drop(CHANCE)
        names = [name for name in highest.index if name in highest.nlargest(_MOST_LINES).index]
        colours = [each for each in style.distinct(len(names) + 1) if each != style.CATEGORIES[3]]
        for name, colour in {**dict(zip(names, colours, strict=False)), CHANCE: "0.4"}.items():
            if name in table.index.unique(1):
                own = table.xs(name, level=1).clip(-1 if measure == "prcc" else 0, 1)
                style.band(ax, own[f"{measure}_low"], own[f"{measure}_high"], colour, 0.2)
                dashes = "--" if name == CHANCE else "-"
                ax.plot(own[measure], dashes, color=colour, label=style.literal(name))
        ax.set_ylim(-1.05 if measure == "prcc" else -0.02, 1.05)
        ax.update_datalim([(0, 0), (self.scenario.t_end, 0)])
        ax.autoscale_view(scaley=False)
        style.finish(ax, self.scenario, label, "The number infectious")

    def _shown_outcomes(self) -> list[str]:
        shown = words.main_outcomes(self.scenario.process, self.spread["mean"].to_dict())
        is_rare = not 0.02 < self.spread["mean"].get("died_out", 0) < 0.98
        hidden = ("extinction_time", "died_out" if is_rare else "")
        shown = [name for name in shown if name not in hidden] or list(self.findings)
        return sorted(shown, key=lambda name: name != "infections")

    def _caption(self, outcome: str) -> str:
        mean, sd = (f"{float(f'{x:.3g}'):,.12g}" for x in self.spread.loc[[outcome]].to_numpy()[0])
        return f"{outcome} (mean {mean}, sd {sd}): shares of the variance, with 95% intervals"

    def _table(self, outcome: str) -> pd.DataFrame:
        table = self.indices.xs(outcome).join(self.correlations.xs(outcome).rename_axis("source"))
        cells = {"source": list(table.index)}
        for measure, heading, digits in (
            ("first_order", "alone", 3),
            ("total", "with other keys", 3),
            ("prcc", "partial rank correlation", 2),
        ):
            rows = table[[measure + end for end in _ENDS]].round(digits).to_numpy() + 0.0
            cells[heading] = [
                "–" if np.isnan(x) else f"{x:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
                for x, low, high in rows
            ]
        return pd.DataFrame(cells)
