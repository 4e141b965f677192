"""Survival curves, and those weighted by a profile, as means over equal cells of time."""

import math
from collections.abc import Sequence

import numpy as np

from frsir import RecoveryLaw
from frsir.checks import Floats
from frsir.model.piecewise import gauss_rule
from frsir.model.profiles import Profile
from frsir.scenarios.base import BaseScenario


def cell_moments(
    law: RecoveryLaw, age: float, width: float, cells: int, profile: Profile | None = None
) -> tuple[Floats, Floats]:
    """The means of sf(age + t) and of u·sf(age + t) over each cell, as u goes from 0 to 1 in it.
    With a profile, sf is multiplied by that."""
    edges = width * np.arange(cells + 1)
    breaks = law.breaks(age + edges[-1]) - age
    # Cuts crowd towards age 0, where many laws have an infinite slope.
    extra = np.concatenate([breaks, width * 2.0 ** -np.arange(1, 30)])
    if profile:  # which may be infinite there
        near = width * 1.1 ** np.arange(-220, 40)
        extra = np.concatenate([extra, near, profile.breaks(age + edges[-1]) - age])
    cuts = np.union1d(edges, extra[(extra > 0) & (extra < edges[-1])])
    cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
    spans = np.diff(cuts)
    mean, moment = np.zeros(cells), np.zeros(cells)
    for node, weight in zip(*gauss_rule(3), strict=True):
        t = cuts[:-1] + spans * (node + 1) / 2
        area = law.sf(age + t) * spans * (weight / 2 / width)
        if profile:
            values = profile.at(age + t)
            values[0] = values[0] if age else profile.means(np.array([0, cuts[1]]))[0]
            area *= values
        mean += np.bincount(cell, area, cells)
        moment += np.bincount(cell, area * (t / width - cell), cells)
    return mean, moment


def error_orders(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> list[float]:
    """The powers of the cells' width h in the error.

    The stays of time 0 do not end evenly over a cell if their law has a jump, which gives h¹, or
    if it starts as 1 − t^a with a < 1, which gives h^(1+a). So does a profile that starts as
    t^(a−1).
    """
    orders = {2.0}
    for law in laws:
        breaks = law.breaks(scenario.t_end)[:100]
        if np.any(law.sf(breaks * (1 - 1e-9)) - law.sf(breaks) > 1e-6):
            orders.add(1.0)
        first, second = 1 - law.sf(np.array([1e-7, 2e-7]) * scenario.dt)
        if first > 1e-12 and second < 1.9 * first:
            orders.add(round(1 + getattr(law, "alpha", math.log2(second / first)), 3))
    for profile in _profiles(scenario):
        first, second = profile.means(np.array([0, 1e-7, 2e-7]) * scenario.dt)
        if 0 < second < 0.99 * first:
            power = round(math.log2(1 + second / first), 3)
            orders |= {1 + power, *([1 + 2 * power] if power < 0.5 else [])}
    return sorted(orders)


def aligned_cells(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> int:
    """The fewest cells a record that put every jump on a cell's edge, or 1 if no few do."""
    process = scenario.process
    ages = np.unique([0.0, *(age for pairs in process.initial_ages.values() for age, _ in pairs)])
    curves: list[RecoveryLaw | Profile] = [*laws, *_profiles(scenario)]
    breaks = [
        (each.breaks(scenario.t_end + ages[-1])[:100, None] - ages[:100]).ravel() for each in curves
    ]
    jumps = np.concatenate([*breaks, *(times[:100] for times in process.breaks)])
    positions = jumps[(jumps > 0) & (jumps < scenario.t_end)] / scenario.dt
    for cells in range(1, 201):
        if np.allclose(cells * positions, np.rint(cells * positions), rtol=0, atol=1e-7):
            return cells
    return 1


def _profiles(scenario: BaseScenario) -> list[Profile]:
    return [scenario.process.infectiousness[c].profile for c in scenario.process.profiled]
