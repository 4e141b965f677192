"""A scenario's key numbers, for `frsir describe`."""

import math
import warnings
from functools import partial

import numpy as np

import meanfield
from experiments.output.deferred import Deferred
from experiments.studies.description.result import Description
from experiments.studies.description.tables import (
    equilibria_table,
    interventions_table,
    offspring_table,
    stays_table,
    thresholds_table,
)
from experiments.theory.curves import curves_of
from experiments.theory.predictions import time_step_error
from experiments.theory.step_advice import StepError, step_error, step_notes
from frsir import FrsirWarning, RecoveryLaw, ScenarioError
from frsir.model.process import StayFlow
from frsir.model.weighted_stays import weighted_stay
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people
from meanfield.discrete.small_jobs import sparing_the_compiler


@sparing_the_compiler()
def describe(scenario: BaseScenario) -> Description:
    laws, notes = list(scenario.laws.values()), list[str]()
    equilibria, thresholds = equilibria_table(scenario, notes), thresholds_table(scenario, notes)
    stays = stays_table(scenario)
    is_endless = np.isinf(thresholds.get("r0", [])).any()
    faded = [stay.label for stay in scenario.process.stays if _has_faded(scenario, stay)]
    is_endless |= np.isinf(stays["mean"].drop(faded)).any()
    if is_endless and not scenario.network:
        endless = " and ".join(stays.index[np.isinf(stays["mean"])])
        cause = (
            f"The stay {endless} has no finite mean"
            if endless
            else "Some cases never stop being infectious"
        )
        notes.append(
            f"{cause}. A few cases that last almost for ever then make R0 very large, or infinite "
            "if nobody dies, and so it says little about the outbreak. Read the growth "
            "rate instead."
        )
    try:
        rounded, rounding = whole_people(scenario)
        die_out = meanfield.die_out_chance(rounded)
        notes += [f"For the chance of dying out: {note}" for note in rounding]
    except ScenarioError as refusal:
        die_out = None
        notes.append(str(refusal))
    if any(law.initial_cases == "first-jump" for law in laws):
        notes.append("Under the first-jump rule a smaller dt does not shrink the time-step error.")
    tightest = min(laws, key=lambda law: law.largest_dt(), default=RecoveryLaw())
    error = _step_error(scenario)
    notes += step_notes({"": error})
    return Description(
        offspring=offspring_table(scenario),
        scenario=scenario,
        notes=list(dict.fromkeys(notes)),
        recovery_chance=tightest.recovery_chance(scenario.dt),
        largest_dt=tightest.largest_dt() if tightest.largest_dt() < math.inf else None,
        die_out_chance=die_out,
        time_step_error=Deferred(partial(_error_per_head, scenario)),  # type: ignore[arg-type]
        peak_error=error.peak if error else None,
        infections_error=error.infections if error else None,
        equilibria=equilibria,
        thresholds=thresholds,
        stays=stays,
        interventions=interventions_table(scenario),
    )


def _has_faded(scenario: BaseScenario, stay: StayFlow) -> bool:
    """Whether a profile gives this stay a finite weight, however long it is."""
    if stay.source not in scenario.process.profiled:
        return False
    profile = scenario.process.infectiousness[stay.source].profile
    try:
        return weighted_stay(stay.law, profile, scenario.dt).total(0) < math.inf
    except ScenarioError:
        return False


def _step_error(scenario: BaseScenario) -> StepError | None:
    try:
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            curves = curves_of(scenario, continuous=False)
    except ScenarioError:
        return None
    return step_error(scenario, curves)


def _error_per_head(scenario: BaseScenario) -> float | None:
    found = time_step_error(scenario)
    return None if math.isnan(found) else found
