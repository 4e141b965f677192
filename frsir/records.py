"""A scenario as plain data, for saved results."""

from typing import Any

import numpy as np

from frsir.laws.survival_tables import SurvivalTable
from frsir.laws.walks import DiscreteWalk
from frsir.rates import RateTable
from frsir.scenario import COUNTS, RATES, Scenario


def to_record(scenario: Scenario) -> dict[str, Any]:
    """The arguments of an equal Scenario, in JSON's types.

    Code cannot be stored, so a function or a user's law becomes the table of its values on the
    grid, which gives the same discrete model. `tabulated_keys` names those.
    """
    record: dict[str, Any] = {
        key: getattr(scenario, key) for key in ("name", *COUNTS, "t_end", "dt")
    }
    for key, curve in zip(RATES, scenario.curves, strict=True):
        rate = getattr(scenario, key)
        if callable(rate):
            means = curve.integrals(scenario.steps) / scenario.dt
            rate = RateTable(tuple(scenario.times[:-1]), tuple(means))
        is_table = isinstance(rate, RateTable)
        record[key] = {"times": list(rate.times), "values": list(rate.values)} if is_table else rate
    record["initial_ages"] = [list(pair) for pair in scenario.initial_ages]
    record["recovery"] = scenario.recovery.to_dict() or _tabulated_law(scenario)
    return record


def tabulated_keys(scenario: Scenario) -> list[str]:
    keys = [key for key in RATES if callable(getattr(scenario, key))]
    return keys if scenario.recovery.to_dict() else [*keys, "recovery"]


def _tabulated_law(scenario: Scenario) -> dict[str, Any] | None:
    law, dt = scenario.recovery, scenario.dt
    ages = np.array([0.0, *(age for age, _ in scenario.initial_ages)])
    if isinstance(law, DiscreteWalk):
        hazards = law.hazards(scenario.steps + round(ages[-1] / dt))
        return DiscreteWalk(tuple(hazards), law.r, law.initial_cases).to_dict()
    times = np.unique(ages[:, None] + scenario.times)
    values = np.minimum.accumulate(law.sf(times))
    return SurvivalTable(tuple(times), tuple(values / values[0]), "linear").to_dict()
