"""Text files, workbooks and pandas objects, each turned into the same rows of text cells."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from frsir import limits
from frsir.errors import ScenarioError, unknown
from frsir.reading.dates import date_readings, days_in
from frsir.reading.text import decode, read_bytes, readings

# A spreadsheet's error cell (#N/A) and a heading "#" start with # too.
_COMMENT = re.compile(r"\s*(```|#(?!([A-Z/0]+[!?]?|#*)\s*[,;\t|]))")


class UnsavedFormula(str):
    """The address of a workbook's cell that has a formula, but no value stored for it."""


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def data(self) -> int:
        """How many of its cells are numbers or dates."""
        return sum(map(is_datum, self.cells))


class Cells(NamedTuple):
    name: str  # the source, as messages call it
    rows: list[Row]  # none of them empty
    comma_separated: bool = False  # then a point is a decimal point
    first_row_is_header: bool = False  # False where the source does not say

    def error(self, line: int, cause: str) -> ScenarioError:
        return ScenarioError(f"{self.name}, line {line}: {cause}.")


def is_datum(cell: str) -> bool:
    return isinstance(cell, UnsavedFormula) or bool(
        readings(cell) or date_readings(cell) or days_in(cell)
    )


def is_table_source(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "to_csv")


def read_cells(source: Any, sheet: str | None = None, *, has_labels: bool = False) -> Cells:
    """`source` is the path of a text file or an .xlsx workbook, or a pandas object.

    `has_labels` says that its rows need hold no numbers.
    """
    if hasattr(source, "to_csv"):
        cells = _from_pandas(source)
    elif (data := read_bytes(Path(source))).startswith(b"PK\x03\x04"):
        cells, sheet = _from_workbook(data, Path(source), sheet, has_labels), None
    else:
        cells = _from_text(decode(data, Path(source)), str(source), has_labels)
    if sheet is not None:
        raise ScenarioError(f"{cells.name} is not a workbook, so it has no sheets: omit sheet.")
    return cells._replace(rows=[row for row in cells.rows if any(row.cells)])


def _from_pandas(table: Any) -> Cells:
    lines = csv.reader(io.StringIO(table.to_csv()))
    rows = [Row(number, [each.strip() for each in line]) for number, line in enumerate(lines, 1)]
    return Cells(f"The {type(table).__name__}", rows, True, any(rows[0].cells))


def _from_text(text: str, name: str, has_labels: bool) -> Cells:
    if has_labels:  # NetworkX writes each link's attributes after it
        text = re.sub(r"(?m)\{(?:'weight': (?:np\.\w+\()?([\w.+-]+)\)?)?\}$", r"\1", text)
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    ]

    for number, line in lines if has_labels else ():
        if line.count('"') % 2:
            raise Cells(name, []).error(number, "a quote is not closed. Keep each link on one line")

    def split(some: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
        rows = []
        for number, line in some:
            line = " ".join(line.split()) if delimiter == " " else line
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise Cells(name, []).error(number, f"{error}. Save the table as CSV") from None
            rows.append(Row(number, [cell.strip().strip("'\"").strip() for cell in cells]))
        return rows

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in split(lines[:200], delimiter) if len(row.cells) > 1]
        data = [sum(map(bool, row.cells)) if has_labels else row.data for row in rows]
        return sum(count > 1 for count in data), sum(count > 0 for count in data)

    # The comma comes last because it may be a decimal mark; max keeps the first of equals.
    best = max(";\t|,", key=fit)
    # Dates and names hold spaces too, so those part the cells only if they do far better.
    best = " " if fit(" ") > tuple(2 * count for count in fit(best)) else best
    return Cells(name, split(lines, best), comma_separated=best == ",")


def _from_workbook(data: bytes, path: Path, sheet: str | None, has_labels: bool) -> Cells:
    try:
        sheets = _sheets(data)
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ScenarioError(f"Cannot read {path} as .xlsx ({error}): save it as CSV.") from None
    if sheet is not None:
        if sheet not in sheets:
            raise unknown(f"sheet of {path},", sheet, sheets)
        return Cells(f"{path}, sheet {sheet}", sheets[sheet])
    widest = {
        name: max(
            (sum(map(bool, row.cells)) if has_labels else row.data for row in rows), default=0
        )
        for name, rows in sheets.items()
    }
    filled = [name for name in sheets if widest[name] > 1] or list(filter(widest.get, sheets))
    if len(filled) > 1:
        raise ScenarioError(
            f"{path} has tables on several sheets ({', '.join(filled)}). Name one, as in "
            f'{{file = "{path.name}", sheet = "{filled[0]}"}}.'
        )
    return Cells(str(path), sheets[filled[0]] if filled else [])


def _sheets(data: bytes) -> dict[str, list[Row]]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(each.file_size for each in archive.infolist()) > 5 * limits.FILE_BYTES:
        raise ValueError(f"it unpacks to over {5 * limits.FILE_BYTES >> 20} MB")
    stored, written = _worksheets(data, data_only=True), _worksheets(data, data_only=False)
    formulas = {
        (name, line, column): (cell.coordinate, stored[name][line][column])
        for name, rows in written.items()
        for line, row in enumerate(rows)
        for column, cell in enumerate(row)
        if cell.data_type == "f"
    }
    # Some writers store 0 for every formula, and ask the spreadsheet to work them out on opening.
    placeholders = all(cell.value == 0 for _, cell in formulas.values()) and (
        b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    )
    sheets = {
        name: [Row(line, [_text(cell.value) for cell in row]) for line, row in enumerate(rows, 1)]
        for name, rows in stored.items()
    }
    for (name, line, column), (address, cell) in formulas.items():
        if placeholders or (cell.value is None and cell.data_type == "n"):
            sheets[name][line].cells[column] = UnsavedFormula(address)
    return sheets


def _worksheets(data: bytes, *, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _text(value: object) -> str:
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"  # with an exponent, its point cannot pass for a separator
    return "" if value is None else str(value).strip()
