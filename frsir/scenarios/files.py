"""Scenario files and presets, read into the keys of a Scenario."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from frsir.checks import plain
from frsir.errors import ScenarioError, unknown
from frsir.reading.options import is_choice
from frsir.reading.text import decode, read_bytes
from frsir.reading.values import parse_value
from frsir.scenarios import infectiousness
from frsir.scenarios.changes import TABLE_KEYS

PRESETS = Path(__file__).parent.with_name("presets")

_FILE_KEYS = (*TABLE_KEYS, "contacts", "rate", "total_rate", "network", "infectiousness")
_TEXT_KEYS = ("name", "from", "to", "by", "time_unit", "start_date", "initial_nodes")
_SHARED_KEYS = (
    "population",
    "t_end",
    "dt",
    "birth_rate",
    "death_rate",
    "initial_ages",
    "groups",
    "r0",
    "life_expectancy",
    "time_unit",
    "start_date",
    "contacts",
    "network",
    "initial_nodes",
)
_TOP_KEYS = (
    "susceptible",
    "infected",
    "recovered",
    "infection_rate",
    "contact_rate",
    *_SHARED_KEYS,
)
# A compartment or a title may have such a name.
_LATER_KEYS = ("interventions", "seasonality", "contacts_by_setting", *infectiousness.KEYS)
_STUDIES = ("fit", "uncertain")
_ASSIGNMENT = re.compile(r"\s*([\w .-]+?)\s*=\s*(\"[^\"]*\"|'[^']*'|[^#]*?)\s*(#.*)?")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_path(name: str, what: str = "preset") -> Path:
    if name.lower() not in preset_names():
        raise unknown(what, name, preset_names())
    return PRESETS / f"{name.lower()}.toml"


def read_scenario(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a file or, if there is no such file, in the preset of that name."""
    settings = _read(source)
    return {key: value for key, value in settings.items() if key not in _STUDIES}


def read_section(source: str | os.PathLike[str], study: str) -> dict[str, Any]:
    """What a scenario file says of a study, which is no part of the scenario."""
    section = _read(source).get(study, {})
    if not isinstance(section, dict):
        raise ScenarioError(f"{source}: {study} must be a section, which starts with [{study}].")
    return section


def _read(source: str | os.PathLike[str]) -> dict[str, Any]:
    path = Path(source)
    if not os.path.isfile(path) and re.fullmatch(r"[\w-]+", str(source)):  # noqa: PTH113
        path = preset_path(str(source), "scenario file or preset")
    lines = decode(read_bytes(path), path).text.split("\n")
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
        return "" if is_title and not plain(line).startswith(_TOP_KEYS) else line.strip()
    key, value = match[1].replace(" ", "_"), match[2].rstrip(";")
    if value[:1] in '"{' and "\\" in value and plain(key) != "name":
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


def _tidied(settings: dict[str, Any], path: Path) -> dict[str, Any]:
    tidy: dict[str, Any] = {}
    for written, value in settings.items():
        key = plain(written)
        if key in tidy:
            raise ScenarioError(f"{path}: {key} is given twice. Keep one.")
        if key == "recovery" and isinstance(value, dict):
            value = _section(value, path, "recovery", _TOP_KEYS + _LATER_KEYS)
        elif key == "flows" and isinstance(value, dict):
            value = {
                name: _section(flow, path, f"flows.{name}", _SHARED_KEYS + _LATER_KEYS)
                for name, flow in value.items()
            }
        elif key == "interventions" and isinstance(value, dict):
            for name, own in value.items():
                _refuse_misplaced(own, path, f"{key}.{name}", _TOP_KEYS + _LATER_KEYS)
        elif key == "seasonality":
            _refuse_misplaced(value, path, key, _TOP_KEYS)
        elif key in ("people", "contacts_by_setting") and isinstance(value, dict):
            _refuse_misplaced(value, path, key, _SHARED_KEYS)
            value = _with_paths(value, path)
        elif key in _FILE_KEYS:
            value = _with_paths(value, path)
        elif key not in _TEXT_KEYS and isinstance(value, str):
            value = parse_value(value)
        tidy[key] = value
    return tidy


def _section(value: Any, path: Path, title: str, outside: tuple[str, ...]) -> Any:
    if not isinstance(value, dict):
        return value
    _refuse_misplaced(value, path, title, outside)
    return _tidied(value, path)


def _refuse_misplaced(section: Any, path: Path, title: str, keys: tuple[str, ...]) -> None:
    written = map(plain, section) if isinstance(section, dict) else ()
    if misplaced := [key for key in written if key in (*keys, "name")]:
        raise ScenarioError(
            f"{path}: {misplaced[0]} belongs above the [{title}] line, before any section. Move it."
        )


def _with_paths(value: Any, path: Path) -> Any:
    """Text is a number or else a file beside the scenario, also inside values by group."""
    if is_choice(value) and isinstance(value["file"], str):
        return value | {"file": str(path.parent / value["file"])}
    if isinstance(value, dict) and isinstance(value.get("law"), str):
        return value
    if isinstance(value, dict):
        return {key: _with_paths(each, path) for key, each in value.items()}
    value = parse_value(value) if isinstance(value, str) else value
    return str(path.parent / value) if isinstance(value, str) else value
