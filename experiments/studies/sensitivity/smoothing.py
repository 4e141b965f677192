"""Var(E[Y | key]) for one key of a table, which depends on the others and cannot be redrawn alone.

E[Y | key] is fitted as a broken line. Its knots crowd into the key's tails, where a skewed outcome
has most of its variance. What the line owes to noise follows from the residuals, and is taken off.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from frsir.checks import Floats

_FEW_VALUES = 12  # with no more, each is a knot
_MOST_KNOTS = 60
_BEYOND_THE_KNOTS = 4  # points in each tail


def explained_variance(
    rows: Floats, column: int, outcomes: Floats, batches: NDArray[np.intp]
) -> Floats:
    """`rows` of the table and `outcomes` are by sample, and by its two independent draws.

    Returns a row for all samples, and then one with each batch left out.
    """
    rows, y = (each.reshape(-1, each.shape[2]) for each in (rows, outcomes))
    batch, values = np.repeat(batches, 2), rows[:, column]
    distinct, unit = np.unique(rows, axis=0, return_inverse=True)
    # Runs at one row share its other keys, so they are one point. But where many rows have each
    # value, as in a grid, the table itself says what the others average to.
    if len(np.unique(values)) <= max(_FEW_VALUES, len(distinct) / 2):
        distinct, unit = rows, np.arange(len(rows))
    unit, basis = unit.ravel(), _hats(distinct[:, column])
    found = []
    for left_out in range(-1, batch.max() + 1):
        kept = np.flatnonzero(batch != left_out)
        runs = sparse.csr_array((np.ones(len(kept)), (unit[kept], kept)), (len(basis), len(y)))
        found.append(_explained(basis, runs.sum(axis=1), runs @ y))
    return np.array(found)


def _hats(values: Floats) -> Floats:
    """By point and knot: the weights with which a broken line has its value there."""
    knots, points = np.unique(values), len(values)
    if len(knots) > _FEW_VALUES:
        count = min(round(2.5 * points ** (1 / 3)), points // 8, _MOST_KNOTS)
        reach = special.ndtri(_BEYOND_THE_KNOTS / points)
        levels = special.ndtr(np.linspace(reach, -reach, count)) if count > 1 else []
        knots = np.unique(np.quantile(values, [0, *levels, 1], method="inverted_cdf"))
    return np.column_stack([np.interp(values, knots, each) for each in np.eye(len(knots))])


def _explained(basis: Floats, runs: Floats, sums: Floats) -> Floats:
    """By least squares on each point's mean, weighted by its number of runs."""
    basis, sums, runs = basis[runs > 0], sums[runs > 0], runs[runs > 0]
    means = sums / runs[:, None] - sums.sum(axis=0) / runs.sum()
    solved = basis @ np.linalg.pinv(basis.T @ (basis * runs[:, None]), 1e-10, hermitian=True)
    leverage = runs * (solved * basis).sum(axis=1)
    line = solved @ (basis.T @ (means * runs[:, None]))
    # A point's own noise is its squared residual over 1 − leverage.
    share = (leverage - runs / runs.sum()) / np.maximum(1 - leverage, 1e-6)
    return np.asarray((runs @ line**2 - (runs * share) @ (means - line) ** 2) / runs.sum())
