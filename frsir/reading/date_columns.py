"""A column of dates, weeks or months, in the format that its cells, its heading or a user give."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from frsir.errors import ScenarioError, unknown
from frsir.reading.cells import MISSING, YEAR_AND_NUMBER
from frsir.reading.columns import Column
from frsir.reading.dates import DAY, WEEK, date_readings, mmwr_week, next_month, period_end, zone_of
from frsir.reading.tables import Table
from frsir.reading.text import listed, readings

_NUMBERED_PERIOD = re.compile(r"([12]\d{3})(?:[-_/. ]*w?|m)(\d\d?)", re.I)
_PERIOD_FIRST = re.compile(r"w?(\d\d?)[-_/. ]([12]\d{3})", re.I)
_DAY_ZERO = {"spreadsheet": datetime(1899, 12, 30), "spreadsheet-1904": datetime(1904, 1, 1)}
_PERIODS: dict[str, Callable[[int, int], datetime]] = {
    "iso-week": lambda year, week: datetime.fromisocalendar(year, week, 1),
    "mmwr-week": mmwr_week,
    "month": lambda year, month: datetime(year, month, 1),
}
_IN_WORDS = {
    "iso-week": "ISO weeks, from Monday to Sunday",
    "mmwr-week": "MMWR weeks, from Sunday to Saturday",
    "month": "months",
    "spreadsheet": "a spreadsheet's day numbers",
    "spreadsheet-1904": "a spreadsheet's day numbers since 1904",
}
_ORDERS = ("day-first", "month-first", "year-first")
FORMATS = (*_ORDERS, *_PERIODS, *_DAY_ZERO)


class Period(NamedTuple):
    """A week or a month, or a moment, which ends as it starts."""

    start: datetime
    end: datetime


def read_dates(table: Table, *columns: Column) -> dict[str, Period] | None:
    """What each cell that is not missing stands for, or None if the columns hold numbers."""
    form = table.choice.time_format
    if form is None:
        form = _implied_format(table, columns[0])
    elif "%" not in str(form) and (form := str(form).lower().replace(" ", "-")) not in FORMATS:
        raise unknown("time_format", form, (*FORMATS, "a pattern such as %d%b%Y"))
    if form is None and not any(each.has_dates for each in columns):
        return None
    cells = [cell for each in columns for cell in each.distinct if cell.lower() not in MISSING]
    if form is None or form in _ORDERS:
        return _written_dates(table, columns, cells, form)
    if "%" in form and not (re.search("%[yYG]", form) and re.search("%[mbBjuwaA]", form)):
        raise ScenarioError(
            f"time_format = {form!r} does not fix a date: give a pattern with a year and a month, "
            "or for weeks iso-week or mmwr-week."
        )
    meaning = _IN_WORDS.get(form, f"dates like {form}")
    table.steps.append(f"The times were read as {meaning}")
    found = {}
    for cell in cells:
        try:
            found[cell] = _period(cell, form)
        except (ValueError, OverflowError, re.error):
            cause = f"is not among the {meaning}. Correct it, or give another time_format"
            raise _error(table, columns, cell, f"{cause} ({', '.join(FORMATS)})") from None
    return found


def _implied_format(table: Table, column: Column) -> str | None:
    """Where the cells alone do not say what they are, the heading must, or else the user."""
    heading, first = column.heading, column.first
    unit, is_compact = heading.unit, first.isdecimal() and 1900 <= int(first[:4]) < 2100
    has_own_origin = isinstance(table.choice.origin, int | float)
    if is_compact and has_own_origin and len({cell[:-2] for cell in column.distinct}) == 1:
        return None  # within one month or year, they count as plain numbers do
    if is_compact and len(first) == 8 and (heading.is_date or unit == "day"):
        return "%Y%m%d"
    is_cdc = heading.says(r"mmwr\w*|cdc")
    if unit == "week" and is_cdc and _NUMBERED_PERIOD.fullmatch(first):
        return "mmwr-week"
    is_period = YEAR_AND_NUMBER.fullmatch(first) or _PERIOD_FIRST.fullmatch(first.replace(".", "?"))
    if is_period or (is_compact and len(first) == 6 and unit in ("week", "month")):
        if unit == "month":
            return "month"
        is_unsure = column.is_joined or heading.says(r"epi\w*")
        if unit == "week" and (heading.says(r"iso\w*") or not is_unsure):
            return "iso-week"
        parts = (YEAR_AND_NUMBER.fullmatch(cell) for cell in column.distinct)
        is_past_december = any(match and int(match[2]) > 12 for match in parts)
        if unit != "week" and date_readings(first) and not is_past_december:
            if heading.text and not (heading.is_date or heading.is_time):
                caution_of_months(table)
            return "month"
        forms = ("iso-week", "mmwr-week") if unit == "week" or is_past_december else _PERIODS
        cause = "ISO weeks start on a Monday, and the CDC's MMWR weeks on a Sunday"
        raise _ask(table, column, f"is a year and a number. {cause}", *forms)
    number = readings(first).get(".", 0)
    if heading.is_date and 10_000 < number < 80_000 and not has_own_origin:
        cause = "looks like a spreadsheet's number for a day. Only old Macs count those from 1904"
        raise _ask(table, column, cause, *_DAY_ZERO)
    return None


def caution_of_months(table: Table) -> None:
    ways = (table.choice.spelled({"time_format": form}) for form in _PERIODS)
    caution = (
        f"{table.source.name}: its times were taken for months, but 2024-03 could also be a week. "
        f"Say which, with {listed(ways, 'or')}."
    )
    if caution not in table.cautions:
        table.cautions.append(caution)


def _ask(table: Table, column: Column, cause: str, *forms: str) -> ScenarioError:
    advice = table.choice.advice(*({"time_format": form} for form in forms))
    return _error(table, (column,), column.first, f"{cause}. Say which it is, with {advice}")


def _error(table: Table, columns: tuple[Column, ...], cell: str, cause: str) -> ScenarioError:
    row = next(each.cells.index(cell) for each in columns if cell in each.distinct)
    return table.error(row, f"{cell[:40]!r} {cause}")


def _period(cell: str, form: str) -> Period:
    if form in _DAY_ZERO:
        found = readings(cell)
        days = found.get(".", found.get(",", 0))
        if days < 61:  # spreadsheets take 1900 for a leap year
            raise ValueError(cell)
        start = _DAY_ZERO[form] + timedelta(seconds=round(days * 86_400))
        return Period(start, start)
    if form in _PERIODS:
        if match := _NUMBERED_PERIOD.fullmatch(cell):
            start = _PERIODS[form](int(match[1]), int(match[2]))
        elif match := _PERIOD_FIRST.fullmatch(cell):
            start = _PERIODS[form](int(match[2]), int(match[1]))
        else:
            raise ValueError(cell)
        return Period(start, next_month(start) if form == "month" else start + WEEK)
    start = datetime.strptime(cell, form).replace(tzinfo=None)
    return Period(start, start if re.search("%[djuwaA]", form) else next_month(start))


def _written_dates(
    table: Table, columns: tuple[Column, ...], cells: list[str], order: str | None
) -> dict[str, Period]:
    options = {}
    for cell in cells:
        options[cell] = {name.replace(" ", "-"): at for name, at in date_readings(cell).items()}
    year_first = _with_year_first(options)
    if order == "year-first" or (order is None and _is_likelier(year_first, options)):
        options = {cell: found | year_first[cell] for cell, found in options.items()}
    if order:
        options = {k: {order: v[order]} if order in v else {} for k, v in options.items()}
    for cell, found in options.items():
        if not found:
            cause = f"is not a date{f' with its {order[:-6]} first' if order else ''}"
            way_out = "Write dates as 2024-03-31, or give their time_format"
            raise _error(table, columns, cell, f"{cause}. {way_out}")
    possible = [name for name in _ORDERS if all(name in found for found in options.values())]
    way_out = "Write dates as 2024-03-31"
    if len(possible) > 1:
        advice = table.choice.advice(*({"time_format": name} for name in possible))
        way_out = f"Say which, with {advice}"
    starts = _on_one_clock(table, table.one_reading(options, columns, way_out))
    heading = columns[0].heading
    if heading.unit == "week" and heading.says(r"start\w*|begin\w*|commenc\w*|week of$"):
        table.steps.append("Each date is the first day of a week")
        return {cell: Period(at, at + WEEK) for cell, at in starts.items()}
    are_firsts = all(at.day == 1 for at in starts.values())
    if heading.unit == "month" and are_firsts and not heading.says(r"end\w*"):
        table.steps.append("Each date is the first day of a month")
        return {cell: Period(at, next_month(at)) for cell, at in starts.items()}
    return {cell: Period(at, period_end(cell, at)) for cell, at in starts.items()}


Readings = dict[str, dict[str, datetime]]


def _with_year_first(options: Readings) -> Readings:
    """24-03-01 may be 2024-03-01."""
    found: Readings = {}
    for cell in options:
        dates = date_readings(cell if re.match(r"\d{4}", cell) else f"20{cell}")
        is_short = re.fullmatch(r"(\d\d){1,2}[-/.]\d\d?[-/.]\d\d?", cell)
        found[cell] = {"year-first": dates["day first"]} if is_short and dates else {}
    return found


def _is_likelier(year_first: Readings, options: Readings) -> bool:
    """Read in the wrong order, a run of days spreads over years."""

    def span(found: Readings, order: str) -> timedelta:
        if not found or not all(order in each for each in found.values()):
            return timedelta.max
        dates = [each[order] for each in found.values()]
        return max(dates) - min(dates)

    usual = min(span(options, order) for order in _ORDERS[:2])
    return span(year_first, "year-first") < usual / 2 and usual < timedelta.max


def _on_one_clock(table: Table, dates: dict[str, datetime]) -> dict[str, datetime]:
    """Times stay as the clock showed them, summer time or not, unless their zones differ."""
    zones = {cell: zone_of(cell) for cell in dates if ":" in cell}
    offsets = [ahead for name, ahead in zones.values() if name]
    if len(set(offsets)) < 2 or len({each.time() for each in dates.values()}) == 1:
        return dates
    has_utc = any(name in ("z", "utc") for name, _ in zones.values())
    if max(offsets) - min(offsets) <= DAY / 24 and not has_utc:
        return dates
    table.steps.append("The times are in several zones, and were all put in that of the first row")
    shifts = {cell: offsets[0] - ahead for cell, (name, ahead) in zones.items() if name}
    return {cell: at + shifts.get(cell, timedelta()) for cell, at in dates.items()}
