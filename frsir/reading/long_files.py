"""The rows of a long text file whose layout is known, parsed by pandas into arrays."""

import functools
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from frsir.reading.cells import Cells, Row, split_loosely, tidied
from frsir.reading.layout import Layout
from frsir.reading.options import Choice
from frsir.reading.tables import Table

_CHUNK = 2**17  # bytes, which stay in the processor's cache


class IrregularError(Exception):
    """pandas would not read these lines as the plain reader does, so that one must."""


class Parsed(Sequence[str]):
    """A column as pandas read it: whole numbers, other numbers, or tidy text."""

    def __init__(self, array: Any, read_as_text: Callable[[], Any]) -> None:
        self.array, self._read_as_text = array, read_as_text

    @functools.cached_property
    def labels(self) -> Any:
        """As labels, 1.10 and 1.1 differ."""
        return self._read_as_text() if self.array.dtype == float else self.array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: Any) -> Any:
        return str(self.array[row])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.array)


def as_labels(cells: Sequence[str]) -> Any:
    """An array of whole numbers, or else of texts."""
    return cells.labels if isinstance(cells, Parsed) else np.array(cells, object)


def count_lines(text: str, data: bytes) -> int:
    if not _is_unchanged(text, data):
        return text.count("\n") + 1
    return sum(int(np.count_nonzero(chunk[2:] == ord("\n"))) for chunk in _chunks(data)) + 1


def _is_unchanged(text: str, data: bytes) -> bool:
    return len(text) == len(data) and text.isascii() and b"\r" not in data


def _chunks(data: bytes) -> Iterator[Any]:
    """The bytes in pieces, each with the two before it. Two newlines stand before the first."""
    codes = np.frombuffer(data, np.uint8)
    yield np.frombuffer(b"\n\n" + data[:_CHUNK], np.uint8)
    for start in range(_CHUNK, len(data), _CHUNK):
        yield codes[start - 2 : start + _CHUNK]


def find_comments(text: str, pattern: str, separator: str) -> list[Row]:
    """Most files have them only at the top, if at all."""
    last = max(text.rfind(mark) for mark in "#%`")
    end = text.find("\n", max(last, 0))
    found, line, start = [], 1, 0
    for match in re.finditer(rf"(?m)^{pattern}.*", text if end < 0 else text[:end]):
        line, start = line + text.count("\n", start, match.start()), match.start()
        found.append(Row(line, split_loosely(match[0], separator)))
    return found


def parse_table(
    choice: Choice, cells: Cells, layout: Layout, text: str, original: bytes, total: int
) -> Table:
    """`cells` and `layout` are those of a sample. The file has `total` lines."""
    import pandas as pd

    has_wide_space = not text.isascii() and re.search(r"[^\S\x00-\x7f]", text)
    if has_wide_space or any(space in text for space in "\v\f\x1c\x1d\x1e\x1f"):
        raise IrregularError
    top, width = layout.body[0].line - 1, max(len(r.cells) for r in layout.body)
    width = max(width, len(layout.header))
    comments = [row.line - 1 for row in cells.comments if row.line > top]
    lines = np.arange(top + 1, total if text.endswith("\n") else total + 1)
    # pandas reads a path on several cores, but would heed a quote in a line that it skips.
    is_direct = _is_unchanged(text, original) and not comments and Path(cells.name).is_file()
    if is_direct and not any('"' in line for line in text[: 2**18].split("\n")[:top]):
        data, skip = original, top
    else:
        *head, rest = text.split("\n", max([top, *comments]) + 1)
        left_out = {*range(top), *comments}
        kept = (line for at, line in enumerate([*head, rest]) if at not in left_out)
        data, skip, is_direct = "\n".join(kept).encode(), 0, False
        lines = np.setdiff1d(lines, np.add(comments, 1), assume_unique=True)
    # Before 3.1, pandas reads the last digit of a float exactly only if asked.
    rounds_floats = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact: dict[str, Any] = {"float_precision": "round_trip"} if rounds_floats else {}

    def read(as_text: Sequence[int]) -> Any:
        try:
            # A column of mixed kinds is read again, so its warning is needless.
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    Path(cells.name).resolve() if is_direct else io.BytesIO(data),
                    sep=r"\s+" if cells.separator == " " else cells.separator,
                    header=None,
                    names=list(range(width)),
                    dtype=dict.fromkeys(as_text, object) or None,
                    skiprows=skip,
                    compression=None,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    **exact,
                )
        except pd.errors.ParserError:
            raise IrregularError from None
        if len(frame) != len(lines):
            raise IrregularError
        return frame

    all_text = choice.where is not None or choice.missing is not None
    as_text = [
        k for k in range(width) if all_text or not _may_be_numbers(layout.body, k, cells.separator)
    ]
    frame = read(as_text)
    is_padded = len(as_text) < width and _has_padded_numbers(data)

    def is_exact(place: int) -> bool:
        numbers = frame[place].to_numpy()
        if numbers.dtype == np.int64:  # a label of 19 digits stays a text
            return not is_padded and max(numbers.max(), -int(numbers.min())) < 10**18
        # The first and last rows must have settled that a point is a decimal point.
        is_settled = cells.separator == "," or any("." in row.at(place) for row in layout.body)
        return numbers.dtype == np.float64 and is_settled

    if again := [k for k in frame if k not in as_text and not is_exact(k)]:
        as_text += again
        frame = read(as_text)
    columns = [_tidy(frame[k], data) if k in as_text else frame[k].to_numpy() for k in frame]
    if len(as_text) == width:  # only then can a line be empty
        filled = np.logical_or.reduce([column != "" for column in columns])
        lines, columns = lines[filled], [column[filled] for column in columns]

    def read_as_text(place: int) -> Any:
        return _tidy(read([*as_text, place])[place], data)

    parsed = [Parsed(each, functools.partial(read_as_text, k)) for k, each in enumerate(columns)]
    return Table.of_columns(cells, choice, layout, lines, parsed)


def _may_be_numbers(rows: list[Row], place: int, separator: str) -> bool:
    """Whether pandas may read a column as numbers: 1.500 could be 1500, unless commas part it."""
    cells = [row.at(place) for row in rows]
    if not all(re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", cell, re.I) for cell in cells):
        return False
    points = [cell for cell in cells if "." in cell]
    in_doubt = all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", cell) for cell in points)
    return separator == "," or not points or not in_doubt


def _has_padded_numbers(data: bytes) -> bool:
    """007, -07 and +7 are labels of their own, which pandas would take for 7."""
    for chunk in _chunks(data):
        before = chunk[:-2]
        is_start = (before < ord("-")) | (before == ord(";")) | (before == ord("|"))
        after = chunk[2:][is_start & (chunk[1:-1] == ord("0"))]
        if np.any((after >= ord("0")) & (after <= ord("9"))):
            return True
    if b"-" in data and re.search(rb"-0(?<!\w-0)(?!\.)", data):
        return True
    return b"+" in data and bool(re.search(rb"(?<![eE])\+", data))


def _tidy(column: Any, data: bytes) -> Any:
    import pandas as pd

    cells = column.to_numpy(object)
    if data.isascii() and not any(mark in data for mark in (b" ", b"\t", b"'", b'"')):
        return cells
    codes, texts = pd.factorize(cells)
    return np.array([tidied(text) for text in texts], object)[codes]
