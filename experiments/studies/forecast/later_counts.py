"""The counts that came after a fit, read and set against the forecast's paths."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.fitting.months import months_apart
from experiments.studies.fitting.observed import Observed
from experiments.studies.fitting.result import Fit
from experiments.studies.fitting.series import read_counts
from experiments.studies.forecast.scores import INTERVALS, SCORES, scores_of
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.errors import about, unknown
from frsir.reading.calendar import Calendar
from frsir.reading.counts import CaseCounts
from frsir.reading.dates import DAY
from frsir.reading.options import is_choice
from frsir.reading.text import counted


def read_later(fit: Fit, given: Any) -> dict[str, CaseCounts]:
    names = [name for name, how in fit.series.items() if not how["is_survey"]]
    if given is None:
        return {}
    is_named = isinstance(given, Mapping) and not is_choice(given)
    if not (is_named and all(isinstance(key, str) and not key[:1].isdigit() for key in given)):
        if len(names) > 1:
            raise ScenarioError(
                f"The fit has the series {', '.join(names)}: say which these counts are of, as in "
                f'counts={{"{names[0]}": ...}} or --counts {names[0]}=FILE.'
            )
        given = {names[0]: given}
    found = {}
    for name, counts in given.items():
        if name not in names:
            raise unknown("series with a forecast,", name, names)
        with about(f"The later counts of {name!r}"):
            table = counts.counts if isinstance(counts, Observed) else counts
            found[name] = read_counts(fit.scenario, table, fit.series[name]["observe"], "key")
    return found


def scored(
    fit: Fit, later: Mapping[str, CaseCounts], samples: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, list[str]]:
    """`samples` are by time and path. Returns the scores, and notes on what has none."""
    rows: dict[tuple[str, float], list[float]] = {}
    notes = []
    for name, data in later.items():
        with about(f"The later counts of {name!r}"):
            own, left_out = _scored(fit, name, data, samples[name])
        rows |= {(name, time): row for time, row in own.items()}
        notes += [f"The later counts of {name!r}: {n}" for n in (*data.account.warnings, *left_out)]
    index = pd.MultiIndex.from_arrays(
        [pd.Index([key[k] for key in rows], dtype=kind) for k, kind in enumerate((str, float))],
        names=["series", "time"],
    )
    table = pd.DataFrame(list(rows.values()), index, list(SCORES), dtype=float)
    return table.astype({f"in_{each}": bool for each in INTERVALS}), notes


def _starts(calendar: Calendar, data: CaseCounts, grid: Floats) -> Floats:
    """When each count begins: with the week or month that it names, or else at the row before."""
    times, periods = np.array(data.times), data.series.timeline.periods
    lengths = np.array([(each.end - each.start) / DAY / calendar.days for each in periods])
    if lengths.any():
        starts = times - lengths
        # A difference of running totals covers any gap too.
        return np.append(starts[0], times[:-1]) if data.covers_gaps else starts
    # The first has no row before it. It covers as much as most do, or one period if it is alone.
    if len(times) == 1:
        return grid[[max(np.abs(grid - times[0]).argmin() - 1, 0)]]
    first = times[0] - np.sort(np.diff(times))[(len(times) - 2) // 2]
    if months_apart(calendar, times):  # which differ in length
        nearest = grid[np.abs(grid - first).argmin()]
        first = nearest if abs(nearest - first) * calendar.days < 3.5 else first
    return np.append(first, times[:-1])


def _scored(
    fit: Fit, name: str, data: CaseCounts, samples: pd.DataFrame
) -> tuple[dict[float, list[float]], list[str]]:
    """A flow's count may cover several of the forecast's periods."""
    last = float(fit.series_bands.xs(name)["count"].last_valid_index())  # type: ignore[arg-type]
    grid, times = np.append(last, samples.index), np.array(data.times)
    starts = _starts(fit.scenario.calendar, data, grid)
    margin, rows, beyond, summed = 1e-6 * fit.scenario.dt, {}, 0, 0

    def place(time: float, row: int, end: str) -> int:
        if np.abs(grid - time).min() > margin:
            raise data.series.error(
                row,
                f"the count {end} at time {time:.10g}, but the fitted counts go on at "
                f"{', '.join(f'{each:.10g}' for each in grid[:3])} and so on. Give counts at that "
                "pace, and read them with the options that the fit had. Counts by calendar month "
                "need a fit whose scenario has a start_date",
            )
        return int(np.abs(grid - time).argmin())

    for row, (time, count) in enumerate(zip(times, data.series.values, strict=True)):
        if math.isnan(count) or time <= last + margin:
            continue
        if time > grid[-1] + margin:
            beyond += 1
            continue
        stop = place(time, row, "ends" if fit.series[name]["is_flow"] else "is")
        first = place(starts[row], row, "begins") if fit.series[name]["is_flow"] else stop - 1
        own = samples.to_numpy()[first:stop].sum(axis=0)
        since = grid[first] if fit.series[name]["is_flow"] else math.nan
        rows[float(grid[stop])] = scores_of(count, since, own)
        summed += stop - first > 1
    if not rows:
        raise ScenarioError(
            f"{data.source} has no count after the fit's last, at time {last:g}, and up to time "
            f"{grid[-1]:g}. Give later counts, or a later t_end."
        )
    notes = [f"{counted(beyond, 'count')} after the forecast's end had no score."] if beyond else []
    if summed:
        notes.append(
            f"{counted(summed, 'count')} covered several of the forecast's periods, and had the "
            "score of their sum. If counts are missing there, add their times with an empty count."
        )
    return rows, notes
