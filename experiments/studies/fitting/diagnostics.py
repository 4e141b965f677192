"""R-hat and the effective sample size, in the rank-normalised form of Vehtari et al. (2021)."""

import math

import numpy as np
from scipy import special, stats

from frsir.checks import Floats


def r_hat(chains: Floats) -> float:
    """Of draws by chain: the larger of the figures for their location and for their spread."""
    halves = _split(chains)
    folded = np.abs(halves - np.median(halves))
    ratios = (_variances(_normal_scores(each)) for each in (halves, folded))
    return max(math.sqrt(total / within) if within else math.inf for within, total in ratios)


def effective_size(chains: Floats) -> float:
    """draws / (1 + 2·Σρ), with Geyer's monotone sum of the autocorrelations ρ."""
    scores = _normal_scores(_split(chains))
    length, (within, total) = scores.shape[1], _variances(scores)
    if not within:
        return 1.0
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    rho = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = rho[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def _split(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and in all."""
    within = float(chains.var(axis=1, ddof=1).mean()) if np.ptp(chains, axis=1).any() else 0.0
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))
