"""Product integration of the Volterra equations of Hethcote and Tudor (1980), for any laws.

Time is cut into cells of width h. The unknowns are each cell's flows and mean counts, while the
rates and the survival curves enter through their exact means over cells. The scheme is of second
order, and Richardson's rule improves on that, most where jumps fall on the cells' edges.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from frsir import RecoveryLaw, ScenarioError, limits
from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    FLOW,
    SOURCE,
    TINY,
    ModelArrays,
    Solved,
    call,
    fastest_rate,
    jit_inlined,
    jit_without_refcounts,
)
from meanfield.continuous.cells import aligned_cells, error_orders
from meanfield.continuous.rates import Places, Rates, find_arrivals, find_hazards
from meanfield.continuous.stays import (
    Loads,
    Stays,
    begin_cell,
    count_at_edge,
    end_cell,
    loads_on_cells,
    stays_on_cells,
)

_MOST_CELLS = 10**7
_WORK_OF_A_CELL = 300  # in multiply-adds, for each compartment and group


class _Work(NamedTuple):
    force: Floats
    flows: Floats
    people: Floats  # at the cell's start, where there are no stays
    means: Floats
    hazards: Floats
    arrivals: Floats
    given: Floats  # by compartment and group: those whom its quotas take
    weighted: Floats  # the means, or where there is a profile the mean load


def refinements(
    scenario: BaseScenario, laws: Sequence[RecoveryLaw]
) -> Iterator[tuple[Solved, float]]:
    """Extrapolated solutions, with h halved each time for as long as that is affordable, and with
    each the relative error that the change between them may not show."""
    compartments, groups = scenario.process.shape
    fastest, changes = fastest_rate(scenario), scenario.process.contact_changes
    per_record = max(1, math.ceil(2 * fastest * scenario.dt), math.ceil(64 / scenario.steps))
    process = scenario.process
    per_record, for_rates = _for_profiles(scenario, per_record), per_record
    aligned = aligned_cells(scenario, laws)
    plain = [law for law in laws if law.rate_mixture(scenario.dt, scenario.t_end) is None]
    reach = sum(int((law.survival(scenario.steps, scenario.dt) > TINY).sum()) for law in plain)
    reach += sum(scenario.grid.load_curves(c).reach for c in process.profiled)

    def affordable(per_record: int) -> bool:
        cells = groups * scenario.steps * per_record
        work = cells * (reach * per_record + _WORK_OF_A_CELL * compartments)
        if changes and not changes.fits(scenario.steps * per_record):
            return False
        return cells * max(1, len(laws)) <= _MOST_CELLS and work <= limits.CONVOLUTION_WORK

    if affordable(16 * aligned * math.ceil(per_record / aligned)):
        per_record = aligned * math.ceil(per_record / aligned)
    if not affordable(4 * per_record) and affordable(4 * for_rates) and per_record > 8 * for_rates:
        raise ScenarioError(
            "The profile is so high just after entry that the continuous equations would need "
            f"{scenario.steps * per_record:,} cells or more. Use the equations in steps or the "
            "continuous engine, or give a profile that starts less steeply."
        )
    if not affordable(4 * per_record):
        raise ScenarioError(
            f"{scenario.steps * per_record:,} cells are too many for the integral equations, which "
            "a law with no mixture or a large model needs: use a shorter t_end or a larger dt."
        )
    orders, coarse = error_orders(scenario, laws), [_solve(scenario, laws, per_record)]
    while affordable(2 * per_record):
        per_record *= 2
        coarse = _solve(scenario, laws, per_record).extrapolated(coarse, orders)
        yield coarse[-1], _hidden_error(scenario, coarse[-1], scenario.dt / per_record)


def _for_profiles(scenario: BaseScenario, per_record: int) -> int:
    """As many cells a record or more, since a profile may be higher over a shorter span."""
    process = scenario.process
    if not process.profiled:
        return per_record
    usual = process.highest_weights(scenario.dt, scenario.steps).clip(1e-300)
    while per_record < _MOST_CELLS / scenario.steps:
        width = scenario.dt / per_record
        rise = (process.highest_weights(width, per_record) / usual).max()
        if fastest_rate(scenario) * width * rise <= 0.5:
            break
        per_record *= 2
    return per_record


def _hidden_error(scenario: BaseScenario, solved: Solved, width: float) -> float:
    """If a rate jumps within a cell while a quota's source is empty, the quota may take people
    before they come. That error can stay the same over several halvings."""
    process, error = scenario.process, 0.0
    jumps = np.concatenate([curve.jumps for curve in process.curves])
    jumps = jumps[np.abs(jumps / width - np.rint(jumps / width)) > 1e-6]
    rows = np.minimum(jumps // scenario.dt, scenario.steps - 1).astype(int)
    for flow in process.quotas:
        highest = np.array([rate.bound for rate in flow.rates])
        fewest = np.minimum(*(solved.counts[rows + k, flow.source] for k in (0, 1)))
        error += width / 4 * np.sum((fewest < highest * width) * highest)
    return error / max(float(solved.counts.max()), TINY)


def _solve(scenario: BaseScenario, laws: Sequence[RecoveryLaw], per_record: int) -> Solved:
    process, cells = scenario.process, scenario.steps * per_record
    groups, solved = process.shape[1], Solved.started(scenario.process, scenario.steps)
    work = _Work(
        force=np.zeros((len(process.infections), groups)),
        flows=np.zeros((len(process.flows), groups)),
        people=process.people.copy(),
        means=process.people.copy(),
        hazards=np.zeros(process.shape),
        arrivals=np.zeros(process.shape),
        given=np.zeros(process.shape),
        weighted=np.zeros(process.shape),
    )
    loads = loads_on_cells(scenario, cells, scenario.dt / per_record) if process.profiled else None
    work = work if loads else work._replace(weighted=work.means)
    curves = np.column_stack([curve.integrals(cells) for curve in process.curves])
    rates = Rates(curves, *process.mixing_in_cells(cells))
    stays = stays_on_cells(scenario, laws, cells, scenario.dt / per_record)
    call(_advance, ModelArrays.of(process), Places.of(process), rates, stays, loads, work, solved)
    return solved


@jit_without_refcounts
def _advance(
    model: ModelArrays,
    places: Places,
    rates: Rates,
    stays: Stays,
    loads: Loads | None,
    work: _Work,
    solved: Solved,
    stop: Flag,
) -> None:
    model, places, stays, work = by_reference(model, places, stays, work)
    groups, per_record = model.groups, len(rates.curves) // (len(solved.counts) - 1)
    for n in range(len(rates.curves)):
        if stop[0]:
            return
        now = Rates(rates.curves[n], rates.mixing, rates.matrix_of[n + 1])
        find_hazards(model, places, now, work.weighted, work.force, work.hazards)
        _begin_loads(loads, n, work)
        for s in range(len(model.stays)):
            for a in range(groups):
                begin_cell(stays, s, a, n, work.hazards[model.stays[s, SOURCE], a])
        _settle_cell(model, places, now, stays, loads, work)
        _end_loads(loads, n, work)

        row, is_record = n // per_record + 1, (n + 1) % per_record == 0
        for a in range(groups):
            for c in range(len(work.people)):
                if not model.has_stays[c]:
                    hazard, arrivals = work.hazards[c, a], work.arrivals[c, a]
                    people = work.people[c, a] * math.exp(-hazard) + arrivals * _lived(hazard)
                    work.people[c, a] = solved.counts[row, c, a] = people if people > TINY else 0.0
            for s in range(len(model.stays)):
                c = model.stays[s, SOURCE]
                entering = work.arrivals[c, a] * model.shares[s, a]
                end_cell(stays, s, a, n, work.hazards[c, a], entering)
                if is_record:
                    solved.counts[row, c, a] += count_at_edge(stays, s, a, n)
            for flow in range(len(work.flows)):
                solved.flows[row, flow, a] += work.flows[flow, a]


@jit_inlined
def _settle_cell(
    model: ModelArrays, places: Places, rates: Rates, stays: Stays, loads: Loads | None, work: _Work
) -> None:
    """The cell's own arrivals add to its mean counts, and so to its flows: repeat until all fit."""
    means, arrivals, own_cell = work.means, work.arrivals, stays.laws.own_cell
    for attempt in range(300):
        is_settled = attempt > 0
        for a in range(model.groups):
            for c in range(len(means)):
                mean, hazard = 0.0, work.hazards[c, a]
                if not model.has_stays[c]:
                    mean = work.people[c, a] * _lived(hazard) + arrivals[c, a] * _late(hazard)
                for s in range(len(model.stays)):
                    if model.stays[s, SOURCE] == c:
                        entering = arrivals[c, a] * model.shares[s, a]
                        mean += stays.earlier[s, a] + own_cell[s, 0] * entering
                        work.flows[model.stays[s, FLOW], a] = (
                            stays.ending[s, a] + own_cell[s, 1] * entering
                        )
                mean = max(mean, 0.0)
                is_settled &= abs(mean - means[c, a]) <= 1e-14 * (mean + work.given[c, a]) + TINY
                means[c, a] = mean
        is_settled &= _weigh(loads, work)
        find_hazards(model, places, rates, work.weighted, work.force, work.hazards)
        find_arrivals(model, places, rates.curves, means, work.force, work.flows, arrivals)
        if len(places.quotas):
            is_settled &= _fill_quotas(model, places, rates.curves, work)
            find_arrivals(model, places, rates.curves, means, work.force, work.flows, arrivals)
        if is_settled:
            return


@jit_inlined
def _begin_loads(loads: Loads | None, n: int, work: _Work) -> None:
    if loads is None:
        return
    for s in range(len(loads.sources)):
        for a in range(loads.shares.shape[1]):
            begin_cell(loads.stays, s, a, n, work.hazards[loads.sources[s], a])


@jit_inlined
def _weigh(loads: Loads | None, work: _Work) -> bool:
    """Fill in `weighted`. Returns whether the loads are what they were before."""
    if loads is None:
        return True
    is_settled = True
    for c in range(len(work.means)):
        for a in range(loads.shares.shape[1]):
            load, has_profile = 0.0, False
            for s in range(len(loads.sources)):
                if loads.sources[s] == c:
                    entering, has_profile = work.arrivals[c, a] * loads.shares[s, a], True
                    load += loads.stays.earlier[s, a] + loads.stays.laws.own_cell[s, 0] * entering
            if has_profile:
                is_settled &= abs(load - work.weighted[c, a]) <= 1e-14 * load + TINY
            work.weighted[c, a] = load if has_profile else work.means[c, a]
    return is_settled


@jit_inlined
def _end_loads(loads: Loads | None, n: int, work: _Work) -> None:
    if loads is None:
        return
    for s in range(len(loads.sources)):
        for a in range(loads.shares.shape[1]):
            c = loads.sources[s]
            end_cell(
                loads.stays, s, a, n, work.hazards[c, a], work.arrivals[c, a] * loads.shares[s, a]
            )


@jit_inlined
def _fill_quotas(model: ModelArrays, places: Places, rates: Floats, work: _Work) -> bool:
    """They take their numbers, or else as many as leave nobody at the cell's end. Returns whether
    that is what they took before."""
    quotas, is_settled = model.dependent[len(model.weights) :], True
    for a in range(model.groups):
        for c in range(len(work.given)):
            offered = 0.0
            for q in range(len(quotas)):
                if quotas[q, SOURCE] == c:
                    offered += rates[places.quotas[q, a]]
            hazard, before = work.hazards[c, a], work.given[c, a]
            there = work.people[c, a] * math.exp(-hazard) / _lived(hazard)
            given = work.given[c, a] = min(offered, max(0.0, there + work.arrivals[c, a] + before))
            is_settled &= abs(given - before) <= 1e-14 * offered
            for q in range(len(quotas)):
                if quotas[q, SOURCE] == c:
                    share = rates[places.quotas[q, a]] / offered if offered else 0.0
                    work.flows[quotas[q, FLOW], a] = share * given
    return is_settled


@jit_inlined
def _lived(hazard: float) -> float:
    return -math.expm1(-hazard) / hazard if hazard else 1.0


@jit_inlined
def _late(hazard: float) -> float:
    """The mean share of a cell for which those who arrive evenly in it are there."""
    return (1 - _lived(hazard)) / hazard if hazard > 1e-4 else 0.5 - hazard / 6 + hazard**2 / 24
