"""The result of fitting a scenario to counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from experiments.output import style
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.studies.fitting import report
from experiments.studies.fitting.observed import LONE_NAME
from frsir.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """A scenario fitted to counts.

    Attributes:
        estimates: by key: value, low and high (95%), and the bounds. The equations add the fit
            before its correction for bias, and the particles add r_hat and ess.
        priors, prior_quantiles: each key's prior in words, and its quantiles by level.
        series_bands: by series and time: the count, the equations' mean count, quantiles of
            predicted counts, and for a survey the number tested.
        bands: the same for the first series, by time.
        series: for each, how it was observed at the estimates, and its own `misfit_p`.
        draws: plausible values of the keys, to carry their uncertainty into other studies.
        posterior: the particles' draws by chain, for ArviZ; None for the equations.
        log_likelihood: that of the equations at their best fit, or the filter's at the estimates.
        misfit_p: how often the fitted model gives counts that its equations fit as badly.
        scenario: at the estimates.
        method: "equations" or "particles".
        settings: the numbers of starts and replicates, and for the particles those of the sampler.
        seed: the seed, with which the same fit can be made again.
        inputs: digests of all that it was made from, by which a resume knows it.
        source, observe, is_flow, reporting, dispersion: those of the first series. The dispersion
            is None for Poisson noise.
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
    picture_names = ("fit", "estimates", "pairs", "chains")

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
    inputs: dict[str, str]
    series: dict[str, dict[str, Any]]
    priors: dict[str, str]
    prior_quantiles: pd.DataFrame
    estimates: pd.DataFrame
    draws: pd.DataFrame
    bands: pd.DataFrame
    series_bands: pd.DataFrame
    posterior: xr.Dataset | None

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        if "series" in values:
            return super().from_stored(values)
        # Format 2 had one series, and flat priors.
        shared = ("is_flow", "reporting", "dispersion", "source", "misfit_p")
        lone = {"observe": [values["observe"]], "is_survey": False, "delay": None}
        bounds = values["estimates"][["lower_bound", "upper_bound"]].T.items()
        levels = pd.Index(report.PRIOR_LEVELS, name="level")
        flat = {key: (low, high) for key, (low, high) in bounds}
        added = {
            "inputs": {},
            "series": {LONE_NAME: lone | {key: values[key] for key in shared}},
            "series_bands": pd.concat({LONE_NAME: values["bands"]}, names=["series"]),
            "priors": {key: f"flat from {low:g} to {high:g}" for key, (low, high) in flat.items()},
            "prior_quantiles": pd.DataFrame(
                {key: np.interp(levels, (0, 1), ends) for key, ends in flat.items()}, levels
            ),
        }
        return super().from_stored(values | added)

    def plot(self, ax: "Axes | None" = None, *, series: str | None = None) -> "Axes":
        """The counts of a series, by default the first, under their predictive bands."""
        name = next(iter(self.series)) if series is None else series
        if name not in self.series:
            raise unknown("series", name, self.series)
        return report.plot_series(self, style.axes(ax), name)

    def page(self, full: bool) -> Page:
        return report.page(self)

    def pictures(self) -> Iterator[Picture]:
        return report.pictures(self)
