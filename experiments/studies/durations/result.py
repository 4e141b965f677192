"""The result of fitting laws to durations, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture, columns, with_intervals
from experiments.output.result import BaseResult
from experiments.output.rounding import estimate, figure
from experiments.studies.durations.families import MITTAG_LEFFLER, family_called
from frsir import RecoveryLaw
from frsir.errors import unknown
from frsir.laws.base import name_in_words
from frsir.laws.named import as_law

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL, _CLEAR_AIC = 0.05, 2
_CAUTION = (
    "In the Mittag-Leffler law α sets both the tail and a spike of very short durations. Data with "
    "few short durations push α to 1 whatever their tail, and beating the exponential proves no "
    "power law. So read it beside the log-normal and the log-logistic."
)


def no_draws() -> pd.DataFrame:
    return (
        pd.DataFrame({"law": [], "draw": []})
        .astype({"law": str, "draw": int})
        .set_index(["law", "draw"])
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DurationFit(BaseResult):
    """Laws fitted to durations.

    Attributes:
        table: by law, the best first: log_likelihood, parameters, aic, delta_aic, median, mean.
        parameters: by law and parameter: value, and low and high (95%, by profile likelihood).
        draws: by law and draw, plausible values of its parameters, which `uncertain=` takes. A law
            that the data do not settle has none.
        heavy_tail_p: the p-value of the exponential law against the Mittag-Leffler law; None if
            that was not fitted.
        curve: the nonparametric survival curve.
        unused: each row that was left out, and why.
        source: where the durations came from.
        columns: the heading of each column that was used, by its part.
        rows: how many durations were exact, within an interval or censored, and had late entry.
        first_entry: the earliest entry. The curve is that of those who last until then.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import fit_durations
        >>> days = [2.1, 3.4, 3.9, 4.4, 5.0, 5.2, 6.3, 7.7, 8.1, 11.5]
        >>> print(fit_durations(days, ["exponential"]).block())
        [recovery]
        law = "exponential"
        rate = 0.173611
    """

    kind = "durations"
    picture_names = ("durations",)

    source: str
    columns: dict[str, str]
    rows: dict[str, int]
    first_entry: float
    heavy_tail_p: float | None
    table: pd.DataFrame
    parameters: pd.DataFrame
    curve: pd.DataFrame
    unused: pd.DataFrame
    draws: pd.DataFrame = field(default_factory=no_draws)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        return super().from_stored({"draws": no_draws()} | values)

    @property
    def best(self) -> str:
        """The law with the lowest AIC."""
        return str(self.table.index[0])

    def law(self, name: str | None = None) -> RecoveryLaw:
        """A fitted law, by default the best, ready for a scenario."""
        name = self._fitted(name)
        return as_law({"law": name} | self._values_of(name))

    def block(self, name: str | None = None) -> str:
        """The same as the lines of a scenario file."""
        name = self._fitted(name)
        keys = (f"{key} = {value:.6g}" for key, value in self._values_of(name).items())
        return "\n".join(["[recovery]", f'law = "{name}"', *keys])

    @property
    def finding(self) -> str:
        """What the data show about a heavy tail."""
        best = f"The {name_in_words(self.best)} law fits best."
        if self.heavy_tail_p is None:
            return f"{best} The Mittag-Leffler law was not fitted, so a heavy tail was not tested."
        value, low, high = estimate(*self.parameters.xs(MITTAG_LEFFLER).loc["alpha"].tolist())
        p = "p < 0.001" if self.heavy_tail_p < 0.001 else f"p = {self.heavy_tail_p:.2g}"
        test = f"(α = {value}, 95%: {low} to {high}; {p})"
        gaps = self.table["delta_aic"]
        if self.heavy_tail_p >= _LEVEL:
            return (
                "These data give no evidence of the paper's heavy tail: the Mittag-Leffler law "
                f"fits no better than the exponential {test}. {best}"
            )
        beats = f"the Mittag-Leffler law beats the exponential {test}"
        if gaps[MITTAG_LEFFLER] > _CLEAR_AIC:
            own_tail = " That law has a power-law tail of its own." if self.best == "fisk" else ""
            return (
                f"These data do not support the paper's heavy tail: {beats}, but the "
                f"{name_in_words(self.best)} law fits better, by "
                f"{figure(round(gaps[MITTAG_LEFFLER], 1))} in AIC.{own_tail}"
            )
        rivals = gaps.index[gaps <= gaps[MITTAG_LEFFLER] + _CLEAR_AIC].drop(MITTAG_LEFFLER)
        if len(rivals):
            return (
                f"These data allow the paper's heavy tail: {beats}, but they cannot tell it from "
                f"the {' or the '.join(map(name_in_words, rivals))} law."
            )
        return f"These data favour the paper's heavy tail: {beats}, and every other law by AIC."

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The fitted survival curves over the nonparametric one, on log axes."""
        ax, curve = style.axes(ax), self.curve["survival"]
        first, last = max(curve.index[0] / 2, self.first_entry), 1.5 * curve.index[-1]
        ax.step(
            [first, *curve.index],
            [1, *curve],
            where="post",
            color="black",
            linewidth=2,
            label="the data, with no law assumed",
        )
        times = np.geomspace(first, last, 300)
        laws = sorted(self.table.index, key=lambda name: name != MITTAG_LEFFLER)
        colours = [style.STATES["I"], *(c for c in style.distinct(20) if c != style.STATES["I"])]
        for place, name in enumerate(laws):
            with np.errstate(all="ignore"):
                survival = self.law(name).sf(np.append(self.first_entry, times))
            ax.plot(
                times,
                survival[1:] / survival[0],
                color=colours[place % len(colours)],
                linestyle=("-", "--", "-.", ":")[place % 4],
                label=f"{name_in_words(name)} (ΔAIC {self.table.loc[name, 'delta_aic']:,.0f})",
            )
        ax.set(xscale="log", yscale="log", ylim=(curve[curve > 1e-9].min() / 4, 1.3))
        return style.finish(ax, "duration", "share that lasts longer")

    def page(self, full: bool) -> Page:
        facts = {
            "data": self.source,
            "columns": ", ".join(f"{name!r} as {key}" for key, name in self.columns.items()),
            "durations used": ", ".join(f"{n:,} {kind}" for kind, n in self.rows.items() if n),
            "rows left out": f"{len(self.unused):,}",
        }
        if self.heavy_tail_p is not None:
            facts["caution"] = _CAUTION
        table = self.table.assign(
            **{
                key: self.table[key].map("{:.2f}".format)
                for key in ("log_likelihood", "aic", "delta_aic")
            }
        )
        headings = {"law": "law", "log_likelihood": "log-likelihood", "aic": "AIC"}
        headings |= {"delta_aic": "ΔAIC", "median": "median", "mean": "mean"}
        estimates = {"law": "law", "parameter": "parameter", "value": "estimate"}
        return Page(
            "Durations",
            self.finding,
            facts,
            {
                "Laws, the best first": columns(table, headings),
                "Parameters, with profile-likelihood intervals": columns(
                    with_intervals(self.parameters.loc[self.table.index], "value", "low", "high"),
                    estimates | {"low": "95% from", "high": "to"},
                ),
            },
            {
                "finding": self.finding,
                "block": self.block(),
                "table": self.table,
                "parameters": self.parameters,
                "unused": self.unused,
            },
            code={"The best law, to paste into a scenario in the same unit of time": self.block()},
        )

    def pictures(self) -> Iterator[Picture]:
        caption = (
            "The fitted laws over the data. A power-law tail is a straight line on these axes."
        )
        if self.first_entry:
            caption += f" All curves are of those who last until {self.first_entry:g}."
        yield Picture("durations", caption, style.one_panel(self.plot))

    def _fitted(self, name: str | None) -> str:
        found = self.best if name is None else family_called(name).name
        if found not in self.table.index:
            raise unknown("fitted law", name, self.table.index)
        return found

    def _values_of(self, name: str) -> dict[str, float]:
        return {str(key): value for key, value in self.parameters.xs(name)["value"].items()}
