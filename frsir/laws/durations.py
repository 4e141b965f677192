"""Laws given by a duration in continuous time. On the grid they have Φ(n) = sf(n·dt)."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from pymittagleffler import mittag_leffler

from frsir import checks
from frsir.checks import Floats
from frsir.errors import ScenarioError, unknown
from frsir.laws.base import RecoveryLaw, conditioned
from frsir.laws.mixtures import Mixture, mittag_leffler_mixture

# n·dt may fall a rounding error short of the age at which a survival curve drops.
_NUDGE = 1 + 1e-12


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
        exit_rate = death_rate + self.mu * death_rate ** (1 - self.alpha)
        return 1 / exit_rate if exit_rate else math.inf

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
        return 1 / (self.rate + death_rate)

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
        return (np.asarray(t) * _NUDGE < self.duration).astype(float)

    def breaks(self, horizon: float) -> Floats:
        return np.array([self.duration])

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        return np.full(size, self.duration - age)

    def to_dict(self) -> dict[str, Any]:
        return {"law": "fixed", **asdict(self)}


@dataclass(frozen=True)
class SurvivalTable(RecoveryLaw):
    """A measured curve: `values[i]` is the share not yet recovered at age `times[i]`.

    Between rows the curve holds its value ("step", as a Kaplan–Meier estimate does) or falls in a
    straight line ("linear"). The share left in the last row never recovers.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str = "step"

    def __post_init__(self) -> None:
        times, values = checks.table("The survival table", self.times, self.values)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)
        if self.interpolation not in ("step", "linear"):
            raise unknown("recovery.interpolation", self.interpolation, ("step", "linear"))
        if values[0] != 1:
            raise ScenarioError(
                f"The survival table starts at {values[0]:g}: give shares, with 1 at time 0."
            )
        for row in np.flatnonzero(np.diff(values) > 0)[:1]:
            raise ScenarioError(
                f"The survival table rises to {values[row + 1]:g} at time {times[row + 1]:g}: "
                "give the share not yet recovered, which can only fall."
            )

    def sf(self, t: Floats) -> Floats:
        if self.interpolation == "linear":
            return np.interp(t, self.times, self.values)
        rows = np.searchsorted(self.times, np.asarray(t) * _NUDGE, side="right") - 1
        return np.asarray(self.values)[rows]

    def breaks(self, horizon: float) -> Floats:
        return np.array(self.times[1:])

    def to_dict(self) -> dict[str, Any]:
        return {
            "law": "table",
            "table": {"times": list(self.times), "values": list(self.values)},
            "interpolation": self.interpolation,
        }


@dataclass(frozen=True, repr=False)
class ScipyLaw(RecoveryLaw):
    """A frozen `scipy.stats` distribution. Scenario wraps one in this by itself."""

    distribution: Any = field(compare=False)
    family: type = field(init=False)
    parameters: tuple[tuple[str, Any], ...] = field(init=False)

    def __post_init__(self) -> None:
        frozen = self.distribution
        names = [*scipy_shapes(frozen.dist), "loc", "scale"]
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        parameters = tuple(
            (name, np.asarray(given[name]).tolist()) for name in names if name in given
        )
        object.__setattr__(self, "family", type(frozen.dist))
        object.__setattr__(self, "parameters", parameters)
        lowest = frozen.support()[0]
        if np.ndim(lowest) or math.isnan(lowest):
            raise ScenarioError(
                f"recovery = {self!r} has parameters that SciPy does not allow: "
                f"see scipy.stats.{frozen.dist.name}."
            )

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters)
        return f"{self.distribution.dist.name}({arguments})"

    def sf(self, t: Floats) -> Floats:
        return self.distribution.sf(np.asarray(t) * (_NUDGE if self._is_discrete else 1))

    @property
    def _is_discrete(self) -> bool:
        return hasattr(self.distribution.dist, "pmf")

    def breaks(self, horizon: float) -> Floats:
        low, high = self.distribution.support()
        if self._is_discrete:
            return np.arange(low, min(high, horizon, low + 1e5) + 1.0)
        return np.array([end for end in (low, high) if 0 < end < math.inf], dtype=float)

    def sample(self, rng: np.random.Generator, size: int, horizon: float) -> Floats:
        return np.asarray(self.distribution.rvs(size, random_state=rng), dtype=float)

    def to_dict(self) -> dict[str, Any] | None:
        from scipy import stats

        name = self.distribution.dist.name
        if type(getattr(stats, name, None)) is not self.family:
            return None
        return {"law": name, **dict(self.parameters)}


def scipy_shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()
