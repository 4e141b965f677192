"""Which columns of an edge list are an edge's ends and its weight, and whether it is one at all."""

import re

import numpy as np

from frsir.errors import ScenarioError
from frsir.reading.cells import NO_ONE, is_datum
from frsir.reading.columns import Column, require_different
from frsir.reading.edge_tables import HEADINGS
from frsir.reading.options import is_false
from frsir.reading.tables import Table
from frsir.reading.text import listed, readings

_NO_WEIGHT = r"t|time|timestamp|date|day|week|year|id|index|type|kind|layer|group|age|generation"
_NO_LABEL = r"[=:{}<>]+|:?--+:?|<?->|(\S+ ){6}.*|.* = .*"
_AMOUNT = r"seconds|minutes|mins|hours|duration|count|contacts|frequency|strength|n"
_COMPOUND = re.compile(r"[1-9]\d*(\.[1-9]|[-_/]\d)\d?")  # a household and its member, as in 1.2
_SAMPLE_ROWS = 1000
_EPOCH = 10**9  # seconds since 1970 have been above this since 2001


def edge_columns(table: Table, in_order: bool) -> dict[str, Column]:
    """By "source", "target" and perhaps "weight". `in_order` allows ends that nothing names."""
    columns = table.unfiltered
    named = {key: getattr(table.choice, key) for key in HEADINGS}
    is_plain = is_false(named["weight"])
    found = {}
    for key, given in named.items():
        called = [each for each in columns if re.fullmatch(HEADINGS[key], each.name)]
        if given is not None and not (key == "weight" and is_plain):
            found[key] = table.column(given)
        elif len(called) == 1 and given is None:
            found[key] = called[0]
    others = [each for each in columns if each not in found.values()]
    by_order = [key for key in ("source", "target") if key not in found]
    if by_order:
        _refuse_matrix(table, columns)
    if in_order:
        found |= {key: others.pop(0) for key in by_order if others}
    if "source" not in found or "target" not in found or found["source"] is found["target"]:
        raise _unclear_ends(table, "it is unclear which two are a link's ends")
    if by_order:
        _check_ends(table, found["source"], found["target"], others)
    numeric = [each for each in others if any(map(is_datum, _sample(each)))]
    if "weight" not in found and not is_plain and numeric:
        if len(numeric) > 1 or not _may_be_weight(table, numeric[0], found):
            raise table.error(
                0,
                f"of the columns {_labels(table)}, it is unclear whether one has weights, or only "
                "times or the like. Name the weights with network.weight, or set that to false",
            )
        found["weight"] = numeric[0]
    require_different(*found.values())
    return found


def _labels(table: Table) -> str:
    return listed(each.label for each in table.columns)


def _sample(column: Column) -> list[str]:
    return [column.cells[row] for row in range(min(len(column.cells), _SAMPLE_ROWS))]


def _numbers(column: Column) -> list[float]:
    """Those of the first rows, or none unless all are numbers."""
    found = [readings(cell).get(".") for cell in _sample(column)]
    return [] if None in found else [each for each in found if each is not None]


def _overlap(one: Column, other: Column) -> float:
    """The share of their labels that two columns have in common."""
    first, second = (set(_sample(each)) - NO_ONE for each in (one, other))
    return len(first & second) / (len(first | second) or 1)


def _unclear_ends(table: Table, cause: str) -> ScenarioError:
    return table.error(
        0,
        f"of the columns {_labels(table)}, {cause}. Name them with network.source and "
        "network.target, and the weights with network.weight, or set that to false",
    )


def _refuse_matrix(table: Table, columns: list[Column]) -> None:
    size = len(table.lines)
    if not size <= len(columns) <= size + 1 or size < 2:
        return
    side = list(columns[0].cells)
    is_labelled = len(columns) > size and side == [each.heading.text for each in columns[1:]]
    entries = [_numbers(each) for each in columns[-size:]]
    if not all(entries) or (len(columns) > size and not is_labelled) or size > _SAMPLE_ROWS:
        return
    matrix = np.array(entries)
    is_hollow = not matrix.diagonal().any() and (size > 2 or matrix[0, 1] == matrix[1, 0])
    if size > 3 or is_labelled or is_hollow or np.isin(matrix, (0, 1)).all():
        raise ScenarioError(
            f"{table.source.name} looks like an adjacency matrix, with {size} rows of {size} "
            "numbers. Give a matrix as scipy.sparse.csr_array(matrix), or as a MatrixMarket or "
            ".npz file. Only if each row is one link, name its ends with network.source and "
            "network.target."
        )


def _check_ends(table: Table, one: Column, other: Column, others: list[Column]) -> None:
    """Ends that were taken by their order must look like labels of people."""
    are_labels = all(map(_COMPOUND.fullmatch, {*_sample(one), *_sample(other)} - NO_ONE))
    for each in (one, other):
        is_dated = each.has_dates and is_datum(each.cells[-1]) and not are_labels
        has_fractions = not are_labels and any(number % 1 for number in _numbers(each))
        if each.heading.is_time or each.heading.is_date or is_dated:
            held = "times"
        elif any(re.fullmatch(_NO_LABEL, cell) for cell in _sample(each)):
            held = "signs or sentences"
        elif has_fractions and not _overlap(one, other):
            held = "fractions"
        else:
            continue
        raise _unclear_ends(table, f"{each.label} holds {held}, and is no end of a link")
    if not others:
        return
    third = others[0]
    if _has_times_first(one, other, third):
        raise _unclear_ends(table, "the first may hold times, as in SocioPatterns, or row numbers")
    is_ragged = not third.heading.text and "" in _sample(third) and _overlap(third, other)
    is_ragged = is_ragged and (table.source.separator == " " or not third.has_data)
    if is_ragged or _lists_neighbours(one, other, third):
        raise ScenarioError(
            f"{table.source.name} has rows of three labels and shorter ones. If a row lists all of "
            "one person's neighbours, give networkx.read_adjlist(path). If the third is a weight, "
            "give every link one, and head the columns source, target and weight."
        )


def _lists_neighbours(first: Column, second: Column, third: Column) -> bool:
    """In an adjacency list everyone starts one row, and the last has no neighbours left."""
    if second.cells[-1] or third.heading.text or len(first.distinct) < len(first.cells):
        return False
    return {*second.distinct, *third.distinct} <= {"", *first.distinct}


def _has_times_first(first: Column, second: Column, third: Column) -> bool:
    """The two ends of edges draw on the same labels, and times do not."""
    if third.heading.says(f"{HEADINGS['weight']}|{_AMOUNT}") or not (times := _numbers(first)):
        return False
    seconds, thirds = _numbers(second), _numbers(third)
    # A hub stands in every row, and a second kind of node is numbered on from the first.
    is_numbered_on = 0 < min(seconds, default=0) - max(times) <= 3
    if max(times) < _EPOCH and (is_numbered_on or (len(set(times)) == 1 and len(times) > 2)):
        return False
    is_sorted = times == sorted(times) and times[0] < times[-1]
    outruns = is_sorted and max(times) > max(seconds, default=0)
    usual, later = _overlap(first, second), _overlap(second, third)
    if min(times) > _EPOCH and not usual and max(seconds, default=0) < _EPOCH:
        return True
    if later >= 0.5 and later > usual and len(times) > 2 and first.counts_rows:
        return True
    if later >= 0.2 and later > 2 * usual and (outruns or len(times) >= 20):
        return True
    if usual or not is_sorted:
        return False
    if not seconds or not thirds:
        return not seconds and not any(map(is_datum, _sample(third)))
    middle = np.median(seconds)
    is_nearer = 4 * abs(np.median(thirds) - middle) < abs(np.median(times) - middle)
    return bool(is_nearer and min(thirds) >= 10 and not any(each % 1 for each in thirds))


def _may_be_weight(table: Table, column: Column, ends: dict[str, Column]) -> bool:
    heading, numbers = column.heading, _numbers(column)
    if column.has_dates or heading.is_date or re.fullmatch(_NO_WEIGHT, heading.name):
        return False
    if heading.says("day|week|year|onset|start|end|id|age") and not heading.says("per"):
        return False
    if len(set(numbers)) < 2:
        return min(numbers, default=0) < _EPOCH
    pairs = set(zip(_sample(ends["source"]), _sample(ends["target"]), strict=True))
    is_log = len(pairs) < len(numbers) or column.place < ends["source"].place
    rises = numbers == sorted(numbers) and (len(numbers) > 4 or column.place == 1)
    if rises and not is_log and len(set(numbers)) > 9:
        table.cautions.append(
            f"{table.source.name}: column {column.label} never falls, as if it held times, but it "
            "was taken for the weights. Name it with network.weight, or set that to false."
        )
    return min(numbers) < _EPOCH and not (rises and is_log)
