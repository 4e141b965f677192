"""The discrete renewal equations, by direct convolution or by a sum of geometric terms."""

from typing import NamedTuple

import numpy as np

from frsir import ScenarioError, checks, limits
from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.compiling import Flag, in_python, interpreted
from frsir.model.grid import Grid
from frsir.model.network_theory import require_well_mixed
from frsir.model.process import OUT, Process
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    FLOW,
    SOURCE,
    TARGET,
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
from meanfield.discrete.loads import Loads, loads_of, step_loads
from meanfield.discrete.small_jobs import is_left_to_python
from meanfield.transmission import Chances, find_chances


class Stays(NamedTuple):
    """Each stay's law and people. A law is a mixture, or else a survival curve."""

    weights: Floats  # stay, part
    exits: Floats
    part_counts: Whole
    survival: Floats  # stay, lag − 1
    leaving: Floats
    memories: Whole
    initial: Floats  # stay, group, step: those left of time 0, deaths and moves apart
    parts: Floats  # stay, group, part: the people in each geometric part
    history: Floats  # stay, group, step: the entries, latest first, over `scale`
    scale: Floats  # so that a step's deaths and moves cost one product
    initial_kept: Floats


class Work(NamedTuple):
    risk: Floats  # dependent flow, group: its chance
    free: Floats  # compartment, group: the share that neither dies nor is infected
    moving: Floats  # the chance of any move
    arrivals: Floats

    @classmethod
    def of(cls, process: Process) -> "Work":
        risk = np.zeros((len(process.dependent), process.shape[1]))
        return cls(risk, *np.empty((3, *process.shape)))


def solution(scenario: BaseScenario, chances: Chances | None = None) -> Solved:
    solved, step, total = attempt(scenario, chances)
    if step:
        raise ScenarioError(
            f"dt = {scenario.dt:g} is too coarse: at time {scenario.times[step]:g} the chances of "
            f"infection and death in one step add up to {total:.4g}, above 1. {_finer_dt(scenario)}"
        )
    return solved


def attempt(scenario: BaseScenario, chances: Chances | None = None) -> tuple[Solved, int, float]:
    """The solution, the first step at which w·I + g passes 1 (0 if none does), and that sum."""
    return attempt_on(scenario.grid, chances)


def attempt_on(grid: Grid, chances: Chances | None = None) -> tuple[Solved, int, float]:
    return _attempt(grid, chances)[:3]


def weighted_counts(grid: Grid, solved: Solved) -> Floats:
    """The counts of this grid's solution, with the load in their place where there is a profile."""
    return _attempt(grid, None)[3] if grid.process.profiled else solved.counts


def _attempt(grid: Grid, chances: Chances | None) -> tuple[Solved, int, float, Floats]:
    process, solved = grid.process, Solved.started(grid.process, grid.steps)
    require_well_mixed(process, "this kind")
    weighted = solved.counts.copy() if process.profiled else solved.counts
    loads = loads_of(grid, weighted) if process.profiled else None
    work, chances, stays = Work.of(process), chances or Chances.of(grid), stays_of(grid)
    size = solved.counts.size * (1 + int(stays.part_counts.sum() + stays.memories.sum()))
    size += grid.steps * loads.new.size if loads else 0
    model = ModelArrays.of(process)
    is_interpreted = not loads and is_left_to_python(grid.steps * process.width)
    kernel = interpreted(advance) if is_interpreted else advance
    step, total = call(kernel, model, chances, stays, loads, work, solved, weighted, size=size)
    return solved, step, total, weighted


def stays_of(grid: Grid) -> Stays:
    groups, none = grid.process.shape[1], np.empty(0)
    curves = [
        none if each.mixture else each.survival[: np.count_nonzero(each.survival > TINY) + 1]
        for each in grid.stays
    ]
    memory = groups * sum(map(len, curves))
    if grid.steps * memory > limits.CONVOLUTION_WORK:
        raise ScenarioError(
            f"A law here has no mixture, so {grid.steps:,} steps with a memory of {memory:,} "
            f"are past the limit of {limits.CONVOLUTION_WORK:.0e} for their product: "
            "use a larger dt or a shorter t_end."
        )
    weights, counts = in_rows(
        [each.mixture.weights if each.mixture else none for each in grid.stays]
    )
    exits, _ = in_rows([each.mixture.exit_chances if each.mixture else none for each in grid.stays])
    survival, memories = in_rows([curve[1:] for curve in curves])
    shape = len(grid.stays), groups
    initial, parts = np.zeros((*shape, grid.steps + 1)), np.zeros((*shape, weights.shape[1]))
    for place, stay in enumerate(grid.stays):
        for group, age, people in grid.initial_people(stay):
            if stay.mixture and not age and stay.law.initial_cases == "self-jump":
                parts[place, group] += people * weights[place]  # they are like any new case
            else:
                initial[place, group] += people * stay.initial_survival(age)
    return Stays(
        weights=weights,
        exits=exits,
        part_counts=counts,
        survival=survival,
        leaving=in_rows([-np.diff(curve) for curve in curves])[0],
        memories=memories,
        initial=initial,
        parts=parts,
        history=np.zeros((*shape, grid.steps + 1 if memory else 0)),
        scale=np.ones(shape),
        initial_kept=np.ones(shape),
    )


@jit_without_refcounts
def advance(
    model: ModelArrays,
    chances: Chances,
    stays: Stays,
    loads: Loads | None,
    work: Work,
    solved: Solved,
    weighted: Floats,
    stop: Flag,
) -> tuple[int, float]:
    model, chances, stays, work = by_reference(model, chances, stays, work)
    for n in range(1, len(solved.counts)):
        if stop[0]:
            break
        excess = find_chances(model, chances, n, weighted[n - 1], work.risk, work.free)
        if excess:
            return n, excess
        for a in range(model.groups):
            step_group(model, chances, stays, work, solved, n, a)
        step_loads(loads, n, work.free, work.arrivals, solved.counts[n], weighted[n])
    return 0, 0.0


@jit_inlined
def step_group(
    model: ModelArrays, chances: Chances, stays: Stays, work: Work, solved: Solved, n: int, a: int
) -> None:
    """Take one group through step n, from `work.risk` and `work.free`."""
    counts, flows = solved
    risk, free, moving, arrivals = work.risk, work.free, work.moving, work.arrivals
    for c in range(len(free)):
        moving[c, a] = arrivals[c, a] = 0.0
    arrivals[0, a] = chances.births[n, a]
    for k in range(len(model.dependent)):
        c = model.dependent[k, SOURCE]
        free[c, a] = max(0.0, free[c, a])
        _send(model.dependent, k, risk[k, a] * counts[n - 1, c, a], n, a, flows, arrivals)
    for k in range(len(model.moves)):
        c, chance = model.moves[k, SOURCE], chances.move[n, k, a]
        moving[c, a] += chance
        _send(model.moves, k, chance * free[c, a] * counts[n - 1, c, a], n, a, flows, arrivals)
    for c in range(len(free)):
        free[c, a] *= max(0.0, 1 - moving[c, a])
        counts[n, c, a] = 0.0 if model.has_stays[c] else counts[n - 1, c, a] * free[c, a]
    for s in range(len(model.stays)):
        c = model.stays[s, SOURCE]
        left, ended = _age(stays, s, a, n, free[c, a])
        counts[n, c, a] += left
        _send(model.stays, s, ended, n, a, flows, arrivals)
    for s in range(len(model.stays)):
        entering = arrivals[model.stays[s, SOURCE], a] * model.shares[s, a]
        _enter_parts(stays.parts[s, a, : stays.part_counts[s]], stays.weights[s], entering)
        if stays.memories[s]:
            stays.history[s, a, len(counts) - n - 1] = entering / stays.scale[s, a]
    for c in range(len(free)):
        people = counts[n, c, a] + arrivals[c, a]
        counts[n, c, a] = people if people > TINY else 0.0


@jit_inlined
def _send(
    table: Whole, k: int, people: float, n: int, a: int, flows: Floats, arrivals: Floats
) -> None:
    flows[n, table[k, FLOW], a] = people
    if table[k, TARGET] != OUT:
        arrivals[table[k, TARGET], a] += people


@jit_inlined
def _age(stays: Stays, s: int, a: int, n: int, kept: float) -> tuple[float, float]:
    """Take one stay's people through a step. Returns those left, and those whose stay ended."""
    count = stays.part_counts[s]
    left, ended = _age_parts(stays.parts[s, a, :count], stays.exits[s, :count], kept)
    if stays.memories[s]:
        scale = stays.scale[s, a] * kept
        past = stays.history[s, a, stays.history.shape[2] - n :][: stays.memories[s]]
        if scale < 1e-100:
            for lag in range(len(past)):
                past[lag] *= scale
            scale = 1.0
        left, ended = _convolve(past, stays.survival[s], stays.leaving[s])
        left, ended, stays.scale[s, a] = left * scale, ended * scale, scale
    kept = stays.initial_kept[s, a] * kept if stays.initial_kept[s, a] > TINY else 0.0
    stays.initial_kept[s, a] = kept
    before, after = stays.initial[s, a, n - 1], stays.initial[s, a, n]
    return left + kept * after, ended + kept * (before - after)


def _age_parts_at_once(parts: Floats, exits: Floats, kept: float) -> tuple[float, float]:
    ended = kept * (parts @ exits)
    parts *= kept * (1 - exits) * (parts > TINY)
    return float(parts.sum()), float(ended)


@in_python(_age_parts_at_once)
@jit_inlined
def _age_parts(parts: Floats, exits: Floats, kept: float) -> tuple[float, float]:
    left = ended = 0.0
    for j in range(len(parts)):
        living = parts[j] * kept if parts[j] > TINY else 0.0
        ended += living * exits[j]
        parts[j] = living * (1 - exits[j])
        left += living * (1 - exits[j])
    return left, ended


@in_python(lambda parts, weights, people: np.add(parts, people * weights[: len(parts)], parts))
@jit_inlined
def _enter_parts(parts: Floats, weights: Floats, people: float) -> None:
    for j in range(len(parts)):
        parts[j] += people * weights[j]


@in_python(lambda past, *curves: [past @ each[: len(past)] for each in curves])
@jit_inlined
def _convolve(past: Floats, survival: Floats, leaving: Floats) -> tuple[float, float]:
    left = ended = 0.0
    for lag in range(len(past)):
        left += past[lag] * survival[lag]
        ended += past[lag] * leaving[lag]
    return left, ended


def _finer_dt(scenario: BaseScenario) -> str:
    for parts in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 10**4, 10**5, 10**6):
        try:
            finer = scenario.replace(dt=scenario.dt / parts)
            if not attempt(finer)[1]:
                return f"dt = {finer.dt:.12g} works."
        except ScenarioError:
            break
    safe = checks.floored(1 / fastest_rate(scenario))
    return (
        f"dt = {safe:g} would be safe, but takes too many steps. infection_rate is per S–I pair: "
        "divide a contact rate by the population."
    )
