"""The scenario's unit of time and its first day."""

import datetime
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.dates import DAYS_IN, checked_unit, date_readings
from frsir.reusing import reused


class Calendar(NamedTuple):
    unit: str | None = None
    start: datetime.date | None = None

    @classmethod
    @reused
    def of(cls, time_unit: Any, start_date: Any) -> "Calendar":
        unit = checked_unit("time_unit", time_unit, DAYS_IN)
        if start_date is None:
            return cls(unit)
        dates = set(date_readings(str(start_date)).values())
        if len(dates) != 1 or min(dates).time() != datetime.time():
            raise ScenarioError(
                f"start_date = {checks.shown(start_date)}: give a day like 2024-03-31."
            )
        return cls(unit or "day", dates.pop().date())

    @property
    def days(self) -> float:
        """In one unit of time. Dates count in days where no unit is named."""
        return DAYS_IN[self.unit or "day"]

    @property
    def units(self) -> str:
        return f"{self.unit}s" if self.unit else "units of time"

    @property
    def axis(self) -> str:
        if self.start:
            return f"{self.units} since {self.start.day} {self.start:%B %Y}"
        return f"time ({self.units})" if self.unit else "time"

    def require_reach(self, time: float) -> None:
        if self.start and time * self.days > (datetime.date.max - self.start).days:
            raise ScenarioError(
                f"t_end = {time:g} {self.units} after start_date is past the year 9999: check "
                "time_unit, or leave start_date out."
            )

    def moment(self, key: str, value: Any) -> float | str:
        """A time as a number, or a date in ISO form."""
        with suppress(ScenarioError):
            if not isinstance(value, np.datetime64):
                time = checks.finite(key, value)
                if abs(time) <= limits.MAGNITUDE:
                    return time
        dates = set(date_readings(str(value)).values())
        if len(dates) != 1:
            raise ScenarioError(
                f"{key} = {checks.shown(value)}: give a finite time, or a day like 2024-03-31."
                + (" Leave it out for one that lasts for ever." if key == "end" else "")
            )
        if self.start is None:
            raise ScenarioError(
                f"{key} = {value} is a date, but time 0 has none: give the scenario a start_date, "
                "or give a time."
            )
        return dates.pop().isoformat(" ", "seconds").removesuffix(" 00:00:00")

    def time_of(self, moment: float | str) -> float:
        if not isinstance(moment, str):
            return moment
        since = datetime.datetime.fromisoformat(moment) - datetime.datetime.fromisoformat(
            str(self.start)
        )
        return since / datetime.timedelta(days=1) / self.days

    def dates(self, times: Floats) -> list[str]:
        """In ISO form, with the time of day unless every one is at midnight."""
        seconds = np.round(times * self.days * 86_400).astype("timedelta64[s]")
        moments = np.datetime64(str(self.start), "s") + seconds
        at_midnight = not np.any(seconds.astype(np.int64) % 86_400)
        return list(np.datetime_as_string(moments, "D" if at_midnight else "s"))
