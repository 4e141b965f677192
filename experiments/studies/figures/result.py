"""The paper's three figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture
from experiments.output.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"S": "susceptible", "I": "infectious"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PaperFigures(Result):
    """The data behind the paper's figures, and agent ensembles for the second."""

    kind = "figures"
    picture_names = ("figure1", "figure2", "figure2_agents", "figure3")

    seed: int
    population: int
    replicates: int
    engine: str
    steady_states: pd.DataFrame
    epidemics: pd.DataFrame
    oscillations: pd.DataFrame
    agents: pd.DataFrame

    def page(self, full: bool) -> Page:
        I = self.epidemics["I"].groupby("alpha")
        table = pd.DataFrame({"peak of I": I.max(), "endemic I": self.steady_states["I"]}).dropna()
        agents = (
            f"{self.replicates:,} runs of {self.population:,} people on the {self.engine} engine"
        )
        return Page(
            "Figures",
            "Redrawn from the parameters of Angstmann, Henry and McGann, arXiv:1505.02492.",
            {"ensembles": agents, "seed": str(self.seed)},
            {"Per 100 people": table.rename_axis("alpha").reset_index()},
            {"levels": table.rename_axis("alpha").set_axis(["peak", "endemic"], axis=1)},
        )

    def pictures(self) -> Iterator[Picture]:
        yield Picture(
            "figure1",
            "Figure 1. The endemic steady state against α.",
            style.one_panel(lambda ax: _steady_states(self, ax)),
        )
        yield Picture(
            "figure2",
            "Figure 2. The peak and the lasting level of infection rise as α falls.",
            style.panel_for_each("SI", lambda ax, state: _by_alpha(self.epidemics, ax, state)),
        )
        yield Picture(
            "figure2_agents",
            f"Figure 2 with agents: the mean of {self.replicates:,} runs of {self.population:,} "
            f"people, and the 5–95% band of the first {self.agents['runs'].iloc[0]:,}.",
            style.panel_for_each("SI", lambda ax, state: _with_agents(self, ax, state)),
        )
        yield Picture(
            "figure3",
            "Figure 3. The oscillations at α = 1 fade at 0.999 and 0.99.",
            style.one_panel(lambda ax: _oscillations(self, ax)),
        )


def _steady_states(result: PaperFigures, ax: "Axes") -> "Axes":
    for state, line in (("S", "-"), ("I", "--")):
        ax.plot(
            result.steady_states[state],
            line,
            color=style.STATES[state],
            linewidth=2,
            label=_NAMES[state],
        )
    return style.finish(ax, "α", "endemic steady state, per 100")


def _by_alpha(table: pd.DataFrame, ax: "Axes", state: str) -> "Axes":
    alphas = table.index.unique("alpha")
    for alpha, colour in zip(alphas, style.ordered(len(alphas)), strict=True):
        ax.plot(table.loc[alpha][state], color=colour, linewidth=1.8, label=f"α = {alpha:g}")
    return style.finish(ax, "time", f"{_NAMES[state]} per 100")


def _with_agents(result: PaperFigures, ax: "Axes", state: str) -> "Axes":
    alphas = result.agents.index.unique("alpha")
    for alpha, colour in zip(alphas, style.ordered(len(alphas)), strict=True):
        table = result.agents.loc[alpha]
        style.band(ax, table[f"{state}_q0.05"], table[f"{state}_q0.95"], colour, 0.3)
        ax.plot(table[f"{state}_mean"], color=colour, linewidth=2, label=f"α = {alpha:g}")
        ax.plot(table[state], **style.THEORY, label="mean field" if alpha == alphas[-1] else None)
    return style.finish(ax, "time", f"{_NAMES[state]} per 100")


def _oscillations(result: PaperFigures, ax: "Axes") -> "Axes":
    later = result.oscillations.query("time >= 100")
    alphas = np.unique(later.index.get_level_values("alpha"))
    for alpha, line, colour in zip(alphas, ("--", ":", "-"), style.ordered(3), strict=True):
        ax.plot(later.loc[alpha]["S"], line, color=colour, linewidth=1.8, label=f"α = {alpha:g}")
    return style.finish(ax, "time", "susceptible per 100")
