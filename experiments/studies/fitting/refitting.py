"""The parametric bootstrap: intervals and a correction for bias, from refitted outbreaks.

The equations ignore the epidemic's own chance, so their likelihood is far too sure. Outbreaks that
are simulated at the estimate and fitted in the same way show how far a fit really errs.

A prior's law is drawn anew with each outbreak, like one more count (randomised maximum likelihood).
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from experiments.estimates import Z_95
from experiments.studies.fitting import equations
from experiments.studies.fitting.draws import plausible_points
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.outbreaks import in_whole_units, outbreaks
from frsir.checks import Floats

_AT_BOUND = 1e-3
_NEAR_STARTS = 40  # a refit starts from whichever of the first so many fits its counts best
_FLAT, _FLAT_STARTS = 0.25, 40  # a standard error, as a share of the bounds


class Refitted(NamedTuple):
    """All are points of the model."""

    value: Floats
    low: Floats
    high: Floats
    draws: Floats
    covariance: Floats
    misfit_p: Floats  # by series: the p-value of its misfit


def refit(
    model: Model,
    mode: Optimum,
    replicates: int,
    rng: np.random.Generator,
    show: Callable[[int], None],
) -> Refitted:
    """A first quarter of the outbreaks finds the bias. The rest are simulated with that removed.

    The estimate is the best fit less the median of the refits' errors. The interval is that of the
    draws, which `draws.plausible_points` makes from the refits. A lone key has no ridge to keep to,
    and its interval is the basic bootstrap's.
    """
    data = model.data
    best = equations.maximise(model, data, mode.point, 1e-9) if model.with_laws else mode
    known, done = [best], 0

    def refits_at(point: Floats, count: int) -> tuple[list[Optimum], list[float]]:
        """The refits, and by how much each fits its own counts better than the truth does."""
        nonlocal done
        series, drops = outbreaks(model, point, rng), []
        for _ in range(count):
            simulated = model.simulated(point, next(series), rng)
            near = min(
                known[:_NEAR_STARTS],
                key=lambda each: np.sum(each.seen.residuals(simulated.counts, each.truth) ** 2),
            )
            known.append(equations.maximise(model, simulated, near.point, 1e-4))
            drops.append(
                known[-1].log_likelihood - equations.log_likelihood(model, simulated, point)
            )
            show(done := done + 1)
        return known[-count:], drops

    value = best.point
    for count in (replicates // 4, replicates):
        truth = in_whole_units(model, value)
        refits, drops = refits_at(truth, count)
        errors = np.array([each.point for each in refits]) - truth
        value = _usable(model, best.point - np.median(errors, 0), best)
    local = equations.covariance(model, data, best.point)
    best_fits = _equally_good(model, best, local, rng)
    draws = plausible_points(model, best_fits, truth, refits=refits, drops=drops, rng=rng)
    # The (n + 1)-th parts, since plain quantiles of a sample lie too far in.
    is_lone = len(model.keys) == 1 and not model.with_laws
    spread = best.point - errors if is_lone else draws
    low, high = np.quantile(spread, [0.025, 0.975], axis=0, method="weibull")
    half = Z_95 * np.sqrt(np.diag(local))
    if is_lone and is_at_bound(errors + truth).mean() > 0.025:
        # Errors are cut off at a bound, and their mirror image stands in.
        low, high = np.minimum(low, 2 * value - high), np.maximum(high, 2 * value - low)
    low, high = (
        _out_to_profile(model, best, inner.clip(0, 1), outer.clip(0, 1))
        for inner, outer in (
            (np.minimum(low, value), np.minimum(low, value - half)),
            (np.maximum(high, value), np.maximum(high, value + half)),
        )
    )
    value = _usable(model, value + mode.point - best.point, mode)
    low, high = np.minimum(low, value), np.maximum(high, value)
    return Refitted(
        value=model.on_stairs(value),
        low=_foot_of_stairs(model, low),
        high=model.on_stairs(high),
        draws=model.on_stairs(draws),
        covariance=local + np.cov(draws.T),
        misfit_p=np.array([_misfit_p(best, refits, rows) for rows in model.seen.known_by_series]),
    )


def misfit_at(model: Model, best: Optimum, replicates: int, rng: np.random.Generator) -> Floats:
    """The test of the fit alone, by series."""
    point = in_whole_units(model, best.point)
    series = itertools.islice(outbreaks(model, point, rng), replicates)
    refits = [
        equations.maximise(model, model.simulated(point, s, rng), point, 1e-4) for s in series
    ]
    return np.array([_misfit_p(best, refits, rows) for rows in model.seen.known_by_series])


def _out_to_profile(model: Model, best: Optimum, inner: Floats, outer: Floats) -> Floats:
    """Each end, moved towards `outer` as far as the equations' profile likelihood allows.

    Refits do not wander far along a direction that the counts hardly bear on.
    """
    ends = inner.copy()
    for k in np.flatnonzero(inner != outer).tolist():
        allowed, refused, tried = best, outer[k], outer[k]
        for _ in range(6):
            start = np.where(np.arange(len(ends)) == k, tried, allowed.point)
            found = equations.maximise(model, model.data, start, 1e-4, held=[k])
            if found.log_likelihood > best.log_likelihood - Z_95**2 / 2:
                allowed, ends[k] = found, tried
            else:
                refused = tried
            if ends[k] == outer[k]:
                break
            tried = (ends[k] + refused) / 2
    return ends


def _equally_good(
    model: Model, best: Optimum, local: Floats, rng: np.random.Generator
) -> list[Optimum]:
    """Where the likelihood is flat, fits from starts that are spread over the bounds."""
    if np.diag(local).max() < _FLAT**2:
        return [best]
    starts = model.spread(qmc.LatinHypercube(len(model.keys), rng=rng).random(_FLAT_STARTS))
    found = (equations.maximise(model, model.data, start, 1e-6) for start in starts)
    return [best, *(each for each in found if each.log_likelihood > best.log_likelihood - 1)]


def _foot_of_stairs(model: Model, point: Floats) -> Floats:
    """Any duration within a step counts as that whole step."""
    is_stair = np.isin(np.arange(len(point)), list(model.stairs))
    foot = np.maximum(model.values(model.on_stairs(point)) - model.base.dt, model.low)
    return np.where(is_stair, model.point(foot), point)


def is_at_bound(points: Floats) -> np.ndarray:
    return (points < _AT_BOUND) | (points > 1 - _AT_BOUND)


def _usable(model: Model, point: Floats, best: Optimum) -> Floats:
    """The corrected point within the bounds, or the best fit if it has no solution."""
    point = point.clip(1e-9, 1 - 1e-9)
    return best.point if model.truth(point) is None else point


def _misfit_p(best: Optimum, refits: list[Optimum], rows: slice) -> float:
    """By the deviance, and by how alike neighbouring residuals are, which a free dispersion
    cannot hide. The smaller p-value is doubled."""

    def statistics(residuals: Floats) -> tuple[float, float]:
        deviance = float(residuals @ residuals)
        return deviance, float(residuals[1:] @ residuals[:-1]) / (deviance or 1)

    as_large = np.array([statistics(each.residuals[rows]) for each in refits]) >= statistics(
        best.residuals[rows]
    )
    return min(1.0, 2 * (1 + float(as_large.sum(axis=0).min())) / (1 + len(refits)))
