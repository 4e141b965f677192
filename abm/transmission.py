"""The chances that depend on the counts, for compiled engines. A lane is one group of one run."""

import numpy as np

from abm.sampling.samplers import Counts, jit_inlined, jit_internal
from frsir.checks import Floats
from frsir.intrinsics import never_inline, without_overlap
from frsir.model.grid import Grid, Transmission


def transmission_of(grid: Grid) -> Transmission:
    """With each matrix by b and then a, which is the order of the loops here."""
    found = grid.transmission
    return found._replace(mixing=np.ascontiguousarray(found.mixing.swapaxes(1, 2)))


@jit_internal
def find_chances(
    by_step: Transmission, n: int, people: Counts, room: Floats, found: Floats
) -> None:
    """Each flow's chance in step n, by flow and lane, before any cap."""
    never_inline()
    without_overlap()
    groups = by_step.pair_chance.shape[2]
    for f in range(len(by_step.weights)):
        own, per_pair = found[f], by_step.pair_chance[n, f]
        find_pressure(
            people, by_step.weights[f], by_step.mixing[by_step.matrix_of[n, f]], room, own
        )
        if groups == 1:  # one long loop, which can use vector instructions
            for lane in range(len(own)):
                own[lane] *= per_pair[0]
            continue
        for first in range(0, len(own), groups):
            for a in range(groups):
                own[first + a] *= per_pair[a]
    for q in range(len(by_step.quota_sources)):
        own, offered = found[len(by_step.weights) + q], by_step.offered[n, q]
        counts = people[by_step.quota_sources[q]]
        for first in range(0, len(own), groups):
            for a in range(groups):
                own[first + a] = offered[a] / counts[first + a] if counts[first + a] else 0.0


@jit_inlined
def find_pressure(people: Counts, by: Floats, mixing: Floats, room: Floats, found: Floats) -> None:
    """Σ_b K_ab·Σ_c by_c·X_cb, by lane. `room` is left with the inner sums."""
    groups = len(mixing)
    for lane in range(len(room)):
        room[lane] = found[lane] = 0.0
    for c in range(len(by)):
        weight, counts = by[c], people[c]
        if weight:
            for lane in range(len(room)):
                room[lane] += weight * counts[lane]
    if groups == 1:
        for lane in range(len(room)):
            found[lane] = mixing[0, 0] * room[lane]
        return
    for first in range(0, len(room), groups):
        own, infectious, fours = found[first:], room[first:], groups // 4 * 4
        for b in range(0, fours, 4):  # so that each sum goes to memory a quarter as often
            w, x, y, z = infectious[b], infectious[b + 1], infectious[b + 2], infectious[b + 3]
            for a in range(groups):
                own[a] += (mixing[b, a] * w + mixing[b + 1, a] * x) + (
                    mixing[b + 2, a] * y + mixing[b + 3, a] * z
                )
        for b in range(fours, groups):
            for a in range(groups):
                own[a] += mixing[b, a] * infectious[b]
