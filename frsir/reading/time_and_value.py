"""Which column of a table is the time, and which holds the values."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from frsir.errors import ScenarioError
from frsir.reading.cells import Marked
from frsir.reading.columns import Column, require_different
from frsir.reading.headings import Heading
from frsir.reading.options import texts
from frsir.reading.tables import Table
from frsir.reading.text import listed, readings
from frsir.reading.timeline import line_list_advice


def time_and_value(
    table: Table, preferred: Sequence[Column], *, dated: bool | None = None
) -> tuple[list[Column], Column]:
    """Columns are found by name. Only a table of just two may go by their order.

    The time may have parts, such as a year and a week. `preferred` are the columns whose headings
    name the values, and `dated` decides between a column of dates and one of numbered times.
    """
    choice, numeric = table.choice, table.with_data(2)
    values = list(preferred) if choice.column is None else [table.column(choice.column)]
    parts = time_parts(table, values, dated)
    if choice.column is not None:
        require_different(*parts, *values)
    values = [each for each in values if each not in parts]
    others = [each for each in numeric if each not in parts and not each.has_dates]
    values = values or others
    if len(values) != 1:
        raise _unclear_values(table, values)
    return parts, values[0]


def time_parts(table: Table, values: list[Column], dated: bool | None) -> list[Column]:
    named = table.choice.time_column
    if named is not None:
        is_joined = isinstance(named, str) and all(c.heading.text != named for c in table.columns)
        names = named.split(",") if is_joined else texts(named)
        if not 0 < len(names) <= 3:
            raise ScenarioError(
                "time_column names one column, or a year's and a week's or month's."
            )
        return [table.column(name) for name in names]
    times = _time_columns(table, values)
    times = [each for each in times if each.has_dates == dated] or times
    if len(times) != 1:
        raise _unclear_time(table, times)
    return times


def joined(table: Table, parts: list[Column]) -> Column:
    """A year and a week or month, or a year, a month and a day, as one column."""
    parts = [_with_marked_times(each) for each in parts]
    if len(parts) == 1:
        return parts[0]
    for each in parts:
        table.require_filled(each, "time")
    ranks = {"year": 0, "month": 1, "week": 1, "day": 2}
    if all(each.unit in ranks for each in parts):
        parts = sorted(parts, key=lambda each: ranks[str(each.unit)])
    rows = zip(*table.numbers(*parts), strict=True)
    cells = ["-".join(f"{number:02g}" for number in row) for row in rows]
    heading = Heading(parts[1].heading.text if len(parts) == 2 else "date")
    return Column(parts[0].place, heading, cells, is_joined=True)


def _with_marked_times(column: Column) -> Column:
    """Where 99 marks a missing count, day 99 is still a day if it fits among the others."""
    if not any(isinstance(cell, Marked) for cell in column.cells):
        return column
    known = sorted(_plain_numbers(column.with_cells([cell for cell in column.cells if cell])))
    step = max((b - a for a, b in itertools.pairwise(known)), default=1)

    def restored(cell: str) -> str:
        text = getattr(cell, "written", cell)
        time = readings(text).get(".", math.nan)
        return text if known and known[0] - step <= time <= known[-1] + step else cell

    return column.with_cells(list(map(restored, column.cells)))


def early_dates(table: Table) -> list[Column]:
    """Columns with the starts of the periods of counts, where another has their ends."""
    dated = [each for each in table.columns if each.has_dates]
    if not any(each.heading.says(r"end\w*|until") for each in dated):
        return []
    starts = [each for each in dated if each.heading.says(r"start\w*|begin\w*|from")]
    return [each for each in starts if not each.heading.starts_week]


def roles(parts: list[Column]) -> dict[str, Column]:
    if len(parts) == 1:
        return {"time": parts[0]}
    return {each.unit or f"time's part {number}": each for number, each in enumerate(parts, 1)}


def same_times(table: Table, time: Column) -> list[int]:
    """The places of other columns that name the rows' times, such as the week beside the date."""
    return [
        each.place
        for each in table.columns
        if (each.heading.is_time and each.name != "age" and time.has_dates and not each.has_dates)
        or (each.has_dates and not time.has_dates and len(each.distinct) == len(each.cells))
    ]


def _time_columns(table: Table, values: list[Column]) -> list[Column]:
    """The columns that could be the time, given those that are named as the values."""
    numeric = table.with_data(2)
    others = [each for each in numeric if each not in values]
    index = table.columns[0]
    written = [
        each
        for each in table.columns
        if (each.heading.is_time or each.heading.is_date) and each.first and not each.has_data
    ]
    claimed = any(c.has_dates or c.heading.starts_with_time or c.heading.is_date for c in others)
    if written and not claimed and any(map(str.isdigit, written[0].first)):
        return written  # dates in a format that the user must name
    is_dropped = index.has_data and index not in numeric and index.place not in table.filters
    if is_dropped and not claimed and not index.counts_rows:
        return [index, *others]  # an index that does not number the rows may be the time
    dated = [each for each in others if each.has_dates]
    if len(numeric) == len(others) == 2 and not dated:
        first, second = numeric
        swapped = not first.heading.starts_with_time and (
            second.heading.is_time
            or (second.heading.starts_with_time and not _could_be_time(first))
            or ((second.heading.is_date or second.unit) and _rises(second) and not _rises(first))
        )
        if not swapped and _is_as_likely_the_time(second, first):
            table.cautions.append(
                f"{table.source.name}: frsir took column {first.label} as the time, since it comes "
                f"first, but {second.label} could be the time too. Name it, with "
                f"{table.choice.advice(*({'time_column': table.key_of(c)} for c in numeric))}."
            )
        return [second if swapped else first]
    if len(numeric) == 2:
        return dated or others or numeric[:1]
    named = [each for each in others if each.heading.is_time or each in dated]
    phrased = [each for each in others if each.heading.starts_with_time or each.heading.is_date]
    return named or phrased or others


def _is_as_likely_the_time(second: Column, first: Column) -> bool:
    """Only the second's heading speaks of time, and its numbers rise as times do."""
    heading = second.heading
    is_of_time = (
        heading.starts_with_time or heading.is_date or (second.unit and not heading.says("per"))
    )
    is_claimed = first.heading.starts_with_time or first.heading.is_date or first.unit
    return bool(is_of_time and not is_claimed and _rises(second))


def _plain_numbers(column: Column) -> list[float]:
    try:
        return [float(cell.replace(",", ".")) for cell in column.cells]
    except ValueError:
        return []


def _rises(column: Column) -> bool:
    values = _plain_numbers(column)
    return values == sorted(set(values))


def _could_be_time(column: Column) -> bool:
    values = _plain_numbers(column)
    return not values or (values == sorted(values) and math.isclose(values[0], 0))


def _unclear_time(table: Table, times: list[Column]) -> ScenarioError:
    choice = table.choice
    has_counts = choice.column is not None or table.called(choice.use.headings)
    if choice.use.given_as == "counts" and has_counts and not choice.line_list:
        times = [each for each in times if each not in early_dates(table)]
    by_unit = {each.unit: table.key_of(each) for each in times if not each.has_dates}
    candidates: list[Any] = [table.key_of(each) for each in times]
    for units in (("year", "week"), ("year", "month", "day"), ("year", "month")):
        if all(unit in by_unit for unit in units):
            # One of these alone would put January before December.
            candidates = [table.key_of(each) for each in times if each.has_dates]
            candidates.append([by_unit[unit] for unit in units])
            break
    return _unclear(table, "time", [{"time_column": each} for each in candidates])


def _unclear_values(table: Table, values: list[Column]) -> ScenarioError:
    values = [each for each in values if not (each.heading.scale or each.heading.is_time)] or values
    candidates: list[dict[str, Any]] = [{"column": table.key_of(each)} for each in values]
    for candidate, column in zip(candidates, values, strict=True):
        if column.heading.is_cumulative and "cumulative" in table.choice.use.options:
            candidate["cumulative"] = True
    return _unclear(table, table.choice.use.what, candidates)


def _unclear(table: Table, what: str, candidates: list[dict[str, Any]]) -> ScenarioError:
    choice = table.choice
    more = f". {line_list_advice(choice)}" if "line_list" in choice.use.options else ""
    if not candidates:
        more = "" if what == "time" else more
        return table.error(0, f"there is no column for the {what}. Give a time and a value{more}")
    labels = [each.label for each in table.columns if each.has_data]
    has_ids = any(each.heading.is_identifier and each.heading.text for each in table.columns)
    if choice.line_list is not None or not has_ids:
        more = ""
    if table.source.separator == "," and not table.is_headed:
        more += ". With decimal commas, separate the cells by semicolons instead"
    return table.error(
        0,
        f"there are {len(labels)} columns ({listed(labels, most=20)}), and more than one could be "
        f"the {what}. Name it, with {choice.advice(*candidates)}{more}",
    )
