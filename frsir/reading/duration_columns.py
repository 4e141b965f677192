"""Which columns of a table of durations mean what, and which of the durations have ended."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.cells import MISSING
from frsir.reading.columns import Column, require_different
from frsir.reading.headings import Heading
from frsir.reading.tables import Table
from frsir.reading.text import listed, quoted, readings

HEADINGS = {
    "duration": "duration|durations|length|time|t|stay|length of stay|los|hours|days|weeks|months",
    "observed": "observed|event|status",
    "censored": "censored|is censored|right censored",
    "lower": "lower|left|lower bound",
    "upper": "upper|right|upper bound",
    "entry": "entry|entry time",
    "count": "count|counts|frequency|freq",
}
_STATUSES = ("observed", "censored")
_SHAPES = (("duration",), ("lower", "upper"), ("start", "end"))
# Headings that may have one of those meanings, but too often have another to be taken unasked.
_DOUBTFUL = {
    "entry": ("start|tstart|begin|delay", "Everyone was taken to be seen from the start"),
    "count": ("n|number|people|patients|cases|weight", "Each row was taken for one person"),
}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y"), 1.0)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n"), 0.0)
# "alive" and "lost" say little among other words: to be discharged alive is an end.
_SENSES = {
    "censored": r"(?:is|right)?censored|ongoing|still|unresolved|lost to"
    r"|^(?:is )?(?:alive|lost|open)$",
    "observed": r"observed|event|ended|recovered|cleared|resolved|uncensored",
}
_OPPOSITE = {"observed": "censored", "censored": "observed"}
_MOST_STATES = 6


def chosen_columns(table: Table, named: Mapping[str, Any]) -> dict[str, Column]:
    """`named` has the user's column for some of the meanings."""
    chosen = {
        key: _status_column(table, name)[0] if key in _STATUSES else table.column(name)
        for key, name in named.items()
    }
    asked = [keys for keys in _SHAPES if chosen.keys() & set(keys)]
    has_status = chosen.keys() & set(_STATUSES)
    if len(asked) > 1 or (has_status and asked == [("lower", "upper")]):
        raise ScenarioError(
            "Name either duration, or start and end, or lower and upper. Only the first two go "
            "with observed or censored."
        )
    if len(has_status) > 1:
        raise ScenarioError("Name either observed or censored, and not both.")
    found = {
        key: [each for each in table.called(words.split("|")) if each not in chosen.values()]
        for key, words in HEADINGS.items()
    }
    has_bounds = bool(found["lower"] and found["upper"]) and not has_status
    if has_bounds and found["duration"] and not asked:
        raise _unclear(table, "it has both durations and bounds", "duration", found["duration"])
    shape = asked[0] if asked else ("lower", "upper") if has_bounds else ("duration",)
    optional = ["entry", "count"]
    if shape != ("lower", "upper") and not has_status:
        if found["observed"] and found["censored"]:
            statuses = found["observed"] + found["censored"]
            raise _unclear(table, "more than one could say which ended", "observed", statuses)
        optional += _STATUSES
    claimed = [*chosen.values(), *(each for key in optional for each in found[key])]
    free = [each for each in table.with_data(1) if each not in claimed]
    if shape == ("duration",) and not found["duration"]:
        found["duration"] = free
    for key in (*shape, *optional):
        candidates = found.get(key, [])
        if key in chosen or (key in optional and not candidates):
            continue
        if len(candidates) != 1 or not _may_be(candidates[0], key):
            cause = f"it is unclear which column is the {key!r}"
            raise _unclear(table, cause, key, candidates or free)
        chosen[key] = candidates[0]
    require_different(*chosen.values())
    return chosen


def _may_be(column: Column, key: str) -> bool:
    return key != "duration" or not (column.has_dates or column.name in ("age", "id"))


def _unclear(table: Table, cause: str, key: str, candidates: list[Column]) -> ScenarioError:
    numeric = [each.label for each in candidates if key != "duration" or not each.has_dates]
    ways = [f"Name that column with --{key} ({key}=)"]
    if numeric:
        ways[0] += f", from {listed(numeric, 'or')}"
    if key == "observed":
        ways.append("If it marks those that had not ended, use --censored (censored=) instead")
    if key == "duration":
        ways[0] += ", or name the bounds with --lower and --upper"
        dated = [each.label for each in table.columns if each.has_dates]
        if len(dated) > 1:
            ways.append(f"For dates, name two of {listed(dated)} with --start and --end")
        if table.source.separator == "," and not table.is_headed:
            ways.append("If the commas are decimal commas, write decimal points instead")
    return ScenarioError(
        f"{table.source.name} has the columns {listed((c.label for c in table.columns), most=30)}, "
        f"and {cause}. {'. '.join(ways)}."
    )


def _status_column(table: Table, name: Any) -> tuple[Column, list[str]]:
    """A status is named as COLUMN, or as COLUMN=VALUE with one or more values."""
    headings = [each.heading.text for each in table.columns]
    if not isinstance(name, str) or name in headings:
        return table.column(name), []
    # A heading may have an = of its own, as in "event (1=yes)".
    known = [text for text in headings if name.lower().startswith(f"{text.lower()}=")]
    heading = max(known, key=len, default=name.partition("=")[0])
    column, values = table.column(heading), name[len(heading) + 1 :]
    if heading == name:
        return column, []
    parts = [values] if values in column.distinct else values.split(",")
    return column, [cell for value in parts for cell in table.cells_called(column, value.strip())]


def ended(table: Table, columns: Mapping[str, Column], named: Mapping[str, Any]) -> Floats:
    """1 where the end was seen, 0 where it was not, and NaN where the table does not say."""
    key = next((key for key in _STATUSES if key in columns), None)
    if key is None:
        return np.ones(len(table.lines))
    column = columns[key]
    table.require_no_formula(column)
    marked = _status_column(table, named[key])[1] if key in named else []
    if marked:
        # A column that marks some rows and leaves the others blank has no gaps.
        gaps = () if set(column.distinct) <= {"", *marked} else MISSING
        flags = {cell: math.nan if cell.lower() in gaps else 0.0 for cell in column.distinct}
        flags |= dict.fromkeys(marked, 1.0)
    else:
        flags = {cell: _flag(table, column, cell) for cell in column.distinct}
        key = _checked_sense(table, column, key)
    ones = listed((quoted(cell) for cell, flag in flags.items() if flag == 1), "or") or "1"
    meaning = "had ended" if key == "observed" else "is censored"
    table.steps.append(f"A duration {meaning} where {column.label} is {ones}")
    values = np.array([flags[cell] for cell in column.cells])
    return values if key == "observed" else 1 - values


def _flag(table: Table, column: Column, cell: str) -> float:
    if cell.lower() in MISSING:
        return math.nan
    meanings = set(readings(cell).values()) or {_FLAGS.get(cell.lower(), -1)}
    if meanings not in ({0}, {1}):
        values = sorted(each for each in column.distinct if each.lower() not in MISSING)
        raise table.error(
            column.cells.index(cell),
            f"the column {column.label} has {listed(map(quoted, values))}. Write 1 where the end "
            "was observed, and 0 where it was censored, or say which values mean that it ended, "
            f"with {table.choice.spelled({'observed': f'{column.key}=VALUE,VALUE'})}",
        )
    return meanings.pop()


def _sense(text: str) -> str | None:
    """Whether these words speak of durations that were "observed" or "censored"."""
    words = Heading(text).words
    for sense, pattern in _SENSES.items():
        if found := re.search(rf"\b((?:not|non|no|never) (?:\w+ )?)?(?:{pattern})\b", words):
            return _OPPOSITE[sense] if found[1] else sense
    return None


def _legend(text: str, of_yes: str) -> set[str]:
    """What a 1 means by each entry of a legend, such as "0=censored" or "yes=1"."""
    entries = re.findall(r"\b([01]) ?[=:] ?([^\W\d][^\d,;/()\[\]=]*)", text)
    if not entries:
        entries = [each[::-1] for each in re.findall(r"([a-zA-Z][a-zA-Z ]*)= ?([01])\b", text)]
    found = set()
    for digit, words in entries:
        words = re.sub(r"^cens\w*", "censored", words.strip().lower())
        answers = {1.0: of_yes, 0.0: _OPPOSITE[of_yes]}
        if sense := answers.get(_FLAGS.get(words, -1)) or _sense(words):
            found.add(sense if digit == "1" else _OPPOSITE[sense])
    return found


def _checked_sense(table: Table, column: Column, key: str) -> str:
    """Whether a 1 says "observed" or "censored", which the heading must not contradict."""
    heading, spelled = column.heading, table.choice.spelled
    says = _sense(re.split(r"[(\[]|\b[01] ?[=:]", heading.text)[0])
    legend = _legend(f"{heading.text} {heading.units}", says or key)
    if legend == {key}:
        return key
    if legend:
        value = "VALUE" if len(legend) > 1 else int(key == "censored")
        raise ScenarioError(
            f"{table.source.name}: the legend in the heading {column.label} contradicts that a 1 "
            f"means {key}. Say which value marks the durations that had ended, with "
            f"{spelled({'observed': f'{column.key}={value}'})}."
        )
    if heading.name == "censored":
        return "censored"
    if says and says != key:
        raise ScenarioError(
            f"{table.source.name}: by its heading, the column {column.label} marks the durations "
            f"that {'had ended' if says == 'observed' else 'had not ended'}. If so, name it with "
            f"{spelled({says: column.key})} instead. If the heading misleads, say which value is "
            f"meant, with {spelled({key: f'{column.key}=VALUE'})}."
        )
    if key == "observed" and re.search(r"\bcens", heading.words) and not says:
        table.cautions.append(
            f"{table.source.name}: a 1 under {column.label} was taken to mean that the duration "
            "had ended. If it marks the censored, name the column with --censored (censored=)."
        )
    return key


def possible_meanings(table: Table, columns: Mapping[str, Column]) -> list[str]:
    """What the columns that were left out might say, each with all of its candidates."""
    unused = [each for each in table.unfiltered if each not in columns.values()]
    notes = []
    statuses = [each.label for each in unused if _could_be_status(each)]
    if statuses and not columns.keys() & {"lower", *_STATUSES}:
        notes.append(
            f"Every duration was taken to have ended. If the column {listed(statuses, 'or')} says "
            "which did, name it with --observed (observed=), or if it says which did not, with "
            "--censored (censored=)."
        )
    for key, (words, assumed) in _DOUBTFUL.items():
        labels = [each.label for each in unused if each.name in words.split("|") and each.has_data]
        if labels and key not in columns:
            notes.append(
                f"{assumed}. If the column {listed(labels, 'or')} is the {key}, name it with "
                f"--{key} ({key}=)."
            )
    return notes


def _could_be_status(column: Column) -> bool:
    values = [cell for cell in column.distinct if cell.lower() not in MISSING]
    if column.heading.is_identifier or len(column.distinct) < 2:
        return False
    if column.has_data:
        return all(set(readings(cell).values()) in ({0}, {1}, {2}) for cell in values)
    return len(values) <= _MOST_STATES and len(column.distinct) < max(4, len(column.cells))
