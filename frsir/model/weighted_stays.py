"""A stay's length with each moment weighted by a profile: what a case adds to the force in all.

    ∫ sf(a)·p(a)·exp(−γa) da,    or in steps    Σ_j Φ(j)·p_j·(1 − g)^j

The product is tabulated once, so that each further γ or g costs one sum.
"""

import math
from typing import NamedTuple

import numpy as np

from frsir import limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.base import ROUNDING, RecoveryLaw
from frsir.model.piecewise import gauss_rule
from frsir.model.profiles import Profile
from frsir.reusing import reused

_YOUNGEST, _RATIO, _NODES = 1e-14, 1.07, 8
_MOST_STEPS, _NOBODY = 50_000, 1e-300
_OLDEST_IF_DISCRETE = 1e6  # SciPy sums some such laws term by term


class Panels(NamedTuple):
    starts: Floats
    widths: Floats
    masses: Floats


class WeightedStay:
    """Ages are in steps if there is a dt."""

    def __init__(self, law: RecoveryLaw, profile: Profile, dt: float | None) -> None:
        self.dt = dt
        if dt is None:
            self.ages, self.masses, self.panels = _over_time(law, profile, 0.0)
            return
        steps = 1000
        while (survival := law.survival(steps, dt))[-1] and steps < _MOST_STEPS:
            if steps * dt >= profile.end:
                break
            steps = min(8 * steps, _MOST_STEPS)
        self.ages, self.masses = (
            np.arange(steps, dtype=float),
            survival[:-1] * profile.by_step(dt, steps),
        )
        starts = np.append(0, np.unique(np.geomspace(1, steps - 1, 1500).astype(int)))
        widths = np.diff(starts, append=steps)
        self.panels = Panels(starts * 1.0, widths * 1.0, np.add.reduceat(self.masses, starts))
        if survival[-1] > 1e-250 and steps * dt < profile.end:
            self._add_tail(law, profile, steps, survival[-1])

    def total(self, leaving: float) -> float:
        """For a stay that is also left at this rate or chance, which may be negative."""
        if self.dt and leaving >= 1:
            return float(self.masses[0])
        decay, held = -math.log1p(-leaving) if self.dt else leaving, self.masses > 0
        if not decay:
            return float(self.masses.sum())
        logs = np.log(self.masses[held].clip(max=1e200)) - decay * self.ages[held]
        return float(np.exp(logs).sum()) if logs.max(initial=0) < 450 else math.inf

    def _add_tail(self, law: RecoveryLaw, profile: Profile, steps: int, left: float) -> None:
        """Far out, the terms change so slowly that the midpoint rule gives the rest of the sum."""
        assert self.dt is not None
        try:
            limit = law.in_continuous_time()
        except ScenarioError:
            if left < ROUNDING:
                return
            raise ScenarioError(
                f"Under this walk, a share of {left:.2g} stays over {steps:,} steps, too long to "
                "weight by its infectiousness. End the profile with a 0, or use a Sibuya law."
            ) from None
        ages, masses, panels = _over_time(limit, profile, steps * self.dt, self.dt / 2)
        scale = left / max(float(limit.sf(np.array([steps * self.dt]))[0]), 1e-300) / self.dt
        self.ages = np.append(self.ages, ages / self.dt - 0.5)
        self.masses = np.append(self.masses, masses * scale)
        later = panels.starts / self.dt, panels.widths / self.dt, panels.masses * scale
        self.panels = Panels(*map(np.append, self.panels, later))


weighted_stay = reused(WeightedStay)


def _over_time(
    law: RecoveryLaw, profile: Profile, start: float, lead: float = 0.0
) -> tuple[Floats, Floats, Panels]:
    """Gauss's rule on panels that grow geometrically, for as long as anybody is left."""
    oldest = _OLDEST_IF_DISCRETE if getattr(law, "is_discrete", False) else limits.MAGNITUDE
    end, age = min(profile.end, oldest), max(start, _YOUNGEST)
    nodes, weights = gauss_rule(_NODES)
    edges, ages, masses = [np.array([start])], [np.empty((0, _NODES))], [np.empty((0, _NODES))]
    if age > start:  # where a profile may be infinite
        edges.append(np.array([age]))
        ages.append(np.zeros((1, _NODES)))
        masses.append(profile.means(np.array([start, age])) * age * weights[None] / 2)
    while age < end:
        following = min(age * (1e12 if age < 1e-3 else 1e2), end)
        cuts = np.geomspace(age, following, 2 + int(math.log(following / age, _RATIO)))
        breaks = np.append(law.breaks(following), profile.knots(following))
        cuts = np.union1d(cuts, breaks[(breaks > age) & (breaks < following)])
        half = np.diff(cuts)[:, None] / 2
        t = cuts[:-1, None] + half * (nodes + 1)
        with np.errstate(over="ignore"):
            survival = law.sf(t.ravel() - lead).reshape(t.shape)
        weighted, live = np.zeros_like(t), np.count_nonzero(survival[:, 0] > _NOBODY)
        if live:
            weighted[:live] = survival[:live] * _areas(profile, cuts[: live + 1], t[:live], weights)
        edges, ages, masses = [*edges, cuts[1:]], [*ages, t], [*masses, weighted]
        age, last = following, survival[-1, -1]
        if last <= _NOBODY or ROUNDING > last == survival[0, 0]:  # a level that rounding has left
            masses[-1] *= survival > last
            break
    cuts, t, weighted = np.concatenate(edges), np.vstack(ages), np.vstack(masses)
    panels = Panels(cuts[:-1], np.diff(cuts), weighted.sum(axis=1))
    beyond = _beyond(masses) if age == oldest else 0.0
    return np.append(t, oldest), np.append(weighted, beyond), panels


def _areas(profile: Profile, cuts: Floats, ages: Floats, weights: Floats) -> Floats:
    """Each panel's exact area, shared among its nodes. They alone would miss a peak or a pole."""
    parts = weights * profile.at(ages.ravel()).reshape(ages.shape).clip(1e-300, 1e290)
    areas = profile.means(cuts) * np.diff(cuts)
    return np.asarray(parts / parts.sum(axis=1, keepdims=True) * areas[:, None])


def _beyond(masses: list[Floats]) -> float:
    """Under a power law the stretches go on as a geometric series. The last may be a short one."""
    if len(masses) < 5:
        return 0.0
    earlier, later, last = (float(each.sum()) for each in masses[-3:])
    if later <= ROUNDING * sum(float(each.sum()) for each in masses):
        return 0.0
    return (
        max(0.0, later**2 / (earlier - later) - last) if later < (1 - 1e-6) * earlier else math.inf
    )
