"""The Scenario: everything that defines an epidemic, checked on creation."""

import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from frsir import checks, limits, rates
from frsir.checks import Floats
from frsir.errors import ScenarioError, about, unknown, warn
from frsir.grid import Grid
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import as_law
from frsir.laws.survival_tables import SurvivalTable
from frsir.piecewise import Piecewise
from frsir.rates import Rate
from frsir.reading.scenario_files import apply_changes, read_scenario
from frsir.reading.series import Use, read_by_age

_CASE_HEADINGS = ("cases", "infected", "people", "count", "share", "value")
COUNTS = ("susceptible", "infected", "recovered")
RATES = ("birth_rate", "infection_rate", "death_rate")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A well-mixed population, its rates, its recovery law and its time axis.

    The rates λ (births per unit time), ω (infections per unit time and S–I pair) and γ (deaths per
    unit time and person) are each a number, a table or a function of time. `initial_ages` maps
    ages of infection at time 0 to numbers or shares of the initial cases.
    """

    susceptible: float
    infected: float
    recovered: float = 0.0
    birth_rate: Rate = 0.0
    infection_rate: Rate
    death_rate: Rate = 0.0
    recovery: RecoveryLaw
    t_end: float
    dt: float
    initial_ages: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {key: checks.number(key, getattr(self, key)) for key in COUNTS}
        checked |= rates.as_rates({key: getattr(self, key) for key in RATES})
        for key in ("t_end", "dt"):
            checked[key] = checks.number(key, getattr(self, key), positive=True)
        checked["recovery"] = as_law(self.recovery)
        checked["initial_ages"] = _age_shares(self.initial_ages, checked["infected"])
        checked["name"] = str(self.name)
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._check_time_axis()
        self._check_recovery()
        for key, curve in zip(RATES, self.curves, strict=True):
            checks.number(key, curve.bound, at_most=limits.MAGNITUDE)
        if not self.people_ever <= limits.POPULATION * (1 + 1e-12):
            raise ScenarioError(
                f"The population with its births comes to {self.people_ever:.4g}, past the limit "
                f"of {limits.POPULATION:.0e}: scale the scenario down, or lower birth_rate."
            )
        rates.warn_if_births_look_per_head(self.curves[0], self.curves[2], self.population)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """Read a scenario file or a preset, and apply `changes` as `replace` does."""
        return cls._changed(read_scenario(source), changes or {})

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> "Scenario":
        """A copy with other values. Keys may be dotted ("recovery.alpha") or "population"."""
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        return self._changed(settings, {**(changes or {}), **more})

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> "Scenario":
        settings = apply_changes(settings, changes)
        population = settings.pop("population", None)
        names = [each.name for each in fields(cls)]
        for key in settings:
            if key not in names:
                raise unknown("key", key, [*names, "population", "recovery.alpha", "recovery.mu"])
        for each in fields(cls):
            if each.default is MISSING and each.name not in settings:
                raise ScenarioError(f"{each.name} is missing: every scenario needs it.")
        scenario = cls(**settings)
        return scenario if population is None else scenario.scaled(population)

    def scaled(self, population: float) -> "Scenario":
        """The same epidemic per head: k times the counts and λ, and ω divided by k."""
        population = checks.number("population", population, positive=True)
        if not self.population:
            raise ScenarioError("An empty population cannot be scaled: give it some people first.")
        factor = population / self.population
        return self.replace(
            {key: _snapped(getattr(self, key) * factor) for key in COUNTS},
            birth_rate=rates.scaled(self.birth_rate, factor),
            infection_rate=rates.scaled(self.infection_rate, 1 / factor),
        )

    def rounded(self) -> "Scenario":
        """The scenario in whole people, which is what stochastic engines run.

        The total is rounded, then shared out by largest remainder; a tie goes to the infected.
        """
        counts = np.array([self.infected, self.susceptible, self.recovered])
        infected, susceptible, recovered = _apportion(counts, math.floor(counts.sum() + 0.5))
        ages, shares = np.array(self.initial_ages).T
        by_age = _apportion(shares * infected, infected)
        if np.array_equal(counts, [infected, susceptible, recovered]) and np.allclose(
            by_age, shares * infected, rtol=1e-12, atol=0
        ):
            return self
        return self.replace(
            susceptible=susceptible,
            infected=infected,
            recovered=recovered,
            initial_ages=np.c_[ages, by_age / infected] if infected else self.initial_ages,
        )

    @property
    def population(self) -> float:
        """S + I + R at time 0."""
        return self.susceptible + self.infected + self.recovered

    @property
    def people_ever(self) -> float:
        """The population at time 0 and the expected births."""
        return self.population + float(self.curves[0].integrals(1)[0])

    @property
    def steps(self) -> int:
        return round(self.t_end / self.dt)

    @property
    def times(self) -> Floats:
        """The steps + 1 recorded times, from 0 to t_end."""
        times: Floats = np.arange(self.steps + 1, dtype=float) * self.t_end / self.steps
        # n·dt carries binary noise (0.30000000000000004) that would defeat look-ups by time.
        times = np.round(times, 13 - math.floor(math.log10(self.t_end)))
        times[-1] = self.t_end
        return times

    @cached_property
    def curves(self) -> tuple[Piecewise, ...]:
        """λ, ω and γ, in the form that engines and solvers read."""
        return tuple(rates.curve(key, getattr(self, key), self.t_end, self.steps) for key in RATES)

    @cached_property
    def grid(self) -> Grid:
        """The chances per step, in the form that engines and solvers read."""
        return Grid(self)

    def _check_time_axis(self) -> None:
        if self.t_end > limits.MAGNITUDE or self.dt < 1 / limits.MAGNITUDE:
            raise ScenarioError(
                f"t_end = {self.t_end:g} and dt = {self.dt:g} must lie between "
                f"{1 / limits.MAGNITUDE:g} and {limits.MAGNITUDE:g}: use another unit of time."
            )
        if self.t_end / self.dt > limits.STEPS * (1 + 1e-9):
            raise ScenarioError(
                f"t_end = {self.t_end:g} and dt = {self.dt:g} make {self.t_end / self.dt:.4g} "
                f"steps, past the limit of {limits.STEPS:,}: use a dt of at least "
                f"{self.t_end / limits.STEPS:g}, or a shorter t_end."
            )
        if not checks.whole_steps(self.t_end, self.dt):
            more = max(1, math.ceil(self.t_end / self.dt))
            raise ScenarioError(
                f"t_end = {self.t_end:.12g} is not a whole number of steps of dt = {self.dt:.12g}: "
                f"use t_end = {more * self.dt:.12g}, or dt = {self.t_end / more:.12g}."
            )

    def _check_recovery(self) -> None:
        law = self.recovery
        r = law.recovery_chance(self.dt)
        if r > 1:
            raise ScenarioError(
                f"dt = {self.dt:g} makes the recovery chance r = mu·dt^alpha = {r:.6g}, above 1. "
                f"The largest dt is {checks.floored(law.largest_dt()):g}; "
                f"dt = {checks.round_step(self.t_end, law.largest_dt()):.12g} works. "
                "The mittag-leffler law has no such limit."
            )
        oldest = self.initial_ages[-1][0]
        if (
            oldest / self.dt > limits.STEPS
            or len(self.initial_ages) * self.steps > limits.TABLE_CELLS
        ):
            raise ScenarioError(
                f"initial_ages may reach back {limits.STEPS:,} steps, and ages × steps may be "
                f"{limits.TABLE_CELLS:,}: give fewer or smaller ages, or a larger dt."
            )
        law.wait_survival(1, self.dt)
        for age, _ in self.initial_ages:
            if age:
                law.initial_survival(age, 1, self.dt)
        ends_early = isinstance(law, SurvivalTable) and law.times[-1] * (1 + 1e-9) < self.t_end
        if isinstance(law, SurvivalTable) and ends_early and law.values[-1]:
            warn(
                f"The survival table ends at time {law.times[-1]:g} with a share of "
                f"{law.values[-1]:g} left, who never recover. If they should, add a row with 0."
            )


def require_scenario(scenario: Any) -> None:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(
            f"scenario = {checks.shown(scenario)}: give a frsir.Scenario, "
            'such as Scenario.load("paper").'
        )


def whole_people(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The rounded scenario, and a note to pass on if rounding changed it."""
    rounded = scenario.rounded()
    if rounded is scenario:
        return scenario, []
    before, after = (
        ", ".join(f"{getattr(each, key):.12g}" for key in COUNTS) for each in (scenario, rounded)
    )
    ages = " The initial cases of each age are whole too." if len(scenario.initial_ages) > 1 else ""
    return rounded, [f"Rounded to whole people: S, I, R = {before} became {after}.{ages}"]


def _snapped(count: float) -> float:
    """A count rid of the floating-point error that scaling leaves."""
    nearest = round(count) if math.isfinite(count) else 0
    return float(nearest) if abs(count - nearest) <= 1e-15 * count else count


def _apportion(counts: Floats, total: float) -> Floats:
    whole = np.floor(counts)
    by_remainder = np.argsort(np.round(whole - counts, 9), kind="stable")
    whole[by_remainder[: round(total - whole.sum())]] += 1
    return whole


def _age_shares(value: Any, infected: float) -> tuple[tuple[float, float], ...]:
    with about("initial_ages"):
        series = read_by_age(value, Use("number of cases", _CASE_HEADINGS))
        series.require_no_negative()
        if series.first_date:
            raise series.error(0, "these are dates. Give the time since infection at time 0")
    ages, weights = series.times, series.values
    total = math.fsum(weights)
    if len(set(ages)) < len(ages):
        raise ScenarioError("initial_ages must give each age once, with one number of cases.")
    if math.isclose(total, 1, rel_tol=1e-12):
        total = 1.0  # shares stay as they are, so that a copy equals its original
    elif not total or not (math.isclose(total, 1) or math.isclose(total, infected)):
        raise ScenarioError(
            f"initial_ages adds up to {total:.12g}: give numbers of people that add up to "
            f"infected = {infected:g}, or shares that add up to 1."
        )
    return tuple(sorted((a, w / total) for a, w in zip(ages, weights, strict=True) if w))
