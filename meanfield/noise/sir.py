"""The linear noise approximation for the paper's SIR alone, in a quarter of the time."""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario
from meanfield.common import Solved, call, jit
from meanfield.noise.counts import Noise
from meanfield.noise.elements import Elements, set_step
from meanfield.transmission import Chances

_INFECTION, _RECOVERY, _BIRTHS, _DEATHS = range(4)
_S, _I, _R = range(3)


class _Covariance(NamedTuple):
    """Of the infectious elements x: with each other, and with S, I and R. Each is by source."""

    xx: Floats
    xS: Floats
    xI: Floats
    xR: Floats


class _Step(NamedTuple):
    """δS' = alive·δS − δq,    δx' = stay∘δx + entry·δq,    δR' = alive·δR + recover·δx

    with δq = by_S·δS + by_I·δI, and the noise by source."""

    stay: Floats
    recover: Floats
    entry: Floats
    room: Floats
    S_noise: Floats
    q_noise: Floats
    Sq_noise: Floats
    R_noise: Floats
    x_noise: Floats
    xR_noise: Floats


def propagate(scenario: BaseScenario, solved: Solved, elements: Elements) -> Noise:
    """The counts are S, I, R, and I again for the infected."""
    moments, biases = call(
        _advance, Chances.of(scenario.grid), solved.counts[:, :, 0].copy(), elements
    )
    counts = [_S, _I, _R, _I]
    steps = np.arange(scenario.steps + 1)
    return Noise(steps, moments[:, :, counts, counts], moments.sum(axis=1), biases[:, counts])


@jit
def _advance(
    chances: Chances, path: Floats, elements: Elements, stop: Flag
) -> tuple[Floats, Floats]:
    """The covariances by step and source, above their diagonal, and the bias by step.

    Recovery noise is what would remain if deaths took their exact share of everyone. It is driven
    by `faded`, which is x with each step's survival counted twice.
    """
    size, exits = len(elements.entry), elements.exits.copy()
    moments, bias = np.zeros((len(path), 4, 3, 3)), np.zeros((len(path), 3))
    sums, parts = np.zeros((5, 4, size)), np.zeros((3, size))
    noise, x_bias = np.zeros((4, 4)), np.zeros(size)
    covariance = _Covariance(np.zeros((4, size, size)), sums[0], sums[1], sums[2])
    step = _Step(
        parts[0], parts[1], elements.entry.copy(), parts[2],
        noise[0], noise[1], noise[2], noise[3], sums[3], sums[4],
    )  # fmt: skip
    x, faded = elements.people.copy(), elements.people.copy()
    for n in range(1, len(path)):
        if stop[0]:
            break
        set_step(elements, n, step.entry, exits)
        S, I, R = path[n - 1, _S], path[n - 1, _I], path[n - 1, _R]
        w, g = chances.transmission.pair_chance[n, 0, 0], chances.death[n, 0]
        alive, cases = 1 - g, w * S * I
        risk, dying = w * I / alive if cases > 0 else 0.0, S * g * alive
        step.S_noise[_INFECTION] = step.q_noise[_INFECTION] = cases * (1 - risk)
        step.Sq_noise[_INFECTION] = -cases * (1 - risk)
        step.q_noise[_RECOVERY] = -cases  # with x_noise: the multinomial split of the new cases
        step.S_noise[_BIRTHS] = chances.births[n, 0]
        step.S_noise[_DEATHS], step.q_noise[_DEATHS] = dying * (1 - risk) ** 2, dying * risk**2
        step.Sq_noise[_DEATHS] = dying * risk * (1 - risk)
        step.R_noise[_RECOVERY], step.R_noise[_DEATHS] = 0.0, R * g * alive

        extra = w * (I * bias[n - 1, _S] + S * bias[n - 1, _I] + moments[n - 1, :, _S, _I].sum())
        bias[n, _S], bias[n, _R] = alive * bias[n - 1, _S] - extra, alive * bias[n - 1, _R]
        for j in range(size):
            stay, recover = alive * (1 - exits[j]), alive * exits[j]
            entering = cases * step.entry[j]
            step.stay[j], step.recover[j], timing = stay, recover, faded[j] * stay * recover
            step.x_noise[_RECOVERY, j], step.xR_noise[_RECOVERY, j] = timing + entering, -timing
            step.x_noise[_DEATHS, j] = x[j] * stay * (1 - stay) - timing
            step.xR_noise[_DEATHS, j] = timing - x[j] * stay * recover
            step.R_noise[_RECOVERY] += timing
            step.R_noise[_DEATHS] += x[j] * recover * (1 - recover) - timing
            x[j], faded[j] = x[j] * stay + entering, faded[j] * stay * alive + entering
            bias[n, _R] += recover * x_bias[j]
            x_bias[j] = stay * x_bias[j] + extra * step.entry[j]
            bias[n, _I] += x_bias[j]
        for s in range(4):
            if noise[:, s].any() or moments[n - 1, s].any() or s == _RECOVERY:
                _step_covariance(
                    covariance, step, s, (alive, w * I, w * S), moments[n - 1 : n + 1, s]
                )
    return moments, bias


@jit
def _step_covariance(
    C: _Covariance, step: _Step, s: int, factors: tuple[float, float, float], moments: Floats
) -> None:
    """C ← J·C·Jᵀ + D in one pass over C. `moments` has the step before and this one."""
    (alive, by_S, by_I), before, after = factors, moments[0], moments[1]
    xS, xI, xR = C.xS[s], C.xI[s], C.xR[s]
    stay, recover, entry, spread = step.stay, step.recover, step.entry, step.room
    qS = by_S * before[_S, _S] + by_I * before[_S, _I]
    qI = by_S * before[_S, _I] + by_I * before[_I, _I]
    qR = by_S * before[_S, _R] + by_I * before[_I, _R]
    qq = by_S * qS + by_I * qI
    rho_S = rho_R = rho_q = rho_rho = 0.0  # ρ is the recoveries
    for j in range(len(xS)):
        xq = by_S * xS[j] + by_I * xI[j]
        spread[j] = stay[j] * xq
        rho_S += recover[j] * xS[j]
        rho_R += recover[j] * xR[j]
        rho_q += recover[j] * xq

    for i in range(len(xS)):
        row, stay_i, entry_i = C.xx[s, i], stay[i], entry[i]
        carried = spread[i] + entry_i * (qq + step.q_noise[s])
        x_rho = total = 0.0
        for j in range(len(row)):
            x_rho += row[j] * recover[j]
            value = stay_i * stay[j] * row[j] + carried * entry[j] + entry_i * spread[j]
            row[j] = value if abs(value) > 1e-250 else 0.0
            total += value
        row[i] += step.x_noise[s, i]
        xI[i] = total + step.x_noise[s, i]
        xS[i] = alive * stay_i * xS[i] - spread[i] + entry_i * (alive * qS - qq + step.Sq_noise[s])
        xR[i] = (
            stay_i * (alive * xR[i] + x_rho) + entry_i * (alive * qR + rho_q) + step.xR_noise[s, i]
        )
        rho_rho += recover[i] * x_rho

    after[_S, _S] = alive * alive * before[_S, _S] - 2 * alive * qS + qq + step.S_noise[s]
    after[_R, _R] = alive * alive * before[_R, _R] + 2 * alive * rho_R + rho_rho + step.R_noise[s]
    after[_S, _R] = alive * (alive * before[_S, _R] + rho_S - qR) - rho_q
    after[_S, _I], after[_I, _I], after[_I, _R] = xS.sum(), xI.sum(), xR.sum()
