"""The families of laws that can be fitted. Each has a scale, and at most one shape."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from frsir import ScenarioError
from frsir.checks import Floats
from frsir.errors import unknown
from frsir.laws.far_tails import far_log_survival
from frsir.laws.mixtures import mittag_leffler_mixture
from frsir.laws.scipy_laws import scipy_shapes

EXPONENTIAL, MITTAG_LEFFLER = "exponential", "mittag-leffler"
USUAL = (EXPONENTIAL, MITTAG_LEFFLER, "gamma", "weibull_min", "lognorm", "fisk")
_KNOTS_A_UNIT = 100  # of ln t


class Parameter(NamedTuple):
    """It is searched between these bounds on its logarithm."""

    name: str
    low: float = -300.0
    high: float = 300.0


class Family:
    name: str
    shape: Parameter | None = None
    scale = Parameter("scale")

    @property
    def parameters(self) -> list[Parameter]:
        return [self.shape, self.scale] if self.shape else [self.scale]

    def log_curves(
        self, shape: float, scale: float, ended: Floats, lasted: Floats
    ) -> tuple[Floats, Floats]:
        """ln of the density at `ended`, and of the survival function at `lasted`."""
        raise NotImplementedError

    def scale_near(self, shape: float, typical: float) -> float:
        """A scale at which durations are about `typical`."""
        return typical


class _Exponential(Family):
    name, scale = EXPONENTIAL, Parameter("rate")

    def log_curves(
        self, shape: float, scale: float, ended: Floats, lasted: Floats
    ) -> tuple[Floats, Floats]:
        return math.log(scale) - scale * ended, -scale * lasted

    def scale_near(self, shape: float, typical: float) -> float:
        return 1 / typical


class _MittagLeffler(Family):
    name, shape, scale = MITTAG_LEFFLER, Parameter("alpha", math.log(0.05), 0.0), Parameter("mu")

    def log_curves(
        self, shape: float, scale: float, ended: Floats, lasted: Floats
    ) -> tuple[Floats, Floats]:
        """The density μ·t^(α−1)·E_{α,α}(−μ·t^α) is Σ weight·rate·exp(−rate·t), by the mixture.

        That keeps its relative accuracy in the tail. Many times are read from a spline in ln t.
        """
        if shape == 1:
            return _Exponential().log_curves(shape, scale, ended, lasted)
        log_pace = math.log(scale) / shape
        x = np.log(np.concatenate([ended, lasted])) + log_pace
        if np.abs(x).max() > 250:
            return np.full_like(ended, -np.inf), np.full_like(lasted, -np.inf)
        reach = 4 * math.floor(x.min() / 4), 4 * math.ceil(x.max() / 4)  # coarse, for the cache
        mixture = mittag_leffler_mixture(shape, 1, *map(math.exp, reach))
        weights, rates = mixture.weights, mixture.rates
        knots = np.linspace(x.min(), x.max(), 4 + math.ceil(_KNOTS_A_UNIT * np.ptp(x)))
        at = knots if len(x) > len(knots) > 4 else x
        exponents = np.maximum(-np.outer(np.exp(at), rates), -600)
        left, gone = np.exp(exponents), -np.expm1(exponents) @ weights
        hazard = np.where(gone < 0.5, -np.log1p(-gone.clip(max=0.5)), -np.log(left @ weights))
        logs = np.log([left @ (weights * rates), hazard])
        density, log_hazard = CubicSpline(knots, logs, axis=1)(x) if at is knots else logs
        return density[: len(ended)] + log_pace, -np.exp(log_hazard[len(ended) :])

    def scale_near(self, shape: float, typical: float) -> float:
        return float(typical**-shape)


class _FromScipy(Family):
    def __init__(self, family: Any) -> None:
        self.name, self.family = family.name, family
        self.shape = next((Parameter(name, -5.0, 7.0) for name in scipy_shapes(family)), None)

    def log_curves(
        self, shape: float, scale: float, ended: Floats, lasted: Floats
    ) -> tuple[Floats, Floats]:
        shapes = [shape] if self.shape else []
        density = self.family.logpdf(ended, *shapes, scale=scale) if len(ended) else ended
        if not len(lasted):
            return density, lasted
        left = self.family.sf(lasted, *shapes, scale=scale)
        survival = np.log(left)
        if (early := left > 0.9999).any():
            survival[early] = np.log1p(-self.family.cdf(lasted[early], *shapes, scale=scale))
        if (late := ~(left > 1e-6)).any():
            far = far_log_survival(
                lambda t: self.family.logpdf(t, *shapes, scale=scale), lasted[late]
            )
            survival[late] = np.where(np.isfinite(far), far, survival[late])
        return density, survival

    def scale_near(self, shape: float, typical: float) -> float:
        median = self.family.ppf(0.5, shape) if self.shape else self.family.ppf(0.5)
        return float(typical / median)


def family_called(given: Any) -> Family:
    name = "-".join(str(given).lower().replace("_", " ").split())
    if name in (EXPONENTIAL, MITTAG_LEFFLER):
        return _Exponential() if name == EXPONENTIAL else _MittagLeffler()
    if name == "sibuya":
        raise ScenarioError(
            'The Sibuya law counts steps: fit its limit, "mittag-leffler", whose alpha and mu are '
            "the same."
        )
    family = getattr(stats, name.replace("-", "_"), None)
    if not isinstance(family, stats.rv_continuous):
        raise ScenarioError(f"{unknown('law', given, USUAL)} Some other SciPy laws work too.")
    shapes = scipy_shapes(family)
    if len(shapes) > 1 or family.support(*[1.0] * len(shapes)) != (0, math.inf):
        raise ScenarioError(
            f"The {family.name} law cannot be fitted: choose one with at most one shape, under "
            f"which any positive duration is possible, such as {', '.join(USUAL[2:])}."
        )
    return _FromScipy(family)
