"""What both kinds of scenario have: a time axis, ways to be changed, and a general form."""

import copy
import inspect
import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from frsir import checks, reusing
from frsir.checks import Floats, plain
from frsir.errors import ScenarioError, unknown, warn
from frsir.laws.base import RecoveryLaw
from frsir.model.grid import Grid
from frsir.model.network_theory import edge_theory_obstacle
from frsir.model.process import Process
from frsir.networks.given import with_network_changes
from frsir.networks.graphs import Graph
from frsir.reading.account import Account, accounts_in
from frsir.reading.calendar import Calendar
from frsir.scenarios import side_effects
from frsir.scenarios.everyday import HINTS
from frsir.scenarios.intervening import idle_notes
from frsir.scenarios.interventions import Interventions
from frsir.scenarios.loading import UncertainInFile, loaded
from frsir.scenarios.process_checks import check_process
from frsir.scenarios.resolving import Kind, contacts_each, resolve
from frsir.scenarios.rounding import AnyScenario, lost_cases, whole_people

_EVERYDAY_KEYS = ("population", "contact_rate", "r0", "life_expectancy")
_COUNT_KEYS = ("susceptible", "infected", "recovered", "people")


@dataclass(frozen=True, kw_only=True, eq=False)
class BaseScenario:
    birth_rate: Any = 0.0
    death_rate: Any = 0.0
    t_end: float
    dt: float = None  # type: ignore[assignment]
    network: Any = None
    initial_nodes: Any = field(default=None, repr=False)
    interventions: Any = None
    seasonality: Any = None
    infectiousness: Any = field(default=None, repr=False)
    infectiousness_k: Any = field(default=None, repr=False)
    name: str = field(default="", compare=False)
    r0: Any = field(default=None, repr=False, compare=False)
    life_expectancy: float | None = field(default=None, repr=False, compare=False)
    time_unit: str | None = field(default=None, repr=False, compare=False)
    start_date: Any = field(default=None, repr=False, compare=False)
    # For each key that follows from others: what was given for it, and what it came to. It is a
    # field so that `dataclasses.replace`, which hands derived values back in, hands this in too.
    _derived: Any = field(default=None, repr=False, compare=False)

    _kind: ClassVar[Kind]
    uncertain_in_file: ClassVar[UncertainInFile | None] = None  # set on those that have one
    if TYPE_CHECKING:
        population: float = field(init=False)
        process: Process = field(init=False)  # the general form that engines and solvers read

    def __new__(cls, *_: Any, **keys: Any) -> Self:
        if hinted := [key for key in keys if key in HINTS]:
            raise TypeError(f"{cls.__name__} has no key {hinted[0]!r}. {HINTS[hinted[0]]}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        keys = self._values()
        for key, (before, after) in (self._derived or {}).items():
            if keys[key] is after or (isinstance(keys[key], float) and keys[key] == after):
                keys[key] = before
        given, derived, process = resolve(self._kind, keys)
        pairs = {key: (given[key], derived[key]) for key in derived if key in given}
        vars(self).update(given | derived, process=process, _derived=pairs)
        check_process(self)
        # Only of new ones, since studies may shorten a run.
        if not (isinstance(keys["interventions"], Interventions) or reusing.is_in_use()):
            for note in idle_notes(self.process, vars(self)):
                warn(note)

    def __repr__(self) -> str:
        shown = (name for name in self._key_names() if self.__dataclass_fields__[name].repr)
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A copy with other values. Keys may be dotted ("recovery.alpha") or "population".

        The other keys are held as they were given. It warns if a number takes the place of a table,
        or if a held r0 undoes a change to transmission.
        """
        changes = {**(changes or {}), **more}
        changed = self.changed(changes)
        side_effects.warn_of(self, changed, changes)
        if self.uncertain_in_file:
            vars(changed)["uncertain_in_file"] = self.uncertain_in_file.with_set(changes)
        return changed

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Like `replace`, for studies that report the side effects themselves."""
        return self._keeping_uncertain(self.from_settings(self.given, changes))

    @classmethod
    def _loaded(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None) -> Any:
        """Of whichever kind the file is."""
        # `frsir` exports both kinds from one module, so whoever has one has the other too.
        return loaded([cls, *BaseScenario.__subclasses__()], source, changes)

    @classmethod
    def _is_for(cls, settings: Mapping[str, Any]) -> bool:
        raise NotImplementedError

    def as_certain(self) -> Self:
        """The same without the uncertain keys that its file gave."""
        if not self.uncertain_in_file:
            return self
        certain = copy.copy(self)
        del vars(certain)["uncertain_in_file"]
        return certain

    def _keeping_uncertain(self, changed: Self) -> Self:
        if self.uncertain_in_file:
            vars(changed)["uncertain_in_file"] = self.uncertain_in_file
        return changed

    @property
    def given(self) -> dict[str, Any]:
        """The keys as they were given. These are what `replace` holds, and what is saved."""
        values = self._values() | {key: given for key, (given, _) in self._derived.items()}
        return {key: value for key, value in values.items() if value is not None}

    def resolved(self) -> Self:
        """The same scenario by its own rates and counts, rather than by r0 and the like."""
        keys = {key: value for key, value in self._values().items() if key not in _EVERYDAY_KEYS}
        if keys.get("contacts_by_setting"):
            del keys["contacts"]
        return self._keeping_uncertain(type(self)(**keys))

    @classmethod
    def from_settings(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> Self:
        """From the keys of a file, with `changes` as in `replace`."""
        changes = with_network_changes(settings, changes)
        changed = {plain(key): value for key, value in changes.items()}
        population = changed.get("population")
        if population is not None and cls._population_sets_susceptible(settings):
            # The earlier one gives the counts.
            changes = {key: value for key, value in changes.items() if plain(key) != "population"}
        settings = cls._changed(_with_demography(settings, changed, cls), changes)
        if not cls._population_sets_susceptible(settings):
            population = settings.pop("population", population)
        elif population == settings["population"]:
            population = None
        names = cls._key_names()
        for key in settings:
            if key in HINTS:
                raise ScenarioError(f"Unknown key {key!r}. {HINTS[key]}")
            if key not in names:
                raise unknown(
                    "key", key, dict.fromkeys([*names, "population", *cls._inner_keys(settings)])
                )
        for name in names:
            if cls.__dataclass_fields__[name].default is MISSING and name not in settings:
                raise ScenarioError(f"{name} is missing: every scenario needs it.")
        scenario = cls(**settings)
        if population is None:
            return scenario
        larger = scenario.scaled(population)
        counts = [key for key in changed if key in _COUNT_KEYS or key.startswith("people.")]
        if counts and larger.population != scenario.population:
            warn(
                f"population scales every count, so {' and '.join(counts)} too: each is multiplied "
                f"by {larger.population / scenario.population:.6g}. To keep a count as you "
                "gave it, set the other counts in place of population."
            )
        return larger

    @classmethod
    def settings_with(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keys of a file with `changes`, whose values are not checked."""
        changes = with_network_changes(settings, changes)
        changed = {plain(key): value for key, value in changes.items()}
        return cls._changed(_with_demography(settings, changed, cls), changes)

    def scaled(self, population: float) -> Self:
        """The same epidemic per head: k times the counts and total rates, and if mixed ω/k."""
        population = checks.number("population", population, positive=True)
        if isinstance(self.network, Graph) and population != self.network.size:
            raise ScenarioError(
                f"A given graph has its own {self.network.size:,} people, and cannot be scaled to "
                f"{population:,.0f}: leave population out, or use a RandomGraph."
            )
        if not self.population:
            raise ScenarioError("An empty population cannot be scaled: give it some people first.")
        return self._with(self._scaling(population / self.population))

    def well_mixed(self) -> Self:
        """The same people with no network, and the rate ω·⟨k⟩/(N − 1) between all pairs.

        ⟨k⟩ is the mean degree, with each link counted by its weight.
        """
        if self.network is None:
            return self
        factor = contacts_each(self.network, self.population) / (self.population - 1)
        rates = self._kind.with_infection_times(self._values(), factor)
        return self.resolved().changed(rates | {"network": None, "initial_nodes": None})

    def rounded(self) -> Self:
        """The scenario in whole people, which is what stochastic engines run.

        The total is rounded, then shared out by largest remainder; a tie goes to the infected.
        """
        rounded, _ = whole_people(self)
        if rounded is not self:
            for note in lost_cases(self.process, rounded.process):
                warn(note)
        return rounded

    def with_people(self, people: Floats, ages: Mapping[tuple[int, int], Any]) -> Self:
        """A copy with these counts by compartment and group, and these initial ages."""
        return self._with(self._with_people(people, ages))

    def in_continuous_time(self) -> Self:
        """The same with each Sibuya law replaced by its limit, which allows any dt."""
        return self.replace({key: law.in_continuous_time() for key, law in self.laws.items()})

    @property
    def people_ever(self) -> float:
        """The population at time 0 and the expected births."""
        return self.population + sum(float(each.integrals(1)[0]) for each in self.process.births)

    @property
    def steps(self) -> int:
        """How many steps a run has."""
        return round(self.t_end / self.dt)

    @property
    def times(self) -> Floats:
        """The steps + 1 recorded times, from 0 to t_end."""
        times: Floats = np.arange(self.steps + 1, dtype=float) * self.t_end / self.steps
        # n·dt carries binary noise (0.30000000000000004) that would defeat look-ups by time.
        times = np.round(times, 13 - math.floor(math.log10(self.t_end)))
        times[-1] = self.t_end
        return times

    @property
    def laws(self) -> dict[str, RecoveryLaw]:
        """Each stay's law, by its key for `replace`."""
        return {stay.label: stay.law for stay in self.process.stays}

    @property
    def rates(self) -> dict[str, Any]:
        """Each rate as it was given, by its key for `replace`."""
        raise NotImplementedError

    @property
    def calendar(self) -> Calendar:
        """The unit of time and the first day."""
        return Calendar.of(self.time_unit, self.start_date)

    @property
    def accounts(self) -> dict[str, Account]:
        """How each table was read, by its key."""
        return vars(self).get("_earlier_accounts", {}) | dict(accounts_in(self.given))

    @property
    def notes(self) -> list[str]:
        """What every result of this scenario should say."""
        notes = idle_notes(self.process, vars(self))
        if not self.network:
            return notes
        notes += self.network.notes
        if obstacle := edge_theory_obstacle(self.process):
            notes.append(f"{obstacle} The well-mixed curve is only for comparison.")
        return notes

    @cached_property
    def grid(self) -> Grid:
        """The chances per step."""
        return Grid(self.process, self.steps, self.dt)

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        """Dotted keys, to suggest in place of an unknown one."""
        raise NotImplementedError

    def _scaling(self, factor: float) -> dict[str, Any]:
        raise NotImplementedError

    def _with_people(self, people: Floats, ages: Mapping[tuple[int, int], Any]) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _population_sets_susceptible(cls, settings: Mapping[str, Any]) -> bool:
        """Whether `population` says how many are susceptible, rather than how to scale."""
        return False

    def _with(self, changes: Mapping[str, Any]) -> Self:
        """Like `replace`, but a population here is only a count, and never scales."""
        changed = type(self)(**self._changed(self.given, changes))
        vars(changed)["_earlier_accounts"] = self.accounts  # scaled values come from them too
        return self._keeping_uncertain(changed)

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._key_names()}

    @classmethod
    def _key_names(cls) -> list[str]:
        """Its own kind's first."""
        names = [each.name for each in fields(cls)]
        last_shared = names.index("_derived")
        return names[last_shared + 1 :] + names[:last_shared]


def with_public_signature(kind: type[AnyScenario]) -> type[AnyScenario]:
    """So that `help` shows the keys alone."""
    found = inspect.signature(kind.__init__)
    shown = [found.parameters[name] for name in ("self", *kind._key_names())]
    vars(kind.__init__)["__signature__"] = found.replace(parameters=shown)
    return kind


def _with_demography(
    settings: dict[str, Any], changes: Mapping[str, Any], kind: type[BaseScenario]
) -> dict[str, Any]:
    """A new life_expectancy replaces both rates. A new rate replaces it, and the other stays."""
    rates = ("birth_rate", "death_rate")
    if changes.get("life_expectancy") is not None:
        return {key: value for key, value in settings.items() if key not in rates}
    if settings.get("life_expectancy") is None or not any(key.startswith(rates) for key in changes):
        return settings
    earlier = kind.from_settings(settings, {})
    return settings | {key: getattr(earlier, key) for key in rates} | {"life_expectancy": None}


def require_scenario(scenario: Any) -> None:
    if not isinstance(scenario, BaseScenario):
        raise ScenarioError(
            f"scenario = {checks.shown(scenario)}: give a frsir.Scenario or a "
            'CompartmentScenario, such as Scenario.load("paper").'
        )
