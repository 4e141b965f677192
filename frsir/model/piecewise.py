"""A rate on [0, t_end] by piecewise Chebyshev interpolation, as engines and solvers read it."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reusing import reused

_DEGREE = 8
_TOLERANCE = 1e-11
_MOST_PIECES = 500_000
# The end points sit just inside, so that a jump exactly on a knot needs no refinement.
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 1e-10)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Row i of `coefficients` is a Chebyshev series on [knots[i], knots[i + 1])."""

    knots: Floats
    coefficients: Floats

    @classmethod
    def fit(
        cls, key: str, rate: Callable[[float], float], t_end: float, pieces: int
    ) -> "Piecewise":
        """Follow a function to 1e-11 of its size, halving pieces around kinks and jumps."""
        if (found := cls.fit_within(rate, t_end, pieces, _MOST_PIECES)) is None:
            raise ScenarioError(
                f"{key} is too rough to integrate (is it random?): give it as a table."
            )
        return found

    @classmethod
    def fit_within(
        cls, rate: Callable[[float], float], t_end: float, pieces: int, most: int
    ) -> "Piecewise | None":
        """None if that takes more than `most` pieces."""
        edges = np.linspace(0, t_end, pieces + 1)
        left, right = edges[:-1], edges[1:]
        starts: list[Floats] = []
        series: list[Floats] = []
        size = 0.0
        while left.size:
            if left.size + sum(map(len, starts)) > most:
                return None
            middle = (left + right) / 2
            times = middle[:, None] + (right - middle)[:, None] * _NODES
            values = np.array([rate(t) for t in times.ravel().tolist()]).reshape(times.shape)
            size = max(size, values.max())
            fitted = values @ _FIT.T
            smooth = np.abs(fitted[:, -2:]).sum(axis=1) <= _TOLERANCE * size
            flat = (np.ptp(values, axis=1) == 0) | (right - left < 1e-13 * t_end)
            fitted[flat] = 0
            fitted[flat, 0] = values[flat, _DEGREE // 2]
            done = smooth | flat
            starts.append(left[done])
            series.append(fitted[done])
            left = np.concatenate([left[~done], middle[~done]])
            right = np.concatenate([middle[~done], right[~done]])
        order = np.argsort(np.concatenate(starts))
        return cls.joined(np.concatenate(starts)[order], np.concatenate(series)[order], t_end)

    @classmethod
    def joined(cls, starts: Floats, coefficients: Floats, t_end: float) -> "Piecewise":
        """Pieces that begin at `starts`, with equal constant neighbours made one."""
        flat = np.count_nonzero(coefficients[:, 1:], axis=1) == 0
        repeats = np.append(False, flat[1:] & flat[:-1] & (np.diff(coefficients[:, 0]) == 0))
        kept = ~repeats & (starts < t_end)
        width = 1 if flat.all() else coefficients.shape[1]
        return cls(np.append(starts[kept], t_end), coefficients[kept, :width])

    @classmethod
    def interpolated(cls, knots: Floats, values: Callable[[Floats], Floats]) -> "Piecewise":
        """A function of an array of times that is smooth between these knots."""
        middles, halves = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
        return cls(knots, values(middles[:, None] + halves[:, None] * _NODES) @ _FIT.T)

    @classmethod
    def product(cls, curves: Sequence["Piecewise"]) -> "Piecewise":
        """It is exact, since the degrees add up."""
        knots = common_knots(curves)
        degree = sum(curve.coefficients.shape[1] - 1 for curve in curves)
        nodes, values = chebyshev.chebpts1(degree + 1), np.ones((len(knots) - 1, degree + 1))
        for curve in curves:
            values *= curve.on_pieces(knots, nodes)
        series = np.linalg.solve(chebyshev.chebvander(nodes, degree), values.T).T.astype(float)
        flat = np.ptp(values, axis=1) == 0
        series[flat] = values[flat] * (np.arange(degree + 1) == 0)
        return cls.joined(knots[:-1], series, knots[-1])

    def on_pieces(self, knots: Floats, nodes: Floats) -> Floats:
        """The values by piece and node, for pieces that each lie within one of its own. The nodes
        go from −1 at a piece's start to 1 at its end."""
        own = np.searchsorted(self.knots, knots[:-1], side="right") - 1
        left, right = self.knots[own, None], self.knots[own + 1, None]
        times = knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2
        position = (2 * times - left - right) / (right - left)
        series = self.coefficients[own].T[..., None]
        return np.asarray(chebyshev.chebval(position, series, tensor=False), float)

    def times(self, factor: float) -> "Piecewise":
        return Piecewise(self.knots, factor * self.coefficients)

    @property
    def is_constant(self) -> bool:
        return self.coefficients.size == 1

    @property
    def bound(self) -> float:
        """No value is larger than this."""
        return float(np.abs(self.coefficients).sum(axis=1).max())

    @property
    def jumps(self) -> Floats:
        """The times at which the rate is discontinuous."""
        before = self.coefficients[:-1].sum(axis=1)
        after = chebyshev.chebval(-1.0, self.coefficients[1:].T)
        return self.knots[1:-1][np.abs(after - before) > 1e-9 * self.bound]

    def __call__(self, times: Floats) -> Floats:
        piece = np.searchsorted(self.knots[1:-1], times, side="right")
        left, right = self.knots[piece], self.knots[piece + 1]
        position = (2 * times - left - right) / (right - left)
        values = chebyshev.chebval(position, self.coefficients[piece].T, tensor=False)
        return np.maximum(values, 0)  # a fit may dip a rounding error below a rate of 0

    def at(self, time: float) -> float:
        """The value at one time, quickly enough for the inside of an ODE solver."""
        piece = int(self.knots[1:-1].searchsorted(time, side="right"))
        left, right = self.knots.item(piece), self.knots.item(piece + 1)
        angle = math.acos(max(-1.0, min(1.0, (2 * time - left - right) / (right - left))))
        terms = enumerate(self.coefficients[piece].tolist())
        return max(0.0, sum(term * math.cos(k * angle) for k, term in terms))

    @reused
    def integrals(self, cells: int) -> Floats:
        """The integral over each of `cells` equal parts of [0, t_end]."""
        t_end = self.knots[-1]
        if self.is_constant:
            return np.full(cells, self.coefficients[0, 0] * (t_end / cells))
        return self.between(np.linspace(0, t_end, cells + 1))

    def between(self, edges: Floats) -> Floats:
        """The integral between each two of these rising times."""
        cuts = np.union1d(edges, self.knots.clip(edges[0], edges[-1]))
        widths = np.diff(cuts)
        nodes, weights = gauss_rule((self.coefficients.shape[1] + 1) // 2)
        means = sum(
            weight / 2 * self(cuts[:-1] + widths * (node + 1) / 2)
            for node, weight in zip(nodes, weights, strict=True)
        )
        return np.add.reduceat(means * widths, np.searchsorted(cuts, edges[:-1]))


def common_knots(curves: Sequence[Piecewise]) -> Floats:
    return np.unique(np.concatenate([curve.knots for curve in curves]))


@functools.cache
def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """Its nodes on [−1, 1], and their weights."""
    return np.polynomial.legendre.leggauss(points)
