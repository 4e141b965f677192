"""The infectious load of the people in a compartment with a profile or a k."""

import math
from typing import Any

import numpy as np

from frsir.checks import Floats


class Load:
    """Of one compartment in one group: each member's factor, and the step in which they came."""

    def __init__(self, means: Floats, k: float, draws: np.random.Generator) -> None:
        self.means, self.k, self._draws = means, k, draws
        self.members: list[Any] = []
        self.factors, self.entries = np.empty(64), np.empty(64, np.int64)

    def add(self, person: Any, clock: int) -> None:
        seat = len(self.members)
        if seat == len(self.factors):
            self.factors, self.entries = np.tile(self.factors, 2), np.tile(self.entries, 2)
        if self.k < math.inf:
            person._factor = self._draws.gamma(self.k, 1 / self.k)
        self.members.append(person)
        self.factors[seat], self.entries[seat], person._seat = person._factor, clock, seat

    def remove(self, person: Any) -> None:
        last, end = self.members.pop(), len(self.members)
        if last is not person:
            self.members[seat := person._seat] = last
            self.factors[seat], self.entries[seat] = self.factors[end], self.entries[end]
            last._seat = seat
        if self.k < math.inf:
            person._factor = 1.0

    def total(self, step: int, *, asks_each: bool) -> float:
        """Σ ν·p_j after this step. `asks_each` is for a class with its own `infectiousness`."""
        size = len(self.members)
        factors: Any = (
            [each.infectiousness for each in self.members] if asks_each else self.factors[:size]
        )
        return float(self.means[np.maximum(step - self.entries[:size], 0)] @ factors)
