"""A parametric bootstrap of the likelihood ratio, which gives plausible values of the keys.

In each simulated outbreak the truth lies in some direction from the refit, and some way down its
log-likelihood. A draw lies in that direction from the best fit, and as far down the log-likelihood
of the real counts. So all its keys move together, along any ridge.

The rare outbreak that starts very late or fizzles gives a wild refit, whose mirror image could
never have made the real counts. So the furthest draws are simulated in turn, and one whose
outbreaks are unlike those counts in size or in length is moved in until they are.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from experiments.studies.fitting import equations
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.outbreaks import in_whole_units, outbreaks
from frsir import ScenarioError
from frsir.checks import Floats

_FURTHEST = 2.0  # times the refit's own error
_OUTBREAKS = 40  # at each draw that is tried
_PASSES = 12  # in a row, after which the nearer draws are taken as they are
_LEAST_DROP = 0.05  # keeps the ratio of two drops steady where the likelihood is flat


def plausible_points(
    model: Model,
    best_fits: Sequence[Optimum],
    truth: Floats,
    refits: Sequence[Optimum],
    drops: Sequence[float],
    rng: np.random.Generator,
) -> Floats:
    """One for each refit. `best_fits` are equally good, and take turns."""
    refitted = model.values(np.array([each.point for each in refits]))
    # Directions are in ratios, in which rates trade off along straight lines. A key that may be 0
    # or less is shifted, so that its ratios stay finite.
    typical = np.maximum(np.quantile(refitted, 0.9, axis=0), 1e-6 * model.high)
    shift = np.where(model.low < 0.05 * typical, 0.05 * typical, 0)
    shift = np.where(model.low < 0, model.high - 2 * model.low, shift)
    directions = np.log((model.values(truth) + shift) / (refitted + shift))
    rays = [_Rays(model, best, shift) for best in best_fits]
    is_like = _Likeness(model, truth, rng)
    points, passed = np.empty_like(directions), 0
    for k in np.argsort(drops)[::-1]:
        own = rays[k % len(rays)]
        move = own.move(directions[k], drops[k])
        if passed < _PASSES:
            factors = (each for each in 0.75 ** np.arange(8) if own.is_like(each * move, is_like))
            factor = next(factors, 1.0)  # if none helps, the likeness says nothing of this draw
            move, passed = factor * move, passed + 1 if factor == 1 else 0
        points[k] = own.point(move)
    return points


class _Likeness:
    """Whether outbreaks at a point come near the counts in their sum and in how long they last.

    Neither depends on when an outbreak starts. Near is within about three standard deviations, and
    whatever the outbreaks at the estimate themselves miss is left out.
    """

    def __init__(self, model: Model, estimate: Floats, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.observed = self._size_and_length(model.data.counts)
        self.counted = self._are_near(estimate)

    def __call__(self, point: Floats) -> bool:
        return bool(self._are_near(point)[self.counted].all())

    def _are_near(self, point: Floats) -> NDArray[np.bool_]:
        model, point = self.model, in_whole_units(self.model, point)
        try:
            series = np.array(list(itertools.islice(outbreaks(model, point, self.rng), _OUTBREAKS)))
        except ScenarioError:
            return np.zeros(len(self.observed), bool)
        simulated = self._size_and_length(
            model.observations(point).draw(self.rng, series)[:, model.seen.known]
        )
        low, middle, high = np.quantile(simulated, [0, 0.5, 1], axis=1)
        gap = (self.observed - middle) / 1.4
        return np.asarray((low - middle <= gap) & (gap <= high - middle))

    def _size_and_length(self, counts: Floats) -> Floats:
        """Of each series, Σ c and (Σ c)² / Σ c², the number of counts that it is spread over."""
        found = []
        for rows in self.model.seen.known_by_series:
            total = counts[..., rows].sum(axis=-1)
            found += [total, total**2 / np.maximum((counts[..., rows] ** 2).sum(axis=-1), 1)]
        return np.array(found)


class _Rays:
    def __init__(self, model: Model, best: Optimum, shift: Floats) -> None:
        self.model, self.best, self.shift = model, best, shift
        self._tried: list[tuple[Floats, bool]] = []
        self.start = model.values(best.point) + shift
        self.room = np.log((np.array([model.low, model.high]) + shift) / self.start)

    def move(self, direction: Floats, drop: float) -> Floats:
        """In log ratios. A draw that a bound cuts off goes the opposite way as a whole, which keeps
        it on the ridge. Only if that is cut off too does each key turn by itself."""
        is_outside = (direction < self.room[0]) | (direction > self.room[1])
        for way in (direction, -direction, np.where(is_outside, -direction, direction)):
            limits = np.where(way > 0, self.room[1], self.room[0])
            reach = np.divide(limits, way, np.full_like(way, np.inf), where=abs(way) > 1e-3).min()
            length = self._length(way, drop, reach)
            if length < reach:
                break
        return length * way

    def is_like(self, move: Floats, test: _Likeness) -> bool:
        """Along one ray, what is nearer than a like point is like, and the same for unlike."""
        for other, verdict in self._tried:
            sizes = np.linalg.norm(move), np.linalg.norm(other)
            is_on_ray = move @ other > 0.999 * sizes[0] * sizes[1]
            if is_on_ray and (sizes[0] <= sizes[1]) == verdict:
                return verdict
        self._tried.append((move, test(self.point(move))))
        return self._tried[-1][1]

    def _length(self, way: Floats, drop: float, reach: float) -> float:
        """The root of the drop is near to proportional to the length, so few tries are needed."""
        length = min(1.0, reach)
        for _ in range(12):
            found = equations.log_likelihood(self.model, self.model.data, self.point(length * way))
            own = max(0.0, self.best.log_likelihood - found)
            factor = math.sqrt((max(0.0, drop) + _LEAST_DROP) / (own + _LEAST_DROP))
            earlier, length = length, min(length * max(factor, 0.3), reach, _FURTHEST)
            if abs(length - earlier) <= 0.1 * earlier:
                return length if self.model.truth(self.point(length * way)) is not None else earlier
        return length if found > -math.inf else 0.0

    def point(self, log_ratios: Floats) -> Floats:
        values = self.start * np.exp(log_ratios) - self.shift
        return self.model.point(values.clip(self.model.low, self.model.high)).clip(0, 1)
