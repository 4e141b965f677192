"""Contacts that interventions change, by thinning from their bound on each piece of time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.continuous.thinning import Rates, rate_at
from abm.sampling.samplers import Counts, jit_internal
from frsir.checks import Floats
from frsir.intrinsics import never_inline
from frsir.model.process import Process


class Mixing(NamedTuple):
    bounds: Floats  # matrix, b, a
    matrix_of: Counts  # piece, infection
    varies: NDArray[np.bool_]  # by piece: whether the contacts may be below their bound
    levels: Counts  # their places among the Rates; these and the rest are as in ContactChanges
    by_setting: Floats
    exposed: Floats
    infectious: Floats


def mixing_of(process: Process, rates: Rates) -> Mixing:
    changes, starts = process.contact_changes, np.append(0.0, rates.ends[:-1])
    if changes is None:
        bounds, matrix_of = process.mixing_in_cells(len(starts) - 1)
        varies, none = np.zeros(len(starts), bool), np.empty((0, 0, 0, 0))
        rest = np.empty(0, np.int64), np.empty((0, 0, 0)), none, none
    else:
        (bounds, matrix_of), varies = changes.bounds(starts)
        levels = np.array(list(map(process.curves.index, changes.levels)), np.int64)
        rest = levels, changes.by_setting, changes.exposed, changes.infectious
    return Mixing(bounds.swapaxes(1, 2).copy(), matrix_of, varies, *rest)


@jit_internal
def pressure_at(
    mixing: Mixing,
    rates: Rates,
    piece: int,
    time: float,
    f: int,
    a: int,
    by: Floats,
    people: Counts,
) -> float:
    """Σ_b K_fab(t)·Σ_c by_c·X_cb."""
    never_inline()
    pressure = 0.0
    for b in range(people.shape[1]):
        infectious = 0.0
        for c in range(len(by)):
            infectious += by[c] * people[c, b]
        if not infectious:
            continue
        for s in range(len(mixing.by_setting)):
            met = mixing.by_setting[s, a, b]
            for i in range(len(mixing.levels)):
                level = rate_at(rates, piece, mixing.levels[i], time)
                met *= 1 + level * (mixing.exposed[i, f, s, a] - 1)
                met *= 1 + level * (mixing.infectious[i, f, s, b] - 1)
            pressure += met * infectious
    return pressure
