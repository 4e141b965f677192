"""Poisson deviance z-scores for the mean of residuals, and χ² tests for their variance."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from experiments.studies.validation.residuals import TOTAL, Measured, ResidualProbe
from frsir.checks import Floats

# A noise ratio this close to 1 is never held against an engine.
NOISE_ALLOWANCE = 1.05
_FEWEST_DEGREES = 15


def z_score(excess: Floats, variance: Floats) -> Floats:
    """A z-score for a sum of steps of at most one person, which holds for rare events too.

    It is the root deviance of a Poisson count of that variance, the most skewed such sum, less
    half a person. For many events it is excess / √variance.
    """
    size = (np.abs(excess) - 0.5).clip(0)
    variance = np.maximum(variance, 1e-100)
    u = size / variance
    deviance = np.where(u < 1e-4, size * u, 2 * ((variance + size) * np.log1p(u) - size))
    return np.sign(excess) * np.sqrt(deviance.clip(0))


def residual_table(probe: ResidualProbe, measured: Measured, times: Floats) -> pd.DataFrame:
    """The mean residual, in people, and its z-score, by equation and time."""
    residuals, runs = measured.residuals, len(measured.residuals)
    # The larger of the two variances, so that wrong noise does not pass for a wrong mean.
    variance = np.maximum(measured.variances.sum(axis=0), runs * residuals.var(axis=0))
    total = residuals.sum(axis=0)
    rounding = np.minimum(np.abs(total), probe.accuracy * runs * probe.people)
    z = z_score(total - np.sign(total) * rounding, variance)
    index = pd.MultiIndex.from_product(
        [probe.equations, times[probe.steps]], names=["equation", "time"]
    )
    return pd.DataFrame({"residual": total.ravel() / runs, "z": z.ravel()}, index)


def variance_ratio_p(ratio: Any, degrees: Any, allowance: Any) -> Any:
    """Two-sided, for a ratio of variances that may be off by a factor `allowance` by right."""
    too_high = special.chdtrc(degrees, degrees * ratio / allowance)
    too_low = special.chdtr(degrees, degrees * ratio * allowance)
    return np.minimum(1, 2 * np.minimum(too_high, too_low))


def variance_ratio_range(degrees: float, allowance: float, level: float) -> tuple[float, float]:
    """The ratios that `variance_ratio_p` passes at this level."""
    low, high = special.chdtri(degrees, [1 - level / 2, level / 2]) / degrees
    return low / allowance, high * allowance


class NoiseRatio(NamedTuple):
    what: str
    ratio: float  # of the observed variance to the known one
    degrees: float
    p: float


def noise_ratios(probe: ResidualProbe, measured: Measured) -> list[NoiseRatio]:
    """One for each place where there were events enough to tell."""
    process = probe.process
    unfed = " and ".join(process.compartments[c] for c in probe.unfed)
    singles = measured.step_squares.sum(), measured.step_variance.sum(), measured.step_spread.sum()
    candidates = [(f"single steps of {unfed}", *singles)]
    names = [name for c, name in enumerate(probe.names) if name != TOTAL and c not in probe.unfed]
    columns = np.unique(np.linspace(0, len(probe.steps) - 1, 6).round().astype(int))[1:]
    for name, column in itertools.product(names, columns):
        equation = probe.equations.index(name)
        residuals, variances = (each[:, equation, column] for each in measured[:2])
        squares, variance = np.sum(residuals**2), variances.sum()
        # Where runs grow or die by chance the tails are heavy, which their fourth power shows.
        heavy = 2 / 3 * np.sum(residuals**4) * (variance / squares) ** 2 if squares > 1e-6 else 0
        spread = max(np.sum(variances * (2 * variances + 1)), heavy)
        candidates.append((f"residuals of {name}", squares, variance, spread))
    found = []
    for what, squares, variance, spread in candidates:
        degrees = 2 * variance**2 / spread if spread else math.nan
        if degrees >= _FEWEST_DEGREES and variance >= 100:
            ratio = squares / variance
            p = float(variance_ratio_p(ratio, degrees, NOISE_ALLOWANCE))
            found.append(NoiseRatio(what, ratio, degrees, p))
    return found
