"""The infectious load of the people in a compartment with a profile or a k."""

import math
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario


class Load:
    """Of one compartment in one group: each member's factor, and the step in which they came."""

    def __init__(self, means: Floats, k: float, draws: np.random.Generator) -> None:
        self.means, self.k, self._draws = means, k, draws
        self.members: list[Any] = []
        self.factors, self.entries = np.empty(64), np.empty(64, np.int64)
        self._first_factors = np.empty(64)

    def add(self, person: Any, clock: int) -> None:
        seat = len(self.members)
        if seat == len(self.factors):
            self.factors, self.entries = np.tile(self.factors, 2), np.tile(self.entries, 2)
            self._first_factors = np.tile(self._first_factors, 2)
        if self.k < math.inf:
            person._factor = self._draws.gamma(self.k, 1 / self.k)
        self.members.append(person)
        self.factors[seat] = self._first_factors[seat] = person._factor
        self.entries[seat], person._seat = clock, seat

    def remove(self, person: Any) -> None:
        last, end = self.members.pop(), len(self.members)
        if last is not person:
            self.members[seat := person._seat] = last
            self.factors[seat], self.entries[seat] = self.factors[end], self.entries[end]
            self._first_factors[seat], last._seat = self._first_factors[end], seat
        if self.k < math.inf:
            person._factor = 1.0

    def total(self, step: int, *, asks_each: bool) -> float:
        """Σ ν·p_j after this step. `asks_each` is for a class with its own `infectiousness`."""
        size = len(self.members)
        factors: Any = (
            [each.infectiousness for each in self.members] if asks_each else self.factors[:size]
        )
        return float(self.means[np.maximum(step - self.entries[:size], 0)] @ factors)

    def as_stated(self, step: int, means: Floats) -> float:
        """The same under these p_j, and with each factor as it was after its step of entry. It is
        asked after every step, so that validation sees where a subclass departs from those."""
        entries = self.entries[: len(self.members)]
        for seat in np.flatnonzero(entries.clip(0) == step).tolist():
            self._first_factors[seat] = self.members[seat].infectiousness
        return float(means[np.maximum(step - entries, 0)] @ self._first_factors[: len(entries)])


def step_means(scenario: BaseScenario, compartment: int) -> Floats:
    """p_j for every age that anyone reaches."""
    oldest = math.floor(scenario.process.oldest / scenario.dt * (1 + 1e-9))
    return scenario.grid.profile_means(compartment, beyond=oldest)
