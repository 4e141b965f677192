"""Gamma variates, by the method of Marsaglia and Tsang (2000)."""

import math

import numpy as np

from abm.sampling.samplers import State, fraction, jit_inlined, jit_internal, next_word
from abm.sampling.ziggurat import quick_exponential
from frsir.compiling import never_inline


@jit_internal
def gamma(state: State, shape: float) -> float:
    """With scale 1. Below a shape of 1 it is that of shape + 1, times U^(1/shape)."""
    never_inline()
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    c = 1 / math.sqrt(9 * d)
    while True:
        bits = next_word(state)
        x = _half_normal(state) * (1 - 2 * np.int64(bits & np.uint64(1)))
        root, u = 1 + c * x, fraction(bits)
        if root > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * _rest(c * x)):
            value = d * root**3
            return value * math.exp(-quick_exponential(state) / shape) if shape < 1 else value


@jit_inlined
def _rest(y: float) -> float:
    """1 − v + ln v for v = (1 + y)³, in a form that keeps its digits at huge shapes."""
    return 3 * (math.log1p(y) - y) - y * y * (3 + y)


@jit_inlined
def _half_normal(state: State) -> float:
    """By rejection from the exponential law."""
    while True:
        x = quick_exponential(state)
        if 2 * quick_exponential(state) > (x - 1) ** 2:
            return x


@jit_inlined
def total_factor(state: State, people: int, k: float) -> float:
    """The sum of so many people's factors, each with mean 1 and shape k."""
    return gamma(state, people * k) / k if people and k < math.inf else float(people)
