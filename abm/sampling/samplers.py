"""Binomial and Poisson variates by inversion and transformed rejection, on xoshiro256++.

Calls into NumPy's generator would be most of a run's time, and its streams may change between
versions. The state here is four 64-bit words, advanced by xoshiro256++ (Blackman and Vigna).
Large binomial and Poisson variates use the transformed rejection of Hörmann (1993): BTRS and PTRS.
"""

import math

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.compiling import compiler, inner_compiler

Counts = NDArray[np.int64]
State = NDArray[np.uint64]
Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

# For code that allocates nothing: counting references to its arrays would double its cost.
jit_without_refcounts = compiler(_nrt=False)
# Without saying so, it would inherit `forceinline` from its caller.
jit_internal = inner_compiler(_nrt=False, forceinline=False)
jit_inlined = inner_compiler(_nrt=False, forceinline=True)

_U = np.uint64
_INVERSION_BELOW = 24.0
_RECIPROCALS = 1 / np.arange(1.0, 257)


def stream_key(seed: int) -> State:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64).astype(np.uint64)


@jit_without_refcounts
def start_stream(state: State, key: State, replicate: int) -> None:
    for word in range(4):
        state[word] = word_at(key[word], replicate)


@jit_inlined
def word_at(key: np.uint64, place: int) -> np.uint64:
    """A word of SplitMix64's stream, in which none needs the one before."""
    z = key + _U(place + 1) * _U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


@jit_inlined
def last_not_above(values: Floats, value: float) -> int:
    """The place of the last of these rising values that is not above `value`."""
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if values[middle] <= value else (low, middle)
    return low


@jit_inlined
def advance(words: Words) -> tuple[np.uint64, Words]:
    """64 random bits and the next state. A tight loop keeps the words in registers this way."""
    a, b, c, d = words
    total, c, d = a + d, c ^ a, d ^ b
    following = a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))
    return ((total << _U(23)) | (total >> _U(41))) + a, following


@jit_inlined
def fraction(bits: np.uint64) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(bits >> _U(11))) * 2.0**-53


@jit_inlined
def next_word(state: State) -> np.uint64:
    bits, words = advance((state[0], state[1], state[2], state[3]))
    state[0], state[1], state[2], state[3] = words
    return bits


@jit_inlined
def uniform(state: State) -> float:
    return fraction(next_word(state))


@jit_internal
def exponential(state: State) -> float:
    return -math.log(1.0 - uniform(state))


@jit_inlined
def binomial(state: State, n: int, p: float) -> int:
    if n == 0 or p <= 0.0:
        return 0
    u = uniform(state)
    if u < 1.0 - n * p:  # (1 − p)^n is at least this, so most small draws end here
        return 0
    if p >= 1.0:
        return n
    if p > 0.5:
        # The test above can only have passed for n = 1, which it decides outright.
        return 1 if n == 1 else n - _binomial_below_half(state, n, 1.0 - p, u)
    return _binomial_below_half(state, n, p, u)


@jit_internal
def _binomial_below_half(state: State, n: int, p: float, u: float) -> int:
    odds = p / (1.0 - p)
    if n * p < _INVERSION_BELOW:
        mass = math.exp(n * _log_one_minus(p))
        k = 0
        while u >= mass and k < n and k < 255:
            u -= mass
            mass *= (n - k) * odds * _RECIPROCALS[k]
            k += 1
        return k

    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u -= 0.5
        v = uniform(state)
        edge = 0.5 - abs(u)
        x = np.floor((2.0 * a / edge + b) * u + n * p + 0.5)
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return int(x)
        if 0 <= x <= n:
            mode = np.floor((n + 1) * p)
            hat = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
            if _under_mass_ratio(hat, n, odds, mode, x):
                return int(x)
        u = uniform(state)


@jit_inlined
def _under_mass_ratio(value: float, n: int, odds: float, mode: float, k: float) -> bool:
    """Whether value ≤ P(k) / P(mode)."""
    if abs(k - mode) <= 20:  # a short product beats four logarithms
        low = min(k, mode)
        above = below = 1.0
        for step in range(int(abs(k - mode))):
            above *= (n - low - step) * odds
            below *= low + step + 1
        return value * below <= above if k > mode else value * above <= below
    return math.log(value) <= (
        _log_factorial_excess(mode, k)
        + _log_factorial_excess(n - mode, n - k)
        + (k - mode) * math.log(odds * (n - k + 1) / (k + 1))
    )


@jit_inlined
def poisson(state: State, mean: float) -> int:
    if mean <= 0.0:
        return 0
    u = uniform(state)
    if u < 1.0 - mean:
        return 0
    return poisson_from(state, mean, u)


@jit_internal
def poisson_from(state: State, mean: float, u: float) -> int:
    """A Poisson variate whose first uniform one has been drawn."""
    if mean < _INVERSION_BELOW:
        mass = math.exp(-mean)
        k = 0
        while u >= mass and k < 255:
            u -= mass
            mass *= mean * _RECIPROCALS[k]
            k += 1
        return k

    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u -= 0.5
        v = uniform(state)
        edge = 0.5 - abs(u)
        x = np.floor((2.0 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return int(x)
        if x >= 0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            excess = x + 1 - mean
            log_mass = excess - x * math.log1p(excess / mean) - _stirling_rest(x)
            if math.log(hat * math.sqrt(2 * math.pi * (x + 1))) <= log_mass:
                return int(x)
        u = uniform(state)


@jit_internal
def _log_one_minus(p: float) -> float:
    if p < 1e-3:  # the series is exact to rounding here, and far cheaper than log1p
        return -p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5 + p * (1 / 6))))))
    rounded = 1.0 - p  # log is cheaper too, and the second term restores what this rounds off
    return math.log(rounded) + ((1.0 - rounded) - p) / rounded


@jit_internal
def _log_factorial_excess(m: float, k: float) -> float:
    """ln(m!/k!) + (k − m)·(ln(k + 1) − 1), in a form that keeps its digits for huge m and k."""
    return (m + 0.5) * math.log1p((m - k) / (k + 1)) + _stirling_rest(m) - _stirling_rest(k)


@jit_internal
def _stirling_rest(k: float) -> float:
    """ln k! − ((k + ½)·ln(k + 1) − (k + 1) + ½·ln 2π)."""
    if k < 16:
        return (
            math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - 0.5 * math.log(2 * math.pi)
        )
    x = 1.0 / (k + 1)
    y = x * x
    return x * (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y * (1 / 1188)))))
