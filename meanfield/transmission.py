"""The chances that depend on the counts, and their derivatives."""

from typing import NamedTuple

import numpy as np

from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.model.grid import Grid, Transmission
from meanfield.common import SOURCE, TINY, ModelArrays, Whole, jit_inlined, jit_without_refcounts

_FEWEST = 1e-30  # people for each one that a quota would take


class Chances(NamedTuple):
    """The grid's arrays, by step, then by flow where there is one, and by group."""

    births: Floats
    death: Floats
    move: Floats
    transmission: Transmission

    @classmethod
    def of(cls, grid: Grid) -> "Chances":
        return cls(grid.births, grid.death_chance, grid.move_chance, grid.transmission)


@jit_inlined
def find_pressure(
    weights: Floats, mixing: Floats, matrix_of: Whole, people: Floats, pressure: Floats
) -> None:
    """Σ_b K_fab·Σ_c by_fc·X_cb, by infection flow f and group a."""
    groups = people.shape[1]
    for f in range(len(weights)):
        for a in range(groups):
            pressure[f, a] = 0.0
        for b in range(groups):
            infectious = 0.0
            for c in range(len(people)):
                infectious += weights[f, c] * people[c, b]
            for a in range(groups):
                pressure[f, a] += mixing[matrix_of[f], a, b] * infectious


@jit_inlined
def find_chances(
    model: ModelArrays, chances: Chances, n: int, people: Floats, risk: Floats, free: Floats
) -> float:
    """Each dependent flow's chance in step n, and the share of each compartment that neither takes
    one nor dies. Where those chances leave no such share, they are capped in proportion.

    Returns 0, or else the largest sum above 1 of someone's chances of infection and death. A quota
    has no part in that: to run out of people is no fault of the step.
    """
    by_step, sources, excess = chances.transmission, model.dependent[:, SOURCE], 0.0
    infections = len(by_step.weights)
    find_pressure(by_step.weights, by_step.mixing, by_step.matrix_of[n], people, risk)
    for a in range(model.groups):
        alive = 1 - chances.death[n, a]
        for c in range(len(free)):
            free[c, a] = alive
        is_capped = False
        for f in range(len(sources)):
            c = sources[f]
            if f < infections:
                risk[f, a] *= by_step.pair_chance[n, f, a]
            else:
                risk[f, a] = _quota_chance(by_step.offered[n, f - infections, a], people[c, a])
            free[c, a] -= risk[f, a]
            if free[c, a] < 0:
                is_capped = True
                if f < infections and people[c, a] > 0:
                    excess = max(excess, 1 - free[c, a])
        if is_capped:
            for f in range(len(sources)):
                if free[sources[f], a] < 0:
                    risk[f, a] *= alive / (alive - free[sources[f], a])
    return excess


@jit_inlined
def _quota_chance(offered: float, people: float) -> float:
    """Where there is nobody, it is that of the first to come."""
    return offered / max(people, _FEWEST * offered) if offered > TINY / _FEWEST else 0.0


@jit_inlined
def find_slopes(
    model: ModelArrays, chances: Chances, n: int, people: Floats, risk: Floats, slopes: Floats
) -> None:
    """∂(the chance of flow f in group a)/∂X_cb, by f, a, c and b. `risk` has those chances."""
    by_step, infections = chances.transmission, len(chances.transmission.weights)
    for f in range(infections):
        for a in range(model.groups):
            met = by_step.mixing[by_step.matrix_of[n, f], a]
            for c in range(slopes.shape[2]):
                per_case = by_step.pair_chance[n, f, a] * by_step.weights[f, c]
                for b in range(model.groups):
                    slopes[f, a, c, b] = per_case * met[b]
    if infections == len(slopes):
        return
    slopes[infections:].fill(0)
    for a in range(model.groups):
        for source in range(len(people)):
            kept, count = 1.0, people[source, a]
            for f in range(infections, len(slopes)):
                wanted = _quota_chance(by_step.offered[n, f - infections, a], count)
                if model.dependent[f, SOURCE] == source and wanted:
                    kept = risk[f, a] / wanted
                    if wanted < 1 / _FEWEST / 2:
                        slopes[f, a, source, a] = -wanted / count
            if kept < 1 - 1e-12:
                _cap_slopes(model, source, a, kept, 1 - chances.death[n, a], risk, slopes)


@jit_inlined
def _cap_slopes(
    model: ModelArrays, source: int, a: int, kept: float, alive: float, risk: Floats, slopes: Floats
) -> None:
    """The chances r_f have become p_f = kept·r_f, with kept = alive/Σr. So by the quotient rule

    ∂p_f = kept·(∂r_f − p_f/alive·Σ∂r).
    """
    for c in range(slopes.shape[2]):
        for b in range(model.groups):
            total = 0.0
            for f in range(len(slopes)):
                if model.dependent[f, SOURCE] == source:
                    total += slopes[f, a, c, b]
            for f in range(len(slopes)):
                if model.dependent[f, SOURCE] == source:
                    share = risk[f, a] / alive if alive else 0.0
                    slopes[f, a, c, b] = kept * (slopes[f, a, c, b] - share * total)


def chances_along(grid: Grid, counts: Floats) -> Floats:
    """From counts by run, step, compartment and group, the chances by run, step from 1, dependent
    flow and group."""
    process = grid.process
    risks = np.empty((len(counts), grid.steps, len(process.dependent), process.shape[1]))
    _fill_along(ModelArrays.of(process), Chances.of(grid), counts, risks, np.empty(process.shape))
    return risks


@jit_without_refcounts
def _fill_along(
    model: ModelArrays, chances: Chances, counts: Floats, risks: Floats, free: Floats
) -> None:
    model, chances = by_reference(model, chances)
    for run in range(len(risks)):
        for n in range(risks.shape[1]):
            find_chances(model, chances, n + 1, counts[run, n], risks[run, n], free)
