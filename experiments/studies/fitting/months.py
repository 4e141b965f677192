"""Counts by calendar month, whose periods differ in length."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frsir import ScenarioError, checks
from frsir.checks import Floats
from frsir.reading.calendar import Calendar
from frsir.scenarios.base import BaseScenario

_DAY = pd.Timedelta(days=1)


def months_apart(calendar: Calendar, times: Floats) -> int:
    """The usual number of months between these times; 0 unless they go by the calendar."""
    if not calendar.start:
        return 0
    dates, _ = _on_one_day(calendar, times if len(times) > 1 else np.append(0, times))
    if dates.day.nunique() > 1 or (dates != dates.normalize()).any():
        return 0
    gaps = np.sort(np.diff(12 * dates.year + dates.month))
    return int(gaps[(len(gaps) - 1) // 2])


def later_months(scenario: BaseScenario, steps: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """The steps at which such counts go on until t_end; None for counts at any other pace."""
    calendar, times = scenario.calendar, scenario.times[steps]
    if not (pace := months_apart(calendar, times)):
        return None
    dates, lead = _on_one_day(calendar, times if len(times) > 1 else np.append(0, times))
    later: list[int] = []
    while True:
        date = dates[-1] + pd.DateOffset(months=pace * (len(later) + 1)) - lead
        if (time := calendar.time_of(date.isoformat())) > scenario.t_end * (1 + 1e-9):
            return np.array(later, np.int64)
        if (step := checks.whole_steps(time, scenario.dt)) is None:
            raise ScenarioError(
                f"The count of {date:%Y-%m-%d} falls between the fit's steps. Fit again with a dt "
                f"that divides a day, and not {scenario.dt:.12g}."
            )
        later.append(step)


def _on_one_day(calendar: Calendar, times: Floats) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """The dates, and how far they were moved: the last days of months become first days."""
    dates = pd.DatetimeIndex(calendar.dates(times))
    lead = _DAY * int(dates.is_month_end.all())
    return dates + lead, lead
