"""Paired 95% intervals for runs on common random numbers.

A difference of means has Student's interval, and a ratio Fieller's (1954). A difference of shares
has Bonett and Price's (2012).
"""

import math

import numpy as np
from scipy import special

from experiments.estimates import Z_95, Estimate
from frsir.checks import Floats


def _t_95(runs: int) -> float:
    return float(special.stdtrit(runs - 1, 0.975))


def difference(case: Floats, baseline: Floats) -> Estimate:
    """Student's interval for the mean of case − baseline."""
    gaps = case - baseline
    half = _t_95(len(gaps)) * gaps.std(ddof=1) / math.sqrt(len(gaps))
    return Estimate(gaps.mean(), gaps.mean() - half, gaps.mean() + half)


def unpaired_half_width(case: Floats, baseline: Floats) -> float:
    """What independent seeds would have given."""
    return _t_95(len(case)) * math.sqrt((case.var(ddof=1) + baseline.var(ddof=1)) / len(case))


def ratio(case: Floats, baseline: Floats) -> Estimate:
    """Fieller's interval: the ρ for which Student's test accepts that y − ρ·x has mean 0.

    With r = ȳ/x̄ and e = y − r·x, δ = ρ − r satisfies δ²·x̄² ≤ (t²/n)·var(e − δ·x). There is no
    finite interval if x̄ itself cannot be told from 0.
    """
    x = baseline.mean()
    if not x:
        return Estimate(math.nan, math.nan, math.nan)
    r = case.mean() / x
    (ee, ex), (_, xx) = np.cov(case - r * baseline, baseline) * _t_95(len(case)) ** 2 / len(case)
    a = x * x - xx
    if not a > 0:
        return Estimate(r, math.nan, math.nan)
    root = math.sqrt(ex * ex + a * ee)
    return Estimate(r, r + (-ex - root) / a, r + (-ex + root) / a)


def difference_of_shares(case: Floats, baseline: Floats) -> Estimate:
    """Bonett and Price's interval, which adds one pair to each kind of disagreement.

    Student's would have no width where no pair has disagreed yet.
    """
    more, fewer = ((np.sum(case == k + baseline) + 1) / (len(case) + 2) for k in (1, -1))
    half = Z_95 * math.sqrt((more + fewer - (more - fewer) ** 2) / (len(case) + 2))
    low, high = max(-1.0, more - fewer - half), min(1.0, more - fewer + half)
    return Estimate(case.mean() - baseline.mean(), low, high)


def ratio_of_shares(case: Floats, baseline: Floats) -> Estimate:
    """Normal in the logarithm, with variance (disagreeing pairs + 2) / (Σy·Σx)."""
    y, x = case.sum(), baseline.sum()
    if not (x and y):
        return Estimate(0.0 if x else math.nan, math.nan, math.nan)
    factor = math.exp(Z_95 * math.sqrt((np.sum(case != baseline) + 2) / (x * y)))
    return Estimate(y / x, y / x / factor, y / x * factor)
