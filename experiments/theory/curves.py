"""The curves that theory lays beside a scenario's runs."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import meanfield
from frsir import FrsirWarning, ScenarioError
from frsir.model.network_theory import edge_theory_obstacle
from frsir.scenarios.base import BaseScenario
from meanfield.common import TAKE_OFF_SHARE, Solved, clear_rise

_NETWORK_TOLERANCE = 1e-4


class Curves(NamedTuple):
    own: pd.DataFrame  # on a network the edge theory, or NaN where that does not hold
    well_mixed: pd.DataFrame  # on a network only; otherwise it has no rows
    notes: list[str]

    @property
    def guide(self) -> pd.DataFrame:
        """For choosing a threshold or a time, where any rough curve will do."""
        return (
            self.well_mixed if self.own.iloc[0].isna().all() and len(self.well_mixed) else self.own
        )


def curves_of(scenario: BaseScenario, continuous: bool) -> Curves:
    if not scenario.network:
        own = (meanfield.solve_continuous if continuous else meanfield.solve)(scenario)
        return Curves(own, own.iloc[:0], [])
    unknown, notes = Solved.started(scenario.process, scenario.steps).table(scenario) * np.nan, []

    def solved(which: BaseScenario, what: str, otherwise: pd.DataFrame) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(action="ignore", category=FrsirWarning):
                if not continuous:
                    return meanfield.solve(which)
                table = meanfield.solve_continuous(which, tolerance=_NETWORK_TOLERANCE)
        except ScenarioError as error:
            notes.append(f"There is no {what} beside these runs. {error}")
            return otherwise
        if (reached := table.attrs["error_estimate"]) > 10 * _NETWORK_TOLERANCE:
            notes.append(f"The {what} is good only to about {reached:.0e} of its values.")
        return table

    own = (
        unknown
        if edge_theory_obstacle(scenario.process)
        else solved(scenario, "edge theory", unknown)
    )
    return Curves(own, solved(scenario.well_mixed(), "well-mixed curve", unknown.iloc[:0]), notes)


def default_take_off(scenario: BaseScenario, mean_field: pd.DataFrame) -> float:
    """A quarter of the way to the mean field's peak, and clear of chance rises at the start."""
    process = scenario.process
    infectious = process.total(mean_field, process.infectious)
    start, infected = infectious.iloc[0], process.people[process.infected].sum()
    clear = clear_rise(infected)
    return float(math.ceil(max(start + TAKE_OFF_SHARE * (infectious.max() - start), clear)))
