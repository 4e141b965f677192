"""The result of a variance study, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture, columns, with_intervals
from experiments.output.result import Result
from experiments.output.rounding import interval
from experiments.studies.ensemble.plots import SHOWN_OUTCOMES, histograms
from experiments.studies.ensemble.report import STATISTICS_HEADINGS, rounded_statistics
from experiments.studies.variance import plots
from meanfield.noise.table import sources as sources_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarianceStudy(Result):
    """Observed against predicted noise.

    Attributes:
        over_time: by population, state and time: the variance, its 95% band and the prediction.
        scaling: by population: the variance of the infectious at `reference_time`, and the
            share that died out.
        exponent: b in variance ∝ N^b where the theory applies, as [value, low, high], or None.
        sources: `meanfield.fluctuations` at the largest population.
        outcomes, statistics: as an Ensemble's, by population.
        reference_time: the time of highest incidence, among those at which variances are compared.
        scenario: the scenario before it was scaled to each population.
        engine: the engine's name.
        seed: the seed from which each population's own follows.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import variance
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> study = variance(flu, populations=[1e4, 1e5], replicates=50, seed=1)
        >>> study.scaling.index.tolist()
        [10000, 100000]
    """

    kind = "variance"
    picture_names = ("variance", "sources", "scaling", "outcomes")

    engine: str
    seed: int
    reference_time: float
    exponent: list[float] | None
    over_time: pd.DataFrame
    scaling: pd.DataFrame
    sources: pd.DataFrame
    outcomes: pd.DataFrame
    statistics: pd.DataFrame

    def plot(
        self, ax: "Axes | None" = None, *, state: str | None = None, population: int | None = None
    ) -> "Axes":
        """Observed and predicted variance over time, by default at the largest population."""
        process = self.scenario.process
        (name,) = style.series_named(
            [state or process.headline], self.over_time.index.unique("state")
        )
        colour = style.colours(process, [name])[name]
        return plots.over_time(
            self.over_time.xs(name, level="state"),
            style.axes(ax),
            state=name,
            colour=colour,
            population=population,
            scenario=self.scenario,
        )

    def page(self, full: bool) -> Page:
        I = self.scenario.process.headline
        if self.scenario.network:
            headline = "These variances are measured. frsir has no theory of them on a network."
        elif self.exponent is None:
            headline = (
                "The theory applies at fewer than two of these populations, "
                "so no scaling is fitted."
            )
        else:
            value, low, high = self.exponent
            headline = (
                f"The variance of {I} grows as N^{interval(value, low, high)}; theory says N^1."
            )
        band = {"low": "95% from", "high": "to"}
        variances = {"population": "N", "replicates": "runs", "observed": "observed", **band}
        variances |= {"predicted": "predicted", "applies": "theory applies"}
        die_out = {"population": "N", "take_off": "took off at I", "died_out": "observed"}
        die_out |= {
            "died_out_low": "95% from",
            "died_out_high": "to",
            "died_out_predicted": "predicted",
        }
        statistics = self.statistics.query("runs == 'took_off' and n > 0").reset_index()
        statistics = statistics[statistics["outcome"].isin(SHOWN_OUTCOMES)]
        statistics = rounded_statistics(statistics)
        died_out = with_intervals(self.scaling, "died_out", "died_out_low", "died_out_high")
        died_out["died_out_predicted"] = died_out["died_out_predicted"].round(5)
        caption = f"Variance of {I} at t = {self.reference_time:g}, where incidence is highest"
        spreads = {
            "population": "N",
            "infections_sd": "observed",
            "infections_sd_predicted": "predicted",
        }
        tables = {
            caption: columns(with_intervals(self.scaling, "observed", "low", "high"), variances),
            "Share of runs that died out early": columns(died_out, die_out),
        }
        if "infections_sd" in self.scaling:
            caption = "Standard deviation of the total infections, over all runs"
            tables[caption] = columns(self.scaling, spreads)
        headings = {"population": "N"} | STATISTICS_HEADINGS
        tables["Runs that took off"] = columns(statistics, headings)
        facts = {"engine": self.engine, "seed": str(self.seed)}
        numbers = {"scaling": self.scaling, "statistics": self.statistics}
        return Page("Variance study", headline, facts, tables, numbers)

    def pictures(self) -> Iterator[Picture]:
        sizes, process = self.scaling.index.tolist(), self.scenario.process
        states = process.compartments[:12]
        yield Picture(
            "variance",
            "Variance over all runs. The bands hold at each time alone, and assume no normality."
            + (" Only the first 12 compartments are drawn." if process.compartments[12:] else ""),
            style.legend_above(
                style.panel_for_each(
                    [(state, size) for size in sizes for state in states],
                    lambda ax, cell: self.plot(ax, state=cell[0], population=cell[1]),
                    per_row=len(states) if len(states) <= 5 else 3,
                    height=2.6,
                )
            ),
        )
        if f"{states[0]}_var_births" in self.sources:
            sources = style.panel_for_each(
                states,
                lambda ax, state: plots.sources(
                    self.sources, ax, state, sources_of(process), self.scenario
                ),
                height=3.2,
            )
            caption = f"Where the predicted variance comes from, at N = {sizes[-1]:,}."
            yield Picture("sources", caption, style.legend_above(sources))
        both, (left, right) = style.panels(2)
        plots.scaling(
            self.scaling, left, f"variance of {process.headline} at t = {self.reference_time:g}"
        )
        plots.die_out(self.scaling, right)
        caption = "The variance and the chance of dying out, against the population."
        yield Picture("scaling", caption, both)
        samples = {f"N = {size:,}": self.outcomes.loc[size] for size in sizes}
        yield Picture("outcomes", "The outcomes of the runs.", histograms(self.scenario, samples))
