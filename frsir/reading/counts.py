"""Counts of cases by time or by date, with gaps."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple

from frsir import checks, limits
from frsir.calendar import Calendar
from frsir.errors import ScenarioError
from frsir.reading.cells import is_table_source
from frsir.reading.dates import period_end
from frsir.reading.series import Choice, Series, Use, chosen_columns, origin_of
from frsir.reading.tables import Table

_USE = Use("count", ("cases", "count", "counts", "reports", "new cases", "incidence", "value"))


class CaseCounts(NamedTuple):
    series: Series  # its rows, for messages; a missing count is NaN
    times: list[float]  # in the scenario's own time
    source: str


def read_case_counts(value: Any, calendar: Calendar, *, of_flow: bool) -> CaseCounts:
    """A table with both dates and numbered times goes by its dates only where time 0 has one.

    The count of a flow over a named week or month belongs to the time at which that is over.
    """
    choice = Choice.of(value)
    table = Table.read(_as_table(choice.file), choice.sheet_name, numbers_a_row=1)
    checks.whole("The number of counts", len(table.lines), most=limits.COUNTS, way_out="Sum them.")
    has_start = calendar.start if choice.origin is None else not _is_number(choice.origin)
    time, count = chosen_columns(table, choice, _USE, dated=bool(has_start))
    table.require_filled(time, "time")
    if time.has_dates:
        starts = table.dates(time)
        dates = list(map(period_end, time.cells, starts)) if of_flow else starts
        days = [(date - dates[0]) / timedelta(days=1) for date in dates]
        series = Series(days, table.numbers_with_gaps(count)[0], table, dates[0])
    else:
        series = Series(table.numbers(time)[0], table.numbers_with_gaps(count)[0], table)
    series.require_order()
    for row, each in enumerate(series.values):
        if not (math.isnan(each) or (0 <= each <= limits.POPULATION and each.is_integer())):
            raise series.error(
                row, f"{each:g} is no count. Give a whole number of 0 or more, or leave it empty"
            )
    if series.first_date and not has_start:
        pace = timedelta(days[min(1, len(days) - 1)])
        before = starts[0] if starts[0] < dates[0] else dates[0] - pace
        raise ScenarioError(
            f"{table.source.name} has dates, but the scenario has no date for time 0. Give it one, "
            f"such as start_date = {before:%Y-%m-%d}."
        )
    given = calendar.start if choice.origin is None and series.first_date else choice.origin
    origin, unit = origin_of(given, series), calendar.days if series.first_date else 1.0
    source = f"{table.source.name}, column {count.label} by column {time.label}"
    return CaseCounts(series, [(each - origin) / unit for each in series.times], source)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _as_table(counts: Any) -> Any:
    import pandas as pd

    if isinstance(counts, Mapping):
        counts = pd.Series(counts)
    if isinstance(counts, pd.Series):  # its index is the time, whatever either is called
        return counts.rename_axis("time").rename("count")
    if not is_table_source(counts):
        raise ScenarioError(
            f"counts = {checks.shown(counts)}: give a file, or a pandas Series by time."
        )
    return counts
