"""A scenario with free keys, seen through noisy counts.

A point has one coordinate from 0 to 1 for each free key, between that key's bounds. Bounds that are
over ten times apart get a logarithmic scale. A prior's law has its bounds far out in its tails.
If those are heavy and reach 0 or below, the scale is even near the median and logarithmic beyond.

A fixed duration counts in whole steps, so the likelihood is a staircase in it, on which a search
finds no slope. Between whole steps the equations are therefore interpolated.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.priors import Prior
from experiments.studies.fitting.free_keys import of_series
from experiments.studies.fitting.observations import Observations, unreported_shares
from experiments.studies.fitting.observed import as_delay
from frsir import FixedDuration, RecoveryLaw, ScenarioError
from frsir.checks import Floats, plain
from frsir.errors import about
from frsir.laws.scipy_laws import ScipyLaw
from frsir.reusing import Memory
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.changes import changed_law
from frsir.scenarios.rounding import is_count
from meanfield.common import Solved
from meanfield.discrete.solver import attempt

_HEAVY = 1000  # bounds that are so many times as far apart as the quartiles

Changes = tuple[tuple[str, float], ...]


class Data(NamedTuple):
    """What the equations are fitted to."""

    counts: Floats  # at the known rows
    # Each law among the priors counts as one more observation: of its key's normal score, with an
    # error of variance 1. With None the laws' own densities count, and the fit is the mode.
    scores: Floats | None


class _Core(NamedTuple):
    """The scale on which a coordinate x is the value median + width·sinh(first + x·span)."""

    median: float
    width: float
    first: float
    span: float


def _core(prior: Prior) -> _Core | None:
    """None unless an even scale would squeeze the bulk of the law into a speck."""
    lower, median, upper = prior.quantile([0.25, 0.5, 0.75]).tolist()
    width = max(upper - lower, float(prior.is_whole), 1e-15 * (prior.high - prior.low))
    if prior.high - prior.low < _HEAVY * width:
        return None
    first, last = (math.asinh((end - median) / width) for end in (prior.low, prior.high))
    return _Core(median, width, first, last - first)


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
        self, scenario: BaseScenario, seen: Observations, priors: Mapping[str, Prior]
    ) -> None:
        self.base, self.seen = scenario, seen
        self.keys, self.priors = list(priors), list(priors.values())
        self.low, self.high = np.array([(each.low, each.high) for each in self.priors]).T
        self.is_log = (self.low > 0) & (self.high > 10 * self.low)
        self._ratio = np.divide(self.high, self.low, np.ones(len(priors)), where=self.is_log)
        self.of_series = [of_series(key, list(seen.named)) for key in priors]
        self.is_dispersion = np.array([bool(s and s.key == "dispersion") for s in self.of_series])
        self.is_count = np.array([is_count(key) for key in priors])
        self.is_count &= [each is None for each in self.of_series]
        self.is_whole = np.array([each.is_whole for each in self.priors])
        self.with_laws = [k for k, each in enumerate(self.priors) if each.law is not None]
        self._cores = {
            k: core
            for k in self.with_laws
            if not self.is_log[k] and (core := _core(self.priors[k])) is not None
        }
        self.stairs = {
            k: stairs
            for k, key in enumerate(self.keys)
            if len(stairs := _stairs(scenario, key, self.low[k], self.high[k])) > 1
        }
        self.data = Data(seen.counts[seen.known], np.zeros(len(self.with_laws)))
        self.refusal: str | None = None  # why the latest point that had no solution had none
        self.memory, self._last_step = Memory(), seen.last_step
        # A search moves one key at a time, and leaves all that the others bear on as it was.
        self._solved = functools.lru_cache(maxsize=8)(self._solve)
        self._unreported = functools.lru_cache(maxsize=32)(self._find_unreported)
        self._score = functools.lru_cache(maxsize=256)(self._find_score)

    def values(self, point: Floats) -> Floats:
        even = self.low + point * (self.high - self.low)
        values = np.where(self.is_log, self.low * self._ratio**point, even)
        for k, core in self._cores.items():
            angle = core.first + point[..., k] * core.span
            values[..., k] = core.median + core.width * np.sinh(angle)
        return values.clip(self.low, self.high)

    def point(self, values: Floats) -> Floats:
        low, high, at = (
            np.where(self.is_log, np.log(np.maximum(each, 1e-300)), each)
            for each in (self.low, self.high, values)
        )
        point = (at - low) / (high - low)
        for k, core in self._cores.items():
            angle = np.arcsinh((values[..., k] - core.median) / core.width)
            point[..., k] = (angle - core.first) / core.span
        return point

    def reported_values(self, point: Floats) -> Floats:
        """Whole where the prior is a law of whole numbers."""
        values = self.values(point)
        return np.where(self.is_whole, np.rint(values), values)

    def spread(self, levels: Floats) -> Floats:
        """Points for rows of levels from 0 to 1: even over the bounds, or by a law's quantiles."""
        values = self.values(levels)
        for k in self.with_laws:
            values[:, k] = self.priors[k].quantile(levels[:, k])
        return self.point(values).clip(0, 1) if self.with_laws else levels

    def log_prior(self, point: Floats) -> float:
        """As a density of the point."""
        if not np.all((point >= 0) & (point <= 1)):
            return -math.inf
        values = self.values(point)
        of_laws = sum(self.priors[k].log_density(values.item(k)) for k in self.with_laws)
        slopes = [math.hypot(c.width, values[k] - c.median) for k, c in self._cores.items()]
        return float(np.log([*values[self.is_log], *slopes]).sum() + of_laws)

    def prior_residuals(self, point: Floats, scores: Floats | None) -> Floats:
        values = self.values(point).tolist() if self.with_laws else []
        own = np.array([self._score(k, values[k], scores is None) for k in self.with_laws])
        return own if scores is None else own - scores

    def observations(self, point: Floats) -> Observations:
        """With the point's reporting, dispersions and delays."""
        return self._observations(self.values(point))

    def scenario(self, point: Floats, *, to_end: bool = False) -> BaseScenario:
        """By default it stops at the last count."""
        return self._scenario(self._changes(self.values(point)), to_end)

    def for_runs(self, point: Floats, *, to_end: bool = False) -> tuple[BaseScenario, Observations]:
        return self.for_runs_at(self.values(point), to_end=to_end)

    def for_runs_at(self, values: Floats, *, to_end: bool) -> tuple[BaseScenario, Observations]:
        """In whole people. Rounding the keys first mostly saves building the scenario twice."""
        values = np.where(self.is_count | self.is_whole, np.rint(values), values)
        return self._scenario(self._changes(values), to_end).rounded(), self._observations(values)

    def truth(self, point: Floats) -> Floats | None:
        """What the equations give at the known rows; None if they have no solution."""
        if not self.stairs:
            return self._truth(self.values(point))
        logs: Any = 0.0
        for weight, values in self._corners(self.values(point)):
            if (found := self._truth(values)) is None:
                return None
            logs += weight * np.log(np.maximum(found, 1e-300))
        return np.asarray(np.exp(logs))

    def simulated(self, point: Floats, truth: Floats, rng: np.random.Generator) -> Data:
        """New data around a run's truth at all rows."""
        counts = self.observations(point).draw(rng, truth)[self.seen.known]
        scores = self.prior_residuals(point, self.data.scores)
        return Data(counts, scores + rng.standard_normal(len(scores)))

    def delays(self, point: Floats) -> dict[str, RecoveryLaw | None]:
        """By series."""
        changes = self._of_delays(self.values(point))
        return {name: self._delay(name, changes.get(name, ())) for name in self.seen.named}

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

    def _changes(self, values: Floats) -> Changes:
        named = zip(self.keys, values.tolist(), self.of_series, strict=True)
        return tuple((key, value) for key, value, own in named if own is None)

    def _scenario(self, changes: Changes, to_end: bool) -> BaseScenario:
        t_end = self.base.t_end if to_end else self._last_step * self.base.dt
        return self.base.changed(dict(changes) | {"t_end": t_end})

    def _observations(self, values: Floats) -> Observations:
        if not any(self.of_series):
            return self.seen
        names, seen = list(self.seen.named), self.seen
        arrays = {"reporting": seen.reporting.copy(), "dispersion": seen.dispersion.copy()}
        for own, value in zip(self.of_series, values, strict=True):
            if own and own.key in arrays:
                arrays[own.key][names.index(own.series)] = value
        unreported = list(seen.unreported)
        for name, changes in self._of_delays(values).items():
            unreported[names.index(name)] = self._unreported(name, changes)
        return seen.changed(**arrays, unreported=tuple(unreported))

    def _of_delays(self, values: Floats) -> dict[str, Changes]:
        found: dict[str, Changes] = {}
        for own, value in zip(self.of_series, values.tolist(), strict=True):
            if own and own.key.startswith("delay"):
                found[own.series] = (*found.get(own.series, ()), (own.key, value))
        return found

    def _delay(self, name: str, changes: Changes) -> RecoveryLaw | None:
        series, keys = self.seen.named[name], dict(changes)
        if not keys:
            return series.delay
        is_fixed = series.delay is None or isinstance(series.delay, FixedDuration)
        if list(keys) == ["delay"] and is_fixed and series.is_flow:
            return as_delay(keys["delay"])
        if "delay" in keys or series.delay is None:
            raise ScenarioError(
                f"Give the series {name!r} a flow to observe and a delay with a law, and free that "
                f"law's keys, such as {name}.delay.mean. Only a fixed delay is free as "
                f"{name}.delay."
            )
        own = {key.removeprefix("delay."): value for key, value in changes}
        return as_delay(changed_law(series.delay, own))

    def _find_unreported(self, name: str, changes: Changes) -> Floats:
        return unreported_shares(self._delay(name, changes), self.base.steps, self.base.dt)

    def _find_score(self, k: int, value: float, for_mode: bool) -> float:
        return (self.priors[k].signed_root if for_mode else self.priors[k].normal_score)(value)

    def _truth(self, values: Floats) -> Floats | None:
        try:
            solved, seen = self._solved(self._changes(values)), self._observations(values)
        except ScenarioError as error:
            self.refusal = str(error)
            return None
        return seen.truth(solved.counts, solved.flows)[seen.known]

    def _solve(self, changes: Changes) -> Solved:
        with about("At " + ", ".join(f"{key} = {value:.4g}" for key, value in changes)):
            solved, too_coarse, _ = attempt(self._scenario(changes, False))
            if too_coarse:
                raise ScenarioError(
                    "The chances of infection and death in one step add up to more than 1. Use a "
                    "smaller dt, or lower bounds."
                )
        return solved
