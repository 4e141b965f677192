"""When a visit to a compartment ends, and how much of its profile it has used by then.

Early lags stand alone. Later ones come in blocks that grow, each with its exits at its middle.
"""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.base import ROUNDING, RecoveryLaw
from frsir.model.profiles import Endless, Profile

SINGLE_LAGS = 20_000
_FARTHEST, _FARTHEST_IF_DISCRETE = 1e15, 1e6


class Lags(NamedTuple):
    edges: Floats  # in steps, from 0
    survival: Floats  # at each edge
    weights: Floats  # Σ p_j between each two

    @classmethod
    def of(
        cls, law: RecoveryLaw, profile: Profile, dt: float, age: float | None, single: int
    ) -> "Lags":
        """For someone who enters, or else who is there at time 0 with this age."""
        steps = 500
        while True:
            steps = min(8 * steps, single)
            survival = (
                law.survival(steps, dt) if age is None else law.initial_survival(age, steps, dt)
            )
            if steps == single or survival[-1] < 1e-17:
                break
        survival = survival[: np.count_nonzero(survival > 1e-17) + 1]
        edges = np.arange(len(survival), dtype=float)
        if survival[-1] > 1e-17:
            edges, survival = _with_blocks(law, dt, age or 0.0, edges, survival)
        start = np.floor((age or 0.0) / dt * (1 + 1e-9))
        return cls(edges, survival, profile.means(dt * (start + edges)) * np.diff(edges))

    def fates(self, kept: Floats) -> "Fates":
        """`kept` is the chance of neither dying nor moving in one step, by lag or block."""
        widths = np.diff(self.edges)
        with np.errstate(divide="ignore"):
            logs = np.log(kept) * widths
        there = np.exp(np.append(0, np.cumsum(logs)))
        ended = -np.diff(self.survival) * there[:-1] * np.exp(logs * (widths + 1) / (2 * widths))
        present = self.survival * there
        return Fates(ended, (-np.diff(present) - ended).clip(0), float(present[-1]))

    def used(self, worth: Floats | float = 1.0) -> tuple[Floats, float]:
        """Σ p_j·worth up to each exit, and up to the last edge."""
        parts = self.weights * worth
        totals = np.cumsum(parts)
        return totals - parts * (1 - 1 / np.diff(self.edges)) / 2, float(totals[-1])


class Fates(NamedTuple):
    ended: Floats  # the chance that the stay ends at each lag
    interrupted: Floats  # that a death or a move comes first
    left: float  # that neither ever happens


def _with_blocks(
    law: RecoveryLaw, dt: float, age: float, edges: Floats, survival: Floats
) -> tuple[Floats, Floats]:
    farthest = _FARTHEST_IF_DISCRETE if getattr(law, "is_discrete", False) else _FARTHEST
    later = np.unique(np.geomspace(edges[-1], max(farthest, 2 * edges[-1]), 1500).round())
    try:
        limit = law.in_continuous_time()
    except ScenarioError:
        if survival[-1] > ROUNDING**0.5:
            raise ScenarioError(
                f"Under this walk, a share of {survival[-1]:.2g} stays over {edges[-1]:,.0f} steps"
                ", which is too long to follow: measure this in an ensemble."
            ) from None
        limit = Endless()
    with np.errstate(over="ignore"):
        left = np.minimum.accumulate(limit.sf(age + later * dt))
    left = survival[-1] * left[1:] / max(left[0], 1e-300)
    size = np.count_nonzero(left > 1e-30) + 1
    return np.append(edges, later[1:][:size]), np.append(survival, left[:size])
