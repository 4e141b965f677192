"""Laws given by a walk in discrete time: wait, jump, and recover or start the clock again."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, asdict, dataclass
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, unknown
from frsir.laws.base import RecoveryLaw, conditioned, or_zero
from frsir.laws.durations import MittagLeffler, check_alpha_and_mu
from frsir.laws.mixtures import Mixture, sibuya_mixture

INITIAL_RULES = ("self-jump", "first-jump")


class Walk(RecoveryLaw):
    def hazards(self, steps: int) -> Floats:
        """The chance of a jump when the clock shows k = 1..steps."""
        raise NotImplementedError

    def wait_survival(self, steps: int, dt: float) -> Floats:
        """φ(n) = ∏_{k≤n} (1 − hazard(k))."""
        return np.append(1.0, np.cumprod(1 - self.hazards(steps)))

    def survival(self, steps: int, dt: float) -> Floats:
        """Φ(n) = Σ_k u(k)·φ(n − k): the clock last started at step k."""
        waits = self.wait_survival(steps, dt)
        if self.recovery_chance(dt) == 1:
            return waits
        return conditioned(np.convolve(self._restarts(steps, dt), waits)[: steps + 1], 0)

    def first_wait_survival(self, age: float, steps: int, dt: float) -> Floats:
        """Under "first-jump" the clock shows the age; otherwise self-jumps may have reset it."""
        elapsed = _age_in_steps(age, dt)
        waits = self.wait_survival(elapsed + steps, dt)
        if self.initial_cases == "first-jump":
            return conditioned(waits[elapsed:], age)
        return conditioned(np.convolve(waits, self._restarts(elapsed, dt), "valid"), age)

    def initial_survival(self, age: float, steps: int, dt: float) -> Floats:
        if self.initial_cases == "first-jump":
            return self.first_wait_survival(age, steps, dt)
        elapsed = _age_in_steps(age, dt)
        return conditioned(self.survival(elapsed + steps, dt)[elapsed:], age)

    def chance_to_reach(self, age: float, dt: float | None) -> float:
        if dt is None:
            return self.in_continuous_time().chance_to_reach(age, None)
        curve = self.wait_survival if self.initial_cases == "first-jump" else self.survival
        return or_zero(curve(_age_in_steps(age, dt), dt)[-1])

    def _restarts(self, steps: int, dt: float) -> Floats:
        """The chance u(n) that the clock starts at step n: u(n) = (1−r)·Σ_k ψ(k)·u(n − k)."""
        if steps > limits.WALK_STEPS:
            raise ScenarioError(
                f"Following self-jumps over {steps:,} steps is past the limit of "
                f"{limits.WALK_STEPS:,}, since the cost grows with the square: use a larger dt."
            )
        jumps = self.wait_survival(steps, dt)[:-1] * self.hazards(steps)
        backwards = (1 - self.recovery_chance(dt)) * jumps[::-1].copy()
        starts = np.ones(steps + 1)
        for n in range(1, steps + 1):
            starts[n] = starts[:n] @ backwards[steps - n :]
        return starts

    def _check_rule(self) -> None:
        if self.initial_cases not in INITIAL_RULES:
            raise unknown("recovery.initial_cases", self.initial_cases, INITIAL_RULES)


def _age_in_steps(age: float, dt: float) -> int:
    steps = checks.whole_steps(age, dt)
    if steps is None:
        raise ScenarioError(
            f"initial_ages has age {age:g}, but this law counts whole steps of dt = {dt:g}: "
            f"give {math.floor(age / dt) * dt:g} or {math.ceil(age / dt) * dt:g}."
        )
    return steps


@dataclass(frozen=True)
class Sibuya(Walk):
    """The paper's walk: a jump with chance α/k at clock k, a recovery with chance r = μ·dt^α.

    The clock counts the steps since infection or since the last jump. A jump that is no recovery
    is a self-jump, which starts the clock again. As dt → 0 the law becomes `MittagLeffler`. Give at
    most one of `mu`, `median` and `mean`.

    Args:
        alpha: the exponent α, above 0 and at most 1. The smaller it is, the heavier is the tail
            of long infections.
        mu: the coefficient μ, above 0. It is 1 unless it, or the median or the mean, is given.
        initial_cases: with "first-jump", the paper's rule, those infected at time 0 recover at
            their first jump. With "self-jump" they behave like everyone else.
        median: the median infectious time of the limit dt → 0.
        mean: the mean infectious time of that limit, which exists only for α = 1.

    Raises:
        ScenarioError: if a value is out of range or unknown, if more than one of `mu`, `median`
            and `mean` is given, or if a mean is given with α below 1.

    Examples:
        >>> from frsir import Sibuya
        >>> law = Sibuya(alpha=0.5)
        >>> law.recovery_chance(dt=0.25)
        0.5
        >>> law.wait_survival(steps=2, dt=0.25).tolist()
        [1.0, 0.5, 0.375]
    """

    alpha: float
    mu: float = None  # type: ignore[assignment]
    initial_cases: str = "self-jump"
    _: KW_ONLY
    median: InitVar[float | None] = None
    mean: InitVar[float | None] = None

    def __post_init__(self, median: float | None, mean: float | None) -> None:
        check_alpha_and_mu(self, median, mean)
        self._check_rule()

    def hazards(self, steps: int) -> Floats:
        return self.alpha / np.arange(1, steps + 1)

    def recovery_chance(self, dt: float) -> float:
        r = self.mu * dt**self.alpha
        return 1.0 if abs(r - 1) < 1e-14 else r  # the largest dt gives 1 only up to rounding

    def largest_dt(self) -> float:
        """μ^(−1/α), at which r = 1."""
        exponent = -math.log(self.mu) / self.alpha
        return self.mu ** (-1 / self.alpha) if exponent < 700 else math.inf

    def mixture(self, steps: int, dt: float) -> Mixture:
        return sibuya_mixture(self.alpha, self.recovery_chance(dt), steps)

    def survival(self, steps: int, dt: float) -> Floats:
        return conditioned(self.mixture(steps, dt).sums(steps), 0)

    def mean_steps(self, death_chance: float, dt: float) -> float:
        """m = 1 / ((1−r)·g + r·g^(1−α))."""
        if death_chance < 0 and self.alpha < 1:
            return math.inf
        r = self.recovery_chance(dt)
        exit_chance = (1 - r) * death_chance + r * death_chance ** (1 - self.alpha)
        return 1 / exit_chance if exit_chance > 0 else math.inf

    def never_ends(self, dt: float | None) -> float:
        return 0.0

    def in_continuous_time(self) -> MittagLeffler:
        return MittagLeffler(self.alpha, self.mu)

    def sf(self, t: Floats) -> Floats:
        """The survival function of the limit dt → 0."""
        return self.in_continuous_time().sf(t)

    def to_dict(self) -> dict[str, Any]:
        return {"law": "sibuya", **(self.given or asdict(self))}


@dataclass(frozen=True)
class DiscreteWalk(Walk):
    """The paper's general walk: any jump hazard, and a recovery at a jump with chance `r`.

    It counts steps, not time, so the law changes with dt and has no continuous limit.

    Args:
        hazard: the chance of a jump when the clock shows k = 1, 2, ... steps, as a function of k
            or as a list whose last value holds for ever.
        r: the chance that a jump is a recovery, above 0. Any other jump starts the clock again.
        initial_cases: with "first-jump", those infected at time 0 recover at their first jump.
            With "self-jump" they behave like everyone else.

    Raises:
        ScenarioError: if `r` or a listed hazard is not a chance, or `initial_cases` is unknown. A
            function's values are checked only when the law is used.

    Examples:
        Nobody recovers in the first step, and half of those left do in each later one:

        >>> from frsir import DiscreteWalk
        >>> DiscreteWalk(hazard=[0, 0.5]).survival(steps=3, dt=1).tolist()
        [1.0, 1.0, 0.5, 0.25]
    """

    hazard: tuple[float, ...] | Callable[[int], float]
    r: float = 1.0
    initial_cases: str = "self-jump"

    def __post_init__(self) -> None:
        if not callable(self.hazard):
            object.__setattr__(self, "hazard", checks.numbers("recovery.hazard", self.hazard))
            self.hazards(len(self.hazard))
        object.__setattr__(self, "r", checks.number("recovery.r", self.r, positive=True, at_most=1))
        self._check_rule()

    def hazards(self, steps: int) -> Floats:
        if callable(self.hazard):
            values = np.array([self.hazard(k) for k in range(1, steps + 1)], dtype=float)
        else:
            values = np.array(self.hazard)[np.minimum(np.arange(steps), len(self.hazard) - 1)]
        if not (is_chance := (values >= 0) & (values <= 1)).all():
            k = is_chance.argmin()
            raise ScenarioError(
                f"recovery.hazard is {values[k]:g} at clock {k + 1}: give a chance from 0 to 1."
            )
        return values

    def recovery_chance(self, dt: float) -> float:
        return self.r

    def mean_steps(self, death_chance: float, dt: float) -> float:
        """m = W / (r + (1−r)·g·W), where W = Σ φ(n)·(1 − g)^n is the mean wait with deaths."""
        alive = 1 - death_chance
        for steps in (10**3, 10**5, 4 * 10**6) if callable(self.hazard) else (len(self.hazard),):
            hazards = self.hazards(steps)
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.append(1.0, np.cumprod(alive * (1 - hazards)))
            if not terms[-1] < 1e200:
                return math.inf
            if terms[-1] < 1e-16 or not callable(self.hazard):
                break
        else:
            raise ScenarioError(
                "The mean infectious time does not settle within 4,000,000 steps: "
                "give a larger death_rate, or the hazard as a list."
            )
        leaving = 1 - alive * (1 - hazards[-1])
        if terms[-1] and leaving <= 0:
            return math.inf
        wait = terms[:-1].sum() + (terms[-1] / leaving if terms[-1] else 0.0)
        ending = self.r + (1 - self.r) * death_chance * wait
        return float(wait / ending) if ending > 0 else math.inf

    def mean_and_median(self, dt: float) -> tuple[float, float]:
        try:
            mean = self.mean_steps(0.0, dt) * dt
        except ScenarioError:
            mean = math.nan
        over = np.flatnonzero(self.survival(5000, dt) <= 0.5)
        return mean, over[0] * dt if len(over) else math.nan

    def never_ends(self, dt: float | None) -> float:
        stuck = self.wait_survival(10**6, 1)[-1] if self.hazards(10**6)[-1] == 0 else 0.0
        return float(stuck / (self.r + (1 - self.r) * stuck))

    def in_continuous_time(self) -> RecoveryLaw:
        raise ScenarioError(
            "A DiscreteWalk counts steps, so it has no continuous limit: "
            "use a law with a duration, such as a SurvivalTable."
        )

    def to_dict(self) -> dict[str, Any] | None:
        if callable(self.hazard):
            return None
        return {"law": "walk", **asdict(self), "hazard": list(self.hazard)}
