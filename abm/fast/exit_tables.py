"""The composition method, with geometric parts and an alias table, for when each stay ends in the
fast engine.

The law ψ of a stay's duration is split, without approximation, as

    ψ(n) = Σ_j share_j · p_j·(1 − p_j)^(n−1)  +  rest(n),        rest(n) ≥ 0.

People in a geometric part have no memory, so all cohorts share one pool for it, and a step costs
a few binomials however many people there are. The fit decides only how small the rest is, that is
how fast the engine runs: whatever it misses is drawn from `rest`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.sampling.alias import alias_table
from frsir.checks import Floats
from frsir.laws.mixtures import Mixture
from frsir.model.grid import LawGrid, exit_hazards

# Costs in units of booking one person.
POOL_STEP_COST = 6
BINOMIAL_COST = 12


class ExitTable(NamedTuple):
    """One law, both as hazards by lag (for cohorts) and as an alias table (for single people)."""

    hazards: Floats
    cutoffs: NDArray[np.uint64]
    aliases: NDArray[np.int64]
    packed: NDArray[np.uint32]  # each cutoff's leading bits, above its alias
    index_bits: int
    # The SIR's seeds rely on the defaults that `exit_table` gives these two.
    reach: int  # how many lags a cohort is reckoned to take
    uses_predrawn_lags: bool  # whether to take the quicker way where there can be no interruption


class Pools(NamedTuple):
    entry_chances: Floats  # for each pool in turn, among those who entered no earlier one
    exit_chances: Floats
    rest: ExitTable


def exit_table(survival: Floats) -> ExitTable:
    """Lag len(survival) stands for "not before the end"."""
    survival = survival[: np.count_nonzero(survival) + 1]
    chances = -np.diff(survival, append=0.0)
    index_bits = max(1, (len(chances) - 1).bit_length())
    cutoffs, aliases = alias_table(chances, index_bits)
    # A full column's cutoff overflows here, which is harmless, since it is its own alias.
    packed = (cutoffs >> np.uint64(32) << np.uint64(index_bits)) | aliases.astype(np.uint64)
    return ExitTable(
        hazards=exit_hazards(survival),
        cutoffs=cutoffs,
        aliases=aliases,
        packed=packed.astype(np.uint32),
        index_bits=index_bits,
        reach=len(survival),
        uses_predrawn_lags=False,
    )


def plan_pools(stay: LawGrid, people: float, whole: ExitTable) -> Pools:
    """The split that makes a run cheapest, which for few people is none."""
    best = Pools(np.empty(0), np.empty(0), whole)
    least = min(people, BINOMIAL_COST * stay.steps * len(whole.hazards))
    if stay.mixture is not None and len(stay.mixture.rates) == 1:
        if people > POOL_STEP_COST * stay.steps:
            best = Pools(np.ones(1), stay.mixture.exit_chances, whole)
        return best
    if least < 8 * POOL_STEP_COST * stay.steps:
        return best
    chosen = None
    fits = [_fitted(stay.survival, spacing) for spacing in (1.6, 1.3, 1.0, 0.8, 0.6, 0.45)]
    for fit in [*fits, stay.mixture] if stay.mixture else fits:
        parts = _just_under(stay.survival, fit)
        cost = POOL_STEP_COST * stay.steps * len(parts.rates) + people * (1 - parts.weights.sum())
        if cost < least:
            least, chosen = cost, parts
    if chosen is None:
        return best
    rest = np.minimum.accumulate((stay.survival - chosen.sums(stay.steps)).clip(0))
    waiting = rest[0] + np.cumsum(chosen.weights[::-1])[::-1]
    rest_table = exit_table(rest / rest[0]) if rest[0] else whole
    return Pools(chosen.weights / waiting, chosen.exit_chances, rest_table)


def _fitted(survival: Floats, spacing: float) -> Mixture:
    """Geometric laws with log-rates `spacing` apart, fitted to the law in relative terms."""
    from scipy.optimize import nnls

    steps = len(survival) - 1
    rates = np.exp(np.arange(1.3, -np.log(steps) - 2.5, -spacing))
    exits = -np.expm1(-rates)
    lags = np.unique(np.geomspace(1, steps, 120).astype(int)) - 1
    target = -np.diff(survival, append=0.0)[np.append(lags, steps)]  # the last is "not by the end"
    design = np.vstack([exits * np.exp(-np.outer(lags, rates)), np.exp(-steps * rates)])
    sizes = np.maximum(target, 1e-18)
    design /= sizes[:, None]
    norms = np.linalg.norm(design, axis=0)
    try:
        weights = nnls(design / norms, target / sizes, maxiter=5000)[0] / norms
    except RuntimeError:  # no fit: the engine does without pools
        weights = np.zeros_like(rates)
    # Rounded, so that the streams do not hang on the last digits of a linear-algebra library.
    return Mixture(weights.astype(np.float32).astype(float), rates)


def _just_under(survival: Floats, fit: Mixture) -> Mixture:
    """The fit, scaled down until it nowhere gives an exit more chance than the law does."""
    steps = len(survival) - 1
    exits = Mixture(fit.weights * fit.exit_chances, fit.rates).sums(steps - 1)
    fitted = np.append(exits, fit.weights @ np.exp(-steps * fit.rates))
    room = -np.diff(survival, append=0.0)[fitted > 1e-300] / fitted[fitted > 1e-300]
    weights = fit.weights * np.floor(room.min(initial=1.0) * 2**30) / 2**30
    return Mixture(weights[weights > 0], fit.rates[weights > 0])
