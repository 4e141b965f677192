"""Maximum likelihood for censored and truncated durations, with profile-likelihood intervals.

A row adds ln f(t) if it is exact, and otherwise ln(S(lower) − S(upper)). Late entry takes away
ln S(entry). Every search is over one logarithm at a time, which needs no derivatives and no care
at α = 1.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from experiments.estimates import Z_95, Estimate
from experiments.studies.durations.families import MITTAG_LEFFLER, Family, Parameter
from frsir.reading.durations import Durations

_IMPOSSIBLE = -1e100


class Fitted(NamedTuple):
    log_likelihood: float
    parameters: dict[str, Estimate]
    at_edge: list[str]  # the parameters whose likelihood still rises where the search ends


class Likelihood:
    """Equal rows, and equal times, are worked out once."""

    def __init__(self, family: Family, data: Durations) -> None:
        self.family, exact = family, data.lower == data.upper
        self.ended, self.ended_counts = np.unique(data.lower[exact], return_counts=True)
        bounds, self.bound_counts = np.unique(
            np.column_stack([data.lower[~exact], data.upper[~exact]]), axis=0, return_counts=True
        )
        entries, self.entry_counts = np.unique(data.entry, return_counts=True)
        times = np.unique(np.concatenate([[0, np.inf], bounds.ravel(), entries]))
        self.lasted = times[1:-1]
        self.lower, self.upper = np.searchsorted(times, bounds).T
        self.entry = np.searchsorted(times, entries)
        known = np.where(np.isinf(data.upper), data.lower, (data.lower + data.upper) / 2)
        self.typical = float(np.median(known))

    def __call__(self, log_shape: float, log_scale: float) -> float:
        with np.errstate(all="ignore"):
            density, survival = self.family.log_curves(
                math.exp(log_shape), math.exp(log_scale), self.ended, self.lasted
            )
            survival = np.concatenate([[0], survival, [-np.inf]])
            before, after = survival[self.lower], survival[self.upper]
            total = (
                density @ self.ended_counts
                + (before + np.log(-np.expm1(after - before))) @ self.bound_counts
                - survival[self.entry] @ self.entry_counts
            )
        return float(total) if _IMPOSSIBLE < total < math.inf else _IMPOSSIBLE

    def maximum(self) -> tuple[float, float, float]:
        """The logarithms of the best shape and scale, and the log-likelihood there."""
        shape = self.family.shape
        log_shape = _maximise(lambda x: self.best_scale(x)[1], 0.0, shape)[0] if shape else 0.0
        return log_shape, *self.best_scale(log_shape)

    def fitted(self) -> Fitted:
        log_shape, log_scale, highest = self.maximum()
        shape, scale = self.family.shape, self.family.scale

        def over_shapes(x: float) -> float:
            return _maximise(lambda y: self(y, x), log_shape, shape)[1] if shape else self(0.0, x)

        found = {scale.name: _interval(over_shapes, log_scale, highest, scale)}
        at_edge = [scale.name] if abs(log_scale) > scale.high - 1e-3 else []
        if shape:
            profile = _interval(lambda x: self.best_scale(x)[1], log_shape, highest, shape)
            if self.family.name == MITTAG_LEFFLER:  # α = 1 is a law like any other
                profile = profile._replace(high=min(profile.high, 1.0))
                shape = shape._replace(high=1)
            found = {shape.name: profile} | found
            if not shape.low + 1e-3 < log_shape < shape.high - 1e-3:
                at_edge.append(shape.name)
        return Fitted(highest, found, at_edge)

    def best_scale(self, log_shape: float) -> tuple[float, float]:
        """Its logarithm at this shape, and the log-likelihood there."""
        with np.errstate(all="ignore"):
            start = np.log(np.float64(self.family.scale_near(math.exp(log_shape), self.typical)))
        return _maximise(
            functools.partial(self, log_shape), np.nan_to_num(start), self.family.scale
        )


def _maximise(
    log_likelihood: Callable[[float], float], start: float, within: Parameter
) -> tuple[float, float]:
    """The nearest maximum and its value: bracket it by doubling steps, then use Brent's method."""
    log_likelihood = functools.cache(log_likelihood)
    middle, stride = min(max(float(start), within.low), within.high), 0.1
    while True:
        left, right = max(middle - stride, within.low), min(middle + stride, within.high)
        best = max(middle, left, right, key=log_likelihood)
        if best == middle and (log_likelihood(best) > _IMPOSSIBLE or stride > 1000):
            break
        middle, stride = best, 2 * stride
    found = optimize.minimize_scalar(
        lambda x: -log_likelihood(x),
        bounds=(left, right),
        method="bounded",
        options={"xatol": 1e-7},
    )
    best = max(middle, float(found.x), key=log_likelihood)
    return best, log_likelihood(best)


def _interval(
    profile: Callable[[float], float], peak: float, highest: float, within: Parameter
) -> Estimate:
    """Where the profile has fallen by ½·χ²₁(95%), or 0 and infinity where it never does."""
    excess = functools.cache(lambda x: math.sqrt(2 * max(0.0, highest - profile(x))) - Z_95)

    def limit(edge: float) -> float:
        inner, stride = peak, math.copysign(0.05, edge - peak)
        while inner != edge:
            outer = inner + stride if abs(stride) < abs(edge - inner) else edge
            if excess(outer) > 0:
                return math.exp(optimize.brentq(excess, inner, outer, xtol=1e-6))
            inner, stride = outer, 3 * stride
        return math.inf if edge == within.high else 0.0

    return Estimate(math.exp(peak), limit(within.low), limit(within.high))
