"""Dates and lengths of time, as tables write them."""

import re
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from frsir.errors import unknown

DAY, WEEK = timedelta(days=1), timedelta(weeks=1)
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# A table may count in units that a scenario cannot have.
UNIT_DAYS = DAYS_IN | {
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "fortnight": 14,
    "quarter": 91.3125,
}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?"
    r"(z|utc|([+-])(\d\d):?(\d\d)?)?$"
)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_PERIOD = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
_DAYS = re.compile(r"(\d+) days?(?: (\d\d):(\d\d):(\d\d(?:\.\d+)?))?")


def checked_unit(key: str, given: Any, units: dict[str, float] = UNIT_DAYS) -> str | None:
    unit = None if given is None else str(given).strip().lower().removesuffix("s")
    if unit is not None and unit not in units:
        raise unknown(key, given, units)
    return unit


def days_in(cell: str) -> dict[str, float]:
    """A length of time as pandas writes it ("2 days 12:00:00"), in the form of `readings`."""
    if not (match := _DAYS.fullmatch(cell)):
        return {}
    days, hours, minutes, seconds = map(float, match.groups(default="0"))
    return dict.fromkeys(".,", days + (hours + (minutes + seconds / 60) / 60) / 24)


def as_days(length: timedelta) -> str:
    """A length of time as `days_in` reads it."""
    minutes, seconds = divmod(length.seconds, 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}.{length.microseconds:06}"
    return f"{length.days} days {clock}"


def date_readings(cell: str) -> dict[str, datetime]:
    """What a cell means read "day-first" and "month-first"; empty if it is no date.

    An ISO week, a month or a pandas period stands for its first day. A time is what the clock
    showed, whatever its zone.
    """
    cell = " ".join(cell.lower().split())
    if week := _ISO_WEEK.fullmatch(cell):
        try:
            start = datetime.fromisocalendar(*map(int, week.groups(default="1")))
        except ValueError:
            return {}
        return dict.fromkeys(("day-first", "month-first"), start)
    cell = _WEEKDAY.sub("", cell)
    if period := _PERIOD.fullmatch(cell):
        cell = period[1]
    elif _MONTH.fullmatch(cell):
        cell += "-01"
    clock = _CLOCK.search(cell)
    offset = _time_of_day(clock) if clock else timedelta()
    cell = cell[: clock.start()] if clock else cell
    if not re.fullmatch(r"[0-9a-z]+(?:[-./, 年月]+[0-9a-z]+){2}[.日]?", cell):
        return {}
    parts = re.findall(r"[0-9]+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", cell))
    words = [part for part in parts if part.isalpha()]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(words) > 1 or (words and words[0][:3] not in _MONTHS):
        return {}
    if words:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        orders = [(year, str(_MONTHS.index(words[0][:3]) + 1), day)] * 2
    elif len(digits[0]) == 4:
        orders = [(digits[0], digits[1], digits[2])] * 2
    elif "." in cell:  # nobody writes month.day.year
        orders = [(digits[2], digits[1], digits[0])] * 2
    else:
        orders = [(digits[2], digits[1], digits[0]), (digits[2], digits[0], digits[1])]
    found = {}
    for name, (year, month, day) in zip(("day-first", "month-first"), orders, strict=True):
        try:
            form = "%Y %m %d" if len(year) == 4 else "%y %m %d"
            found[name] = datetime.strptime(f"{year} {month} {day}", form) + offset
        except (ValueError, OverflowError):
            continue
    return found


class Period(NamedTuple):
    """A week or a month, or a moment, which ends as it starts."""

    start: datetime
    end: datetime

    @classmethod
    def of(cls, start: datetime, unit: str | None) -> "Period":
        """The week or the month from `start`, or with any other unit that moment."""
        if unit == "month":
            return cls(start, (start + 31 * DAY).replace(day=1))
        return cls(start, start + WEEK if unit == "week" else start)

    @classmethod
    def written(cls, cell: str, start: datetime) -> "Period":
        """An ISO week, a month or a pandas period is over at a midnight."""
        cell = " ".join(cell.lower().split())
        if (period := _PERIOD.fullmatch(cell)) and (last := date_readings(period[2])):
            return cls(start, last["day-first"] + DAY)
        if (week := _ISO_WEEK.fullmatch(cell)) and not week[3]:
            return cls.of(start, "week")
        return cls.of(start, "month" if _MONTH.fullmatch(cell) else None)

    @property
    def unit(self) -> str | None:
        days = (self.end - self.start).days
        if days > 27:
            return min(("month", "quarter", "year"), key=lambda unit: abs(UNIT_DAYS[unit] - days))
        return "week" if days == 7 else None


def mmwr_week(year: int, week: int) -> datetime:
    """The Sunday that starts a week of the CDC's calendar, whose first week holds 4 January."""
    fourth = datetime(year, 1, 4)
    start = fourth - DAY * (fourth.isoweekday() % 7) + WEEK * (week - 1)
    if (start + 3 * DAY).year != year:
        raise ValueError(f"{year} has no week {week}")
    return start


def zone_of(cell: str) -> tuple[str, timedelta]:
    """The time zone as it is written, or "", and how far its clocks are ahead of UTC."""
    clock = _CLOCK.search(" ".join(cell.lower().split()))
    zone, sign, hours, minutes = clock.groups(default="")[4:] if clock else ("",) * 4
    ahead = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return zone, -ahead if sign == "-" else ahead


def date_text(date: datetime) -> str:
    return str(date).removesuffix(" 00:00:00")


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hours, minutes, seconds, half = clock.groups(default="")[:4]
    hour = int(hours) % 12 + (12 if half == "pm" else 0) if half else int(hours)
    return timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds or 0))
