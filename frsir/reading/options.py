"""What a user may say about how to read a table, and how advice spells it."""

import numbers
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from frsir import checks, notices
from frsir.errors import ScenarioError, unknown
from frsir.reading.dates import checked_unit
from frsir.reading.text import listed, quoted

OF_EVERY_TABLE = ("file", "sheet", "where", "missing", "encoding")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False, "none": False}


class Use(NamedTuple):
    """What a table is for."""

    what: str  # what its values are
    headings: tuple[str, ...]  # those that name a column for this use
    options: tuple[str, ...]  # beside those that every table has
    given_as: str = "key"  # in a scenario; "counts" or "durations" for a fit, which has flags


@dataclass(frozen=True)
class Choice:
    """A table, with whatever the user says about how to read it (see docs/tables.md)."""

    file: Any
    column: Any = None
    time_column: Any = None
    sheet: Any = None
    origin: Any = None
    where: Any = None
    missing: Any = None
    encoding: Any = None
    time_format: Any = None
    time_unit: Any = None
    per: Any = None
    sort: Any = None
    since: Any = None
    until: Any = None
    cumulative: Any = None
    line_list: Any = None
    labels: Any = None
    source: Any = None
    target: Any = None
    weight: Any = None
    header: Any = None
    use: Use = field(kw_only=True)

    @classmethod
    def of(cls, value: Any, use: Use) -> "Choice":
        if not is_choice(value):
            return cls(value, use=use)
        given = {key: each for key, each in value.items() if each is not None or key == "file"}
        allowed = (*OF_EVERY_TABLE, *use.options)
        for key in given:
            if key not in OPTIONS:
                raise unknown("key of a table,", key, allowed)
            if key not in allowed:
                raise ScenarioError(f"This table has no use for {key}: omit it.")
        return cls(**given, use=use)

    @property
    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        return {key: getattr(self, key) for key in OPTIONS[1:] if getattr(self, key) is not None}

    def flag(self, key: str) -> bool | None:
        value = getattr(self, key)
        if value is not None and str(value).lower() not in _TRUTHS:
            raise ScenarioError(f"{key} = {checks.shown(value)}: give true or false.")
        return None if value is None else _TRUTHS[str(value).lower()]

    def unit(self, key: str) -> str | None:
        return checked_unit(key, getattr(self, key))

    @property
    def conditions(self) -> list[tuple[Any, list[str]]]:
        """`where`, as each column with the values that a row may have there."""
        if isinstance(self.where, Mapping):
            return [(column, texts(values)) for column, values in self.where.items()]
        found: dict[str, list[str]] = {}
        for condition in texts(self.where):
            column, equals, value = condition.partition("=")
            if not equals:
                raise ScenarioError(
                    f"where = {checks.shown(self.where)}: give a column and a value, as in "
                    f"{self.spelled({'where': {'region': 'North'}})}."
                )
            found.setdefault(column.strip(), []).append(value.strip())
        return list(found.items())

    def advice(self, *candidates: Mapping[str, Any]) -> str:
        """Each set of options that the user might add, in the form in which they gave the table."""
        if len(candidates) == 1 and self._form == "toml":
            return _toml({"file": Path(self.file).name, **self.given, **candidates[0]})
        text = listed(map(self.spelled, candidates), "or", most=20)
        if self._form == "toml":
            return f"{text}, beside the file in {{file = {quoted(Path(self.file).name)}, ...}}"
        if self._form == "dict":
            return f'{text}, beside the table in {{"file": table, ...}}'
        return text

    def spelled(self, options: Mapping[str, Any]) -> str:
        spell = {
            "flags": _flag,
            "keywords": lambda key, value: f"{key}={_python(value)}",
            "dict": lambda key, value: f"{quoted(key)}: {_python(value)}",
            "toml": lambda key, value: f"{key} = {_toml(value)}",
        }[self._form]
        joint = " " if self._form == "flags" else " with "
        return joint.join(spell(key, value) for key, value in options.items())

    @property
    def _form(self) -> str:
        if self.use.given_as == "key":
            return "toml" if isinstance(self.file, str | os.PathLike) else "dict"
        if notices.is_command:
            return "flags"
        return "keywords" if self.use.given_as == "durations" else "dict"


OPTIONS = tuple(each.name for each in fields(Choice) if each.name != "use")


def is_choice(value: Any) -> bool:
    return isinstance(value, Mapping) and "file" in value


def is_table_source(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "to_csv")


def is_false(value: Any) -> bool:
    return value is not None and _TRUTHS.get(str(value).lower()) is False


def as_text(value: Any) -> str:
    """A file or a command line makes the heading 2020 a number."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return f"{value:.15g}" if is_number else str(value)


def texts(value: Any) -> list[str]:
    """An option that is one value or several."""
    if value is None:
        return []
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(map(as_text, value)) if is_several else [as_text(value)]


def _flag(key: str, value: Any) -> str:
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, Mapping):
        pairs = (f"{column}={each}" for column in value for each in texts(value[column]))
        return " ".join(_flag(key, pair) for pair in pairs)
    text = ",".join(texts(value))
    return f"--{name} {shlex.quote(text) if text.isprintable() else quoted(text)}"


def _python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_python(k)}: {_python(v)}" for k, v in value.items()) + "}"
    return repr(value) if isinstance(value, bool) else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = (key if key in OPTIONS else quoted(as_text(key)) for key in value)
        pairs = (f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return as_text(value).lower() if isinstance(value, numbers.Real) else quoted(str(value))
