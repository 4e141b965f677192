"""Values by time or by age: rates, survival curves, initial ages and degrees."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError
from frsir.reading.account import Account
from frsir.reading.calendar import Calendar
from frsir.reading.cells import Cells, Row
from frsir.reading.columns import Column
from frsir.reading.dates import DAY, UNIT_DAYS, as_days, date_readings, date_text, days_in, zone_of
from frsir.reading.layout import Layout
from frsir.reading.options import Choice, Use, is_table_source
from frsir.reading.tables import Table
from frsir.reading.time_and_value import joined, roles, same_times, time_and_value
from frsir.reading.timeline import Timeline, note_unit, one_date, read_timeline, rising_order

BY_AGE = ("column", "time_column", "origin")
BY_TIME = (*BY_AGE, "time_format", "time_unit", "sort")
_FEWEST_TO_JUDGE = 4  # rows; fewer may be evenly spaced, or rise, by chance


class Series(NamedTuple):
    timeline: Timeline
    values: Sequence[float]
    table: Table | None = None  # None for rows that were given as they are
    account: Account | None = None

    @property
    def times(self) -> Sequence[float]:
        return self.timeline.times

    @property
    def first_date(self) -> Any:
        return self.timeline.first_date

    def time_text(self, row: int) -> str:
        return self.timeline.text(row)

    def only(self, rows: Sequence[int], values: Sequence[float]) -> "Series":
        """These rows, with new values. Their table serves for messages and for the account."""
        assert self.table is not None
        table = replace(self.table, lines=[self.table.lines[row] for row in rows], columns=[])
        return Series(self.timeline.only(rows), values, table)

    def error(self, row: int, cause: str) -> ScenarioError:
        return self.table.error(row, cause) if self.table else ScenarioError(f"{cause}.")

    def require_order(self, *, repeats: bool = False) -> None:
        """For rows that are never sorted."""
        if (row := self.timeline.first_fall(repeats=repeats)) is None:
            return
        cause = "is out of order. Give one series, with rising times"
        if self.times[row] == self.times[row - 1]:
            cause = "is repeated. Give each time once"
        elif self.table and (ways := self.table.ways_to_select([row - 1, row])):
            cause += f". {ways}"
        raise self.error(row, f"time {self.time_text(row)} {cause}")

    def require_no_negative(self) -> None:
        for row, value in enumerate(self.values):
            if value < 0:
                raise self.error(row, f"'{value:g}' is not a number of 0 or more. Correct the row")


class RateRows(NamedTuple):
    times: tuple[float, ...]
    values: tuple[float, ...]
    dated: Any  # the rows to keep in place of the file, if they follow the scenario's calendar
    assumed_start: str | None  # the first date, where that became time 0 unasked
    account: Account | None


def read_rate(
    value: Any,
    headings: tuple[str, ...],
    calendar: Calendar,
    has_unit: bool,
    *,
    is_total: bool = False,
    by_age: bool = False,
) -> RateRows:
    """A rate from time 0 on. `has_unit` is false for R₀, which is not per unit of time, and
    `is_total` is true for a total rate, whose tables often hold counts. With `by_age` the times
    are those since someone entered a compartment."""
    options = (*BY_TIME, "per") if has_unit else BY_TIME
    choice = Choice.of(value, Use("rate", headings, options))
    series, time, column = _read(choice, in_order=True)
    series.require_no_negative()
    timeline, account = series.timeline, series.account
    if column and series.table:
        if column.heading.is_cumulative:
            raise ScenarioError(
                f"{series.table.source.name}: the heading {column.label} says that these are "
                "running totals, but a rate is needed. Give the change in each unit of time."
            )
        series.table.require_unscaled(column, "the rate itself")
    keeps_unit = bool(timeline.periods or choice.time_unit or (time and time.has_lengths))
    per = None
    if has_unit:
        stated = (column and column.heading.per) or _counted_in(timeline, time)
        series, per = _per_unit(series, choice, calendar, stated)
    if is_total and account and column and per is None:
        doubts = _doubts_about_counts(series, column, choice, calendar)
        account = replace(account, cautions=account.cautions + doubts)
    given = calendar.start if choice.origin is None and timeline.periods else choice.origin
    origin = 0.0 if given is None else timeline.place_of("origin", _as_stored(given, choice))
    if by_age and given is None and timeline.times[0] and not timeline.periods:
        raise _not_from_entry(series, choice)
    if timeline.times[0] > origin:
        raise _starts_late(series, choice, has_start=given is not None)
    start = sum(each <= origin for each in timeline.times) - 1  # the value that holds at the origin
    times = (0.0, *timeline.counted_from(origin, calendar.unit)[start + 1 :])
    if account and series.table:
        note_unit(series.table, timeline, calendar)
        before = [f"{start:,} of the rows, which end before time 0"] if start else []
        is_tied = not keeps_unit and (timeline.unit or choice.per)
        unit = (calendar.unit or timeline.unit) if is_tied else None
        account = replace(account, unit=unit, left_out=account.left_out + before)
    assumed = timeline.text(0) if timeline.periods and given is None else None
    dated = _rows_to_keep(series, choice, origin) if keeps_unit else None
    if dated and per:
        dated["per"] = per  # so that the values follow another time_unit as the times do
    return RateRows(times, tuple(series.values[start:]), dated, assumed, account)


def _doubts_about_counts(
    series: Series, column: Column, choice: Choice, calendar: Calendar
) -> list[str]:
    """Doses are published as counts for each row, or as running totals. Neither need be a rate."""
    if len(series.times) < _FEWEST_TO_JUDGE or series.table is None:
        return []
    name, unit = series.table.source.name, calendar.unit or series.timeline.unit
    rises, heading = np.diff(series.values), column.heading
    is_headed_total = heading.says("totals?") and not heading.says("rate")
    if is_headed_total and rises.min() >= 0 and np.count_nonzero(rises) > 1:
        return [
            f"{name}: column {column.label} only rises, as running totals do, but its values were "
            "taken as people per unit of time. If they are running totals, give the change in each "
            "unit of time. If not, leave the word total out of the heading."
        ]
    if not (series.timeline.periods and unit):
        return []
    gaps = np.diff(series.times)
    spacing = next((u for u, days in UNIT_DAYS.items() if np.allclose(gaps, days, 0.1, 0)), unit)
    if spacing == unit:
        return []
    return [
        f"{name} has a row for each {spacing}, but its values were taken as people per {unit}. "
        f"Say which they are for, with {choice.advice({'per': spacing}, {'per': unit})}."
    ]


def _counted_in(timeline: Timeline, time: Column | None) -> str | None:
    """The unit that a table goes by. Plain dates and lengths of time suggest none."""
    if not timeline.periods:
        return None if time and time.has_lengths else timeline.unit
    headed = time and ("week" if time.heading.starts_week else time.unit)
    return timeline.periods[0].unit or (headed if headed and UNIT_DAYS[headed] > 1 else None)


def _per_unit(
    series: Series, choice: Choice, calendar: Calendar, stated: str | None
) -> tuple[Series, str | None]:
    """The values as rates for the scenario's unit, and that unit if the table is tied to one."""
    per = choice.unit("per")
    unit = calendar.unit or series.timeline.unit
    if per is None and unit and stated and stated != unit:
        raise series.error(
            0,
            f"the table speaks of {stated}s, but the scenario counts in {unit}s. Say which the "
            f"values are rates for, with {choice.advice({'per': stated}, {'per': unit})}",
        )
    if per is None or per == unit:
        return series, per or stated
    if unit is None:
        raise ScenarioError(f"per = {per!r} needs the scenario's time_unit: give that too.")
    if series.table:
        series.table.steps.append(f"The values are per {per}, and became values per {unit}")
    values = [each * UNIT_DAYS[unit] / UNIT_DAYS[per] for each in series.values]
    return series._replace(values=values), unit


def _as_stored(origin: Any, choice: Choice) -> Any:
    """Results of format 2 keep dated rows in UTC, beside an origin that still has its zone."""
    zone, ahead = zone_of(str(origin))
    is_stored = isinstance(origin, str) and isinstance(choice.file, list)
    if zone and is_stored and not zone_of(str(choice.file[0][0]))[0]:
        return one_date("origin", origin) - ahead
    return origin


def _rows_to_keep(series: Series, choice: Choice, origin: float) -> dict[str, Any]:
    timeline = series.timeline
    if timeline.first_date is None:
        rows = [list(row) for row in zip(timeline.times, series.values, strict=True)]
        if choice.time_unit:
            return {"file": rows, "time_unit": timeline.unit, "origin": origin}
        return {"file": [[as_days(time * DAY), value] for time, value in rows], "origin": origin}
    dated = [[timeline.text(row), value] for row, value in enumerate(series.values)]
    kept: dict[str, Any] = {"file": dated}
    if choice.origin is not None:
        has_zone = zone_of(str(choice.origin))[0]
        local = date_text(timeline.first_date + origin * DAY)
        kept["origin"] = local if has_zone else str(choice.origin)
    return kept


def _not_from_entry(series: Series, choice: Choice) -> ScenarioError:
    first = series.times[0]
    way_out = (
        "If people infect nobody before that, add a first row of 0, 0. If these times count from 1"
        if first > 0
        else "If these times count from the onset, and people enter at the first of them"
    )
    return series.error(
        0,
        f"the first time is {first:g}, but a profile starts at 0, when someone enters the "
        f"compartment. {way_out}, say so with {choice.advice({'origin': min(first, 1)})}",
    )


def _starts_late(series: Series, choice: Choice, has_start: bool) -> ScenarioError:
    first = series.times[0]
    if has_start:
        key = "an origin" if choice.origin is not None else "a start_date"
        way_out = f"Give {key} at or after the first row, or add the earlier rows"
    else:
        advice = choice.advice({"origin": first})
        way_out = f"If that is when the scenario starts, say so with {advice}"
        if first < 1000 or first <= series.times[-1] - first:  # not a calendar year
            way_out += ". Otherwise give the earlier rate in a row of its own"
    return series.error(0, f"the table starts too late, at time {series.time_text(0)}. {way_out}")


def read_by_age(value: Any, use: Use, *, has_total: bool = True) -> Series:
    """Values by the time since an event, in the order of the rows."""
    choice = Choice.of(value, use)
    series, _, _ = _read(choice, in_order=False)
    timeline, account = series.timeline, series.account
    origin = 0.0 if choice.origin is None else timeline.place_of("origin", choice.origin)
    for row, time in enumerate(series.times):
        if time < origin:
            raise series.error(row, f"time {series.time_text(row)} is before time 0. Correct it")
    if account:
        total = sum(series.values) if has_total else None
        account = replace(account, unit=timeline.unit, total=total)
    ages = replace(timeline, times=timeline.counted_from(origin, None))
    return series._replace(timeline=ages, account=account)


def _read(choice: Choice, in_order: bool) -> tuple[Series, Column | None, Column | None]:
    """The series, and its columns of times and of values if it has columns."""
    if is_table_source(choice.file):
        table = Table.read(choice, numbers_per_row=1 if choice.time_format else 2, fewest_columns=2)
    else:
        if others := choice.given.keys() - {"origin", "time_unit", "per", "time_format", "sort"}:
            raise ScenarioError(f"Plain rows have no named columns or sheets: omit {min(others)}.")
        times, values = _pairs(choice.file)
        if not _are_written(times) and not choice.given.keys() & {"time_format", "sort"}:
            series = _numbered(times, values, choice.unit("time_unit"))
            if in_order:
                series.require_order()
            return series, None, None
        texts = ([_cell(time), str(value)] for time, value in zip(times, values, strict=True))
        rows = list(map(Row, range(1, len(times) + 1), texts))
        table = Table.of(Cells("The table", rows, separator=","), choice, Layout(rows))
        table.choice = replace(choice, time_column=1, column=2)
    parts, column = time_and_value(table, table.called(choice.use.headings))
    time = joined(table, parts)
    table.require_filled(time, "time")
    table.require_filled(column, "value")
    timeline = read_timeline(table, time, column)
    is_dated = bool(timeline.periods)
    values = table.numbers(column)[0] if is_dated else table.numbers(time, column)[1]
    needless = same_times(table, time)
    if in_order:
        order = rising_order(table, timeline, [each.place for each in (*parts, column)])
        table.keep(order)
        timeline, values = timeline.only(order), [values[row] for row in order]
        if is_dated:
            timeline = Timeline.of_periods(timeline.periods)
    account = None
    # Ages are not converted, so their account must carry their unit to the scenario's check.
    if is_table_source(choice.file) or not in_order:
        account = table.account(
            roles(parts) | {choice.use.what: column},
            how_to_name=how_to_name(table),
            needless=needless,
            span=timeline.span,
        )
    return Series(timeline, values, table, account), time, column


def how_to_name(table: Table) -> str:
    if table.choice.column is not None:
        return ""
    option = table.choice.spelled({"column": "NAME"})
    return f"Name the column of the {table.choice.use.what} with {option}, and this warning goes."


def _pairs(value: Any) -> tuple[Sequence[Any], Sequence[Any]]:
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
    return times, values


def _are_written(times: Sequence[Any]) -> bool:
    if any(isinstance(each, timedelta | np.timedelta64) for each in times):
        return True
    first = str(times[0])
    return not isinstance(times[0], numbers.Real) and bool(date_readings(first) or days_in(first))


def _cell(time: Any) -> str:
    if isinstance(time, np.timedelta64):
        time = time.astype("timedelta64[us]").item()
    return as_days(time) if isinstance(time, timedelta) else str(time)


def _numbered(times: Sequence[Any], values: Sequence[Any], unit: str | None) -> Series:
    times = [checks.finite(f"the time in row {row}", each) for row, each in enumerate(times, 1)]
    values = [checks.finite(f"the value in row {row}", each) for row, each in enumerate(values, 1)]
    return Series(Timeline(times, unit), values)
