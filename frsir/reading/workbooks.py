"""The sheets of an .xlsx workbook, as rows of text cells."""

import io
import zipfile
from datetime import timedelta
from typing import Any

from frsir import limits
from frsir.reading.dates import as_days


class UnsavedFormula(str):
    """The address of a workbook's cell that has a formula, but no value stored for it."""


def read_sheets(data: bytes) -> dict[str, list[list[str]]]:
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
        name: [[_text(cell) for cell in row] for row in rows] for name, rows in stored.items()
    }
    for (name, line, column), (address, cell) in formulas.items():
        if placeholders or (cell.value is None and cell.data_type == "n"):
            sheets[name][line][column] = UnsavedFormula(address)
    return sheets


def _worksheets(data: bytes, *, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        return as_days(value)
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"  # with an exponent, its point cannot pass for a separator
    return "" if value is None else str(value).strip()
