"""Edge lists: a row for each link, with its two ends and perhaps a weight."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.cells import Cells, Row, is_datum, read_cells
from frsir.reading.series import Choice
from frsir.reading.tables import Column, Table

OPTIONS = ("source", "target", "weight", "header", "sheet")
_HEADINGS = {
    "source": r"source|from|src|i|u|ego|(node|id|person|vertex|v) ?(1|a|i)",
    "target": r"target|to|dst|j|v|alter|(node|id|person|vertex|v) ?(2|b|j)",
    "weight": r"weights?|w",
}
_NO_WEIGHT = re.compile(r"t|time|timestamp|date|day|week|year|id|index|type|kind|layer|group|")
_TITLE = re.compile(" |^sep=")
_NO = ("false", "no", "none")


def read_edge_list(
    file: Any,
    source: Any = None,
    target: Any = None,
    weight: Any = None,
    header: Any = None,
    sheet: Any = None,
) -> tuple[Any, ...]:
    """The numbers of the two ends, the weights or None, the labels, and any notes.

    A row with one label alone names a person without links.
    """
    levels = file.index.names if hasattr(file, "reset_index") else []
    is_indexed = len(levels) > 1 or any(name is not None for name in levels)
    if is_indexed:  # as after groupby or set_index, whose index holds labels and not row numbers
        file = file.reset_index(allow_duplicates=True)
    cells = read_cells(file, Choice(file, sheet=sheet).sheet_name, has_labels=True)
    named = {"source": source, "target": target, "weight": weight}
    table = _table(
        cells,
        header,
        any(isinstance(each, str) and each.lower() not in _NO for each in named.values()),
    )
    # One named index may be a link's first end or its number, so order cannot tell.
    in_order = len(table.columns) <= (2 if is_indexed and len(levels) == 1 else 3)
    one, other, weighing = _columns(table, named, in_order)
    table.require_no_formula(one, other)
    for row, cell in enumerate(one.cells):
        if not cell:
            raise table.error(
                row, "the first end of the link is missing. Fill it or delete the row"
            )
    odd = [row for row, cell in enumerate(one.cells) if not (cell[-1].isdigit() or is_datum(cell))]
    if (
        odd in ([0], [len(one.cells) - 1])
        and len(one.cells) > 3
        and one.cells[odd[0]] not in other.cells
    ):
        raise table.error(
            odd[0],
            f"{one.cells[odd[0]]!r} is unlike the other labels. Delete a row of units or totals",
        )
    linked = [row for row, cell in enumerate(other.cells) if cell]
    labels, place = _labels({*one.cells, *other.cells} - {""})
    ends = [np.array([place[each.cells[row]] for row in linked], np.int64) for each in (one, other)]
    notes = [f"{len(one.cells) - len(linked):,} rows name a person and no link."]
    notes *= len(linked) < len(one.cells)
    if weighing is None:
        return *ends, None, labels, *notes
    notes.append(f"The column {weighing.label} multiplies each link's rate.")
    return *ends, _weights(table, weighing, linked), labels, *notes


def _table(cells: Cells, header: Any, has_names: bool) -> Table:
    rows = cells.rows
    while (
        len(rows) > 1
        and sum(map(bool, rows[0].cells)) == 1
        and _TITLE.search("".join(rows[0].cells))
    ):
        rows = rows[1:]  # a title
    if not rows:
        raise ScenarioError(f"{cells.name} has no rows: give one for each link.")
    if header is None:
        header = cells.first_row_is_header or has_names or _has_header(cells.name, rows)
    elif str(header).lower() not in ("true", "yes", *_NO):
        raise ScenarioError(f"header = {header!r}: give true or false.")
    names, rows = (rows[0].cells, rows[1:]) if str(header).lower() not in _NO else ([], rows)
    width = max((len(row.cells) for row in rows), default=0)
    if (
        names
        and len(names) == width - 1
        and all(row.cells[0] == str(k) for k, row in enumerate(rows, 1))
    ):
        names = ["", *names]  # R's write.table gives row names no heading
    columns = [
        Column(
            k + 1, "".join(names[k : k + 1]), [r.cells[k] if k < len(r.cells) else "" for r in rows]
        )
        for k in range(width)
    ]
    columns = [each for each in columns if any(each.cells)]
    if names and (cells.first_row_is_header or (len(columns) > 2 and not columns[0].heading)):
        is_index = not re.fullmatch(_HEADINGS["source"], columns[0].name)
        columns = columns[is_index:]
    if len(columns) < 2:
        raise ScenarioError(f"{cells.name} has no rows with two labels: give one for each link.")
    return Table(cells, [row.line for row in rows], columns)


def _has_header(name: str, rows: list[Row]) -> bool:
    first, rest = rows[0].cells, rows[1:]
    if not first[0] and len(first) > 2:
        return True
    if (
        any(
            cell and not is_datum(cell) and all(_is_numeric(row, k) for row in rest[:200])
            for k, cell in enumerate(first)
        )
        and rest
    ):
        return True
    labels = {cell for row in rest for cell in row.cells[:2]}
    if labels & set(first[:2]) or any(map(is_datum, first)):
        return False
    words = [Column(0, cell, []).name for cell in first]
    if all(
        any(re.fullmatch(_HEADINGS[key], word) for word in words) for key in ("source", "target")
    ):
        return True
    shapes = {re.sub(r"\d+", "0", label) for label in labels}
    if not rest or all(re.sub(r"\d+", "0", cell) in shapes for cell in first[:2]):
        return False
    raise ScenarioError(
        f"{name}, line {rows[0].line}: {', '.join(first):.80} could be a header or a link. Say "
        "which, with network.header = true or false."
    )


def _is_numeric(row: Row, place: int) -> bool:
    return place >= len(row.cells) or not row.cells[place] or is_datum(row.cells[place])


def _columns(
    table: Table, named: dict[str, Any], in_order: bool
) -> tuple[Column, Column, Column | None]:
    is_plain = str(named["weight"]).lower() in _NO and named["weight"] is not None
    found = {}
    for key, given in named.items():
        called = [each for each in table.columns if re.fullmatch(_HEADINGS[key], each.name)]
        if given is not None and not (key == "weight" and is_plain):
            found[key] = table.column(given)
        elif len(called) == 1 and given is None:
            found[key] = called[0]
    others = [each for each in table.columns if all(each is not one for one in found.values())]
    if in_order:
        found |= {key: others.pop(0) for key in ("source", "target") if key not in found and others}
    listed = ", ".join(each.label for each in table.columns)
    if "source" not in found or "target" not in found or found["source"] is found["target"]:
        raise table.error(
            0,
            f"of the columns {listed}, it is unclear which two are a link's ends. Name them with "
            "network.source and network.target. If this is an adjacency matrix, give it as a SciPy "
            "sparse matrix",
        )
    numeric = [each for each in others if each.has_data]
    if "weight" not in found and not is_plain and numeric:
        lone = numeric[0]
        if len(numeric) > 1 or lone.has_dates or (lone.heading and _NO_WEIGHT.fullmatch(lone.name)):
            raise table.error(
                0,
                f"of the columns {listed}, it is unclear whether one has weights. Name it with "
                "network.weight, or set that to false",
            )
        found["weight"] = lone
    return found["source"], found["target"], found.get("weight")


def _labels(texts: set[str]) -> tuple[Sequence[Hashable], dict[str, int]]:
    """The labels in order, as numbers if all are whole ones, and each text's place among them."""
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0(e0)?)?", text) for text in texts):
        values: dict[str, Any] = {text: int(text.partition(".")[0]) for text in texts}
    else:
        values = {text: text for text in texts}
    labels = tuple(sorted(set(values.values())))
    place = {label: number for number, label in enumerate(labels)}
    return labels, {text: place[value] for text, value in values.items()}


def _weights(table: Table, column: Column, rows: list[int]) -> Floats:
    """Each different cell is read once."""
    first_rows = {column.cells[row]: row for row in reversed(rows)}
    distinct = column._replace(cells=list(first_rows))
    once = Table(table.source, [table.lines[row] for row in first_rows.values()], [distinct])
    table.require_no_formula(column)
    once.require_filled(distinct, "weight")
    values = dict(zip(first_rows, once.numbers(distinct)[0], strict=True))
    for row, value in enumerate(values.values()):
        if value < 0:
            raise once.error(row, f"the weight is {value:g}. Give one of 0 or more")
    return np.array([values[column.cells[row]] for row in rows])
