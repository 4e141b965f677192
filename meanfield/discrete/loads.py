"""The mean infectious load of compartments with a profile, in the discrete equations:

Y(n) = Σ_k q(k)·θ(n, k)·Φ(n − k)·p_{n−k},    and the same for the people of time 0.
"""

from typing import NamedTuple

import numpy as np

from frsir import ScenarioError, limits
from frsir.checks import Floats
from frsir.model.grid import Grid
from meanfield.common import TINY, Whole, jit_inlined


class Loads(NamedTuple):
    """A row for each such compartment. The first four are as in LoadCurves."""

    compartments: Whole
    least: Floats
    new: Floats  # row, group, lag
    initial: Floats  # row, group, step
    history: Floats  # row, group, step: the entries, latest first, over `scale`
    scale: Floats
    initial_kept: Floats


def loads_of(grid: Grid, weighted: Floats) -> Loads:
    """It fills in step 0 of `weighted`, which has the counts."""
    profiled, groups = grid.process.profiled, grid.process.shape[1]
    curves = [grid.load_curves(c) for c in profiled]
    memory = max(each.new.shape[1] for each in curves)
    if (work := grid.steps * memory * groups * len(curves)) > limits.CONVOLUTION_WORK:
        raise ScenarioError(
            f"The profile's sums over {grid.steps:,} steps take {work:.1e} operations, past the "
            f"limit of {limits.CONVOLUTION_WORK:.0e}: use a larger dt or a shorter t_end."
        )
    for c, each in zip(profiled, curves, strict=True):
        weighted[0, c] = each.least * weighted[0, c] + each.initial[:, 0]
    return Loads(
        compartments=np.array(profiled, np.int64),
        least=np.array([each.least for each in curves]),
        new=np.array([np.pad(e.new, ((0, 0), (0, memory - e.new.shape[1]))) for e in curves]),
        initial=np.array([each.initial for each in curves]),
        history=np.zeros((len(curves), groups, grid.steps + 1)),
        scale=np.ones((len(curves), groups)),
        initial_kept=np.ones((len(curves), groups)),
    )


@jit_inlined
def step_loads(
    loads: Loads | None, n: int, kept: Floats, arrivals: Floats, counts: Floats, weighted: Floats
) -> None:
    """From step n's shares kept, arrivals and counts, each by compartment and group."""
    if loads is None:
        return
    for c in range(len(counts)):
        for a in range(counts.shape[1]):
            weighted[c, a] = counts[c, a]
    for row in range(len(loads.compartments)):
        c = loads.compartments[row]
        for a in range(counts.shape[1]):
            new, scale = loads.new[row, a], loads.scale[row, a] * kept[c, a]
            past = loads.history[row, a, loads.history.shape[2] - n - 1 :][: len(new)]
            if scale < 1e-100:
                for lag in range(len(past)):
                    past[lag] *= scale
                scale = 1.0
            past[0], total = arrivals[c, a] / scale, 0.0
            for lag in range(len(past)):
                total += past[lag] * new[lag]
            left = loads.initial_kept[row, a] * kept[c, a]
            loads.scale[row, a], loads.initial_kept[row, a] = scale, left if left > TINY else 0.0
            load = loads.least[row] * counts[c, a] + total * scale + left * loads.initial[row, a, n]
            weighted[c, a] = load if load > TINY else 0.0
