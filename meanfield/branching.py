"""The chance that an outbreak dies out early, from its branching process."""

import math

import numpy as np
from scipy.optimize import brentq

from frsir import Scenario, ScenarioError, limits
from meanfield.discrete import solve

# An outbreak has taken off once I is this share of the way from its start to the mean field's peak.
TAKE_OFF_SHARE = 0.25


def die_out_chance(scenario: Scenario) -> float:
    """The chance that all chains of infection end while S is still S(0), in the discrete process.

    A case infects Poisson(w·S(0)) people in each of its L infectious steps, so its line ends
    with the least chance s that solves

        s = E[G^L],        G = exp(−w·S(0)·(1 − s)).

    The initial cases are independent, each with its own law of L. Rates that vary are followed
    until the mean field takes off, and held from there on.
    """
    take_off = _take_off_step(scenario)
    grid = scenario.grid
    w, g = grid.pair_chance[take_off], grid.death_chance[take_off]
    constant = all(curve.is_constant for curve in scenario.curves[1:])

    def log_no_line(w: float, lasting: float) -> float:
        """ln G, where a line lasts with chance `lasting`."""
        return -w * scenario.susceptible * lasting

    def excess(lasting: float) -> float:
        # 1 − E[G^L] = (1 − G)·Σ Φ(n)·((1 − g)·G)^n, and that sum is a mean infectious time.
        some = -math.expm1(log_no_line(w, lasting))
        return some * grid.law.mean_steps(g + some - g * some, grid.dt) / lasting - 1

    if not w * scenario.susceptible or excess(1e-9) <= 0:
        return 1.0
    lasting = 1.0 if excess(1.0) >= 0 else brentq(excess, 1e-9, 1.0, xtol=1e-15)
    G = math.exp(log_no_line(w, lasting))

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
        G = math.exp(log_no_line(grid.pair_chance[n], 1 - ends[-1, 0]))
        ends = G * (survival[:, :n] - alive * (survival[:, 1 : n + 1] - ends[:, 1:]))
    return float(np.prod(ends[: len(grid.ages), 0] ** grid.initial_cases))


def _take_off_step(scenario: Scenario) -> int:
    I = solve(scenario)["I"].to_numpy()
    if I.max() <= I[0]:
        return scenario.steps
    return int(np.argmax(I[0] + TAKE_OFF_SHARE * (I.max() - I[0]) <= I))
