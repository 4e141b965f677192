"""A scenario, and how it differs from another, in words."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from frsir import (
    CompartmentScenario,
    Infection,
    Intervention,
    Move,
    RandomGraph,
    RateTable,
    Scenario,
)
from frsir.laws.base import RecoveryLaw
from frsir.model.profiles import Density, PowerLaw
from frsir.networks.given import Network
from frsir.reading.calendar import Calendar
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.flows import AnyFlow, flow_settings
from frsir.scenarios.groups import ByGroup, Contacts
from frsir.scenarios.infectiousness import KEYS
from frsir.scenarios.sir_keys import COUNTS

_MOST_ROWS, _MOST_CHANGES, _LONGEST = 6, 8, 300


def has_named_flows(scenario: BaseScenario) -> bool:
    """Whether the user named the compartments and flows, so that results should show each.

    `Process.is_sir` says something else: it goes by the model's shape, however that was given.
    """
    return "flows" in scenario.given


def scenario_facts(scenario: BaseScenario) -> dict[str, str]:
    calendar, process = scenario.calendar, scenario.process
    if isinstance(scenario, Scenario):
        facts = {key: in_words(getattr(scenario, key), calendar) for key in COUNTS}
        facts |= {key: in_words(rate, calendar) for key, rate in scenario.rates.items()}
        facts["recovery"] = in_words(scenario.recovery, calendar)
    else:
        assert isinstance(scenario, CompartmentScenario)
        facts = {f"{name} at time 0": in_words(n, calendar) for name, n in scenario.people.items()}
        for key in ("birth_rate", "death_rate"):
            facts[key] = in_words(getattr(scenario, key), calendar)
        facts |= {f"flow {name}": in_words(f, calendar) for name, f in scenario.flows.items()}
        for name, matrix in (scenario.contacts_by_setting or {}).items():
            facts[f"contacts, {name}"] = in_words(matrix, calendar)
        if scenario.groups and not scenario.contacts_by_setting:
            facts["contacts"] = in_words(
                scenario.contacts or "everyone meets everyone alike", calendar
            )
    if scenario.network:
        facts["network"] = network_in_words(scenario.network)
    for name, nodes in (scenario.initial_nodes or {}).items():
        facts[f"nodes in {name}"] = in_words(nodes, calendar)
    given = scenario.given
    facts |= {key: _of_infectiousness(given[key], calendar) for key in KEYS if key in given}
    for name, each in given.get("interventions", {}).items():
        facts[f"intervention {name}"] = in_words(each, calendar)
    if season := scenario.seasonality:
        facts["seasonality"] = (
            f"infection swings by {100 * season['amplitude']:.6g}% either way, with a peak at "
            f"{_moment(given['seasonality']['peak'], calendar)} and every {season['period']:.6g} "
            f"{calendar.units}"
        )
    for key in ("r0", "contact_rate", "life_expectancy"):
        if key in given:
            facts[f"{key}, as given"] = in_words(given[key], calendar)
    facts |= {key: given[key] for key in ("time_unit", "start_date") if key in given}
    facts["t_end"] = f"{scenario.t_end:.12g}"
    facts["dt"] = f"{scenario.dt:.12g} ({scenario.steps:,} steps)"
    for (c, a), ages in process.initial_ages.items():
        if ages[-1][0]:
            whose = f" of {process.by_group([process.compartments[c]])[a]}"
            key = f"initial_ages{whose}" if has_named_flows(scenario) else "initial_ages"
            facts[key] = _short(", ".join(f"{age:g}: {share:.3g}" for age, share in ages))
    return facts


def _of_infectiousness(value: Any, calendar: Calendar) -> str:
    """Its times are those since entry, and no dates."""
    if isinstance(value, Mapping):
        return "; ".join(f"in {c}: {_of_infectiousness(v, calendar)}" for c, v in value.items())
    return in_words(value, calendar._replace(start=None))


def changes_in_words(baseline: BaseScenario, case: BaseScenario) -> str:
    """By the keys as they were given; empty if there is no change."""
    if type(baseline) is not type(case):
        baseline, case = (
            each.as_compartments() if isinstance(each, Scenario) else each
            for each in (baseline, case)
        )
    before, after = (_by_key(each) for each in (baseline, case))
    changes = [
        change
        for key in before | after
        for change in _changes(key, before.get(key), after.get(key), case.calendar)
    ]
    if changes[_MOST_CHANGES:]:
        changes[_MOST_CHANGES:] = [f"and {len(changes) - _MOST_CHANGES} more changes"]
    return "; ".join(changes)


def _by_key(scenario: BaseScenario) -> dict[str, Any]:
    given = {key: value for key, value in scenario.given.items() if key != "name"}
    flows = given.pop("flows", {})
    named = given.pop("interventions", {})
    given |= {f"the intervention {name}": each for name, each in named.items()}
    return given | {f"the flow {name}": flow for name, flow in flows.items()}


def _changes(key: str, was: Any, now: Any, calendar: Calendar) -> list[str]:
    if was == now:
        return []
    calendar = calendar._replace(start=None) if key in KEYS else calendar
    if now is None:
        return [f"{key} is left out"]
    if was is None:
        return [f"{key} is added as {in_words(now, calendar)}"]
    earlier, later = _parts(was), _parts(now)
    if earlier and later and type(was) is type(now):
        lead = key.removeprefix("the flow ").replace("the intervention ", "interventions.")
        return [
            change
            for part in earlier | later
            for change in _changes(
                lead if part == "law" else f"{lead}.{part}",
                earlier.get(part),
                later.get(part),
                calendar,
            )
        ]
    texts = in_words(now, calendar), in_words(was, calendar)
    if texts[0] == texts[1]:
        return [f"{key} differs in its details"]
    return [f"{key} is {texts[0]}, in place of {texts[1]}"]


def _parts(value: Any) -> dict[str, Any]:
    if isinstance(value, AnyFlow):
        return flow_settings(value)
    if isinstance(value, Intervention):
        return value.to_dict()
    return dict(value) if isinstance(value, Mapping) else {}


def in_words(value: Any, calendar: Calendar) -> str:
    """Any value of a scenario's key."""
    if isinstance(value, int | float):
        return f"{value:,.12g}" if value == round(value) else f"{value:,.6g}"
    if isinstance(value, RecoveryLaw):
        return _short(value.in_words(calendar.units))
    if isinstance(value, PowerLaw):
        return f"a power law with β = {value.beta:.4g}"
    if isinstance(value, Density):
        return f"the density of {in_words(value.law, calendar)}"
    if isinstance(value, AnyFlow):
        return _flow(value, calendar)
    if isinstance(value, Intervention):
        return _intervention(value, calendar)
    if isinstance(value, RateTable):
        return _table(value, calendar)
    if isinstance(value, Contacts):
        return _matrix(value)
    if isinstance(value, Network):
        return network_in_words(value)
    if isinstance(value, ByGroup) and all(each == 0 for each in value.values()):
        return "0"
    if isinstance(value, Mapping):
        return _short(", ".join(f"{in_words(v, calendar)} ({key})" for key, v in value.items()))
    if isinstance(value, tuple):
        return _short(", ".join(f"{each}" for each in value)) or "none"
    return "a function of time" if callable(value) else str(value)


def network_in_words(network: Any) -> str:
    if not isinstance(network, RandomGraph):
        return repr(network)
    law = f"the degrees {dict(network.degrees)!s:.200}" if network.degrees else "Poisson degrees"
    return f"a random graph with {law}, and a mean degree of {network.average_degree:.4g}"


def _flow(flow: AnyFlow, calendar: Calendar) -> str:
    arrow = f"{flow.source} → {flow.target or 'out of the population'}"
    if isinstance(flow, Infection):
        by = " and ".join(
            name if weight == 1 else f"{name} (×{weight:g})" for name, weight in flow.by.items()
        )
        rates = {"rate per pair": flow.infection_rate, "contact rate": flow.contact_rate}
        known = (f"; {key}: {in_words(v, calendar)}" for key, v in rates.items() if v is not None)
        return f"{arrow}, by {by}{''.join(known)}"
    if isinstance(flow, Move) and flow.rate is None:
        per = calendar.unit or "unit of time"
        return f"{arrow}; people per {per}: {in_words(flow.total_rate, calendar)}"
    if isinstance(flow, Move):
        return f"{arrow}; rate per person: {in_words(flow.rate, calendar)}"
    share = "" if flow.share is None else f"; share: {in_words(flow.share, calendar)}"
    return f"{arrow}, after a time from {in_words(flow.law, calendar)}{share}"


def _intervention(given: Intervention, calendar: Calendar) -> str:
    parts = [
        f"{key} {in_words(value, calendar)}"
        for key, value in (("factor", given.factor), ("activity", given.activity))
        if value is not None
    ]
    text = f"{' and '.join(parts)} on {' and '.join(given.flows or ['infection'])}"
    if given.settings:
        text += f" in the setting{'s' if given.settings[1:] else ''} {' and '.join(given.settings)}"
    text += f", from {_moment(given.start, calendar)}"
    text += " on" if given.end is None else f" until {_moment(given.end, calendar)}"
    if given.ramp:
        text += f", at full strength after {given.ramp:.6g} {calendar.units}"
    if given.every:
        text += f", and again every {given.every:.6g} {calendar.units}"
    return text


def _moment(moment: float | str, calendar: Calendar) -> str:
    return moment if isinstance(moment, str) else f"{calendar.unit or 'time'} {moment:.6g}"


def _table(table: RateTable, calendar: Calendar) -> str:
    first, *others = (in_words(value, calendar) for value in table.values)
    if len(table.values) > _MOST_ROWS:
        low, high = (in_words(end(table.values), calendar) for end in (min, max))
        return f"{first} at first, and then {len(others):,} more values between {low} and {high}"
    times = [f"{calendar.unit or 'time'} {time:g}" for time in table.times[1:]]
    if calendar.start and others:
        times = calendar.dates(np.array(table.times[1:]))
    later = "".join(
        f", then {value} from {time}" for value, time in zip(others, times, strict=True)
    )
    return f"{first} at first{later}" if later else first


def _matrix(rows: Sequence[Sequence[float]]) -> str:
    if len(rows) > 5:
        means = [sum(row) for row in rows]
        return (
            f"{len(rows)} by {len(rows)}, with {min(means):.3g} to {max(means):.3g} for each person"
        )
    return " / ".join(", ".join(f"{value:.6g}" for value in row) for row in rows)


def _short(text: str) -> str:
    return textwrap.shorten(text, _LONGEST, placeholder=" ...")
