"""Quantiles of forecast counts, and how well they held the counts that came."""

import numpy as np
import pandas as pd

from frsir.checks import Floats

# Those of the COVID-19 and influenza forecast hubs.
LEVELS = (0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)
INTERVALS = (50, 90, 95)
SCORES = ("count", "since", "median", "wis", *(f"in_{each}" for each in INTERVALS))


def quantiles_of(samples: Floats) -> Floats:
    """By level. Each is one of the samples, and so a whole count."""
    return np.quantile(samples, LEVELS, axis=0, method="inverted_cdf")


def weighted_interval_score(count: float, quantiles: Floats) -> float:
    """Of Bracher, Ray, Gneiting and Reich (2021), with the median and the 11 central intervals.

    WIS = (1/23)·Σ_τ 2·(1{y ≤ q_τ} − τ)·(q_τ − y), which is in counts, and better when lower.
    """
    return float(np.mean(2 * ((count <= quantiles) - np.array(LEVELS)) * (quantiles - count)))


def scores_of(count: float, since: float, samples: Floats) -> list[float]:
    """In the order of SCORES."""
    quantiles = quantiles_of(samples)
    at = dict(zip(LEVELS, quantiles.tolist(), strict=True))
    holds = [
        at[round(0.5 - each / 200, 3)] <= count <= at[round(0.5 + each / 200, 3)]
        for each in INTERVALS
    ]
    return [count, since, at[0.5], weighted_interval_score(count, quantiles), *holds]


def summary_of(scores: pd.DataFrame) -> pd.DataFrame:
    by_series = scores.groupby("series", sort=False)
    means = {f"coverage_{each}": by_series[f"in_{each}"].mean() for each in INTERVALS}
    return pd.DataFrame({"counts": by_series.size(), "wis": by_series["wis"].mean()} | means)
