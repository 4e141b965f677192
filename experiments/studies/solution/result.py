"""The equations' solution, and what it says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.output import style, words
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.output.rounding import figure
from experiments.output.scenario_words import network_in_words
from experiments.theory.predictions import infectious
from meanfield.analysis.effective_r import EFFECTIVE_R

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """What `frsir solve` saves. `ages` is empty unless it was asked for."""

    kind = "solution"
    picture_names = ("solution", "effective_r", "ages")

    continuous: bool
    error_estimate: float | None
    solution: pd.DataFrame
    ages: pd.DataFrame

    def page(self, full: bool) -> Page:
        process, last = self.scenario.process, self.solution.iloc[-1]
        I = infectious(self.scenario, self.solution)
        infections = self.solution[[flow.name for flow in process.infections]]
        facts = {
            "at the end": ", ".join(
                f"{state} = {figure(last[state])}" for state in process.compartments
            ),
            "infections": figure(float(infections.to_numpy().sum())),
        }
        if self.scenario.network:
            facts["theory"] = f"the edge theory, on {network_in_words(self.scenario.network)}"
        if self.error_estimate is not None:
            facts["estimated error"] = f"{self.error_estimate:.1e} relative"
        is_thinned = len(self.solution) <= self.scenario.steps
        peaks = (
            "Among the recorded times, the" if is_thinned else "The"
        ) + " number infectious peaks"
        title = "Continuous solution" if self.continuous else "Discrete solution"
        calendar = self.scenario.calendar
        date = f" ({calendar.dates(np.array([I.idxmax()]))[0][:10]})" if calendar.start else ""
        numbers = {"solution": self.solution} | ({} if self.ages.empty else {"ages": self.ages})
        return Page(
            title,
            f"{peaks} at {figure(I.max())}, at t = {I.idxmax():g}{date}.",
            facts,
            {},
            numbers,
        )

    def pictures(self) -> Iterator[Picture]:
        process = self.scenario.process
        shown = [process.compartments, [process.headline], [f.name for f in process.infections]]
        curves = style.panel_for_each(
            [each for each in shown if each], lambda ax, names: _curves(self, ax, names)
        )
        yield Picture(
            "solution", "The mean field: everyone, the infectious, and new infections.", curves
        )
        if self._has_effective_r():
            caption = "How many people a case would infect if all stayed as it is at that time."
            yield Picture(EFFECTIVE_R, caption, style.one_panel(lambda ax: _effective_r(self, ax)))
        if not self.ages.empty:
            caption = "People by how long they have been in their compartment, i(a, t)."
            yield Picture("ages", caption, style.one_panel(lambda ax: _ages(self, ax)))

    def _has_effective_r(self) -> bool:
        process = self.scenario.process
        is_own = EFFECTIVE_R not in (*process.compartments, *process.flow_names)
        return is_own and EFFECTIVE_R in self.solution


def _effective_r(result: Solution, ax: "Axes") -> "Axes":
    curve = result.solution[EFFECTIVE_R]
    ax.plot(curve.where(np.isfinite(curve)), color=style.STATES["I"], linewidth=2)
    ax.plot(curve.index[[0, -1]], [1, 1], **style.THEORY)
    ax.update_datalim([(0, 0)])
    title = "It is infinite where no curve is drawn" if np.isinf(curve).any() else ""
    return style.finish(ax, result.scenario, "effective reproduction number", title)


def _curves(result: Solution, ax: "Axes", names: Sequence[str]) -> "Axes":
    scenario, table = result.scenario, result.solution
    for name, colour in style.colours(scenario.process, names).items():
        curve = infectious(scenario, table) if name == scenario.process.headline else table[name]
        curve = curve.iloc[style.drawn_rows(scenario.process, names, table.index)]
        ax.plot(curve, color=colour, linewidth=2, label=style.literal(name))
    y = style.literal(words.series(scenario, names, list(table.index[:2])))
    return style.finish(ax, scenario, y, legend=len(names) > 1)


def _ages(result: Solution, ax: "Axes") -> "Axes":
    from matplotlib.colors import LogNorm

    cells, dt = result.ages.reset_index(), result.scenario.dt
    width = dt * (cells["age"].max() // (300 * dt) + 1)  # whole age classes, 300 bands at most
    bands = ((cells["age"] + dt / 2) // width).astype(int)
    table = cells["people"].groupby([bands, cells["time"]]).sum().unstack() / width
    table = table.reindex(range(bands.max() + 1))
    times, highest = table.columns.to_numpy(), table.max().max()
    mesh = ax.pcolormesh(
        np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]),
        width * np.arange(len(table) + 1),
        table.to_numpy(),
        norm=LogNorm(highest / 1e5, highest),
    )
    ax.figure.colorbar(mesh, ax=ax, label="people per unit of age")
    return style.finish(ax, result.scenario.calendar, "time in the compartment")
