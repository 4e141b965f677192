"""A scenario as the arrays that the fast engine's compiled loop reads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.booking import Counts, padded
from abm.exit_tables import ExitTable, exit_table, plan_pools
from abm.runs import chained
from abm.samplers import State
from frsir.base_scenario import BaseScenario
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.grid import StayGrid, exit_hazards
from frsir.process import OUT, Flow, Process

# The columns of a table of links. ROW is where a flow's chances stand in their own array.
FLOW, SOURCE, TARGET, ROW = range(4)


class Tables(NamedTuple):
    """ExitTables in rows: for each stay its whole law, and then what its pools leave of that."""

    hazards: Floats
    lengths: Counts
    cutoffs: NDArray[np.uint64]
    aliases: Counts
    index_bits: Counts
    reaches: Counts
    is_frugal: bool


class Cohorts(NamedTuple):
    """The people of time 0, with a row for each stay that a cohort may be in."""

    stay: Counts
    group: Counts
    people: Counts  # the whole cohort in its first row, and 0 in the others
    chance: Floats  # among those who are in none of the earlier rows
    row: Counts  # of the hazards
    hazards: Floats


class Plan(NamedTuple):
    people: Counts  # compartment and group
    plain: Counts  # the compartments without stays, with OUT in the place of the births
    births: Floats  # step, group
    death_chance: Floats
    infections: Counts  # links, in the order of their sources
    first_infection: Counts  # by compartment: where its links start
    pair_chance: Floats  # step, row, group
    weights: Floats  # row, compartment
    infectious: Counts
    mixing: Floats  # the infectious group, the susceptible group
    moves: Counts
    first_move: Counts
    move_chance: Floats
    stays: Counts  # here ROW is that of `interruption` and `hazard`
    stay_chances: Floats  # stay, group; among those who took no earlier stay
    interruption: Floats  # row, group, step
    hazard: Floats
    tables: Tables
    pool_counts: Counts
    pool_entries: Floats
    pool_exits: Floats
    cohorts: Cohorts
    stop: Flag


class Work(NamedTuple):
    """What one thread writes to."""

    state: State
    calendar: Counts  # stay, group, step, how it ends
    pooled: Counts  # stay, group, pool
    arrivals: Counts
    chances: Floats  # of infection: row, group


def make_work(plan: Plan) -> Work:
    stays, groups = plan.stay_chances.shape
    return Work(
        np.empty(4, np.uint64),
        np.empty((stays, groups, len(plan.births) + 1, 2), np.int64),
        np.empty((stays, groups, plan.pool_exits.shape[1]), np.int64),
        np.empty(len(plan.people), np.int64),
        np.empty(plan.pair_chance.shape[1:]),
    )


def make_plan(scenario: BaseScenario, stop: Flag) -> Plan:
    process, grid = scenario.process, scenario.grid
    compartments, groups = process.shape
    stays = sorted(grid.stays, key=lambda stay: stay.flow.source)
    staying = sorted({stay.flow.source for stay in stays})
    others = [c for c in range(compartments) if c not in (*staying, *process.susceptible)]
    rows = np.array([staying.index(stay.flow.source) for stay in stays], np.int64)
    shares = [chained(np.array([s.shares for s in process.stays_from(c)])) for c in staying]

    whole = [_sized_for_speed(exit_table(stay.survival), stay, process) for stay in stays]
    pools = [plan_pools(s, _entries(scenario, s), t) for s, t in zip(stays, whole, strict=True)]
    tables = [table for each, pool in zip(whole, pools, strict=True) for table in (each, pool.rest)]
    return Plan(
        np.rint(process.people).astype(np.int64).ravel(),
        np.array([*process.susceptible, OUT, *others], np.int64),
        grid.births,
        grid.death_chance,
        *_by_source(process, process.infections),
        grid.pair_chance,
        process.weights,
        np.array(process.infectious, np.int64),
        np.ascontiguousarray(process.mixing.T),
        *_by_source(process, process.moves),
        grid.move_chance,
        np.column_stack([process.links(stay.flow for stay in stays), rows]),
        np.vstack([np.empty((0, groups)), *shares]),
        np.array([grid.interruption(c).T for c in staying])
        .reshape(-1, groups, grid.steps + 1)
        .copy(),
        np.array([padded(grid.hazard(c)) for c in staying]).reshape(-1, groups, grid.steps + 2),
        Tables(
            _rows([each.hazards for each in tables], float),
            np.array([len(each.hazards) for each in tables], np.int64),
            _rows([each.cutoffs for each in tables], np.uint64),
            _rows([each.aliases for each in tables], np.int64),
            np.array([each.index_bits for each in tables], np.int64),
            np.array([each.reach for each in tables], np.int64),
            not process.is_sir,
        ),
        np.array([len(each.exit_chances) for each in pools], np.int64),
        _rows([each.entry_chances for each in pools], float),
        _rows([each.exit_chances for each in pools], float),
        _cohorts(scenario, stays),
        stop,
    )


def _by_source(process: Process, flows: Sequence[Flow]) -> tuple[Counts, Counts]:
    links = np.column_stack([process.links(flows), np.arange(len(flows))])
    links = links[np.argsort(links[:, SOURCE], kind="stable")]
    return links, np.searchsorted(links[:, SOURCE], np.arange(process.shape[0] + 1))


def _rows(arrays: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
    rows: NDArray[Any] = np.zeros((len(arrays), max(map(len, arrays), default=0)), dtype)
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows


def _sized_for_speed(table: ExitTable, stay: StayGrid, process: Process) -> ExitTable:
    """A cohort is used up long before a light tail ends. The SIR keeps the rule of its seeds."""
    if process.is_sir:
        return table
    return table._replace(reach=int(np.count_nonzero(stay.survival > 1e-3)) + 1)


def _entries(scenario: BaseScenario, stay: StayGrid) -> float:
    """A guess at how many of one group enter the stay in a run. It bears on speed alone."""
    process, stays = scenario.process, scenario.grid.stays
    entries = scenario.people_ever * float(stay.flow.shares.mean()) / process.shape[1]
    later = {stay.flow.target}
    for _ in process.compartments:
        later |= {flow.target for flow in process.flows if flow.source in later}
    if stay.flow.source not in later:
        return entries
    round_trip = sum(float(each.survival.sum()) for each in stays if each.flow.source in later)
    return entries * max(1.0, scenario.steps / round_trip / 2)


def _cohorts(scenario: BaseScenario, stays: list[StayGrid]) -> Cohorts:
    rows, chances = [], []
    curves: dict[tuple[int, float], int] = {}
    for cohort in scenario.grid.cohorts:
        people = round(cohort.people)
        options = zip(
            scenario.grid.stays_from(cohort.compartment), chained(cohort.stay_chances), strict=True
        )
        for stay, chance in options:
            if chance:
                row = curves.setdefault((stays.index(stay), cohort.age), len(curves))
                rows.append((stays.index(stay), cohort.group, people, row))
                chances.append(chance)
                people = 0
    stay_of, group_of, people_of, row_of = np.array(rows, np.int64).reshape(-1, 4).T.copy()
    hazards = _rows([exit_hazards(stays[s].initial_survival(age)) for s, age in curves], float)
    return Cohorts(stay_of, group_of, people_of, np.array(chances, float), row_of, hazards)
