"""The times of a table's rows: their order, their unit, and where the scenario's time 0 lies."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from frsir import checks
from frsir.errors import ScenarioError
from frsir.reading.calendar import Calendar
from frsir.reading.columns import Column
from frsir.reading.date_columns import caution_of_months, read_dates
from frsir.reading.dates import DAY, UNIT_DAYS, WEEK, Period, date_readings, date_text
from frsir.reading.options import Choice, as_text
from frsir.reading.tables import Table


@dataclass(frozen=True)
class Timeline:
    times: Sequence[float]  # for dates, in days since the first
    unit: str | None = None  # if the table or the user says
    periods: Sequence[Period] = field(default_factory=list)  # empty for numbered times
    first_date: datetime | None = None

    @classmethod
    def of_periods(cls, periods: Sequence[Period], *, at_end: bool = False) -> "Timeline":
        dates = [each.end if at_end else each.start for each in periods]
        return cls([(date - dates[0]) / DAY for date in dates], "day", periods, dates[0])

    def only(self, rows: Sequence[int]) -> "Timeline":
        periods = [self.periods[row] for row in rows] if self.periods else []
        return replace(self, times=[self.times[row] for row in rows], periods=periods)

    def text(self, row: int) -> str:
        if self.first_date is None:
            return f"{self.times[row]:.12g}"
        return date_text(self.first_date + timedelta(self.times[row]))

    def first_fall(self, *, repeats: bool = False) -> int | None:
        """The first row that is not later than the one before, or with `repeats` is earlier."""
        steps = enumerate(itertools.pairwise(self.times), 1)
        return next((row for row, (a, b) in steps if b < a or (b == a and not repeats)), None)

    def start_of(self, row: int) -> str | float:
        """As `since` takes it."""
        return date_text(self.periods[row].start) if self.periods else self.times[row]

    def end_of(self, row: int) -> str | float:
        """As `until` takes it: the last day of a week or a month."""
        if not self.periods:
            return self.times[row]
        start, end = self.periods[row]
        return date_text(max(start, end - DAY))

    @property
    def span(self) -> str:
        if self.periods:
            return f"from {self.start_of(0)} to {self.end_of(-1)}"
        return f"from {self.unit or 'time'} {min(self.times):.12g} to {max(self.times):.12g}"

    def place_of(self, key: str, given: Any) -> float:
        """A time or a date that the user gives, among these times."""
        if self.first_date is None:
            return checks.finite(key, given)
        return (one_date(key, given) - self.first_date) / DAY

    def counted_from(self, origin: float, unit: str | None) -> list[float]:
        """The times since the origin, in the scenario's unit. Dates count in days without one."""
        if self.unit is None or unit is None or unit == self.unit:
            return [time - origin for time in self.times]
        return [(time - origin) * UNIT_DAYS[self.unit] / UNIT_DAYS[unit] for time in self.times]


def one_date(key: str, given: Any) -> datetime:
    dates = set(date_readings(str(given)).values())
    if len(dates) != 1:
        shown = as_text(given) if isinstance(given, float) else checks.shown(given)
        raise ScenarioError(f"{key} = {shown}: the table has dates, so give one like 2024-03-31.")
    return dates.pop()


def read_timeline(table: Table, time: Column, *beside: Column, at_end: bool = False) -> Timeline:
    """The rows' times as they stand. Numbers share their decimal mark with the columns `beside`."""
    table.require_filled(time, "time")
    unit = table.choice.unit("time_unit")
    if (periods := read_dates(table, time)) is not None:
        if unit:
            raise ScenarioError("A table's time_unit is for numbered times: with dates, omit it.")
        return Timeline.of_periods([periods[cell] for cell in time.cells], at_end=at_end)
    if not time.has_data:
        cause = "is not a number or a date. Write dates as 2024-03-31, or give their time_format"
        raise table.error(0, f"{time.cells[0][:40]!r} {cause}")
    if unit and time.has_lengths and unit != "day":
        raise ScenarioError("These times carry their own unit: omit the table's time_unit.")
    return Timeline(table.numbers(time, *beside)[0], unit or time.unit)


def note_unit(table: Table, timeline: Timeline, calendar: Calendar) -> None:
    if not timeline.periods and timeline.unit and calendar.unit not in (None, timeline.unit):
        table.steps.append(f"The times are in {timeline.unit}s, and became {calendar.units}")
    are_months = timeline.periods and timeline.periods[0].end - timeline.periods[0].start > WEEK
    is_stated = table.choice.time_format or any(each.unit == "month" for each in table.columns)
    if are_months and calendar.unit == "week" and not is_stated:
        caution_of_months(table)


def rising_order(table: Table, timeline: Timeline, taken: Collection[int]) -> list[int]:
    """The rows by time. Dates may come in any order, but numbers may start again each year."""
    times, choice = timeline.times, table.choice
    order = sorted(range(len(times)), key=times.__getitem__)
    if (twin := timeline.only(order).first_fall()) is not None:
        raise _repeated(table, timeline, order[twin], taken)
    if (row := timeline.first_fall()) is None:
        return order
    if not timeline.periods:
        years = _ways_to_add_the_year(table, timeline, taken)
        restarts = _starts_again(times)
        may_wrap = restarts and timeline.unit in ("week", "fortnight", "month", "quarter")
        if not choice.flag("sort") or may_wrap or years:
            way_out = f"If the rows are only shuffled, add {choice.advice({'sort': True})}"
            if years or restarts:
                way_out = years or (
                    "The numbers start again, as weeks do in a new year. Give dates, or number "
                    "the times straight through and in order"
                )
            raise table.error(row, f"time {timeline.text(row)} is out of order. {way_out}")
    table.steps.append("The rows were put in the order of time")
    return order


def _starts_again(times: Sequence[float]) -> bool:
    """Whether the times run up to their largest and go on from their smallest, or the reverse."""
    if len(times) == 2:
        return abs(times[0] - times[1]) > 10
    for run in (times, times[::-1]):
        falls = sum(after < before for before, after in itertools.pairwise(run))
        if falls == 1 and run[-1] < run[0] and min(run) < 5 < max(run):
            return True
    return False


def _ways_to_add_the_year(table: Table, timeline: Timeline, taken: Collection[int]) -> str:
    years = [each for each in table.columns if each.unit == "year" and len(each.distinct) > 1]
    within = [each for each in table.columns if each.place in taken and each.heading.is_time]
    if timeline.periods or timeline.unit not in ("week", "month") or not (years and within):
        return ""
    both = ({"time_column": [table.key_of(year), table.key_of(within[0])]} for year in years)
    advice = table.choice.advice(*both)
    return f"The numbers start again each year, so name the year too, with {advice}"


def _repeated(table: Table, timeline: Timeline, row: int, taken: Collection[int]) -> ScenarioError:
    same = [each for each, time in enumerate(timeline.times) if time == timeline.times[row]]
    choice = table.choice
    way_out = _ways_to_add_the_year(table, timeline, taken)
    if not way_out:
        way_out = table.ways_to_select(same, taken) or "Give each time once"
        has_counts = choice.column is not None or table.called(choice.use.headings)
        if "line_list" in choice.use.options and not has_counts:
            way_out += f". {line_list_advice(choice)}"
    return table.error(row, f"time {timeline.text(row)} is repeated. {way_out}")


def line_list_advice(choice: Choice) -> str:
    return f"Only if each row is one case, say {choice.spelled({'line_list': True})}"
