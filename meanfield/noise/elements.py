"""A phase-type form of each stay: a few ordinary compartments, in which the process is Markov.

A stay in a group is a track of elements, each with the share of new arrivals that enter it and its
chance of ending in a step. There are three kinds:

- one for each cohort of time 0, whose chance changes with time;
- the terms of a mixture, whose chances are constant;
- the slots of a calendar that goes round, each of which ends for sure when its step comes.

A long law that is no mixture is fitted by a short calendar and geometric terms of either sign.
Means and covariances depend on a law only through its survival curve, so the signs do no harm.
"""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.laws.mixtures import Mixture
from frsir.model.grid import StayGrid, exit_hazards
from frsir.scenarios.base import BaseScenario
from meanfield.common import Whole, jit_inlined

FIT_ERROR = 1e-7  # relative to the survival curve, or to 0.01 where that is lower

_NEGLIGIBLE = 1e-14
_SHORT = 100
# The columns of `bounds`: where each kind of element starts in a track, and where the track ends.
COHORTS, TERMS, SLOTS, END = range(4)


class Elements(NamedTuple):
    bounds: Whole  # by track, which is stay × groups + group
    entry: Floats  # by element; for the slots, by lag
    exits: Floats
    cohort: Whole  # its place in the grid's cohorts, for that kind of element
    people: Floats  # expected at time 0
    hazard_row: Whole
    hazards: Floats  # row, step


def elements(scenario: BaseScenario, *, fit_beyond: int = _SHORT) -> Elements:
    grid = scenario.grid
    bounds, blocks, hazards, size = [], [np.empty((5, 0))], [np.zeros(grid.steps + 1)], 0
    for stay in grid.stays:
        terms, slots = _terms_and_slots(stay, fit_beyond)
        place, rows = grid.stays_from(stay.flow.source).index(stay), {}
        for group, share in enumerate(stay.flow.shares):
            cohorts = []
            for number, each in enumerate(grid.cohorts):
                is_here = (each.compartment, each.group) == (stay.flow.source, group)
                if is_here and each.stay_chances[place]:
                    if each.age not in rows:
                        rows[each.age] = len(hazards)
                        hazards.append(exit_hazards(stay.initial_survival(each.age)))
                    people = each.people * each.stay_chances[place]
                    cohorts.append((0, 0, number, people, rows[each.age]))
            kinds = [np.reshape(cohorts, (-1, 5)).T]
            for entry, exits in ((terms.weights, terms.exit_chances), (slots, 0 * slots)):
                block = np.vstack([entry, exits, np.zeros((3, len(entry)))])
                kinds.append(block if share else block[:, :0])
            bounds.append(size + np.cumsum([0, *(kind.shape[1] for kind in kinds)]))
            blocks += kinds
            size = bounds[-1][END]
    entry, exits, cohort, people, row = np.hstack(blocks)
    return Elements(
        bounds=np.array(bounds, np.int64).reshape(-1, 4),
        entry=entry.copy(),
        exits=exits.copy(),
        cohort=cohort.astype(np.int64),
        people=people.copy(),
        hazard_row=row.astype(np.int64),
        hazards=np.array(hazards),
    )


@jit_inlined
def set_step(elements: Elements, n: int, entry: Floats, exits: Floats) -> None:
    """Bring copies of `entry` and `exits` up to step n."""
    bounds = elements.bounds
    for track in range(len(bounds)):
        for j in range(bounds[track, COHORTS], bounds[track, TERMS]):
            exits[j] = elements.hazards[elements.hazard_row[j], n]
        first, slots = bounds[track, SLOTS], bounds[track, END] - bounds[track, SLOTS]
        slot = n % max(slots, 1)
        for lag in range(slots):
            slot = slot + 1 if slot + 1 < slots else 0
            entry[first + slot] = elements.entry[first + lag]
            exits[first + slot] = lag == slots - 1


@jit_inlined
def arrival_gain(bounds: Whole, entry: Floats, gains: Floats, found: Floats) -> None:
    """Σ_j entry_j·gain_j over one track. The last axis of the gains is the count in question."""
    found.fill(0)
    for j in range(bounds[TERMS], bounds[END]):
        share, gain = entry[j], gains[j]
        for o in range(len(found)):
            found[o] += share * gain[o]


@jit_inlined
def step_gains_back(
    bounds: Whole, exits: Floats, kept: float, at_end: Floats, gains: Floats
) -> None:
    """gain_j ← kept·(e_j·at_end + (1 − e_j)·gain_j): what the stay's ending adds to a value."""
    for j in range(bounds[COHORTS], bounds[END]):
        ending, staying, gain = kept * exits[j], kept * (1 - exits[j]), gains[j]
        for o in range(len(at_end)):
            value = ending * at_end[o] + staying * gain[o]
            gain[o] = value if abs(value) > 1e-200 else 0.0


def _terms_and_slots(stay: StayGrid, fit_beyond: int) -> tuple[Mixture, Floats]:
    if stay.mixture is not None:
        return stay.mixture, np.empty(0)
    survival = stay.survival
    memory = min(int(np.count_nonzero(survival > _NEGLIGIBLE)), stay.steps)
    for slots in (16, 48, 144, 432):
        terms = _fitted_tail(survival, slots, memory) if memory > max(slots, fit_beyond) else None
        if terms is not None and slots + len(terms.rates) < memory:
            return terms, -np.diff(survival[:slots] - terms.sums(slots - 1), append=0.0)
    # Those who are left at the end, if any, stay for ever.
    return Mixture(survival[memory:][:1], np.zeros(1)), -np.diff(survival[: memory + 1])


def _fitted_tail(survival: Floats, start: int, memory: int) -> Mixture | None:
    """Geometric terms that give the survival curve from lag `start` on, if some do."""
    steps, sizes = len(survival) - 1, np.maximum(survival, 0.01)
    spread = [np.geomspace(start, steps, 400), np.linspace(start, memory, 400)]
    lags = np.unique(np.concatenate(spread).astype(int))
    slowest = (0.02 if memory == steps else 10) / memory
    for spacing in (0.5, 0.3, 0.15):
        rates = np.append(np.exp(np.arange(np.log(10 / start), np.log(slowest), -spacing)), 0)
        design = np.exp(-np.outer(lags, rates)) / sizes[lags, None]
        # A small penalty keeps the weights from cancelling each other's digits.
        design = np.vstack([design, 3e-11 * np.eye(len(rates))])
        target = np.append(survival[lags] / sizes[lags], np.zeros(len(rates)))
        terms = Mixture(np.linalg.lstsq(design, target, rcond=1e-15)[0], rates)
        errors = np.abs(terms.sums(steps) - survival) / sizes
        if errors[start:].max() <= FIT_ERROR and np.abs(terms.weights).sum() < 2e4:
            return terms
    return None
