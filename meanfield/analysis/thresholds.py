"""Reproduction numbers and growth rates, from the next-generation matrix."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from frsir.checks import Floats
from frsir.model.grid import Grid
from frsir.model.network_theory import require_edge_theory
from frsir.model.process import Process
from frsir.model.sojourns import HeldRates, reproduction_number
from frsir.scenarios.base import BaseScenario, require_scenario


@dataclass(frozen=True)
class Thresholds:
    """Whether a few cases would spread, and how fast, at the rates of time 0.

    Attributes:
        r0: the reproduction number of a naive population, which is all susceptible, without
            interventions or season.
        growth_rate: per unit of time in that population; NaN if nobody can be infected.
        doubling_time: ln 2 / growth_rate, which is negative where it is a halving time.
        effective_r, effective_growth_rate: the same among the people as they are at time 0, under
            the interventions and the season of that time.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import thresholds
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(thresholds(flu, continuous=True).doubling_time, 3)
        0.693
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

    A flow with a total rate has no rate per person, and does not count.

    On a network M is G₁′(1) times the chance that a case infects a given neighbour.

    Args:
        scenario: on a network, one in which nobody becomes susceptible again.
        continuous: whether it is for continuous time, and not for steps of dt.

    Returns:
        The reproduction numbers and growth rates at the rates of time 0.

    Raises:
        ScenarioError: on a network that has no exact theory.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import thresholds
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(thresholds(flu, continuous=True).r0, 6)
        2.0
    """
    require_scenario(scenario)
    if scenario.network:
        require_edge_theory(scenario.process)
    process, naive = scenario.process, scenario.process.naive
    rates = held_rates(scenario, continuous=continuous)
    baseline = rates_at(process.unchanged, scenario, 0, continuous) if process.unchanged else rates
    growth = growth_rate(baseline, naive, 1 / scenario.t_end)
    return Thresholds(
        reproduction_number(baseline, naive),
        growth,
        math.log(2) / growth if growth else math.inf,
        reproduction_number(rates, process.people),
        growth_rate(rates, process.people, 1 / scenario.t_end),
    )


def held_rates(scenario: BaseScenario, *, continuous: bool = False) -> HeldRates:
    return (
        HeldRates.continuous(scenario.process)
        if continuous
        else HeldRates.in_step(scenario.grid, 1)
    )


def rates_at(process: Process, scenario: BaseScenario, time: float, continuous: bool) -> HeldRates:
    """Of another process on the scenario's time axis."""
    if continuous:
        return HeldRates.continuous(process, time)
    step = min(math.ceil(time / scenario.dt - 1e-9) + 1, scenario.steps)
    return HeldRates.in_step(Grid(process, scenario.steps, scenario.dt), step)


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
