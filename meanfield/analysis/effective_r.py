"""The instantaneous reproduction number (Fraser, 2007), from the next-generation matrix."""

import numpy as np
import pandas as pd

from frsir import ScenarioError
from frsir.checks import Floats
from frsir.model.process import RateFlow
from frsir.model.sojourns import HeldRates, infected_times, spectral_radii
from frsir.scenarios.base import BaseScenario
from meanfield.common import Solved

EFFECTIVE_R = "effective_r"

_CELLS_AT_ONCE = 10**6


def with_effective_r(
    table: pd.DataFrame, scenario: BaseScenario, solved: Solved, *, continuous: bool
) -> pd.DataFrame:
    if scenario.network:
        raise ScenarioError(
            "frsir has no theory of the effective reproduction number over time on a network, "
            "where it depends on who has been infected. Leave out effective_r."
        )
    if EFFECTIVE_R in table:
        raise ScenarioError(f"A compartment or a flow is called {EFFECTIVE_R}: rename it.")
    return table.assign(**{EFFECTIVE_R: _effective_r(scenario, solved.counts, continuous)})


def _effective_r(scenario: BaseScenario, counts: Floats, continuous: bool) -> Floats:
    """Each row has the rates from its time on: in the discrete model those of the next step."""
    process, grid, times = scenario.process, scenario.grid, scenario.times
    found, steps = np.zeros(len(times)), np.minimum(np.arange(len(times)) + 1, scenario.steps)
    if not process.infections:
        return found

    def rates_of(flows: list[RateFlow]) -> Floats:
        rates = np.array([[rate(times) for rate in flow.rates] for flow in flows])
        return rates.reshape(len(flows), process.shape[1], len(times)).transpose(2, 0, 1)

    if continuous:
        deaths = np.column_stack([rate(times) for rate in process.deaths])
        infections, moves = rates_of(process.infections), rates_of(process.moves)
    else:
        deaths, infections = grid.death_chance[steps], grid.pair_chance[steps]
        moves = grid.move_chance[steps]
    exposed = infections * counts[:, [flow.source for flow in process.infections]]
    # How long a case lasts is the costly part, and it changes only with their deaths and moves.
    of_cases = moves[:, np.array([move.source in process.infected for move in process.moves], bool)]
    fates = np.hstack([deaths, of_cases.reshape(len(times), -1)])
    changes = np.flatnonzero(np.diff(fates, axis=0).any(axis=1)) + 1
    at_once = np.arange(0, len(times), max(1, _CELLS_AT_ONCE // exposed[0].size ** 2))
    for rows in np.split(np.arange(len(times)), np.union1d(changes, at_once)[1:]):
        if not continuous:
            held, mixing = HeldRates.in_step(grid, steps[rows[0]]), grid.mixing(steps[rows])
        else:
            held = HeldRates.continuous(process, times[rows[0]])
            moments = times[rows] if process.contact_changes else times[:1]
            mixing = np.array([process.mixing_at(time) for time in moments])
        found[rows] = spectral_radii(process, exposed[rows], mixing, infected_times(held))
    return found
