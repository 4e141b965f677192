"""Theory to show beside runs: the chance of dying out, and the three errors of a mean."""

import math
import warnings
from typing import Any

import pandas as pd

import meanfield
from experiments.reach import theory
from experiments.results import Ensemble
from frsir import FrsirWarning, Scenario, ScenarioError


def time_step_error(scenario: Scenario) -> float:
    """The largest gap in I between the discrete and continuous equations, per head.

    NaN if there is no continuous solution to compare with.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            limit = meanfield.solve_continuous(scenario, tolerance=1e-4)
            gap = (meanfield.solve(scenario)["I"] - limit["I"]).abs().max()
    except ScenarioError:
        return math.nan
    return gap / (scenario.population or 1) if limit.attrs["error_estimate"] < 1e-2 else math.nan


def step_error_of(ensemble: Ensemble) -> float:
    """The continuous engine takes no steps, so it has no such error."""
    return 0.0 if ensemble.engine == "continuous" else time_step_error(ensemble.scenario)


def error_budget(
    ensemble: Ensemble, noise: pd.DataFrame | None, step_error: float
) -> dict[str, Any]:
    """Each error of the mean of I at its largest over time, per head.

    The finite-population error is the predicted bias if the theory holds throughout. Otherwise it
    is the observed gap from the mean field, which has the sampling error in it.
    """
    people = ensemble.scenario.population or 1
    predicted = noise is not None and noise["applies"].all()
    gap = ensemble.summary["I_mean"] - ensemble.mean_field["I"]
    bias = noise["I_bias"] if noise is not None and predicted else gap
    return {
        "sampling_error": ensemble.summary["I_se"].max() / people,
        "finite_population_error": bias.abs().max() / people,
        "finite_population_from": "theory" if predicted else "runs",
        "time_step_error": step_error,
    }


def predicted_die_out(ensemble: Ensemble) -> float:
    """The branching process's chance, or NaN. It is that of the discrete process only."""
    if ensemble.engine == "continuous":
        return math.nan
    try:
        return meanfield.die_out_chance(ensemble.scenario)
    except ScenarioError:
        return math.nan


def errors_of(ensemble: Ensemble) -> dict[str, Any]:
    try:
        predicted = theory(ensemble.scenario, ensemble.engine == "continuous")
    except ScenarioError:
        predicted = None
    return error_budget(ensemble, predicted, step_error_of(ensemble))
