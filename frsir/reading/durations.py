"""Observed durations: exact, censored, known only within an interval, or with late entry."""

import collections
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading import duration_columns
from frsir.reading.account import Account
from frsir.reading.columns import Column
from frsir.reading.date_columns import read_dates
from frsir.reading.dates import DAY
from frsir.reading.options import Choice, Use, as_text, is_table_source
from frsir.reading.tables import Table
from frsir.reading.text import counted, listed

_HEADINGS = tuple("|".join(duration_columns.HEADINGS.values()).split("|"))
_USE = Use("duration", _HEADINGS, ("time_format",), "durations")
_TIMES = ("duration", "lower", "upper", "start", "end", "entry")
_ROLES = {"observed": "status", "censored": "status"}
_ROLES |= {"lower": "lower bound", "upper": "upper bound"}
_NO_END = "the start or the end is missing"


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
    account: Account


def read_durations(
    data: Any, named: Mapping[str, Any], sheet: Any = None, rounded_to: Any = None, **options: Any
) -> Durations:
    """`named` has the user's column, or None, for each meaning. `options` are the table's."""
    if rounded_to is not None:
        rounded_to = checks.number("rounded_to", rounded_to, positive=True)
    named = {key: name for key, name in named.items() if name is not None}
    choice = Choice.of({"file": _as_table(data), "sheet": sheet, **options}, _USE)
    headings = [as_text(name).partition("=")[0] for name in named.values()]
    table = Table.read(choice, numbers_per_row=1, fewest_columns=1, named=headings)
    checks.whole(
        "The number of rows", len(table.lines), most=limits.DURATIONS, way_out="Fit a sample."
    )
    columns = duration_columns.chosen_columns(table, named)
    values, unit = _values(table, columns)
    entry = np.array(values.get("entry", [0.0] * len(table.lines)))
    faults: dict[str, Any] = {"the entry time is missing or negative": ~(entry >= 0)}
    count = np.array(values.get("count", [1.0] * len(table.lines)))
    is_counted = (count >= 0) & (np.floor(count) == count) & np.isfinite(count)
    faults["the count is not a whole number of 0 or more"] = ~is_counted
    if "duration" in values:
        length = np.array(values["duration"])
        ended = duration_columns.ended(table, columns, named)
        half = (rounded_to or 0) / 2
        # Someone censored at a rounded time was last seen, on average, in the middle of its span.
        lower = np.where(ended == 1, (length - half).clip(0), np.maximum(length, half / 2))
        upper = np.where(ended == 1, length + half, np.inf)
        faults |= {
            _NO_END if "end" in columns else "the duration is missing": ~np.isfinite(length),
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
        (_row_name(table, row, count[row] if is_counted[row] else 1), str(reasons[row]))
        for row in np.flatnonzero(reasons != "").tolist()
    ]
    lower, upper, entry = np.maximum(lower, entry)[used], upper[used], entry[used]
    for reason, rows in collections.Counter(reason for _, reason in unused).items():
        table.left_out.append(f"{counted(rows, 'row')} where {reason}")
    if "end" in columns and _NO_END in reasons:
        table.cautions.append(
            "If the rows without an end are people who were still ill, the fitted durations are "
            "too short. Give them the day on which they were last seen, and mark them as censored."
        )
    lengths = length[used] if "duration" in values else np.append(lower, upper)
    account, notes = _account(table, columns, named, lengths[np.isfinite(lengths)], unit)
    return Durations(
        lower=lower,
        upper=upper,
        entry=entry,
        source=table.source.name,
        rows=len(table.lines),
        columns={key: str(column.key) for key, column in columns.items()},
        unused=unused,
        notes=notes + _rounding_notes(lower[lower == upper]),
        account=replace(account, rows=len(table.lines) - len(unused)),
    )


def _row_name(table: Table, row: int, people: float) -> str:
    name = f"line {table.lines[row]}"
    if table.source.is_pandas:
        name = f"index {table.columns[0].cells[row]}"
    return f"{name} with {people:,g} people" if people > 1 else name


def _as_table(data: Any) -> Any:
    import pandas as pd

    if isinstance(data, pd.Series) and data.name != "count":  # as value_counts() names its own
        # The index says whose the durations are, whatever it is called.
        return data.set_axis(data.index.to_flat_index()).rename_axis(None)
    if is_table_source(data):
        return data
    has_names = isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None)
    try:
        return pd.DataFrame(data if has_names else {"duration": data})
    except (TypeError, ValueError):
        raise ScenarioError(
            f"data = {checks.shown(data)}: give a file, a DataFrame or a list of durations."
        ) from None


def _values(table: Table, columns: Mapping[str, Column]) -> tuple[dict[str, Any], str | None]:
    """The numbers by their meaning, with `start` and `end` made a duration, and their unit."""
    times = {key: columns[key] for key in _TIMES if key in columns}
    values: dict[str, Any] = {}
    units = {}
    if "start" in times:
        clocks = {
            key: each
            for key, each in times.items()
            if key != "entry" or each.has_dates or each.heading.is_date
        }
        table.require_no_formula(*clocks.values())
        if (periods := read_dates(table, *clocks.values())) is not None:
            days = {cell: (at.start - at.start.min) / DAY for cell, at in periods.items()}
            for key, column in clocks.items():
                values[key] = np.array([days.get(cell, math.nan) for cell in column.cells])
            start = values.pop("start")
            # Differences of such large numbers are exact to about ten microseconds.
            values = {key: (each - start).round(9) for key, each in values.items()}
            times = {key: each for key, each in times.items() if key not in clocks}
            units["the dates"] = "day"
    elif table.choice.time_format is not None:
        raise ScenarioError(
            "time_format is for the dates in start and end: name those, or omit it."
        )
    units |= {each.label: each.unit for each in times.values() if each.unit}
    if len(set(units.values())) > 1:
        stated = listed(f"{label} in {unit}s" for label, unit in units.items())
        raise ScenarioError(f"{table.source.name} has {stated}: give all of them in one unit.")
    if times:
        values |= zip(times, map(np.array, table.numbers_with_gaps(*times.values())), strict=True)
    if "start" in values:
        if "entry" in values:
            raise ScenarioError(
                "With numbers for start and end, an entry could count from either time 0 or the "
                "start. Give the columns duration and entry, both counted from the start."
            )
        with np.errstate(invalid="ignore"):
            values["end"] = values["end"] - values.pop("start")
    if "end" in values:
        values["duration"] = values.pop("end")
    if "count" in columns:
        table.require_unscaled(columns["count"], "counts of people")
        values["count"] = table.numbers_with_gaps(columns["count"], whole=True)[0]
    return values, next(iter(units.values()), None)


def _account(
    table: Table,
    columns: Mapping[str, Column],
    named: Mapping[str, Any],
    lengths: Floats,
    unit: str | None,
) -> tuple[Account, list[str]]:
    """The account, and notes on any columns that its warning does not speak of."""
    notes, how_to_name = duration_columns.possible_meanings(table, columns), ""
    if not named.keys() & {"duration", "lower", "upper", "start"}:
        option = "--duration (duration=)" if "duration" in columns else "--lower and --upper"
        advice = f"Name the columns, as with {option}, and this warning goes."
        how_to_name = " ".join([*notes, advice])
    units = f" {unit}s" if unit else ""
    account = table.account(
        {_ROLES.get(key, key): column for key, column in columns.items()},
        how_to_name=how_to_name,
        span=f"from {lengths.min():.6g} to {lengths.max():.6g}{units}" if len(lengths) else "",
        total=None if "lower" in columns else math.fsum(lengths),
        total_of=units.strip(),
    )
    return account, [] if account.overlooked else notes


def _rounding_notes(exact: Floats) -> list[str]:
    if len(exact) >= 10 and np.all(exact % 1 == 0) and np.median(exact) < 100:
        return [
            "The durations are whole numbers, and were taken as exact. If they were rounded, say "
            "so with --rounded-to 1 (rounded_to=1), since short durations weigh heavily on the fit."
        ]
    return []
