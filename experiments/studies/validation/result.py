"""The result of a validation, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture, columns
from experiments.output.result import Result
from experiments.studies.validation import plots
from experiments.theory.predictions import ERROR_HEADINGS, ERRORS_CAPTION

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Result):
    """Whether an engine agrees with the equations.

    Attributes:
        verdict: "pass", "fail" or "inconclusive".
        checks: each check's status, figure, p-value and level.
        populations: by population: its engine and seed, distances from the mean field, and errors.
        residuals: the mean residual of each equation, by population and time.
        curves: the mean and 5–95% band of the infectious (as I), and their mean field, by
            population and time.
        reason: why the verdict is what it is, in words.
        scenario: the scenario before it was scaled to each population.
        engine: the names of the engines that ran.
        seed: the seed from which each population's own follows.
        replicates: how many runs each population has.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import validate
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> found = validate(flu, populations=[1e4, 1e5], replicates=30, seed=1)
        >>> found.checks["check"].unique().tolist()
        ['residual', 'noise', 'rate', 'gap', 'variance', 'mean']
    """

    kind = "validation"
    picture_names = ("ensembles", "convergence", "residuals", "errors")

    verdict: str
    reason: str
    engine: str
    seed: int
    replicates: int
    checks: pd.DataFrame
    populations: pd.DataFrame
    residuals: pd.DataFrame
    curves: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The distance from the mean field against the population, on log axes."""
        return plots.convergence(self.populations, style.axes(ax))

    def page(self, full: bool) -> Page:
        headings = {"check": "check", "population": "N", "status": "status", "detail": "figure"}
        if full:
            headings |= {"p_value": "p", "level": "fails below"}
        sizes = {"population": "N", "engine": "engine", "died_out": "died out"}
        errors = ERROR_HEADINGS.copy()
        if self.scenario.network:
            errors["finite_population_error"] = "gap from the edge theory"
            errors["well_mixed_gap"] = "gap from the well-mixed curve"
            del errors["finite_population_from"]
        return Page(
            "Validation",
            f"{self.verdict.upper()}. {self.reason}",
            {
                "engine": self.engine,
                "seed": str(self.seed),
                "replicates": f"{self.replicates:,} at each population",
                "false alarms": "at most 1% over all checks",
            },
            {
                "Checks": columns(self.checks, headings),
                ERRORS_CAPTION: columns(self.populations, sizes | errors),
            },
            numbers={"checks": self.checks, "populations": self.populations},
            verdict=self.verdict,
        )

    def pictures(self) -> Iterator[Picture]:
        sizes = self.populations.index.tolist()
        time = self.scenario.calendar
        bands = style.panel_for_each(
            sizes,
            lambda ax, size: plots.band(
                self.curves.loc[size],
                ax,
                self.populations.loc[size],
                self.replicates,
                self.scenario,
            ),
            per_row=2 if len(sizes) == 4 else 3,
            height=3,
            sharey=True,
        )
        yield Picture(
            "ensembles",
            "The band of runs closes on the mean field as N grows.",
            style.legend_above(bands),
        )
        caption = "Single runs should near the mean field as N^(−1/2), once few of them die out."
        yield Picture("convergence", caption, style.one_panel(self.plot))
        if len(self.residuals):
            level = self.checks.query("check == 'residual'")["level"].iloc[0]
            equations = [
                name for name in self.residuals.index.unique("equation") if "[" not in name
            ]
            residuals = style.panel_for_each(
                equations, lambda ax, name: plots.residuals(self.residuals, ax, name, level, time)
            )
            caption = (
                "The equations' residuals have mean zero at any N. A point beyond the dashed "
                "lines fails."
            )
            if self.scenario.process.groups:
                caption += " Small points are single groups."
            yield Picture("residuals", caption, style.legend_above(residuals))
        yield Picture(
            "errors",
            "An ensemble's mean differs from the continuous model for three reasons. A larger "
            "population shrinks the first two, and only a smaller dt shrinks the third.",
            style.one_panel(lambda ax: plots.errors(self.populations, ax)),
        )
