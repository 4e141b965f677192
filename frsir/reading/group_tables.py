"""Tables by group: counts of people, and contacts as a matrix or as a long table of pairs."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from frsir.errors import ScenarioError, unknown
from frsir.reading.account import Account
from frsir.reading.cells import Cells, Row, is_datum, read_cells
from frsir.reading.columns import Column, require_different
from frsir.reading.layout import Layout, account_for_comments, counts_rows, take_footnotes
from frsir.reading.options import Choice, Use, as_text
from frsir.reading.series import how_to_name
from frsir.reading.tables import Table
from frsir.reading.text import counted, listed, quoted

_COUNTS = Use(
    "count", ("population", "people", "count", "size", "n", "value"), ("column", "labels")
)
_CONTACTS = Use(
    "number of contacts",
    ("contacts", "contact", "mean contacts", "mean number of contacts", "value", "rate"),
    ("column", "labels", "source", "target"),
)
CONSTANT_CONTACTS = (
    "A contact matrix cannot change over time: to change contacts, give r0 or the infection's rate "
    "as a table, or add interventions. For one matrix in each setting, give several in "
    "contacts_by_setting"
)


def read_counts(value: Any, groups: Sequence[str]) -> tuple[list[float], Account]:
    """One count for each group: by its label if a column has labels, and else in turn."""
    choice = Choice.of(value, _COUNTS)
    names = _names(choice, groups)
    table = Table.read(choice, numbers_per_row=1, fewest_columns=1, named=names)
    named = (
        table.called(_COUNTS.headings) if choice.column is None else [table.column(choice.column)]
    )
    if len(table.lines) != len(groups):
        ways = table.ways_to_select(range(len(table.lines)), [each.place for each in named])
        raise table.error(
            0,
            f"there are {counted(len(table.lines), 'row')} for {len(groups)} groups. Give one row "
            f"for each{f'. {ways}' if ways and len(table.lines) > len(groups) else ''}",
        )
    others = [each for each in table.columns if each not in named]
    labelled = [each for each in others if _order(each.cells, names) is not None]
    # An index that counts the rows may by chance have the groups' numbers.
    labels = min(labelled, key=lambda each: each.counts_rows, default=None)
    columns = named or [
        each for each in table.with_data(1) if each not in labelled and not _has_words(each)
    ]
    if labels is None:
        for other in table.columns:
            is_remark = other.heading.says("notes?|remarks?") or not all(other.cells)
            may_be_labels = not is_remark or set(other.cells) & set(names)
            if other not in columns and _has_words(other) and may_be_labels:
                raise _unknown_labels(table.source.name, other.cells, groups, choice)
    column = _only(table, columns, "counts")
    table.require_filled(column, "count")
    table.require_unscaled(column, "numbers of people")
    (counts,) = table.numbers(column, whole=True)
    taken = {"count": column}
    if labels is None:
        table.steps.append("The rows were taken in the order of the groups")
        if not any(table.columns[0].cells):
            table.cautions.append(
                f"{table.source.name}: the column {table.columns[0].label} is empty, so the rows "
                "were taken in the order of the groups. Label them, or delete that column."
            )
    else:
        counts, taken["group"] = [counts[row] for row in _order(labels.cells, names) or ()], labels
    naming = how_to_name(table)
    return counts, table.account(taken, how_to_name=naming, total=sum(counts), total_of="people")


def _only(table: Table, columns: list[Column], what: str) -> Column:
    if len(columns) == 1:
        return columns[0]
    advice = table.choice.advice(*({"column": table.key_of(c)} for c in columns or table.columns))
    raise table.error(0, f"it is unclear which column has the {what}. Name it, with {advice}")


def _has_words(column: Column) -> bool:
    """Whether it could hold labels: its cells differ, and some are no plain numbers."""
    is_plain = all(is_datum(cell) for cell in column.distinct) and not column.has_dates
    return len(column.distinct) > 1 and not is_plain


def read_matrix(value: Any, groups: Sequence[str]) -> tuple[list[list[float]], Account]:
    """Row a, column b is how many people of group b one person of group a meets."""
    choice = Choice.of(value, _CONTACTS)
    cells, size = read_cells(choice), len(groups)
    is_long = choice.given.keys() & {"source", "target", "column", "where"}
    if not is_long and (square := _square(cells, size)):
        return _from_square(cells, choice, groups, *square)
    if is_long or (len(cells.rows) >= size**2 > 1 and len(cells.rows[-1].filled) > 2):
        table = Table.read(choice, numbers_per_row=1, fewest_columns=3)
        ends = [each for each in table.columns if len(each.distinct) == size]
        if is_long or len(ends) > 1:
            return _from_pairs(table, groups, ends)
    widths = sorted({row.width for row in cells.rows})
    raise ScenarioError(
        f"{cells.name} has {len(cells.rows)} rows of {' or '.join(map(str, widths)) or 0} cells, "
        f"but {size} groups need {size} rows of {size} numbers, with or without labels, or a row "
        f"for each of their {size**2} pairs. {CONSTANT_CONTACTS}."
    )


def _square(cells: Cells, size: int) -> tuple[Layout, bool] | None:
    """The rows of a matrix of this size, and whether they start with labels."""
    rows = [Row(row.line, row.cells[: row.width]) for row in cells.rows]
    titles = []
    while len(rows) > size and len(rows[0].filled) == 1 < size and not rows[0].data:
        titles.append(rows.pop(0))
    notes = take_footnotes(rows)
    is_extra = len(rows) == size + 2 and rows[1].width == 1 < size <= len(rows[0].filled)
    if is_extra and not rows[1].data:
        titles.append(rows.pop(1))  # pandas' name of the index
    if len(rows) == size + 2 and not rows[0].data and len(rows[0].filled) < size:
        titles.append(rows.pop(0))
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, rest) for line, (_, *rest) in rows]
    header = rows.pop(0).cells if len(rows) == size + 1 else []
    widths = {len(row.cells) for row in rows}
    if len(rows) != size or widths not in ({size}, {size + 1}):
        return None
    has_side = widths == {size + 1}
    if has_side and all(is_datum(row.cells[0]) and not is_datum(row.cells[-1]) for row in rows):
        rows = [Row(line, [last, *rest]) for line, (*rest, last) in rows]  # the labels come last
        header = header[:size]
    layout = Layout(rows, header)
    layout.leave_out(titles, "a title")
    layout.leave_out(notes, "a footnote")
    return layout, has_side


def _from_square(
    cells: Cells, choice: Choice, groups: Sequence[str], layout: Layout, has_side: bool
) -> tuple[list[list[float]], Account]:
    names, size = _names(choice, groups), len(groups)
    account_for_comments(layout, cells, lambda row: _order(row.cells[-size:], names) is not None)
    top, side = layout.header[-size:], [row.cells[0] for row in layout.body] if has_side else []
    numbers = [Row(row.line, row.cells[-size:]) for row in layout.body]
    table = Table.of(cells, choice, replace(layout, body=numbers, header=[]))
    if len(table.columns) < size:
        raise table.error(0, "the number is missing. Fill the gap")
    for column in table.columns:
        table.require_filled(column, "number")
    columns = table.numbers(*table.columns)
    down, across = (_places(cells.name, each, groups, choice) for each in (side, top))
    how = "by their labels" if down or across else "in the order of the groups"
    table.steps.append(f"Rows and columns were taken {how}. Each row has one group's contacts")
    down, across = down or across or range(size), across or down or range(size)
    matrix = [[columns[b][a] for b in across] for a in down]
    table.columns = []
    return matrix, table.account({}, total=sum(map(sum, matrix)), total_of="contacts")


def _from_pairs(
    table: Table, groups: Sequence[str], ends: list[Column]
) -> tuple[list[list[float]], Account]:
    choice, names = table.choice, _names(table.choice, groups)
    if choice.source is None or choice.target is None:
        ends = [c for c in ends if _order(c.distinct, names) is not None or _has_words(c)] or ends
        orders = itertools.permutations(map(table.key_of, ends[:3]), 2)
        candidates = [{"source": source, "target": target} for source, target in orders]
        raise ScenarioError(
            f"{table.source.name} is a long table of pairs. Name the column with the group of the "
            "person who has the contacts as the source, and that of the people whom they meet as "
            f"the target, with {choice.advice(*candidates or [{'source': 'A', 'target': 'B'}])}."
        )
    source, target = table.column(choice.source), table.column(choice.target)
    require_different(source, target)
    columns = [table.column(choice.column)] if choice.column is not None else []
    columns = columns or [c for c in table.called(_CONTACTS.headings) if c not in (source, target)]
    columns = columns or [each for each in table.with_data(1) if each not in (source, target)]
    column, group_of = _only(table, columns, "contacts"), []
    for each in (source, target):
        if (order := _order(each.distinct, names)) is None:
            raise _unknown_labels(table.source.name, each.distinct, groups, choice)
        group_of.append({each.distinct[at]: group for group, at in enumerate(order)})
    rows: dict[tuple[int, int], int] = {}
    for row, (one, other) in enumerate(zip(source.cells, target.cells, strict=True)):
        earlier = rows.setdefault((group_of[0][one], group_of[1][other]), row)
        if earlier != row:
            ways = table.ways_to_select([earlier, row], [column.place]) or "Give each pair once"
            pair = f"{quoted(one)} and {quoted(other)}"
            raise table.error(row, f"the pair {pair} is repeated. {ways}. {CONSTANT_CONTACTS}")
    places = range(len(groups))
    for a, b in itertools.product(places, places):
        if (a, b) not in rows:
            raise ScenarioError(
                f"{table.source.name} has no row for the contacts of {quoted(groups[a])} with "
                f"{quoted(groups[b])}: add one, even if its number is 0."
            )
    table.require_filled(column, "number")
    (values,) = table.numbers(column)
    taken = {"group that has the contacts": source, "group that is met": target}
    account = table.account(
        taken | {_CONTACTS.what: column},
        how_to_name=how_to_name(table),
        total=sum(values),
        total_of="contacts",
    )
    return [[values[rows[a, b]] for b in places] for a in places], account


def _names(choice: Choice, groups: Sequence[str]) -> list[str]:
    """What the table calls each group."""
    if choice.labels is None:
        return list(groups)
    if not isinstance(choice.labels, Mapping):
        example = choice.spelled({"labels": {groups[0]: "LABEL"}})
        raise ScenarioError(f"labels says what the table calls each group, as in {example}.")
    given = {as_text(group): as_text(label) for group, label in choice.labels.items()}
    if others := [group for group in given if group not in groups]:
        raise unknown("group in labels,", others[0], groups)
    names = [given.get(group, group) for group in groups]
    if len(set(names)) < len(names):
        raise ScenarioError("labels gives two groups the same label: give each its own.")
    return names


def _order(labels: Sequence[str], groups: Sequence[str]) -> list[int] | None:
    """Where each group stands among the labels, if they are the groups' names."""

    def form(name: str) -> str:
        # R turns "0-4" into "X0.4" in a heading, and a workbook stores 5 as 5.0.
        name = unicodedata.normalize("NFKC", name).lower()
        return re.sub(r"[\W_]+", ".", re.sub(r"^x(?=\d)|(?<=\d)\.0(e0)?$", "", name))

    def lowest_age(name: str) -> str:
        return re.sub(r"^(\d+)(\s*[-–]\s*\d+|\s*\+)$", r"\1", name)

    forms = [(labels, groups), (list(map(form, labels)), list(map(form, groups)))]
    if all(form(label).isdecimal() for label in labels):  # each band by the age at which it starts
        forms.append((forms[1][0], list(map(lowest_age, groups))))
    for found, wanted in forms:
        if len(found) == len(groups) and sorted(found) == sorted(set(wanted)):
            return [found.index(name) for name in wanted]
    return None


def _places(name: str, labels: list[str], groups: Sequence[str], choice: Choice) -> Sequence[int]:
    """The order that labels give; empty if there are none, or if they only count."""
    if not labels:
        return []
    if (order := _order(labels, _names(choice, groups))) is not None:
        return order
    numbers = [re.sub(r"^[VX]", "", label) for label in labels]
    if len(labels) == len(groups) and (counts_rows(numbers, 0) or counts_rows(numbers, 1)):
        return []
    raise _unknown_labels(name, labels, groups, choice)


def _unknown_labels(
    name: str, labels: Sequence[str], groups: Sequence[str], choice: Choice
) -> ScenarioError:
    """To remove the labels would let rows in the wrong order pass, so that is not advised."""
    found = f"{name} has the labels {', '.join(labels):.300}, but the groups are "
    found += f"{', '.join(groups):.300}"
    if all(map(is_datum, labels)):
        found += ". If they are numbers of the matrix, it is too large"
    names = _names(choice, groups)
    unmatched = [group for group, own in zip(groups, names, strict=True) if own not in labels]
    template = choice.spelled({"labels": dict.fromkeys(unmatched[:4] or groups[:1], "LABEL")})
    spare = listed((quoted(label) for label in labels if label not in groups), "or", most=20)
    return ScenarioError(
        f"{found}. If these are the same groups, say what the table calls each one that it names "
        f"otherwise, with {template}, choosing from {spare or 'its labels'}."
    )
