"""Laws given by a duration in continuous time. On the grid they have Φ(n) = sf(n·dt)."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from pymittagleffler import mittag_leffler

from frsir import checks
from frsir.checks import Floats
from frsir.laws.base import NUDGE, RecoveryLaw, conditioned
from frsir.laws.mixtures import Mixture, mittag_leffler_mixture


@dataclass(frozen=True)
class MittagLeffler(RecoveryLaw):
    """The paper's continuous law: sf(t) = E_α(−μ·t^α), with no mean for α < 1."""

    alpha: float
    mu: float = 1.0

    def __post_init__(self) -> None:
        check_alpha_and_mu(self)

    def sf(self, t: Floats) -> Floats:
        x = self.mu * np.asarray(t, dtype=float) ** self.alpha
        if self.alpha == 1:
            return np.exp(-x)
        return mittag_leffler(-x.ravel(), self.alpha, 1.0).real.reshape(x.shape).clip(0, 1)

    def sample(self, rng: np.random.Generator, size: int, horizon: float) -> Floats:
        """T = E·(sin(πα(1−U)) / (μ·sin παU))^(1/α), for E exponential and U uniform."""
        scale = rng.standard_exponential(size)
        angle = math.pi * self.alpha * (1 - rng.random(size))
        ratio = np.sin(math.pi * self.alpha - angle) / np.sin(angle) if self.alpha < 1 else 1.0
        with np.errstate(over="ignore"):
            return scale * (ratio / self.mu) ** (1 / self.alpha)

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        """An exponential time, at a rate drawn from the mixture among those left at `age`."""
        mixture = self.rate_mixture(1e-12 * horizon, age + horizon)
        left = mixture.weights * np.exp(-mixture.rates * age)
        return rng.standard_exponential(size) / rng.choice(mixture.rates, size, p=left / left.sum())

    def rate_mixture(self, shortest: float, longest: float) -> Mixture:
        return mittag_leffler_mixture(self.alpha, self.mu, shortest, longest)

    def mean_time(self, death_rate: float) -> float:
        """m = 1 / (γ + μ·γ^(1−α))."""
        if death_rate < 0 and self.alpha < 1:
            return math.inf
        exit_rate = death_rate + self.mu * death_rate ** (1 - self.alpha)
        return 1 / exit_rate if exit_rate > 0 else math.inf

    def never_ends(self, dt: float | None) -> float:
        return 0.0

    def _tabulate(self, age: float, steps: int, dt: float) -> Floats:
        # The mixture is far quicker than sf, and keeps its relative accuracy in the tail.
        mixture = self.rate_mixture(min(dt, age or dt), age + max(steps, 1) * dt)
        aged = Mixture(mixture.weights * np.exp(-mixture.rates * age), mixture.rates * dt)
        return conditioned(aged.sums(steps), age)

    def to_dict(self) -> dict[str, Any]:
        return {"law": "mittag-leffler", **asdict(self)}


def check_alpha_and_mu(law: Any) -> None:
    alpha = checks.number("recovery.alpha", law.alpha, positive=True, at_most=1)
    object.__setattr__(law, "alpha", alpha)
    object.__setattr__(
        law, "mu", checks.number("recovery.mu", law.mu, positive=True, at_most=1e100)
    )


@dataclass(frozen=True)
class Exponential(RecoveryLaw):
    """The classic SIR model's law: sf(t) = exp(−rate·t)."""

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.number("recovery.rate", self.rate, positive=True))

    def sf(self, t: Floats) -> Floats:
        return np.exp(-self.rate * np.asarray(t))

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        return rng.standard_exponential(size) / self.rate

    def rate_mixture(self, shortest: float, longest: float) -> Mixture:
        return Mixture(np.ones(1), np.array([self.rate]))

    def mean_time(self, death_rate: float) -> float:
        return 1 / (self.rate + death_rate) if self.rate + death_rate > 0 else math.inf

    def mean_steps(self, death_chance: float, dt: float) -> float:
        exit_chance = death_chance - (1 - death_chance) * math.expm1(-self.rate * dt)
        return 1 / exit_chance if exit_chance > 0 else math.inf

    def to_dict(self) -> dict[str, Any]:
        return {"law": "exponential", **asdict(self)}


@dataclass(frozen=True)
class FixedDuration(RecoveryLaw):
    """Everyone recovers after `duration`; on the grid, in the step that contains that age."""

    duration: float

    def __post_init__(self) -> None:
        duration = checks.number("recovery.duration", self.duration, positive=True)
        object.__setattr__(self, "duration", duration)

    def sf(self, t: Floats) -> Floats:
        return (np.asarray(t) * NUDGE < self.duration).astype(float)

    def breaks(self, horizon: float) -> Floats:
        return np.array([self.duration])

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        return np.full(size, self.duration - age)

    def to_dict(self) -> dict[str, Any]:
        return {"law": "fixed", **asdict(self)}
