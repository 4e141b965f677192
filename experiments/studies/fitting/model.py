"""A scenario with free keys, seen through noisy counts.

A point has one coordinate from 0 to 1 for each free key, between that key's bounds. Bounds that are
over ten times apart get a logarithmic scale.

A fixed duration counts in whole steps, so the likelihood is a staircase in it, on which a search
finds no slope. Between whole steps the equations are therefore interpolated.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.studies.fitting.observations import MOST_DISPERSION, Noise, Observed
from frsir import FixedDuration, ScenarioError, checks, limits
from frsir.checks import Floats, plain
from frsir.errors import about
from frsir.laws.scipy_laws import ScipyLaw
from frsir.scenarios.base import BaseScenario
from meanfield.discrete.solver import attempt

_COUNTS = ("susceptible", "infected", "recovered", "population", "people.")
_FIXED = ("t_end", "dt", "name", "time_unit", "start_date")


def checked_bounds(free: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(free, Mapping) or not free:
        raise ScenarioError(
            "Name what to fit, with its bounds, as in --free infection_rate=1e-5,1e-3, or "
            'free={"infection_rate": (1e-5, 1e-3)}.'
        )
    checks.whole("The number of free keys", len(free), most=limits.FREE_KEYS, way_out="Fix some.")
    found: dict[str, tuple[float, float]] = {}
    for written, given in free.items():
        key = plain(written) if plain(written) in Noise._fields else str(written)
        bounds = checks.numbers(f"The bounds of {key}", given)
        if len(bounds) != 2 or not bounds[0] < bounds[1]:
            raise ScenarioError(f"{key} has the bounds {bounds}: give a lower and a higher one.")
        if plain(key) in _FIXED or plain(key) in map(plain, found):
            raise ScenarioError(f"{key} cannot be free, or is named twice: leave it out.")
        most = {"reporting": 1, "dispersion": MOST_DISPERSION}.get(key, limits.MAGNITUDE)
        checks.number(f"The upper bound of {key}", bounds[1], at_most=most)
        checks.number(f"The lower bound of {key}", bounds[0], positive=key == "dispersion")
        found[key] = bounds[0], bounds[1]
    return found


def counts_in_steps(scenario: BaseScenario, key: str) -> bool:
    """Whether a key moves a law's jumps, and so acts only by whole steps."""
    for label, law in scenario.laws.items():
        own = ["duration", "mean", "median"] if isinstance(law, FixedDuration) else []
        if isinstance(law, ScipyLaw) and law.is_discrete:
            own = ["loc"]
        if plain(key).removeprefix("flows.") in [plain(f"{label}.{each}") for each in own]:
            return True
    return False


def _stairs(scenario: BaseScenario, key: str, low: float, high: float) -> Floats:
    """For such a key, the last value at each whole step within its bounds."""
    if not counts_in_steps(scenario, key):
        return np.empty(0)
    last = min(math.floor(high / scenario.dt * (1 - 1e-9)), scenario.steps)
    steps = np.arange(max(1, math.ceil(low / scenario.dt * (1 - 1e-9))), last + 1)
    return np.append(steps * scenario.dt, high).clip(low)


class Model:
    def __init__(
        self,
        scenario: BaseScenario,
        seen: Observed,
        noise: Noise,
        bounds: Mapping[str, tuple[float, float]],
    ) -> None:
        self.base, self.seen, self.fixed_noise, self.keys = scenario, seen, noise, list(bounds)
        self.low, self.high = np.array(list(bounds.values())).T
        self.is_log = (self.low > 0) & (self.high > 10 * self.low)
        self.is_count = np.array([plain(key).startswith(_COUNTS) for key in self.keys])
        self.stairs = {
            k: stairs
            for k, key in enumerate(self.keys)
            if len(stairs := _stairs(scenario, key, *bounds[key])) > 1
        }
        self.refusal: str | None = None  # why the latest point that had no solution had none
        self._solved = functools.lru_cache(maxsize=64)(self._solve)

    def values(self, point: Floats) -> Floats:
        ratio = np.divide(self.high, self.low, np.ones(len(self.keys)), where=self.is_log)
        even = self.low + point * (self.high - self.low)
        return np.where(self.is_log, self.low * ratio**point, even).clip(self.low, self.high)

    def point(self, values: Floats) -> Floats:
        low, high, at = (
            np.where(self.is_log, np.log(np.maximum(each, 1e-300)), each)
            for each in (self.low, self.high, values)
        )
        return (at - low) / (high - low)

    def log_prior(self, point: Floats) -> float:
        """A prior that is flat in the values, as a density of the point."""
        inside = np.all((point >= 0) & (point <= 1))
        return float(np.log(self.values(point)[self.is_log]).sum()) if inside else -math.inf

    def noise(self, point: Floats) -> Noise:
        named = zip(self.keys, self.values(point).tolist(), strict=True)
        return self.fixed_noise._replace(**{k: v for k, v in named if k in Noise._fields})

    def scenario(self, point: Floats, *, to_end: bool = False) -> BaseScenario:
        """By default it stops at the last count."""
        return self._scenario(self._changes(self.values(point)), to_end)

    def truth(self, point: Floats) -> Floats | None:
        """What the equations give at the times with a count; None if they have no solution."""
        if not self.stairs:
            return self._solved(self._changes(self.values(point)))
        logs: Any = 0.0
        for weight, values in self._corners(self.values(point)):
            if (found := self._solved(self._changes(values))) is None:
                return None
            logs += weight * np.log(np.maximum(found, 1e-300))
        return np.asarray(np.exp(logs))

    def on_stairs(self, point: Floats) -> Floats:
        """With each duration at the nearest whole step. It takes rows of points too."""
        values, snapped = self.values(point), point.copy()
        for k, stairs in self.stairs.items():
            values[..., k] = stairs[np.searchsorted((stairs[1:] + stairs[:-1]) / 2, values[..., k])]
            snapped[..., k] = self.point(values)[..., k]
        return snapped.clip(0, 1)

    def _corners(self, values: Floats) -> list[tuple[float, Floats]]:
        """The weights and the corners of the simplex of whole steps around these values."""
        corner, rises = values.copy(), []
        for k, stairs in self.stairs.items():
            place = float(np.interp(values[k], stairs, np.arange(len(stairs))))
            below = min(math.floor(place), len(stairs) - 2)
            corner[k] = stairs[below]
            rises.append((place - below, k, stairs[below + 1]))
        found, left = [], 1.0
        for share, k, above in sorted(rises, reverse=True):
            found.append((left - share, corner.copy()))
            corner[k], left = above, share
        return [pair for pair in (*found, (left, corner)) if pair[0] > 1e-12]

    def in_words(self, point: Floats) -> str:
        named = zip(self.keys, self.values(point), strict=True)
        return ", ".join(f"{key} = {value:.4g}" for key, value in named)

    def _changes(self, values: Floats) -> tuple[tuple[str, float], ...]:
        named = zip(self.keys, values.tolist(), strict=True)
        return tuple(pair for pair in named if pair[0] not in Noise._fields)

    def _scenario(self, changes: tuple[tuple[str, float], ...], to_end: bool) -> BaseScenario:
        t_end = self.base.t_end if to_end else self.seen.last_step * self.base.dt
        return self.base.changed(dict(changes) | {"t_end": t_end})

    def _solve(self, changes: tuple[tuple[str, float], ...]) -> Floats | None:
        try:
            with about("At " + ", ".join(f"{key} = {value:.4g}" for key, value in changes)):
                solved, too_coarse, _ = attempt(self._scenario(changes, False))
                if too_coarse:
                    raise ScenarioError(
                        "The chances of infection and death in one step add up to more than 1. Use "
                        "a smaller dt, or lower bounds."
                    )
        except ScenarioError as error:
            self.refusal = str(error)
            return None
        return self.seen.truth(solved.counts, solved.flows)[self.seen.known]
