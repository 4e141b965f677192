"""Product integration of the Volterra equations of Hethcote and Tudor (1980), for any laws.

Time is cut into cells of width h. The unknowns are each cell's flows and mean counts, while the
rates and the survival curves enter through their exact means over cells. The scheme is of second
order, and Richardson's rule improves on that, most where jumps fall on the cells' edges.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from frsir import RecoveryLaw, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    FLOW,
    SOURCE,
    TINY,
    ModelArrays,
    Solved,
    Whole,
    call,
    fastest_rate,
    in_rows,
    jit_inlined,
    jit_without_refcounts,
)
from meanfield.continuous.rates import Places, Rates, find_arrivals, find_hazards, initial_people

_MOST_CELLS = 10**7
_WORK_OF_A_CELL = 300  # in multiply-adds, for each compartment and group


class _Law(NamedTuple):
    """A stay on the cells. Those who enter do so evenly over their cell."""

    own_cell: Floats  # their mean share in that cell, and the share whose stay ends in it
    between: Floats  # by lag from 1: the mean share left during that later cell
    to_edge: Floats  # by lag from 0: the share left at its end
    leaving: Floats  # by lag from 1: the share whose stay ends in it
    entry: Floats  # a mixture instead has terms: the share in each at the end of the own cell,
    through: Floats  # what is left of a term after a cell,
    mean: Floats  # and its mean in that cell


class _Stays(NamedTuple):
    """The laws in rows, and their people by stay and group."""

    laws: _Law
    memories: Whole
    term_counts: Whole
    terms: Floats
    history: Floats  # each cell's entries, latest first, over `scale`
    scale: Floats  # takes the deaths and moves since then into account
    initial_at_edges: Floats
    initial_in_cells: Floats
    initial_kept: Floats
    earlier: Floats  # the mean count in this cell of those who entered before it
    ending: Floats  # and how many of their stays end in it


class _Work(NamedTuple):
    force: Floats
    flows: Floats
    people: Floats  # at the cell's start, where there are no stays
    means: Floats
    hazards: Floats
    arrivals: Floats
    given: Floats  # by compartment and group: those whom its quotas take


def refinements(
    scenario: BaseScenario, laws: Sequence[RecoveryLaw]
) -> Iterator[tuple[Solved, float]]:
    """Extrapolated solutions, with h halved each time for as long as that is affordable, and with
    each the relative error that the change between them may not show."""
    compartments, groups = scenario.process.shape
    fastest, changes = fastest_rate(scenario), scenario.process.contact_changes
    per_record = max(1, math.ceil(2 * fastest * scenario.dt), math.ceil(64 / scenario.steps))
    aligned = aligned_cells(scenario, laws)
    plain = [law for law in laws if law.rate_mixture(scenario.dt, scenario.t_end) is None]
    reach = sum(int((law.survival(scenario.steps, scenario.dt) > TINY).sum()) for law in plain)

    def affordable(per_record: int) -> bool:
        cells = groups * scenario.steps * per_record
        work = cells * (reach * per_record + _WORK_OF_A_CELL * compartments)
        if changes and not changes.fits(scenario.steps * per_record):
            return False
        return cells * max(1, len(laws)) <= _MOST_CELLS and work <= limits.CONVOLUTION_WORK

    if affordable(16 * aligned * math.ceil(per_record / aligned)):
        per_record = aligned * math.ceil(per_record / aligned)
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


def error_orders(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> list[float]:
    """The powers of h in the error.

    The stays of time 0 do not end evenly over a cell if their law has a jump, which gives h¹, or
    if it starts as 1 − t^a with a < 1, which gives h^(1+a).
    """
    orders = {2.0}
    for law in laws:
        breaks = law.breaks(scenario.t_end)[:100]
        if np.any(law.sf(breaks * (1 - 1e-9)) - law.sf(breaks) > 1e-6):
            orders.add(1.0)
        first, second = 1 - law.sf(np.array([1e-7, 2e-7]) * scenario.dt)
        if first > 1e-12 and second < 1.9 * first:
            orders.add(round(1 + getattr(law, "alpha", math.log2(second / first)), 3))
    return sorted(orders)


def aligned_cells(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> int:
    """The fewest cells a record that put every jump on a cell's edge, or 1 if no few do."""
    process = scenario.process
    ages = np.unique([0.0, *(age for pairs in process.initial_ages.values() for age, _ in pairs)])
    breaks = [
        (law.breaks(scenario.t_end + ages[-1])[:100, None] - ages[:100]).ravel() for law in laws
    ]
    jumps = np.concatenate([*breaks, *(times[:100] for times in process.breaks)])
    positions = jumps[(jumps > 0) & (jumps < scenario.t_end)] / scenario.dt
    for cells in range(1, 201):
        if np.allclose(cells * positions, np.rint(cells * positions), rtol=0, atol=1e-7):
            return cells
    return 1


def cell_moments(law: RecoveryLaw, age: float, width: float, cells: int) -> tuple[Floats, Floats]:
    """The means of sf(age + t) and of u·sf(age + t) over each cell, as u goes from 0 to 1 in it."""
    edges = width * np.arange(cells + 1)
    breaks = law.breaks(age + edges[-1]) - age
    # Cuts crowd towards age 0, where many laws have an infinite slope.
    extra = np.concatenate([breaks, width * 2.0 ** -np.arange(1, 30)])
    cuts = np.union1d(edges, extra[(extra > 0) & (extra < edges[-1])])
    cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
    spans = np.diff(cuts)
    mean, moment = np.zeros(cells), np.zeros(cells)
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        t = cuts[:-1] + spans * (node + 1) / 2
        area = law.sf(age + t) * spans * (weight / 2 / width)
        mean += np.bincount(cell, area, cells)
        moment += np.bincount(cell, area * (t / width - cell), cells)
    return mean, moment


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
    )
    curves = np.column_stack([curve.integrals(cells) for curve in process.curves])
    rates = Rates(curves, *process.mixing_in_cells(cells))
    stays = _stays(scenario, laws, cells, scenario.dt / per_record)
    call(_advance, ModelArrays.of(process), Places.of(process), rates, stays, work, solved)
    return solved


def _stays(scenario: BaseScenario, laws: Sequence[RecoveryLaw], cells: int, width: float) -> _Stays:
    process, none = scenario.process, np.empty(0)
    shape = len(laws), process.shape[1]
    mixtures = [law.rate_mixture(1e-3 * width, scenario.t_end + process.oldest) for law in laws]
    terms = np.zeros((*shape, max((len(each.rates) for each in mixtures if each), default=0)))
    at_edges, in_cells, history = np.zeros((3, *shape, cells + 1))
    rows = []
    for s, (law, mixture) in enumerate(zip(laws, mixtures, strict=True)):
        if mixture:
            x = mixture.rates * width
            mean = exprel(-x)
            own = np.where(x > 1e-4, (1 - mean) / x, 0.5 - x / 6 + x**2 / 24)
            own_cell = np.array([mixture.weights @ own, mixture.weights @ (x * own)])
            rows.append(_Law(own_cell, none, none, none, mixture.weights * mean, np.exp(-x), mean))
            for group, age, people in initial_people(process, s):
                left = mixture.weights * np.exp(-mixture.rates * age)
                terms[s, group, : len(x)] += people * left / left.sum()
            continue
        mean, moment = cell_moments(law, 0.0, width, cells)
        by_age = {0.0: mean}
        for group, age, people in initial_people(process, s):
            survival = law.sf(age + width * np.arange(cells + 1))
            if age not in by_age:
                by_age[age] = cell_moments(law, age, width, cells)[0]
            at_edges[s, group] += people * survival / survival[0]
            in_cells[s, group, :-1] += people * by_age[age] / survival[0]
        # Mean survival from a uniform time in one cell to one in another: a hat function.
        between = mean - moment + np.append(0.0, moment[:-1])
        end = np.count_nonzero(mean > TINY) + 2
        own_cell = np.array([between[0], 1 - mean[0]])
        rows.append(
            _Law(own_cell, between[1:end], mean[:end], -np.diff(mean[:end]), none, none, none)
        )
    tables = [in_rows([row[field] for row in rows]) for field in range(len(_Law._fields))]
    return _Stays(
        laws=_Law(*(table for table, _ in tables)),
        memories=np.array([len(row.between) for row in rows], np.int64),
        term_counts=np.array([len(row.entry) for row in rows], np.int64),
        terms=terms,
        history=history,
        scale=np.ones(shape),
        initial_at_edges=at_edges,
        initial_in_cells=in_cells,
        initial_kept=np.ones(shape),
        earlier=np.zeros(shape),
        ending=np.zeros(shape),
    )


@jit_without_refcounts
def _advance(
    model: ModelArrays,
    places: Places,
    rates: Rates,
    stays: _Stays,
    work: _Work,
    solved: Solved,
    stop: Flag,
) -> None:
    groups, per_record = model.groups, len(rates.curves) // (len(solved.counts) - 1)
    for n in range(len(rates.curves)):
        if stop[0]:
            return
        now = Rates(rates.curves[n], rates.mixing, rates.matrix_of[n + 1])
        find_hazards(model, places, now, work.means, work.force, work.hazards)
        for s in range(len(model.stays)):
            for a in range(groups):
                _begin_cell(stays, s, a, n, work.hazards[model.stays[s, SOURCE], a])
        _settle_cell(model, places, now, stays, work)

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
                _end_cell(stays, s, a, n, work.hazards[c, a], entering)
                if is_record:
                    solved.counts[row, c, a] += _count(stays, s, a, n)
            for flow in range(len(work.flows)):
                solved.flows[row, flow, a] += work.flows[flow, a]


@jit_inlined
def _settle_cell(
    model: ModelArrays, places: Places, rates: Rates, stays: _Stays, work: _Work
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
        find_hazards(model, places, rates, means, work.force, work.hazards)
        find_arrivals(model, places, rates.curves, means, work.force, work.flows, arrivals)
        if len(places.quotas):
            is_settled &= _fill_quotas(model, places, rates.curves, work)
            find_arrivals(model, places, rates.curves, means, work.force, work.flows, arrivals)
        if is_settled:
            return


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


@jit_inlined
def _begin_cell(stays: _Stays, s: int, a: int, n: int, hazard: float) -> None:
    half, laws = math.exp(-hazard / 2), stays.laws
    earlier = ending = 0.0
    for j in range(stays.term_counts[s]):
        earlier += stays.terms[s, a, j] * laws.mean[s, j]
        ending += stays.terms[s, a, j] * (1 - laws.through[s, j])
    scale = half
    if stays.memories[s]:
        scale = stays.scale[s, a] * half
        past = stays.history[s, a, stays.history.shape[2] - n :][: stays.memories[s] + 1]
        if scale < 1e-100:
            for lag in range(len(past)):
                past[lag] *= scale
            scale = 1.0
        between, leaving = laws.between[s], laws.leaving[s]
        for lag in range(min(len(past), stays.memories[s])):
            earlier += past[lag] * between[lag]
            ending += past[lag] * leaving[lag]
        stays.scale[s, a] = scale
    kept = stays.initial_kept[s, a] = stays.initial_kept[s, a] * half
    ended = stays.initial_at_edges[s, a, n] - stays.initial_at_edges[s, a, n + 1]
    stays.earlier[s, a] = earlier * scale + kept * stays.initial_in_cells[s, a, n]
    stays.ending[s, a] = ending * scale + kept * ended


@jit_inlined
def _end_cell(stays: _Stays, s: int, a: int, n: int, hazard: float, entering: float) -> None:
    half, laws = math.exp(-hazard / 2), stays.laws
    for j in range(stays.term_counts[s]):
        left = (
            stays.terms[s, a, j] * laws.through[s, j] * half + entering * laws.entry[s, j]
        ) * half
        stays.terms[s, a, j] = left if left > TINY else 0.0
    if stays.memories[s]:
        stays.history[s, a, -n - 1] = entering / stays.scale[s, a] if entering > TINY else 0.0
        stays.scale[s, a] *= half
    stays.initial_kept[s, a] *= half


@jit_inlined
def _count(stays: _Stays, s: int, a: int, n: int) -> float:
    """Those in the stay at the end of cell n."""
    past = stays.history[s, a, stays.history.shape[2] - n - 1 :][: stays.memories[s] + 1]
    count, to_edge = 0.0, stays.laws.to_edge[s]
    if stays.memories[s]:
        for lag in range(len(past)):
            count += past[lag] * to_edge[lag]
    count *= stays.scale[s, a]
    for j in range(stays.term_counts[s]):
        count += stays.terms[s, a, j]
    return count + stays.initial_kept[s, a] * stays.initial_at_edges[s, a, n + 1]
