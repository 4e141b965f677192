"""Edge lists: a row for each edge, with its two ends and perhaps a weight."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.account import Account
from frsir.reading.columns import Column
from frsir.reading.edge_columns import edge_columns
from frsir.reading.edge_labels import read_ends
from frsir.reading.edge_tables import HEADINGS, read_edge_table
from frsir.reading.long_files import Parsed, as_labels
from frsir.reading.options import Choice, Use
from frsir.reading.tables import Table
from frsir.reading.text import counted

USE = Use("link", (), ("source", "target", "weight", "header"))


class Edges(NamedTuple):
    one: Any  # the places of the two ends among the labels
    other: Any
    weights: Floats | None
    labels: Sequence[Hashable]
    notes: tuple[str, ...] = ()
    account: Account | None = None


def read_edge_list(choice: Choice, data: bytes | None) -> Edges:
    """A row with one label alone names a person without edges. A pandas object has no `data`."""
    levels = choice.file.index.names if data is None else []
    is_indexed = len(levels) > 1 or any(name is not None for name in levels)
    if is_indexed:  # as after groupby or set_index, whose index holds labels and not row numbers
        choice = replace(choice, file=choice.file.reset_index(allow_duplicates=True))
    table = read_edge_table(choice, data)
    _drop_row_labels(table)
    _check_konect(table)
    # One named index may be an edge's first end or its number, so order cannot tell.
    most = 2 if is_indexed and len(levels) == 1 else 3
    columns = edge_columns(table, in_order=len(table.columns) - len(table.filters) <= most)
    table.require_no_formula(*columns.values())
    one, other, labels = read_ends(table, columns["source"], columns["target"])
    is_edge = (one >= 0) & (other >= 0)
    notes, weights = [], None
    if alone := int(np.sum((one >= 0) != (other >= 0))):
        notes.append(f"{alone:,} rows name a person and no link.")
        table.steps.append(f"There is one person and no link in {counted(alone, 'row')}")
    if empty := int(np.sum((one < 0) & (other < 0))):
        table.left_out.append(f"{counted(empty, 'row')} without a label")
    if "weight" in columns:
        notes.append(f"The column {columns['weight'].label} multiplies each link's rate.")
        weights = _weights(table, columns["weight"], np.flatnonzero(is_edge))
    is_named = all(re.fullmatch(HEADINGS[key], columns[key].name) for key in ("source", "target"))
    if len(labels) == 2 * len(one) > 4 and not is_named and choice.source is None:
        table.cautions.append(
            f"{table.source.name}: no label stands in it twice, so it may be no edge list. If "
            "these are separate pairs, name the columns with network.source and network.target."
        )
    naming = "Name the columns with network.source and network.target, and this warning goes."
    if table.source.separator == " " and not columns["source"].heading.text:
        naming = (
            "If labels have spaces in them, they were cut apart: separate the cells by commas. "
            "Only if they have none, name the columns with network.source and network.target."
        )
    account = table.account(
        columns,
        how_to_name=naming if choice.given.keys().isdisjoint(HEADINGS) else "",
        rows=len(one) - empty,
    )
    if not is_edge.all():
        one, other = one[is_edge], other[is_edge]
    return Edges(one, other, weights, labels, tuple(notes), account)


def _drop_row_labels(table: Table) -> None:
    table.columns = [each for each in table.columns if any(each.cells)]
    columns = table.columns
    is_index = table.is_headed and columns[0].place == 1 and not columns[0].heading.text
    if is_index and (table.source.is_pandas or len(columns) > 2):
        table.left_out.append("column 1 (row labels)")
        del columns[0]
    if len(columns) < 2:
        raise ScenarioError(
            f"{table.source.name} has no rows with two labels: give one for each link."
        )


def _check_konect(table: Table) -> None:
    """KONECT's first comment says what kind of graph it is, and its second how large."""
    comments = [" ".join(row.cells) for row in table.source.comments[:2]]
    kind = re.match(r"% ?(sym|asym|bip) \w+", comments[0]) if comments else None
    if kind and kind[1] != "sym":
        cause = {
            "asym": "directed, but a link infects both ways. If that is right for it",
            "bip": "bipartite, so 1 in the first column is not 1 in the second. Give each side "
            "labels of its own. Then",
        }[kind[1]]
        raise table.source.error(1, f"this graph is {cause}, delete this line")
    size = re.fullmatch(r"% ?(\d+) (\d+) \d+", comments[-1]) if kind else None
    if size and int(size[1]) != len(table.lines) and not table.filters:
        table.cautions.append(
            f"{table.source.name} says that it has {int(size[1]):,} links, but it has "
            f"{len(table.lines):,} rows. Check that the file is whole."
        )


def _weights(table: Table, column: Column, rows: Any) -> Floats:
    import pandas as pd

    cells = column.cells.array if isinstance(column.cells, Parsed) else as_labels(column.cells)
    cells = cells if len(rows) == len(cells) else cells[rows]
    if cells.dtype == object:
        codes, texts = pd.factorize(cells)
        weights = _read_once(table, column, texts, codes, rows)[codes]
    else:
        weights = cells.astype(float)
    if np.any(weights < 0):
        row = np.argmax(weights < 0)
        raise table.error(rows[row], f"the weight is {weights[row]:g}. Give one of 0 or more")
    return np.asarray(weights, float)


def _read_once(table: Table, column: Column, texts: Any, codes: Any, rows: Any) -> Floats:
    """The number in each different cell."""
    joined = " ".join(texts) + " "
    # A point with other than three digits after it is a decimal point, whatever parts the cells.
    is_settled = table.source.separator == "," or re.search(r"\.(?!\d{3} )", joined)
    if is_settled and not joined.encode().translate(None, b"0123456789.e+- "):
        try:
            if np.isfinite(numbers := texts.astype(float)).all():
                return np.asarray(numbers, float)
        except ValueError:
            pass  # the slower way names the line
    first = np.empty(len(texts), np.int64)
    first[codes[::-1]] = rows[::-1]
    distinct = column.with_cells(texts.tolist())
    once = replace(table, lines=np.asarray(table.lines)[first].tolist(), columns=[distinct])
    once.require_filled(distinct, "weight")
    return np.array(once.numbers(distinct)[0])
