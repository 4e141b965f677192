"""Laws given by a duration in continuous time. On the grid they have Φ(n) = sf(n·dt)."""

import math
from dataclasses import KW_ONLY, InitVar, asdict, dataclass
from typing import Any

import numpy as np
from pymittagleffler import mittag_leffler

from frsir import checks
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.base import NUDGE, RecoveryLaw, conditioned
from frsir.laws.mixtures import Mixture, mittag_leffler_mixture
from frsir.laws.summaries import one_of, positive, root


@dataclass(frozen=True)
class MittagLeffler(RecoveryLaw):
    """The paper's continuous law: sf(t) = E_α(−μ·t^α), with no mean for α < 1.

    E_α is the Mittag-Leffler function. Give at most one of `mu`, `median` and `mean`.

    Args:
        alpha: the exponent α, above 0 and at most 1. The smaller it is, the heavier is the tail
            of long infections. At 1 the law is exponential.
        mu: the coefficient μ, above 0. It is 1 unless it, or the median or the mean, is given.
        median: the median infectious time.
        mean: the mean infectious time, which exists only for α = 1.

    Raises:
        ScenarioError: if a value is out of range, if more than one of `mu`, `median` and `mean`
            is given, or if a mean is given with α below 1.

    Examples:
        >>> from frsir import MittagLeffler
        >>> law = MittagLeffler(alpha=0.7, median=5)
        >>> law.sf([0, 5]).round(3).tolist()
        [1.0, 0.5]
        >>> law.mean_time(death_rate=0)
        inf
    """

    alpha: float
    mu: float = None  # type: ignore[assignment]
    _: KW_ONLY
    median: InitVar[float | None] = None
    mean: InitVar[float | None] = None

    def __post_init__(self, median: float | None, mean: float | None) -> None:
        check_alpha_and_mu(self, median, mean)

    def sf(self, t: Floats) -> Floats:
        x = self.mu * np.asarray(t, dtype=float) ** self.alpha
        if self.alpha == 1:
            return np.exp(-x)
        # For one value, older versions of that library give a plain number.
        return np.reshape(mittag_leffler(-x.ravel(), self.alpha, 1.0).real, x.shape).clip(0, 1)

    def sample(self, rng: np.random.Generator, size: int, horizon: float) -> Floats:
        """T = E·(sin(πα(1−U)) / (μ·sin παU))^(1/α), for E exponential and U uniform.

        The ratio of sines is sin πα·cot παU − cos πα, which is much quicker, and quicker in place.
        """
        times, work = rng.standard_exponential(size), rng.random(size)
        if self.alpha == 1:
            return np.multiply(times, 1 / self.mu, out=times)
        angle = math.pi * self.alpha
        np.multiply(np.subtract(1, work, out=work), angle, out=work)
        with np.errstate(over="ignore"):
            np.divide(math.sin(angle) / self.mu, np.tan(work, out=work), out=work)
            np.maximum(np.subtract(work, math.cos(angle) / self.mu, out=work), 0, out=work)
            return np.multiply(times, np.power(work, 1 / self.alpha, out=work), out=times)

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
        return {"law": "mittag-leffler", **(self.given or asdict(self))}


def check_alpha_and_mu(law: Any, median: Any, mean: Any) -> None:
    """With a median m, μ = x/m^α where E_α(−x) = ½. That is the median in continuous time."""
    alpha = checks.number("recovery.alpha", law.alpha, positive=True, at_most=1)
    object.__setattr__(law, "alpha", alpha)
    key, mu = "mu", 1.0
    if (law.mu, median, mean) != (None, None, None):
        key, mu = _given_scale(law, "mu", median, mean)
    if key == "mean" and alpha < 1:
        raise ScenarioError(
            f"recovery.mean = {mu:g} is not possible: with alpha below 1 this law has no finite "
            "mean. Give its median instead."
        )
    if key == "median":
        mu = root(lambda x: float(mittag_leffler(-x, alpha, 1.0).real) - 0.5, 0.5, 1.5) / mu**alpha
    object.__setattr__(law, "mu", 1 / mu if key == "mean" else mu)


def _given_scale(law: Any, own: str, median: Any, mean: Any) -> tuple[str, float]:
    """Which key sets a law's scale, and its value."""
    given = {own: getattr(law, own), "median": median, "mean": mean}
    key = one_of(given, *given)
    if key is None:
        raise ScenarioError(f"recovery.{own} is missing: give it, or the median or the mean.")
    if key != own:
        law._remember(asdict(law) | {key: positive(given, key)})
    return key, positive(given, key)


@dataclass(frozen=True)
class Exponential(RecoveryLaw):
    """The classic SIR model's law: sf(t) = exp(−rate·t).

    The chance of recovering does not depend on how long someone has been ill. Give exactly one of
    the three arguments.

    Args:
        rate: the rate of recovery per unit of time.
        median: the median infectious time, which is ln 2 / rate.
        mean: the mean infectious time, which is 1 / rate.

    Raises:
        ScenarioError: unless exactly one argument is given, and it is above 0.

    Examples:
        >>> from frsir import Exponential
        >>> Exponential(mean=4).rate
        0.25
    """

    rate: float = None  # type: ignore[assignment]
    _: KW_ONLY
    median: InitVar[float | None] = None
    mean: InitVar[float | None] = None

    def __post_init__(self, median: float | None, mean: float | None) -> None:
        key, value = _given_scale(self, "rate", median, mean)
        rate = {"rate": value, "mean": 1 / value, "median": math.log(2) / value}[key]
        object.__setattr__(self, "rate", rate)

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
        return {"law": "exponential", **(self.given or asdict(self))}


@dataclass(frozen=True)
class FixedDuration(RecoveryLaw):
    """Everyone recovers after `duration`; on the grid, in the step that contains that age.

    Args:
        duration: the infectious time.
        median, mean: other names for the duration, as the other laws take them.

    Raises:
        ScenarioError: unless exactly one argument is given, and it is above 0.

    Examples:
        >>> from frsir import FixedDuration
        >>> FixedDuration(3).survival(steps=4, dt=1).tolist()
        [1.0, 1.0, 1.0, 0.0, 0.0]
    """

    duration: float = None  # type: ignore[assignment]
    _: KW_ONLY
    median: InitVar[float | None] = None
    mean: InitVar[float | None] = None

    def __post_init__(self, median: float | None, mean: float | None) -> None:
        object.__setattr__(self, "duration", _given_scale(self, "duration", median, mean)[1])

    def sf(self, t: Floats) -> Floats:
        return (np.asarray(t) * NUDGE < self.duration).astype(float)

    def breaks(self, horizon: float) -> Floats:
        return np.array([self.duration])

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        return np.full(size, self.duration - age)

    def to_dict(self) -> dict[str, Any]:
        return {"law": "fixed", **(self.given or asdict(self))}
