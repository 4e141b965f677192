"""Two-column tables (time, value) from CSV and .xlsx files, however they were saved."""

import csv
import io
import math
import os
import re
import zipfile
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple, TypeVar

from frsir import limits
from frsir.errors import ScenarioError
from frsir.reading.dates import date_readings
from frsir.reading.text import decode, read_bytes, readings

T = TypeVar("T")

_TIME_HEADER = re.compile(r"(t|time|days?|dates?|age|zeit|tag|datum|temps|jour|tiempo|fecha)\b")
_INDEX_HEADER = re.compile(r"(unnamed: ?0|index|x|\.\.\.1|#|row|id|nr?o?\.?)?")
_VALUE_HEADERS = ("value", "rate", "survival", "cases")
# A spreadsheet's error cell (#N/A) and a heading "#" start with # too.
_COMMENT = re.compile(r"\s*(```|#(?!([A-Z/0]+[!?]?|#*)\s*[,;\t|]))")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(
    source: str | os.PathLike[str], *, starts_at_zero: bool = True
) -> tuple[list[float], list[float]]:
    """The times and values in a file. What could be read in two ways is refused."""
    path = Path(source)
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        rows, mark = _sheet_rows(data, path), None
    else:
        rows, mark = _text_rows(decode(data, path), path)
    rows = _two_columns(rows, path)
    for line, cells in rows:
        for cell, what in zip(cells, ("time", "value"), strict=True):
            if cell.lower() in _MISSING:
                raise _error(path, line, f"the {what} is missing. Fill the gap or delete the row")

    dated = bool(date_readings(rows[0].cells[0]))
    numerals = [(line, cell) for line, cells in rows for cell in cells[int(dated) :]]
    parsed = _numbers(numerals, mark, path)
    times, values = (_days(rows, path), parsed) if dated else (parsed[::2], parsed[1::2])

    if starts_at_zero and times[0] != 0:
        cause = f"the table starts too late, at time {times[0]:g}. Add a row for time 0"
        raise _error(path, rows[0].line, cause)
    for row, before, time in zip(rows[1:], times, times[1:], strict=False):
        if time <= before:
            cause = (
                "is repeated. Give each time once"
                if time == before
                else "is out of order. Sort the rows"
            )
            raise _error(path, row.line, f"time {row.cells[0]} {cause}")
    return times, values


def _error(path: Path, line: int, cause: str) -> ScenarioError:
    return ScenarioError(f"{path}, line {line}: {cause}.")


def _is_datum(cell: str) -> bool:
    return bool(readings(cell) or date_readings(cell))


def _is_data(row: Row) -> bool:
    return sum(map(_is_datum, row.cells)) >= 2


def _text_rows(text: str, path: Path) -> tuple[list[Row], str | None]:
    """The rows under the delimiter that fits, and the decimal mark which that one implies."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    ]

    def split(some: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
        rows = []
        for number, line in some:
            line = " ".join(line.split()) if delimiter == " " else line
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise _error(path, number, f"{error}. Save the table as CSV") from None
            rows.append(Row(number, [cell.strip().strip("'\"").strip() for cell in cells]))
        return rows

    # The comma comes late because it may be a decimal mark; max keeps the first of equals.
    best = max(";\t|, ", key=lambda each: sum(map(_is_data, split(lines[:200], each))))
    return split(lines, best), "." if best == "," else None


def _sheet_rows(data: bytes, path: Path) -> list[Row]:
    import openpyxl

    def text(value: object) -> str:
        # An exponent marks a stored number as one that no separator of thousands could explain.
        return f"{value:.16e}" if isinstance(value, float) else "" if value is None else str(value)

    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 5 * limits.FILE_BYTES:
            raise ValueError(f"it unpacks to over {5 * limits.FILE_BYTES >> 20} MB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            sheets[sheet.title] = [
                Row(number, [text(value).strip() for value in values])
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1)
            ]
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ScenarioError(f"Cannot read {path} as .xlsx ({error}): save it as CSV.") from None
    filled = [name for name, rows in sheets.items() if any(map(_is_data, rows))]
    if len(filled) > 1:
        raise ScenarioError(f"{path} has tables on several sheets ({', '.join(filled)}): keep one.")
    return sheets[filled[0]] if filled else []


def _two_columns(rows: list[Row], path: Path) -> list[Row]:
    """The data rows as (time, value), without titles, header, empty cells or an index."""
    rows = [row for row in rows if any(row.cells)]
    if not any(map(_is_data, rows)):
        raise ScenarioError(f"{path} has no rows of two numbers: give a time and a value a row.")
    start = next(index for index, row in enumerate(rows) if _is_data(row))
    # A broken first row must not pass for a header.
    while start and _is_broken_data(rows[start - 1]):
        start -= 1
    header = [cell.lower() for cell in rows[start - 1].cells] if start else []
    rows = rows[start:]
    width = max(len(row.cells) for row in rows)
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    numbered = [row.cells[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
    if len(header) == 2 and used == [0, 1, 2] and numbered:
        header = ["", *header]  # R's write.table gives row names no heading
    if len(used) > 2 and len(header) > used[-1]:
        used = _by_heading(
            header, [c for c in used if any(_is_datum(row.cells[c]) for row in rows)]
        )
    header += [""] * width
    if len(used) != 2:
        line = next(row.line for row in rows if row.cells[used[-1]])
        raise _error(
            path,
            line,
            f"there are {len(used)} columns. Keep two, time and value; with decimal commas, "
            "separate them by semicolons",
        )
    if _TIME_HEADER.match(header[used[1]]) and not _TIME_HEADER.match(header[used[0]]):
        used.reverse()
    return [Row(line, [cells[column] for column in used]) for line, cells in rows]


def _by_heading(header: list[str], columns: list[int]) -> list[int]:
    """Of several numeric columns, those that are no index, or else those named time and value."""
    if len(columns) > 2 and _INDEX_HEADER.fullmatch(header[columns[0]]):
        columns = columns[1:]
    times = [column for column in columns if _TIME_HEADER.match(header[column])]
    values = [column for column in columns if header[column] in _VALUE_HEADERS]
    return times + values if len(times) == len(values) == 1 else columns


def _is_broken_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.lower() not in _MISSING]
    looks_like_data = any(map(_is_datum, filled)) or any(cell[0].isdigit() for cell in filled[:1])
    return len(row.cells) > 1 and looks_like_data


def _numbers(cells: list[tuple[int, str]], mark: str | None, path: Path) -> list[float]:
    options = [readings(cell) for _, cell in cells]
    for (line, cell), found in zip(cells, options, strict=True):
        if not found or not all(0 <= value < math.inf for value in found.values()):
            raise _error(path, line, f"{cell[:40]!r} is not a number of 0 or more. Correct the row")
    # Where commas part the cells, a point is a decimal point, unless quoted cells say otherwise.
    if mark and all(mark in found for found in options) and not any("," in c for _, c in cells):
        return [found[mark] for found in options]
    way_out = "Write numbers with a decimal point and no separator of thousands"
    return _one_reading(options, cells, way_out, path)


def _days(rows: list[Row], path: Path) -> list[float]:
    cells = [(line, row[0]) for line, row in rows]
    options = [date_readings(cell) for _, cell in cells]
    for (line, cell), found in zip(cells, options, strict=True):
        if not found:
            raise _error(path, line, f"{cell[:40]!r} is not a date. Write dates as 2024-03-31")
    way_out = "Day and month cannot be told apart: write dates as 2024-03-31"
    dates = _one_reading(options, cells, way_out, path)
    return [(date - dates[0]) / timedelta(days=1) for date in dates]


def _one_reading(
    options: list[dict[str, T]], cells: list[tuple[int, str]], way_out: str, path: Path
) -> list[T]:
    """Every cell under the one convention that all of them allow."""
    allowed = set(options[0])
    for (line, cell), found in zip(cells, options, strict=True):
        allowed &= set(found)
        if not allowed:
            raise _error(path, line, f"{cell!r} is written unlike the rows above. {way_out}")
    for (line, cell), found in zip(cells, options, strict=True):
        meanings = sorted({str(found[convention]) for convention in allowed})
        if len(meanings) > 1:
            raise _error(path, line, f"{cell!r} could be {' or '.join(meanings)}. {way_out}")
    convention = allowed.pop()
    return [found[convention] for found in options]
