"""Proposals for the chains, from a mixture that is fitted to their past by EM.

A chain either jumps to an independent draw from the mixture, with Student's tails (Giordani and
Kohn, 2010), or takes a step of a random walk in the shape of one of its parts.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from frsir.checks import Floats

_FREEDOM = 8
_MOST_POINTS, _ROUNDS = 3000, 25
_WIDE_SHARE, _WIDER = 0.05, 1.8  # a last, wide part, so that no tail is left without proposals


class Mixture(NamedTuple):
    weights: Floats
    means: Floats
    factors: Floats  # the Cholesky factors of the covariances
    inverses: Floats
    constants: Floats  # ln of each part's weight over its factor's determinant

    @classmethod
    def of(cls, weights: Floats, means: Floats, covariances: Floats) -> "Mixture":
        factors = np.linalg.cholesky(covariances).astype(float)
        constants = np.log(weights) - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        return cls(weights, means, factors, np.linalg.inv(factors), constants)

    def draw(self, rng: np.random.Generator) -> Floats:
        part, spread = self._part(rng), math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        return self.means[part] + spread * self.factors[part] @ rng.standard_normal(
            self.means.shape[1]
        )

    def step(self, rng: np.random.Generator) -> Floats:
        """The part does not depend on where the chain is, so the walk is symmetric."""
        return self.factors[self._part(rng)] @ rng.standard_normal(self.means.shape[1])

    def log_density(self, point: Floats) -> float:
        """Of `draw`, up to a constant."""
        squares = np.square(self.inverses @ (point - self.means)[:, :, None]).sum(axis=(1, 2))
        logs = self.constants - (_FREEDOM + len(point)) / 2 * np.log1p(squares / _FREEDOM)
        return float(np.logaddexp.reduce(logs))

    def normal_logs(self, points: Floats) -> Floats:
        """By part and point, as if the parts were normal."""
        scores = (points - self.means[:, None]) @ self.inverses.swapaxes(1, 2)
        return self.constants[:, None] - np.square(scores).sum(axis=2) / 2

    def _part(self, rng: np.random.Generator) -> int:
        return min(int(self.weights.cumsum().searchsorted(rng.random())), len(self.weights) - 1)


def fitted(chains: Floats, first_guess: Floats) -> Mixture:
    """To points by chain and step. It has as many parts as predict one half of them from the other.

    `first_guess` is a covariance, which counts for less as the chains move.
    """
    size = chains.shape[2]
    moves = int(np.diff(chains, axis=1).any(axis=2).sum())
    chains = chains[:, :: math.ceil(chains.shape[0] * chains.shape[1] / _MOST_POINTS)]
    points, trust = chains.reshape(-1, size), moves / (moves + 10 * size)
    whole = trust * np.atleast_2d(np.cov(points.T)) + (1 - trust) ** 2 * first_guess
    halves = [each.reshape(-1, size) for each in np.array_split(chains, 2, axis=1)]
    # Each part is drawn towards the whole, as if by a few more moves.
    shrinkage = (size + 2) * max(1.0, len(points) / max(moves, 1))

    def score(parts: int) -> float:
        mixtures = (Mixture.of(*_parts(each, parts, whole, shrinkage)) for each in halves)
        pairs = zip(mixtures, halves[::-1], strict=True)
        return sum(special.logsumexp(m.normal_logs(other), axis=0).mean() for m, other in pairs)

    choices = [parts for parts in (1, 2, 4, 8) if parts == 1 or moves > 25 * size * parts]
    parts = max(choices, key=score) if len(choices) > 1 else 1
    weights, means, covariances = _parts(points, parts, whole, shrinkage)
    if parts == 1:
        covariances = whole[None]
    return Mixture.of(
        np.append((1 - _WIDE_SHARE) * weights, _WIDE_SHARE),
        np.vstack([means, points.mean(axis=0)]),
        np.vstack([covariances, _WIDER**2 * whole[None]]),
    )


def _parts(points: Floats, parts: int, whole: Floats, shrinkage: float) -> tuple[Floats, ...]:
    """EM, from slices across the direction in which the points spread most."""
    spread = np.sqrt(np.diag(whole))
    along = points / spread @ np.linalg.eigh(whole / np.outer(spread, spread))[1][:, -1]
    shares = np.eye(parts)[:, along.argsort().argsort() * parts // len(points)]
    for _ in range(_ROUNDS if parts > 1 else 1):
        sizes = shares.sum(axis=1) + 1e-9
        means = shares @ points / sizes[:, None]
        gaps = points - means[:, None]
        scatter = (shares[:, :, None] * gaps).swapaxes(1, 2) @ gaps
        covariances = (scatter + shrinkage * whole) / (sizes + shrinkage)[:, None, None]
        found = sizes / sizes.sum(), means, covariances
        shares = special.softmax(Mixture.of(*found).normal_logs(points), axis=0)
    return found
