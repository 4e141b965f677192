"""The plot of a sweep's table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.estimates import Z_95
from experiments.output import style
from frsir.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def swept(table: pd.DataFrame, varied: list[str], ax: "Axes", column: str = "peak_mean") -> "Axes":
    first, *others = varied
    if f"{column}_se" not in table:
        raise unknown("column", column, [name for name in table.columns if f"{name}_se" in table])
    # Counts at different populations compare only per head.
    per_head = "population" in varied and not any(word in column for word in ("time", "died"))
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
