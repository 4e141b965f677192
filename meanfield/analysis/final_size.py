"""The size of a large outbreak: Kermack and McKendrick's relation, or bond percolation."""

import math

import numpy as np
from scipy.optimize import brentq

from frsir import Scenario, ScenarioError
from frsir.checks import Floats
from frsir.errors import warn
from frsir.model.network_theory import require_edge_theory
from frsir.model.process import Process
from frsir.model.roles import reached
from frsir.model.sojourns import HeldRates, infected_times, onward_links, transmissibility
from frsir.model.step_error import most_steps
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.interventions import lasting
from meanfield.analysis.thresholds import growth_rate, held_rates
from meanfield.discrete.solver import solution

_SEED, _MOST_STEPS = 1e-9, 200_000


def final_size(scenario: BaseScenario, *, continuous: bool = False) -> float:
    """The share that a large outbreak from a few cases infects in the end, if everyone is
    susceptible. In a well-mixed population, and likewise for each group,

        1 − z = exp(−R₀·z − c).

    c is 0 in continuous time. In steps it is Σ_n [−ln(1 − p_n) − p_n] over the outbreak, where p_n
    is the chance of infection in step n. On a network, with T the chance that a case infects a
    given neighbour,

        x = T·(1 − G₁(1 − x)),        z = 1 − G₀(1 − x).

    Args:
        scenario: one with constant rates, one infection flow, and no births or deaths.
        continuous: whether it is for continuous time, and not for steps of dt.

    Returns:
        z, which is 0 at or below the threshold.

    Raises:
        ScenarioError: if the model has no such formula, with the reason.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import final_size
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(final_size(flu, continuous=True), 3)
        0.797
    """
    require_scenario(scenario)
    if scenario.network:
        require_edge_theory(scenario.process)
    if obstacle := _obstacle(scenario.process):
        raise ScenarioError(
            f"The final size has no formula here, since {obstacle}. Sum the infections in the "
            "equations' solution instead."
        )
    rates = held_rates(scenario, continuous=continuous)
    if scenario.network:
        return _on_network(scenario, rates)
    susceptible = scenario.process.people[scenario.process.susceptible].sum()
    if susceptible < 0.99 * scenario.population:
        warn(
            "The final size is that of a few cases where everyone is susceptible, but this "
            f"scenario starts with {susceptible / scenario.population:.1%} susceptible. For its "
            "own outbreak, sum the infections in the equations' solution."
        )
    return _well_mixed(scenario, rates)


def _obstacle(process: Process) -> str:
    if len(process.infections) != 1:
        return f"it needs one infection flow, and there are {len(process.infections)}"
    if not process.is_constant:
        return "a rate varies over time"
    if any(each.bound for each in (*process.births, *process.deaths)):
        return "people are born or die"
    if quotas := [flow.label for flow in process.quotas if flow.is_active]:
        return f"the flow {quotas[0]!r} has a total_rate"
    source = process.susceptible[0]
    for flow in (*process.moves, *process.stays):
        if flow.is_active and source in (flow.source, flow.target):
            return f"the flow {flow.label!r} also changes the susceptible"
    if source in process.infectious:
        return "the susceptible are infectious too"
    cases = reached(process.roles.active, [process.infections[0].target])
    for c in set(process.infectious) - cases:
        if process.people[c].any():
            return f"{process.compartments[c]} is a source of infection that no case leads to"
    return "" if process.people.any() else "there are no people"


def _well_mixed(scenario: BaseScenario, rates: HeldRates) -> float:
    process, sizes = scenario.process, scenario.process.people.sum(axis=0)
    infectiousness = np.minimum(infected_times(rates)[0], 1e60) @ process.weights[0]
    matrix = rates.infections.T * rates.mixing[0] * infectiousness * sizes
    shares = _largest_root(matrix, np.zeros(len(sizes)))
    if rates.dt and shares.any():
        shares = _largest_root(matrix, _excess_in_steps(scenario, rates))
    return float(np.average(shares, weights=sizes))


def _largest_root(matrix: Floats, extra: Floats) -> Floats:
    """Of z = 1 − exp(−matrix·z − extra). From above, Newton's steps fall towards it."""
    shares = np.ones(len(matrix))
    for _ in range(200):
        exponents = matrix @ shares + extra
        slope = np.eye(len(matrix)) - np.exp(-exponents)[:, None] * matrix
        step = np.linalg.lstsq(slope, shares + np.expm1(-exponents))[0]
        shares = (shares - step).clip(0, 1)
        if np.abs(step).max() < 1e-15:
            break
    return np.where(shares > 1e-9, shares, 0)


def _excess_in_steps(scenario: BaseScenario, rates: HeldRates) -> Floats:
    """c, from the equations of such an outbreak. Its terms are small once the peak is past, and
    all of them are if the outbreak is too slow to peak within the steps."""
    process, dt = scenario.process, scenario.dt
    (infection,), naive = process.infections, process.naive
    growth = growth_rate(rates, naive, 1 / scenario.t_end)
    steps = min(_MOST_STEPS, int(most_steps(process) / 10), 200 + math.ceil(100 / growth / dt))
    people = naive * (1 - _SEED)
    people[infection.target] += _SEED * naive[infection.source]
    general = scenario.as_compartments() if isinstance(scenario, Scenario) else scenario
    # An intervention that is constant in this run must last through the longer one too.
    constant = {
        name: lasting(each)
        for name, each in (scenario.interventions or {}).items()
        if process.levels[name].is_constant and process.levels[name].bound
    }
    fresh = general.resolved().changed(
        {"t_end": steps * dt, "initial_ages": None, "interventions": constant}
    )
    solved = solution(fresh.with_people(people, {}))
    new = solved.flows[1:, process.flows.index(infection)]
    left = solved.counts[:-1, infection.source]
    chances = np.divide(new, left, 0 * new, where=left > 0).clip(max=1 - 1e-16)
    return np.asarray((-np.log1p(-chances) - chances).sum(axis=0))


def _on_network(scenario: BaseScenario, rates: HeldRates) -> float:
    chance = transmissibility(rates).item()
    degrees, shares = scenario.network.degree_law

    def infected(x: float, edges: np.ndarray, weights: np.ndarray) -> float:
        if not len(edges):
            return -math.expm1(-scenario.network.average_degree * x)
        return float(np.average(-np.expm1(edges * math.log1p(-x)), weights=weights))

    def excess(x: float) -> float:
        return chance * infected(x, (degrees - 1).clip(0), shares * degrees) / x - 1

    if chance * onward_links(scenario.process) <= 1 + 1e-9:
        return 0.0
    most = 1 - 1e-15
    return infected(
        most if excess(most) >= 0 else brentq(excess, 1e-30, most, xtol=1e-15), degrees, shares
    )
