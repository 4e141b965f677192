"""Plots of variance studies and sweeps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from experiments.estimates import Z_95
from experiments.plots import style
from experiments.results import Sweep, VarianceStudy
from frsir.errors import unknown
from meanfield.noise import SOURCES


def over_time(
    result: VarianceStudy, ax: Axes, state: str = "I", population: int | None = None
) -> Axes:
    sizes, colour = result.scaling.index.tolist(), style.colour(state)
    population = sizes[-1] if population is None else population
    if population not in sizes:
        raise unknown("population", population, map(str, sizes))
    table = result.over_time.xs((population, state)).iloc[1:]
    ax.fill_between(table.index, table["low"], table["high"], color=colour, alpha=0.3, linewidth=0)
    ax.plot(table["observed"], color=colour, linewidth=1.2, label="observed, 95% band")
    if table["predicted"].notna().any():
        ax.plot(table["predicted"], **style.THEORY, label="predicted")
    if (highest := table["high"].max()) > 0:
        lowest = table["low"][table["low"] > 0].min()
        ax.set_yscale("log")
        ax.set_ylim(
            max(lowest / 2, highest / 1e7),
            3 * max(highest, table["predicted"].fillna(0).clip(upper=100 * highest).max()),
        )
    _shade_beyond_theory(ax, table)
    return style.finish(ax, "time", f"variance of {state}", f"N = {population:,.0f}")


def _shade_beyond_theory(ax: Axes, table: pd.DataFrame | pd.Series) -> None:
    if not table["applies"].all():
        ax.fill_between(
            table.index, 0, 1, where=~table["applies"], transform=ax.get_xaxis_transform(),
            color="0.5", alpha=0.15, linewidth=0, label="theory does not apply",
        )  # fmt: skip


def sources(result: VarianceStudy, ax: Axes, state: str) -> Axes:
    table = result.sources.iloc[1:]
    total = table[f"{state}_var"].where(table[f"{state}_var"] > 0)
    shares = [(table[f"{state}_var_{source}"] / total).fillna(0) for source in SOURCES]
    ax.stackplot(table.index, shares, colors=style.CATEGORIES, labels=SOURCES)
    ax.set(ylim=(0, 1), xlim=(0, table.index[-1]))
    return style.finish(ax, "time", f"share of the variance of {state}", legend=False)


def scaling(result: VarianceStudy, ax: Axes) -> Axes:
    table = result.scaling
    _with_interval(ax, table["observed"], table["low"], table["high"])
    ax.plot(table["predicted"], **style.THEORY, marker="_", label="predicted")
    ax.set_xscale("log")
    if (table["observed"] > 0).all():
        ax.set_yscale("log")
    return style.finish(ax, "population N", f"variance of I at t = {result.reference_time:g}")


def die_out(result: VarianceStudy, ax: Axes) -> Axes:
    table = result.scaling
    _with_interval(ax, table["died_out"], table["died_out_low"], table["died_out_high"])
    ax.plot(table["died_out_predicted"], "x", color="black", zorder=3, label="branching process")
    ax.set_xscale("log")
    return style.finish(ax, "population N", "share that died out early")


def _with_interval(ax: Axes, value: pd.Series, low: pd.Series, high: pd.Series) -> None:
    ax.vlines(value.index, low, high, color=style.STATES["I"])
    ax.plot(value, "o", color=style.STATES["I"], label="observed, 95% interval")


def swept(result: Sweep, ax: Axes, column: str = "peak_mean") -> Axes:
    table, (first, *others) = result.table, result.varied
    if f"{column}_se" not in table:
        raise unknown("column", column, [name for name in table.columns if f"{name}_se" in table])
    # Counts at different populations compare only per head.
    per_head = "population" in result.varied and not any(
        word in column for word in ("time", "died")
    )
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    numeric = pd.api.types.is_numeric_dtype(table[first])
    for (values, rows), colour in zip(groups, style.ordered(len(groups)), strict=True):
        rows = rows.sort_values(first) if numeric else rows
        x = rows[first] if numeric else rows[first].map(style.literal)
        scale = rows["population"] if per_head else 1
        y, half = rows[column] / scale, Z_95 * rows[f"{column}_se"] / scale
        low, high = (
            (rows["died_out_low"], rows["died_out_high"])
            if column == "died_out"
            else (y - half, y + half)
        )
        names = (
            f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in zip(others, values, strict=True)
        )
        ax.plot(
            x,
            y,
            "o-" if numeric else "o",
            color=colour,
            markersize=4,
            label=style.literal(", ".join(names)),
        )
        ax.vlines(x, low, high, color=colour)
        if column == "died_out":
            label = "branching process" if values == groups[-1][0] else None
            ax.plot(x, rows["died_out_predicted"], "x", color="black", label=label)
    if numeric and table[first].min() > 0 and np.ptp(np.log10(table[first].to_numpy())) >= 1.5:
        ax.set_xscale("log")
    label = column.replace("_", " ") + (", per head" if per_head else "")
    return style.finish(
        ax,
        style.literal(first),
        label,
        legend=len(groups) <= 10 and bool(others or column == "died_out"),
    )
