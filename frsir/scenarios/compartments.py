"""The CompartmentScenario: any compartments, flows and groups, checked on creation."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, about_flow, warn
from frsir.model.piecewise import Piecewise
from frsir.model.process import OUT, Flow, Process, RateFlow, StayFlow
from frsir.model.rates import curve, scaled
from frsir.scenarios import compartment_changes as dotted
from frsir.scenarios import everyday
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.flow_checks import (
    checked_ages,
    checked_flows,
    checked_naive,
    checked_rates,
    population_notes,
)
from frsir.scenarios.flows import AnyFlow, Infection, Move, Stay
from frsir.scenarios.groups import (
    ByGroup,
    Contacts,
    Frozen,
    as_contacts,
    as_groups,
    as_people,
    each_value,
    for_each_group,
    mixing,
    reciprocity_notes,
    split_by_group,
)
from frsir.scenarios.names import check_names
from frsir.scenarios.network_checks import placed_nodes
from frsir.scenarios.rounding import snapped

# A released scenario may have a flow of such a name, so these keys do not forbid it.
_LATER_KEYS = ("naive",)


@dataclass(frozen=True, kw_only=True)
class CompartmentScenario(BaseScenario):
    """People in named compartments, and the flows between them.

    Attributes:
        people: each compartment's count at time 0. Births join the first compartment.
        flows: an Infection, a Stay or a Move for each name.
        groups: names of groups, which nobody leaves. Any count, rate or share may be a mapping
            with one value for each. A plain count or birth rate is shared out by their sizes.
        contacts: row a, column b is how many people of group b one person of group a meets.
            Without it, everyone meets everyone alike.
        initial_ages: by compartment, how long its people have been there at time 0.
        r0: scales all infection flows together, so that R₀ is this. It may vary in time.
        naive: the compartments that hold everyone when R₀ is reckoned. By default each unconnected
            population, such as hosts or vectors, is in its first susceptible compartment.
        network: in place of groups, a RandomGraph, a NetworkX graph, a sparse matrix or an edge
            list. Infection rates are then for each linked pair.
        initial_nodes: by compartment, the nodes of a given graph that are in it at time 0.
        life_expectancy: sets births and deaths that balance in each group.
    """

    people: Mapping[str, Any]
    flows: Mapping[str, AnyFlow]
    groups: Any = ()
    contacts: Any = None
    birth_rate: Any = 0.0
    death_rate: Any = 0.0
    t_end: float
    dt: float = None  # type: ignore[assignment]
    initial_ages: Any = None
    network: Any = None
    initial_nodes: Any = field(default=None, repr=False)
    name: str = field(default="", compare=False)
    r0: Any = field(default=None, repr=False, compare=False)
    naive: Any = field(default=None, repr=False, compare=False)
    life_expectancy: float | None = field(default=None, repr=False, compare=False)
    time_unit: str | None = field(default=None, repr=False, compare=False)
    start_date: Any = field(default=None, repr=False, compare=False)
    _derived: Any = field(default=None, repr=False, compare=False)

    def _resolve(self) -> None:
        self._begin_checks()
        for key, example in (
            ("people", '{"S": 990, "I": 10}'),
            ("flows", '{"recovery": Stay(...)}'),
        ):
            if not isinstance(getattr(self, key), Mapping) or not getattr(self, key):
                raise ScenarioError(
                    f"{key} = {checks.shown(getattr(self, key))}: give them by name, as in "
                    f"{example}, or in a file as a section."
                )
        keys = ["population", *(each.name for each in fields(self) if each.name not in _LATER_KEYS)]
        events = [
            word
            for key, words in (("birth_rate", "birth births"), ("death_rate", "death deaths"))
            if not isinstance(getattr(self, key), int | float)
            or getattr(self, key)
            or self.life_expectancy is not None
            for word in words.split()
        ]
        check_names(list(self.people), list(self.flows), keys, events)
        groups, is_new_matrix = as_groups(self.groups), not isinstance(self.contacts, Contacts)
        self._check_size(len(groups))
        people = as_people(self.people, groups)
        self._store({"groups": groups, "people": people})
        self._store({"contacts": as_contacts(self.contacts, groups)})
        self._store({"flows": checked_flows(self.flows, self.compartments, groups)})
        self._store({"naive": checked_naive(self.naive, people, self.flows, groups)})
        self._check_rates()
        filled = [name for name in self.compartments[1:] if people[name]]
        self._check_nodes(people, filled)
        sources = {flow.source for flow in self.flows.values() if isinstance(flow, Stay)}
        staying = [name for name in people if name in sources]
        self._store({"initial_ages": checked_ages(self.initial_ages, people, staying, groups)})
        self._derive_rates()
        if is_new_matrix and not self.network:
            for note in self.notes:
                warn(note)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "CompartmentScenario":
        """Read a file or a preset of either kind, and apply `changes` as `replace` does."""
        scenario = super().load(source, changes)
        return scenario if isinstance(scenario, cls) else scenario.as_compartments()

    @classmethod
    def _is_for(cls, settings: Mapping[str, Any]) -> bool:
        return bool(settings.keys() & {"people", "flows"})

    @property
    def population(self) -> float:  # type: ignore[override]
        """Everyone at time 0."""
        return sum(n for each in self.people.values() for n in for_each_group(each, self.groups))

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.people)

    @property
    def rates(self) -> dict[str, Any]:
        found = {"birth_rate": self.birth_rate, "death_rate": self.death_rate}
        return found | _rates_of(self.flows)

    @property
    def notes(self) -> list[str]:
        sizes = self.process.people.sum(axis=0)
        notes = super().notes + reciprocity_notes(self.contacts, sizes, self.groups)
        return notes + population_notes(self.process)

    def _check_size(self, groups: int) -> None:
        width = max(1, groups) * (len(self.people) + len(self.flows))
        if width * self.steps > limits.TABLE_CELLS:
            raise ScenarioError(
                f"Steps × groups × (compartments + flows) comes to {width * self.steps:,}, past "
                f"the limit of {limits.TABLE_CELLS:,}: use a larger dt, a shorter t_end or fewer "
                "groups."
            )

    def _check_rates(self) -> None:
        infections = {n: f for n, f in self.flows.items() if isinstance(f, Infection)}
        for name, flow in infections.items():
            with about_flow(name, always=True):
                needed = self.r0 is None or len(infections) > 1
                everyday.require_one(vars(flow), everyday.TRANSMISSION[:2], needed=needed)
        if isinstance(self.r0, ByGroup) or split_by_group("r0", self.r0, self.groups):
            raise ScenarioError("r0 is one number for all groups: give their rates in the flows.")
        given = self.rates | ({} if self.r0 is None else {"r0": self.r0})
        rates = checked_rates(given, self.groups, self.calendar)
        self._store({key: rate for key, rate in rates.items() if "." not in key})
        self._store({"flows": _with_rates(self.flows, rates)})

    def _derive_rates(self) -> None:
        if self.life_expectancy is not None:
            self._store({"life_expectancy": everyday.lifetime(self.rates, self.life_expectancy)})
            deaths = 1 / self.life_expectancy
            self._derive(birth_rate=self.population * deaths, death_rate=deaths)

        def per_pair(flow: Infection) -> Infection:
            if flow.infection_rate is not None:
                return flow
            contacts = 1.0 if flow.contact_rate is None else flow.contact_rate
            rate = each_value(
                contacts, lambda each: everyday.per_head("contact_rate", each, self._contacts_each)
            )
            return replace(flow, infection_rate=rate, contact_rate=None)

        def times(flows: Mapping[str, AnyFlow], factor: Any) -> Frozen:
            rates = {k: v for k, v in _rates_of(flows).items() if k.endswith(".infection_rate")}
            multiply = functools.partial(everyday.product, factor)
            return _with_rates(flows, {k: each_value(v, multiply) for k, v in rates.items()})

        flows = Frozen(
            (n, per_pair(f) if isinstance(f, Infection) else f) for n, f in self.flows.items()
        )
        self._derive(flows=flows)
        if self.r0 is not None and self.network:
            factor: Any = everyday.factor_on_network(self.r0, self.process, self.steps, self.dt)
            self._derive(flows=times(flows, factor))
        elif self.r0 is not None:
            factor = everyday.factor_when_mixed(self.r0, self.process, self.steps, self.dt)
            self._derive(flows=times(flows, factor))
            for note in everyday.doubts_about_naive(self.process):
                warn(note)

    def _process(self) -> Process:
        groups, place = self.groups, {name: k for k, name in enumerate(self.people)}
        people = np.array([for_each_group(count, groups) for count in self.people.values()])
        sizes = people.sum(axis=0)

        def curves(key: str) -> tuple[Piecewise, ...]:
            fitted = each_value(
                self.rates[key], lambda rate: curve(key, rate, self.t_end, self.steps)
            )
            return tuple(for_each_group(fitted, groups))

        births = curves("birth_rate")
        if len(groups) > 1 and not isinstance(self.birth_rate, ByGroup):
            births = tuple(births[0].times(size / sizes.sum()) for size in sizes)
        flows: list[Flow] = []
        for name, flow in self.flows.items():
            ends = place[flow.source], OUT if flow.target is None else place[flow.target]
            if isinstance(flow, Stay):
                shares = for_each_group(1.0 if flow.share is None else flow.share, groups)
                flows.append(StayFlow(name, name, "stay", *ends, flow.law, np.array(shares)))
            else:
                kind: Any = "move" if isinstance(flow, Move) else "infection"
                by = np.array([getattr(flow, "by", {}).get(each, 0.0) for each in self.people])
                flows.append(
                    RateFlow(
                        name,
                        name,
                        kind,
                        *ends,
                        curves(f"{name}.{'rate' if kind == 'move' else 'infection_rate'}"),
                        by,
                    )
                )
        ages = {
            (place[name], group): pairs
            for name, tables in self.initial_ages.items()
            for group, pairs in enumerate(for_each_group(tables, groups))
        }
        return Process(
            self.compartments,
            groups,
            people,
            mixing(self.contacts, sizes),
            births,
            curves("death_rate"),
            tuple(flows),
            ages,
            self.network,
            placed_nodes(self.initial_nodes, self.network, self.compartments),
            frozenset(place[name] for name in self.naive or ()),
        )

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        return dotted.apply_changes(settings, changes)

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        return dotted.inner_keys(settings)

    def _scaling(self, factor: float) -> dict[str, Any]:
        people = {
            name: each_value(count, lambda each: snapped(each * factor))
            for name, count in self.people.items()
        }
        given = self.given
        rates = _rates_of(given["flows"]).items()
        scaled_flows = {
            k: scaled_rates(v, 1 / factor)
            for k, v in rates
            if k.endswith(".infection_rate") and not self.network
        }
        changes: dict[str, Any] = {
            "people": people,
            "flows": _with_rates(given["flows"], scaled_flows),
        }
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


def scaled_rates(rate: Any, factor: float) -> Any:
    """A rate, or each group's, times a factor."""
    return each_value(rate, lambda each: scaled(each, factor))


def _rates_of(flows: Mapping[str, AnyFlow]) -> dict[str, Any]:
    return {
        f"{name}.{key}": rate
        for name, flow in flows.items()
        for key, rate in vars(flow).items()
        if key == "rate" or (key.endswith("_rate") and rate is not None)
    }


def _with_rates(flows: Mapping[str, AnyFlow], rates: Mapping[str, Any]) -> Frozen:
    changed = dict(flows)
    for key, rate in rates.items():
        name, _, attribute = key.partition(".")
        if attribute:
            changed[name] = replace(changed[name], **{attribute: rate})
    return Frozen(changed)
