"""Scenario files and presets, read into the keys of a Scenario."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frsir.errors import ScenarioError, unknown
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import as_law, law_keys
from frsir.reading.series import is_choice
from frsir.reading.text import decode, read_bytes
from frsir.reading.values import parse_value

PRESETS = Path(__file__).parent.with_name("presets")

_TABLE_KEYS = ("birth_rate", "infection_rate", "death_rate", "initial_ages", "table")
_TOP_KEYS = ("susceptible", "infected", "recovered", "population", "t_end", "dt", *_TABLE_KEYS[:-1])
_ASSIGNMENT = re.compile(r"\s*([\w .-]+?)\s*=\s*(\"[^\"]*\"|'[^']*'|[^#]*?)\s*(#.*)?")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def read_scenario(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a file or, if there is no such file, in the preset of that name."""
    path = Path(source)
    if not os.path.isfile(path) and re.fullmatch(r"[\w-]+", str(source)):  # noqa: PTH113
        if str(source).lower() not in preset_names():
            raise unknown("scenario file or preset", str(source), preset_names())
        path = PRESETS / f"{str(source).lower()}.toml"
    lines = decode(read_bytes(path), path).split("\n")
    try:
        strict = "\n".join(_as_toml(line, number, path) for number, line in enumerate(lines, 1))
        settings = tomllib.loads(strict)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ScenarioError(
            f"{path}: {error}. Each line should read key = value, once for each key; "
            "`frsir new` writes an example."
        ) from None
    return {"name": path.stem} | _tidied(settings, path)


def _as_toml(line: str, number: int, path: Path) -> str:
    """One line, with the slips that have only one meaning put right."""
    line = line.translate({0xA0: " ", 0x201C: '"', 0x201D: '"'}) if line.count('"') < 2 else line
    match = _ASSIGNMENT.fullmatch(line)
    if not match:
        is_title = number == 1 and re.fullmatch(r"[^\W\d][^=\[]*", line)
        # A setting that lacks its = must not pass for a title.
        return "" if is_title and not _key(line).startswith(_TOP_KEYS) else line.strip()
    key, value = match[1].replace(" ", "_"), match[2].rstrip(";")
    if value[:1] in '"{' and "\\" in value and _key(key) in (*_TABLE_KEYS, "file"):
        value = re.sub(r"\\+", "/", value)  # a Windows path
    elif value[:1] not in "\"'[{":
        try:
            value = _bare_value(value)
        except ScenarioError as error:
            raise ScenarioError(f"{path}, line {number}: {key} = {error}") from None
    return f"{key} = {value}"


def _bare_value(text: str) -> str:
    value = parse_value(text)
    return f"'{value}'" if isinstance(value, str) else repr(value)


def _key(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _tidied(settings: dict[str, Any], path: Path) -> dict[str, Any]:
    tidy: dict[str, Any] = {}
    for written, value in settings.items():
        key = _key(written)
        if key in tidy:
            raise ScenarioError(f"{path}: {key} is given twice. Keep one.")
        if key == "recovery" and isinstance(value, dict):
            value = _tidied(value, path)
            for misplaced in value.keys() & {*_TOP_KEYS, "name"}:
                raise ScenarioError(
                    f"{path}: {misplaced} belongs above the [recovery] line. Move it."
                )
        elif key != "name" and isinstance(value, str):
            value = parse_value(value)
            if key in _TABLE_KEYS and isinstance(value, str):
                value = str(path.parent / value)
        elif is_choice(value) and isinstance(value["file"], str):
            value = value | {"file": str(path.parent / value["file"])}
        tidy[key] = value
    return tidy


def apply_changes(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, whose keys may reach into the law as "recovery.alpha"."""
    changes = {_key(str(key)): value for key, value in changes.items()}
    inner = {key[9:]: changes.pop(key) for key in list(changes) if key.startswith("recovery.")}
    settings = _with_table_options(settings, changes)
    if inner:
        settings["recovery"] = _changed_law(settings.get("recovery", {}), inner)
    return settings


def _with_table_options(settings: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, in which "birth_rate.column" says how to read that table."""
    options = [key for key in changes if "." in key and key.partition(".")[0] in _TABLE_KEYS]
    changed = {**settings, **{key: changes[key] for key in changes if key not in options}}
    for key in options:
        name, _, option = key.partition(".")
        table: Any = changed.get(name)
        changed[name] = (table if is_choice(table) else {"file": table}) | {option: changes[key]}
    return changed


def _changed_law(law: Any, changes: dict[str, Any]) -> Any:
    settings = law if isinstance(law, Mapping) else as_law(law).to_dict()
    if "law" in changes:
        kept = law_keys(changes["law"])
        return {key: value for key, value in (settings or {}).items() if key in kept} | changes
    if settings is not None:
        return _with_table_options(settings, changes)
    if not (isinstance(law, RecoveryLaw) and dataclasses.is_dataclass(law)):
        raise ScenarioError(f"The keys of {law!r} cannot be changed: make it a dataclass.")
    names = [each.name for each in dataclasses.fields(law)]
    for key in changes.keys() - set(names):
        raise unknown("key of the recovery law,", key, names)
    return dataclasses.replace(law, **changes)
