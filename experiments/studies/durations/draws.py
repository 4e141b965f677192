"""Plausible parameters of a fitted law, to carry their uncertainty into other studies.

They follow the likelihood, with flat priors on the logarithms of the shape and the scale. The two
may lie along a narrow and curved ridge, so each shape on a grid has a grid of scales of its own.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from experiments.studies.durations.families import MITTAG_LEFFLER, Parameter
from experiments.studies.durations.likelihood import Fitted, Likelihood
from frsir.checks import Floats

DRAWS = 1000
_SHAPES, _SCALES = 21, 13
_FALL = 7.0  # in log-likelihood, where a grid ends. A normal law has 0.02% beyond that.
_GOLDEN = (math.sqrt(5) - 1) / 2


def parameter_draws(likelihood: Likelihood, fitted: Fitted) -> pd.DataFrame | None:
    """On a lattice, so that they need no seed. None if the data do not bound a parameter."""
    family, shape = likelihood.family, likelihood.family.shape
    if fitted.at_edge or any(
        not 0 < e.low <= e.high < math.inf for e in fitted.parameters.values()
    ):
        return None
    even = (np.arange(DRAWS) + 0.5) / DRAWS
    scattered = even[np.argsort(np.arange(DRAWS) * _GOLDEN % 1).argsort()]
    log_shapes = np.zeros(1)
    if shape:
        best = math.log(fitted.parameters[shape.name].value)
        log_shapes = _grid(lambda x: likelihood.best_scale(x)[1], best, shape, _SHAPES)
    masses, log_scales = [], []
    for log_shape in log_shapes.tolist():
        at_shape = functools.partial(likelihood, log_shape)
        grid = _grid(at_shape, likelihood.best_scale(log_shape)[0], family.scale, _SCALES)
        quantiles, mass = _quantiles(grid, np.array(list(map(at_shape, grid))), scattered)
        masses.append(mass)
        log_scales.append(quantiles)
    if not shape:
        return pd.DataFrame({family.scale.name: np.exp(np.sort(log_scales[0]))})
    drawn, _ = _quantiles(log_shapes, np.array(masses), even)
    scales = [
        np.interp(x, log_shapes, own)
        for x, own in zip(drawn, np.transpose(log_scales), strict=True)
    ]
    shapes = np.exp(drawn).clip(max=1 if family.name == MITTAG_LEFFLER else math.inf)
    return pd.DataFrame({shape.name: shapes, family.scale.name: np.exp(scales)})


def _grid(
    log_likelihood: Callable[[float], float], peak: float, within: Parameter, size: int
) -> Floats:
    highest = log_likelihood(peak)

    def end(edge: float) -> float:
        reach = math.copysign(0.1, edge - peak)
        for _ in range(40):
            if abs(reach) >= abs(edge - peak):
                reach = edge - peak
            fall = highest - log_likelihood(peak + reach)
            if _FALL <= fall <= 2 * _FALL or (fall < _FALL and reach == edge - peak):
                break
            # A normal law would fall by 1.3·_FALL there.
            reach *= min(max(math.sqrt(1.3 * _FALL / max(fall, 1e-9)), 0.2), 3)
        return peak + reach

    return np.linspace(end(within.low), end(within.high), size)


def _quantiles(grid: Floats, logs: Floats, levels: Floats) -> tuple[Floats, float]:
    """Of the density with these logarithms on the grid, and the logarithm of its integral."""
    from scipy.interpolate import Akima1DInterpolator

    fine = np.linspace(grid[0], grid[-1], 1001)
    relative = np.maximum(logs - logs.max(), -10 * _FALL)
    density = np.exp(Akima1DInterpolator(grid, relative)(fine))
    below = np.append(0, np.cumsum(density[1:] + density[:-1]))
    mass = math.log(below[-1] * (fine[1] - fine[0]) / 2) + logs.max()
    return np.interp(levels * below[-1], below, fine), mass
