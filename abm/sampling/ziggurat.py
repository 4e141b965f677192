"""The ziggurat method (Marsaglia and Tsang, 2000), with 256 layers: exponential variates without a
logarithm."""

import math

import numpy as np

from abm.sampling.samplers import (
    State,
    exponential,
    fraction,
    jit_inlined,
    jit_internal,
    next_word,
    uniform,
)
from frsir.checks import Floats
from frsir.compiling import never_inline

_TAIL_FROM = 7.69711747013104972  # the edge at which 256 layers of equal area close at the top


def _layer_edges() -> Floats:
    area = (_TAIL_FROM + 1) * math.exp(-_TAIL_FROM)
    edges = [_TAIL_FROM + 1, _TAIL_FROM]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-_EDGES)


@jit_inlined
def quick_exponential(state: State) -> float:
    bits = next_word(state)
    layer = bits & np.uint64(255)
    x = fraction(bits) * _EDGES[layer]
    return x if x < _EDGES[layer + np.uint64(1)] else _near_the_curve(state, int(layer), x)


@jit_internal
def _near_the_curve(state: State, layer: int, x: float) -> float:
    never_inline()
    if layer == 0:
        return _TAIL_FROM + exponential(state)
    height = _HEIGHTS[layer] + uniform(state) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
    return x if height < math.exp(-x) else exponential(state)
