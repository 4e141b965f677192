"""Dates and lengths of time, as tables write them."""

import re
from datetime import datetime, timedelta

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?$"
)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?")
_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_PERIOD = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
_DAYS = re.compile(r"(\d+) days?(?: (\d\d):(\d\d):(\d\d(?:\.\d+)?))?")


def days_in(cell: str) -> dict[str, float]:
    """A length of time as pandas writes it ("2 days 12:00:00"), in the form of `readings`."""
    if not (match := _DAYS.fullmatch(cell)):
        return {}
    days, hours, minutes, seconds = map(float, match.groups(default="0"))
    return dict.fromkeys(".,", days + (hours + (minutes + seconds / 60) / 60) / 24)


def date_readings(cell: str) -> dict[str, datetime]:
    """What a cell means read "day first" and "month first"; empty if it is no date.

    An ISO week, a month or a pandas period stands for its first day.
    """
    cell = " ".join(cell.lower().split())
    if week := _ISO_WEEK.fullmatch(cell):
        try:
            start = datetime.fromisocalendar(*map(int, week.groups(default="1")))
        except ValueError:
            return {}
        return dict.fromkeys(("day first", "month first"), start)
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
    for name, (year, month, day) in zip(("day first", "month first"), orders, strict=True):
        try:
            form = "%Y %m %d" if len(year) == 4 else "%y %m %d"
            found[name] = datetime.strptime(f"{year} {month} {day}", form) + offset
        except (ValueError, OverflowError):
            continue
    return found


def period_end(cell: str, start: datetime) -> datetime:
    """The midnight at which an ISO week, a month or a pandas period is over; else `start`."""
    cell = " ".join(cell.lower().split())
    if (week := _ISO_WEEK.fullmatch(cell)) and not week[3]:
        return start + timedelta(weeks=1)
    if _MONTH.fullmatch(cell):
        return (start + timedelta(days=31)).replace(day=1)
    if (period := _PERIOD.fullmatch(cell)) and (last := date_readings(period[2])):
        return last["day first"] + timedelta(days=1)
    return start


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups(default="")
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    local = timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds or 0))
    return local + zone if sign == "-" else local - zone
