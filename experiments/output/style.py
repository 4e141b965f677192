"""One look for every plot. Okabe and Ito's colours are safe for colour-blind readers."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import marks
from frsir.errors import unknown
from frsir.model.process import Process, split_column
from frsir.reading.calendar import Calendar
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:  # Matplotlib is slow to import, so it loads only when something is drawn
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STATES = {"S": "#0072B2", "I": "#D55E00", "R": "#009E73"}
CATEGORIES = ("#E69F00", "#56B4E9", "#CC79A7", "#666666")
_MORE = ("#332288", "#999933", "#882255", "#44AA99")  # Paul Tol's, which are safe too
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1}
WELL_MIXED: dict[str, Any] = {"color": "0.4", "linestyle": ":", "linewidth": 1.5}
COLUMN_INCHES = 3.5

_for_print = ContextVar("for_print", default=False)


@contextmanager
def for_print() -> Iterator[None]:
    """Figures made here fit one column of a journal, or with more than four panels two."""
    import matplotlib

    token = _for_print.set(True)
    try:
        with matplotlib.rc_context({"font.size": 8, "pdf.fonttype": 42}):
            yield
    finally:
        _for_print.reset(token)


def axes(given: Axes | None) -> Axes:
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(
    count: int, per_row: int = 3, height: float = 3.6, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure apart from pyplot, which needs no screen and is freed like any object."""
    from matplotlib.figure import Figure

    columns = min(count, per_row)
    width = min(11, 3.5 + 3.5 * columns)
    if _for_print.get():
        columns = 1 if count <= 4 else min(per_row, 3)
        width, height = COLUMN_INCHES * min(columns, 2), 2.5 if count <= 3 else 2.2
    rows = -(-count // columns)
    figure = Figure((width, height * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def colours(process: Process, names: Sequence[str] | None = None) -> dict[str, Any]:
    """A colour for each series. A compartment has the same one in every plot."""
    taken = [name for name in process.compartments if name in STATES]
    spare = itertools.cycle([*CATEGORIES, *(STATES[s] for s in STATES if s not in taken), *_MORE])
    own = {
        name: STATES.get(name) or next(spare)
        for name in (*process.compartments, *process.flow_names)
    }
    names = process.compartments if names is None else names
    found = [own.get(split_column(name)[0], STATES["I"]) for name in names]
    is_clear = len(set(found)) == len(found) or set(names) <= set(process.compartments)
    return dict(zip(names, found if is_clear else ordered(len(names)), strict=True))


def series_named(wanted: str | Sequence[str], known: Iterable[Any]) -> list[str]:
    """One name, a list of them, or a word such as "SI" that is made of one-letter names."""
    known = list(known)
    names = (
        [wanted]
        if isinstance(wanted, str) and (wanted in known or not set(wanted) & set(known))
        else list(wanted)
    )
    for name in names:
        if name not in known:
            raise unknown("state", name, known)
    return names


def drawn_rows(process: Process, names: Sequence[str], times: Any) -> slice:
    """All, less a flow's last record if it covers a shorter time and so would look like a drop."""
    spans = np.diff(times)
    are_flows = all(split_column(name)[0] in process.flow_names for name in names)
    return slice(-1 if are_flows and spans[-1] < spans[0] * (1 - 1e-6) else None)


def distinct(count: int) -> list[Any]:
    """Colours for values that have no order."""
    return list(itertools.islice(itertools.cycle([*CATEGORIES, *STATES.values(), *_MORE]), count))


def ordered(count: int) -> list[Any]:
    """Colours for values that have an order."""
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def literal(text: object) -> str:
    """Users' text, safe from being read as a formula or, with a leading _, left out of legends."""
    safe = str(text).replace("$", r"\$")
    return f"\u200b{safe}" if safe.startswith("_") else safe


def band(ax: Axes, low: pd.Series, high: pd.Series, colour: Any, alpha: float, **look: Any) -> None:
    """Shade between two curves over their index."""
    ax.fill_between(low.index, low, high, color=colour, alpha=alpha, linewidth=0, **look)


def finish(
    ax: Axes, x: str | Calendar | BaseScenario, y: str, title: str = "", *, legend: bool = True
) -> Axes:
    """`x` is the label of that axis, or else its calendar, or a scenario whose calendar and
    interventions it shows."""
    from experiments.output import ticks

    if isinstance(x, BaseScenario):
        marks.draw(ax, {literal(name): spans for name, spans in marks.spans_of(x).items()})
        x = x.calendar
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            ticks.show_plain_numbers(axis)
    if isinstance(x, Calendar) and x.start:
        ticks.show_dates(ax.xaxis, x)
        x = "date"
    if _for_print.get():
        y, title = _wrapped(y, 30), _wrapped(title, 46)
    if ax.get_yscale() == "linear" and np.ptp(ax.get_ylim()) > 1e4 and ax.get_ylim()[1] < 1e9:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(x.axis if isinstance(x, Calendar) else x)
    ax.set_ylabel(y)
    ax.set_title(title, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", bbox_to_anchor=(0, 0, 1, marks.floor(ax)))
    return ax


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def legend_above(figure: Figure) -> Figure:
    """One legend for all panels, in place of their own."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    if 0 < len(handles) <= 18:
        across = min(6, int(figure.get_figwidth() / 1.6))
        look: dict[str, Any] = {"ncols": across, "frameon": False, "fontsize": "small"}
        figure.legend(handles, labels, loc="outside upper center", **look)
    return figure


def one_panel(draw: Callable[[Axes], object]) -> Figure:
    figure, (ax,) = panels(1, height=4.2)
    draw(ax)
    return figure


def panel_for_each(
    parts: Sequence[Any], draw: Callable[[Axes, Any], object], **layout: Any
) -> Figure:
    figure, axes = panels(len(parts), **layout)
    for ax, part in zip(axes, parts, strict=True):
        draw(ax, part)
    return figure
