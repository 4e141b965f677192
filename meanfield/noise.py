"""Fluctuation theory: the variance and the bias of an ensemble, to first order in 1/N."""

import numpy as np
import pandas as pd

from frsir import Scenario, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.grid import exit_hazards
from meanfield.common import call, compiled, frame
from meanfield.discrete import solve

SOURCES = ("infection", "recovery", "births", "deaths")
APPLIES_BELOW = 0.1

_INFECTION, _RECOVERY, _BIRTHS, _DEATHS = range(4)
_MOMENTS = ("S_var", "I_var", "R_var", "SI_cov", "SR_cov", "IR_cov")
_NEGLIGIBLE = 1e-14


def fluctuations(scenario: Scenario) -> pd.DataFrame:
    """Predicted variances, covariances and bias of S, I and R in the discrete process, in people.

    With the infectious split into compartments the process is Markov. For the Jacobian J of a step
    and its multinomial and Poisson noise D,

        C ← J·C·Jᵀ + D,        b ← J·b + w·Cov(S, I)·(the move of one infection).

    `S_var_infection` and its like split each variance by source, and add up to it. `theory_error`
    estimates the relative error of the variances, and `applies` says whether that is below 10%.
    """
    path = solve(scenario)
    grid = scenario.grid
    if grid.mixture is not None:
        weights, exits, by_age = grid.mixture.weights, grid.mixture.exit_chances, np.empty(0)
    else:
        # One compartment for each cohort, used again once the cohort has gone.
        memory = np.count_nonzero(grid.survival[:-1] > _NEGLIGIBLE)
        by_age = exit_hazards(np.append(grid.survival[:memory], 0.0))[1:]
        weights = exits = np.zeros(memory)
    size = len(weights) + len(grid.ages)
    if grid.steps * size**2 > limits.COVARIANCE_WORK:
        raise ScenarioError(
            f"Fluctuations over {grid.steps:,} steps with {size:,} compartments are past the limit "
            f"of {limits.COVARIANCE_WORK:.0e} for steps × compartments²: use a larger dt or a "
            "shorter t_end."
        )
    moments, bias = call(
        _propagate,
        np.ascontiguousarray(path.to_numpy()),
        grid.births,
        grid.pair_chance,
        grid.death_chance,
        grid.initial_cases,
        exit_hazards(grid.initial_survival),
        np.append(np.zeros(len(grid.ages)), weights),
        np.append(np.zeros(len(grid.ages)), exits),
        by_age,
    )
    moments[:, :, :3] = moments[:, :, :3].clip(0)  # a variance of 0 may round to just below it
    total = moments.sum(axis=1)
    by_source = moments[:, :, :3].transpose(0, 2, 1).reshape(len(total), -1)
    table = frame(
        scenario,
        np.hstack([total[:, :3], bias, total[:, 3:], by_source]),
        (
            *_MOMENTS[:3],
            *(f"{state}_bias" for state in "SIR"),
            *_MOMENTS[3:],
            *(f"{state}_var_{source}" for state in "SIR" for source in SOURCES),
        ),
    )
    table["theory_error"] = _theory_error(path, total[:, :3], bias)
    table["applies"] = table["theory_error"] <= APPLIES_BELOW
    return table


def _theory_error(path: pd.DataFrame, variance: Floats, bias: Floats) -> Floats:
    """The size of the terms that the theory leaves out, relative to the variance.

    Chance in a small I delays or ends the whole epidemic, an error of order Var(I)/I² that lasts.
    It counts while I grows or has many infections still to cause. Besides, a path that is curved
    enough to have bias b gains about 2·b² of variance, which matters most at a sharp peak.
    """
    I, incidence = path["I"].to_numpy(), path["incidence"].to_numpy()
    to_come = np.cumsum(incidence[::-1])[::-1] - incidence
    matters = (I > 0) & ((np.diff(I, append=0) > 0) | (to_come > 3 * I))
    with np.errstate(all="ignore"):
        chance = np.where(matters, variance[:, 1] / I / I, 0)
        curvature = (bias**2 / np.maximum(variance, 1)).max(axis=1)
        return np.nan_to_num(
            3 * np.maximum.accumulate(chance) + 3 * curvature, nan=np.inf, posinf=np.inf
        )


@compiled
def _propagate(
    path: Floats,
    births: Floats,
    pair_chance: Floats,
    death_chance: Floats,
    initial_cases: Floats,
    initial_exits: Floats,
    entry: Floats,
    exits: Floats,
    exits_by_age: Floats,
    stop: Flag,
) -> tuple[Floats, Floats]:
    """The moments by step and source, and the bias by step.

    The infectious compartments x are the groups of initial cases, then the mixture's parts or the
    cohorts. Recovery noise is what would remain if deaths took their exact share of everyone. It
    is driven by `faded`, which is x with each step's survival counted twice, and so comes out the
    same however the compartments are chosen.
    """
    size, groups, memory = len(entry), len(initial_cases), len(exits_by_age)
    moments, bias = np.zeros((len(path), 4, 6)), np.zeros((len(path), 3))
    xx, xS, xR, xI = (
        np.zeros((4, size, size)),
        np.zeros((4, size)),
        np.zeros((4, size)),
        np.zeros((4, size)),
    )
    x, x_bias = np.zeros(size), np.zeros(size)
    x[:groups] = initial_cases
    faded = x.copy()
    stay, recover, spread = np.empty(size), np.empty(size), np.empty(size)
    own, shared = np.zeros((4, size)), np.zeros((4, size))  # noise: Var(x_j) and Cov(x_j, R)

    for n in range(1, len(path)):
        if stop[0]:
            break
        S, I, R, cases = path[n - 1, 0], path[n - 1, 1], path[n - 1, 2], path[n, 3]
        g, alive = death_chance[n], 1 - death_chance[n]
        exits[:groups] = initial_exits[:, n]
        for slot in range(memory):
            exits[groups + slot] = exits_by_age[(n - 2 - slot) % memory]
            entry[groups + slot] = slot == (n - 1) % memory
        used = min(size, groups + n) if memory else size

        # The noise of this step, by source: Var(S), Var(q), Cov(S, q), Var(R).
        noise = np.zeros((4, 4))
        risk = pair_chance[n] * I / alive if cases > 0 else 0.0
        noise[_INFECTION, 0] = noise[_INFECTION, 1] = cases * (1 - risk)
        noise[_INFECTION, 2] = -cases * (1 - risk)
        noise[_RECOVERY, 1] = -cases  # with the diagonal below: the multinomial split of new cases
        noise[_BIRTHS, 0] = births[n]
        dying = S * g * alive
        noise[_DEATHS, 0], noise[_DEATHS, 1] = dying * (1 - risk) ** 2, dying * risk**2
        noise[_DEATHS, 2], noise[_DEATHS, 3] = dying * risk * (1 - risk), R * g * alive
        for j in range(used):
            stay[j], recover[j] = alive * (1 - exits[j]), alive * exits[j]
            timing = faded[j] * stay[j] * recover[j]
            own[_RECOVERY, j], shared[_RECOVERY, j] = timing + cases * entry[j], -timing
            own[_DEATHS, j] = x[j] * stay[j] * (1 - stay[j]) - timing
            shared[_DEATHS, j] = timing - x[j] * stay[j] * recover[j]
            noise[_RECOVERY, 3] += timing
            noise[_DEATHS, 3] += x[j] * recover[j] * (1 - recover[j]) - timing
            x[j] = x[j] * stay[j] + cases * entry[j]
            faded[j] = faded[j] * stay[j] * alive + cases * entry[j]

        # A change in the new cases is δq = by_S·δS + by_I·δI.
        by_S, by_I = pair_chance[n] * I, pair_chance[n] * S
        extra = by_S * bias[n - 1, 0] + by_I * bias[n - 1, 1]
        extra += pair_chance[n] * moments[n - 1, :, 3].sum()
        bias[n, 0], bias[n, 2] = alive * bias[n - 1, 0] - extra, alive * bias[n - 1, 2]
        for j in range(used):
            bias[n, 2] += recover[j] * x_bias[j]
            x_bias[j] = stay[j] * x_bias[j] + extra * entry[j]
            bias[n, 1] += x_bias[j]

        for s in range(4):
            if noise[s].any() or moments[n - 1, s].any() or s == _RECOVERY:
                _step_covariance(
                    xx[s], xS[s, :used], xR[s], xI[s], moments[n - 1, s], moments[n, s],
                    stay, recover, entry, spread, alive, by_S, by_I, noise[s], own[s], shared[s],
                )  # fmt: skip
    return moments, bias


@compiled
def _step_covariance(
    xx: Floats, xS: Floats, xR: Floats, xI: Floats, before: Floats, after: Floats,
    stay: Floats, recover: Floats, entry: Floats, spread: Floats,
    alive: float, by_S: float, by_I: float, noise: Floats, own: Floats, shared: Floats,
) -> None:  # fmt: skip
    """C ← J·C·Jᵀ + D in one pass over C, since J is diagonal plus low rank:

    δS' = alive·δS − δq,    δx' = stay∘δx + entry·δq,    δR' = alive·δR + δρ,    δρ = recover·δx
    """
    used = len(xS)
    SS, II, RR, SI, SR, IR = before[0], before[1], before[2], before[3], before[4], before[5]
    qS, qI, qR = by_S * SS + by_I * SI, by_S * SI + by_I * II, by_S * SR + by_I * IR
    qq = by_S * qS + by_I * qI
    rho_S = rho_R = rho_q = rho_rho = 0.0
    for j in range(used):
        xq = by_S * xS[j] + by_I * xI[j]
        spread[j] = stay[j] * xq
        rho_S += recover[j] * xS[j]
        rho_R += recover[j] * xR[j]
        rho_q += recover[j] * xq

    for i in range(used):
        row, stay_i, entry_i = xx[i], stay[i], entry[i]
        carried = spread[i] + entry_i * (qq + noise[1])
        x_rho = total = 0.0
        for j in range(used):
            x_rho += row[j] * recover[j]
            value = stay_i * stay[j] * row[j] + carried * entry[j] + entry_i * spread[j]
            row[j] = value if abs(value) > 1e-250 else 0.0
            total += value
        row[i] += own[i]
        xI[i] = total + own[i]
        xS[i] = alive * stay_i * xS[i] - spread[i] + entry_i * (alive * qS - qq + noise[2])
        xR[i] = stay_i * (alive * xR[i] + x_rho) + entry_i * (alive * qR + rho_q) + shared[i]
        rho_rho += recover[i] * x_rho

    after[0] = alive * alive * SS - 2 * alive * qS + qq + noise[0]
    after[1] = xI[:used].sum()
    after[2] = alive * alive * RR + 2 * alive * rho_R + rho_rho + noise[3]
    after[3] = xS.sum()
    after[4] = alive * (alive * SR + rho_S - qR) - rho_q
    after[5] = xR[:used].sum()
