"""What every recovery law provides. A new law needs only `sf`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.mixtures import Mixture

# n·dt may fall a rounding error short of the age at which a survival curve drops.
NUDGE = 1 + 1e-12
# The most that rounding adds to a share.
ROUNDING = 1e-12
_LEAST = 1e-280
_SYMBOLS = {"alpha": "α", "mu": "μ"}
_NAMES = {
    "sibuya": "Sibuya",
    "mittag-leffler": "Mittag-Leffler",
    "table": "measured",
    "weibull_min": "Weibull",
    "lognorm": "log-normal",
    "fisk": "log-logistic",
}


class RecoveryLaw:
    """The law of the time from infection to recovery.

    Subclass it and define `sf`; every engine and solver then works. Define `breaks` too if `sf`
    has jumps or corners. The other methods have general versions, which a law may replace with
    faster or closed-form ones.

    Examples:
        A law under which recovery is equally likely at any time in the first ten days:

        >>> import numpy as np
        >>> from frsir import RecoveryLaw
        >>> class Uniform(RecoveryLaw):
        ...     def sf(self, t):
        ...         return np.clip(1 - t / 10, 0, 1)
        ...     def breaks(self, horizon):
        ...         return np.array([10.0])
        >>> round(Uniform().mean_time(death_rate=0), 6)
        5.0
    """

    initial_cases: str = "self-jump"
    # The keys as the user gave them, where those are not the law's own parameters.
    given: Mapping[str, Any] | None = None

    # In continuous time

    def sf(self, t: Floats) -> Floats:
        """The chance of not having recovered at each age of infection `t`; sf(0) = 1."""
        raise ScenarioError(f"{type(self).__name__} must define sf(t), its survival function.")

    def breaks(self, horizon: float) -> Floats:
        """The ages up to `horizon` at which `sf` jumps or has a corner."""
        return np.empty(0)

    def in_continuous_time(self) -> "RecoveryLaw":
        """The law that the continuous solver and engine use."""
        return self

    def sample(self, rng: np.random.Generator, size: int, horizon: float) -> Floats:
        """Infectious times. Any time past `horizon` may come back as infinity."""
        return self.sample_remaining(rng, size, horizon, 0.0)

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        """The time left for people still infectious at `age`, by bisection on `sf`."""
        now, last = self.sf(np.array([age, age + horizon]))
        level = now * rng.random(size)
        low, high = np.zeros(size), np.full(size, horizon)
        for _ in range(52):
            middle = (low + high) / 2
            over = self.sf(age + middle) <= level
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.where(last > level, np.inf, high)

    def rate_mixture(self, shortest: float, longest: float) -> Mixture | None:
        """`sf` as a sum of exponentials for ages between the two, if it is one."""
        return None

    def mean_time(self, death_rate: float) -> float:
        """The mean infectious time with deaths: m = ∫ sf(t)·exp(−γt) dt.

        Here and in `mean_steps` the rate may be negative, and the mean is then often infinite.
        """
        return self._area(death_rate, 0.0)

    def _area(self, decay: float, start: float) -> float:
        """∫ sf(t)·exp(−decay·t) dt from `start` on, over panels that grow geometrically."""
        end = start + 40 / decay if decay > 0 else 1e100
        edges = np.geomspace(max(start, 1e-14), end, 4000)
        edges = np.union1d(np.append(edges, start), self.breaks(end).clip(start, end))
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(edges)[:, None] / 2
        t = edges[:-1, None] + half * (nodes + 1)
        with np.errstate(over="ignore"):
            values = self.sf(t.ravel()).reshape(t.shape)
        if decay <= 0 and values[-1, -1] < ROUNDING and values[-1, -1] == values[-2000, 0]:
            values = values - values[-1, -1]  # a level that never falls, left by rounding
        panels = _damped(values * half, decay * t) @ weights
        if not decay and 1e-12 * panels.sum() < panels[-1] < (1 - 1e-6) * panels[-2]:
            # A power law just lighter than 1/t: its panels go on as a geometric series.
            return float(panels.sum() + panels[-1] ** 2 / (panels[-2] - panels[-1]))
        diverges = decay <= 0 and not panels[-1] <= 1e-12 * panels.sum() < 1e200
        return math.inf if diverges else float(panels.sum())

    # On the grid of steps. Agents wait, jump, and recover at a jump with `recovery_chance`.

    def recovery_chance(self, dt: float) -> float:
        """r, the chance that a jump is a recovery."""
        return 1.0

    def largest_dt(self) -> float:
        """The longest step that the law allows, which for most laws is infinite."""
        return math.inf

    def wait_survival(self, steps: int, dt: float) -> Floats:
        """φ(n), the chance of no jump in n = 0..steps steps: here sf(n·dt)."""
        return self._tabulate(0.0, steps, dt)

    def first_wait_survival(self, age: float, steps: int, dt: float) -> Floats:
        """The same for the first wait of an initial case that was infected `age` ago."""
        return self._tabulate(age, steps, dt)

    def survival(self, steps: int, dt: float) -> Floats:
        """Φ(n), the chance of no recovery in n = 0..steps steps, self-jumps included."""
        return self.wait_survival(steps, dt)

    def initial_survival(self, age: float, steps: int, dt: float) -> Floats:
        """F(n), the same for an initial case that was infected `age` ago."""
        return self.first_wait_survival(age, steps, dt)

    def chance_to_reach(self, age: float, dt: float | None) -> float:
        """The chance that an initial case's stay lasts to `age`; with no dt, in continuous time."""
        return or_zero(self.sf(np.array([age]))[0])

    def mixture(self, steps: int, dt: float) -> Mixture | None:
        """Φ as a sum of geometric laws up to `steps`, if it is one."""
        mixture = self.rate_mixture(dt, steps * dt)
        return mixture and Mixture(mixture.weights, mixture.rates * dt)

    def mean_steps(self, death_chance: float, dt: float) -> float:
        """The mean number of infectious steps with deaths: m = Σ Φ(n)·(1 − g)^n."""
        if death_chance >= 1:
            return 1.0
        decay = -math.log1p(-death_chance)
        steps = min(100_000, math.ceil(40 / decay)) if decay > 0 else 100_000
        terms = _damped(self.survival(steps, dt), decay * np.arange(steps + 1.0))
        # Far out, the terms change so slowly that the midpoint rule gives the rest of the sum.
        rest = self._area(decay / dt, (steps + 0.5) * dt) / dt if terms[-1] > 1e-17 else 0.0
        return float(terms.sum() + rest) if terms.max() < 1e200 else math.inf

    def mean_and_median(self, dt: float) -> tuple[float, float]:
        """Of the duration in continuous time, or of the steps for a law that has only those."""
        law, low, high = self.in_continuous_time(), -700.0, 690.0
        with np.errstate(over="ignore"):
            if law.never_ends(None) > 0.5:
                return math.inf, math.inf
            high = next((float(k) for k in range(690) if law.sf(np.exp([k]))[0] <= 0.5), high)
            for _ in range(64):
                middle = (low + high) / 2
                low, high = (low, middle) if law.sf(np.exp([middle]))[0] <= 0.5 else (middle, high)
        return law.mean_time(0.0), float(f"{math.exp(high):.10g}")

    def never_ends(self, dt: float | None) -> float:
        """The share whose stay has no end; with no dt, in continuous time."""
        with np.errstate(over="ignore"):
            share = float(self.sf(np.array([1e300]))[0])
        return share if share > ROUNDING else 0.0

    def to_dict(self) -> dict[str, Any] | None:
        """The law as a scenario file gives it, or None where it is code."""
        return None

    def in_words(self, units: str) -> str:
        """Such as "a gamma law (a = 3, scale = 2) with a median of 5.348 days and a mean of 6"."""
        settings = dict(self.to_dict() or {"law": type(self).__name__})
        name = name_in_words(settings.pop("law"))
        keys = [
            f"{_SYMBOLS.get(key, key)} = {value:.4g}"
            for key, value in settings.items()
            if isinstance(value, int | float) and key not in ("mean", "median")
        ]
        if self.initial_cases == "first-jump":
            keys.append("the first-jump rule")
        own = f" ({', '.join(keys)})" if keys else ""
        if name == "walk":
            return f"a walk that counts steps{own}"
        mean, median = self.mean_and_median(1.0)
        if name == "fixed":
            return f"a fixed duration of {median:.4g} {units}"
        middle = f"a median of {median:,.4g} {units}" if median < math.inf else "no median"
        rest = f"a mean of {mean:,.4g}" if mean < math.inf else "no finite mean"
        return f"{'an' if name[0] in 'aeioAEIO' else 'a'} {name} law{own} with {middle} and {rest}"

    def _remember(self, given: Mapping[str, Any]) -> None:
        object.__setattr__(self, "given", {k: v for k, v in given.items() if v is not None})

    def _tabulate(self, age: float, steps: int, dt: float) -> Floats:
        ages = age + dt * np.arange(steps + 1)
        values = np.asarray(self.sf(ages), dtype=float)
        valid = values.shape == ages.shape and np.all((values >= 0) & (values <= 1 + 1e-12))
        if not valid or np.any(np.diff(values) > 1e-12) or (age == 0 and values[0] < 1 - 1e-12):
            raise ScenarioError(
                f"recovery = {self!r}: sf must give one value for each age, start at sf(0) = 1 "
                "and never rise. A distribution must have no weight at or below 0."
            )
        return conditioned(values, age)


def name_in_words(name: str) -> str:
    return _NAMES.get(name, name)


def _damped(values: Floats, exponents: Any) -> Floats:
    """values·exp(−exponents), capped far beyond any finite mean so that sums do not overflow."""
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(np.log(values.clip(0)) - exponents, 500))


def or_zero(chance: float) -> float:
    return float(chance) if chance > _LEAST else 0.0


def conditioned(survival: Floats, age: float) -> Floats:
    """A survival curve divided by its first value, rid of rounding-level rises."""
    if not survival[0] > _LEAST:
        raise ScenarioError(
            f"initial_ages has age {age:g}, but under this recovery law nobody stays infectious "
            "that long: give a smaller age."
        )
    return np.minimum.accumulate(survival / survival[0])
