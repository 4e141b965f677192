"""The ziggurat method (Marsaglia and Tsang, 2000), with 256 layers: exponential and normal
variates without a logarithm."""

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
from frsir.intrinsics import never_inline

_TAIL_FROM = 7.69711747013104972  # the edge at which 256 layers of equal area close at the top
_NORMAL_TAIL_FROM = 3.6541528853610088


def _layer_edges() -> Floats:
    area = (_TAIL_FROM + 1) * math.exp(-_TAIL_FROM)
    edges = [_TAIL_FROM + 1, _TAIL_FROM]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


def _normal_layer_edges() -> Floats:
    r = _NORMAL_TAIL_FROM
    area = r * math.exp(-r * r / 2) + math.sqrt(math.pi / 2) * math.erfc(r / math.sqrt(2))
    edges = [area / math.exp(-r * r / 2), r]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    return np.array([*edges, 0.0])


_EDGES, _NORMAL_EDGES = _layer_edges(), _normal_layer_edges()
_HEIGHTS, _NORMAL_HEIGHTS = np.exp(-_EDGES), np.exp(-(_NORMAL_EDGES**2) / 2)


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


@jit_inlined
def quick_normal(state: State) -> float:
    while True:
        bits = next_word(state)
        layer = bits & np.uint64(255)
        x = float(np.int64(bits) >> 10) * 2.0**-53 * _NORMAL_EDGES[layer]
        if abs(x) < _NORMAL_EDGES[layer + np.uint64(1)]:
            return float(x)
        size = _near_the_bell(state, int(layer), abs(x))
        if size >= 0:
            return math.copysign(size, x)


@jit_internal
def _near_the_bell(state: State, layer: int, x: float) -> float:
    """The variate's size, or −1 if it is rejected."""
    never_inline()
    while layer == 0:
        beyond = exponential(state) / _NORMAL_TAIL_FROM
        if 2 * exponential(state) > beyond * beyond:
            return _NORMAL_TAIL_FROM + beyond
    low, high = _NORMAL_HEIGHTS[layer], _NORMAL_HEIGHTS[layer + 1]
    return x if low + uniform(state) * (high - low) < math.exp(-x * x / 2) else -1.0
