"""A table with named columns, which each use reads in its own way.

Nothing here knows what a table is for. What could be read in two ways is refused.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from frsir.errors import ScenarioError, unknown
from frsir.reading.cells import Cells, Row, UnsavedFormula, is_datum, read_cells
from frsir.reading.dates import date_readings, days_in
from frsir.reading.text import readings

T = TypeVar("T")

_MISSING = ("", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "-", "?")
_INFINITE = ("inf", "+inf", "infinity", "∞")
_ROW_NUMBERS = re.compile(r"(unnamed 0|index|x|1|row|id|nr?o?)?")


class Column(NamedTuple):
    place: int  # from 1
    heading: str
    cells: list[str]

    @property
    def name(self) -> str:
        """The heading in lower case, without punctuation or a unit in brackets."""
        return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=.)[(\[].*", "", self.heading.lower())))

    @property
    def label(self) -> str:
        return f'"{self.heading}"' if self.heading else str(self.place)

    @property
    def has_data(self) -> bool:
        return any(map(is_datum, self.cells))

    @property
    def counts_rows(self) -> bool:
        return _counts_rows(self.cells, first=0) or _counts_rows(self.cells, first=1)

    @property
    def has_dates(self) -> bool:
        return bool(date_readings(self.cells[0]))


@dataclass(frozen=True)
class Table:
    source: Cells
    lines: list[int]
    columns: list[Column]

    @classmethod
    def read(cls, source: Any, sheet: str | None = None, *, numbers_a_row: int = 2) -> "Table":
        return cls.of(read_cells(source, sheet), numbers_a_row)

    @classmethod
    def of(cls, cells: Cells, numbers_a_row: int = 2) -> "Table":
        """The rows from the first that has so many numbers or dates, under the row before it."""
        start = 1 if cells.first_row_is_header else _first_data_row(cells, numbers_a_row)
        rows = cells.rows[start:]
        if not rows:
            raise ScenarioError(f"{cells.name} has no rows: give at least one.")
        header = cells.rows[start - 1].cells if start else []
        width = max(len(row.cells) for row in rows)
        if len(header) == width - 1 and _counts_rows([row.cells[0] for row in rows], first=1):
            header = ["", *header]  # R's write.table gives row names no heading
        if any(any(row.cells[len(header) :]) for row in rows):
            header = []  # a title, or cells that were split at their decimal commas
        columns = [
            Column(place + 1, _cell(header, place), [_cell(row.cells, place) for row in rows])
            for place in range(max(width, len(header)))
        ]
        used = [column for column in columns if column.heading or any(column.cells)]
        return cls(cells, [row.line for row in rows], used)

    def error(self, row: int, cause: str) -> ScenarioError:
        return self.source.error(self.lines[row], cause)

    def row_name(self, row: int) -> str:
        is_pandas = self.source.first_row_is_header
        return f"index {self.columns[0].cells[row]}" if is_pandas else f"line {self.lines[row]}"

    def with_data(self, wanted: int) -> list[Column]:
        """The columns of numbers or dates, less the row labels that R and pandas write first."""
        found = [column for column in self.columns if column.has_data]
        if len(found) > wanted and found[0].place == 1 and found[-1].heading:
            first = found[0]
            if _ROW_NUMBERS.fullmatch(first.name) and not first.has_dates:
                return found[1:]
        return found

    def called(self, names: Collection[str]) -> list[Column]:
        return [column for column in self.columns if column.name in names]

    def column(self, wanted: Any) -> Column:
        """The column that a user names, by its heading or by its place from 1."""
        text = f"{wanted:g}" if isinstance(wanted, float) else str(wanted)
        for matches in (
            [each for each in self.columns if each.heading == text],
            [each for each in self.columns if each.heading.lower() == text.strip().lower()],
            [each for each in self.columns if str(each.place) == text],
        ):
            if len(matches) > 1:
                places = " and ".join(str(each.place) for each in matches)
                raise ScenarioError(
                    f"{self.source.name}: columns {places} are both called {text!r}. "
                    "Name the one to use by its number."
                )
            if matches:
                return matches[0]
        choices = (each.heading or str(each.place) for each in self.columns)
        raise unknown(f"column of {self.source.name},", text, choices)

    def numbers(self, *columns: Column) -> list[list[float]]:
        """Each column's finite numbers, under the one decimal mark that all of them allow."""
        cells = [(row, cell) for each in columns for row, cell in enumerate(each.cells)]
        options = [readings(cell) or days_in(cell) for _, cell in cells]
        for (row, cell), found in zip(cells, options, strict=True):
            if not found or not all(map(math.isfinite, found.values())):
                raise self.error(row, f"{cell[:40]!r} is not a number. Correct the row")
        # Where commas part the cells, a point is a decimal point unless quoted cells say otherwise.
        if self.source.comma_separated and not any("," in cell for _, cell in cells):
            options = [{".": each["."]} if "." in each else each for each in options]
        way_out = "Write numbers with a decimal point and no separator of thousands"
        values, size = self._one_reading(options, cells, way_out), len(self.lines)
        return [values[start : start + size] for start in range(0, len(values), size)]

    def numbers_with_gaps(self, *columns: Column) -> list[list[float]]:
        """The same, with NaN for a missing value, and infinity where a cell says so."""
        gaps = dict.fromkeys(_MISSING, math.nan) | dict.fromkeys(_INFINITE, math.inf)
        self.require_no_formula(*columns)
        filled = (
            each._replace(cells=["0" if cell.lower() in gaps else cell for cell in each.cells])
            for each in columns
        )
        return [
            [gaps.get(cell.lower(), value) for cell, value in zip(each.cells, values, strict=True)]
            for each, values in zip(columns, self.numbers(*filled), strict=True)
        ]

    def dates(self, column: Column) -> list[datetime]:
        cells = list(enumerate(column.cells))
        options = [date_readings(cell) for cell in column.cells]
        for (row, cell), found in zip(cells, options, strict=True):
            if not found:
                raise self.error(row, f"{cell[:40]!r} is not a date. Write dates as 2024-03-31")
        way_out = "Day and month cannot be told apart: write dates as 2024-03-31"
        return self._one_reading(options, cells, way_out)

    def require_filled(self, column: Column, what: str) -> None:
        self.require_no_formula(column)
        for row, cell in enumerate(column.cells):
            if cell.lower() in _MISSING:
                raise self.error(row, f"the {what} is missing. Fill the gap or delete the row")

    def require_no_formula(self, *columns: Column) -> None:
        for cell in (cell for each in columns for cell in each.cells):
            if isinstance(cell, UnsavedFormula):
                raise ScenarioError(
                    f"{self.source.name}: cell {cell} has a formula, but no value is stored for "
                    "it. Open the workbook in a spreadsheet program, and save it."
                )

    def _one_reading(
        self, options: list[dict[str, T]], cells: Sequence[tuple[int, str]], way_out: str
    ) -> list[T]:
        """Every cell under the one convention that all of them allow."""
        allowed = set(options[0])
        for (row, cell), found in zip(cells, options, strict=True):
            allowed &= set(found)
            if not allowed:
                raise self.error(row, f"{cell!r} is written unlike the rows above. {way_out}")
        for (row, cell), found in zip(cells, options, strict=True):
            meanings = sorted({str(found[convention]) for convention in allowed})
            if len(meanings) > 1:
                raise self.error(row, f"{cell!r} could be {' or '.join(meanings)}. {way_out}")
        convention = allowed.pop()
        return [found[convention] for found in options]


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _counts_rows(cells: list[str], first: int) -> bool:
    return cells == [str(first + number) for number in range(len(cells))]


def _first_data_row(cells: Cells, numbers_a_row: int) -> int:
    rows = cells.rows
    if len(rows) > 1 and _has_pandas_default_names(rows[0]):
        return 1
    start = next((at for at, row in enumerate(rows) if row.data >= numbers_a_row), None)
    if start is None:
        wanted = (
            "two numbers: give a time and a value" if numbers_a_row > 1 else "numbers: give one"
        )
        raise ScenarioError(f"{cells.name} has no rows of {wanted} in each row.")
    # A broken first row must not pass for a header.
    while start and _is_broken_data(rows[start - 1]):
        start -= 1
    return start


def _has_pandas_default_names(row: Row) -> bool:
    """pandas calls columns that have no names 0, 1 and so on, after the name of the index."""
    index, *names = row.cells
    is_name = not index or (index[0].isalpha() and index.lower() not in _MISSING)
    return is_name and not is_datum(index) and bool(names) and _counts_rows(names, first=0)


def _is_broken_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.lower() not in _MISSING]
    looks_like_data = any(map(is_datum, filled)) or any(cell[0].isdigit() for cell in filled[:1])
    return len(row.cells) > 1 and looks_like_data
