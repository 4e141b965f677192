"""A column of dates, weeks or months, in the format that its cells, its heading or a user give."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta

from frsir.errors import ScenarioError, unknown
from frsir.reading.cells import MISSING, YEAR_AND_NUMBER
from frsir.reading.columns import Column
from frsir.reading.dates import DAY, Period, date_readings, mmwr_week, zone_of
from frsir.reading.tables import Table
from frsir.reading.text import listed, readings

_NUMBERED_PERIOD = re.compile(r"([12]\d{3})(?:[-_/. ]*(?:k?w|s)?|m)(\d\d?)", re.I)
_PERIOD_FIRST = re.compile(r"w?(\d\d?)[-_/. ]([12]\d{3})", re.I)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_COMPACT_PERIOD = re.compile(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])")
_DAY_ZERO = {
    "spreadsheet": datetime(1899, 12, 30),
    "spreadsheet-1904": datetime(1904, 1, 1),
    "stata": datetime(1960, 1, 1),
    "r": datetime(1970, 1, 1),
}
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
    "stata": "Stata's day numbers since 1960",
    "r": "R's day numbers since 1970",
}
_ORDERS = ("day-first", "month-first", "year-first")
FORMATS = (*_ORDERS, *_PERIODS, *_DAY_ZERO)


def read_dates(table: Table, *columns: Column) -> dict[str, Period] | None:
    """What each cell that is not missing stands for, or None if the columns hold numbers."""
    cells = [cell for each in columns for cell in each.distinct if cell.lower() not in MISSING]
    form = table.choice.time_format
    if form is None:
        form = _implied_format(table, columns[0], cells)
    elif "%" not in str(form) and (form := str(form).lower().replace(" ", "-")) not in FORMATS:
        raise unknown("time_format", form, (*FORMATS, "a pattern such as %d%b%Y"))
    if form is None and not any(each.has_dates for each in columns):
        return None
    if form is None or form in _ORDERS:
        starts = _written_dates(table, columns, cells, form)
    else:
        _check_format(table, columns, cells, form)
        table.steps.append(f"The times were read as {_in_words(form)}")
        starts = {}
    found = {}
    try:
        for cell in cells:
            found[cell] = Period.written(cell, starts[cell]) if starts else _period(cell, form)
        if unit := _unit_started(columns[0], list(found.values())):
            table.steps.append(f"Each date is the first day of a {unit}")
            for cell in cells:
                found[cell] = Period.of(found[cell].start, unit)
    except OverflowError:
        cause = "is too late for a date. Correct it, or delete the row"
        raise table.cell_error(columns, cell, cause) from None
    except (ValueError, re.error):
        cause = f"is not among the {_in_words(form)}. Correct it, or give another time_format"
        raise table.cell_error(columns, cell, f"{cause} ({', '.join(FORMATS)})") from None
    return found


def _in_words(form: str) -> str:
    return _IN_WORDS.get(form, f"dates like {form}")


def _unit_started(column: Column, dates: list[Period]) -> str | None:
    """The week or the month that the heading says each date starts, however that is spelt."""
    if any(each.start < each.end for each in dates):
        return None
    if column.heading.starts_week:
        return "week"
    are_firsts = all(each.start.day == 1 for each in dates)
    is_month = column.unit == "month" and are_firsts and not column.heading.says(r"end\w*")
    return "month" if is_month else None


def _check_format(table: Table, columns: tuple[Column, ...], cells: list[str], form: str) -> None:
    if "%" in form and not (re.search("%[yYG]", form) and re.search("%[mbBjuwaA]", form)):
        raise ScenarioError(
            f"time_format = {form!r} does not fix a date: give a pattern with a year and a month, "
            "or for weeks iso-week or mmwr-week."
        )
    if form not in _PERIODS:
        return
    column = columns[0]
    fitting = {"week": ("iso-week", "mmwr-week"), "month": ("month",)}.get(str(column.unit))
    if column.unit == "week" and column.heading.says(r"mmwr\w*"):
        fitting = ("mmwr-week",)
    elif column.unit == "day" and column.is_joined:
        fitting = ("%Y-%j",)
    if fitting and form not in fitting:
        cause = f"stands under {column.label}, and so is not among the {_in_words(form)}"
        raise _ask(table, column, cause, *fitting)
    short = [cell for cell in cells if re.fullmatch(r"\d{4}\.[1-5]", cell)]
    if short and not any(re.fullmatch(r"\d{4}\.([6-9]|\d0)", cell) for cell in cells):
        way_out = f"Write it as {short[0][:4]}-0{short[0][-1]} or {short[0].replace('.', '-')}0"
        raise table.cell_error(columns, short[0], f"may have lost a 0 at its end. {way_out}")


def _whole(cell: str) -> str:
    """A gap in a column makes pandas write 20200302 as 20200302.0."""
    return re.sub(r"(?<=^\d{6})\.0(e0)?$|(?<=^\d{8})\.0(e0)?$", "", cell)


def _implied_format(table: Table, column: Column, cells: list[str]) -> str | None:
    """Where the cells alone do not say what they are, the heading must, or else the user."""
    heading, first, origin = column.heading, _whole(column.first), table.choice.origin
    unit, has_own_origin = heading.unit, isinstance(origin, int | float)
    is_compact = _COMPACT_PERIOD.fullmatch(first) and unit in ("week", "month", None)
    if is_compact or _COMPACT_DATE.fullmatch(first):
        stems = {_whole(cell)[:-2] for cell in (*cells, str(origin))}
        if has_own_origin and len(stems) == 1:
            return None  # within one month or year, they count as plain numbers do
        if not is_compact:
            return "%Y%m%d"
    if unit == "day" and column.is_joined:
        return "%Y-%j"
    if unit == "week" and heading.says(r"mmwr\w*|cdc") and _NUMBERED_PERIOD.fullmatch(first):
        return "mmwr-week"
    is_period = YEAR_AND_NUMBER.fullmatch(first) or _PERIOD_FIRST.fullmatch(first.replace(".", "?"))
    is_spelt = re.fullmatch(r"(19|20)\d\d(\.|[-_ ]?(s|kw))\d\d", first, re.I)
    if is_period or is_compact or (is_spelt and unit in ("week", "month")):
        if unit == "month":
            return "month"
        is_unsure = column.is_joined or heading.says(r"epi\w*")
        if unit == "week" and (heading.says(r"iso\w*") or not is_unsure):
            return "iso-week"
        parts = map(_NUMBERED_PERIOD.fullmatch, cells)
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
        days = (f"{zero + number * DAY:%Y-%m-%d} as {form}" for form, zero in _DAY_ZERO.items())
        cause = f"looks like the number of a day, which is {listed(days, 'or')}"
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
    return table.cell_error((column,), column.first, f"{cause}. Say which it is, with {advice}")


def _period(cell: str, form: str) -> Period:
    if form in _DAY_ZERO:
        found = readings(cell)
        days = found.get(".", found.get(",", 0))
        if days < 61:  # spreadsheets take 1900 for a leap year
            raise ValueError(cell)
        return Period.of(_DAY_ZERO[form] + timedelta(seconds=round(days * 86_400)), None)
    if form in _PERIODS:
        if match := _NUMBERED_PERIOD.fullmatch(_whole(cell)):
            start = _PERIODS[form](int(match[1]), int(match[2]))
        elif match := _PERIOD_FIRST.fullmatch(cell):
            start = _PERIODS[form](int(match[2]), int(match[1]))
        else:
            raise ValueError(cell)
        return Period.of(start, "month" if form == "month" else "week")
    start = datetime.strptime(_whole(cell), form).replace(tzinfo=None)
    return Period.of(start, None if re.search("%[djuwaA]", form) else "month")


def _written_dates(
    table: Table, columns: tuple[Column, ...], cells: list[str], order: str | None
) -> dict[str, datetime]:
    options = {cell: date_readings(cell) for cell in cells}
    year_first = _with_year_first(options)
    if order == "year-first" or (order is None and _is_likelier(year_first, options)):
        options = {cell: found | year_first[cell] for cell, found in options.items()}
    if order:
        options = {k: {order: v[order]} if order in v else {} for k, v in options.items()}
    for cell, found in options.items():
        if not found:
            cause = f"is not a date{f' with its {order[:-6]} first' if order else ''}"
            way_out = "Write dates as 2024-03-31, or give their time_format"
            raise table.cell_error(columns, cell, f"{cause}. {way_out}")
    possible = [name for name in _ORDERS if all(name in found for found in options.values())]
    way_out = "Write dates as 2024-03-31"
    if len(possible) > 1:
        advice = table.choice.advice(*({"time_format": name} for name in possible))
        way_out = f"Say which, with {advice}"
    return _on_one_clock(table, table.one_reading(options, columns, way_out))


Readings = dict[str, dict[str, datetime]]


def _with_year_first(options: Readings) -> Readings:
    """24-03-01 may be 2024-03-01."""
    found: Readings = {}
    for cell in options:
        dates = date_readings(cell if re.match(r"\d{4}", cell) else f"20{cell}")
        is_short = re.fullmatch(r"(\d\d){1,2}[-/.]\d\d?[-/.]\d\d?", cell)
        found[cell] = {"year-first": dates["day-first"]} if is_short and dates else {}
    return found


def _is_likelier(year_first: Readings, options: Readings) -> bool:
    """Read in the wrong order, a run of days spreads over years."""

    def span(found: Readings, order: str) -> timedelta:
        if not found or not all(order in each for each in found.values()):
            return timedelta.max
        dates = [each[order] for each in found.values()]
        return max(dates) - min(dates)

    days = [each.get("day-first") for each in options.values()]
    if all(at and at.year < 9999 and 1 in (at.day, (at + DAY).day) for at in days):
        return False  # yearly figures are dated by the first or the last day of a month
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
