"""The size of a large outbreak on a network, from bond percolation."""

import math

import numpy as np
from scipy.optimize import brentq

from frsir import ScenarioError
from frsir.base_scenario import BaseScenario, require_scenario
from frsir.networks.checking import require_edge_theory
from frsir.sojourns import onward_links, transmissibility
from meanfield.reproduction import held_rates


def final_size(scenario: BaseScenario, *, continuous: bool = False) -> float:
    """The share that a large outbreak from a few cases infects in the end, on a network in which
    everyone is susceptible. With T the chance that a case infects a given neighbour,

        x = T·(1 − G₁(1 − x)),        final size = 1 − G₀(1 − x).
    """
    require_scenario(scenario)
    process = scenario.process
    leaving = [flow for flow in process.flows if flow.source == 0]
    is_plain = len(leaving) == 1 and leaving == process.infections and not process.deaths[0].bound
    if not (scenario.network and is_plain and process.is_constant):
        raise ScenarioError(
            "The final size has a formula only on a network with constant rates, where one "
            "infection is the only way out of the first compartment. Sum the infections in the "
            "equations' solution instead."
        )
    require_edge_theory(process)
    chance = transmissibility(held_rates(scenario, continuous=continuous)).item()
    degrees, shares = scenario.network.degree_law

    def reached(x: float, links: np.ndarray, weights: np.ndarray) -> float:
        if not len(links):
            return -math.expm1(-scenario.network.average_degree * x)
        return float(np.average(-np.expm1(links * math.log1p(-x)), weights=weights))

    def excess(x: float) -> float:
        return chance * reached(x, (degrees - 1).clip(0), shares * degrees) / x - 1

    if chance * onward_links(process) <= 1 + 1e-9:
        return 0.0
    most = 1 - 1e-15
    return reached(
        most if excess(most) >= 0 else brentq(excess, 1e-30, most, xtol=1e-15), degrees, shares
    )
