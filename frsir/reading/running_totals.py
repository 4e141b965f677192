"""Running totals: how they are told from new cases, and turned into those."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from frsir.errors import ScenarioError
from frsir.reading.columns import Column
from frsir.reading.layout import lines_in_words
from frsir.reading.series import Series
from frsir.reading.tables import Table
from frsir.reading.text import counted

_LONG_RISE = 7  # rises, after which a series that hardly ever falls is suspect


def are_totals(table: Table, column: Column, values: Sequence[float]) -> bool:
    """What the user says, unless the heading or the numbers contradict that."""
    choice, heading = table.choice, column.heading
    steps = list(itertools.pairwise(each for each in values if not math.isnan(each)))
    rises, falls = sum(b > a for a, b in steps), sum(b < a for a, b in steps)
    keeps_rising = 20 * falls <= rises
    said, name = choice.flag("cumulative"), f"{table.source.name}: the column {column.label}"
    says_new = heading.says("new|daily|weekly") and not heading.is_cumulative
    if said and ((falls > 1 and 4 * falls > rises) or (says_new and not keeps_rising)):
        raise ScenarioError(
            f"{name} falls in {falls:,} of {len(steps):,} steps, so it holds no running totals. "
            "Omit cumulative, or name the column that does."
        )
    is_headed_new = heading.says(r"(new|daily|weekly)($|( \w+)? (cases|infections|deaths|counts?))")
    if said and says_new and is_headed_new and not heading.says("totals?"):
        raise ScenarioError(
            f"{name} holds new cases by its heading, and no running totals. Omit cumulative, or "
            "name the column of totals. If the heading misleads, correct it."
        )
    if said is not None:
        return said
    if heading.is_cumulative or (heading.says("totals?") and keeps_rising and rises > 1):
        ways = [{"cumulative": True}]
        if not heading.is_cumulative:
            ways.append({"cumulative": False})
        raise ScenarioError(
            f"{name} seems to hold running totals, which must not be fitted as new cases. Say "
            f"what it holds, with {choice.advice(*ways)}."
        )
    if keeps_rising and rises >= _LONG_RISE and not says_new:
        table.cautions.append(
            f"{name} {'hardly ever' if falls else 'never'} falls, as if it held running totals, "
            f"but it was taken for new cases. Say {choice.spelled({'cumulative': True})} for "
            f"running totals, or {choice.spelled({'cumulative': False})} for new cases."
        )
    return False


def _is_kept(series: Series, row: int, since: Any) -> bool:
    timeline = series.timeline
    if since is None:
        return True
    return timeline.place_of("since", since) <= timeline.place_of("since", timeline.start_of(row))


def differences(series: Series, origin: float) -> Series:
    """The rise since the total before. A fall is a correction, and leaves that count unknown."""
    table = series.table
    assert table is not None
    rows = [row for row, total in enumerate(series.values) if not math.isnan(total)]
    if not rows:
        return series
    if gaps := len(series.values) - len(rows):
        table.left_out.append(f"{counted(gaps, 'row')} without a total, which the next one covers")
    totals = [series.values[row] for row in rows]
    if min(totals) < 0:
        cause = "is no total. Give a whole number of 0 or more, or leave it empty"
        raise series.error(rows[totals.index(min(totals))], f"{min(totals):g} {cause}")
    counts = [total - before for before, total in itertools.pairwise([0.0, *totals])]
    table.steps.append("The counts are the differences of running totals")
    is_far_above = totals[0] > 10 + 3 * max(counts[1:8], default=math.inf)
    if series.times[rows[0]] <= origin:
        counts[0] = math.nan
        table.steps.append(f"The first total, {totals[0]:,.12g}, only says where they start")
    elif _is_kept(series, rows[0], table.choice.since) and is_far_above:
        table.cautions.append(
            f"{table.source.name}: the first total, {totals[0]:,.12g}, was taken for the cases "
            "since time 0, but it is far above the next counts. If it holds earlier cases, leave "
            f"it out with {table.choice.spelled({'since': series.timeline.start_of(rows[1])})}."
        )
    falls = [at for at, count in enumerate(counts) if count < 0]
    if falls:
        lines = lines_in_words(sorted(table.lines[rows[at]] for at in falls))
        what = f"{lines}, where the total falls by {-sum(counts[at] for at in falls):,.12g} in all"
        table.left_out.append(what)
        table.cautions.append(
            f"{table.source.name}: the count is taken as missing in {what}. Such a correction "
            "takes back earlier cases, and those stay in the counts as they were reported."
        )
    counts = [math.nan if count < 0 else count for count in counts]
    if series.times[rows[0]] == origin and len(rows) > 1:
        rows, counts = rows[1:], counts[1:]
    return series.only(rows, counts)
