"""The Hethcote–Tudor integral equations, for any recovery law.

Time is cut into cells of width h. The unknowns are each cell's infections and its mean I, while
the rates and the survival curve enter through their exact means over cells. The scheme is of
second order, and Richardson's rule improves on that, most where jumps fall on the cells' edges.
"""

import math
from collections.abc import Iterator

import numpy as np

from frsir import RecoveryLaw, Scenario, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag
from meanfield.common import TINY, call, compiled, fastest_rate

_MOST_CELLS = 10**7


def refinements(scenario: Scenario, law: RecoveryLaw, tolerance: float) -> Iterator[Floats]:
    """Extrapolated solutions, with h halved each time for as long as that is affordable."""
    fastest = fastest_rate(scenario)
    per_record = max(1, math.ceil(2 * fastest * scenario.dt), math.ceil(64 / scenario.steps))
    aligned = _aligned_cells(scenario, law)
    reach = int(np.count_nonzero(law.survival(scenario.steps, scenario.dt) > TINY))

    def affordable(per_record: int) -> bool:
        cells = scenario.steps * per_record
        return cells <= _MOST_CELLS and cells * reach * per_record <= limits.CONVOLUTION_WORK

    if affordable(16 * aligned * math.ceil(per_record / aligned)):
        per_record = aligned * math.ceil(per_record / aligned)
    if not affordable(4 * per_record):
        raise ScenarioError(
            f"This recovery law has no mixture, and {scenario.steps * per_record:,} cells are too "
            "many for the integral equations: use a shorter t_end or a larger dt."
        )
    coarse = _solve(scenario, law, per_record)
    while affordable(2 * per_record):
        per_record *= 2
        fine = _solve(scenario, law, per_record)
        yield fine + (fine - coarse) / 3
        coarse = fine


def _aligned_cells(scenario: Scenario, law: RecoveryLaw) -> int:
    """The fewest cells a record that put every jump on a cell's edge, or 1 if no few do."""
    ages = np.array([0.0, *(age for age, _ in scenario.initial_ages)])
    breaks = (law.breaks(scenario.t_end + ages[-1])[:100, None] - ages[:100]).ravel()
    jumps = np.concatenate([breaks, *(curve.jumps[:100] for curve in scenario.curves)])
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


def _solve(scenario: Scenario, law: RecoveryLaw, per_record: int) -> Floats:
    cells, width = scenario.steps * per_record, scenario.dt / per_record
    at_edges = np.zeros(scenario.steps + 1)
    in_cells = np.zeros(cells)
    mean, moment = cell_moments(law, 0.0, width, cells)
    for age, share in scenario.initial_ages:
        survival = law.sf(age + scenario.times)
        cases = scenario.infected * share / survival[0]
        at_edges += cases * survival
        in_cells += cases * (cell_moments(law, age, width, cells)[0] if age else mean)
    # Mean survival from a uniform time in one cell to a uniform time in another: a hat function.
    between = mean - moment + np.append(0.0, moment[:-1])
    memory = np.count_nonzero(mean > TINY) + 1

    values = np.zeros((scenario.steps + 1, 5))
    values[0, :3] = scenario.susceptible, scenario.infected, scenario.recovered
    births, contact, deaths = (curve.integrals(cells) for curve in scenario.curves)
    call(
        _advance,
        values,
        births,
        contact,
        deaths,
        at_edges,
        in_cells,
        mean[:memory],
        between[:memory],
    )
    return values


@compiled
def _advance(
    values: Floats,
    births: Floats,
    contact: Floats,
    deaths: Floats,
    initial_at_edges: Floats,
    initial_in_cells: Floats,
    to_edge: Floats,
    between: Floats,
    stop: Flag,
) -> None:
    cells = len(births)
    per_record = cells // (len(values) - 1)
    S, ever = values[0, 0], values[0, 1] + values[0, 2]  # ever: I + R
    # Each cell's cases, latest first, over `scale`, which takes deaths since then into account.
    history, scale, initial_alive = np.zeros(cells), 1.0, 1.0
    incidence = infectious_deaths = 0.0
    for n in range(cells):
        if stop[0]:
            return
        half = math.exp(-deaths[n] / 2)
        scale, initial_alive = scale * half, initial_alive * half
        past = history[cells - 1 - n :][: len(between)]
        if scale < 1e-100:
            past *= scale
            scale = 1.0
        earlier = _dot(past, between) * scale + initial_alive * initial_in_cells[n]

        I, cases, hazard, lived = earlier, 0.0, 0.0, 1.0
        for _ in range(100):  # the cell's own cases add to its mean I
            hazard = contact[n] * I + deaths[n]
            lived = -math.expm1(-hazard) / hazard if hazard else 1.0
            newborn = (1 - lived) / hazard if hazard > 1e-4 else 0.5 - hazard / 6 + hazard**2 / 24
            cases = contact[n] * I * (S * lived + births[n] * newborn)
            I, before = earlier + between[0] * cases, I
            if abs(I - before) <= 1e-15 * I:
                break
        S = S * math.exp(-hazard) + births[n] * lived
        past[0] = cases / scale if cases > TINY else 0.0
        scale, initial_alive = scale * half, initial_alive * half
        ever = (ever * half + cases) * half
        incidence += cases
        infectious_deaths += deaths[n] * I

        if (n + 1) % per_record == 0:
            row = (n + 1) // per_record
            I = _dot(past, to_edge) * scale + initial_alive * initial_at_edges[row]
            values[row, 0], values[row, 1], values[row, 2] = S, I, ever - I
            values[row, 3] = incidence
            values[row, 4] = values[row - 1, 1] - I + incidence - infectious_deaths
            incidence = infectious_deaths = 0.0


@compiled
def _dot(short: Floats, long: Floats) -> float:
    total = 0.0
    for k in range(len(short)):
        total += short[k] * long[k]
    return total
