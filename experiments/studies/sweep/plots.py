"""The plot of a sweep's table."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.estimates import Z_95
from experiments.output import style, words
from frsir.errors import unknown
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LONGEST_LABEL = 16


def short_labels(table: pd.DataFrame, varied: list[str]) -> dict[str, dict[str, str]]:
    """For each key, a short name for each value that is too long to show, such as a table."""
    found: dict[str, dict[str, str]] = {}
    for key in varied:
        values = list(table[key].unique())
        for place, value in enumerate(values, 1):
            if isinstance(value, str) and len(value) > _LONGEST_LABEL:
                is_table = value.startswith(("[", "(", "RateTable")) or value.endswith(
                    (".csv", ".xlsx")
                )
                found.setdefault(key, {})[value] = f"{'table' if is_table else 'value'} {place}"
    return found


def _column_in_words(scenario: BaseScenario, column: str) -> tuple[str, str]:
    """The outcome, and which statistic of it."""
    outcome, _, statistic = column.removeprefix("took_off_").rpartition("_")
    if column == "died_out":
        return words.outcome(scenario, column), "All runs"
    among = "runs that took off" if column.startswith("took_off_") else "all runs"
    name = {"mean": "Mean", "sd": "Standard deviation"}[statistic]
    return words.outcome(scenario, outcome), f"{name} of {among}"


def swept(
    scenario: BaseScenario,
    table: pd.DataFrame,
    varied: list[str],
    ax: "Axes",
    column: str,
    *,
    label: str | None,
    color: Any,
) -> "Axes":
    first, *others = varied
    if f"{column}_se" not in table:
        raise unknown("column", column, [name for name in table.columns if f"{name}_se" in table])
    # Counts at different populations compare only per head.
    per_head = "population" in varied and not any(word in column for word in ("time", "died"))
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    numeric = pd.api.types.is_numeric_dtype(table[first])
    for (values, rows), own in zip(groups, style.ordered(len(groups)), strict=True):
        colour = own if color is None else color
        rows = rows.sort_values(first) if numeric else rows
        x = rows[first] if numeric else rows[first].map(style.literal)
        scale = rows["population"] if per_head else 1
        y, half = rows[column] / scale, Z_95 * rows[f"{column}_se"] / scale
        low, high = (
            (rows["died_out_low"], rows["died_out_high"])
            if column == "died_out"
            else (y - half, y + half)
        )
        named = (label, words.point(dict(zip(others, values, strict=True))))
        legend = style.literal(", ".join(filter(None, named)))
        ax.plot(x, y, "o-" if numeric else "o", color=colour, markersize=4, label=legend)
        ax.vlines(x, low, high, color=colour)
        if column == "died_out":
            theory = "branching process" if values == groups[-1][0] else None
            ax.plot(x, rows["died_out_predicted"], "x", color="black", label=theory)
    if numeric and table[first].min() > 0 and np.ptp(np.log10(table[first].to_numpy())) >= 1.5:
        ax.set_xscale("log")
    outcome, statistic = _column_in_words(scenario, column)
    return style.finish(
        ax,
        style.literal(words.key(first)),
        style.literal(f"{outcome}, per head" if per_head else outcome),
        f"{statistic}\nBars are 95% confidence intervals",
        legend=len(groups) <= 10 and bool(others or label or column == "died_out"),
    )
