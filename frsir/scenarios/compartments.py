"""The CompartmentScenario: any compartments, flows and groups, checked on creation."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from frsir import reusing
from frsir.checks import Floats
from frsir.errors import warn
from frsir.scenarios import compartment_changes, compartment_keys
from frsir.scenarios.base import BaseScenario, with_public_signature
from frsir.scenarios.flow_checks import population_notes
from frsir.scenarios.flows import AnyFlow
from frsir.scenarios.groups import Contacts, each_value, reciprocity_notes, scaled_rates
from frsir.scenarios.resolving import Kind
from frsir.scenarios.rounding import snapped


@with_public_signature
@dataclass(frozen=True, kw_only=True, repr=False)
class CompartmentScenario(BaseScenario):
    """People in named compartments, and the flows between them.

    Each rate is a number, a table of times and values, a file or a function of time.

    Args:
        people: each compartment's count at time 0. Births join the first compartment. The sum of
            all counts is the attribute `population`.
        flows: an Infection, a Stay or a Move for each name.
        groups: names of groups, which nobody leaves. Any count, rate or share may be a mapping
            with one value for each. A plain count, birth rate or total rate is shared out by their
            sizes.
        contacts: row a, column b is how many people of group b one person of group a meets.
            Without it, everyone meets everyone alike.
        contacts_by_setting: in place of that, a matrix for each place in which people meet, such as
            home and school. `contacts` is then their sum.
        infectiousness: by compartment, what multiplies someone's weight by the time since they
            entered it. It is given like a rate, or as a PowerLaw, or as a frozen `scipy.stats` law
            for its density.
        infectiousness_k: by compartment. Each who enters draws a factor of their own, from the
            gamma law with mean 1 and this shape.
        initial_ages: by compartment, how long its people have been there at time 0.
        initial_nodes: by compartment, the nodes of a given graph that are in it at time 0.
        r0: scales all infection flows together, so that R₀ is this. If people mix well, it may
            vary in time.
        naive: the compartments that hold everyone when R₀ is reckoned. By default each unconnected
            population, such as hosts or vectors, is in its first susceptible compartment.
        birth_rate: λ, the births per unit of time in the whole population.
        death_rate: γ, the deaths per person and unit of time.
        life_expectancy: in place of those two, for births and deaths that balance.
        t_end: how long a run lasts.
        dt: the length of a step, which must divide `t_end`. Stepped engines and `solve` follow a
            discrete model that nears the continuous one as dt shrinks; the continuous engine and
            solver only record at this interval. By default it is a round step whose peak and
            infections are within 1% of continuous time.
        network: who can infect whom, as a RandomGraph, a NetworkX graph, a sparse matrix or an
            edge list. Infection rates are then for each linked pair, and there are no groups. By
            default people mix well.
        interventions: an Intervention for each name. `r0` and `contact_rate` are those without.
        seasonality: a mapping with `amplitude`, `peak` and `period`, which multiplies infection by
            1 + amplitude·cos(2π·(t − peak)/period). With a `time_unit`, the period may be left
            out for a year.
        time_unit: "day", "week" or the like, for dated tables and for axes.
        start_date: the date of time 0.
        name: a title for reports.

    Raises:
        ScenarioError: if a key cannot be used, with the cause and the way out.

    Examples:
        >>> from frsir import CompartmentScenario, FixedDuration, Infection, Move, Stay
        >>> seir = CompartmentScenario(
        ...     people={"S": 990, "E": 0, "I": 10, "R": 0},
        ...     flows={
        ...         "infection": Infection("S", "E", by="I"),
        ...         "onset": Stay("E", "I", FixedDuration(3)),
        ...         "recovery": Move("I", "R", rate=0.2),
        ...     },
        ...     r0=2, t_end=200, dt=0.25,
        ... )
        >>> seir.compartments, seir.population
        (('S', 'E', 'I', 'R'), 1000.0)
    """

    people: Mapping[str, Any]
    flows: Mapping[str, AnyFlow]
    groups: Any = ()
    contacts: Any = None
    contacts_by_setting: Any = None
    initial_ages: Any = None
    naive: Any = field(default=None, repr=False, compare=False)

    _kind: ClassVar[Kind] = compartment_keys

    def __post_init__(self) -> None:
        by_setting = self.contacts_by_setting
        matrices = by_setting.values() if isinstance(by_setting, Mapping) else [self.contacts]
        is_new_matrix = not all(isinstance(each, Contacts) for each in matrices)
        super().__post_init__()
        if is_new_matrix and not (self.network or reusing.is_in_use()):
            for note in self._notes_on_people:
                warn(note)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "CompartmentScenario":
        """Read a file or a preset of either kind, and apply `changes` as `replace` does."""
        scenario = cls._loaded(source, changes)
        return scenario if isinstance(scenario, cls) else scenario.as_compartments()

    @classmethod
    def _is_for(cls, settings: Mapping[str, Any]) -> bool:
        return bool(settings.keys() & {"people", "flows"})

    @property
    def compartments(self) -> tuple[str, ...]:
        """Their names, in order."""
        return tuple(self.people)

    @property
    def rates(self) -> dict[str, Any]:
        return compartment_keys.rates_of(vars(self))

    @property
    def notes(self) -> list[str]:
        return super().notes + self._notes_on_people

    @property
    def _notes_on_people(self) -> list[str]:
        sizes = self.process.people.sum(axis=0)
        return reciprocity_notes(self.contacts, sizes, self.groups) + population_notes(self.process)

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        return compartment_changes.apply_changes(settings, changes)

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        return compartment_changes.inner_keys(settings)

    def _scaling(self, factor: float) -> dict[str, Any]:
        people = {
            name: each_value(count, lambda each: snapped(each * factor))
            for name, count in self.people.items()
        }
        given = self.given
        rates = {}
        for key, rate in compartment_keys.rates_of(given).items():
            if key.endswith(".infection_rate") and not self.network:
                rates[key] = scaled_rates(rate, 1 / factor)
            elif key.endswith(".total_rate"):
                rates[key] = scaled_rates(rate, factor)
        changes = {"people": people, "flows": compartment_keys.with_rates(given["flows"], rates)}
        if self.life_expectancy is None:
            changes["birth_rate"] = scaled_rates(self.birth_rate, factor)
        return changes

    def _with_people(self, people: Floats, ages: Mapping[tuple[int, int], Any]) -> dict[str, Any]:
        def by_group(values: list[Any]) -> Any:
            return dict(zip(self.groups, values, strict=True)) if self.groups else values[0]

        return {
            "people": dict(zip(self.people, map(by_group, people.tolist()), strict=True)),
            "initial_ages": {
                name: by_group([ages[place, group] for group in range(people.shape[1])])
                for place, name in enumerate(self.people)
                if name in self.initial_ages
            },
        }
