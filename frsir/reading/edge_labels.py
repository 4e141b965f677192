"""The labels in an edge list, and checks for those that may be no person or another's spelling."""

import collections
import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from frsir.reading.cells import NO_ONE
from frsir.reading.columns import Column
from frsir.reading.edge_tables import HEADINGS
from frsir.reading.layout import TOTAL
from frsir.reading.long_files import as_labels
from frsir.reading.tables import Table
from frsir.reading.text import counted, listed, quoted, readings

_FEW = 3
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0(e0)?)?")


def read_ends(table: Table, source: Column, target: Column) -> tuple[Any, Any, Sequence[Hashable]]:
    """Each row's two places among the sorted labels, with -1 for no one, and those labels."""
    first, second = as_labels(source.cells), as_labels(target.cells)
    if first.dtype != second.dtype:
        first, second = (each.astype(str).astype(object) for each in (first, second))
    both = np.concatenate([first, second])
    labels, places = _from_texts(table, source, both) if both.dtype == object else _ranked(both)
    one, other = places.reshape(2, -1)
    if labels.dtype != object:
        _check_first_row(table, labels, one, other)
        _check_numbers(table, labels, one, other)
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
    _check_first_ends(table, source, found, codes)
    if table.choice.missing is None:
        _check_marks(table, found, is_person, codes)
    if all(map(_WHOLE.fullmatch, people)):
        people = np.array([int(text.partition(".")[0]) for text in people], np.int64)
    else:
        _check_texts(table, people.tolist(), found, codes)
    place_of = np.full(len(found), -1)
    labels, place_of[is_person] = np.unique(people, return_inverse=True)
    return labels, place_of[codes]


def _check_first_ends(table: Table, source: Column, found: Any, codes: Any) -> None:
    """`codes` has the place in `found` of each row's source, and then of each row's target."""
    rows = len(table.lines)
    if "" in found and (unnamed := np.flatnonzero(found[codes[:rows]] == "")).size:
        if not source.heading.text:
            cause = "the first end of the link is missing. Fill it or delete the row"
            raise table.error(int(unnamed[0]), cause)
        table.cautions.append(
            f"{table.source.name}: {source.label} is empty in {counted(unnamed.size, 'row')}, such "
            f"as line {table.lines[unnamed[0]]}. Each names a person without a link. If that is "
            "meant, write NA there."
        )


def _check_marks(table: Table, found: Any, is_person: Any, codes: Any) -> None:
    """No one stands at one end only, such as the infector's. At both, NA may be North America."""
    one, other = codes.reshape(2, -1)
    for mark in np.flatnonzero(~is_person & (found != "")):
        if is_person[other[one == mark]].any() and is_person[one[other == mark]].any():
            table.cautions.append(
                f"{table.source.name}: {quoted(found[mark])} stands at both ends of links, but it "
                'was taken for no one. If it is a label, say network.missing = "". If it is no '
                f"one, say network.missing = {quoted(found[mark])}."
            )


def _check_first_row(table: Table, labels: Any, one: Any, other: Any) -> None:
    """Some programs start with the numbers of nodes and of edges."""
    is_settled = table.is_headed or table.choice.header is not None
    if is_settled or len(one) < 4 or min(one[0], other[0]) < 0:
        return
    nodes, edges = labels[one[0]], labels[other[0]]
    if edges == len(one) - 1 and nodes >= labels[max(one[1:].max(), other[1:].max())]:
        raise table.error(
            0,
            f"{nodes} and {edges} could be the numbers of people and of links, or a link. Say "
            "network.header = true if they are those numbers, and false if they are a link",
        )


def _check_texts(table: Table, texts: list[str], found: Any, codes: Any) -> None:
    """`texts` are those in `found` that name a person."""
    rows, odd = len(table.lines), _odd_ones(texts)
    for row in (0, rows - 1):
        label, partner = found[codes[[row, rows + row]]]
        if rows > 2 and (TOTAL.fullmatch(label) or (label in odd and rows > _FEW)):
            elsewhere = np.delete(codes, [row, rows + row])
            # An edge to someone who has other edges is data, as that of an index case is.
            is_edge = partner in texts and codes[rows + row] in elsewhere
            if codes[row] not in elsewhere and (TOTAL.fullmatch(label) or not is_edge):
                cause = "is unlike the other labels. Delete a row of units or totals"
                raise table.error(row, f"{label!r} {cause}")
    if odd and table.choice.missing is None:
        _caution_of_marks(table, odd)
    if table.source.is_guessed and (garbled := [each for each in texts if not each.isascii()]):
        table.cautions.append(
            f"{table.source.name} is not UTF-8, and was read as Western European, which gives "
            f"labels such as {quoted(garbled[0])}. Name its code page, as with network.encoding = "
            '"cp1252" or "cp1250", and this warning goes.'
        )
    if alike := _alike(texts):
        table.cautions.append(
            f"{table.source.name} has labels that differ only in case, spaces, Unicode form or "
            "the like, and each was taken for a person of their own: "
            f"{listed((' / '.join(map(quoted, each)) for each in alike), most=5)}. If they are the "
            "same people, spell them alike."
        )


def _odd_ones(texts: list[str]) -> list[str]:
    """A few words, where all other labels are numbers or end in one."""
    for odd in (
        [text for text in texts if not text[0].isdigit() and text[0] != "-"],
        [text for text in texts if not text[-1].isdigit()],
    ):
        if 0 < len(odd) <= _FEW and len(texts) > 2 * len(odd):
            return odd
    return []


def _alike(texts: list[str]) -> list[list[str]]:
    joined = unicodedata.normalize("NFKC", "\n".join(text.replace("\n", " ") for text in texts))
    joined = re.sub(r"(?m)[^\S\n]|[.,;:]+$", "", joined.casefold())
    # A spreadsheet may have made 1400 into 1,400 or 1.4E+03.
    joined = re.sub(r"(?m)^\d+(,\d{3})+$|^[\d.]+e[+-]?\d+$|^\d+\.0$", _plain_number, joined)
    forms = joined.split("\n")
    if len(set(forms)) >= len(texts):
        return []
    spellings = collections.defaultdict(list)
    for form, text in zip(forms, texts, strict=True):
        spellings[form].append(text)
    return [each for each in spellings.values() if len(each) > 1]


def _plain_number(match: re.Match[str]) -> str:
    number = readings(match[0]).get(".")
    return f"{number:.0f}" if number is not None and number.is_integer() else match[0]


def _check_numbers(table: Table, labels: Any, one: Any, other: Any) -> None:
    """In a list of cases and their infectors, 0 or -1 often stands for no one."""
    if table.choice.missing is not None or len(labels) < 3 or labels[0] > 0 or labels[1] <= 0:
        return
    names = [each.name for each in table.columns if each.heading.text]
    is_plain = not names or any(re.fullmatch(HEADINGS["source"], name) for name in names)
    is_plain = is_plain or len({name[:-1] for name in names[:2]}) == 1  # a and b, or p1 and p2
    if is_plain and labels[0] == 0:
        return
    for cases, infectors in ((one, other), (other, one)):
        if np.sum(infectors == 0) < 2 or np.any(cases == 0):
            continue
        if labels[0] < 0 or len(np.unique(cases)) == len(cases):
            _caution_of_marks(table, [str(labels[0])])


def _caution_of_marks(table: Table, marks: list[str]) -> None:
    table.cautions.append(
        f"{table.source.name}: {listed(map(quoted, marks))} is unlike the other labels, and was "
        f"taken for a person. If it stands for no one, say network.missing = {quoted(marks[0])}. "
        'If it is a person, say network.missing = "".'
    )
