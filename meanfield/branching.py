"""The chance that an outbreak dies out early, from its branching process."""

import math

import numpy as np
from scipy.optimize import brentq

from frsir import Scenario, ScenarioError, limits
from frsir.checks import Floats
from meanfield.discrete import solve

# An outbreak has taken off once I is this share of the way from its start to the mean field's peak.
TAKE_OFF_SHARE = 0.25
_DRIFT = 0.01


def die_out_chance(scenario: Scenario) -> float:
    """The chance that all chains of infection end before they use up S, in the discrete process.

    A case infects Poisson(w·S(0)) people in each of its L infectious steps, so its line ends
    with the least chance s that solves

        s = E[G^L],        G = exp(−w·S(0)·(1 − s)).

    The initial cases are independent, each with its own law of L. Rates that vary are followed
    until the mean field takes off, and held from there on. So is S, if births and deaths alone
    move it by over 1% before then.
    """
    take_off = _take_off_step(scenario)
    grid = scenario.grid
    g = grid.death_chance[take_off]
    susceptible = _without_infection(scenario, take_off)
    drifts = np.ptp(susceptible) > _DRIFT * scenario.susceptible
    contacts = grid.pair_chance[1 : take_off + 1] * (susceptible if drifts else susceptible[0])
    constant = not drifts and all(curve.is_constant for curve in scenario.curves[1:])

    def excess(lasting: float) -> float:
        # 1 − E[G^L] = (1 − G)·Σ Φ(n)·((1 − g)·G)^n, and that sum is a mean infectious time.
        some = -math.expm1(-contacts[-1] * lasting)
        return some * grid.law.mean_steps(g + some - g * some, grid.dt) / lasting - 1

    if not contacts[-1] or excess(1e-9) <= 0:
        return 1.0
    lasting = 1.0 if excess(1.0) >= 0 else brentq(excess, 1e-9, 1.0, xtol=1e-15)
    G = math.exp(-contacts[-1] * lasting)

    # The survival curves are needed until what is left of them no longer counts.
    early = 0 if constant else take_off
    steps = early + math.ceil(30 / -math.log(max((1 - g) * G, 1e-300))) + 1
    if steps > limits.STEPS or early**2 > limits.CONVOLUTION_WORK / 100:
        raise ScenarioError(
            "The outbreak grows too slowly for its chance of dying out to be computed at "
            f"dt = {grid.dt:g}: use a larger dt."
        )
    curves = [grid.law.initial_survival(age, steps, grid.dt) for age in grid.ages]
    if early:
        curves.append(grid.law.survival(steps, grid.dt))
    survival = np.array(curves)

    # ends[:, a] = survival(a) × the chance that the line ends, for a case infectious at age a.
    ends = np.zeros((len(survival), early + 1))
    leaving = survival[:, :-1] - (1 - g) * survival[:, 1:]
    ends[:, early] = G * leaving[:, early:] @ ((1 - g) * G) ** np.arange(steps - early)
    for age in range(early - 1, -1, -1):
        ends[:, age] = G * (leaving[:, age] + (1 - g) * ends[:, age + 1])
    for n in range(early, 0, -1):
        alive = 1 - grid.death_chance[n]
        G = math.exp(-contacts[n - 1] * (1 - ends[-1, 0]))
        ends = G * (survival[:, :n] - alive * (survival[:, 1 : n + 1] - ends[:, 1:]))
    return float(np.prod(ends[: len(grid.ages), 0] ** grid.initial_cases))


def _without_infection(scenario: Scenario, steps: int) -> Floats:
    """S at the start of each of the first steps, under births and deaths alone."""
    susceptible, grid = np.full(steps, scenario.susceptible), scenario.grid
    for n in range(1, steps):
        susceptible[n] = susceptible[n - 1] * (1 - grid.death_chance[n]) + grid.births[n]
    return susceptible


def _take_off_step(scenario: Scenario) -> int:
    I = solve(scenario)["I"].to_numpy()
    if I.max() <= I[0]:
        return scenario.steps
    return int(np.argmax(I[0] + TAKE_OFF_SHARE * (I.max() - I[0]) <= I))
