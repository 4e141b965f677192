"""A scenario's key numbers and its solution, gathered for the command line."""

import math

import pandas as pd

import meanfield
from experiments.predictions import time_step_error
from experiments.results import Description, Solution
from frsir import Scenario, ScenarioError
from frsir.scenario import whole_people


def describe(scenario: Scenario) -> Description:
    law, notes, rows = scenario.recovery, [], {}
    for model in ("discrete", "continuous"):
        try:
            found = meanfield.equilibria(scenario, continuous=model == "continuous")
        except ScenarioError as error:
            notes.append(str(error))
            continue
        state = found.endemic or found.disease_free or dict.fromkeys("SIR", math.nan)
        rows[model] = {
            "r0": found.r0,
            "mean_infectious_time": found.mean_infectious_time,
            "stable": found.stable or "none",
            **state,
        }
        if found.stable is None:
            notes.append("Without deaths there is no isolated equilibrium; R0 is that at time 0.")

    rounded, rounding = whole_people(scenario)
    try:
        die_out = meanfield.die_out_chance(rounded)
        notes += [f"For the chance of dying out: {note}" for note in rounding]
    except ScenarioError as error:
        die_out = None
        notes.append(str(error))
    if law.initial_cases == "first-jump":
        notes.append("Under the first-jump rule a smaller dt does not shrink the time-step error.")
    step_error = time_step_error(scenario)
    return Description(
        scenario=scenario,
        notes=list(dict.fromkeys(notes)),
        recovery_chance=law.recovery_chance(scenario.dt),
        largest_dt=law.largest_dt() if law.largest_dt() < math.inf else None,
        die_out_chance=die_out,
        time_step_error=None if math.isnan(step_error) else step_error,
        equilibria=pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"),
    )


def solution(scenario: Scenario, *, continuous: bool, tolerance: float, ages: bool) -> Solution:
    if continuous:
        table = meanfield.solve_continuous(scenario, tolerance=tolerance)
    else:
        table = meanfield.solve(scenario)
    by_age = pd.DataFrame({"people": []}, dtype=float)
    if ages:
        profile = meanfield.age_profile(scenario, continuous=continuous)
        by_age = profile.stack().to_frame("people").query("people > 0")
    return Solution(
        scenario=scenario,
        continuous=continuous,
        error_estimate=table.attrs.get("error_estimate"),
        solution=table,
        ages=by_age,
    )
