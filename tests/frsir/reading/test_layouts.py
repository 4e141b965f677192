"""Known data in generated layouts come back as they are, or the message says how to get them."""

import datetime
import functools
import math
import os
import re
import warnings

import networkx as nx
import numpy as np
import pytest

from frsir import FrsirWarning, ScenarioError
from frsir.reading import edge_tables
from frsir.reading.calendar import Calendar
from frsir.reading.group_tables import read_counts, read_matrix
from frsir.reading.series import read_rate
from tests.frsir.reading.support import (
    counts,
    durations,
    generators,
    links,
    pick,
    saved,
    with_advice,
)

CASES = int(os.environ.get("FRSIR_LAYOUTS", "150"))
DAY = datetime.timedelta(days=1)
SPELLINGS = {
    "%Y-%m-%d": None,
    "%d/%m/%Y": "day-first",
    "%m/%d/%y": "month-first",
    "%d.%m.%Y": None,
    "%d %b %Y": None,
    "%B %d, %Y": None,
    "%a %d %b %Y": None,
    "%Y%m%d": None,
    "%y-%m-%d": "year-first",
    "%Y-%m-%dT00:00:00+05:30": None,
}


def dated(rng, size):
    """Columns that name `size` times, the start_date, the days since it, and what a user knows."""
    monday = datetime.date(2019, 1, 7) + 7 * DAY * int(rng.integers(250))
    weeks = [monday + 7 * DAY * k for k in range(size)]
    ends, numbers = 7 * np.arange(1, size + 1), [each.isocalendar() for each in weeks]
    kind = pick(rng, "dates", "dates", "dates", "serial", "label", "parts", "days", "weeks")
    if kind == "label":
        form = pick(rng, "{}-{:02}", "{}-W{:02}", "{}{:02}", "{}/{}")
        labels = [form.format(*each[:2]) for each in numbers]
        return {pick(rng, "year_week", "YearWeek", "ISO week"): labels}, monday, ends, {}
    if kind == "parts":
        columns = {"YEAR": [each[0] for each in numbers], "WEEK": [each[1] for each in numbers]}
        return columns, monday, ends, {"time_column": ["YEAR", "WEEK"], "time_format": "iso-week"}
    if kind == "weeks":
        heading = pick(rng, "week", "Woche", "time (weeks)")
        return {heading: list(range(1, size + 1))}, monday, ends, {"sort": True}
    days = np.arange(1, size + 1)
    dates = [monday + DAY * int(k) for k in days]
    if kind == "days":
        return {pick(rng, "day", "time", "t"): days.tolist()}, monday, days, {"sort": True}
    if kind == "serial":
        serials = [(each - datetime.date(1899, 12, 30)).days for each in dates]
        return {"date": serials}, monday, days, {"time_format": "spreadsheet"}
    form = pick(rng, *SPELLINGS)
    column = {pick(rng, "date", "Specimen date"): [each.strftime(form) for each in dates]}
    return column, monday, days, {"time_format": SPELLINGS[form]}


def reordered(columns, order):
    return {heading: [cells[row] for row in order] for heading, cells in columns.items()}


def test_counts(tmp_path):
    for rng in generators(CASES):
        size = int(rng.integers(6, 30))
        columns, start, times, truth = dated(rng, size)
        known = rng.integers(1, pick(rng, 30, 3000), size).tolist()
        expected, cells = dict(zip(times.tolist(), known, strict=True)), known
        heading = pick(rng, "cases", "New cases", "Fälle", "count")
        if rng.random() < 0.3:
            heading, truth["cumulative"] = pick(rng, "cumCases", "total_cases"), True
            cells = np.cumsum(known).tolist()
        elif rng.random() < 0.3:
            gap = int(rng.integers(size))
            cells = [*known[:gap], pick(rng, "", "NA", "-", "X"), *known[gap + 1 :]]
            truth["missing"] = "X"
            del expected[times[gap]]
        if rng.random() < 0.2:
            cells = [f"{each:,}" if isinstance(each, int) else each for each in cells]
        columns[heading], truth["column"] = cells, heading
        extra = pick(rng, None, "deaths", "tests")
        if extra:
            columns[extra] = rng.integers(0, 900, size).tolist()
        order = pick(rng, np.arange(size), np.arange(size), np.arange(size)[::-1])
        if "sort" not in truth:
            order = pick(rng, order, rng.permutation(size))
        columns = reordered(columns, order)
        if rng.random() < 0.3:
            columns = {k: v + (v if k != heading else [7] * size) for k, v in columns.items()}
            columns["region"], truth["where"] = ["Nord"] * size + ["Süd"] * size, {"region": "Nord"}
        path = saved(rng, tmp_path / "cases.csv", columns, units={heading: "people"})
        read = functools.partial(counts, path, start=start)
        found, account = with_advice(read, truth)
        if account.warnings and "running totals" in account.warnings[-1]:
            assert "never falls" in account.warnings[-1] or "hardly" in account.warnings[-1]
        assert found == expected, path.read_bytes()
        assert (account.rows, account.total) == (size, sum(expected.values()))
        assert not extra or extra in " ".join(account.left_out)


def test_rates(tmp_path):
    for rng in generators(CASES // 2):
        size = int(rng.integers(3, 20))
        columns, start, times, truth = dated(rng, size)
        if "sort" in truth:
            columns = {heading: list(range(size)) for heading in columns}
        elif times[0] == 1:
            start += DAY
        values = (rng.integers(1, 999, size) / 100).tolist()
        heading = pick(rng, "births", "value", "Geburten")
        columns[heading] = values
        truth |= {"column": heading, "per": "day"}
        columns = reordered(columns, pick(rng, range(size), range(size - 1, -1, -1)))
        path = saved(rng, tmp_path / "rate.csv", columns, units={heading: "1/day"})

        def read(path=path, start=start, **options):
            calendar = Calendar.of("day", start)
            return read_rate({"file": path, **options}, ("births", "value"), calendar, True)

        found = with_advice(read, truth)
        assert (list(found.times), list(found.values)) == (list(times - times[0]), values)


def some_durations(rng):
    """Columns, the bounds that they stand for, and the options that name them."""
    size = int(rng.integers(5, 25))
    lengths, has_ended = rng.integers(1, 400, size) / 4, rng.random(size) < 0.7
    has_ended[:2] = True, False
    columns, named = {}, {}
    if rng.random() < 0.3:
        lengths, form = np.ceil(lengths), pick(rng, "%Y-%m-%d", "%d.%m.%Y", "%d %b %Y")
        onsets = [datetime.date(2024, 1, 1) + DAY * int(k) for k in rng.integers(300, size=size)]
        columns["onset"] = [each.strftime(form) for each in onsets]
        ends = (onset + DAY * length for onset, length in zip(onsets, lengths, strict=True))
        columns["last seen"] = [each.strftime(form) for each in ends]
        named = {"start": "onset", "end": "last seen"}
    else:
        named["duration"] = pick(rng, "duration", "days", "Dauer", "Length of stay")
        columns[named["duration"]] = lengths.tolist()
    heading, key, yes, no = pick(
        rng,
        ("observed", "observed", 1, 0),
        ("is_censored", "censored", "FALSE", "TRUE"),
        ("recovered", "observed", "yes", "no"),
        ("outcome", "observed", "recovered", "still ill"),
        ("status", "observed", 2, 1),
    )
    columns[heading] = [yes if each else no for each in has_ended]
    named[key] = f"{heading}={yes}" if heading in ("outcome", "status") else heading
    bounds = [(t, t if ended else math.inf) for t, ended in zip(lengths, has_ended, strict=True)]
    if rng.random() < 0.3:
        columns[heading][-1] = "NA"
        bounds.pop()
    if rng.random() < 0.5:
        columns[pick(rng, "age", "id")] = rng.permutation(90)[:size].tolist()
    return columns, sorted(bounds), named


def test_durations(tmp_path):
    silent = 0
    for rng in generators(CASES):
        columns, expected, named = some_durations(rng)
        path = saved(rng, tmp_path / "stays.csv", columns, units={named.get("duration"): "days"})
        found, account = durations(path, **named)
        assert (found, account.rows, account.warnings) == (expected, len(expected), [])
        status = next(named[key] for key in ("observed", "censored") if key in named)
        try:
            found, account = durations(path)
        except ScenarioError as error:
            assert re.search("unclear which column|say which values mean", str(error))
            continue
        silent += found == expected
        assert found == expected or status.partition("=")[0] in account.warnings[0]
    assert silent > CASES / 10


@pytest.mark.parametrize("sample", [4, 500])
def test_links(tmp_path, monkeypatch, sample):
    """With a small sample of lines, these short files go the way of long ones."""
    monkeypatch.setattr(edge_tables, "SAMPLE_LINES", sample)
    for rng in generators(CASES // 2):
        graph = nx.gnm_random_graph(12, int(rng.integers(12, 30)), seed=int(rng.integers(999)))
        name = pick(rng, int, "p{}".format, "#{}".format, "Zoë {}".format, "{:03}".format)
        pairs = [tuple(map(name, rng.permutation(link).tolist())) for link in graph.edges]
        weights = pick(
            rng, None, rng.integers(1, 9, len(pairs)), rng.integers(1, 99, len(pairs)) / 4
        )
        ends = pick(rng, ("source", "target"), ("i", "j"), ("From", "To"))
        alone = [name(each) for each in nx.isolates(graph)]
        columns = {
            ends[0]: [one for one, _ in pairs] + alone,
            ends[1]: [other for _, other in pairs] + [pick(rng, "", "NA")] * len(alone),
        }
        if weights is not None:
            columns["weight"] = weights.tolist() + [""] * len(alone)
        path = saved(rng, tmp_path / "links.csv", columns)
        found, people, said = links(path)
        expected = dict(
            zip(map(frozenset, pairs), [1] * 99 if weights is None else weights, strict=False)
        )
        assert (found, people) == (expected, set(map(name, graph))), path.read_bytes()
        assert not said or "not UTF-8" in said


def test_groups(tmp_path):
    groups = ["0", "1-4", "5-14", "15+"]
    for rng in generators(CASES // 2):
        sizes, matrix = rng.integers(100, 10**6, 4), rng.integers(1, 999, (4, 4)) / 100
        down, across = rng.permutation(4), rng.permutation(4)
        own = pick(rng, groups, ["[0,1)", "[1,5)", "[5,15)", "15+"], [*groups[:3], "15 and over"])
        labels = dict(zip(groups, own, strict=True))
        people = [pick(rng, "{}", "{:,}").format(sizes[a]) for a in down]
        columns = {"band": [own[a] for a in down], pick(rng, "population", "Einwohner"): people}
        cases = [(read_counts, saved(rng, tmp_path / "sizes.csv", columns), {}, sizes)]
        columns = {"": [own[a] for a in down]} | {own[b]: matrix[down, b].tolist() for b in across}
        path = saved(rng, tmp_path / "square.csv", columns, may_shuffle=False, may_index=False)
        cases.append((read_matrix, path, {}, matrix))
        a, b = np.divmod(rng.permutation(16), 4)
        columns = {"ego": [own[k] for k in a], "met": [own[k] for k in b]}
        path = saved(rng, tmp_path / "long.csv", columns | {"mean": matrix[a, b].tolist()})
        cases.append((read_matrix, path, {"source": "ego", "target": "met"}, matrix))
        for reader, path, truth, expected in cases:

            def read(reader=reader, path=path, **options):
                return reader({"file": path, **options}, groups)[0]

            assert with_advice(read, truth, labels=labels) == expected.tolist()
            if own != groups:
                with pytest.raises(ScenarioError, match=r"has the labels .* labels = \{"):
                    read(**truth)


@pytest.mark.parametrize("broken", ["<1", ">30", "3-5", "ca. 4", "4 oder 5", "1,2,3", "#REF!"])
def test_a_broken_cell_in_any_row_is_named(tmp_path, broken):
    for rng in generators(CASES // 10):
        cells = rng.integers(1, 50, 6).tolist()
        first = int(rng.integers(4))
        cells[first : first + 2] = [broken] * 2
        for read, columns in (
            (durations, {"days": cells}),
            (durations, {"days": cells, "observed": [1] * 6}),
            (counts, {"day": range(1, 7), "cases": cells}),
        ):
            path = saved(rng, tmp_path / "table.csv", columns)
            try:
                with warnings.catch_warnings(action="ignore", category=FrsirWarning):
                    said = " ".join(read(path)[1].warnings)
            except ScenarioError as error:
                said = str(error)
            assert re.search(r"lines? \d", said), path.read_bytes()
