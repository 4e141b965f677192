"""Reproduction numbers and growth rates, from the next-generation matrix."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from frsir.base_scenario import BaseScenario, require_scenario
from frsir.checks import Floats
from meanfield.sojourns import HeldRates, time_spent


@dataclass(frozen=True)
class Thresholds:
    """Whether a few cases would spread, and how fast, at the rates of time 0.

    Attributes:
        r0: the reproduction number of a population that is all in its first compartment.
        growth_rate: per unit of time in that population; NaN if nobody can be infected.
        doubling_time: ln 2 / growth_rate, which is negative where it is a halving time.
        effective_r, effective_growth_rate: the same among the people as they are at time 0.
    """

    r0: float
    growth_rate: float
    doubling_time: float
    effective_r: float
    effective_growth_rate: float


def thresholds(scenario: BaseScenario, *, continuous: bool = False) -> Thresholds:
    """R₀ and the growth rate of the discrete equations or, if `continuous`, of the continuous ones.

    A case in group b who spends the time T_c in compartment c infects, in group a,

        M_ab = ω_a·S_a·K_ab·Σ_c by_c·T_c

    people, with a row and a column for each infection flow too. R₀ is the spectral radius of M. The
    growth rate ρ makes that radius 1 when an infection after a time t counts e^(−ρt).
    """
    require_scenario(scenario)
    rates, people = HeldRates.of(scenario, continuous=continuous), scenario.process.people
    naive = np.zeros_like(people)
    naive[0] = people.sum(axis=0)
    growth = growth_rate(rates, naive, 1 / scenario.t_end)
    return Thresholds(
        reproduction_number(rates, naive),
        growth,
        math.log(2) / growth if growth else math.inf,
        reproduction_number(rates, people),
        growth_rate(rates, people, 1 / scenario.t_end),
    )


def infected_times(rates: HeldRates, discount: float = 0.0) -> Floats:
    """The time that a new case spends in each compartment, by infection flow, group and that."""
    process = rates.process
    infected, visits = process.infected, rates.visits(discount=discount)
    found = np.zeros((len(process.infections), *process.shape[::-1]))
    for row, flow in enumerate(process.infections):
        for a in range(process.shape[1] if flow.target in infected else 0):
            length, leads = visits.length[a, infected], visits.leads[a][np.ix_(infected, infected)]
            found[row, a, infected] = time_spent(length, leads, infected.index(flow.target))
    return found


def reproduction_number(rates: HeldRates, people: Floats, discount: float = 0.0) -> float:
    process, times = rates.process, infected_times(rates, discount)
    if not process.infections:
        return 0.0
    exposed = rates.infections * people[[flow.source for flow in process.infections]]
    exposed *= math.exp(-discount * (rates.dt or 0))  # an infection comes in the next step

    def radius(longest: float) -> float:
        matrix = np.einsum(
            "fa,ab,fc,hbc->fahb",
            exposed,
            process.mixing,
            process.weights,
            np.minimum(times, longest),
        )
        return float(np.abs(np.linalg.eigvals(matrix.reshape(exposed.size, -1))).max())

    # An infinite time makes it infinite only if such cases lead to more of their own kind.
    found = radius(1e60)
    return math.inf if times.max() > 1e60 and radius(1e80) > 1.01 * found else found


def growth_rate(rates: HeldRates, people: Floats, scale: float) -> float:
    """`scale` is a first guess at its size."""

    def excess(discount: float) -> float:
        return 0.5 - 1 / (1 + reproduction_number(rates, people, discount))

    at_zero = excess(0.0)
    if at_zero in (0, -0.5):
        return math.nan if at_zero else 0.0
    near, far = 0.0, math.copysign(scale, at_zero)
    while excess(far) * at_zero > 0:
        near, far = far, 4 * far
        if abs(far) * (rates.dt or 0) > 500 or abs(far) > 1e60:
            return math.copysign(math.inf, at_zero)
    return float(brentq(excess, near, far, xtol=1e-12 * scale, rtol=1e-11, maxiter=500))
