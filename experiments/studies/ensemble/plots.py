"""Plots of one ensemble."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.output import style, words
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_OUTCOMES = ("peak", "peak_time", "infections")


class Curves(NamedTuple):
    summary: pd.DataFrame
    band: pd.DataFrame | None
    theories: dict[str, pd.DataFrame]  # by label: the scenario's own, and the well-mixed one


class Line(NamedTuple):
    colour: Any
    label: str


def bands(ax: "Axes", lines: Mapping[str, Line], curves: Curves) -> None:
    for name, (colour, label) in lines.items():
        if curves.band is not None:
            style.band(ax, curves.band[f"{name}_q0.05"], curves.band[f"{name}_q0.95"], colour, 0.22)
        ax.plot(
            curves.summary[f"{name}_mean"], color=colour, linewidth=2, label=style.literal(label)
        )
    for is_mixed, (label, theory) in enumerate(curves.theories.items()):
        for name in lines:
            if name in theory and theory[name].notna().any():
                look = (
                    style.WELL_MIXED | {"color": lines[name].colour} if is_mixed else style.THEORY
                )
                is_named = label in ax.get_legend_handles_labels()[1]
                ax.plot(theory[name], **look, label=None if is_named else label)


def histograms(scenario: BaseScenario, samples: Mapping[str, pd.DataFrame]) -> "Figure":
    """A row for each sample of outcomes. Small outbreaks, else one bar, get their own."""
    parts = []
    for name, outcomes in samples.items():
        for took_off, runs in sorted(outcomes.groupby("took_off"), key=lambda pair: not pair[0]):
            which = f"{len(runs):,} that {'took' if took_off else 'did not take'} off"
            colour = style.STATES["I"] if took_off else style.CATEGORIES[3]
            title = f"{name}: {which}" if name else f"The {which}"
            parts += [(runs[outcome].dropna(), colour, title) for outcome in SHOWN_OUTCOMES]

    def draw(ax: "Axes", part: tuple[pd.Series, str, str]) -> None:
        values, colour, title = part
        if values.empty:
            ax.text(0.5, 0.5, "not known for this engine", ha="center", transform=ax.transAxes)
        else:
            ax.hist(values, _bins(values.to_numpy()).tolist(), color=colour)
        if values.nunique() == 1:
            ax.set(xlim=(values.iloc[0] - 5, values.iloc[0] + 5), xticks=[values.iloc[0]])
        else:
            ax.locator_params(axis="x", nbins=3)
        ax.locator_params(axis="y", integer=True)
        style.finish(ax, words.outcome(scenario, str(values.name)), "runs", title)

    return style.panel_for_each(parts, draw, height=2.8)


def _bins(values: np.ndarray) -> np.ndarray:
    """About 35 bins, each a whole number of the grid's steps wide, so that none is favoured."""
    distinct = np.unique(values)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    width = step * max(1, round(np.ptp(distinct) / step / 35))
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
