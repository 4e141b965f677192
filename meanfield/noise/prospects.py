"""Kolmogorov's backward equation: where people would be if nobody else were infected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario
from meanfield.common import SOURCE, TARGET, ModelArrays, call, jit_without_refcounts
from meanfield.noise.elements import (
    COHORTS,
    TERMS,
    Elements,
    arrival_gain,
    elements,
    set_step,
    step_gains_back,
)
from meanfield.transmission import Chances


class Prospects(NamedTuple):
    """With G the chance of being in a count at step n. Each array ends in (group, count, n)."""

    expected: Floats  # Σ G(0) over the people of time 0, and Σ Λ·G over the births
    squares: Floats  # Σ G(0)² over the people of time 0
    changes: Floats  # dependent flow, group, step − 1, …: G of its target, less that of the rest
    before: Floats  # the same: G of its source at the start of the step


class _Walk(NamedTuple):
    """What one walk back from a step finds, and its room to work in."""

    born: Floats
    gains: Floats
    changes: Floats
    before: Floats
    entry: Floats
    exits: Floats
    arriving: Floats
    unmoved: Floats
    moving: Floats
    room: Floats

    @classmethod
    def of(cls, staying: Floats, parts: Elements, dependent: int, last: int) -> "_Walk":
        compartments, groups, size = staying.shape
        return cls(
            born=np.zeros((groups, size)),
            gains=np.zeros((len(parts.entry), size)),
            changes=np.zeros((dependent, groups, last, size)),
            before=np.zeros((dependent, groups, last, size)),
            entry=parts.entry.copy(),
            exits=parts.exits.copy(),
            arriving=np.zeros((compartments + 1, size)),
            unmoved=np.zeros((compartments, size)),
            moving=np.zeros(compartments),
            room=np.zeros(size),
        )


def fit_beyond(scenario: BaseScenario) -> int:
    """Laws are followed exactly, but for a memory so long that it would take minutes."""
    return max(2000, 2 * 10**8 // (scenario.steps * scenario.process.shape[1]))


def prospects(scenario: BaseScenario, counts: Floats, steps: Sequence[int]) -> Prospects:
    """`counts` has a row for each count, with 1 for each compartment in it."""
    process, grid, groups = scenario.process, scenario.grid, scenario.process.shape[1]
    model, chances = ModelArrays.of(process), Chances.of(scenario.grid)
    parts = elements(scenario, fit_beyond=fit_beyond(scenario))
    expected, squares = np.zeros((2, groups, len(counts), len(steps)))
    changes, before = np.zeros(
        (2, len(process.dependent), groups, grid.steps, len(counts), len(steps))
    )
    for column, step in enumerate(steps):
        staying = np.repeat(counts.T[:, None], groups, axis=1).astype(float, order="C")
        walk = _Walk.of(staying, parts, len(process.dependent), step)
        call(_walk_back, model, chances, parts, walk, staying)
        changes[:, :, :step, :, column], before[:, :, :step, :, column] = walk.changes, walk.before
        cohort_gains = np.zeros((len(grid.cohorts), len(counts)))
        for bounds in parts.bounds:
            for j in range(bounds[COHORTS], bounds[TERMS]):
                cohort_gains[parts.cohort[j]] += parts.people[j] * walk.gains[j]
        plain = process.people * ~model.has_stays[:, None]
        expected[..., column] = walk.born + np.einsum("ca,cao->ao", plain, staying)
        squares[..., column] = np.einsum("ca,cao->ao", plain, staying**2)
        for each, gain in zip(grid.cohorts, cohort_gains, strict=True):
            chance = staying[each.compartment, each.group] + gain / each.people
            expected[each.group, :, column] += each.people * chance
            squares[each.group, :, column] += each.people * chance**2
    return Prospects(expected, squares, changes, before)


@jit_without_refcounts
def _walk_back(
    model: ModelArrays, chances: Chances, parts: Elements, walk: _Walk, staying: Floats, stop: Flag
) -> None:
    """`staying` goes from the last step to 0. In a stay, G is that plus a gain from its end."""
    model, chances, parts = by_reference(model, chances, parts)
    compartments, groups, size = staying.shape
    born, gains, changes, before, entry, exits, arriving, unmoved, moving, room = walk
    for n in range(changes.shape[2], 0, -1):
        if stop[0]:
            break
        set_step(parts, n, entry, exits)
        for a in range(groups):
            alive = 1 - chances.death[n, a]
            for c in range(compartments):
                moving[c] = 0
                for o in range(size):
                    arriving[c, o] = unmoved[c, o] = staying[c, a, o]
            for s in range(len(model.stays)):
                arrival_gain(parts.bounds[s * groups + a], entry, gains, room)
                for o in range(size):
                    arriving[model.stays[s, SOURCE], o] += model.shares[s, a] * room[o]
            for m in range(len(model.moves)):
                c, chance = model.moves[m, SOURCE], chances.move[n, m, a]
                moving[c] += chance
                for o in range(size):
                    unmoved[c, o] += chance * (
                        arriving[model.moves[m, TARGET], o] - staying[c, a, o]
                    )
            for s in range(len(model.stays)):
                c = model.stays[s, SOURCE]
                for o in range(size):
                    room[o] = arriving[model.stays[s, TARGET], o] - staying[c, a, o]
                step_gains_back(
                    parts.bounds[s * groups + a], exits, alive * (1 - moving[c]), room, gains
                )
            for o in range(size):
                born[a, o] += chances.births[n, a] * arriving[0, o]
                for c in range(compartments):
                    staying[c, a, o] = alive * unmoved[c, o] if abs(unmoved[c, o]) > 1e-200 else 0.0
                for f in range(len(model.dependent)):
                    c = model.dependent[f, SOURCE]
                    changes[f, a, n - 1, o] = (
                        arriving[model.dependent[f, TARGET], o] - unmoved[c, o]
                    )
                    before[f, a, n - 1, o] = staying[c, a, o]
