"""Which uncertain keys a scenario has changed from another.

A key has many spellings, and may take the place of others as r0 does of infection_rate. So a key
counts as changed if some difference between the two goes away once both are given one value for it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from experiments.running.draws import Source, same_key
from experiments.running.parameters import split_keys
from frsir import ScenarioError
from frsir.errors import silenced
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import to_record

Leaves = dict[tuple[Any, ...], Any]

_MARK = math.pi / 4  # which no scenario has, so that it shows where a key stands


class Change(NamedTuple):
    """The key's value in each, where both give it as one number or date."""

    before: float | None = None
    after: float | None = None
    is_absent: bool = False  # the changed scenario has no such key


def own_changes(
    reference: BaseScenario, scenario: BaseScenario, sources: Sequence[Source]
) -> dict[str, Change]:
    found: dict[str, Change] = {}
    pair = _Keys(reference), _Keys(scenario)
    for source in sources:
        if source.groundwork:
            if change := _change(*pair, source.groundwork):
                found |= dict.fromkeys(source.keys, change)
            continue
        for key in split_keys(dict.fromkeys(source.keys))[0]:
            if same_key(key) == "population" and reference.population != scenario.population:
                found[key] = Change(reference.population, scenario.population)
            elif change := _change(*pair, {key: _MARK}):
                found[key] = change
    return found


def has_key(scenario: BaseScenario, key: str) -> bool:
    """False for a key of an intervention or a flow that it lacks."""
    return _Keys(scenario).changed({key: _MARK}) is not None


class _Keys:
    def __init__(self, scenario: BaseScenario) -> None:
        self.scenario, self.record = scenario, to_record(scenario, with_r0=True)
        self.leaves = dict(_leaves(self.record))

    def changed(self, changes: Mapping[str, Any]) -> Leaves | None:
        try:
            with silenced():
                return dict(_leaves(self.scenario.settings_with(dict(self.record), changes)))
        except ScenarioError:
            return None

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


def _leaves(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _leaves(each, (*path, key))
    else:
        yield path, value


def _differences(one: Leaves, other: Leaves) -> set[tuple[Any, ...]]:
    return {path for path in one.keys() | other.keys() if one.get(path) != other.get(path)}
