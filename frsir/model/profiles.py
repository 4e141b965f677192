"""How infectious someone is, by the time since they entered their compartment."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.base import NUDGE, RecoveryLaw
from frsir.model.piecewise import Piecewise

_PIECES, _FAR_PIECES, _MOST_FAR_PIECES = 512, 4, 400
_GONE = 1e-30  # of a function's highest value
_SPENT = 1e-5  # of a profile's area
_FARTHEST_VALUE = 1e250
_LEVELS = np.append(10.0 ** -np.arange(12, 2, -0.5), np.linspace(0.01, 0.5, 30))


class Profile:
    """p(a), for ages a of 0 or more."""

    def at(self, ages: Floats) -> Floats:
        raise NotImplementedError

    def means(self, edges: Floats) -> Floats:
        """Between each two of these rising ages."""
        raise NotImplementedError

    def breaks(self, horizon: float) -> Floats:
        """The ages up to `horizon` at which it jumps."""
        return np.empty(0)

    @property
    def end(self) -> float:
        """From this age on it is known to be 0."""
        return math.inf

    def to_dict(self) -> dict[str, Any] | None:
        """As a scenario file gives it, if it has a name."""
        return None

    def knots(self, horizon: float) -> Floats:
        """Ages between which it is smooth."""
        return self.breaks(horizon)

    def spent_at(self, times: Floats) -> int:
        """The first of these ages with next to none of its area ahead, or else their number."""
        edges = np.append(times, times[-1] * 2.0 ** np.arange(1, 40))
        try:
            areas = self.means(edges) * np.diff(edges)
        except ScenarioError:
            return len(times)
        later = np.cumsum(areas[::-1])[::-1]
        return min(int(np.count_nonzero(later > _SPENT * later[0])), len(times))

    def by_step(self, dt: float, count: int, age: float = 0.0) -> Floats:
        """p_j for so many steps, from the whole steps j that this age holds."""
        return self.means(dt * (math.floor(age / dt * (1 + 1e-9)) + np.arange(count + 1.0)))


@dataclass(frozen=True)
class Steps(Profile):
    """Each value holds until the next age, and the last for ever."""

    ages: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, ages: Floats) -> Floats:
        return np.asarray(self.values)[np.searchsorted(self.ages, ages, side="right") - 1]

    def means(self, edges: Floats) -> Floats:
        ages, values = np.array(self.ages), np.array(self.values)
        first, last = (
            np.searchsorted(ages, each, side="right") - 1
            for each in (edges[:-1] * NUDGE, edges[1:] / NUDGE)
        )
        areas = np.append(0, np.cumsum(values[:-1] * np.diff(ages)))
        between = areas[last] - areas[first]
        between += values[last] * (edges[1:] - ages[last]) - values[first] * (
            edges[:-1] - ages[first]
        )
        return np.where(first >= last, values[first], between.clip(0) / np.diff(edges))

    def breaks(self, horizon: float) -> Floats:
        return np.array([age for age in self.ages[1:] if age <= horizon])

    @property
    def end(self) -> float:
        return math.inf if self.values[-1] else self.ages[-1]


FLAT = Steps((0.0,), (1.0,))


@dataclass(frozen=True)
class PowerLaw(Profile):
    """Infectiousness that fades as a^(β − 1)/Γ(β) with the time a since it began.

    It is infinite at 0, so each step has its exact mean. In a scenario file it is
    `{law = "power", beta = 0.5}`.

    Args:
        beta: above 0 and at most 1, where the profile is flat.

    Raises:
        ScenarioError: if beta is out of that range.

    Examples:
        >>> from frsir import PowerLaw, Scenario
        >>> fading = Scenario.load("chronic").replace(infectiousness=PowerLaw(0.5))
        >>> fading.replace({"infectiousness.beta": 0.2}).infectiousness
        PowerLaw(beta=0.2)
    """

    beta: float

    def __post_init__(self) -> None:
        beta = checks.number("beta", self.beta, positive=True, at_most=1)
        object.__setattr__(self, "beta", beta)

    def at(self, ages: Floats) -> Floats:
        """The profile at ages above 0."""
        return np.asarray(ages ** (self.beta - 1) / math.gamma(self.beta))

    def means(self, edges: Floats) -> Floats:
        """(b^β − a^β) / (Γ(β + 1)·(b − a)), between each two of these rising ages a and b."""
        widths = np.diff(edges)
        with np.errstate(divide="ignore"):
            shares = -np.expm1(self.beta * np.log1p(-widths / edges[1:]))
        return np.asarray(edges[1:] ** self.beta * shares / math.gamma(self.beta + 1) / widths)

    def to_dict(self) -> dict[str, Any]:
        """The profile as a scenario file gives it."""
        return {"law": "power", "beta": self.beta}


@dataclass(frozen=True)
class Density(Profile):
    """That of one of SciPy's laws, such as a generation time's."""

    law: Any  # a ScipyLaw

    def at(self, ages: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.law.distribution.pdf(ages))

    def means(self, edges: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(-np.diff(self.law.sf(edges)) / np.diff(edges)).clip(0)

    def breaks(self, horizon: float) -> Floats:
        return np.array([age for age in self.law.breaks(horizon) if age <= horizon])

    def knots(self, horizon: float) -> Floats:
        law = self.law.distribution
        return np.concatenate([self.breaks(horizon), law.ppf(_LEVELS), law.isf(_LEVELS)])

    @property
    def end(self) -> float:
        return float(self.law.distribution.support()[1])

    def to_dict(self) -> dict[str, Any] | None:
        return self.law.to_dict()  # type: ignore[no-any-return]


class Sampled(Profile):
    """A user's function. It is asked about ages beyond the run only if something needs those."""

    def __init__(self, key: str, function: Callable[[float], float], t_end: float) -> None:
        self.key, self.function = key, function
        self._near = Piecewise.fit(key, self._checked, t_end, _PIECES)
        self._failure: tuple[float, ScenarioError] | None = None  # and the age from which it holds
        first = 1e-12 * t_end
        if self._checked(first) * first > 1e-3 * self._near.between(np.array([0, t_end]))[0]:
            raise ScenarioError(
                f"{key} rises too steeply towards age 0 to be integrated as a function. Give it as "
                "a PowerLaw, as a law of SciPy's such as gamma, or as a table."
            )

    def at(self, ages: Floats) -> Floats:
        return self._up_to(ages.max(initial=0))(np.minimum(ages, limits.MAGNITUDE))

    def means(self, edges: Floats) -> Floats:
        return self._up_to(edges[-1]).between(edges) / np.diff(edges)

    def breaks(self, horizon: float) -> Floats:
        jumps = self._known_to(horizon).jumps
        return jumps[jumps <= horizon]

    def knots(self, horizon: float) -> Floats:
        return self._known_to(horizon).knots

    @property
    def is_flat(self) -> bool:
        """Whether it is 1 at every age."""
        if self._near.coefficients.tolist() != [[1]]:
            return False
        try:
            return bool(np.all(self.at(np.geomspace(1e-9, limits.MAGNITUDE / 2, 400)) == 1))
        except ScenarioError:
            return False

    def _up_to(self, age: float) -> Piecewise:
        found = self._known_to(age)
        if self._failure and age > self._failure[0]:
            raise self._failure[1]
        return found

    def _known_to(self, age: float) -> Piecewise:
        return self._near if age <= self._near.knots[-1] * NUDGE else self._whole

    @functools.cached_property
    def _whole(self) -> Piecewise:
        """In stretches that double. A function that has faded away may overflow further out."""
        starts, series, last = [self._near.knots[:-1]], [self._near.coefficients], self._near
        age = float(last.knots[-1])
        while age < limits.MAGNITUDE:
            try:
                last = self._stretch(age)
            except ScenarioError as error:
                if last.at(last.knots[-1]) > max(_GONE * self._near.bound, 1e-9 * last.bound):
                    self._failure = age, error
                break
            starts.append(age + last.knots[:-1])
            series.append(last.coefficients)
            age *= 2
        padded = [np.pad(each, ((0, 0), (0, 9 - each.shape[1]))) for each in series]
        return Piecewise.joined(
            np.concatenate([*starts, [age]]),
            np.vstack([*padded, np.zeros(9)]),
            4 * limits.MAGNITUDE,
        )

    def _stretch(self, age: float) -> Piecewise:
        def later(time: float) -> float:
            with np.errstate(all="ignore"):
                return self._checked(age + time, _FARTHEST_VALUE)

        found = Piecewise.fit_within(later, age, _FAR_PIECES, _MOST_FAR_PIECES)
        # One that swings too fast to follow counts by its mean.
        samples = () if found else (later(age * x) for x in np.arange(200) * math.pi % 1)
        return found or Piecewise(np.array([0, age]), np.array([[math.fsum(samples) / 200]]))

    def _checked(self, age: float, most: float = limits.MAGNITUDE) -> float:
        try:
            value = float(self.function(age))
        except Exception as error:
            raise ScenarioError(
                f"{self.key}({age:g}) raised {error!r}: the function must take any age above 0, "
                "however large, and return one number."
            ) from error
        if not 0 <= value <= most:
            raise ScenarioError(
                f"{self.key}({age:g}) = {value}: return a number of 0 or more at every age, and "
                f"at most {most:g}."
            )
        return value


class Infectiousness(NamedTuple):
    """Of one compartment. Someone of age a with the factor ν counts as ν·p(a) people."""

    profile: Profile = FLAT
    k: float = math.inf  # ν has the gamma law with mean 1 and this shape


@dataclass(frozen=True)
class Endless(RecoveryLaw):
    """The stay of those who leave only by moves or by death."""

    def sf(self, t: Floats) -> Floats:
        return np.ones_like(t, dtype=float)

    def sample_remaining(
        self, rng: np.random.Generator, size: int, horizon: float, age: float
    ) -> Floats:
        return np.full(size, math.inf)
