"""Text files, workbooks and pandas objects, each turned into the same rows of text cells."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from frsir import limits
from frsir.errors import ScenarioError, unknown
from frsir.reading.dates import date_readings, days_in
from frsir.reading.options import Choice, as_text
from frsir.reading.text import decode, read_bytes, readings
from frsir.reading.workbooks import UnsavedFormula, read_sheets

_GAPS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "None", "none", "-")
MISSING = frozenset(map(str.lower, (*_GAPS, "?", "NaT")))
# Among labels the case matters, since Na and Nan are names.
NO_ONE = frozenset((*_GAPS, "?", ".", "unknown", "Unknown", "UNKNOWN"))
YEAR_AND_NUMBER = re.compile(r"([12]\d{3})[-_/](\d\d?)")
# A spreadsheet's error cell (#N/A) and a heading "#" start with # too.
COMMENT = r"[^\S\n]*(?:```|#(?!(?:[A-Z/0]+[!?]?|#*)[^\S\n]*[,;\t|]|(?:[A-Z/0]+[!?]|N/A)$))"
_SPACED_EDGE = re.compile(r"\s*([^,\s]+ +){2,}([^,\s]+|\d+,\d+)\s*")  # "1 2 0,5"
_SAMPLE_LINES = 200


class Dated(str):
    """A cell that is a date by the user's pattern alone."""


class Marked(str):
    """A cell that is empty because it had one of the user's marks of a missing value."""

    written: str


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def data(self) -> int:
        """How many of its cells are numbers or dates."""
        return sum(map(is_datum, self.cells))

    def at(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def width(self) -> int:
        """Up to its last cell that is filled."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


@dataclass
class Cells:
    name: str  # the source, as messages call it
    rows: list[Row] = field(default_factory=list)  # none of them empty
    comments: list[Row] = field(default_factory=list)  # each with its mark
    separator: str = ""
    is_pandas: bool = False  # then the first row has the headings
    is_guessed: bool = False  # its code page
    prose: set[int] = field(default_factory=set)  # first lines with ", ", where the last has none

    def error(self, line: int, cause: str) -> ScenarioError:
        return ScenarioError(f"{self.name}, line {line}: {cause}.")


def is_datum(cell: str) -> bool:
    return isinstance(cell, UnsavedFormula | Dated) or _is_number_or_date(cell)


@functools.lru_cache(maxsize=2**14)
def _is_number_or_date(cell: str) -> bool:
    return bool(
        readings(cell) or date_readings(cell) or days_in(cell) or YEAR_AND_NUMBER.fullmatch(cell)
    )


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_cells(choice: Choice) -> Cells:
    if hasattr(choice.file, "to_csv"):
        cells = from_pandas(choice)
    elif is_workbook(data := read_bytes(path := Path(choice.file))):
        cells = from_workbook(data, choice)
    else:
        require_no_sheet(str(choice.file), choice)
        text, is_guessed = decode(data, path, choice.encoding)
        cells = from_lines(str(choice.file), list(enumerate(text.split("\n"), 1)))
        cells.is_guessed = is_guessed
    if max((len(row.cells) for row in cells.rows), default=0) > limits.TABLE_COLUMNS:
        raise ScenarioError(
            f"{cells.name} is past the limit of {limits.TABLE_COLUMNS:,} columns: keep those that "
            "you need."
        )
    if "%" in (pattern := str(choice.time_format)):
        dated = functools.cache(lambda cell: _as_dated(cell, pattern))
        cells.rows = [Row(row.line, [dated(c) or c for c in row.cells]) for row in cells.rows]
    return cells


def _as_dated(cell: str, pattern: str) -> Dated | None:
    try:
        datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return None
    return None if is_datum(cell) else Dated(cell)


def require_no_sheet(name: str, choice: Choice) -> None:
    if choice.sheet is not None:
        raise ScenarioError(f"{name} is not a workbook, so it has no sheets: omit sheet.")


def as_csv(table: Any) -> str:
    """With one row of headings, in which any lower levels stand in brackets."""
    if table.ndim == 2 and table.columns.nlevels > 1:
        levels = ([str(level) for level in each if level != ""] for each in table.columns)
        table = table.set_axis([" (".join(n) + ")" * (len(n) - 1) for n in levels], axis=1)
    return str(table.to_csv(lineterminator="\n"))


def from_pandas(choice: Choice) -> Cells:
    name = f"The {type(choice.file).__name__}"
    require_no_sheet(name, choice)
    lines = csv.reader(io.StringIO(as_csv(choice.file)))
    try:
        rows = [Row(line, [each.strip() for each in row]) for line, row in enumerate(lines, 1)]
    except csv.Error as error:
        raise ScenarioError(f"{name} cannot be read ({error}): drop that column.") from None
    is_headed = any(rows[0].cells)
    return Cells(name, [row for row in rows if row.filled], separator=",", is_pandas=is_headed)


def from_lines(
    name: str, lines: list[tuple[int, str]], comment: str = COMMENT, *, has_labels: bool = False
) -> Cells:
    """`has_labels` says that the rows need hold no numbers."""
    is_comment = re.compile(comment).match
    content = [line for _, line in lines if line.strip() and not is_comment(line)]
    sample = content[:_SAMPLE_LINES] + content[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    cells = Cells(name, separator=_separator(sample, has_labels))
    if content and ", " not in content[-1]:
        cells.prose = {number for number, line in lines[:_SAMPLE_LINES] if ", " in line}
    remaining = iter(lines)
    for number, line in remaining:
        if is_comment(line):
            cells.comments.append(Row(number, split_loosely(line, cells.separator)))
        elif (row := _row(cells, number, line, iter(()) if has_labels else remaining)).filled:
            cells.rows.append(row)
    return cells


def tidied(cell: str) -> str:
    return cell.strip().strip("'\"").strip()


def _split(lines: Iterable[str], separator: str) -> list[str]:
    """The first row of these lines."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    rows = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return [tidied(cell.replace("\n", " ")) for cell in next(rows)]


def split_loosely(line: str, separator: str) -> list[str]:
    try:
        return _split([line], separator)
    except csv.Error:
        return [line]


def _row(cells: Cells, number: int, line: str, remaining: Iterator[tuple[int, str]]) -> Row:
    """A quoted cell may go on into the remaining lines."""
    if '"' not in line:
        parts = line.split(None if cells.separator == " " else cells.separator)
        return Row(number, list(map(tidied, parts)))
    taken: list[str] = []

    def following() -> Iterator[str]:
        for _, text in remaining:
            taken.append(text)
            yield text
        raise csv.Error

    try:
        row = Row(number, _split(itertools.chain([line], following()), cells.separator))
        # Two stray quotes would swallow the rows between them.
        if not any(is_datum(tidied(text.split(cells.separator)[0])) for text in taken):
            return row
    except csv.Error:
        pass
    raise cells.error(number, "a quote is not closed. Close it, and keep the row on one line")


def _separator(lines: list[str], has_labels: bool) -> str:
    def fit(separator: str) -> tuple[int, int]:
        rows = [Row(0, split_loosely(line, separator)) for line in lines]
        data = [len(row.filled) if has_labels else row.data for row in rows if len(row.cells) > 1]
        return sum(count > 1 for count in data), sum(count > 0 for count in data)

    # The comma comes last because it may be a decimal mark; max keeps the first of equals.
    best = max(";\t|,", key=lambda each: (fit(each), all(each in line for line in lines[-3:])))
    if has_labels and best == "," and all(map(_SPACED_EDGE.fullmatch, lines)):
        return " "
    # Dates and names hold spaces too, so those part the cells only if they do far better.
    spaces, others = fit(" "), fit(best)
    if not has_labels:
        alone = sum(is_datum(tidied(line)) and len(line.split()) == 1 for line in lines)
        if spaces[1] <= alone or (best != "," and others[1] >= spaces[1]):
            return best
    return " " if spaces > tuple(2 * count for count in others) else best


def from_workbook(data: bytes, choice: Choice, *, has_labels: bool = False) -> Cells:
    path = Path(choice.file)
    try:
        sheets = {
            name: [Row(line, row) for line, row in enumerate(rows, 1) if any(row)]
            for name, rows in read_sheets(data).items()
        }
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ScenarioError(f"Cannot read {path} as .xlsx ({error}): save it as CSV.") from None
    if choice.sheet is not None:
        if (sheet := as_text(choice.sheet)) not in sheets:
            raise unknown(f"sheet of {path},", sheet, sheets)
        return Cells(f"{path}, sheet {sheet}", sheets[sheet])
    widest = {
        name: max((len(row.filled) if has_labels else row.data for row in rows), default=0)
        for name, rows in sheets.items()
    }
    filled = [name for name in sheets if widest[name] > 1] or list(filter(widest.get, sheets))
    if len(filled) > 1:
        raise ScenarioError(
            f"{path} has tables on several sheets ({', '.join(filled)}). Name one, with "
            f"{choice.advice(*({'sheet': name} for name in filled))}."
        )
    if filled and len(sheets) > 1:
        return Cells(f"{path}, sheet {filled[0]}", sheets[filled[0]])
    return Cells(str(path), sheets[filled[0]] if filled else [])
