"""Sum-of-exponentials approximation of heavy-tailed laws, by quadrature of a Laplace integral. A
short sum makes the solvers linear in time.

The Sibuya and Mittag-Leffler laws are both exact mixtures over a log-rate y, with the density

    ρ(y) = (sin πα / π) · A·a / (A² + 2·A·B·a·cos πα + B²·a²),        a = exp(αy).

A fine quadrature resolves ρ, whose peak narrows as α → 1. Each band of y is then replaced by the
Gauss rule of its own measure (Golub and Welsch, 1969): 60 to 150 terms in all, good to about 1e-10
relative.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from frsir.checks import Floats

_BAND_WIDTH = 2
_BAND_TERMS = 10
_TAIL = 36  # e^-36 is below rounding error


@dataclass(frozen=True, eq=False)
class Mixture:
    """Survival Σ weights·exp(−rates·t); on a grid, t counts steps."""

    weights: Floats
    rates: Floats

    @property
    def exit_chances(self) -> Floats:
        return -np.expm1(-self.rates)

    def sums(self, steps: int) -> Floats:
        """Σ weights·exp(−rates·n) for n = 0..steps, as one matrix product."""
        block = math.isqrt(steps) + 1
        within = np.exp(-np.outer(self.rates, np.arange(block)))
        starts = np.exp(-np.outer(np.arange(0, steps + 1, block), self.rates)) * self.weights
        return np.einsum("ij,jk->ik", starts, within).ravel()[: steps + 1]


def geometric(exit_chance: float) -> Mixture:
    rate = -math.log1p(-exit_chance) if exit_chance < 1 else 1e3
    return Mixture(np.ones(1), np.array([rate]))


@functools.lru_cache(maxsize=32)  # a fit asks for the same law again and again
def sibuya_mixture(alpha: float, r: float, steps: int) -> Mixture:
    """Φ(n) = ∫ (1−p)^(n+1) ρ(y) dy for n ≤ steps, with p = 1/(1 + e^−y), A = r and B = 1 − r."""
    if alpha == 1:
        return geometric(r)
    from scipy.special import expit  # checking a scenario needs no SciPy

    slow = -math.ceil(math.log(steps + 1))
    y, mass = _fine_rule(alpha, r, 1 - r, slow - _TAIL, _TAIL)
    mass *= expit(-y)
    weights, y = _gauss_rules(y, mass, slow, 2)
    # What is missing from 1 has p = 1 to rounding: it leaves in the first step.
    return Mixture(
        np.append(weights, max(0.0, 1 - weights.sum())), np.append(np.logaddexp(0, y), 1e3)
    )


@functools.lru_cache(maxsize=32)
def mittag_leffler_mixture(alpha: float, mu: float, shortest: float, longest: float) -> Mixture:
    """E_α(−μt^α) = ∫ exp(−t·e^y) ρ(y) dy for t = 0 and shortest ≤ t ≤ longest; A = μ, B = 1."""
    if alpha == 1:
        return Mixture(np.ones(1), np.array([mu]))
    slow, fast = -math.ceil(math.log(longest)), math.ceil(math.log(_TAIL / shortest))
    y, mass = _fine_rule(alpha, mu, 1.0, slow - _TAIL, fast + _TAIL)
    mass[-1] += max(0.0, 1 - mass.sum())
    weights, y = _gauss_rules(y, mass, slow, fast)
    return Mixture(weights, np.exp(y))


@functools.cache
def _legendre_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(12)


def _fine_rule(alpha: float, A: float, B: float, low: int, high: int) -> tuple[Floats, Floats]:
    """Nodes y and masses of ρ below `high`, with all that lies under `low` in the first node."""
    sine = math.sin(math.pi * min(alpha, 1 - alpha))
    half_cosine = math.sin(math.pi * (1 - alpha) / 2)
    peak = math.log(A / B) / alpha if B > 0 else math.inf
    # Offsets from the peak keep their digits where the peak is narrower than y's rounding.
    origin = peak if low < peak < high else 0.0
    edges = np.arange(low, high + 1.0) - origin
    if low < peak < high:
        graded = 2.0 ** -np.arange(max(1, 3 - math.log2(half_cosine)))
        edges = np.union1d(edges, np.concatenate([-graded, graded]).clip(edges[0], edges[-1]))
    nodes, weights = _legendre_rule()
    half = np.diff(edges)[:, None] / 2
    offset = (edges[:-1, None] + half * (nodes + 1)).ravel()
    a = np.exp(alpha * (origin + offset))
    gap = A * np.expm1(alpha * offset) if low < peak < high else A - B * a
    density = sine / math.pi * A * a / (gap**2 + 4 * A * B * a * half_cosine**2)

    a_low = math.exp(alpha * low)
    if B > 0:
        below = math.atan2(B * a_low * sine, A + B * a_low * math.cos(math.pi * alpha)) / B
    else:
        below = a_low * sine / A
    return (
        np.append(low, origin + offset),
        np.append(below / (math.pi * alpha), density * (half * weights).ravel()),
    )


def _gauss_rules(y: Floats, mass: Floats, slow: int, fast: int) -> tuple[Floats, Floats]:
    """Weights and nodes of a Gauss rule for each band, by Lanczos steps on all bands at once.

    The rule is in y itself between `slow` and `fast`, in e^y below and in e^−y above: the
    variables in which an exponential is close to a polynomial there.
    """
    inner = max(1, math.ceil((fast - slow) / _BAND_WIDTH))
    edges = slow + _BAND_WIDTH * np.arange(inner + 1.0)
    band = np.searchsorted(edges, y)
    x = np.select(
        [band == 0, band > inner],
        [np.exp(np.minimum(y - slow, 0)), np.exp(np.minimum(edges[-1] - y, 0))],
        (y - edges[band - 1]) / _BAND_WIDTH,
    )
    totals = np.bincount(band, mass)
    jacobi = np.zeros((inner + 2, _BAND_TERMS, _BAND_TERMS))
    vector = np.sqrt(mass / np.maximum(totals, 1e-300)[band])
    previous, norm = np.zeros_like(y), np.zeros(inner + 2)
    for k in range(_BAND_TERMS):
        jacobi[:, k, k] = np.bincount(band, x * vector**2)
        if k:
            jacobi[:, k, k - 1] = norm
        following = (x - jacobi[band, k, k]) * vector - norm[band] * previous
        norm = np.sqrt(np.bincount(band, following**2))
        previous, vector = vector, following / np.maximum(norm, 1e-300)[band]
    nodes, vectors = np.linalg.eigh(jacobi)
    nodes = nodes.clip(1e-15, 1)
    nodes[0] = slow + np.log(nodes[0])
    nodes[-1] = edges[-1] - np.log(nodes[-1])
    nodes[1:-1] = edges[:-1, None] + _BAND_WIDTH * nodes[1:-1]
    return (totals[:, None] * vectors[:, 0, :] ** 2).ravel(), nodes.ravel()
