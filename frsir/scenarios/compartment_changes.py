"""Dotted keys that reach into a compartment scenario, such as "onset.scale" or "people.I.old"."""

from collections.abc import Mapping
from typing import Any

from frsir.checks import plain
from frsir.errors import ScenarioError, about_flow, unknown
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import law_keys
from frsir.scenarios import infectiousness, intervention_changes
from frsir.scenarios.changes import TABLE_OPTIONS, changed_law, with_option
from frsir.scenarios.everyday import require_one, without_rivals
from frsir.scenarios.flows import flow_settings
from frsir.scenarios.groups import as_groups, as_people, split_by_group
from frsir.scenarios.names import find_name

_FLOW_KEYS = ("from", "to", "by", "infection_rate", "contact_rate", "rate", "total_rate", "share")
_CONTACTS = ("contacts", "contacts_by_setting")


def apply_changes(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    paths = {tuple(str(key).strip().split(".", 1)): value for key, value in changes.items()}
    whole = {plain(path[0]): value for path, value in paths.items() if len(path) == 1}
    flows = whole.get("flows", settings.get("flows"))
    flows = dict(flows) if isinstance(flows, Mapping) else {}
    own = {key: value for key, value in whole.items() if not find_name(key, flows)}
    replacing = [key for key in own if own[key] is not None]
    settings = without_rivals(settings, replacing, _CONTACTS) | own
    inner: dict[str, dict[str, Any]] = {}
    for (head, *rest), value in paths.items():
        if plain(head) == "flows" and rest:
            head, *rest = rest[0].split(".", 1)
            if not rest:
                flows[find_name(head, flows) or head] = value
                continue
        if name := find_name(head, flows):
            inner.setdefault(name, {})[rest[0] if rest else ""] = value
        elif rest:
            settings = _with_inner_value(settings, plain(head), rest[0], value)
    for name, of_flow in inner.items():
        with about_flow(name, always=True):
            flows[name] = _changed_flow(flows[name], of_flow, as_groups(settings.get("groups")))
    # A lone infection's rate could not change anything under r0, and so takes its place.
    infections = [
        n
        for n, f in flows.items()
        if "by" in getattr(f, "__dict__", f if isinstance(f, Mapping) else ())
    ]
    changed = {plain(key) for name in infections for key in inner.get(name, ())}
    if len(infections) == 1 and changed & {"infection_rate", "contact_rate"}:
        rate = f"the rate of {infections[0]!r}"
        require_one({"r0": whole.get("r0"), rate: True}, ("r0", rate))
        settings.pop("r0", None)
    return settings | {"flows": flows} if flows else settings


def inner_keys(settings: Mapping[str, Any]) -> list[str]:
    people, flows = settings.get("people"), settings.get("flows")
    keys = [f"people.{name}" for name in people] if isinstance(people, Mapping) else []
    for name, flow in flows.items() if isinstance(flows, Mapping) else ():
        own = flow_settings(flow)
        law = own.pop("law", None)
        law = law.to_dict() if isinstance(law, RecoveryLaw) else law
        of_law = law_keys(law.get("law", "sibuya")) if isinstance(law, Mapping) else ()
        keys += [f"{name}.{key}" for key in (*own, *of_law) if key not in ("from", "to")]
    return keys + intervention_changes.inner_keys(settings)


def _with_inner_value(settings: dict[str, Any], key: str, rest: str, value: Any) -> dict[str, Any]:
    groups, current = as_groups(settings.get("groups")), settings.get(key)
    if key in intervention_changes.HEADS:
        return intervention_changes.with_change(settings, key, rest, value)
    if key in infectiousness.KEYS:
        return infectiousness.with_change(settings, key, rest, value)
    if key == "contacts_by_setting" and isinstance(current, Mapping):
        given, _, option = rest.partition(".")
        if (name := find_name(given, current)) is None:
            raise unknown("setting", given, current)
        if option:
            value = _with_part("contacts", current[name], option, value, groups)
        return settings | {key: {**current, name: value}}
    if key in ("birth_rate", "death_rate", "contacts"):
        return settings | {
            key: _with_part(key, 0 if current is None else current, rest, value, groups)
        }
    if key not in ("people", "initial_ages") or not isinstance(settings.get("people"), Mapping):
        raise unknown("key", f"{key}.{rest}", inner_keys(settings))
    given, _, group = rest.partition(".")
    name = find_name(given, settings["people"])
    if name is None:
        raise unknown("compartment", given, settings["people"])
    parts = dict(current) if isinstance(current, Mapping) else {}
    if group:
        is_count = key == "people" and (find_name(group, groups) or group not in TABLE_OPTIONS)
        earlier = as_people(parts, groups)[name] if is_count else parts.get(name, {0: 1})
        value = _with_part(f"{key}.{name}", earlier, group, value, groups)
    return settings | {key: parts | {name: value}}


def _with_part(key: str, whole: Any, part: str, value: Any, groups: tuple[str, ...]) -> Any:
    """`whole` with one group's value changed, or with one option of its table."""
    group = find_name(part, groups)
    if group is None and part in TABLE_OPTIONS:
        return with_option(whole, part, value)
    if group is None or key == "contacts":
        parts = TABLE_OPTIONS if key == "contacts" else [*groups, *TABLE_OPTIONS]
        raise unknown(f"part of {key},", part, parts)
    by_group = split_by_group(key, whole, groups)
    if key in ("birth_rate", "total_rate") and whole and not by_group:
        raise ScenarioError(
            f"{key}.{part} cannot be changed alone, since {key} is one number for the whole "
            "population: give it for every group."
        )
    return {**(by_group or dict.fromkeys(groups, whole)), group: value}


def _changed_flow(flow: Any, changes: dict[str, Any], groups: tuple[str, ...]) -> dict[str, Any]:
    rivals = ("infection_rate", "contact_rate"), ("rate", "total_rate")
    settings, of_law = without_rivals(flow_settings(flow), list(map(plain, changes)), *rivals), {}
    for written, value in changes.items():
        head, _, part = written.partition(".")
        key = plain(head)
        is_law = not isinstance(value, str) and key in ("", "law") and "law" in settings
        if is_law and not (
            hasattr(value, "source") or (isinstance(value, Mapping) and "from" in value)
        ):
            settings["law"] = value
        elif not key:
            settings = flow_settings(value)
        elif "law" in settings and key not in ("from", "to", "share"):
            of_law[plain(written)] = value
        elif key not in _FLOW_KEYS:
            raise unknown("key", key, settings)
        elif key == "by" and part:
            by = settings.get("by", {})
            if not isinstance(by, Mapping):
                by = dict.fromkeys([by] if isinstance(by, str) else by, 1)
            settings[key] = {**by, find_name(part, by) or part: value}
        else:
            settings[key] = (
                _with_part(key, settings.get(key), part, value, groups) if part else value
            )
    if of_law:
        settings["law"] = changed_law(settings["law"], of_law)
    return settings
