"""The equations' solution, as the command line saves and draws it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import meanfield
from experiments.output import style
from experiments.output.page import Page, Picture, figure
from experiments.output.result import Result
from experiments.studies.theory.predictions import infectious
from frsir.base_scenario import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """What `frsir solve` saves. `ages` is empty unless it was asked for."""

    kind = "solution"
    picture_names = ("solution", "ages")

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
        if self.error_estimate is not None:
            facts["estimated error"] = f"{self.error_estimate:.1e} relative"
        title = "Continuous solution" if self.continuous else "Discrete solution"
        numbers = {"solution": self.solution} | ({} if self.ages.empty else {"ages": self.ages})
        return Page(
            title,
            f"The number infectious peaks at {figure(I.max())}, at t = {I.idxmax():g}.",
            facts,
            {},
            numbers,
        )

    def pictures(self) -> Iterator[Picture]:
        yield Picture("solution", "The mean field.", style.one_panel(lambda ax: _curves(self, ax)))
        if not self.ages.empty:
            caption = "People by how long they have been in their compartment, i(a, t)."
            yield Picture("ages", caption, style.one_panel(lambda ax: _ages(self, ax)))


def solution(
    scenario: BaseScenario,
    *,
    continuous: bool,
    tolerance: float,
    ages: bool,
    stay: str | None = None,
) -> Solution:
    if continuous:
        table = meanfield.solve_continuous(scenario, tolerance=tolerance)
    else:
        table = meanfield.solve(scenario)
    by_age = pd.DataFrame({"people": []}, dtype=float)
    if ages:
        profile = meanfield.age_profile(scenario, continuous=continuous, stay=stay)
        by_age = profile.stack().to_frame("people").query("people > 0")
    return Solution(
        scenario=scenario,
        continuous=continuous,
        error_estimate=table.attrs.get("error_estimate"),
        solution=table,
        ages=by_age,
    )


def _curves(result: Solution, ax: "Axes") -> "Axes":
    for state, colour in style.colours(result.scenario.process).items():
        ax.plot(result.solution[state], color=colour, linewidth=2, label=style.literal(state))
    return style.finish(ax, result.scenario.calendar.axis, "people")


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
    return style.finish(ax, result.scenario.calendar.axis, "time in the compartment")
