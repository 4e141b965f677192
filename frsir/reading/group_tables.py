"""Tables with a row for each group: counts of people, and contact matrices."""

import re
from collections.abc import Sequence

from frsir.errors import ScenarioError
from frsir.reading.cells import Row, is_datum, read_cells
from frsir.reading.series import Choice
from frsir.reading.tables import Column, Table

_COUNT_HEADINGS = ("population", "people", "count", "size", "n", "value")


def read_counts(choice: Choice, groups: Sequence[str]) -> list[float]:
    """One count for each group: by its label if a column has the groups' names, else in turn."""
    _refuse_options(choice, "time_column", "origin")
    table = Table.read(choice.file, choice.sheet_name, numbers_a_row=1)
    if len(table.lines) != len(groups):
        raise table.error(
            0, f"there are {len(table.lines)} rows for {len(groups)} groups. Give one row for each"
        )
    labels = [each for each in table.columns if _order(each.cells, groups) is not None][:1]
    numeric = [each for each in table.with_data(1) if each not in labels]
    named = (
        table.called(_COUNT_HEADINGS) if choice.column is None else [table.column(choice.column)]
    )
    columns = named or numeric
    if len(columns) != 1:
        listed = ", ".join(each.label for each in columns) or "none"
        example = choice.example(f"column = {(columns or table.columns)[-1].label}")
        raise table.error(
            0, f"it is unclear which column has the counts ({listed}). Name it, as in {example}"
        )
    for other in table.columns if not labels else ():
        if other != columns[0] and all(other.cells) and not other.has_data:
            raise _unknown_labels(table.source.name, other.cells, groups)
    table.require_filled(columns[0], "count")
    (counts,) = table.numbers(columns[0])
    return [counts[row] for row in _order(labels[0].cells, groups) or ()] if labels else counts


def read_matrix(choice: Choice, groups: Sequence[str]) -> list[list[float]]:
    """A square of numbers, with or without the groups' names along its top and its side."""
    _refuse_options(choice, "column", "time_column", "origin")
    cells, size = read_cells(choice.file, choice.sheet_name), len(groups)
    rows = [_trimmed(row) for row in cells.rows]
    while len(rows) > size and sum(map(bool, rows[0].cells)) == 1 < size:
        del rows[0]  # a title
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, rest) for line, (_, *rest) in rows]
    header = rows.pop(0).cells if len(rows) == size + 1 else None
    widths = sorted({len(row.cells) for row in rows})
    if len(rows) != size or widths not in ([size], [size + 1]):
        raise ScenarioError(
            f"{cells.name} has {len(rows) + bool(header)} rows of "
            f"{' or '.join(map(str, widths)) or 0} cells, but {size} groups need {size} rows of "
            f"{size} numbers, with or without labels."
        )
    side = [row.cells[0] for row in rows] if widths == [size + 1] else None
    table = Table(
        cells,
        [row.line for row in rows],
        [Column(k + 1, "", [row.cells[k - size] for row in rows]) for k in range(size)],
    )
    for column in table.columns:
        table.require_filled(column, "number")
    columns = table.numbers(*table.columns)
    down, across = (_places(cells.name, each, groups) for each in (side, header and header[-size:]))
    down, across = down or across or range(size), across or down or range(size)
    return [[columns[b][a] for b in across] for a in down]


def _refuse_options(choice: Choice, *options: str) -> None:
    for option in options:
        if getattr(choice, option) is not None:
            raise ScenarioError(f"This table has no use for {option}: omit it.")


def _trimmed(row: Row) -> Row:
    last = max(place for place, cell in enumerate(row.cells) if cell)
    return Row(row.line, row.cells[: last + 1])


def _order(labels: Sequence[str], groups: Sequence[str]) -> list[int] | None:
    """Where each group stands among the labels, if they are the groups' names."""

    def form(name: str) -> str:
        # R turns "0-4" into "X0.4" in a heading, and a workbook stores 5 as 5.0.
        return re.sub(r"[\W_]+", ".", re.sub(r"^x(?=\d)|(?<=\d)\.0e0$", "", name.lower()))

    for convert in (str, form):
        found, wanted = list(map(convert, labels)), list(map(convert, groups))
        if sorted(found) == sorted(set(wanted)):
            return [found.index(name) for name in wanted]
    return None


def _places(name: str, labels: list[str] | None, groups: Sequence[str]) -> Sequence[int]:
    """The order that labels give; empty if there are none, or if they only count."""
    if labels is None:
        return []
    if (order := _order(labels, groups)) is not None:
        return order
    counted = [re.sub(r"^[VX]", "", label) for label in labels]
    if any(counted == [str(first + k) for k in range(len(groups))] for first in (0, 1)):
        return []
    raise _unknown_labels(name, labels, groups)


def _unknown_labels(name: str, labels: Sequence[str], groups: Sequence[str]) -> ScenarioError:
    size = " If they are numbers of the matrix, it is too large." * all(map(is_datum, labels))
    return ScenarioError(
        f"{name} has the labels {', '.join(labels):.200}, but the groups are "
        f"{', '.join(groups):.200}. Use the same names in both, or remove the labels.{size}"
    )
