"""A scenario as the arrays that the fast engine's compiled loop reads."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.fast.booking import STOCK, Lags, padded
from abm.fast.exit_tables import ExitTable, Pools, exit_table, plan_pools
from abm.fast.loads import NO_LOAD, Loads, Profiles, RestOfStay, loads_for, profiles_of
from abm.runs import chained
from abm.sampling.binomials import NO_TABLES, Places, PoissonTables, poisson_tables
from abm.sampling.samplers import Counts, State
from abm.transmission import transmission_of
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.grid import Grid, LawGrid, StayGrid, Transmission, exit_hazards, law_grid
from frsir.model.process import OUT, Flow, Process
from frsir.reusing import is_in_use, reused
from frsir.scenarios.base import BaseScenario

# The columns of a table of flows. ROW is where a flow's chances stand in their own array.
FLOW, SOURCE, TARGET, ROW = range(4)
NO_CALENDAR = -1


class Tables(NamedTuple):
    """ExitTables in rows: for each stay its whole law, and then what its pools leave of that."""

    hazards: Floats
    lengths: Counts
    cutoffs: NDArray[np.uint64]
    aliases: Counts
    packed: NDArray[np.uint32]
    index_bits: Counts
    reaches: Counts
    uses_predrawn_lags: bool


class Cohorts(NamedTuple):
    """The people of time 0, with a row for each stay that a cohort may be in."""

    stay: Counts
    group: Counts
    people: Counts  # the whole cohort in its first row, and 0 in the others
    chance: Floats  # among those who are in none of the earlier rows
    row: Counts  # of the hazards
    hazards: Floats


class Plan(NamedTuple):
    people: Counts  # compartment, group
    plain: Counts  # the compartments without stays, with OUT in the place of any births
    births: Floats  # step, group
    death_chance: Floats
    has_deaths: bool
    transmission: Transmission
    dependent: Counts  # the table on its side, in the order of the sources
    first_dependent: Counts  # by compartment: where its flows start
    first_quota: Counts  # and where its infections end
    moves: Counts
    first_move: Counts
    move_chance: Floats
    stays: Counts  # here ROW is that of `interruption` and `hazard`
    stay_chances: Floats  # stay, group; among those who took no earlier stay
    interruption: Floats  # row, group, step
    interruption_by_step: Floats  # row, step, group
    hazard: Floats
    calendars: Counts  # by stay: its place among them, or NO_CALENDAR if it is one pool
    tables: Tables
    pool_counts: Counts
    pool_entries: Floats
    pool_exits: Floats
    cohorts: Cohorts
    profiles: Profiles | None  # with None, no code for them is compiled
    poisson: PoissonTables
    stop: Flag


class Work(NamedTuple):
    """What one thread writes to. A lane is one group of one run, and the group changes fastest."""

    state: State
    people: Counts  # compartment, lane
    arrivals: Counts
    flows: Counts  # flow, lane
    calendar: Counts  # calendar, lane, step, how it ends
    pooled: Counts  # stay, pool, lane
    stocks: Lags  # by table
    loads: Loads | None
    chances: Floats  # that depend on the counts: row, lane
    # Room for one number a lane.
    risk: Floats
    drawn: Counts
    ended: Counts
    stopped: Counts
    # Where each lane finds its chance: in an array by group, by lane, or of one for all.
    group: Places
    lane: Places
    same: Places


def make_work(plan: Plan, runs: int = 1) -> Work:
    (compartments, groups), stays = plan.people.shape, len(plan.stays)
    lanes = np.arange(runs * groups, dtype=np.uint64)

    def counts(*shape: int) -> Counts:
        return np.zeros((*shape, len(lanes)), np.int64)

    return Work(
        state=np.empty(4, np.uint64),
        people=counts(compartments),
        arrivals=counts(compartments),
        flows=counts(plan.dependent.shape[1] + plan.moves.shape[1] + stays),
        calendar=np.empty(calendar_shape(plan, runs), np.int64),
        pooled=counts(stays, plan.pool_exits.shape[1]),
        stocks=np.empty((2 * stays, STOCK + 1), np.uint32),
        loads=plan.profiles and loads_for(plan.profiles, compartments, len(lanes)),
        chances=np.empty((plan.dependent.shape[1], len(lanes))),
        risk=np.empty(len(lanes)),
        drawn=counts(),
        ended=counts(),
        stopped=counts(),
        group=lanes % np.uint64(groups),
        lane=lanes,
        same=np.zeros_like(lanes),
    )


def calendar_shape(plan: Plan, runs: int) -> tuple[int, ...]:
    calendars, lanes = int(np.sum(plan.calendars != NO_CALENDAR)), runs * plan.people.shape[1]
    return calendars, lanes, len(plan.births) + 1, 2 if plan.hazard.any() else 1


def make_plan(
    scenario: BaseScenario, stop: Flag, *, sir_draws: bool = False, entries: float | None = None
) -> Plan:
    """With `sir_draws` it forgoes every short cut that the SIR's own loop does not take. Plans with
    the same `entries` have the same pools for the same law."""
    grid = scenario.grid.with_ages
    process = grid.process
    compartments, groups = process.shape
    stays = sorted(grid.stays, key=lambda stay: stay.flow.source)
    staying = sorted({stay.flow.source for stay in stays})
    others = [c for c in range(compartments) if c not in (*staying, *process.susceptible)]
    rows = np.array([staying.index(stay.flow.source) for stay in stays], np.int64)
    shares = [chained(np.array([s.shares for s in process.stays_from(c)])) for c in staying]
    cohorts, initial = _cohorts(grid, stays)
    profiles = profiles_of(grid, stays, initial) if process.varied else None
    has_memory = np.array(
        [sir_draws or s.flow.source in process.varied or not _is_one_pool(s) for s in stays], bool
    )
    pools, tables = [], []
    for place, (stay, is_booked) in enumerate(zip(stays, has_memory, strict=True)):
        guess = _entries(scenario, stay) if entries is None and is_booked else entries or 0.0
        if profiles and profiles.row_of[place] != NO_LOAD:
            whole, own = _booking_after(stay, int(profiles.young[profiles.row_of[place]]), guess)
        elif is_booked:
            whole, own = booking(stay.of_law, guess, sir_draws)
        else:
            whole, own = _no_table(), Pools(np.ones(1), stay.mixture.exit_chances, _no_table())  # type: ignore[union-attr]
        pools.append(own)
        tables += [whole, own.rest]
    interruption = np.reshape([grid.interruption(c) for c in staying], (-1, grid.steps + 1, groups))
    hazard = np.reshape([padded(grid.hazard(c)) for c in staying], (-1, groups, grid.steps + 2))
    dependent, first_dependent = _by_source(process, process.dependent)
    moves, first_move = _by_source(process, process.moves)
    births = [OUT] if grid.births.any() else []
    return Plan(
        people=np.rint(process.people).astype(np.int64),
        plain=np.array([*process.susceptible, *births, *others], np.int64),
        births=grid.births,
        death_chance=grid.death_chance,
        has_deaths=bool(grid.death_chance.any()),
        transmission=transmission_of(grid),
        dependent=dependent,
        first_dependent=first_dependent,
        first_quota=first_dependent[:-1] + np.diff(_by_source(process, process.infections)[1]),
        moves=moves,
        first_move=first_move,
        move_chance=grid.move_chance,
        stays=np.column_stack([process.flow_table(stay.flow for stay in stays), rows]),
        stay_chances=np.vstack([np.empty((0, groups)), *shares]),
        interruption=interruption.swapaxes(1, 2).copy(),
        interruption_by_step=interruption,
        hazard=np.ascontiguousarray(hazard),
        calendars=np.where(has_memory, np.cumsum(has_memory) - 1, NO_CALENDAR),
        tables=Tables(
            hazards=_rows([each.hazards for each in tables], float),
            lengths=np.array([len(each.hazards) for each in tables], np.int64),
            cutoffs=_rows([each.cutoffs for each in tables], np.uint64),
            aliases=_rows([each.aliases for each in tables], np.int64),
            packed=_rows([each.packed for each in tables], np.uint32),
            index_bits=np.array([each.index_bits for each in tables], np.int64),
            reaches=np.array([each.reach for each in tables], np.int64),
            uses_predrawn_lags=not sir_draws,
        ),
        pool_counts=np.array([len(each.exit_chances) for each in pools], np.int64),
        pool_entries=_rows([each.entry_chances for each in pools], float),
        pool_exits=_rows([each.exit_chances for each in pools], float),
        cohorts=cohorts,
        profiles=profiles,
        poisson=NO_TABLES if sir_draws else poisson_tables(),
        stop=stop,
    )


def booking(stay: LawGrid, entries: float, sir_draws: bool) -> tuple[ExitTable, Pools]:
    if is_in_use():  # so that a few more initial cases need no new pools
        entries = 2.0 ** round(math.log2(entries + 1))
    return _booking(stay, entries, sir_draws)


@reused
def _booking(stay: LawGrid, entries: float, sir_draws: bool) -> tuple[ExitTable, Pools]:
    whole = exit_table(stay.survival)
    if not sir_draws:
        whole = _sized_for_speed(whole, stay)
    return whole, plan_pools(stay, entries, whole)


def _booking_after(stay: StayGrid, young: int, entries: float) -> tuple[ExitTable, Pools]:
    """For the rest of the stay of those who are young no longer."""
    if young == stay.steps or not stay.survival[young]:
        return _no_table(), Pools(np.empty(0), np.empty(0), _no_table())
    rest = law_grid(RestOfStay(stay.law, young), stay.steps, stay.dt)
    return booking(rest, entries * stay.survival[young], sir_draws=False)


@functools.cache
def _no_table() -> ExitTable:
    return exit_table(np.ones(1))


def _is_one_pool(stay: StayGrid) -> bool:
    is_geometric = stay.mixture is not None and len(stay.mixture.rates) == 1
    return is_geometric and stay.law.initial_cases == "self-jump"


def _by_source(process: Process, flows: Sequence[Flow]) -> tuple[Counts, Counts]:
    table = np.column_stack([process.flow_table(flows), np.arange(len(flows))])
    table = table[np.argsort(table[:, SOURCE], kind="stable")]
    return table.T.copy(), np.searchsorted(table[:, SOURCE], np.arange(process.shape[0] + 1))


def _rows(arrays: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
    rows: NDArray[Any] = np.zeros((len(arrays), max(map(len, arrays), default=0)), dtype)
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows


def _sized_for_speed(table: ExitTable, stay: LawGrid) -> ExitTable:
    """A cohort is used up long before a light tail ends."""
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


def _cohorts(grid: Grid, stays: list[StayGrid]) -> tuple[Cohorts, list[tuple[int, float]]]:
    """With the stay and the age of each row of their hazards."""
    rows, chances = [], []
    curves: dict[tuple[int, float], int] = {}
    for cohort in grid.cohorts:
        people = round(cohort.people)
        options = zip(
            grid.stays_from(cohort.compartment), chained(cohort.stay_chances), strict=True
        )
        for stay, chance in options:
            if chance:
                row = curves.setdefault((stays.index(stay), cohort.age), len(curves))
                rows.append((stays.index(stay), cohort.group, people, row))
                chances.append(chance)
                people = 0
    stay_of, group_of, people_of, row_of = np.array(rows, np.int64).reshape(-1, 4).T.copy()
    hazards = _rows([exit_hazards(stays[s].initial_survival(age)) for s, age in curves], float)
    cohorts = Cohorts(stay_of, group_of, people_of, np.array(chances, float), row_of, hazards)
    return cohorts, list(curves)
