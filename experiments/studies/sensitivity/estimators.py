"""Sobol' indices and partial rank correlations, with intervals by the jackknife over batches.

Results have a first axis of the whole sample and then of each batch left out, and a last axis of
the outcomes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from experiments.studies.sensitivity.design import A_AGAIN, FIRST_MIXED, A, B, Design
from experiments.studies.sensitivity.smoothing import explained_variance
from frsir.checks import Floats

CHANCE = "chance"
_COLLINEAR = 1e10


class Indices(NamedTuple):
    sources: list[str]
    first_order: Floats  # sample or jackknife, source, outcome
    total: Floats


def with_interval(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The estimate, and Student's 95% interval around it."""
    batches = len(values) - 1
    error = np.sqrt((batches - 1) * values[1:].var(axis=0))
    half = special.stdtrit(batches - 1, 0.975) * error
    return values[0], values[0] - half, values[0] + half


def sobol_indices(design: Design, outcomes: Floats) -> Indices:
    """`outcomes` are by sample, run and outcome. V is Var(Y), and Y_i has source i from B:

    chance = E[(Y_A − Y_A′)²] / 2V,
    first order = Cov(Y_B, Y_i − λ·Y_A) / V,
    total = E[(Y_i − Y_A)²] / 2V − chance          (Jansen, 1999).

    Both runs at A serve as Y_A. It is independent of Y_B, so any λ is right. Saltelli and others
    (2010) have 1, which suits a small index, and Janon and others (2014) have 0, which suits a
    large one. Here it is the slope of Y_i on Y_A, and V is that of Y_B and Y_i, as in Janon's.
    """
    y = (outcomes - outcomes.mean(axis=(0, 1))) / outcomes.std(axis=(0, 1))

    def mean(terms: Floats) -> Floats:
        return _means(terms, design.batch_starts)

    def covariance(one: Floats, other: Floats) -> Floats:
        return mean(one * other) - mean(one) * mean(other)

    def variance_of(runs: Floats) -> Floats:
        return _or_nan(mean((runs**2).mean(axis=1)) - mean(runs.mean(axis=1)) ** 2)

    variance, at_a, at_b = variance_of(y), (y[:, A] + y[:, A_AGAIN]) / 2, y[:, B]
    chance = mean((y[:, A] - y[:, A_AGAIN]) ** 2) / 2 / variance
    names, first_order, total, place = [], [], [], 0
    batches = np.searchsorted(design.batch_starts, np.arange(len(y)), "right") - 1
    for k, source in enumerate(design.sources):
        mixed = y[:, FIRST_MIXED + k]
        slope = np.nan_to_num(covariance(mixed, at_a) / _or_nan(covariance(at_a, at_a))).clip(0, 1)
        shared = covariance(at_b, mixed) - slope * covariance(at_b, at_a)
        names.append(source.name if source.keys[1:] else source.keys[0])
        first_order.append(shared / variance_of(y[:, [B, FIRST_MIXED + k]]))
        # The square of a step from the mean of two runs holds one and a half shares of chance.
        total.append((mean((mixed - at_a) ** 2) / variance - 1.5 * chance) / 2)
        own = slice(place, place + len(source.keys))
        for column, key in enumerate(source.keys if source.keys[1:] else ()):
            rows = np.stack([design.at_a[:, own], design.at_b[:, own]], axis=1)
            explained = explained_variance(rows, column, np.stack([at_a, at_b], axis=1), batches)
            spread = mean(((y[:, [A, A_AGAIN]] ** 2).mean(axis=1) + at_b**2) / 2)
            names.append(key)
            first_order.append(explained / _or_nan(spread - mean((at_a + at_b) / 2) ** 2))
            total.append(np.full_like(chance, np.nan))
        place += len(source.keys)
    shares = (np.stack([*each, chance], axis=1) for each in (first_order, total))
    return Indices([*names, CHANCE], *shares)


def _or_nan(variance: Floats) -> Floats:
    """Of outcomes whose variance over all runs is 1, so that rounding cannot pass for variance."""
    return np.where(variance > 1e-12, variance, np.nan)


def partial_rank_correlations(design: Design, outcomes: Floats) -> Floats:
    """By key: the correlation of its ranks with the outcome's, once the other keys' ranks are
    regressed out of both. With the regression's slopes b and residual variance r,

    PRCC_k = b_k / √(b_k² + r·(C⁻¹)_kk),    where C is the covariance of the keys' ranks.
    """
    x = _ranks(np.stack([design.at_a, design.at_b], axis=1))
    y = _ranks(outcomes[:, [A, B]])
    varies = np.ptp(x, axis=(0, 1)) > 0
    x, starts = x[..., varies], design.batch_starts

    def covariance(one: Floats, other: Floats) -> Floats:
        pairs = zip(np.split(one, starts[1:]), np.split(other, starts[1:]), strict=True)
        sums = np.array([np.einsum("nri,nrj->ij", a, b) / 2 for a, b in pairs])
        first, second = (_means(each.mean(axis=1), starts) for each in (one, other))
        return _from_sums(sums, starts, len(one)) - first[..., None] * second[:, None]

    of_keys, across = covariance(x, x), covariance(x, y)
    found = np.full((len(of_keys), len(varies), y.shape[2]), np.nan)
    if not varies.any() or np.linalg.cond(of_keys).max() > _COLLINEAR:
        return found
    inverse = np.linalg.inv(of_keys)
    slopes = inverse @ across
    spread = _means((y**2).mean(axis=1), starts) - _means(y.mean(axis=1), starts) ** 2
    residual = np.maximum(spread - (slopes * across).sum(axis=1), 0)
    scale = slopes**2 + residual[:, None] * np.diagonal(inverse, axis1=1, axis2=2)[..., None]
    found[:, varies] = slopes / np.sqrt(np.where(scale > 1e-14, scale, np.nan))
    return found


def _means(terms: Floats, starts: NDArray[np.intp]) -> Floats:
    return _from_sums(np.add.reduceat(terms, starts, axis=0), starts, len(terms))


def _from_sums(sums: Floats, starts: NDArray[np.intp], samples: int) -> Floats:
    sizes = samples - np.append(0, np.diff(starts, append=samples))
    total: Any = sums.sum(axis=0, keepdims=True)
    return np.asarray(np.concatenate([total, total - sums]).T / sizes).T


def _ranks(values: Floats) -> Floats:
    """Over the first two axes together, from −½ to ½."""
    from scipy.stats import rankdata

    rows = values.reshape(-1, values.shape[2])
    return np.reshape((rankdata(rows, axis=0) - 0.5) / len(rows) - 0.5, values.shape)
