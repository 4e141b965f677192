"""Gauss–Laguerre quadrature of a continuous SciPy law's density, for its far tail.

SciPy finds the survival function of some laws, such as the log-logistic, as 1 − cdf. That has no
digits left below 1e-16, while the logarithm of the density keeps them all.
"""

from collections.abc import Callable

import numpy as np

from frsir.checks import Floats

LogDensity = Callable[[Floats], Floats]
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)


def tail_index(log_density: LogDensity, times: Floats) -> Floats:
    """k = −d ln(t·f(t)) / d ln t. Under a power law, S(t) falls as t^(−k)."""
    step = 1e-4
    return (log_density(times) - log_density(times * np.exp(step))) / step - 1


def far_log_survival(log_density: LogDensity, times: Floats) -> Floats:
    """ln ∫ f from each time on, by Gauss–Laguerre quadrature in k·ln t; NaN where that fails."""
    with np.errstate(all="ignore"):
        index = tail_index(log_density, times)[:, None]
        logs = np.log(times)[:, None] + _NODES / index
        terms = log_density(np.exp(logs)) + logs + _NODES + np.log(_WEIGHTS / index)
        return np.asarray(np.logaddexp.reduce(np.where(np.isnan(terms), -np.inf, terms), axis=1))
