"""One look for every plot. Okabe and Ito's colours are safe for colour-blind readers."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frsir.errors import unknown

STATES = {"S": "#0072B2", "I": "#D55E00", "R": "#009E73"}
CATEGORIES = ("#E69F00", "#56B4E9", "#CC79A7", "#666666")
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1}


def axes(given: Axes | None) -> Axes:
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(
    count: int, per_row: int = 3, height: float = 3.6, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure apart from pyplot, which needs no screen and is freed like any object."""
    columns = min(count, per_row)
    rows = -(-count // columns)
    figure = Figure((min(11, 3.5 + 3.5 * columns), height * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def colour(state: str) -> str:
    if state not in STATES:
        raise unknown("state", state, STATES)
    return STATES[state]


def ordered(count: int) -> list[Any]:
    """Colours for values that have an order."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def literal(text: object) -> str:
    """Users' text, safe from being read as a formula or, with a leading _, left out of legends."""
    return str(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def finish(ax: Axes, x: str, y: str, title: str = "", *, legend: bool = True) -> Axes:
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.set_title(title, fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8)
    return ax
