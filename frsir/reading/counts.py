"""Counts of cases by time or by date: as they are, as running totals, or as a line list."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from frsir import checks, limits
from frsir.errors import ScenarioError
from frsir.reading.account import Account
from frsir.reading.calendar import Calendar
from frsir.reading.columns import Column
from frsir.reading.dates import DAY, date_text
from frsir.reading.headings import Heading
from frsir.reading.line_lists import read_line_list
from frsir.reading.options import Choice, Use, is_table_source
from frsir.reading.running_totals import are_totals, differences
from frsir.reading.series import BY_TIME, Series, how_to_name
from frsir.reading.tables import Table
from frsir.reading.text import counted, quoted
from frsir.reading.time_and_value import early_dates, joined, roles, same_times, time_and_value
from frsir.reading.timeline import (
    Timeline,
    line_list_advice,
    note_unit,
    one_date,
    read_timeline,
    rising_order,
)

_HEADINGS = ("cases", "count", "counts", "reports", "new cases", "incidence", "value")
_LEVELS = "active|prevalence|prevalent|current|currently|occupancy|avg|average|smoothed|rolling"
_FLOWS = "new|incidence|incident"
_OPTIONS = (*BY_TIME, "since", "until", "cumulative", "line_list")


class Observing(NamedTuple):
    """What the counts are of."""

    is_flow: bool
    names: Sequence[str] = ()  # that a heading may give it, the most exact first
    others: Sequence[str] = ()  # the scenario's other compartments and flows
    given_as: str = "counts"  # as in a Use


class CaseCounts(NamedTuple):
    series: Series  # its rows, for messages; a missing count is NaN
    times: list[float]  # in the scenario's own time
    source: str
    account: Account
    choice: Choice
    covers_gaps: bool  # each count is known to cover all the time since the row before

    def window(self, key: str, row: int) -> str:
        """Advice to set `since` or `until` so that this row is the first or the last."""
        timeline = self.series.timeline
        bound = timeline.start_of(row) if key == "since" else timeline.end_of(row)
        return self.choice.spelled({key: bound})


def read_case_counts(value: Any, calendar: Calendar, observing: Observing) -> CaseCounts:
    """A table with both dates and numbered times goes by its dates only where time 0 has one.

    The count of a flow over a named week or month belongs to the time at which that is over.
    """
    own = tuple(Heading(name).name for name in observing.names)
    choice = _as_table(
        Choice.of(value, Use("count", (*own, *_HEADINGS), _OPTIONS, observing.given_as))
    )
    table = Table.read(choice, numbers_per_row=1, fewest_columns=1 if choice.line_list else 2)
    has_start = bool(calendar.start) if choice.origin is None else not _is_number(choice.origin)
    for key in ("cumulative", "line_list"):
        if choice.flag(key) and not observing.is_flow:
            raise ScenarioError(
                f"{key} gives new cases, but a compartment is observed as it stands at each time. "
                f"Observe a flow, such as incidence, or leave {key} out."
            )
    if choice.flag("line_list"):
        series, taken, naming = read_line_list(table, calendar, has_start)
        needless, is_totals = [], False
    else:
        parts, count = time_and_value(table, _called(table, observing), dated=has_start)
        taken, naming = roles(parts) | {"count": count}, how_to_name(table)
        _check_heading(table, count, observing)
        needless = same_times(table, parts[0])
        series = _from_columns(table, parts, count, observing)
        is_totals = observing.is_flow and are_totals(table, count, series.values)
    origin = _origin(series, choice, calendar, has_start)
    if is_totals:
        series = differences(series, origin)
    series, used = _within_window(series, origin, observing)
    checks.whole(
        "The number of counts", len(series.values), most=limits.COUNTS, way_out="Sum them."
    )
    note_unit(table, series.timeline, calendar)
    if observing.is_flow:
        _check_first_period(series, used[0], origin)
    counts = [series.values[row] for row in used]
    if gaps := sum(map(math.isnan, counts)):
        table.steps.append(f"The count is missing in {counted(gaps, 'row')}")
    total = math.fsum(each for each in counts if not math.isnan(each))
    rows = int(total) if choice.flag("line_list") else len(used)
    span = series.timeline.only(used).span
    account = table.account(
        taken, how_to_name=naming, needless=needless, rows=rows, span=span, total=total
    )
    source = ", ".join(f"column {each.label}" for role, each in taken.items() if role != "count")
    source = f"column {taken['count'].label} by {source}" if "count" in taken else source
    times = series.timeline.counted_from(origin, calendar.unit)
    source = f"{table.source.name}, {source}"
    return CaseCounts(series, times, source, account, choice, covers_gaps=is_totals)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _as_table(choice: Choice) -> Choice:
    import pandas as pd

    counts = pd.Series(choice.file) if isinstance(choice.file, Mapping) else choice.file
    if isinstance(counts, pd.Series):
        # Its index is the time, whatever either is called. Their names still check the reading.
        levels = list(range(1, counts.index.nlevels + 1))
        if levels == [1] and (counts.index.name is None or _is_number(counts.index.name)):
            counts = counts.rename_axis("time")
        if counts.name is None or str(counts.name).isdecimal():  # it would pass for a place
            counts = counts.rename("count")
        if choice.flag("line_list"):
            return replace(choice, file=counts, time_column=len(levels) + 1)
        time = choice.time_column or levels
        return replace(choice, file=counts, time_column=time, column=len(levels) + 1)
    if not is_table_source(counts):
        raise ScenarioError(
            f"counts = {checks.shown(counts)}: give a file, or a pandas Series by time."
        )
    return choice


def _called(table: Table, observing: Observing) -> list[Column]:
    """The columns whose headings name what is observed, or else name counts."""
    columns, named = table.unfiltered, table.called(_HEADINGS)
    for name in reversed(observing.names):
        wanted = Heading(name).words
        forms = (wanted, f"new {wanted}", f"daily {wanted}", f"weekly {wanted}")
        named = [each for each in columns if Heading(each.heading.text).words in forms] or named
    totals = [c for c in columns if c.heading.is_cumulative or c.heading.says("totals?")]
    if not (totals and table.choice.flag("cumulative")):
        return named
    # Beside "cases", "cum_deaths" totals something else, so either may be meant.
    words = {word for each in totals for word in each.heading.words.split()}
    rivals = [each for each in named if each.name.split()[-1] not in words and len(words) > 1]
    is_bare = len(words) == 1 or "cases" in words
    return totals + rivals if named or is_bare else []


def _check_heading(table: Table, count: Column, observing: Observing) -> None:
    table.require_unscaled(count, "counts of people")
    choice, heading = table.choice, count.heading
    if choice.column is not None:
        return
    cause = ""
    is_numbering = count.place == 1 and count.counts_rows and len(count.cells) > 1
    contrary = _LEVELS if observing.is_flow else _FLOWS
    is_other = heading.says("id|rate") or (heading.says("age") and not heading.says(r"\d+|all"))
    if is_other or heading.is_time or (is_numbering and heading.name not in choice.use.headings):
        cause = f"does not sound like counts. {line_list_advice(choice)}. If it does hold counts"
    elif heading.says(contrary) and not heading.is_among(observing.names):
        kind = "new cases in each period" if observing.is_flow else "those in a compartment"
        cause = (
            f"does not sound like the number of {kind}, which is what is observed. Observe what "
            "it does count. Only if the heading misleads"
        )
    elif heading.name not in _HEADINGS and heading.is_among(observing.others):
        cause = (
            f"names another part of the scenario than {quoted(observing.names[0])}, which is "
            "observed. Observe that part instead. Only if the column does count what is observed"
        )
    if cause:
        advice = choice.advice({"column": table.key_of(count)})
        raise ScenarioError(
            f"{table.source.name}: the heading {count.label} {cause}, say {advice}."
        )


def _from_columns(table: Table, parts: list[Column], count: Column, observing: Observing) -> Series:
    timeline = read_timeline(table, joined(table, parts), at_end=observing.is_flow)
    if observing.is_flow and parts[0] in early_dates(table) and not timeline.periods[0].unit:
        table.cautions.append(
            f"{table.source.name}: each count was taken for the cases up to its {parts[0].label}. "
            "If that is when its period starts, name the period's end as the time_column."
        )
    order = rising_order(table, timeline, [each.place for each in (*parts, count)])
    (values,) = table.numbers_with_gaps(count, whole=True)
    table.keep(order)
    timeline = timeline.only(order)
    if timeline.periods:
        timeline = Timeline.of_periods(timeline.periods, at_end=observing.is_flow)
    return Series(timeline, [values[row] for row in order], table)


def _origin(series: Series, choice: Choice, calendar: Calendar, has_start: bool) -> float:
    timeline = series.timeline
    if timeline.periods and not has_start and series.table:
        first, second = timeline.periods[0], timeline.periods[min(1, len(timeline.periods) - 1)]
        before = first.start
        if timeline.first_date == first.start:
            before -= second.start - first.start
        if choice.origin is not None:
            one_date("origin", choice.origin)
        raise ScenarioError(
            f"{series.table.source.name} has dates, but the scenario has no date for time 0. Give "
            f"it one, such as start_date = {before:%Y-%m-%d}."
        )
    given = calendar.start if choice.origin is None and timeline.periods else choice.origin
    return 0.0 if given is None else timeline.place_of("origin", given)


def _check_first_period(series: Series, row: int, origin: float) -> None:
    timeline, table = series.timeline, series.table
    if not (timeline.periods and table) or not series.values[row] > 0:
        return
    start, end = timeline.periods[row]
    if 0 < timeline.times[row] - origin < (end - start) / DAY:
        _caution_of_early_start(table, date_text(start))


def _caution_of_early_start(table: Table, start: str) -> None:
    table.cautions.append(
        f"{table.source.name}: the first count covers the time from {start}, which is before time "
        "0, but all its cases were taken to come after time 0. Start the scenario then."
    )


def _within_window(series: Series, origin: float, observing: Observing) -> tuple[Series, list[int]]:
    """The series between `since` and `until`, and which of its rows hold the table's counts."""
    table, timeline = series.table, series.timeline
    assert table is not None
    since, until = table.choice.since, table.choice.until
    rows = list(range(len(series.values)))
    if timeline.periods:
        first = datetime.min if since is None else one_date("since", since)
        last = datetime.max if until is None else one_date("until", until)
        periods = timeline.periods
        # A week or a month is kept if it lies wholly inside. The last day is inside.
        ends = [max(each.start, each.end - DAY).date() for each in periods]
        rows = [row for row in rows if first <= periods[row].start and ends[row] <= last.date()]
    else:
        low = -math.inf if since is None else checks.finite("since", since)
        high = math.inf if until is None else checks.finite("until", until)
        rows = [row for row in rows if low <= timeline.times[row] <= high]
    if not rows:
        raise ScenarioError(
            f"{table.source.name} runs {timeline.span}, and has no row between since and until: "
            "give times within that span."
        )
    for key, given, dropped in (
        ("before", since, series.values[: rows[0]]),
        ("after", until, series.values[rows[-1] + 1 :]),
    ):
        if dropped:
            total = math.fsum(each for each in dropped if not math.isnan(each))
            bound = date_text(one_date(key, given)) if timeline.periods else f"{float(given):g}"
            table.left_out.append(
                f"{counted(len(dropped), 'count')} {key} {bound}, with a total of {total:,.12g}"
            )
    for row in rows:
        count = series.values[row]
        if not (math.isnan(count) or (0 <= count <= limits.POPULATION and count.is_integer())):
            cause = "is no count. Give a whole number of 0 or more, or leave it empty"
            raise series.error(row, f"{count:g} {cause}")
    values, used = [series.values[row] for row in rows], list(range(len(rows)))
    is_moment = not timeline.periods or len(set(timeline.periods[0])) == 1
    straddles = rows[0] and timeline.times[rows[0] - 1] < origin < timeline.times[rows[0]]
    if observing.is_flow and is_moment and straddles and values[0] > 0:
        _caution_of_early_start(table, timeline.text(rows[0] - 1))
    # The first count covers the time since the row before it, and not all the time since 0.
    if observing.is_flow and rows[0] and timeline.times[rows[0] - 1] > origin:
        rows, values, used = [rows[0] - 1, *rows], [math.nan, *values], [row + 1 for row in used]
    return series.only(rows, values), used
