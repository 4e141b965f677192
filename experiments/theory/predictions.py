"""Theory to show beside runs: the chance of dying out, and the three errors of a mean."""

import math
import warnings
from typing import Any, Protocol

import pandas as pd

import meanfield
from experiments.running.engines import is_users_own
from experiments.theory.validity import theory
from frsir import FrsirWarning, ScenarioError
from frsir.scenarios.base import BaseScenario

ERROR_HEADINGS = {
    "sampling_error": "sampling",
    "finite_population_error": "finite population",
    "finite_population_from": "(from)",
    "time_step_error": "time step",
}
ERRORS_CAPTION = "Largest errors in the mean number infectious, per head"


class Observed(Protocol):
    """What these functions need to know of an ensemble."""

    @property
    def scenario(self) -> BaseScenario: ...
    @property
    def engine(self) -> str: ...
    @property
    def uncertain(self) -> dict[str, str]: ...
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def mean_field(self) -> pd.DataFrame: ...


def infectious(scenario: BaseScenario, table: pd.DataFrame) -> pd.Series:
    return scenario.process.total(table, scenario.process.infectious)


def time_step_error(scenario: BaseScenario, solution: pd.DataFrame | None = None) -> float:
    """The largest gap in the infectious between the discrete and continuous equations, per head.

    NaN if there is no continuous solution to compare with. A caller that has the discrete
    `solution` gives it.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            limit = meanfield.solve_continuous(scenario, tolerance=1e-4)
            solution = meanfield.solve(scenario) if solution is None else solution
            gap = infectious(scenario, solution - limit).abs().max()
    except ScenarioError:
        return math.nan
    return gap / (scenario.population or 1) if limit.attrs["error_estimate"] < 1e-2 else math.nan


def step_error_of(ensemble: Observed) -> float:
    """The continuous engine takes no steps, so it has no such error."""
    return 0.0 if ensemble.engine == "continuous" else time_step_error(ensemble.scenario)


def error_budget(
    ensemble: Observed, noise: pd.DataFrame | None, step_error: float
) -> dict[str, Any]:
    """Each error of the mean of the infectious at its largest over time, per head.

    The finite-population error is the predicted bias if the theory holds throughout. Otherwise it
    is the observed gap from the mean field, which has the sampling error in it.
    """
    people, I = ensemble.scenario.population or 1, ensemble.scenario.process.headline
    predicted = noise is not None and noise["applies"].all()
    gap = ensemble.summary[f"{I}_mean"] - ensemble.mean_field[I]
    bias = noise[f"{I}_bias"] if noise is not None and predicted else gap
    return {
        "sampling_error": ensemble.summary[f"{I}_se"].max() / people,
        "finite_population_error": bias.abs().max() / people,
        "finite_population_from": "theory" if predicted else "runs",
        "time_step_error": step_error,
    }


def predicted_die_out(ensemble: Observed) -> float:
    """The branching process's chance, or NaN. It is that of the scenario's discrete process,
    which a user's own engine need not follow, and nor do runs with uncertain keys."""
    if ensemble.engine == "continuous" or is_users_own(ensemble.engine) or ensemble.uncertain:
        return math.nan
    try:
        return meanfield.die_out_chance(ensemble.scenario)
    except ScenarioError:
        return math.nan


def errors_of(ensemble: Observed) -> dict[str, Any]:
    try:
        predicted = theory(ensemble.scenario, ensemble.engine == "continuous")
    except ScenarioError:
        predicted = None
    return error_budget(ensemble, predicted, step_error_of(ensemble))
