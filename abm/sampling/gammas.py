"""Gamma variates, by the method of Marsaglia and Tsang (2000)."""

import math

from abm.sampling.samplers import State, jit_inlined, uniform
from abm.sampling.ziggurat import quick_exponential, quick_normal


@jit_inlined
def gamma(state: State, shape: float) -> float:
    """With scale 1. Below a shape of 1 it is that of shape + 1, times U^(1/shape)."""
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    c = 1 / math.sqrt(9 * d)
    while True:
        x = quick_normal(state)
        y, u = c * x, uniform(state)
        root = 1 + y
        # The logarithm of the chance to accept is at least −¾·d·y⁴/min(1, 1 + y).
        if (1 - u) * min(root, 1.0) > 0.75 * d * (y * y) * (y * y) or (
            root > 0 and math.log(u) < x * x / 2 + d * _rest(y)
        ):
            value = d * root * root * root
            return value * math.exp(-quick_exponential(state) / shape) if shape < 1 else value


@jit_inlined
def _rest(y: float) -> float:
    """1 − v + ln v for v = (1 + y)³, in a form that keeps its digits at huge shapes."""
    return 3 * (math.log1p(y) - y) - y * y * (3 + y)


@jit_inlined
def total_factor(state: State, people: int, k: float) -> float:
    """The sum of so many people's factors, each with mean 1 and shape k."""
    return gamma(state, people * k) / k if people and k < math.inf else float(people)
