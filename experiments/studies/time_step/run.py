"""A convergence study by step refinement: the discrete equations' error, and its observed order."""

import math

import numpy as np
import pandas as pd

import meanfield
from experiments.studies.time_step.result import TimeStepStudy
from experiments.theory.predictions import infectious
from frsir import ScenarioError, Sibuya, checks, limits
from frsir.scenarios.base import BaseScenario, require_scenario

_SHRINK = 4


def time_step_study(scenario: BaseScenario, *, refinements: int = 5) -> TimeStepStudy:
    """Solve with dt, dt/4, dt/16, ... and compare the infectious with the continuous solution.

    The error is the largest gap at the scenario's own recorded times, per head. The order should
    near the smallest α of any Sibuya law, and 1 if all laws have a duration.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        refinements: how many times to divide dt by 4, from 1 to 12. The study stops sooner, with a
            note, where a finer step is past the limits on work.

    Returns:
        A TimeStepStudy: the error at each step, and the order at which it falls.

    Raises:
        ScenarioError: if there is no continuous solution, or none in steps of dt and dt/4.

    Examples:
        >>> from experiments import time_step_study
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> round(time_step_study(flu, refinements=2).order, 1)
        1.0
    """
    require_scenario(scenario)
    refinements = checks.whole("refinements", refinements, most=12)
    limit = infectious(scenario, meanfield.solve_continuous(scenario))
    laws, notes = scenario.laws.values(), []
    curves = {"continuous": limit}
    rows: dict[float, dict[str, float]] = {}
    for parts in (_SHRINK**level for level in range(refinements + 1)):
        try:
            finer = scenario.replace(dt=scenario.dt / parts)
            if len(rows) > 2 and _work(finer, scenario) > limits.CONVOLUTION_WORK / 4:
                raise ScenarioError("A law here has no mixture, so that would take too long.")
            I = infectious(scenario, meanfield.solve(finer))
        except ScenarioError as error:
            if len(rows) < 2:
                raise
            notes.append(f"Stopped before dt = {scenario.dt / parts:g}. {error}")
            break
        recorded = curves[f"dt={finer.dt:.6g}"] = pd.Series(I.to_numpy()[::parts], limit.index)
        error_per_head = (recorded - limit).abs().max() / (scenario.population or 1)
        rows[finer.dt] = {"error": error_per_head, "peak": I.max(), "peak_time": I.idxmax()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("dt")
    with np.errstate(all="ignore"):
        table["order"] = np.log(table["error"].shift() / table["error"]) / math.log(_SHRINK)

    order = float(table["order"].iloc[-1])
    expected = min((law.alpha for law in laws if isinstance(law, Sibuya)), default=1.0)
    process = scenario.process
    first_jump = (stay for stay in process.stays if stay.law.initial_cases == "first-jump")
    vanishing = next((stay.label for stay in first_jump if process.people[stay.source].any()), None)
    exact = table["error"].iloc[-1] < 1e-9
    converges = not vanishing and bool(exact or order > 0)
    if vanishing:
        reason = (
            "No convergence. Under the first-jump rule the initial cases recover at their first "
            "jump, which comes ever sooner as dt shrinks, so they infect ever fewer and the "
            f"epidemic starts ever later (the continuous peak is at t = {limit.idxmax():g}). "
            f'With {vanishing}.initial_cases = "self-jump" the scheme converges.'
        )
    elif exact:
        reason = "The discrete and continuous solutions agree to within the solver's own error."
    elif converges:
        reason = f"The error falls as dt^{order:.2f}; the expected order is {expected:g}."
    else:
        reason = f"The error does not fall yet at these steps; the expected order is {expected:g}."
    return TimeStepStudy(
        scenario=scenario,
        notes=notes,
        converges=converges,
        order=order if converges and not exact else None,
        expected_order=None if vanishing else expected,
        reason=reason,
        table=table,
        curves=pd.DataFrame(curves),
    )


def _work(finer: BaseScenario, scenario: BaseScenario) -> float:
    """Steps × memory, over the laws that have no mixture."""
    memory = sum(np.count_nonzero(s.survival) for s in scenario.grid.stays if s.mixture is None)
    return float(finer.steps * memory * finer.steps / scenario.steps * scenario.process.shape[1])
