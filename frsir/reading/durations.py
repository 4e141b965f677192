"""Observed durations: exact, censored, known only within an interval, or with late entry."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.cells import is_table_source
from frsir.reading.series import Choice
from frsir.reading.tables import Column, Table

_HEADINGS = {
    "duration": "duration|durations|length|time|t|stay|length of stay|los|hours|days|weeks|months",
    "observed": "observed|event|status|censored",
    "lower": "lower|left|lower bound",
    "upper": "upper|right|upper bound",
    "entry": "entry|entry time",
    "count": "count|counts|frequency|freq",
}
_OPTIONAL = ("observed", "entry", "count")
# Headings that may have one of those meanings, but too often have another to be taken unasked.
_DOUBTFUL = {
    "entry": ("start|tstart|begin|delay", "Everyone was taken to be seen from the start"),
    "count": ("n|number|people|patients|cases|weight", "Each row was taken for one person"),
}
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n")


class Durations(NamedTuple):
    """Each duration is above `lower` and at most `upper`, or equal to both."""

    lower: Floats
    upper: Floats  # infinite if it had not ended
    entry: Floats  # it would not be in the data, had it ended before this
    source: str
    rows: int  # in the table, used or not
    columns: dict[str, str]  # the heading that was taken for each meaning
    unused: list[tuple[str, str]]  # each row that was left out, and why
    notes: list[str]


def read_durations(
    data: Any, named: Mapping[str, Any], sheet: Any = None, rounded_to: Any = None
) -> Durations:
    """`named` has the user's column, or None, for each of the keys of _HEADINGS."""
    if rounded_to is not None:
        rounded_to = checks.number("rounded_to", rounded_to, positive=True)
    table = Table.read(_as_table(data), Choice(data, sheet=sheet).sheet_name, numbers_a_row=1)
    checks.whole(
        "The number of rows", len(table.lines), most=limits.DURATIONS, way_out="Fit a sample."
    )
    _require_one_header(table)
    columns = _chosen_columns(table, named)
    times = [key for key in columns if key != "observed"]
    values = dict(zip(times, table.numbers_with_gaps(*map(columns.get, times)), strict=True))  # type: ignore[arg-type]
    entry = np.array(values.get("entry", [0.0] * len(table.lines)))
    faults: dict[str, Any] = {"the entry time is missing or negative": ~(entry >= 0)}
    count = np.array(values.get("count", [1.0] * len(table.lines)))
    is_counted = (count >= 0) & (np.floor(count) == count) & np.isfinite(count)
    faults["the count is not a whole number of 0 or more"] = ~is_counted
    if "duration" in columns:
        length = np.array(values["duration"])
        ended = _ended(table, columns["observed"]) if "observed" in columns else 1 + 0 * entry
        half = (rounded_to or 0) / 2
        # Someone censored at a rounded time was last seen, on average, in the middle of its span.
        lower = np.where(ended == 1, (length - half).clip(0), np.maximum(length, half / 2))
        upper = np.where(ended == 1, length + half, np.inf)
        faults |= {
            "the duration is missing": ~np.isfinite(length),
            "it does not say whether the end was observed": np.isnan(ended),
            "the length is 0 or less": (length < 0) | ((length == 0) & (not half)),
        }
    elif rounded_to is not None:
        raise ScenarioError("rounded_to is for a column of durations: with bounds, leave it out.")
    else:
        lower = np.nan_to_num(values["lower"], nan=0, posinf=np.inf)
        upper = np.nan_to_num(values["upper"], nan=np.inf, posinf=np.inf)
        faults |= {
            "the upper bound is below the lower": upper < lower,
            "the length is 0 or less": upper <= 0,
            "the lower bound is negative or infinite": (lower < 0) | np.isinf(lower),
        }
    faults |= {
        "it bounds the duration on neither side": (lower == 0) & np.isinf(upper),
        "it does not last beyond its entry time": np.where(np.isinf(upper), lower, upper) <= entry,
    }
    reasons = np.select([each & (count != 0) for each in faults.values()], list(faults), "")
    people = np.where(reasons == "", count, 0)
    checks.whole(
        "The sum of the counts",
        people.sum(),
        least=0,
        most=limits.COUNTED_DURATIONS,
        way_out="Fit a sample.",
    )
    used = np.repeat(np.arange(len(people)), people.astype(np.int64))
    unused = [
        (
            table.row_name(row)
            + f" with {count[row]:,g} people" * bool(count[row] > 1 and is_counted[row]),
            str(reasons[row]),
        )
        for row in np.flatnonzero(reasons != "").tolist()
    ]
    lower, upper, entry = np.maximum(lower, entry)[used], upper[used], entry[used]
    return Durations(
        lower,
        upper,
        entry,
        table.source.name,
        len(table.lines),
        {key: column.heading or str(column.place) for key, column in columns.items()},
        unused,
        _cautions(table, columns, lower[lower == upper]),
    )


def _as_table(data: Any) -> Any:
    import pandas as pd

    if isinstance(data, pd.Series) and data.name != "count":  # as value_counts() names its own
        # The index says whose the durations are, whatever it is called.
        return data.set_axis(data.index.to_flat_index()).rename_axis(None)
    if is_table_source(data):
        return data
    try:
        return pd.DataFrame(data if isinstance(data, Mapping) else {"duration": data})
    except (TypeError, ValueError):
        raise ScenarioError(
            f"data = {checks.shown(data)}: give a file, a DataFrame or a list of durations."
        ) from None


def _require_one_header(table: Table) -> None:
    """A row of units would pass for the headings, and the columns' meanings would be lost."""
    known = set("|".join(_HEADINGS.values()).split("|"))
    for row in [each for each in table.source.rows if each.line < table.lines[0]][-2:-1]:
        names = [Column(0, cell, []).name for cell in row.cells if cell]
        if len(names) > 1 and known.intersection(names):
            raise table.source.error(
                row.line,
                "there are two rows of headings. Keep the one that names the columns, and delete "
                "any row of units",
            )


def _chosen_columns(table: Table, named: Mapping[str, Any]) -> dict[str, Column]:
    chosen = {key: table.column(name) for key, name in named.items() if name is not None}
    kinds = [("duration", "observed"), ("lower", "upper")]
    asked = [keys for keys in kinds if chosen.keys() & set(keys)]
    if len(asked) > 1:
        raise ScenarioError("Name either duration and observed, or lower and upper, and not both.")
    found = {
        key: [each for each in table.called(words.split("|")) if each not in chosen.values()]
        for key, words in _HEADINGS.items()
    }
    has_bounds = bool(found["lower"] and found["upper"])
    if has_bounds and found["duration"] and not asked:
        raise _unclear(table, "it has both durations and bounds", "duration")
    if not found["duration"] and not has_bounds:
        numeric = [each for each in table.with_data(1) if each not in chosen.values()]
        others = [each for key in _OPTIONAL for each in found[key]]
        found["duration"] = [each for each in numeric if each not in others]
    for key in (*(asked[0] if asked else kinds[has_bounds]), "entry", "count"):
        if key not in chosen and len(found[key]) == 1:
            chosen[key] = found[key][0]
        elif key not in chosen and (found[key] or key not in _OPTIONAL):
            raise _unclear(table, f"it is unclear which column is the {key!r}", key)
    if len({each.place for each in chosen.values()}) < len(chosen):
        raise ScenarioError("One column is named for two things: give each a column of its own.")
    return chosen


def _unclear(table: Table, cause: str, key: str) -> ScenarioError:
    listed = ", ".join(each.label for each in table.columns)
    bounds = ", or name the bounds with --lower and --upper" * (key == "duration")
    return ScenarioError(
        f"{table.source.name} has the columns {listed}, and {cause}. Name that column with "
        f"--{key} ({key}=){bounds}."
    )


def _ended(table: Table, column: Column) -> Floats:
    """1 where the end was seen, 0 where it was not, and NaN where the cell is empty."""
    words = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")
    cells = [words.get(cell.lower(), cell) for cell in column.cells]
    flags = np.array(table.numbers_with_gaps(column._replace(cells=cells))[0])
    for row in np.flatnonzero((flags != 0) & (flags != 1) & ~np.isnan(flags))[:1].tolist():
        raise table.error(
            row,
            f"the column {column.label} has {flags[row]:g}. Write 1 where the end was observed, "
            "and 0 where it was censored",
        )
    return 1 - flags if column.name == "censored" else flags


def _cautions(table: Table, columns: Mapping[str, Column], exact: Floats) -> list[str]:
    notes = []
    if "duration" in columns and "observed" not in columns:
        flags = {"0", "1", "2", *_YES, *_NO}
        notes += [
            f"Every duration was taken to have ended. If the column {each.label} says which did, "
            "name it with --observed (observed=)."
            for each in table.columns
            if len(values := set(map(str.lower, each.cells))) == 2 and values <= flags
        ][:1]
    for key, (words, assumed) in _DOUBTFUL.items():
        notes += [
            f"{assumed}. If the column {each.label} is the {key}, name it with --{key} ({key}=)."
            for each in table.called(words.split("|"))
            if key not in columns and each not in columns.values() and each.has_data
        ][:1]
    if len(exact) >= 10 and np.all(exact % 1 == 0) and np.median(exact) < 100:
        notes.append(
            "The durations are whole numbers, and were taken as exact. If they were rounded, say "
            "so with --rounded-to 1 (rounded_to=1), since short durations weigh heavily on the fit."
        )
    return notes
