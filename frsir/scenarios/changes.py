"""Changes to a scenario's settings, whose dotted keys reach into a law or a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from frsir.checks import plain
from frsir.errors import ScenarioError, unknown
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import as_law, law_keys, rival_keys
from frsir.reading.options import OPTIONS, is_choice
from frsir.scenarios import infectiousness, intervention_changes
from frsir.scenarios.everyday import TRANSMISSION, without_rivals

TABLE_KEYS = ("birth_rate", *TRANSMISSION, "death_rate", "initial_ages", "table")
TABLE_OPTIONS = OPTIONS


def apply_changes(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, whose keys may reach into the law as "recovery.alpha"."""
    paths = {key: str(key).strip().partition(".") for key in changes}
    parts = {
        (plain(head), rest): changes[key]
        for key, (head, _, rest) in paths.items()
        if rest and plain(head) in (*intervention_changes.HEADS, *infectiousness.KEYS)
    }
    changes = {
        plain(key): changes[key]
        for key, (head, _, rest) in paths.items()
        if (plain(head), rest) not in parts
    }
    inner = {key[9:]: changes.pop(key) for key in list(changes) if key.startswith("recovery.")}
    settings = _with_table_options(without_rivals(settings, list(changes), TRANSMISSION), changes)
    if inner:
        settings["recovery"] = changed_law(settings.get("recovery", {}), inner)
    for (head, rest), value in parts.items():
        owner = infectiousness if head in infectiousness.KEYS else intervention_changes
        settings = owner.with_change(settings, head, rest, value)
    return settings


def with_option(table: Any, option: str, value: Any) -> dict[str, Any]:
    return {**(table if is_choice(table) else {"file": table}), option: value}


def _with_table_options(settings: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, in which "birth_rate.column" says how to read that table."""
    options = [key for key in changes if "." in key and key.partition(".")[0] in TABLE_KEYS]
    changed = {**settings, **{key: changes[key] for key in changes if key not in options}}
    for key in options:
        name, _, option = key.partition(".")
        changed[name] = with_option(changed.get(name), option, changes[key])
    return changed


def changed_law(law: Any, changes: dict[str, Any]) -> Any:
    settings = law if isinstance(law, Mapping) else as_law(law).to_dict()
    if "law" in changes:
        kept = law_keys(changes["law"])
        settings = {key: value for key, value in (settings or {}).items() if key in kept}
    if settings is not None:
        rivals = rival_keys(changes.get("law", settings.get("law", "sibuya")))
        return _with_table_options(without_rivals(settings, list(changes), *rivals), changes)
    if not (isinstance(law, RecoveryLaw) and dataclasses.is_dataclass(law)):
        raise ScenarioError(f"The keys of {law!r} cannot be changed: make it a dataclass.")
    names = [each.name for each in dataclasses.fields(law)]
    if others := [key for key in changes if key not in names]:
        raise unknown("key of the recovery law,", others[0], names)
    return dataclasses.replace(law, **changes)
