"""A fit's scenario as it was before a free population scaled it.

A fit sets its other free keys first, and then scales the whole scenario to the population. So its
draws of counts and of per-pair rates suit the scenario at the earlier size, and no other.
"""

import math

from experiments.studies.fitting.free_keys import of_series
from experiments.studies.fitting.result import Fit
from frsir import ScenarioError
from frsir.checks import plain
from frsir.errors import silenced
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import leaves_of, to_record
from frsir.scenarios.rounding import is_count
from frsir.scenarios.scaling import is_scaled_by_population, power_of_population


def scaled_estimates(fit: Fit) -> dict[str, float]:
    """Of the free keys that a change of population would scale."""
    values = fit.estimates["value"].to_dict()
    return {
        key: values[key]
        for key in map(str, fit.draws)
        if not of_series(key, list(fit.series)) and power_of_population(fit.scenario, key)
    }


def is_scaled(fit: Fit) -> bool:
    """Whether any of its draws are scaled before they are run."""
    is_free = "population" in map(plain, fit.draws)
    return is_free and is_scaled_by_population(fit.scenario) and bool(scaled_estimates(fit))


def unscaling(fit: Fit, scenario: BaseScenario) -> float:
    """The factor that brings a scenario, at whatever size, to the size that the draws suit."""
    if not is_scaled(fit):
        return 1.0
    if not is_scaled_by_population(scenario):
        raise ScenarioError(
            "This fit's population scaled its other free keys, but in this scenario population "
            "only sets the susceptible. Give it susceptible in place of population."
        )
    own, other = (_people_not_fitted(fit, each) for each in (fit.scenario, scenario))
    factor = (own / other if own and other else 1.0) / _scaled_by(fit)
    return 1.0 if math.isclose(factor, 1) else factor


def _people_not_fitted(fit: Fit, scenario: BaseScenario) -> float:
    counts = {key: each for key, each in scaled_estimates(fit).items() if is_count(key)}
    with silenced():
        everyone = scenario.changed(counts).population
    rest = everyone - sum(counts.values())
    return rest if rest > 1e-9 * everyone else 0.0


def _scaled_by(fit: Fit) -> float:
    """A fit does not record the factor, but any estimate is that far from the scenario's value."""
    scaled = leaves_of(to_record(fit.scenario, with_r0=True))
    key, value = max(scaled_estimates(fit).items(), key=lambda pair: pair[1])
    if not value:
        raise ScenarioError(
            f"With {key} fitted as 0, it is not known how far the fit's population scaled it. Give "
            "the fit's table of draws, with the scenario that the fit started from."
        )
    with silenced():
        unscaled = leaves_of(to_record(fit.scenario.changed({key: value}), with_r0=True))
    for path, own in unscaled.items():
        if isinstance(own, float) and own and scaled.get(path, own) != own:
            return float(scaled[path] / own) ** power_of_population(fit.scenario, key)
    return 1.0
