"""The keys of a CompartmentScenario, as `resolving` needs them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError, about_flow
from frsir.model.piecewise import Piecewise
from frsir.model.process import OUT, Flow, Process, RateFlow, StayFlow
from frsir.model.rates import Rate, curve
from frsir.reading.calendar import Calendar
from frsir.scenarios import everyday, infectiousness
from frsir.scenarios.flow_checks import (
    check_unused_columns,
    checked_ages,
    checked_flows,
    checked_naive,
    checked_rates,
)
from frsir.scenarios.flows import AnyFlow, Infection, Stay
from frsir.scenarios.groups import (
    ByGroup,
    Contacts,
    Frozen,
    as_contacts,
    as_groups,
    as_people,
    as_settings,
    each_value,
    for_each_group,
    mixing,
    split_by_group,
)
from frsir.scenarios.names import check_names
from frsir.scenarios.network_checks import checked_nodes, placed_nodes
from frsir.scenarios.resolving import Keys

# A released scenario may have a flow of such a name, so these keys do not forbid it.
_LATER_KEYS = ("naive", "contacts_by_setting", "interventions", "seasonality", *infectiousness.KEYS)


def checked(keys: Keys, calendar: Calendar) -> Keys:
    _check_names(keys)
    groups = as_groups(keys["groups"])
    people = as_people(keys["people"], groups)
    found: Keys = {"groups": groups, "people": people}
    found["contacts"] = as_contacts(keys["contacts"], groups)
    found["contacts_by_setting"] = as_settings(keys["contacts_by_setting"], groups)
    everyday.require_one(found, ("contacts", "contacts_by_setting"), needed=False)
    flows = found["flows"] = checked_flows(keys["flows"], tuple(people), groups)
    check_unused_columns(list(people), flows)
    found["naive"] = checked_naive(keys["naive"], people, flows, groups)
    found |= _checked_rates(keys | found, calendar)
    filled = [name for name in list(people)[1:] if people[name]]
    found["initial_nodes"] = checked_nodes(keys["initial_nodes"], keys["network"], people, filled)
    sources = {flow.source for flow in flows.values() if isinstance(flow, Stay)}
    staying = [name for name in people if name in sources]
    return found | {"initial_ages": checked_ages(keys["initial_ages"], people, staying, groups)}


def _check_names(keys: Keys) -> None:
    for key, example in (("people", '{"S": 990, "I": 10}'), ("flows", '{"recovery": Stay(...)}')):
        if not isinstance(keys[key], Mapping) or not keys[key]:
            raise ScenarioError(
                f"{key} = {checks.shown(keys[key])}: give them by name, as in {example}, or in a "
                "file as a section."
            )
    events = []
    for event in ("birth", "death"):
        rate = keys[f"{event}_rate"]
        if not isinstance(rate, int | float) or rate or keys["life_expectancy"] is not None:
            events += [event, f"{event}s"]
    taken = ["population", *(key for key in keys if key not in _LATER_KEYS)]
    check_names(tuple(keys["people"]), tuple(keys["flows"]), tuple(taken), tuple(events))


def _checked_rates(keys: Keys, calendar: Calendar) -> Keys:
    r0, flows, given = keys["r0"], keys["flows"], rates_of(keys)
    infections = {name: flow for name, flow in flows.items() if isinstance(flow, Infection)}
    for name, flow in infections.items():
        with about_flow(name, always=True):
            needed = r0 is None or len(infections) > 1
            everyday.require_one(vars(flow), everyday.TRANSMISSION[:2], needed=needed)
    if isinstance(r0, ByGroup) or split_by_group("r0", r0, keys["groups"]):
        raise ScenarioError("r0 is one number for all groups: give their rates in the flows.")
    if r0 is not None:
        given["r0"] = r0
    rates = checked_rates(given, keys["groups"], calendar)
    own = {key: rate for key, rate in rates.items() if "." not in key}
    return own | {"flows": with_rates(flows, rates)}


def counts(given: Keys) -> Keys:
    people = given["people"].values()
    found = {"population": sum(n for each in people for n in for_each_group(each, given["groups"]))}
    if settings := given["contacts_by_setting"]:
        found["contacts"] = Contacts(map(tuple, np.sum(list(settings.values()), axis=0).tolist()))
    return found


def rates_per_pair(given: Keys, contacts: float) -> Keys:
    flows, per_head = dict(given["flows"]), partial(everyday.per_head, "contact_rate")
    for name, flow in flows.items():
        if isinstance(flow, Infection) and flow.infection_rate is None:
            rate = 1.0 if flow.contact_rate is None else flow.contact_rate
            rate = each_value(rate, partial(per_head, population=contacts))
            flows[name] = replace(flow, infection_rate=rate, contact_rate=None)
    return {"flows": Frozen(flows)}


def with_infection_times(values: Keys, factor: Rate) -> Keys:
    rates = {
        key: each_value(rate, partial(everyday.product, factor))
        for key, rate in rates_of(values).items()
        if key.endswith(".infection_rate")
    }
    return {"flows": with_rates(values["flows"], rates)}


def process_of(values: Keys, steps: int) -> Process:
    groups, compartments, rates = values["groups"], tuple(values["people"]), rates_of(values)
    place = {None: OUT} | {name: k for k, name in enumerate(compartments)}
    people = np.array([for_each_group(count, groups) for count in values["people"].values()])
    sizes = people.sum(axis=0)

    def curves(key: str) -> tuple[Piecewise, ...]:
        fitted = each_value(rates[key], lambda rate: curve(key, rate, values["t_end"], steps))
        return tuple(for_each_group(fitted, groups))

    def shared_out(key: str) -> tuple[Piecewise, ...]:
        if len(groups) < 2 or isinstance(rates[key], ByGroup):
            return curves(key)
        whole = curves(key)[0]
        return tuple(whole.times(size / sizes.sum()) for size in sizes)

    def numbered(name: str, flow: AnyFlow) -> Flow:
        ends = place[flow.source], place[flow.target]
        if isinstance(flow, Stay):
            shares = for_each_group(1.0 if flow.share is None else flow.share, groups)
            return StayFlow(name, name, "stay", *ends, flow.law, np.array(shares))
        if isinstance(flow, Infection):
            by = np.array([flow.by.get(each, 0.0) for each in compartments])
            return RateFlow(name, name, "infection", *ends, curves(f"{name}.infection_rate"), by)
        by = np.zeros(len(people))
        if flow.total_rate is not None:
            return RateFlow(name, name, "quota", *ends, shared_out(f"{name}.total_rate"), by)
        return RateFlow(name, name, "move", *ends, curves(f"{name}.rate"), by)

    return Process(
        compartments=compartments,
        groups=groups,
        people=people,
        base_mixing=mixing(values["contacts"], sizes),
        births=shared_out("birth_rate"),
        flows=tuple(numbered(name, flow) for name, flow in values["flows"].items()),
        deaths=curves("death_rate"),
        initial_ages={
            (place[name], group): pairs
            for name, tables in values["initial_ages"].items()
            for group, pairs in enumerate(for_each_group(tables, groups))
        },
        network=values["network"],
        placed=placed_nodes(values["initial_nodes"], values["network"], compartments),
        named_naive=frozenset(place[name] for name in values["naive"] or ()),
    )


def rates_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's own rates and its flows', by their dotted keys."""
    return {key: values[key] for key in ("birth_rate", "death_rate")} | {
        f"{name}.{key}": rate
        for name, flow in values["flows"].items()
        for key, rate in vars(flow).items()
        if key.endswith("rate") and rate is not None
    }


def with_rates(flows: Mapping[str, AnyFlow], rates: Mapping[str, Any]) -> Frozen:
    changed = dict(flows)
    for key, rate in rates.items():
        name, _, attribute = key.partition(".")
        if attribute:
            changed[name] = replace(changed[name], **{attribute: rate})
    return Frozen(changed)
