"""The result of a time-step study, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture, columns
from experiments.output.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TimeStepStudy(Result):
    """The discrete equations against the continuous ones, as dt shrinks.

    Attributes:
        converges: whether the error falls with dt, or is already next to nothing.
        order: as observed between the two smallest steps; None if there is no convergence, or no
            error to observe.
        expected_order: what theory gives; None if the first-jump rule prevents convergence.
        reason: the finding, in words.
        table: by dt: the error per head, the peak and its time, and the observed order.
        curves: by time: the infectious in the continuous solution, and with each dt.
        scenario: the scenario with its own dt.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import time_step_study
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> study = time_step_study(flu, refinements=2)
        >>> study.converges, study.table.index.tolist()
        (True, [0.05, 0.0125, 0.003125])
    """

    kind = "time-step"
    picture_names = ("time_step",)

    converges: bool
    order: float | None
    expected_order: float | None
    reason: str
    table: pd.DataFrame
    curves: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The error against dt, on log axes."""
        return _step_errors(self, style.axes(ax))

    def page(self, full: bool) -> Page:
        headings = {"dt": "dt", "error": "error per head", "order": "order", "peak": "peak"}
        table = columns(self.table, headings | {"peak_time": "at time"})
        caption = "Largest gap in the number infectious from the continuous solution"
        return Page("Time-step study", self.reason, {}, {caption: table}, {"table": self.table})

    def pictures(self) -> Iterator[Picture]:
        both = style.panel_for_each([_step_errors, _step_curves], lambda ax, draw: draw(self, ax))
        caption = "The discrete equations against the continuous ones, as dt shrinks."
        yield Picture("time_step", caption, both)


def _step_errors(result: TimeStepStudy, ax: "Axes") -> "Axes":
    errors = result.table["error"]
    ax.plot(errors, "o-", color=style.STATES["I"], label="observed")
    if result.expected_order is not None:
        steps = errors.index.to_numpy()
        guide = errors.iloc[-1] * (steps / steps[-1]) ** result.expected_order
        ax.plot(steps, guide, **style.THEORY, label=f"order {result.expected_order:g}")
    ax.set_xscale("log")
    if (errors > 0).all():
        ax.set_yscale("log")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    return style.finish(ax, "dt", "largest error in the infectious, per head")


def _step_curves(result: TimeStepStudy, ax: "Axes") -> "Axes":
    discrete = result.curves.drop(columns="continuous")
    for name, colour in zip(discrete.columns, style.ordered(discrete.shape[1]), strict=True):
        ax.plot(discrete[name], color=colour, label=name.replace("=", " = "))
    ax.plot(result.curves["continuous"], **style.THEORY, label="continuous")
    # The differences lie around the peak, which a long tail would squeeze out of sight.
    ax.set_xlim(0, min(result.scenario.t_end, 3 * result.table["peak_time"].max()) or None)
    return style.finish(ax, result.scenario, "people infectious")
