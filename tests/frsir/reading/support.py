"""Ways to save a table as people do, and a user who follows a message's advice."""

import ast
import csv
import io
import re
import warnings

import numpy as np
import openpyxl

from frsir import FrsirWarning, ScenarioError
from frsir.networks.given import as_network
from frsir.reading.calendar import Calendar
from frsir.reading.counts import Observing, read_case_counts
from frsir.reading.durations import read_durations

MEANINGS = ("duration", "observed", "censored", "lower", "upper", "start", "end", "entry", "count")
_VALUE = r'"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[Tt]rue|[Ff]alse|-?\d+(?:\.\d+)?'
_OPTION = rf'"?(\w+)"? ?[:=] ?({_VALUE})'


def counts(table, unit=None, start=None, observing=("incidence",), **options):
    """The known counts by the scenario's time, and the account."""
    is_flow = len(observing[0]) > 1
    others = [each for each in ("incidence", "recoveries") if each not in observing]
    found = read_case_counts(
        {"file": table, **options}, Calendar.of(unit, start), Observing(is_flow, observing, others)
    )
    pairs = zip(found.times, found.series.values, strict=True)
    return {round(time, 9): count for time, count in pairs if count == count}, found.account


def durations(table, **options):
    """The sorted bounds of the durations, and the account."""
    named = {key: options.pop(key) for key in MEANINGS if key in options}
    found = read_durations(table, named, **options)
    return sorted(zip(found.lower.tolist(), found.upper.tolist(), strict=True)), found.account


def links(table, **options):
    """The weight of each pair, everyone's label, and the warnings."""
    with warnings.catch_warnings(record=True, action="always", category=FrsirWarning) as caught:
        graph = as_network({"file": table, **options}).to_networkx()
    weights = {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}
    return weights, set(graph), " ".join(str(each.message) for each in caught)


def offered(message):
    """Each set of options that a message offers."""
    return [
        {
            key: ast.literal_eval(value.title() if value in ("true", "false") else value)
            for key, value in re.findall(_OPTION, match[0])
        }
        for match in re.finditer(rf"{_OPTION}( with {_OPTION})*", message)
    ]


def with_advice(read, truth, **options):
    """Read as a user who knows the `truth` about the file, but only picks among what is offered."""
    for _ in range(6):
        try:
            return read(**options)
        except ScenarioError as error:
            message = str(error)
        offers = [each for each in offered(message) if each.items() <= truth.items()]
        if '{"COLUMN"' in message and "where" not in options:
            assert all(f'"{column}" (' in message for column in truth["where"]), message
            offers = [{"where": truth["where"]}]
        offers = [each for each in offers if not each.items() <= options.items()]
        assert offers, f"{message}\nThe truth is {truth}."
        options |= max(offers, key=len)
    raise AssertionError(f"The advice does not end: {message}")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def saved(rng, path, columns, *, units=None, may_shuffle=True, may_index=True):
    """Write these columns, by their headings, in a layout that the generator draws."""
    headings = list(columns)
    if may_shuffle:
        headings = [headings[k] for k in rng.permutation(len(headings))]
    rows = [headings, *map(list, zip(*(columns[each] for each in headings), strict=True))]
    above = 1
    if units and rng.random() < 0.3:
        form = pick(rng, "{}", "({})", "[{}]")
        rows.insert(1, [form.format(units[each]) if each in units else "-" for each in headings])
        above = 2
    if may_index and rng.random() < 0.2:
        rows = [["" if k < above else k - above, *row] for k, row in enumerate(rows)]
    titles = pick(rng, [], [], [["Weekly report of the ward"]], [["Überblick für 2024"], []])
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for row in titles + rows:
            book.active.append(row)
        book.save(path)
        return path
    separator = pick(rng, ",", ",", ";", "\t", "|")
    mark = pick(rng, ".", ",") if separator != "," else "."
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=separator,
        lineterminator=pick(rng, "\n", "\r\n"),
        quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(titles)
    for row in rows:
        writer.writerow([str(c).replace(".", mark) if isinstance(c, float) else c for c in row])
        text.write(pick(rng, *[""] * 30, "\n", "# checked by hand\n"))
    path.write_bytes(text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "cp1252")))
    return path


def generators(count):
    return map(np.random.default_rng, range(count))
