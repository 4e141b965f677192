"""Labels in an edge list that may be no person, or the same person as another label."""

import collections
import re
import unicodedata
from typing import Any

import numpy as np

from frsir.reading.columns import Column
from frsir.reading.layout import TOTAL
from frsir.reading.link_tables import HEADINGS
from frsir.reading.tables import Table
from frsir.reading.text import counted, listed, quoted, readings

_FEW = 3


def check_first_ends(table: Table, source: Column, found: Any, codes: Any) -> None:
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


def check_marks(table: Table, found: Any, is_person: Any, codes: Any) -> None:
    """No one stands at one end only, such as the infector's. At both, NA may be North America."""
    one, other = codes.reshape(2, -1)
    for mark in np.flatnonzero(~is_person & (found != "")) if table.choice.missing is None else ():
        if is_person[other[one == mark]].any() and is_person[one[other == mark]].any():
            table.cautions.append(
                f"{table.source.name}: {quoted(found[mark])} stands at both ends of links, but it "
                'was taken for no one. If it is a label, say network.missing = "". If it is no '
                f"one, say network.missing = {quoted(found[mark])}."
            )


def check_first_row(table: Table, labels: Any, one: Any, other: Any) -> None:
    """Some programs start with the numbers of nodes and of links."""
    is_headed = any(each.heading.text for each in table.columns)
    if is_headed or table.choice.header is not None or len(one) < 4 or min(one[0], other[0]) < 0:
        return
    nodes, links = labels[one[0]], labels[other[0]]
    if links == len(one) - 1 and nodes >= labels[max(one[1:].max(), other[1:].max())]:
        raise table.error(
            0,
            f"{nodes} and {links} could be the numbers of people and of links, or a link. Say "
            "network.header = true if they are those numbers, and false if they are a link",
        )


def check_texts(table: Table, texts: list[str], found: Any, codes: Any) -> None:
    """`texts` are those in `found` that name a person."""
    rows, odd = len(table.lines), _odd_ones(texts)
    for row in (0, rows - 1):
        label, partner = found[codes[[row, rows + row]]]
        if rows > 2 and (TOTAL.fullmatch(label) or (label in odd and rows > _FEW)):
            elsewhere = np.delete(codes, [row, rows + row])
            # A link to someone who has other links is data, as that of an index case is.
            is_link = partner in texts and codes[rows + row] in elsewhere
            if codes[row] not in elsewhere and (TOTAL.fullmatch(label) or not is_link):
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


def check_numbers(table: Table, labels: Any, one: Any, other: Any) -> None:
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
