"""The result of fitting a scenario to counts, and what it says."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from experiments.output import style, words
from experiments.output.page import Page, Picture, columns, with_intervals
from experiments.output.result import Result
from experiments.output.rounding import error_of, figure, to_error
from experiments.studies.fitting.model import counts_in_steps
from frsir import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_PAIRS = 6
_INTERVAL = ["value", "low", "high"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """A scenario fitted to counts.

    Attributes:
        estimates: by key: value, low and high (95%), and the bounds. The equations add the fit
            before its correction for bias, and the particles add r_hat and ess.
        bands: by time: the count, the equations' mean count, and quantiles of predicted counts.
        draws: plausible values of the keys, to carry their uncertainty into other studies.
        posterior: the particles' draws by chain, for ArviZ; None for the equations.
        log_likelihood: that of the equations at their best fit, or the filter's at the estimates.
        misfit_p: how often the fitted model gives counts that its equations fit as badly.
        scenario, reporting, dispersion: at the estimates. The dispersion is None for Poisson noise.
        method: "equations" or "particles".
        settings: the numbers of starts and replicates, and for the particles those of the sampler.
        seed: the seed, with which the same fit can be made again.
        source: where the counts came from.
        observe: the compartment or flow that was counted.
        is_flow: whether that is a flow.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import fit
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     susceptible=990, infected=10, infection_rate=0.002, recovery=Exponential(1),
        ...     t_end=6, dt=0.05,
        ... )
        >>> import pandas as pd
        >>> cases = pd.Series([30, 66, 121, 155, 148, 109], index=range(1, 7))
        >>> free = {"infection_rate": (0.001, 0.004)}
        >>> found = fit(flu, cases, free, observe="incidence", starts=1, replicates=100, seed=1)
        >>> found.method, found.estimates.index.tolist()
        ('equations', ['infection_rate'])
    """

    kind = "fit"
    picture_names = ("fit", "estimates", "chains")

    method: str
    seed: int
    source: str
    observe: str
    is_flow: bool
    reporting: float
    dispersion: float | None
    log_likelihood: float
    misfit_p: float
    settings: dict[str, float]
    estimates: pd.DataFrame
    draws: pd.DataFrame
    bands: pd.DataFrame
    posterior: xr.Dataset | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The counts under their predictive bands, on to t_end."""
        ax, bands, colour = style.axes(ax), self.bands, style.STATES["I"]
        style.band(ax, bands["q0.025"], bands["q0.975"], colour, 0.2, label="95% predicted")
        style.band(ax, bands["q0.25"], bands["q0.75"], colour, 0.4, label="50% predicted")
        ax.plot(bands["equations"], **style.THEORY, label="the equations")
        ax.plot(bands["count"].dropna(), "o", color="black", markersize=3.5, label="counts")
        last, title = bands["count"].last_valid_index(), "The bands follow this outbreak"
        if self.method == "equations":
            title = "The bands are those of new outbreaks from time 0"
        if last != bands.index[-1]:
            ax.axvspan(last, bands.index[-1], color="0.5", alpha=0.1, linewidth=0)  # type: ignore[arg-type]
            title += (
                ",\nso past the last count (shaded) they are not a forecast of this one"
                if self.method == "equations"
                else ",\nand past the last count (shaded) they are its forecast"
            )
        y = f"reported {self.observe}" if self.is_flow else f"people reported in {self.observe}"
        if self.is_flow and len(bands) > 1:
            y += f" per {words.span(self.scenario, bands.index.diff()[1:].to_series().median())}"
        return style.finish(ax, self.scenario, style.literal(y), title)

    def page(self, full: bool) -> Page:
        how, known = self.settings, self.bands["count"].notna().sum()
        noise = "Poisson noise"
        if self.dispersion:
            noise = f"negative-binomial noise of size {figure(self.dispersion)}"
        headings = {"key": "key", "value": "estimate", "low": "95% from", "high": "to"}
        facts = {
            "data": f"{known:,} counts from {self.source}",
            "observed": f"{self.observe}, {100 * self.reporting:.3g}% reported, with {noise}",
        }
        if self.method == "equations":
            headings["uncorrected"] = "before correction"
            facts["method"] = (
                "The equations were fitted. The intervals and a correction for bias come from "
                f"refitting {how['replicates']:,} simulated outbreaks that took off."
            )
        else:
            headings |= {"r_hat": "R-hat", "ess": "effective samples"}
            facts["method"] = (
                f"Posterior medians and intervals under flat priors, from {how['chains']} chains "
                f"of {how['samples']:,} samples with {how['particles']:,} particles. "
                f"{how['acceptance']:.0%} of proposals were accepted."
            )
            facts["log-likelihood"] = (
                f"{self.log_likelihood:.2f} at the estimates; one run of the filter varies by "
                f"{how['filter_sd']:.2g}"
            )
        facts["test of the fit"] = (
            f"p = {self.misfit_p:.2g}; a small p means that the model rarely gives such counts"
        )
        headline = "\n".join(
            f"{key} = {value} (95%: {low} to {high})."
            for key, value, low, high in self._rounded_estimates()[_INTERVAL].itertuples()
        )
        headings |= {"lower_bound": "bounds from", "upper_bound": "up to"}
        return Page(
            "Fit",
            headline,
            facts | {"seed": str(self.seed)},
            {"Estimates": columns(self._rounded_estimates(), headings)},
            {"estimates": self.estimates, "bands": self.bands},
        )

    def _rounded_estimates(self) -> pd.DataFrame:
        table = with_intervals(self.estimates, *_INTERVAL)
        for key, row in self.estimates[_INTERVAL].iterrows():
            if counts_in_steps(self.scenario, str(key)):  # rounding could move it to another step
                table.loc[[key], _INTERVAL] = [
                    f"{checks.floored(x * (1 + 1e-12), 6):g}" for x in row
                ]
        if self.method == "equations":
            rows = self.estimates[["uncorrected", *_INTERVAL]].to_numpy()
            table["uncorrected"] = [to_error(before, error_of(*row)) for before, *row in rows]
            return table
        return table.round({"r_hat": 3, "ess": 0})

    def pictures(self) -> Iterator[Picture]:
        caption = (
            "The bands are those of new outbreaks that take off, so they are as wide as chance "
            "makes an outbreak's timing. They do not follow this outbreak's own course."
            if self.method == "equations"
            else "The bands are those of counts around this outbreak's own likely course, which "
            "goes on to the end as a forecast."
        )
        yield Picture("fit", caption, style.one_panel(self.plot))
        keys = list(self.draws.columns)
        strength = self.draws.corr().abs().fillna(0)
        pairs = sorted(itertools.combinations(keys, 2), key=lambda pair: -strength.loc[pair])  # type: ignore[operator]
        panels = [*((key,) for key in keys), *pairs[:_MOST_PAIRS]]
        caption = "Plausible values of each key, with its estimate and 95% interval."
        if pairs:
            caption += " A thin line of points shows two keys that trade off."
        yield Picture("estimates", caption, style.panel_for_each(panels, self._draws, height=3))
        if self.posterior is not None:
            caption = "The chains after their warm-up. They should overlap, with no drift."
            yield Picture("chains", caption, style.panel_for_each(keys, self._chains, height=2.8))

    def _draws(self, ax: "Axes", keys: tuple[str, ...]) -> None:
        labels = [style.literal(words.key(key)) for key in keys]
        if len(keys) == 2:
            some = self.draws.iloc[:: max(1, len(self.draws) // 1000)]
            ax.plot(some[keys[0]], some[keys[1]], ".", color=style.STATES["S"], markersize=2)
        else:
            ax.hist(self.draws[keys[0]].round(14), 25, color=style.STATES["S"], alpha=0.7)
            for column, line in (("low", ":"), ("value", "-"), ("high", ":")):
                ax.axvline(self.estimates[column][keys[0]], color="black", linestyle=line)
        ax.locator_params(axis="x", nbins=3)
        style.finish(ax, labels[0], labels[1] if labels[1:] else "draws")

    def _chains(self, ax: "Axes", key: str) -> None:
        assert self.posterior is not None
        chains = self.posterior[key].to_numpy()
        for chain, colour in zip(chains, style.distinct(len(chains)), strict=True):
            ax.plot(chain, color=colour, linewidth=0.6)
        style.finish(ax, "sample", style.literal(words.key(key)))
