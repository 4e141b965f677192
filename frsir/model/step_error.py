"""How far a step is from continuous time, by Richardson extrapolation of the discrete equations.

With each law in its continuous form, the logarithm of an outcome errs in proportion to the step h:

    ln f(h) = ln f(0) + slope·h + O(h²).

So two solutions give f(0), and the step is halved until such estimates agree.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from frsir import limits
from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.model.grid import Grid
from frsir.model.process import Process, StayFlow

# The peak of the infectious and all infections on a grid, or None if its step is too coarse.
Solver = Callable[[Grid], Floats | None]

_CLOSE, _AGREED = 0.03, 0.003  # how near the last solutions must be, and their extrapolations
_LEAST = 1e-250


class Limit(NamedTuple):
    """Each array has the peak and all infections."""

    logs: Floats  # of their values in continuous time
    slope: Floats
    is_rough: bool  # a law has jumps, so the error moves by fits and starts as the step shrinks

    def errors(self, outcomes: Floats) -> Floats:
        """As signed shares of the continuous values."""
        return np.expm1((logs_of(outcomes) - self.logs).clip(max=100))

    def bound(self, dt: float) -> float:
        """The larger error that is to be expected at a small step, with a margin."""
        margin = 2.5 if self.is_rough else 1.2
        return math.expm1(min(100, margin * float(np.abs(self.slope).max()) * dt))


def logs_of(outcomes: Floats) -> Floats:
    return np.log(np.maximum(outcomes, _LEAST))


def in_continuous_time(process: Process) -> Process:
    """A DiscreteWalk has no such form, and raises a ScenarioError."""
    flows = (
        dataclasses.replace(flow, law=flow.law.in_continuous_time())
        if isinstance(flow, StayFlow)
        else flow
        for flow in process.flows
    )
    return dataclasses.replace(process, flows=tuple(flows))


def extrapolated(
    process: Process, t_end: float, steps: int, solve: Solver, most_steps: float
) -> Limit | None:
    """From grids of `steps` steps and finer. None if none up to `most_steps` is fine enough."""
    process = in_continuous_time(process)
    is_rough = any(_has_jumps(stay.law, t_end) for stay in process.stays)
    earlier, slopes, estimates, found = None, [], [], None
    while steps * (2 if earlier is None else 1) <= most_steps:
        outcomes = solve(Grid(process, steps, t_end / steps))
        logs = None if outcomes is None else logs_of(outcomes)
        if logs is not None and earlier is not None:
            slopes.append((earlier - logs) * steps / t_end)
            estimates.append(2 * logs - earlier)
            slope = np.abs(slopes[-3:]).max(axis=0) if is_rough else slopes[-1]
            if (gap := np.abs(earlier - logs).max()) < 5 * _CLOSE:
                found = Limit(estimates[-1], slope, is_rough)
            # A jump may fall alike on two grids by chance, so it takes more of them to be sure.
            enough = 3 if is_rough else 2
            if (
                gap < _CLOSE
                and estimates[enough - 1 :]
                and np.ptp(estimates[-enough:], axis=0).max() < _AGREED
            ):
                return found
        earlier, steps = logs, 2 * steps
    return found


def most_steps(process: Process) -> float:
    """As many as any scenario of this process may have."""
    return min(limits.STEPS, limits.TABLE_CELLS / process.width)


def round_parts() -> Iterator[int]:
    """Numbers by which a round step divides into another round one: 1, 2, 4, 5, 10, 20, ..."""
    for power in range(15):
        yield from (part * 10**power for part in (1, 2, 4, 5))


def _has_jumps(law: RecoveryLaw, t_end: float) -> bool:
    breaks = law.breaks(t_end)
    breaks = breaks[(breaks > 0) & (breaks < t_end)]
    return bool(len(breaks)) and bool(
        np.any(law.sf(breaks * (1 - 1e-8)) - law.sf(breaks * (1 + 1e-8)) > 0.01)
    )
