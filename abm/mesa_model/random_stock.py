"""Random numbers for single agents, drawn in blocks because one NumPy call each is slow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats


class Stock:
    def __init__(self, draw: Callable[[int], NDArray[Any]]) -> None:
        self._draw = draw
        self._stock: list[Any] = []

    def take(self) -> Any:
        return (self._stock or self.at_least(1)).pop()

    def discard(self) -> None:
        self._stock.clear()

    def at_least(self, count: int) -> list[Any]:
        """The stock itself, for a hot loop to pop up to `count` numbers from."""
        if len(self._stock) < count:
            self._stock += self._draw(max(count, 2048)).tolist()
        return self._stock


def draw_coins(rng: np.random.Generator, chance: float, size: int) -> NDArray[np.bool_]:
    return rng.random(size) < chance


def draw_waits(rng: np.random.Generator, negated_survival: Floats, size: int) -> NDArray[np.intp]:
    """Waits by inversion of a tabulated survival curve, negated so that it rises.

    A wait past the end of the table comes back as one step past it, so none can overflow.
    """
    levels, waits = -rng.random(size), np.ones(size, np.intp)
    longer = np.flatnonzero(levels > negated_survival[1])  # most Sibuya waits are one step
    waits[longer] = negated_survival.searchsorted(levels[longer])
    return waits
