"""Non-homogeneous Poisson processes, by inverting the integral of a bound on the rate and then
thinning (Lewis and Shedler, 1979). A clock rings at each point of its process."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.continuous.thinning import Rates, common_pieces, survives_thinning
from abm.sampling.samplers import State, jit_inlined, jit_internal, last_not_above
from abm.sampling.ziggurat import quick_exponential
from frsir.checks import Floats
from frsir.intrinsics import never_inline
from frsir.model.piecewise import Piecewise


class Clocks(NamedTuple):
    rates: Rates
    starts: Floats  # of the pieces
    hazards: Floats  # rate, piece: the bound's integral up to its start


def clocks_of(curves: Sequence[Piecewise]) -> Clocks:
    rates = common_pieces(curves)
    starts = np.append(0.0, rates.ends[:-1])
    hazards = np.zeros((len(curves), len(starts)))
    hazards[:, 1:] = np.cumsum(rates.bounds[:-1].T * np.diff(starts), axis=1)
    return Clocks(rates, starts, hazards)


@jit_inlined
def hazard_at(clocks: Clocks, rate: int, time: float) -> float:
    piece = last_not_above(clocks.starts, time)
    since = time - clocks.starts[piece]
    return clocks.hazards[rate, piece] + clocks.rates.bounds[piece, rate] * since


@jit_inlined
def first_ring(
    state: State,
    clocks: Clocks,
    rate: int,
    factor: float,
    after: float,
    hazard: float,
    until: float,
) -> float:
    """When a clock at `factor` times the rate first rings, given its summed bound at the first
    candidate. It is always later than `after`, and infinite if it is later than `until`."""
    if clocks.rates.coefficients.shape[2] == 1 and len(clocks.starts) == 1:
        time = hazard / clocks.rates.bounds[0, rate]
    else:
        time = _thinned(state, clocks, rate, factor, hazard, until)
    time = max(time, after * (1 + 2.0**-51) + 1e-300)
    return time if time <= until else math.inf


@jit_internal
def next_ring(
    state: State, clocks: Clocks, rate: int, factor: float, after: float, until: float
) -> float:
    never_inline()
    if after >= until:
        return math.inf
    hazard = hazard_at(clocks, rate, after) + (quick_exponential(state) + 1e-300) / factor
    return first_ring(state, clocks, rate, factor, after, hazard, until)


@jit_internal
def _thinned(
    state: State, clocks: Clocks, rate: int, factor: float, hazard: float, until: float
) -> float:
    never_inline()
    while True:
        piece = last_not_above(clocks.hazards[rate], hazard)
        bound = clocks.rates.bounds[piece, rate]
        if bound == 0:
            return math.inf
        time = clocks.starts[piece] + (hazard - clocks.hazards[rate, piece]) / bound
        if time > until or survives_thinning(state, clocks.rates, piece, rate, time):
            return time
        hazard += quick_exponential(state) / factor
