"""Stays on the cells of the integral equations: their curves, and their people in each."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from frsir import RecoveryLaw
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    TINY,
    Whole,
    in_rows,
    jit_inlined,
)
from meanfield.continuous.cells import cell_moments
from meanfield.continuous.rates import initial_people


class _Law(NamedTuple):
    """A stay on the cells. Those who enter do so evenly over their cell."""

    own_cell: Floats  # their mean share in that cell, and the share whose stay ends in it
    between: Floats  # by lag from 1: the mean share left during that later cell
    to_edge: Floats  # by lag from 0: the share left at its end
    leaving: Floats  # by lag from 1: the share whose stay ends in it
    entry: Floats  # a mixture instead has terms: the share in each at the end of the own cell,
    through: Floats  # what is left of a term after a cell,
    mean: Floats  # and its mean in that cell


class Stays(NamedTuple):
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


class Loads(NamedTuple):
    """The stays of compartments with a profile once more, with their curves weighted by it."""

    sources: Whole
    shares: Floats  # stay, group
    stays: Stays


def stays_on_cells(
    scenario: BaseScenario, laws: Sequence[RecoveryLaw], cells: int, width: float
) -> Stays:
    process, none = scenario.process, np.empty(0)
    shape = len(laws), process.shape[1]
    mixtures = [law.rate_mixture(1e-3 * width, scenario.t_end + process.oldest) for law in laws]
    terms = np.zeros((*shape, max((len(each.rates) for each in mixtures if each), default=0)))
    at_edges, in_cells = np.zeros((2, *shape, cells + 1))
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
        rows.append(_by_lag(mean, moment))
    return _in_rows(rows, terms, at_edges, in_cells)


def loads_on_cells(scenario: BaseScenario, cells: int, width: float) -> Loads:
    process = scenario.process.with_endless_stays(scenario.process.profiled)
    stays = [stay for stay in process.stays if stay.source in process.profiled]
    rows, in_cells = [], np.zeros((len(stays), process.shape[1], cells + 1))
    for s, stay in enumerate(stays):
        law, profile = stay.law.in_continuous_time(), process.infectiousness[stay.source].profile
        moments = functools.cache(
            functools.partial(cell_moments, law, width=width, cells=cells, profile=profile)
        )
        rows.append(_by_lag(*moments(0.0)))
        for group, age, people in initial_people(process, process.stays.index(stay)):
            in_cells[s, group, :-1] += people * moments(age)[0] / law.sf(np.array([age]))[0]
    weighted = _in_rows(rows, np.zeros((*in_cells.shape[:2], 0)), np.zeros_like(in_cells), in_cells)
    sources = np.array([stay.source for stay in stays], np.int64)
    return Loads(sources, np.array([stay.shares for stay in stays]), weighted)


def _by_lag(mean: Floats, moment: Floats) -> _Law:
    """From a curve's moments. Its mean from a uniform time in one cell to one in another is that
    under a hat function."""
    between, none = mean - moment + np.append(0.0, moment[:-1]), np.empty(0)
    end = np.flatnonzero(mean > TINY).max(initial=-1) + 3
    own_cell = np.array([between[0], 1 - mean[0]])
    return _Law(own_cell, between[1:end], mean[:end], -np.diff(mean[:end]), none, none, none)


def _in_rows(rows: list[_Law], terms: Floats, at_edges: Floats, in_cells: Floats) -> Stays:
    shape = at_edges.shape[:2]
    tables = [in_rows([row[field] for row in rows]) for field in range(len(_Law._fields))]
    return Stays(
        laws=_Law(*(table for table, _ in tables)),
        memories=np.array([len(row.between) for row in rows], np.int64),
        term_counts=np.array([len(row.entry) for row in rows], np.int64),
        terms=terms,
        history=np.zeros_like(at_edges),
        scale=np.ones(shape),
        initial_at_edges=at_edges,
        initial_in_cells=in_cells,
        initial_kept=np.ones(shape),
        earlier=np.zeros(shape),
        ending=np.zeros(shape),
    )


@jit_inlined
def begin_cell(stays: Stays, s: int, a: int, n: int, hazard: float) -> None:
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
def end_cell(stays: Stays, s: int, a: int, n: int, hazard: float, entering: float) -> None:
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
def count_at_edge(stays: Stays, s: int, a: int, n: int) -> float:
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
