"""Random numbers for single agents, drawn in blocks because one NumPy call each is slow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats


class Supply:
    """Hot code pops from `stock` itself while it lasts, which saves a call."""

    def __init__(self, draw: Callable[[int], NDArray[Any]]) -> None:
        self._draw = draw
        self.stock: list[Any] = []

    def take(self) -> Any:
        if not self.stock:
            self.stock.extend(self._draw(2048).tolist())
        return self.stock.pop()


def draw_waits(rng: np.random.Generator, negated_survival: Floats, size: int) -> NDArray[np.intp]:
    """Waits by inversion of a tabulated survival curve, negated so that it rises.

    A wait past the end of the table comes back as one step past it, so none can overflow.
    """
    return np.searchsorted(negated_survival, -rng.random(size))
