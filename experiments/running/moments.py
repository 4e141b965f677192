"""Pairwise updates of the first four central moments (Chan, Golub and LeVeque; Pébay 2008).

Their memory does not grow with the number of runs.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.sampling.samplers import jit_without_refcounts
from frsir.checks import Floats


class Moments(NamedTuple):
    """`sums[0]` is the mean and `sums[1:]` the sums of 2nd, 3rd and 4th powers about it."""

    runs: int
    sums: Floats

    @classmethod
    def empty(cls, size: int) -> "Moments":
        return cls(0, np.zeros((4, size)))

    def merged(self, other: "Moments") -> "Moments":
        if not self.runs or not other.runs:
            return self if self.runs else other
        sums = np.empty_like(self.sums)
        _merge(float(self.runs), self.sums, float(other.runs), other.sums, sums)
        return Moments(self.runs + other.runs, sums)

    def summary(self, times: Floats, names: list[str]) -> pd.DataFrame:
        """Mean, standard deviation, standard error and excess kurtosis; NaN where undefined."""
        mean, squares, _, fourths = self.sums.reshape(4, -1, len(names))
        sd = np.sqrt(squares / (self.runs - 1)) if self.runs > 1 else squares * np.nan
        with np.errstate(all="ignore"):
            statistics = {
                "mean": mean if self.runs else mean * np.nan,
                "sd": sd,
                "se": sd / np.sqrt(self.runs),
                "kurtosis": np.where(squares > 0, self.runs * fourths / squares**2 - 3, np.nan),
            }
        columns = {
            f"{state}_{name}": values[:, column]
            for column, state in enumerate(names)
            for name, values in statistics.items()
        }
        return pd.DataFrame(columns, index=pd.Index(times, name="time"))


class Accumulator:
    """Power sums about the first run added, which is near enough the mean to lose no digits.

    The series come in pieces, each by run, row and column, which saves copying them into one array.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.runs, self._rows, self._columns = 0, rows, columns
        self._origins: list[Floats] = []
        self._sums: list[Floats] = []

    def add(self, pieces: list[NDArray[Any]], chosen: NDArray[np.intp]) -> None:
        if not len(chosen):
            return
        if not self.runs:
            self._origins = [piece[chosen[0]].astype(float).ravel() for piece in pieces]
            self._sums = [np.zeros((4, len(origin))) for origin in self._origins]
        for piece, origin, sums in zip(pieces, self._origins, self._sums, strict=True):
            _add_powers(np.ascontiguousarray(piece).reshape(len(piece), -1), chosen, origin, sums)
        self.runs += len(chosen)

    def finish(self) -> Moments:
        if not self.runs:
            return Moments.empty(self._rows * self._columns)
        for origin, sums in zip(self._origins, self._sums, strict=True):
            _centre(float(self.runs), origin, sums)
        by_row = [sums.reshape(4, self._rows, -1) for sums in self._sums]
        return Moments(self.runs, np.concatenate(by_row, axis=2).reshape(4, -1))


def compile_now() -> None:
    sums = Accumulator(1, 1)
    sums.add([np.zeros((1, 1, 1), np.int64)], np.zeros(1, np.intp))
    one = sums.finish()
    one.merged(one)


@jit_without_refcounts
def _add_powers(
    paths: NDArray[Any], chosen: NDArray[np.intp], origin: Floats, sums: Floats
) -> None:
    for start in range(0, len(origin), 512):  # stretches that stay in the fastest cache
        end = start + 512
        near = origin[start:end]
        s1, s2, s3, s4 = (
            sums[0, start:end],
            sums[1, start:end],
            sums[2, start:end],
            sums[3, start:end],
        )
        for run in chosen:
            path = paths[run, start:end]
            for k in range(len(near)):
                d = path[k] - near[k]
                s1[k] += d
                s2[k] += d * d
                s3[k] += d * d * d
                s4[k] += (d * d) * (d * d)


@jit_without_refcounts
def _centre(n: float, origin: Floats, sums: Floats) -> None:
    for k in range(len(origin)):
        m, s2, s3, s4 = sums[0, k] / n, sums[1, k], sums[2, k], sums[3, k]
        sums[0, k] = origin[k] + m
        sums[1, k] = max(0.0, s2 - n * m * m)
        sums[2, k] = s3 - m * (3 * s2 - 2 * n * m * m)
        sums[3, k] = max(0.0, s4 - m * (4 * s3 - m * (6 * s2 - 3 * n * m * m)))


@jit_without_refcounts
def _merge(m: float, a: Floats, n: float, b: Floats, sums: Floats) -> None:
    """The moments of two sets of m and n runs together, each moved to the common mean."""
    for k in range(a.shape[1]):
        gap = (b[0, k] - a[0, k]) / (m + n)
        x, y = -n * gap, m * gap
        sums[0, k] = a[0, k] - x
        sums[1, k] = a[1, k] + m * x * x + b[1, k] + n * y * y
        sums[2, k] = (
            a[2, k] + x * (3 * a[1, k] + m * x * x) + b[2, k] + y * (3 * b[1, k] + n * y * y)
        )
        sums[3, k] = (a[3, k] + x * (4 * a[2, k] + x * (6 * a[1, k] + m * x * x))) + (
            b[3, k] + y * (4 * b[2, k] + y * (6 * b[1, k] + n * y * y))
        )
