"""Sums of short vectors, for compiled loops that may not allocate."""

from frsir.checks import Floats
from frsir.intrinsics import flat, never_inline
from meanfield.common import jit_inlined, jit_internal


@jit_inlined
def clear(values: Floats) -> None:
    """For a contiguous array. Numba's own `fill` takes several times as long to compile."""
    row = flat(values)
    for j in range(len(row)):
        row[j] = 0.0


@jit_inlined
def add(total: Floats, factor: float, values: Floats) -> None:
    for j in range(len(total)):
        total[j] += factor * values[j]


@jit_inlined
def difference(found: Floats, one: Floats, other: Floats) -> None:
    for j in range(len(found)):
        found[j] = one[j] - other[j]


@jit_internal
def add_outer(total: Floats, factor: float, left: Floats, right: Floats) -> None:
    never_inline()
    for i in range(len(left)):
        if factor and left[i]:
            add(total[i], factor * left[i], right)


@jit_inlined
def total_of(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@jit_inlined
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total


@jit_inlined
def form(matrix: Floats, left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        if left[i]:
            total += left[i] * dot(matrix[i], right)
    return total
