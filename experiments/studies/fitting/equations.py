"""Trajectory matching: maximum likelihood of counts under the deterministic equations.

Those leave out the epidemic's own chance. The search is least squares on the deviance residuals,
from the best points of a Latin hypercube. Each law among the priors adds a residual of its own, and
its part is in every log-likelihood here.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from experiments.studies.fitting.model import Data, Model
from experiments.studies.fitting.observations import Observations
from frsir import ScenarioError
from frsir.checks import Floats

_NO_SOLUTION = 1e12  # as a residual
_INSIDE = 1e-9


class Optimum(NamedTuple):
    point: Floats
    log_likelihood: float
    residuals: Floats
    truth: Floats
    seen: Observations  # with its reporting and dispersion


def log_likelihood(model: Model, data: Data, point: Floats) -> float:
    truth = model.truth(point)
    if truth is None:
        return -math.inf
    of_priors = model.prior_residuals(point, data.scores)
    return (
        model.observations(point).log_likelihood(data.counts, truth)
        - float(of_priors @ of_priors) / 2
    )


def from_several_starts(
    model: Model, data: Data, starts: int, rng: np.random.Generator
) -> list[Optimum]:
    """Maximise from the best of many points spread over the bounds. The best fit comes first."""
    size = len(model.keys)
    points = model.spread(qmc.LatinHypercube(size, rng=rng).random(max(64 * size, 4 * starts)))
    logs = np.array([log_likelihood(model, data, point) for point in points])
    best = [k for k in np.argsort(-logs)[:starts] if logs[k] > -math.inf]
    if not best:
        raise ScenarioError(f"No point within the bounds can be fitted. {model.refusal}")
    found = (_on_stairs(model, data, maximise(model, data, points[k], 1e-9)) for k in best)
    return sorted(found, key=lambda optimum: -optimum.log_likelihood)


def _on_stairs(model: Model, data: Data, optimum: Optimum) -> Optimum:
    """The best fit with each duration at a whole step, from which no neighbour fits better."""
    if not model.stairs:
        return optimum
    held = list(model.stairs)
    best = maximise(model, data, model.on_stairs(optimum.point), 1e-9, held)
    while True:
        values, neighbours = model.values(best.point), []
        for (k, stairs), side in itertools.product(model.stairs.items(), (-1, 1)):
            place = np.abs(stairs - values[k]).argmin() + side
            if 0 <= place < len(stairs):
                start = model.point(np.where(np.arange(len(values)) == k, stairs[place], values))
                neighbours.append(maximise(model, data, start, 1e-9, held))
        better = max(neighbours, key=lambda each: each.log_likelihood)
        if not better.log_likelihood > best.log_likelihood + 1e-6:
            return best
        best = better


def maximise(
    model: Model, data: Data, start: Floats, tolerance: float, held: Sequence[int] = ()
) -> Optimum:
    """Least squares on the deviance residuals, in turn with a search for any free dispersion.

    The keys at the places in `held` stay as they are.
    """
    is_held = np.isin(np.arange(len(start)), held)
    point = np.where(is_held, start, start.clip(_INSIDE, 1 - _INSIDE))
    is_mean, is_dispersion = ~model.is_dispersion & ~is_held, model.is_dispersion & ~is_held

    def residuals(shifted: Floats) -> Floats:
        point[is_mean] = shifted - 1
        return _residuals(model, data, point)

    def misfit(coordinate: float, k: int) -> float:
        point[k] = coordinate
        return -log_likelihood(model, data, point)

    if model.truth(point) is None:
        point = start.copy()
    for _ in range(8):
        if is_mean.any():
            # Shifted from 0, since SciPy sizes its steps by the coordinate.
            found = optimize.least_squares(
                residuals,
                1 + point[is_mean],
                bounds=(1, 2),
                diff_step=1e-6,
                ftol=tolerance,
                xtol=1e-7,
                max_nfev=100,
            )
            point[is_mean] = found.x - 1
        if not is_dispersion.any() or model.truth(point) is None:
            break
        earlier = point.copy()
        for k in np.flatnonzero(is_dispersion):
            point[k] = optimize.minimize_scalar(misfit, bounds=(0, 1), args=(k,)).x
        if np.abs(point - earlier).max() < 10 * tolerance**0.5:
            break
    return optimum_at(model, data, point)


def optimum_at(model: Model, data: Data, point: Floats) -> Optimum:
    truth = model.truth(point)
    return Optimum(
        point=point,
        log_likelihood=log_likelihood(model, data, point),
        residuals=_residuals(model, data, point),
        truth=0 * data.counts if truth is None else truth,
        seen=model.seen if truth is None else model.observations(point),
    )


def covariance(model: Model, data: Data, point: Floats) -> Floats:
    """The inverse of the information in the counts, as if the equations were the truth.

    It is far too small where the epidemic's chance matters, but it is huge along any direction
    that the counts do not bear on.
    """
    centre, is_mean = _residuals(model, data, point), ~model.is_dispersion
    slopes, information = [], np.eye(len(point)) / 100
    units = np.eye(len(point))
    for unit in units[is_mean]:
        step = 1e-5 if point @ unit < 0.5 else -1e-5
        step *= -1 if model.truth(point + step * unit) is None else 1
        slopes.append((_residuals(model, data, point + step * unit) - centre) / step)
    information[np.ix_(is_mean, is_mean)] += np.inner(slopes, slopes) if slopes else 0
    for k in np.flatnonzero(~is_mean):
        around = np.clip(point[k], 0.02, 0.98) + np.array([-0.02, 0, 0.02])
        logs = [log_likelihood(model, data, np.where(units[k], x, point)) for x in around]
        information[k, k] += max(0.0, -np.diff(logs, 2).item() / 0.02**2)
    return np.asarray(np.linalg.inv(information), float)


def _residuals(model: Model, data: Data, point: Floats) -> Floats:
    truth = model.truth(point)
    if truth is None:
        return np.full(len(data.counts) + len(model.with_laws), _NO_SOLUTION)
    of_counts = model.observations(point).residuals(data.counts, truth)
    return np.append(of_counts, model.prior_residuals(point, data.scores))
