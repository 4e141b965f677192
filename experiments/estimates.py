"""Confidence intervals and standard errors, none of which assumes normal data.

Shares have Clopper and Pearson's interval (1934) and Agresti and Coull's error (1998). Variances
have Bonett's interval (2006), and slopes come from weighted least squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from frsir.checks import Floats

Z_95 = 1.959963984540054


class Estimate(NamedTuple):
    """A value with its 95% confidence interval."""

    value: float
    low: float
    high: float


def share(count: int, total: int) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return Estimate(count / total, float(low), float(high))


def share_error(count: float, total: int) -> float:
    """Agresti and Coull's standard error, which is not 0 when nothing has happened yet."""
    centre = (count + 2) / (total + 4)
    return math.sqrt(centre * (1 - centre) / (total + 4))


def log_variance_error(kurtosis: Any, runs: int) -> Any:
    """The standard error of ln s², from the excess kurtosis."""
    return np.sqrt((kurtosis + 3 - (runs - 3) / runs) / (runs - 1))


def variance_band(variance: Floats, kurtosis: Floats, runs: int) -> tuple[Floats, Floats]:
    """Bonett's 95% interval for a variance: normal in ln s², as wide as the kurtosis asks."""
    widening = runs / (runs - Z_95)
    factor = np.exp(Z_95 * widening * log_variance_error(kurtosis, runs))
    return widening * variance / factor, widening * variance * factor


def outcome_statistics(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Each outcome over all runs and over those that took off. `n` counts the runs that have it."""
    rows = {}
    for runs, chosen in (("all", slice(None)), ("took_off", outcomes["took_off"].to_numpy())):
        for outcome in outcomes.columns.drop(["took_off", "died_out", "capped_steps"]):
            values = outcomes[outcome].to_numpy(dtype=float)[chosen]
            rows[runs, outcome] = _described(values[~np.isnan(values)])
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["runs", "outcome"])


def _described(values: Floats) -> dict[str, float]:
    n = len(values)
    row = {"n": n} | dict.fromkeys(
        ("mean", "mean_se", "sd", "sd_se", "q05", "q50", "q95"), math.nan
    )
    if n:
        row["mean"] = values.mean()
        row["q05"], row["q50"], row["q95"] = np.quantile(values, [0.05, 0.5, 0.95])
    if n > 1:
        sd, squares = values.std(ddof=1), (values - row["mean"]) ** 2
        kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 - 3 if sd else 0.0
        row |= {"mean_se": sd / math.sqrt(n), "sd": sd}
        row["sd_se"] = sd * log_variance_error(kurtosis, n) / 2
    return row


def slope(x: Floats, y: Floats, errors: Floats) -> tuple[float, float, Floats]:
    """The weighted least-squares slope, its standard error, and the weight of each y in it."""
    weights = 1 / errors**2
    centred = x - np.average(x, weights=weights)
    influence = weights * centred / np.sum(weights * centred**2)
    return float(influence @ y), float(np.linalg.norm(influence * errors)), influence
