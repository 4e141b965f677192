"""Counts in whole people, which is what stochastic engines run."""

import math
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from frsir.checks import Floats, plain
from frsir.model.process import NEW, Process
from frsir.model.roles import reached

if TYPE_CHECKING:
    from frsir.scenarios.base import BaseScenario

AnyScenario = TypeVar("AnyScenario", bound="BaseScenario")

_COUNTS = ("susceptible", "infected", "recovered", "population")


def is_count(key: str) -> bool:
    """Whether a key is a number of people."""
    return plain(key) in _COUNTS or plain(key).startswith("people.")


def apportioned(process: Process) -> tuple[Floats, dict[tuple[int, int], Any]] | None:
    """The people and their initial ages in whole numbers, or None if they are so already."""
    is_plain = all(ages == NEW for ages in process.initial_ages.values())
    if is_plain and not np.any(process.people % 1):
        return None
    # Which compartments win a tie is part of what a seed gives.
    order = sorted(range(process.shape[0]), key=lambda c: c not in process.closed_to_infection)
    counts, people = process.people[order].ravel(), np.empty_like(process.people)
    people[order] = _apportion(counts, math.floor(counts.sum() + 0.5)).reshape(people.shape)
    whole, ages = np.array_equal(people, process.people), dict(process.initial_ages)
    for cell, pairs in ages.items():
        values, shares = np.array(pairs).T
        by_age = _apportion(shares * people[cell], people[cell])
        whole &= np.allclose(by_age, shares * people[cell], rtol=1e-12, atol=0)
        if people[cell]:
            ages[cell] = tuple(zip(values, by_age / people[cell], strict=True))
    return None if whole else (people, ages)


def whole_people(scenario: AnyScenario) -> tuple[AnyScenario, list[str]]:
    """The rounded scenario, and a note to pass on if rounding changed it."""
    process = scenario.process
    whole = apportioned(process)
    if whole is None:
        return scenario, []
    rounded = scenario.with_people(*whole)
    names = process.by_group(process.compartments)
    if len(names) > 6:
        note = "Rounded to whole people, which moved each count by less than one."
    else:
        was, now = (
            ", ".join(f"{count:.12g}" for count in each.people.flat)
            for each in (process, rounded.process)
        )
        note = f"Rounded to whole people: {', '.join(names)} = {was} became {now}."
    if any(len(ages) > 1 for ages in process.initial_ages.values()):
        note += " The initial cases of each age are whole too."
    return rounded, [" ".join([*lost_cases(process, rounded.process), note])]


def lost_cases(process: Process, rounded: Process) -> list[str]:
    """A note if rounding took away all the cases, or all of some kind such as a strain."""
    before, after = process.people.sum(axis=1), rounded.people.sum(axis=1)
    edges = [edge for edge in process.roles.active if set(edge) <= set(process.infected)]
    edges += [(c, f.target) for f in process.infections for c in process.infectious if f.by[c]]
    to_come = reached(edges, [c for c in process.infected if after[c]])
    lost = [c for c in process.infected if before[c] and c not in to_come]
    if not lost:
        return []
    names = " and ".join(process.compartments[c] for c in lost)
    which = f" in {names}" if to_come else ""
    return [
        f"No cases are left{which}: the {before[lost].sum():.3g} in {names} at time 0 round to 0. "
        "A change of population scales the cases too, so set their count after it, or give more."
    ]


def snapped(count: float) -> float:
    """A count rid of the floating-point error that scaling leaves."""
    nearest = round(count) if math.isfinite(count) else 0
    return float(nearest) if abs(count - nearest) <= 1e-15 * count else count


def _apportion(counts: Floats, total: float) -> Floats:
    whole = np.floor(counts)
    by_remainder = np.argsort(np.round(whole - counts, 9), kind="stable")
    whole[by_remainder[: round(total - whole.sum())]] += 1
    return whole
