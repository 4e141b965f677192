"""Plots of a validation's tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from experiments.output import style
from frsir.reading.calendar import Calendar
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def band(
    curves: pd.DataFrame, ax: "Axes", row: Any, replicates: int, scenario: BaseScenario
) -> "Axes":
    population, colour = row.name, style.STATES["I"]
    low, high, mean, field = (
        curves[name] * 100 / population for name in ("I_q0.05", "I_q0.95", "I_mean", "I_mean_field")
    )
    runs = curves["runs"].iloc[0]
    which = "all" if runs == replicates else "the first"
    style.band(ax, low, high, colour, 0.25, label=f"5–95% of {which} {runs} runs")
    ax.plot(mean, color=colour, linewidth=2, label="mean")
    ax.plot(
        field, **style.THEORY, label="edge theory" if "I_well_mixed" in curves else "mean field"
    )
    if "I_well_mixed" in curves:
        ax.plot(curves["I_well_mixed"] * 100 / population, **style.WELL_MIXED, label="well mixed")
    engine = style.literal(row["engine"])
    return style.finish(ax, scenario, "infectious per 100", f"N = {population:,}, {engine}")


def convergence(table: pd.DataFrame, ax: "Axes") -> "Axes":
    sizes = table.index.to_numpy(dtype=float)
    ax.plot(table["distance"], "o-", color=style.CATEGORIES[0], label="single runs")
    ax.plot(table["gap"], "s-", color=style.CATEGORIES[1], label="ensemble mean")
    ax.plot(table["gap_noise"], ":", color=style.CATEGORIES[3], label="sampling error of the mean")
    ax.plot(
        sizes,
        table["distance"].iloc[-1] * np.sqrt(sizes[-1] / sizes),
        **style.THEORY,
        label="slope −1/2",
    )
    ax.set_xscale("log")
    if (table["distance"] > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    return style.finish(ax, "population N", "RMS distance from the mean field, per head")


def residuals(
    every: pd.DataFrame, ax: "Axes", equation: str, level: float, time: Calendar
) -> "Axes":
    table = every.xs(equation, level="equation")
    sizes = every.index.unique("population")
    for size, colour in zip(sizes, style.ordered(len(sizes)), strict=True):
        ax.plot(
            table.loc[size]["z"],
            "o-",
            color=colour,
            markersize=3,
            linewidth=0.7,
            label=f"N = {size:,}",
        )
        parts = every.loc[size].reset_index()
        parts = parts[parts["equation"].str.startswith(f"{equation}[")]
        ax.plot(parts["time"], parts["z"], ".", color=colour, markersize=2)
    limit = -special.ndtri(level / len(every.loc[sizes[0]]) / 2)
    for side in (limit, -limit):
        ax.axhline(side, **style.THEORY)
    times = table.index.unique("time")
    ax.set_xscale("symlog", linthresh=times[1], linscale=0.4)
    ax.set_xticks([0, *10.0 ** np.arange(np.ceil(np.log10(times[1])), np.log10(times[-1]) + 1e-9)])
    ax.set_xlim(-0.3 * times[1], 1.3 * times[-1])
    ax.xaxis.set_major_formatter("{x:g}")
    title = "everyone" if equation == "total" else style.literal(equation)
    return style.finish(ax, time.axis, "z-score of the mean residual", title, legend=False)


def errors(populations: pd.DataFrame, ax: "Axes") -> "Axes":
    kinds = {
        "sampling_error": ("sampling", "o-"),
        "finite_population_error": ("finite population", "s-"),
        "time_step_error": ("time step", "^-"),
    }
    for (column, (label, marks)), colour in zip(kinds.items(), style.CATEGORIES, strict=False):
        values = populations[column]
        if (values > 0).any():
            ax.loglog(values[values > 0], marks, color=colour, label=label)
    return style.finish(ax, "population N", "largest error in the mean number infectious, per head")
