"""Dotted keys that reach into interventions and the season, such as "interventions.closure.end"."""

from collections.abc import Mapping
from typing import Any

from frsir.checks import plain
from frsir.errors import ScenarioError, about, unknown
from frsir.scenarios.groups import as_groups, split_by_group
from frsir.scenarios.interventions import KEYS, SEASON_KEYS, keys_of
from frsir.scenarios.names import find_name

HEADS = ("interventions", "seasonality")


def with_change(settings: dict[str, Any], head: str, rest: str, value: Any) -> dict[str, Any]:
    """A whole intervention may be added under a new name, and None removes one."""
    earlier = settings.get(head)
    parts = dict(earlier) if isinstance(earlier, Mapping) else {}
    if head == "seasonality":
        return settings | {head: parts | {find_name(rest, parts) or rest: value}}
    given, _, key = rest.partition(".")
    name = find_name(given, parts)
    if name is None and (key or value is None):
        known = str(unknown("intervention", given, parts)) if parts else "There are none."
        raise ScenarioError(
            f"{head}.{rest} cannot be changed. {known} To add an intervention, give it whole, as "
            f"in {head}.{given} = {{start = 30, factor = 0.5}}."
        )
    name = name or given
    if key:
        with about(f"Intervention {name!r}"):
            value = _with_key(keys_of(parts[name]), key, value, as_groups(settings.get("groups")))
    parts[name] = value
    return settings | {head: {name: each for name, each in parts.items() if each is not None}}


def _with_key(
    keys: dict[str, Any], written: str, value: Any, groups: tuple[str, ...]
) -> dict[str, Any]:
    key, _, part = written.partition(".")
    key = plain(key)
    if key not in KEYS or (part and key not in ("factor", "activity")):
        raise unknown("key", written, KEYS)
    if part:
        if (group := find_name(part, groups)) is None:
            raise unknown(f"group in {key},", part, groups or ["none"])
        whole = keys.get(key, 1.0)
        by_group = split_by_group(key, whole, groups, missing=1) or dict.fromkeys(groups, whole)
        value = {**by_group, group: value}
    return keys | {key: value}


def inner_keys(settings: Mapping[str, Any]) -> list[str]:
    named = settings.get("interventions")
    names = named if isinstance(named, Mapping) else ()
    keys = [f"interventions.{name}.{key}" for name in names for key in ("start", "end", "factor")]
    return keys + [f"seasonality.{key}" for key in SEASON_KEYS if settings.get("seasonality")]


def is_moment(key: str) -> bool:
    """Whether a dotted key holds a time or a date."""
    parts = plain(key).split(".")
    return parts[0] in HEADS and parts[-1] in ("start", "end", "peak")
