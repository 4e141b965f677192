"""A series of counts, read and laid on a scenario's steps."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.studies.fitting.observed import (
    MOST_DISPERSION,
    Observed,
    as_delay,
    check_noise,
)
from frsir import RecoveryLaw, ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.errors import about, unknown
from frsir.model.process import ALL_INFECTIOUS, Process, split_column
from frsir.reading.account import Account
from frsir.reading.counts import CaseCounts, Observing, read_case_counts
from frsir.reading.options import is_choice, is_table_source
from frsir.scenarios.base import BaseScenario


@dataclass(frozen=True, eq=False)
class Series:
    """Its steps are those of the data, and then more at the same pace up to t_end."""

    observe: tuple[str, ...]
    is_flow: bool
    cells: NDArray[np.int64]  # rows of a compartment or flow, and a group
    steps: NDArray[np.int64]
    counts: Floats  # NaN where there is none
    tested: Floats  # 0 unless it is a survey
    reporting: float
    dispersion: float  # infinite for Poisson noise
    delay: RecoveryLaw | None
    source: str
    notes: list[str]
    accounts: dict[str, Account]  # that of the counts under "", and any of the tested

    @property
    def is_survey(self) -> bool:
        return bool(self.tested.any())


def read_series(
    scenario: BaseScenario,
    given: Observed,
    *,
    has_free_dispersion: bool = False,
    given_as: str = "counts",
) -> Series:
    check_noise(given, has_free_dispersion)
    reporting = checks.number("reporting", given.reporting, positive=True, at_most=1)
    dispersion = math.inf
    if given.dispersion is not None:
        most = MOST_DISPERSION
        dispersion = checks.number("dispersion", given.dispersion, positive=True, at_most=most)
    names, is_flow, cells = cells_of(scenario.process, given.observe)
    delay = as_delay(given.delay)
    if delay and not is_flow:
        raise ScenarioError(
            f"A delay is for the events of a flow, and {names[0]} is a compartment. Observe the "
            "flow into it, or add a compartment with a stay for the delay."
        )
    if given.tested is not None and is_flow:
        raise ScenarioError(
            f"A survey finds the share of people in compartments, and {names[0]} is a flow. "
            "Observe the compartments in which a test is positive."
        )
    observing = _observing(scenario.process, names, is_flow)._replace(given_as=given_as)
    table = _as_table(given.counts)
    data = read_case_counts(table, scenario.calendar, observing)
    steps, counts, notes = _on_steps(scenario, data, names[0], is_flow)
    accounts = {"": data.account}
    if given.tested is None:
        steps, counts = with_later_steps(steps, counts, scenario.steps)
        tested: Floats = np.zeros(len(steps))
    else:
        with about("tested"):
            tested, account = _tested(scenario, given, steps, counts, observing)
        if account:
            accounts["tested"], notes = account, [*notes, *account.warnings]
        steps, counts, tested = steps[tested > 0], counts[tested > 0], tested[tested > 0]
    return Series(
        observe=names,
        is_flow=is_flow,
        cells=cells,
        steps=steps,
        counts=counts,
        tested=tested,
        reporting=reporting,
        dispersion=dispersion,
        delay=delay,
        source="the values given" if _are_values(table) else data.source,
        notes=notes,
        accounts=accounts,
    )


def read_counts(scenario: BaseScenario, counts: Any, observe: Any, given_as: str) -> CaseCounts:
    """In the scenario's time, but not yet on its steps."""
    names, is_flow, _ = cells_of(scenario.process, observe)
    observing = _observing(scenario.process, names, is_flow)._replace(given_as=given_as)
    return read_case_counts(_as_table(counts), scenario.calendar, observing)


def with_later_steps(
    steps: NDArray[np.int64], counts: Floats, last: int
) -> tuple[NDArray[np.int64], Floats]:
    later = np.arange(steps[-1] + _pace(steps), last + 1, _pace(steps))
    return np.append(steps, later), np.append(counts, np.full(len(later), np.nan))


def _as_table(counts: Any) -> Any:
    """Rows of a time and a count, as a file writes them, become a mapping."""
    is_rows = isinstance(counts, list | tuple) and all(
        isinstance(row, list | tuple) and len(row) == 2 for row in counts
    )
    if is_rows and len(dict(counts)) < len(counts):
        raise ScenarioError("Two of the counts have the same time: give each time once.")
    return dict(counts) if is_rows and counts else counts


def _are_values(counts: Any) -> bool:
    """Whether they were given as they are, and not as a table."""
    return not (is_choice(counts) or is_table_source(counts))


def _on_steps(
    scenario: BaseScenario, data: CaseCounts, name: str, is_flow: bool
) -> tuple[NDArray[np.int64], Floats, list[str]]:
    steps, values = _steps(scenario, data), np.array(data.series.values)
    if is_flow and steps[0] == 0:
        if values[0] > 0:
            raise data.series.error(
                0,
                f"a flow is counted since the time before, so there can be no {name} at time 0. "
                "Date each count by the end of its period, or start the scenario earlier"
                + (f", or leave it out with {data.window('since', 1)}" if len(steps) > 1 else ""),
            )
        steps, values = steps[1:], values[1:]
    if np.isnan(values).all():
        raise ScenarioError(f"{data.source} has no counts after time 0: give at least one.")
    spans = np.diff(steps, prepend=0)
    longer = np.flatnonzero((spans > 1.5 * _pace(steps)) & ~np.isnan(values) & is_flow)
    notes = list(data.account.warnings)
    if len(longer) and not data.covers_gaps:
        k, more = longer[0], f", and so are {len(longer) - 1} more" if len(longer) > 1 else ""
        notes.append(
            f"The count at time {scenario.times[steps[k]]:g} is taken to cover all the time since "
            f"{scenario.times[steps[k] - spans[k]]:g}, which is longer than most counts cover"
            f"{more}. If counts are missing there, add their times with an empty count."
        )
    return steps, values, notes


def _pace(steps: NDArray[np.int64]) -> int:
    """The usual number of steps between two counts."""
    spans = np.diff(steps) if len(steps) > 1 else steps
    return max(1, int(np.sort(spans)[(len(spans) - 1) // 2]))


def _tested(
    scenario: BaseScenario,
    given: Observed,
    steps: NDArray[np.int64],
    counts: Floats,
    observing: Observing,
) -> tuple[Floats, Account | None]:
    table, account = given.tested, None
    is_column = isinstance(table, str) and not (table.isdecimal() and _are_values(given.counts))
    if is_column:
        source = given.counts if is_choice(given.counts) else {"file": given.counts}
        if not is_table_source(source["file"]) or getattr(source["file"], "ndim", 2) == 1:
            raise ScenarioError(
                f"{table!r} would be a column beside the counts, but those have none. Give a "
                'number, a Series, or another file as {"file": ...}.'
            )
        table = {**source, "column": table}
    if np.isscalar(table):
        tested = np.full(len(steps), float(checks.whole("tested", table, most=limits.POPULATION)))
    else:
        names = ("tested", "tests", "sample size", "n")
        reading = observing._replace(names=names, others=())
        data = read_case_counts(_as_table(table), scenario.calendar, reading)
        by_step = dict(zip(_steps(scenario, data).tolist(), data.series.values, strict=True))
        tested, account = np.array([by_step.get(step, np.nan) for step in steps]), data.account
    for time, count, number in zip(scenario.times[steps], counts, tested, strict=True):
        if not math.isnan(count) and not count <= number:
            found = "is missing" if math.isnan(number) else f"is only {number:,.0f}"
            raise ScenarioError(
                f"At time {time:g} there are {count:,.0f} positives, but the number tested "
                f"{found}. Give it for every count, at the same times."
            )
    tested = np.where(np.isnan(counts), 0, tested)
    if not tested.any():
        raise ScenarioError(
            "Nobody was tested at any time that has a count: leave this series out."
        )
    return tested, account


def _observing(process: Process, observe: tuple[str, ...], is_flow: bool) -> Observing:
    """What a heading may call the series, and what it would call the scenario's others."""
    names, others = [], [each for flow in process.flows for each in (flow.name, flow.label)]
    others += process.groups
    for name, group in map(split_column, observe):
        flows = process.infections if name == "incidence" else process.flows
        own = [flow for flow in flows if name in ("incidence", flow.name, flow.label)]
        found = [name, *(each for flow in own for each in (flow.name, flow.label))]
        if group:
            found = [*(f"{each} {group}" for each in (*found, "cases")), group, *found]
        names += found
    if len(observe) > 1:  # a column that is called like one part does not hold the sum
        return Observing(is_flow, [" and ".join(observe)], others)
    return Observing(is_flow, names, [each for each in others if each not in names])


def _steps(scenario: BaseScenario, data: CaseCounts) -> NDArray[np.int64]:
    steps = []
    for row, time in enumerate(data.times):
        step, written = checks.whole_steps(time, scenario.dt), data.series.time_text(row)
        where = f"{written}, which is time {time:.10g}," if data.series.first_date else written
        if time < 0:
            cause = "is before time 0. Start the scenario earlier"
            if inside := [k for k, each in enumerate(data.times) if 0 < each <= scenario.t_end]:
                cause += f", or leave out the earlier rows with {data.window('since', inside[0])}"
        elif time > scenario.t_end * (1 + 1e-9):
            cause = (
                f"is after t_end = {scenario.t_end:g}. Use t_end = {data.times[-1]:.12g} or more"
            )
            if row:
                cause += f", or leave out the later rows with {data.window('until', row - 1)}"
            else:
                start = "start_date" if data.series.first_date else "origin"
                cause += f", but only if time 0 is rightly placed. If not, set the {start}"
        elif step is None:
            cause = f"falls between steps. Use a dt that divides every time, not {scenario.dt:.12g}"
        else:
            steps.append(step)
            continue
        raise data.series.error(row, f"the count at {where} {cause}")
    return np.array(steps, np.int64)


def cells_of(process: Process, observe: Any) -> tuple[tuple[str, ...], bool, NDArray[np.int64]]:
    """The names, whether they are flows, and each compartment or flow and group that they sum."""
    rows = {
        "incidence": (True, [process.flows.index(flow) for flow in process.infections]),
        ALL_INFECTIOUS: (False, process.infectious),
    }
    rows |= {name: (False, [c]) for c, name in enumerate(process.compartments)}
    rows |= {name: (True, [k]) for k, f in enumerate(process.flows) for name in (f.name, f.label)}
    names = tuple(observe) if isinstance(observe, list | tuple) else (observe,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ScenarioError(
            f"observe = {checks.shown(observe)}: give the name of a compartment or flow as text, "
            "or "
            f'a list of those. "incidence" is the sum of all infections, and "{ALL_INFECTIOUS}" '
            "that of all the infectious."
        )
    cells, kinds = [], set()
    for name, group in map(split_column, names):
        if name not in rows or not rows[name][1]:
            raise unknown("compartment or flow to observe,", name, [k for k in rows if rows[k][1]])
        if group and group not in process.groups:
            raise unknown("group", group, process.groups or ["none"])
        groups = [process.groups.index(group)] if group else range(process.shape[1])
        kinds.add(rows[name][0])
        cells += [(k, a) for k in rows[name][1] for a in groups]
    if len(kinds) > 1:
        raise ScenarioError(
            f"{' and '.join(names)} mix compartments with flows, which cannot be summed: make them "
            "two series."
        )
    if len(set(cells)) < len(cells):
        raise ScenarioError(f"{' and '.join(names)} count some people twice: name each part once.")
    return names, kinds.pop(), np.array(cells, np.int64)
