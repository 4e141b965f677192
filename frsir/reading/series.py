"""Values by time or by age: which two columns a use takes from a table, and what they must be."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from frsir import checks
from frsir.calendar import Calendar
from frsir.errors import ScenarioError, unknown
from frsir.reading.cells import Cells, Row, is_table_source
from frsir.reading.dates import date_readings
from frsir.reading.tables import Column, Table

_TIME_WORDS = (
    r"(t|times?|timeline|days?|dates?|datetime|timestamp|weeks?|months?|years?|hours?|age"
    r"|zeit|tag|datum|woche|jahr|temps|jour|semaine|tiempo|fecha|semana)"
)
_TIME_HEADING = re.compile(rf"(iso |epi )?{_TIME_WORDS}( (in )?{_TIME_WORDS})?")
_TIME_PHRASE = re.compile(rf"{_TIME_WORDS}\b(?! (varying|dependent))")


class Use(NamedTuple):
    """What a table is for, and the headings that name its column of values."""

    what: str
    headings: tuple[str, ...]


@dataclass(frozen=True)
class Choice:
    """A table, with whatever the user says about how to read it."""

    file: Any
    column: Any = None
    time_column: Any = None
    sheet: Any = None
    origin: Any = None

    @classmethod
    def of(cls, value: Any) -> "Choice":
        if not is_choice(value):
            return cls(value)
        names = [each.name for each in fields(cls)]
        for key in value.keys() - set(names):
            raise unknown("key of a table,", key, names)
        return cls(**value)

    @property
    def sheet_name(self) -> str | None:
        is_year = isinstance(self.sheet, numbers.Real)
        return None if self.sheet is None else f"{self.sheet:g}" if is_year else str(self.sheet)

    def example(self, setting: str) -> str:
        """How to add a setting, in the form in which this table was given."""
        if hasattr(self.file, "to_csv") or not is_table_source(self.file):
            key, _, value = setting.partition(" = ")
            return f'{{"file": table, "{key}": {value}}}'
        return f'{{file = "{Path(self.file).name}", {setting}}}'


def is_choice(value: Any) -> bool:
    return isinstance(value, Mapping) and "file" in value


class Series(NamedTuple):
    times: Sequence[float]
    values: Sequence[float]
    table: Table | None = None  # None for rows that were given as they are
    first_date: datetime | None = None  # if there is one, the times are days since then

    def error(self, row: int, cause: str) -> ScenarioError:
        return self.table.error(row, cause) if self.table else ScenarioError(f"{cause}.")

    def require_order(self, *, repeats: bool = False) -> None:
        for row in range(1, len(self.times)):
            before, time = self.times[row - 1 : row + 1]
            if time < before or (time == before and not repeats):
                cause = "repeated. Give each time once" if time == before else "out of order"
                way_out = ". Sort the rows" * (time < before)
                raise self.error(row, f"time {self.time_text(row)} is {cause}{way_out}")

    def require_no_negative(self) -> None:
        for row, value in enumerate(self.values):
            if value < 0:
                raise self.error(row, f"'{value:g}' is not a number of 0 or more. Correct the row")

    def time_text(self, row: int) -> str:
        if self.first_date is None:
            return f"{self.times[row]:.12g}"
        return str(self.first_date + timedelta(self.times[row])).removesuffix(" 00:00:00")


def read_series(choice: Choice, use: Use) -> Series:
    if not is_table_source(choice.file):
        if (choice.column, choice.time_column, choice.sheet) != (None, None, None):
            raise ScenarioError("Plain rows have no named columns or sheets: omit those keys.")
        return _from_pairs(choice.file)
    return _from_table(Table.read(choice.file, choice.sheet_name), choice, use)


def _from_table(table: Table, choice: Choice, use: Use) -> Series:
    time, value = chosen_columns(table, choice, use)
    table.require_filled(time, "time")
    table.require_filled(value, "value")
    if not time.has_dates:
        times, values = table.numbers(time, value)
        return Series(times, values, table)
    (values,), dates = table.numbers(value), table.dates(time)
    days = [(date - dates[0]) / timedelta(days=1) for date in dates]
    return Series(days, values, table, dates[0])


def read_rate(value: Any, use: Use, calendar: Calendar) -> tuple[Series, Any]:
    """A rate from time 0 on, and for a dated table the rows to keep in place of its file.

    `first_date` is left in the series only where it became time 0 unasked.
    """
    choice = Choice.of(value)
    series = read_series(choice, use)
    series.require_order()
    series.require_no_negative()
    given = calendar.start if choice.origin is None and series.first_date else choice.origin
    first, origin = series.times[0], origin_of(given, series)
    if first > origin:
        if given is None:
            advice = choice.example(f"origin = {first:.12g}")
            way_out = f"If that is when the scenario starts, say so with {advice}"
            if first <= series.times[-1] - first:  # not a calendar year
                way_out += ". Otherwise give the earlier rate in a row of its own"
        else:
            key = "an origin" if choice.origin is not None else "a start_date"
            way_out = f"Give {key} at or after the first row, or add the earlier rows"
        raise series.error(
            0, f"the table starts too late, at time {series.time_text(0)}. {way_out}"
        )
    start = sum(time <= origin for time in series.times) - 1  # the value that holds at the origin
    unit = calendar.days if series.first_date else 1.0
    times = [0.0, *((time - origin) / unit for time in series.times[start + 1 :])]
    dated = None
    if series.first_date:
        rows = [[series.time_text(row), value] for row, value in enumerate(series.values)]
        dated = {"file": rows} | ({} if choice.origin is None else {"origin": str(choice.origin)})
    assumed = series.first_date if given is None else None
    return Series(times, series.values[start:], None, assumed), dated


def read_by_age(value: Any, use: Use) -> Series:
    """Values by the time since an event, in the order of the rows."""
    choice = Choice.of(value)
    series = read_series(choice, use)
    origin = origin_of(choice.origin, series)
    for row, time in enumerate(series.times):
        if time < origin:
            raise series.error(row, f"time {series.time_text(row)} is before time 0. Correct it")
    return series._replace(times=[time - origin for time in series.times])


def origin_of(given: Any, series: Series) -> float:
    if given is None:
        return 0.0
    if series.first_date is None:
        return checks.finite("origin", given)
    dates = set(date_readings(str(given)).values())
    if len(dates) != 1:
        raise ScenarioError(
            f"origin = {checks.shown(given)}: the table has dates, so give one like 2024-03-31."
        )
    return (dates.pop() - series.first_date) / timedelta(days=1)


def _from_pairs(value: Any) -> Series:
    try:
        if isinstance(value, Mapping) and set(value) == {"times", "values"}:
            pairs = list(zip(value["times"], value["values"], strict=True))
        else:
            pairs = list(value.items() if isinstance(value, Mapping) else value)
        times, values = zip(*pairs, strict=True)
    except (TypeError, ValueError):
        raise ScenarioError(
            f"{checks.shown(value)} is no table: give rows of two numbers, like [[0, 2], [10, 1]]."
        ) from None
    if not isinstance(times[0], numbers.Real) and date_readings(str(times[0])):
        rows = enumerate(zip(times, values, strict=True), 1)
        cells = Cells("The table", [Row(line, list(map(str, row))) for line, row in rows], True)
        return _from_table(Table.of(cells), Choice(value), Use("value", ()))
    return Series(
        [checks.finite(f"the time in row {row}", each) for row, each in enumerate(times, 1)],
        [checks.finite(f"the value in row {row}", each) for row, each in enumerate(values, 1)],
    )


def chosen_columns(
    table: Table, choice: Choice, use: Use, *, dated: bool | None = None
) -> tuple[Column, Column]:
    """Columns are found by name. Only a table of just two may go by their order.

    `dated` decides between a column of dates and one of numbered times.
    """
    numeric = table.with_data(2)
    values = table.called(use.headings) if choice.column is None else [table.column(choice.column)]
    if choice.time_column is not None:
        times = [table.column(choice.time_column)]
    else:
        times = _time_columns(table, values)
        times = [each for each in times if each.has_dates == dated] or times
    if len(times) == 1:
        values = [each for each in values if each != times[0]]
        values = values or [each for each in numeric if each != times[0] and not each.has_dates]
    for columns, key, what in ((times, "time_column", "time"), (values, "column", use.what)):
        if len(columns) != 1:
            raise _unclear(table, choice, columns or numeric, key, what)
    return times[0], values[0]


def _time_columns(table: Table, values: list[Column]) -> list[Column]:
    """The columns that could be the time, given those that are named as the values."""
    numeric = table.with_data(2)
    others = [each for each in numeric if each not in values]
    index = table.columns[0]
    claimed = any(each.has_dates or _TIME_PHRASE.match(each.name) for each in others)
    if index.has_data and index not in numeric and not claimed and not index.counts_rows:
        return [index, *others]  # an index that does not number the rows may be the time
    dated = [each for each in others if each.has_dates]
    if len(numeric) == len(others) == 2 and not dated:
        first, second = numeric
        swapped = not _TIME_PHRASE.match(first.name) and (
            _TIME_HEADING.fullmatch(second.name)
            or (_TIME_PHRASE.match(second.name) and not _could_be_time(first))
        )
        return [second if swapped else first]
    if len(numeric) == 2:
        return dated or others or numeric[:1]
    named = [each for each in others if _TIME_HEADING.fullmatch(each.name) or each in dated]
    phrased = [each for each in others if _TIME_PHRASE.match(each.name)]
    return named or phrased or others


def _could_be_time(column: Column) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in column.cells]
    except ValueError:
        return True
    return values == sorted(values) and math.isclose(values[0], 0)


def _unclear(
    table: Table, choice: Choice, columns: list[Column], key: str, what: str
) -> ScenarioError:
    if len(table.with_data(2)) < 2 or not columns:
        return table.error(0, "there is only one column of numbers. Give a time and a value")
    listed = [each.label for each in table.columns if each.has_data]
    example = choice.example(f"{key} = {columns[-1 if key == 'column' else 0].label}")
    commas = ". With decimal commas, separate the cells by semicolons" * (not columns[0].heading)
    return table.error(
        0,
        f"there are {len(listed)} columns ({', '.join(listed)}), and more than one could be the "
        f"{what}. Name it, as in {example}{commas}",
    )
