"""Counts in whole people, which is what stochastic engines run."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from frsir.checks import Floats
from frsir.process import Process

if TYPE_CHECKING:
    from frsir.base_scenario import BaseScenario


def apportioned(process: Process) -> tuple[Floats, dict[tuple[int, int], Any]] | None:
    """The people and their initial ages in whole numbers, or None if they are so already."""
    order = sorted(range(process.shape[0]), key=lambda each: each not in process.infected)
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


def whole_people(scenario: "BaseScenario") -> tuple["BaseScenario", list[str]]:
    """The rounded scenario, and a note to pass on if rounding changed it."""
    rounded, process = scenario.rounded(), scenario.process
    if rounded is scenario:
        return scenario, []
    names = process.by_group(process.compartments)
    if len(names) > 6:
        note = "Rounded to whole people, which moved each count by less than one."
    else:
        was, now = (
            ", ".join(f"{count:.12g}" for count in each.people.flat)
            for each in (process, rounded.process)
        )
        note = f"Rounded to whole people: {', '.join(names)} = {was} became {now}."
    has_ages = any(len(ages) > 1 for ages in process.initial_ages.values())
    return rounded, [note + " The initial cases of each age are whole too." * has_ages]


def snapped(count: float) -> float:
    """A count rid of the floating-point error that scaling leaves."""
    nearest = round(count) if math.isfinite(count) else 0
    return float(nearest) if abs(count - nearest) <= 1e-15 * count else count


def _apportion(counts: Floats, total: float) -> Floats:
    whole = np.floor(counts)
    by_remainder = np.argsort(np.round(whole - counts, 9), kind="stable")
    whole[by_remainder[: round(total - whole.sum())]] += 1
    return whole
