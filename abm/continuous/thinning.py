"""Thinning (Lewis and Shedler, 1979): events of a varying rate, from those at its bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.sampling.samplers import State, jit_inlined, uniform
from frsir.checks import Floats
from frsir.model.piecewise import Piecewise


class Rates(NamedTuple):
    """Rates on their common pieces. The second axis of each table is the rate."""

    ends: Floats
    bounds: Floats
    centres: Floats
    half_widths: Floats
    coefficients: Floats


def common_pieces(curves: Sequence[Piecewise]) -> Rates:
    starts = np.unique(np.concatenate([curve.knots[:-1] for curve in curves]))
    width = max(curve.coefficients.shape[1] for curve in curves)
    coefficients = np.zeros((len(starts), len(curves), width))
    centres, half_widths = np.zeros((2, len(starts), len(curves)))
    for rate, curve in enumerate(curves):
        piece = np.searchsorted(curve.knots, starts, side="right") - 1
        coefficients[:, rate, : curve.coefficients.shape[1]] = curve.coefficients[piece]
        half_widths[:, rate] = np.diff(curve.knots)[piece] / 2
        centres[:, rate] = curve.knots[piece] + half_widths[:, rate]
    bounds = np.abs(coefficients).sum(axis=2)
    return Rates(np.append(starts[1:], np.inf), bounds, centres, half_widths, coefficients)


@jit_inlined
def survives_thinning(state: State, rates: Rates, piece: int, kind: int, time: float) -> bool:
    """True with chance rate(time) / bound."""
    if rates.coefficients.shape[2] == 1:
        return True
    return uniform(state) * rates.bounds[piece, kind] < rate_at(rates, piece, kind, time)


@jit_inlined
def rate_at(rates: Rates, piece: int, kind: int, time: float) -> float:
    """By Clenshaw's recurrence."""
    x = (time - rates.centres[piece, kind]) / rates.half_widths[piece, kind]
    near = far = 0.0
    for k in range(rates.coefficients.shape[2] - 1, 0, -1):
        near, far = rates.coefficients[piece, kind, k] + 2 * x * near - far, near
    return rates.coefficients[piece, kind, 0] + x * near - far
