"""The chance of a count. The particle filter and the fit of the equations share it."""

import math

from abm.sampling.samplers import jit_inlined, jit_without_refcounts
from frsir.checks import Floats


@jit_inlined
def half_deviance(count: float, mean: float, dispersion: float, tested: float) -> float:
    """How far the log-likelihood of a count y with the mean m is below its highest, at m = y:

    y·ln(y/m) − (y − m)                       if it is Poisson,
    y·ln(y/m) − (y + k)·ln((y + k)/(m + k))   if negative binomial, with the dispersion k,
    y·ln(y/m) + (n − y)·ln((n − y)/(n − m))   if binomial, out of n tested.
    """
    gap = count - mean
    own = _times_log_ratio(count, mean, gap)
    if tested:
        return own + _times_log_ratio(tested - count, max(0.0, tested - mean), -gap)
    if dispersion == math.inf:
        return own - gap
    return own - _times_log_ratio(count + dispersion, mean + dispersion, gap)


@jit_inlined
def _times_log_ratio(above: float, below: float, gap: float) -> float:
    """Their gap is given, since it keeps its digits where the two are nearly equal."""
    if not above:
        return 0.0
    return above * (math.log1p(gap / below) if 2 * above > below else math.log(above / below))


@jit_without_refcounts
def find_half_deviances(
    counts: Floats, means: Floats, dispersions: Floats, tested: Floats, found: Floats
) -> None:
    for k in range(len(found)):
        found[k] = max(0.0, half_deviance(counts[k], means[k], dispersions[k], tested[k]))
