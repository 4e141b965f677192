"""Which uncertain keys a scenario has changed from another.

A key has many spellings, and may take the place of others as r0 does of infection_rate. So a key
counts as changed if some difference between the two goes away once both are given one value for it.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from experiments.running.draws import Source, same_key
from experiments.running.parameters import split_keys
from frsir import ScenarioError
from frsir.errors import silenced
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import leaves_of, to_record

Leaves = dict[tuple[Any, ...], Any]

_MARK = math.pi / 4  # which no scenario has, so that it shows where a key stands
_NOT_OF_THE_LAW = ("share", "from", "to")


class Change(NamedTuple):
    """The key's value in each, where both give it as one number or date."""

    before: float | None = None
    after: float | None = None
    is_absent: bool = False  # the changed scenario has no such key
    # For a key that is as it was, in a law that is not: the drawn keys that explain all the change.
    goes_with: frozenset[str] | None = None

    @property
    def is_by_number(self) -> bool:
        return all(isinstance(each, int | float) for each in (self.before, self.after))


def own_changes(
    reference: BaseScenario, scenario: BaseScenario, sources: Sequence[Source]
) -> dict[str, Change]:
    found: dict[str, Change] = {}
    pair = _Keys(reference), _Keys(scenario)
    for source in sources:
        if source.groundwork:
            if source.name not in scenario.laws:
                found |= dict.fromkeys(source.keys, Change(is_absent=True))
            elif _stated(reference, source.name) != _stated(scenario, source.name):
                found |= dict.fromkeys(source.keys, Change())
            continue
        for key in split_keys(dict.fromkeys(source.keys))[0]:
            if same_key(key) == "population" and reference.population != scenario.population:
                found[key] = Change(reference.population, scenario.population)
            elif change := _change(*pair, {key: _MARK}):
                found[key] = change
    for stay in reference.laws.keys() & scenario.laws.keys():
        found = _rest_of_law(stay, reference, scenario, sources, found) | found
    return found


def takes_place_of(scenario: BaseScenario, key: str, other: str) -> bool:
    """Whether a value for the key replaces one for the other, as r0 replaces contact_rate."""
    if same_key(key) == same_key(other):
        return True
    if split_keys({key: None, other: None})[1] or same_key(key).startswith(f"{same_key(other)}."):
        return False
    keys = _Keys(scenario)
    found = []
    # Some keys give way only in one order, as r0 does to the rate of a lone infection flow.
    for first, second in ((key, other), (other, key)):
        alone = keys.changed({first: _MARK})
        both = keys.changed({first: _MARK}, {second: _MARK / 2})
        if alone is None or both is None:
            return False
        found.append(_MARK in alone.values() and _MARK not in both.values())
    return any(found)


def has_key(scenario: BaseScenario, key: str) -> bool:
    """False for a key of an intervention or a flow that it lacks."""
    return _Keys(scenario).changed({key: _MARK}) is not None


class _Keys:
    def __init__(self, scenario: BaseScenario) -> None:
        self.scenario, self.record = scenario, to_record(scenario, with_r0=True)
        self.leaves = leaves_of(self.record)

    def changed(self, *in_turn: Mapping[str, Any]) -> Leaves | None:
        settings = dict(self.record)
        try:
            with silenced():
                for changes in in_turn:
                    settings = self.scenario.settings_with(settings, changes)
        except ScenarioError:
            return None
        return leaves_of(settings)

    def number(self, path: tuple[Any, ...]) -> float | None:
        calendar = self.scenario.calendar
        try:
            return calendar.time_of(calendar.moment("", self.leaves.get(path)))
        except ScenarioError:
            return None


def _change(before: _Keys, after: _Keys, setting: Mapping[str, Any]) -> Change | None:
    first, second = before.changed(setting), after.changed(setting)
    if first is None:
        return None
    if second is None:
        return Change(is_absent=True)
    gone = _differences(before.leaves, after.leaves) - _differences(first, second)
    if not gone:
        return None
    path, *others = gone
    if others or first.get(path) != _MARK:
        return Change()
    return Change(before.number(path), after.number(path))


def _rest_of_law(
    stay: str,
    reference: BaseScenario,
    scenario: BaseScenario,
    sources: Sequence[Source],
    found: Mapping[str, Change],
) -> dict[str, Change]:
    """A changed law wins whole, unless it is given by the very keys that are drawn one by one.
    Part of it with part of a draw would be a law that nobody asked for."""
    before, after, lead = _stated(reference, stay), _stated(scenario, stay), f"{same_key(stay)}."
    drawn = {
        name: key
        for source in sources
        for key in source.keys
        if same_key(key).startswith(lead)
        and (name := same_key(key).removeprefix(lead)).partition(".")[0] not in _NOT_OF_THE_LAW
    }
    is_fitted = any(each.is_law and each.name == stay for each in sources)
    is_alike = before.get("law") == after.get("law") or drawn.keys() <= before.keys()
    if before == after or (not is_fitted and is_alike and drawn.keys() <= after.keys()):
        return {}
    differing = {name for name in before | after if before.get(name) != after.get(name)}
    is_plain = differing <= drawn.keys() and before.keys() == after.keys()
    causes = frozenset(drawn[name] for name in differing) if is_plain else frozenset()
    return {key: Change(goes_with=causes) for key in drawn.values() if key not in found}


def _stated(scenario: BaseScenario, stay: str) -> dict[str, Any]:
    """A law's keys as they were given. Sibuya and its limit have the same draws."""
    law: Any = scenario.laws.get(stay)
    if law is None or (keys := law.to_dict()) is None:
        names = [f.name for f in dataclasses.fields(law)] if dataclasses.is_dataclass(law) else []
        return {"law": type(law) if names else law} | {n: repr(getattr(law, n)) for n in names}
    if keys.get("law") == "sibuya":
        keys = keys | {"law": "mittag-leffler"}
    return {name: value for name, value in keys.items() if name != "initial_cases"}


def _differences(one: Leaves, other: Leaves) -> set[tuple[Any, ...]]:
    return {path for path in one.keys() | other.keys() if one.get(path) != other.get(path)}
