"""The discrete frSIR equations, in renewal form."""

import numpy as np
import pandas as pd

from frsir import Scenario, ScenarioError, checks
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenario import require_scenario
from meanfield.common import (
    TINY,
    call,
    compiled,
    fastest_rate,
    frame,
    require_affordable,
    warn_of_underflow,
)


def solve(scenario: Scenario) -> pd.DataFrame:
    """The discrete mean field: S, I, R, and the incidence and recoveries in each step.

        q(n) = w(n)·S(n−1)·I(n−1)
        S(n) = S(n−1) + Λ(n) − q(n) − g(n)·S(n−1)
        I(n) = I(0)·θ(n,0)·F(n) + Σ_{k=1..n} q(k)·θ(n,k)·Φ(n−k)

    θ is the chance of not dying, Φ that of not recovering, and F the same for the initial cases.
    Every term is positive, so I keeps its relative accuracy in the deepest trough. The time is
    linear in the steps if the law is a mixture, and steps × the law's longest duration otherwise.
    """
    require_scenario(scenario)
    values, failed = _attempt(scenario)
    if failed:
        raise _too_coarse(scenario, values, failed)
    warn_of_underflow(scenario, values)
    return frame(scenario, values)


def _attempt(scenario: Scenario) -> tuple[Floats, int]:
    """The solution, and the first step at which w·I + g passes 1 (0 if none does)."""
    grid = scenario.grid
    weights = exits = survival = np.empty(0)
    if grid.mixture is not None:
        weights, exits = grid.mixture.weights, grid.mixture.exit_chances
    else:
        survival = grid.survival[: np.count_nonzero(grid.survival > TINY) + 1]
        require_affordable(grid.steps, len(survival))
    values = np.zeros((grid.steps + 1, 5))
    values[0, :3] = scenario.susceptible, scenario.infected, scenario.recovered
    initial = np.einsum("a,an->n", grid.initial_cases, grid.initial_survival)
    failed = call(
        _advance,
        values,
        grid.births,
        grid.pair_chance,
        grid.death_chance,
        initial,
        weights,
        exits,
        survival,
    )
    return values, failed


@compiled
def _advance(
    values: Floats,
    births: Floats,
    pair_chance: Floats,
    death_chance: Floats,
    initial: Floats,
    weights: Floats,
    exits: Floats,
    survival: Floats,
    stop: Flag,
) -> int:
    S, I, R = values[0, 0], values[0, 1], values[0, 2]
    parts = np.zeros(len(weights))  # with a mixture: the people in each geometric part
    # Without one: each step's cases, latest first, over `scale` so that deaths cost one product.
    history, scale = np.zeros(len(values) if len(survival) else 0), 1.0
    leaving = survival[:-1] - survival[1:]
    initial_alive = 1.0
    for n in range(1, len(values)):
        alive = 1 - death_chance[n]
        if stop[0] or (pair_chance[n] * I > alive and S > 0):
            return n
        cases = pair_chance[n] * S * I
        S = S * (alive - pair_chance[n] * I) + births[n]
        initial_alive = initial_alive * alive if initial_alive > TINY else 0.0

        staying = recoveries = 0.0
        if len(weights):
            for j in range(len(weights)):
                living = parts[j] * alive if parts[j] > TINY else 0.0
                recoveries += living * exits[j]
                living *= 1 - exits[j]
                staying += living
                parts[j] = living + cases * weights[j]
        else:
            scale *= alive
            past = history[len(history) - n :][: len(leaving)]
            if scale < 1e-100:
                past *= scale
                scale = 1.0
            later = survival[1:]
            for lag in range(len(past)):
                staying += past[lag] * later[lag]
                recoveries += past[lag] * leaving[lag]
            staying, recoveries = staying * scale, recoveries * scale
            history[len(history) - n - 1] = cases / scale

        I = cases + staying + initial_alive * initial[n]
        recoveries += initial_alive * (initial[n - 1] - initial[n])
        R = R * alive + recoveries
        S, I, R = S * (S > TINY), I * (I > TINY), R * (R > TINY)
        values[n, 0], values[n, 1], values[n, 2] = S, I, R
        values[n, 3], values[n, 4] = cases, recoveries
    return 0


def _too_coarse(scenario: Scenario, values: Floats, step: int) -> ScenarioError:
    grid = scenario.grid
    total = grid.pair_chance[step] * values[step - 1, 1] + grid.death_chance[step]
    return ScenarioError(
        f"dt = {scenario.dt:g} is too coarse: at time {scenario.times[step]:g} the chances of "
        f"infection and death in one step add up to {total:.4g}, above 1. {_finer_dt(scenario)}"
    )


def _finer_dt(scenario: Scenario) -> str:
    for parts in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 10**4, 10**5, 10**6):
        try:
            finer = scenario.replace(dt=scenario.dt / parts)
            if not _attempt(finer)[1]:
                return f"dt = {finer.dt:.12g} works."
        except ScenarioError:
            break
    safe = checks.floored(1 / fastest_rate(scenario))
    return (
        f"dt = {safe:g} would be safe, but takes too many steps. infection_rate is per S–I pair: "
        "divide a contact rate by the population."
    )
