"""A line list, which has a row for each case, turned into counts."""

import bisect
import collections
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from frsir import checks, limits
from frsir.errors import ScenarioError
from frsir.reading.calendar import Calendar
from frsir.reading.cells import MISSING
from frsir.reading.columns import Column
from frsir.reading.dates import DAY, WEEK, Period
from frsir.reading.layout import lines_in_words
from frsir.reading.series import Series
from frsir.reading.tables import Table
from frsir.reading.text import counted
from frsir.reading.time_and_value import joined, roles, time_parts
from frsir.reading.timeline import Timeline, one_date, read_timeline


def read_line_list(
    table: Table, calendar: Calendar, has_start: bool
) -> tuple[Series, dict[str, Column], str]:
    """The cases of each day, week or month, the columns of their times, and how to name those."""
    choice = table.choice
    if choice.column is not None or choice.flag("cumulative"):
        raise ScenarioError("In a line list each row is one case: omit column and cumulative.")
    parts = time_parts(table, table.called(choice.use.headings), has_start)
    if choice.time_column is None and not (parts[0].has_dates or _is_time(parts[0])):
        raise table.error(0, "no column is headed as the cases' time. Name it as the time_column")
    for column in table.called(choice.use.headings):
        is_numbering = len(column.distinct) == len(column.cells) and column.counts_rows
        has_counts = column.has_data and column.distinct != ["1"] and not is_numbering
        if has_counts and column not in parts:
            raise ScenarioError(
                f"{table.source.name}: the column {column.label} has counts, so a row is not one "
                "case. Omit line_list, and pick one series with `where`."
            )
    _leave_out_undated(table, parts)
    parts = [next(c for c in table.columns if c.place == each.place) for each in parts]
    cases = read_timeline(table, joined(table, parts), at_end=True)
    keys: list[Any]
    slots: list[Any]
    if cases.periods:
        zero = one_date("origin", choice.origin or calendar.start) if has_start else None
        periods = _every_period(cases.periods, zero, _are_weekly(table, parts[0], cases.periods))
        timeline = Timeline.of_periods(periods, at_end=True)
        keys, slots = ([each.start.date() for each in some] for some in (cases.periods, periods))
    else:
        keys, slots = list(cases.times), _every_number(table, cases)
        timeline = Timeline(slots, cases.unit)
    table.steps.append("Each row is one case, and a time without a row has none")
    tally, lines = collections.Counter(keys), dict(zip(keys, table.lines, strict=True))
    # A message about a time names the line of a case at that time, or of the next case.
    busy = sorted(tally)
    named = [lines[busy[bisect.bisect_left(busy, slot)]] for slot in slots]
    counts = [float(tally[slot]) for slot in slots]
    series = Series(timeline, counts, replace(table, lines=named, columns=[]))
    naming = f"Name the time with {choice.spelled({'time_column': 'NAME'})}, and this warning goes."
    return series, roles(parts), naming if choice.time_column is None else ""


def _is_time(column: Column) -> bool:
    return bool(column.unit or column.heading.is_date or column.name in ("t", "time", ""))


def _leave_out_undated(table: Table, parts: list[Column]) -> None:
    rows = range(len(table.lines))
    undated = {row for row in rows for each in parts if each.cells[row].lower() in MISSING}
    if len(undated) == len(rows):
        raise table.error(0, "no case has a time. Name another time_column")
    if undated:
        lines = lines_in_words([table.lines[row] for row in sorted(undated)])
        lost = f"{counted(len(undated), 'case')} without a time ({lines})"
        table.left_out.append(lost)
        table.cautions.append(f"{table.source.name}: left out {lost}.")
        table.keep([row for row in rows if row not in undated])


def _every_number(table: Table, cases: Timeline) -> list[float]:
    """All the whole times from time 0, or from an earlier first case, to the last."""
    for row, time in enumerate(cases.times):
        if time % 1:
            raise table.error(row, f"time {time:g} is not whole. Give each case's day or week")
    after_zero = math.floor(cases.place_of("origin", table.choice.origin or 0)) + 1
    first, last = int(min(after_zero, *cases.times)), int(max(cases.times))
    way_out = "Give an origin near the first case."
    checks.whole("The number of counts", last - first + 1, most=limits.COUNTS, way_out=way_out)
    return list(map(float, range(first, last + 1)))


def _are_weekly(table: Table, column: Column, cases: Sequence[Period]) -> bool:
    """Whether dates stand for weeks. A few may fall on one weekday by chance."""
    days = {each.start.date() for each in cases}
    if cases[0].unit or len({day.weekday() for day in days}) > 1:
        return cases[0].unit == "week"
    if len(days) > 4 or column.unit == "week":
        return True
    if len(days) > 1 and column.unit != "day":
        table.cautions.append(
            f"{table.source.name}: every date is a {min(days):%A}, but the cases were counted by "
            'day. Head the column "week ending" or "week commencing" for weeks, or "day" for days.'
        )
    return False


def _every_period(cases: Sequence[Period], zero: datetime | None, is_weekly: bool) -> list[Period]:
    """All the days, weeks or months from time 0, or from an earlier first case, to the last."""
    starts = sorted({datetime.combine(each.start, datetime.min.time()) for each in cases})
    length = cases[0].end - cases[0].start

    def period(start: datetime) -> Period:
        return Period.of(start, "month") if length > WEEK else Period(start, start + length)

    step, first = WEEK if is_weekly else DAY, starts[0]
    if zero and zero < first and length <= WEEK:
        first -= step * max(0, (period(first).end - zero - step) // step)
    days = (starts[-1] - first) // step
    checks.whole("The number of counts", days + 1, most=limits.COUNTS, way_out="Check the dates.")
    periods = [period(first)]
    while periods[-1].start < starts[-1]:
        periods.append(period(periods[-1].end if length > WEEK else periods[-1].start + step))
    if not set(starts) <= {each.start for each in periods}:
        raise ScenarioError("The line list mixes days, weeks or months: give every case a date.")
    return periods
