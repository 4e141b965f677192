"""What a user must know before they trust a fit."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from experiments.priors import TAIL, Prior
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.refitting import Refitted, is_at_bound
from frsir.checks import Floats
from frsir.model.piecewise import Piecewise
from frsir.model.process import Process

RARE = 0.02
_ENTANGLED = 0.95
_NOTICED_CUT = 1e-3


def of_lost_detail(given: Process, fitted: Process) -> list[str]:
    """A free key is one number, which takes the place of any table that the key had."""
    notes, rates = [], _rates(fitted)
    for name, curves in _rates(given).items():
        after = rates[name]
        lost = ["over time"] if _varies(curves) and not _varies(after) else []
        if len(set(curves)) > 1 and len(set(after)) == 1:
            lost.append("between groups")
        if lost:
            notes.append(
                f"In the scenario the rate of {name} varies {' and '.join(lost)}, but it was "
                "fitted as one number. To keep that variation, leave it fixed, or free one "
                "group's value."
            )
    return notes


def _rates(process: Process) -> dict[str, tuple[Piecewise, ...]]:
    flows = (*process.baseline.dependent, *process.baseline.moves)
    return {"births": process.births[:1], "deaths": process.deaths} | {
        repr(flow.label): flow.rates for flow in flows
    }


def _varies(curves: tuple[Piecewise, ...]) -> bool:
    return not all(curve.is_constant for curve in curves)


def of_bounds(model: Model, points: Floats) -> list[str]:
    """`points` are the best fit and the estimate."""
    notes = []
    for k in np.flatnonzero(is_at_bound(points).any(axis=0)):
        key, is_upper = model.keys[k], points[:, k].mean() > 0.5
        bound = (model.high if is_upper else model.low)[k]
        own, prior = model.of_series[k], model.priors[k]
        if prior.law is not None:
            edge = _edge(prior, is_upper=bool(is_upper))
            if edge is None:
                notes.append(
                    f"The counts push {key} to {bound:.4g}, the far end of its prior, which cuts "
                    "off its interval. The two conflict: check the prior's units, or widen it."
                )
            if edge is None or not _is_pushed(model, points[0], int(k)):
                continue
            bound = edge
        if is_upper and bound == 1 and key.lower().endswith(".alpha"):
            way_out = "That is exponential recovery, so these counts show no heavy tail."
        elif is_upper and own and own.key == "dispersion":
            way_out = "Poisson noise may be enough."
        elif is_upper and bound == 1 and own and own.key == "reporting":
            way_out = "Check the population, and that the counts are not cumulative."
        else:
            way_out = "Widen the bounds if you can, or fix it."
        notes.append(
            f"The best fit of {key} is at its {'upper' if is_upper else 'lower'} bound of "
            f"{bound:g}, which cuts off its interval. {way_out}"
        )
    steps = 1e-3 * np.vstack([np.eye(len(model.keys)), -np.eye(len(model.keys))])
    if any(model.truth((points[0] + step).clip(1e-9, 1)) is None for step in steps):
        notes.append(f"The best fit is at a bound that the scenario itself sets. {model.refusal}")
    return notes


def _edge(prior: Prior, *, is_upper: bool) -> float | None:
    """Where the law or the key's own range ends. None if the bound only lies far out in a tail."""
    bound, near = (prior.low, prior.high)[is_upper], 1e-3 * np.ptp(prior.quantile([0.1, 0.9]))
    is_cut = abs(prior.cut[is_upper] - is_upper) > TAIL
    end = float(is_upper) if is_cut else float(prior.law.support()[is_upper])
    return end if math.isclose(bound, end, abs_tol=near + prior.is_whole / 2) else None


def _is_pushed(model: Model, point: Floats, k: int) -> bool:
    """Whether the counts favour the bound, and not only a prior that is highest there."""
    middle, logs = point.copy(), []
    middle[k] = model.spread(np.full((1, len(point)), 0.5))[0, k]
    for each in (point, middle):
        if (truth := model.truth(each)) is None:
            return True
        logs.append(model.observations(each).log_likelihood(model.data.counts, truth))
    return logs[0] > logs[1] + 1


def of_gaps(model: Model, estimate: Refitted) -> list[str]:
    """The equations' draws keep between a law's ends, but not out of any gap between them."""
    draws, notes = model.reported_values(estimate.draws[:200]), []
    for k in model.with_laws:
        prior = model.priors[k]
        inner = [x for x in draws[:, k].tolist() if prior.low < x < prior.high]
        if outside := sum(prior.log_density(x) == -math.inf for x in inner):
            notes.append(
                f"The prior of {model.keys[k]} has a gap, and {outside / len(draws):.0%} of the "
                "draws lie in it, so do not rely on its estimate or its interval. Use the method "
                '"particles", or a law without a gap.'
            )
    return notes


def of_identifiability(model: Model, estimate: Refitted, optima: list[Optimum]) -> list[str]:
    low, high, covariance = estimate.low, estimate.high, estimate.covariance
    spread = np.sqrt(np.diag(covariance)).clip(1e-300)
    is_wide = (model.values(high) > 1.5 * model.values(low)) | (high - low > 0.5)
    notes, named = [], set()
    for j, k in itertools.combinations(np.flatnonzero(is_wide).tolist(), 2):
        if abs(correlation := covariance[j, k] / spread[j] / spread[k]) > _ENTANGLED:
            named |= {j, k}
            notes.append(
                f"The counts cannot tell {model.keys[j]} and {model.keys[k]} apart: a change in "
                f"one is made up by the other (correlation {correlation:.2f}). Fix one of them, or "
                "give it a narrower prior."
            )
    covered = (model.values(high) - model.values(low)) / (model.high - model.low)
    notes += [
        f"The counts cannot tell what {model.keys[k]} is: its interval covers nearly all of its "
        "bounds. Fix it, or read the other estimates with that in mind."
        for k in np.flatnonzero(covered > 0.85)
        if k not in named and k not in model.with_laws
    ]
    for other in optima[1:]:
        is_apart = np.any((other.point < low - 0.02) | (other.point > high + 0.02))
        is_new = np.abs(other.point - optima[0].point).max() > 0.05
        is_as_good = other.log_likelihood > optima[0].log_likelihood - 2
        if is_apart and is_new and is_as_good and not notes:
            notes.append(
                f"The counts cannot tell the estimate apart from {model.in_words(other.point)}, "
                "which fits about as well. Narrow the bounds to what is plausible."
            )
    return notes


def of_misfit(by_series: Mapping[str, float]) -> list[str]:
    return [
        f"The fitted model would rarely produce "
        f"{f'the counts of {name!r}' if len(by_series) > 1 else 'these counts'} (p = {p:.2g}): "
        "they depart from the equations more than its own simulated outbreaks do. The intervals "
        "hold only if the model is right, so look at the plot, and try other noise or another "
        "model."
        for name, p in by_series.items()
        if p <= RARE
    ]


def of_priors(model: Model) -> list[str]:
    return [
        f"The prior of {key} gives a share of {prior.share_cut_off:.2g} to values that it cannot "
        f"have, so it was cut off there. To avoid that, give a law such as lognorm or beta."
        for key, prior in zip(model.keys, model.priors, strict=True)
        if prior.share_cut_off > _NOTICED_CUT
    ]


def of_learning(model: Model, estimate: Refitted) -> list[str]:
    """Where the data say nothing, the draws' places in the prior are even from 0 to 1."""
    values, same, moved = model.values(estimate.draws), [], []
    for key, prior, own in zip(model.keys, model.priors, values.T, strict=True):
        places = prior.share_below(own)
        if places.std() * 12**0.5 > 0.85 and abs(places.mean() - 0.5) < 0.08:
            same.append(key)
        elif prior.law is not None and abs(np.median(places) - 0.5) > 0.499:
            moved.append(key)
    notes = [
        f"The data added next to nothing about {key}: its draws are spread like its prior, so its "
        "interval says only what you assumed."
        for key in same
    ]
    return notes + [
        f"The estimate of {key} lies in the outer thousandth of its prior. The data and the prior "
        "disagree, so check both."
        for key in moved
    ]
