"""Intervals and a correction for bias, from refitting simulated outbreaks.

The equations ignore the epidemic's own chance, so their likelihood is far too sure. Outbreaks that
are simulated at the estimate and fitted in the same way show how far a fit really errs.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from abm.fast import FastEngine
from experiments.estimates import Z_95
from experiments.studies.fitting import equations
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.model import Model
from experiments.studies.theory.curves import default_take_off
from frsir import ScenarioError
from frsir.checks import Floats
from meanfield.discrete import attempt

_MOST_TRIES = 2000  # for one outbreak that takes off
_AT_BOUND = 1e-3


class Refitted(NamedTuple):
    """All are points of the model."""

    value: Floats
    low: Floats
    high: Floats
    draws: Floats  # the estimate less each refit's error
    covariance: Floats
    rarity: float  # a p-value for the misfit of the counts


def outbreaks(
    model: Model, point: Floats, rng: np.random.Generator, *, to_end: bool = False
) -> Iterator[Floats]:
    """The observed series in runs that did not die out early, if the equations take off at all."""
    scenario = model.scenario(point, to_end=to_end).rounded()
    process, last = scenario.process, model.seen.last_step
    field = attempt(scenario)[0]
    threshold = default_take_off(scenario, field.table(scenario).iloc[: last + 1])
    takes_off = field.total(process.infectious)[: last + 1].max() >= threshold
    engine, tries = FastEngine(scenario, int(rng.integers(2**53)), flows_by_step=True), 0
    run = engine.blank(1)
    for replicate in range(2**53):
        engine.fill(run, replicate)
        people = run.counts[0].reshape(-1, *process.shape)
        peak = people[: last + 1, process.infectious].sum(axis=(1, 2)).max()
        if peak >= threshold or people[last, process.infected].any() or not takes_off:
            flows, tries = run.flows[0].reshape(len(people), -1, process.shape[1]), 0
            yield model.seen.truth(people, flows)
        elif (tries := tries + 1) == _MOST_TRIES:
            raise ScenarioError(
                f"At {model.in_words(point)}, {tries:,} simulated outbreaks in a row died out "
                "early, so there are none to compare the counts with. Give more initial cases."
            )


def refit(
    model: Model,
    counts: Floats,
    best: Optimum,
    replicates: int,
    rng: np.random.Generator,
    show: Callable[[int], None],
) -> Refitted:
    """A first quarter of the outbreaks finds the bias. The rest are simulated with that removed.

    With e the refits' errors, the estimate is the best fit − median(e), and the interval is the
    best fit − the 97.5% and 2.5% points of e.
    """
    known, done = [best], 0

    def errors_at(point: Floats, count: int) -> tuple[Floats, list[Optimum]]:
        nonlocal done
        point, refits = in_whole_people(model, point), []
        noise, series = model.noise(point), outbreaks(model, point, rng)
        for _ in range(count):
            simulated = noise.draw(rng, next(series)[model.seen.known])
            near = max(
                known[:40],
                key=lambda each: model.noise(each.point).log_likelihood(simulated, each.truth),
            )
            refits.append(equations.climb(model, simulated, near.point, 1e-4))
            known.append(refits[-1])
            show(done := done + 1)
        return np.array([each.point for each in refits]) - point, refits

    errors, _ = errors_at(best.point, replicates // 4)
    errors, refits = errors_at(_usable(model, best.point - np.median(errors, 0), best), replicates)
    value = _usable(model, best.point - np.median(errors, 0), best)
    # The (n + 1)-th parts, since plain quantiles of a sample lie too far in.
    below, above = np.quantile(errors, [0.025, 0.975], axis=0, method="weibull")
    local = equations.covariance(model, counts, best.point)
    # Refits do not wander along a direction that the counts do not bear on, and their errors are
    # cut off at a bound. The information covers the first, and the errors' mirror image the second.
    half = Z_95 * np.sqrt(np.diag(local))
    points = np.array([each.point for each in refits])
    half = np.where(
        is_at_bound(points).mean(0) > 0.025, np.maximum(half, np.maximum(-below, above)), half
    )
    return Refitted(
        value,
        np.minimum(best.point - above, value - half).clip(0, 1),
        np.maximum(best.point - below, value + half).clip(0, 1),
        (best.point - errors).clip(0, 1),
        local + np.cov(errors.T),
        _rarity(best, refits),
    )


def is_at_bound(points: Floats) -> np.ndarray:
    return (points < _AT_BOUND) | (points > 1 - _AT_BOUND)


def in_whole_people(model: Model, point: Floats) -> Floats:
    """Runs need whole people, so the errors of a free count are measured from a whole one."""
    values = model.values(point)
    whole = np.rint(values).clip(np.ceil(np.maximum(model.low, 0.5)), np.floor(model.high))
    return np.where(model.is_count, model.point(whole), point).clip(0, 1)


def _usable(model: Model, point: Floats, best: Optimum) -> Floats:
    """The corrected point within the bounds, or the best fit if it has no solution."""
    point = point.clip(1e-9, 1 - 1e-9)
    return best.point if model.truth(point) is None else point


def _rarity(best: Optimum, refits: list[Optimum]) -> float:
    """By the deviance, and by how alike neighbouring residuals are, which a free dispersion
    cannot hide. The smaller p-value is doubled."""

    def statistics(residuals: Floats) -> tuple[float, float]:
        deviance = float(residuals @ residuals)
        return deviance, float(residuals[1:] @ residuals[:-1]) / (deviance or 1)

    as_large = np.array([statistics(each.residuals) for each in refits]) >= statistics(
        best.residuals
    )
    return min(1.0, 2 * (1 + float(as_large.sum(axis=0).min())) / (1 + len(refits)))
