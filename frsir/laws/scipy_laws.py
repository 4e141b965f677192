"""Any frozen distribution from `scipy.stats` as a law."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.laws.base import NUDGE, ROUNDING, RecoveryLaw
from frsir.laws.far_tails import tail_index

_MOST_STAIRS = 10**5
_HEAVY = 1.4  # under a lower tail index, chances below 1e-16 hold a part of the mean that shows


@dataclass(frozen=True, repr=False)
class ScipyLaw(RecoveryLaw):
    """A frozen `scipy.stats` distribution. Scenario wraps one in this by itself."""

    distribution: Any = field(compare=False)
    family: type = field(init=False)
    parameters: tuple[tuple[str, Any], ...] = field(init=False)
    contents: tuple[Any, ...] = field(init=False)  # the data that a histogram or the like holds

    def __post_init__(self) -> None:
        frozen = self.distribution
        names = [*scipy_shapes(frozen.dist), "loc", "scale"]
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        parameters = tuple(
            (name, np.asarray(given[name]).tolist()) for name in names if name in given
        )
        object.__setattr__(self, "family", type(frozen.dist))
        object.__setattr__(self, "parameters", parameters)
        object.__setattr__(self, "contents", () if self._is_named else _contents(frozen.dist))
        lowest = frozen.support()[0]
        if np.ndim(lowest) or math.isnan(lowest):
            raise ScenarioError(
                f"recovery = {self!r} has parameters that SciPy does not allow: "
                f"see scipy.stats.{frozen.dist.name}."
            )
        if lowest <= 0 and (too_early := 1 - self.sf(np.zeros(1))[0]) > ROUNDING:
            raise ScenarioError(
                f"recovery = {self!r} gives a share of {too_early:.3g} a duration of 0 or less, "
                f"but a law must have no weight at or below 0. {self._way_out()}"
            )

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters)
        name = self.distribution.dist.name if self._is_named else self.family.__name__
        return f"{name}({arguments})"

    def sf(self, t: Floats) -> Floats:
        if not self.is_discrete:
            with np.errstate(divide="ignore"):  # some take the logarithm of 0 on the way to 0
                return self.distribution.sf(t)
        t = np.asarray(t) * NUDGE
        if hasattr(self.distribution.dist, "xk"):  # its values need not be whole numbers
            return self.distribution.sf(t)
        # Between whole numbers some of SciPy's formulas run on smoothly, where the law is flat.
        stairs, places = np.unique(np.floor(t - self._shift), return_inverse=True)
        return self._unshifted.sf(stairs)[places].reshape(t.shape)

    def breaks(self, horizon: float) -> Floats:
        low, high = self.distribution.support()
        family, scale = self.distribution.dist, dict(self.parameters).get("scale", 1)
        if hasattr(family, "xk"):
            return np.asarray(family.xk, dtype=float) + self._shift
        if self.is_discrete:
            return np.arange(low, min(high, horizon, low + _MOST_STAIRS) + 1.0)
        corners = self._shift + scale * np.asarray(getattr(family, "_hbins", ()))
        return np.array([age for age in sorted({low, high, *corners}) if 0 < age < math.inf], float)

    def sample(self, rng: np.random.Generator, size: int, horizon: float) -> Floats:
        if hasattr(self.distribution.dist, "xk"):  # SciPy would cut its draws to whole numbers
            return np.asarray(self.distribution.ppf(rng.uniform(size=size)), dtype=float)
        if self.is_discrete:
            return self._unshifted.rvs(size, random_state=rng) + float(self._shift)
        return np.asarray(self.distribution.rvs(size, random_state=rng), dtype=float)

    def _area(self, decay: float, start: float) -> float:
        if not decay and not self.is_discrete and (index := self._tail_index()) < _HEAVY:
            return self._heavy_area(start) if index > 1 + 1e-6 else math.inf
        if decay > 0 or not self.is_discrete:
            return super()._area(decay, start)
        if decay < 0:
            edges = np.union1d([start], self.breaks(math.inf).clip(start))
            left = self.sf(edges)
            with np.errstate(over="ignore", invalid="ignore"):
                areas = np.where(left[:-1] > 0, left[:-1] * np.diff(np.exp(-decay * edges)), 0)
            return math.inf if left[-1] > 1e-300 else float(areas.sum() / -decay)
        # SciPy sums some of these laws term by term, so it cannot be asked about far ages.
        edges = np.union1d([0, start], self.breaks(start).clip(0, start))
        return max(0.0, float(self.distribution.mean() - self.sf(edges[:-1]) @ np.diff(edges)))

    def _tail_index(self) -> float:
        """Infinite, or NaN, unless the tail is a power law."""
        with np.errstate(all="ignore"):
            far = self.distribution.median() * np.array([1e20, 1e30])
            near, index = tail_index(self.distribution.logpdf, far)
        return float(index) if abs(index - near) < 1e-3 else math.inf

    def _heavy_area(self, start: float) -> float:
        """∫ (t − start)·f(t) dt, since much of it lies where SciPy's `sf` may have no digits."""
        from scipy.integrate import quad

        law = self.distribution
        far = max(start, float(law.median())) * 1e8

        def moment(log_time: float) -> float:
            time = math.exp(log_time)
            return (time - start) * time * float(law.pdf(time))

        first = max(start, float(law.support()[0]), 1e-20 * far)
        near = quad(moment, math.log(first), math.log(far), limit=200)[0]
        return float(near + far**2 * law.pdf(far) / (self._tail_index() - 1))

    def never_ends(self, dt: float | None) -> float:
        return 0.0

    def to_dict(self) -> dict[str, Any] | None:
        name = self.distribution.dist.name
        return {"law": name, **(self.given or dict(self.parameters))} if self._is_named else None

    @property
    def _is_named(self) -> bool:
        from scipy import stats

        return type(getattr(stats, self.distribution.dist.name, None)) is self.family

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.distribution.dist, "pmf")

    @property
    def _shift(self) -> float:
        return dict(self.parameters).get("loc", 0)

    @property
    def _unshifted(self) -> Any:
        return self.distribution.dist(**dict(self.parameters) | {"loc": 0})

    def _way_out(self) -> str:
        low = self.distribution.support()[0]
        mean, sd = float(self.distribution.mean()), float(self.distribution.std())
        if self.is_discrete and low > -math.inf:
            return f"Shift it to start at 1, with loc = {self._shift + 1 - low:g}."
        if not (0 < mean < math.inf and 0 < sd < math.inf):
            return "Use a law of positive durations, such as gamma, lognorm or weibull_min."
        advice = (
            f"The law gamma(a={(mean / sd) ** 2:.6g}, scale={sd**2 / mean:.6g}) has the same mean "
            "and standard deviation."
        )
        if self.distribution.dist.name == "norm":
            cut = f"truncnorm(a={-mean / sd!r}, b=40, loc={mean!r}, scale={sd!r})"
            advice += f" The same law cut off at 0 is {cut}."
        return advice


def scipy_shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _contents(family: Any) -> tuple[Any, ...]:
    """The numbers that a family was made from. Frozen copies of one family have the same."""
    return tuple(
        (name, np.asarray(value).tobytes())
        for name, value in sorted(vars(family).items())
        if isinstance(value, int | float | np.number)
        or (isinstance(value, np.ndarray) and value.dtype.kind in "iuf")
    )
