"""A table of draws: a column for each key of a scenario, and a row for each draw."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from frsir import limits
from frsir.checks import Floats, plain
from frsir.errors import ScenarioError
from frsir.reading.account import Account
from frsir.reading.calendar import Calendar
from frsir.reading.columns import Column
from frsir.reading.date_columns import read_dates
from frsir.reading.options import Choice, Use
from frsir.reading.tables import Table
from frsir.reading.text import listed, quoted

# What samplers write beside the values: ArviZ, the posterior package of R, and frsir itself.
_BOOKKEEPING = ("draw", "chain", "iteration", "iter", "sample", "replicate")
_WEIGHTS = ("weight", "weights", "log_weight", "w")
_SUMMARIES = {"count", "mean", "std", "sd", "min", "max", "median", "25%", "50%", "75%"}
_USE = Use("draws", (*_BOOKKEEPING, "r0", "infection_rate", "contact_rate"), ("time_format",))


class DrawTable(NamedTuple):
    keys: list[str]
    rows: Floats
    account: Account


def read_draws(source: Any, calendar: Calendar, is_moment: Callable[[str], bool]) -> DrawTable:
    """The column of a key for which `is_moment` holds may have dates."""
    table = Table.read(Choice.of(source, _USE), numbers_per_row=1, fewest_columns=1)
    name, columns = table.source.name, [each for each in table.unfiltered if _holds_a_key(each)]
    if not (columns and table.is_headed):
        raise ScenarioError(
            f"{name} names no key: head each column with the key whose draws it holds, such as r0."
        )
    if not 2 <= len(table.lines) <= limits.DRAWS:
        raise ScenarioError(
            f"{name} has {len(table.lines):,} rows of draws: give from 2 to {limits.DRAWS:,}."
        )
    _refuse_summary(table)
    for column in columns:
        _require_plain_key(table, column)
        table.require_filled(column, "value")
    dated = [each for each in columns if is_moment(each.heading.text) and each.has_dates]
    numeric = [each for each in columns if each not in dated]
    values = dict(zip(numeric, table.numbers(*numeric), strict=True)) if numeric else {}
    for column in dated:
        dates = read_dates(table, column) or {}
        times = {
            cell: calendar.time_of(calendar.moment(column.label, each.start))
            for cell, each in dates.items()
        }
        values[column] = [times[cell] for cell in column.cells]
    keys = [each.heading.text.strip() for each in columns]
    rows = np.array([values[each] for each in columns], float).T
    return DrawTable(keys, rows, table.account(dict(zip(keys, columns, strict=True))))


def _holds_a_key(column: Column) -> bool:
    text = plain(column.heading.text).lstrip(".")
    is_stans_own = column.heading.text.endswith("__")
    return bool(text) and not (column.heading.is_row_label or text in _BOOKKEEPING or is_stans_own)


def _refuse_summary(table: Table) -> None:
    labels = [cell for cell in table.columns[0].distinct if cell.lower() in _SUMMARIES]
    if len(labels) > 1:
        raise ScenarioError(
            f"{table.source.name} has rows called {listed(map(quoted, labels))}, so it sums up "
            "draws and holds none. Give the draws themselves, or bounds or a law for each key."
        )


def _require_plain_key(table: Table, column: Column) -> None:
    if column.first and not (column.has_data or column.has_dates):
        pick = table.choice.spelled({"where": {column.key: column.first}})
        raise ScenarioError(
            f"{table.source.name} has text in the column {column.label}, but each column must "
            f"hold the draws of a key. Leave that column out, or pick rows by it with {pick} "
            "beside the file."
        )
    if plain(column.heading.text).lstrip(".") in _WEIGHTS:
        raise ScenarioError(
            f"{table.source.name} has the column {column.label}, but all draws count alike. "
            "Resample the rows by their weights first, as with DataFrame.sample(n, replace=True, "
            "weights=...), and leave that column out."
        )
