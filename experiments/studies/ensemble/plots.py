"""Plots of one ensemble."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.output import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTCOME_LABELS = {
    "peak": "most people infectious at once",
    "peak_time": "time of the peak",
    "infections": "total infections",
}


class Curves(NamedTuple):
    summary: pd.DataFrame
    band: pd.DataFrame | None
    mean_field: pd.DataFrame
    mean_field_label: str
    time_label: str


def bands(ax: "Axes", colours: Mapping[str, Any], curves: Curves, title: str) -> "Axes":
    for name, colour in colours.items():
        if curves.band is not None:
            low, high = curves.band[f"{name}_q0.05"], curves.band[f"{name}_q0.95"]
            ax.fill_between(low.index, low, high, color=colour, alpha=0.22, linewidth=0)
        ax.plot(
            curves.summary[f"{name}_mean"], color=colour, linewidth=2, label=style.literal(name)
        )
    for number, name in enumerate(colours):
        label = None if number else curves.mean_field_label
        ax.plot(curves.mean_field[name], **style.THEORY, label=label)
    return style.finish(ax, curves.time_label, "people", title)


def histogram(outcomes: pd.DataFrame, ax: "Axes", outcome: str, title: str = "") -> "Axes":
    values = outcomes[outcome].dropna()
    if values.empty:
        ax.text(0.5, 0.5, "not known for this engine", ha="center", transform=ax.transAxes)
    else:
        took_off = outcomes.loc[values.index, "took_off"]
        groups = {"took off": values[took_off], "did not": values[~took_off]}
        ax.hist(
            list(groups.values()),
            _bins(values.to_numpy()).tolist(),
            stacked=True,
            color=[style.STATES["I"], style.CATEGORIES[3]],
            label=list(groups),
        )
    ax.locator_params(axis="x", nbins=4)
    mixed = 0 < outcomes["took_off"].mean() < 1
    return style.finish(ax, OUTCOME_LABELS[outcome], "runs", title, legend=mixed)


def _bins(values: np.ndarray) -> np.ndarray:
    """About 35 bins, each a whole number of the grid's steps wide, so that none is favoured."""
    distinct = np.unique(values)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    width = step * max(1, round(np.ptp(distinct) / step / 35))
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
