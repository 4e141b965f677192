"""Edge lists: a row for each link, with its two ends and perhaps a weight."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.reading.account import Account
from frsir.reading.cells import NO_ONE
from frsir.reading.columns import Column
from frsir.reading.link_columns import link_columns
from frsir.reading.link_labels import (
    check_first_ends,
    check_first_row,
    check_marks,
    check_numbers,
    check_texts,
)
from frsir.reading.link_tables import HEADINGS, read_link_table
from frsir.reading.long_files import Parsed, as_labels
from frsir.reading.options import Choice, Use
from frsir.reading.tables import Table
from frsir.reading.text import counted, listed, quoted

USE = Use("link", (), ("source", "target", "weight", "header"))
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0(e0)?)?")


class Links(NamedTuple):
    one: Any  # the places of the two ends among the labels
    other: Any
    weights: Floats | None
    labels: Sequence[Hashable]
    notes: tuple[str, ...] = ()
    account: Account | None = None


def read_edge_list(choice: Choice, data: bytes | None) -> Links:
    """A row with one label alone names a person without links. A pandas object has no `data`."""
    levels = choice.file.index.names if data is None else []
    is_indexed = len(levels) > 1 or any(name is not None for name in levels)
    if is_indexed:  # as after groupby or set_index, whose index holds labels and not row numbers
        choice = replace(choice, file=choice.file.reset_index(allow_duplicates=True))
    table = read_link_table(choice, data)
    _drop_row_labels(table)
    _check_konect(table)
    # One named index may be a link's first end or its number, so order cannot tell.
    most = 2 if is_indexed and len(levels) == 1 else 3
    columns = link_columns(table, in_order=len(table.columns) - len(table.filters) <= most)
    table.require_no_formula(*columns.values())
    one, other, labels = _ends(table, columns["source"], columns["target"])
    is_link = (one >= 0) & (other >= 0)
    notes, weights = [], None
    if alone := int(np.sum((one >= 0) != (other >= 0))):
        notes.append(f"{alone:,} rows name a person and no link.")
        table.steps.append(f"There is one person and no link in {counted(alone, 'row')}")
    if empty := int(np.sum((one < 0) & (other < 0))):
        table.left_out.append(f"{counted(empty, 'row')} without a label")
    if "weight" in columns:
        notes.append(f"The column {columns['weight'].label} multiplies each link's rate.")
        weights = _weights(table, columns["weight"], np.flatnonzero(is_link))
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
    if not is_link.all():
        one, other = one[is_link], other[is_link]
    return Links(one, other, weights, labels, tuple(notes), account)


def _drop_row_labels(table: Table) -> None:
    table.columns = [each for each in table.columns if any(each.cells)]
    columns, is_headed = table.columns, any(each.heading.text for each in table.columns)
    is_index = is_headed and columns[0].place == 1 and not columns[0].heading.text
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


def _ends(table: Table, source: Column, target: Column) -> tuple[Any, Any, Sequence[Hashable]]:
    """Each row's two places among the sorted labels, with -1 for no one, and those labels."""
    first, second = as_labels(source.cells), as_labels(target.cells)
    if first.dtype != second.dtype:
        first, second = (each.astype(str).astype(object) for each in (first, second))
    both = np.concatenate([first, second])
    labels, places = _from_texts(table, source, both) if both.dtype == object else _ranked(both)
    one, other = places.reshape(2, -1)
    if labels.dtype != object:
        check_first_row(table, labels, one, other)
        check_numbers(table, labels, one, other)
        if len(labels) and labels[0] == 0 and labels[-1] == len(labels) - 1:
            return one, other, range(len(labels))
    return one, other, tuple(labels.tolist())


def _ranked(numbers: Any) -> tuple[Any, Any]:
    """The different numbers in order, and each one's place among them."""
    import pandas as pd

    if numbers.min() < 0 or numbers.max() > 4 * len(numbers):
        places, labels = pd.factorize(numbers, sort=True)
        return labels, places
    is_used = np.zeros(numbers.max() + 1, bool)
    is_used[numbers] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[numbers]


def _from_texts(table: Table, source: Column, texts: Any) -> tuple[Any, Any]:
    """The same for texts, which become numbers if all are whole ones."""
    import pandas as pd

    codes, found = pd.factorize(texts)
    marks = {""} if table.choice.missing == "" else NO_ONE
    is_person = np.array([text not in marks for text in found], bool)
    if used := [quoted(text) for text in found[~is_person] if text]:
        table.steps.append(f"{listed(used)} stands for no one")
    people = found[is_person]
    check_first_ends(table, source, found, codes)
    check_marks(table, found, is_person, codes)
    if all(map(_WHOLE.fullmatch, people)):
        people = np.array([int(text.partition(".")[0]) for text in people], np.int64)
    else:
        check_texts(table, people.tolist(), found, codes)
    place_of = np.full(len(found), -1)
    labels, place_of[is_person] = np.unique(people, return_inverse=True)
    return labels, place_of[codes]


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
