"""Plots of a variance study's tables."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.output import style
from frsir.errors import unknown
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def over_time(
    every: pd.DataFrame,
    ax: "Axes",
    state: str,
    colour: Any,
    population: int | None,
    scenario: BaseScenario,
) -> "Axes":
    sizes = every.index.unique("population").tolist()
    population = sizes[-1] if population is None else population
    if population not in sizes:
        raise unknown("population", population, map(str, sizes))
    table = every.xs(population).iloc[1:]
    style.band(ax, table["low"], table["high"], colour, 0.3)
    ax.plot(table["observed"], color=colour, linewidth=1.2, label="observed, 95% band")
    if table["predicted"].notna().any():
        ax.plot(table["predicted"].dropna(), **style.THEORY, label="predicted")
    if (highest := table["high"].max()) > 0:
        lowest = table["low"][table["low"] > 0].min()
        ax.set_yscale("log")
        ax.set_ylim(
            max(lowest / 2, highest / 1e7),
            3 * max(highest, table["predicted"].fillna(0).clip(upper=100 * highest).max()),
        )
    _shade_beyond_theory(ax, table)
    return style.finish(ax, scenario, f"variance of {state}", f"N = {population:,.0f}")


def _shade_beyond_theory(ax: "Axes", table: pd.DataFrame | pd.Series) -> None:
    if not table["applies"].all():
        ax.fill_between(
            table.index, 0, 1, where=~table["applies"], transform=ax.get_xaxis_transform(),
            color="0.5", alpha=0.15, linewidth=0, label="theory does not apply",
        )  # fmt: skip


def sources(
    theory: pd.DataFrame, ax: "Axes", state: str, names: list[str], scenario: BaseScenario
) -> "Axes":
    table, names = theory.iloc[1:], list(dict.fromkeys(names))
    total = table[f"{state}_var"].where(table[f"{state}_var"] > 0)
    shares = [(table[f"{state}_var_{source}"] / total).fillna(0) for source in names]
    colours = style.CATEGORIES if len(names) <= 4 else style.distinct(len(names))
    ax.stackplot(table.index, shares, colors=colours, labels=map(style.literal, names))
    ax.set(ylim=(0, 1), xlim=(0, table.index[-1]))
    return style.finish(ax, scenario.calendar, f"share of the variance of {state}", legend=False)


def scaling(table: pd.DataFrame, ax: "Axes", label: str) -> "Axes":
    _with_interval(ax, table["observed"], table["low"], table["high"])
    ax.plot(table["predicted"], **style.THEORY, marker="_", label="predicted")
    ax.set_xscale("log")
    if (table["observed"] > 0).all():
        ax.set_yscale("log")
    return style.finish(ax, "population N", style.literal(label))


def die_out(table: pd.DataFrame, ax: "Axes") -> "Axes":
    _with_interval(ax, table["died_out"], table["died_out_low"], table["died_out_high"])
    ax.plot(table["died_out_predicted"], "x", color="black", zorder=3, label="branching process")
    ax.set_xscale("log")
    return style.finish(ax, "population N", "share that died out early")


def _with_interval(ax: "Axes", value: pd.Series, low: pd.Series, high: pd.Series) -> None:
    ax.vlines(value.index, low, high, color=style.STATES["I"])
    ax.plot(value, "o", color=style.STATES["I"], label="observed, 95% interval")
