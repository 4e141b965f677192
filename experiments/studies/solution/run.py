"""The equations' solution, as the command line saves and draws it."""

import pandas as pd

import meanfield
from experiments.output import doses
from experiments.running.thinning import recorded_rows, thinned
from experiments.studies.solution.result import Solution
from experiments.theory.step_advice import step_error, step_notes
from frsir import checks
from frsir.scenarios.base import BaseScenario


def solution(
    scenario: BaseScenario,
    *,
    continuous: bool,
    tolerance: float,
    ages: bool,
    stay: str | None = None,
    effective_r: bool = False,
    record_every: int = 1,
) -> Solution:
    every = checks.whole("record_every", record_every)
    if continuous:
        table = meanfield.solve_continuous(scenario, tolerance=tolerance, effective_r=effective_r)
    else:
        table = meanfield.solve(scenario, effective_r=effective_r)
    by_age = pd.DataFrame({"people": []}, dtype=float)
    if ages:
        profile = meanfield.age_profile(scenario, continuous=continuous, stay=stay)
        by_age = profile.stack().to_frame("people").query("people > 0")
    notes = doses.notes_of_solution(scenario, table)
    if not continuous:
        notes += step_notes({"": step_error(scenario)})
    return Solution(
        scenario=scenario,
        notes=notes,
        continuous=continuous,
        error_estimate=table.attrs.get("error_estimate"),
        solution=thinned(scenario.process, table, recorded_rows(scenario.steps, every)),
        ages=by_age,
    )
