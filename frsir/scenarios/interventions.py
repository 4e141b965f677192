"""Interventions and the season as a user gives them, checked on their own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import plain
from frsir.errors import ScenarioError, about, unknown
from frsir.reading.calendar import Calendar
from frsir.reading.dates import DAYS_IN
from frsir.scenarios.groups import ByGroup, Frozen, Groups, split_by_group
from frsir.scenarios.names import check_labels

SEASON_KEYS = ("amplitude", "peak", "period")


@dataclass(frozen=True)
class Intervention:
    """A change to rates or to contacts, for a stretch of time. Those that overlap multiply.

    Args:
        start, end: times, or dates if the scenario has a `start_date`. A date means the beginning
            of that day. With no end it lasts for ever.
        factor: multiplies the rates of `flows`. By group, it is for those who leave, and a group
            that is left out has 1.
        flows: the names of infections and moves. By default it acts on every infection flow.
        activity: by group. The contacts between groups a and b are multiplied by
            activity[a]·activity[b], and a group that is left out has 1.
        settings: those of the scenario's `contacts_by_setting` in which it acts. By default it
            acts everywhere.
        ramp: the factor and each activity move in a straight line from 1 to their values over this
            time from the start.
        every: it comes again after each such period.

    Examples:
        >>> from frsir import Intervention, Scenario
        >>> lockdown = Intervention(start=2, end=6, factor=0.3)
        >>> paper = Scenario.load("paper").replace(interventions={"lockdown": lockdown})
        >>> paper.replace({"interventions.lockdown.start": 1}).interventions["lockdown"].start
        1.0
    """

    start: Any = 0.0
    end: Any = None
    factor: Any = None
    flows: Any = None
    activity: Any = None
    settings: Any = None
    ramp: float = 0.0
    every: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Its keys as in a file."""
        values = ((each.name, getattr(self, each.name)) for each in fields(self))
        return {key: value for key, value in values if value is not None}


class Interventions(Frozen):
    """Those that have been checked, by name."""


KEYS = tuple(each.name for each in fields(Intervention))


def keys_of(value: Any) -> dict[str, Any]:
    if isinstance(value, Intervention):
        return value.to_dict()
    if not isinstance(value, Mapping):
        raise ScenarioError(
            f"{checks.shown(value)} is no intervention: give an Intervention, or its keys, as in "
            "{start = 30, end = 60, factor = 0.5}."
        )
    return _known_keys(value, KEYS)


def _known_keys(value: Mapping[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    for key in value:
        if plain(key) not in known:
            raise unknown("key", key, known)
    return {plain(key): each for key, each in value.items() if each is not None}


def checked_interventions(value: Any, groups: Groups, calendar: Calendar) -> Interventions | None:
    """Dates stay dates here. The flows and settings that they name are checked where they act."""
    if value is None or (isinstance(value, Mapping) and not value):
        return None
    if not isinstance(value, Mapping) or any(
        plain(name) in KEYS and not isinstance(each, Mapping | Intervention)
        for name, each in value.items()
    ):
        raise ScenarioError(
            f"interventions = {checks.shown(value)}: give each a name, as in "
            '{"lockdown": Intervention(start=30, factor=0.5)}, or in a file a section such as '
            "[interventions.lockdown]."
        )
    check_labels("intervention", list(value), limits.INTERVENTIONS)
    checked = {}
    for name, each in value.items():
        with about(f"Intervention {name!r}"):
            checked[name] = _checked(Intervention(**keys_of(each)), groups, calendar)
    return Interventions(checked)


def _checked(given: Intervention, groups: Groups, calendar: Calendar) -> Intervention:
    if given.factor is None and given.activity is None:
        raise ScenarioError("It would never act: give it a factor, or an activity by group.")
    if given.activity is not None and not groups:
        raise ScenarioError(
            "activity is by group, and this scenario has none. To multiply everyone's contacts, "
            "give a factor instead."
        )
    found = Intervention(
        start=calendar.moment("start", given.start),
        end=None if given.end is None else calendar.moment("end", given.end),
        factor=_multipliers("factor", given.factor, groups),
        flows=_names("flows", given.flows),
        activity=_multipliers("activity", given.activity, groups),
        settings=_names("settings", given.settings),
        ramp=checks.number("ramp", given.ramp),
        every=None if given.every is None else checks.number("every", given.every, positive=True),
    )
    timed = _with_times(found, calendar)
    if timed.end is not None and timed.end <= timed.start:
        raise ScenarioError(
            f"Its end, {_when(found.end)}, is not after its start, {_when(found.start)}. The end "
            "is a time and no length of time: give a later one, or none if it lasts for ever."
        )
    if timed.every and (timed.end is None or timed.end - timed.start > timed.every * (1 + 1e-9)):
        raise ScenarioError(
            f"It comes again every {timed.every:g}, but would not have ended by then: give the end "
            f"of its first time, at {timed.start + timed.every:g} or before, or leave out every."
        )
    return found


def lasting(intervention: Intervention) -> Intervention:
    """At its full strength from time 0, and for ever."""
    return replace(intervention, start=0.0, end=None, ramp=0.0, every=None)


def _when(moment: float | str) -> str:
    return moment if isinstance(moment, str) else f"{moment:g}"


def _multipliers(key: str, value: Any, groups: Groups) -> Any:
    if value is None:
        return None
    if (parts := split_by_group(key, value, groups, missing=1)) is None:
        return checks.number(key, value, at_most=limits.MULTIPLIER)
    return ByGroup(
        (group, checks.number(f"{key}.{group}", each, at_most=limits.MULTIPLIER))
        for group, each in parts.items()
    )


def _names(key: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if isinstance(value, Mapping) or not names or not all(isinstance(n, str) for n in names):
        raise ScenarioError(
            f"{key} = {checks.shown(value)}: give a list of one or more names, or leave it out."
        )
    return tuple(dict.fromkeys(sorted(names) if isinstance(value, set) else names))


def _with_times(given: Intervention, calendar: Calendar) -> Intervention:
    end = None if given.end is None else calendar.time_of(given.end)
    return replace(given, start=calendar.time_of(given.start), end=end)


def checked_season(value: Any, calendar: Calendar) -> Frozen | None:
    if value is None or (isinstance(value, Mapping) and not value):
        return None
    example = "as in {amplitude = 0.2, peak = 15, period = 365}"
    if not isinstance(value, Mapping):
        raise ScenarioError(f"seasonality = {checks.shown(value)}: give its keys, {example}.")
    with about("seasonality"):
        given = _known_keys(value, SEASON_KEYS)
    for key in SEASON_KEYS[: 2 if calendar.unit else 3]:
        if key not in given:
            raise ScenarioError(f"seasonality.{key} is missing: give it, {example}.")
    found = {
        "amplitude": checks.number("seasonality.amplitude", given["amplitude"], at_most=1),
        "peak": calendar.moment("seasonality.peak", given["peak"]),
    }
    if "period" in given:
        found["period"] = checks.number("seasonality.period", given["period"], positive=True)
    return Frozen(found)


def in_times(given: Mapping[str, Any], calendar: Calendar) -> dict[str, Any]:
    """Both keys with times in the place of dates. A season without a period has that of a year."""
    found: dict[str, Any] = {}
    if given["interventions"]:
        named = given["interventions"].items()
        found["interventions"] = Interventions((n, _with_times(i, calendar)) for n, i in named)
    if season := given["seasonality"]:
        period = season.get("period", DAYS_IN["year"] / calendar.days)
        found["seasonality"] = Frozen(
            season | {"peak": calendar.time_of(season["peak"]), "period": period}
        )
    return found
