"""A scenario as plain data, for saved results."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from frsir.laws.base import RecoveryLaw
from frsir.laws.survival_tables import SurvivalTable
from frsir.laws.walks import DiscreteWalk
from frsir.model.profiles import Profile
from frsir.model.rates import RateTable, curve
from frsir.networks.given import Network
from frsir.scenarios import infectiousness
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.compartments import CompartmentScenario
from frsir.scenarios.flows import AnyFlow, flow_settings
from frsir.scenarios.groups import for_each_group
from frsir.scenarios.interventions import Intervention
from frsir.scenarios.sir import Scenario


def to_record(
    scenario: BaseScenario, *, as_given: bool = True, with_r0: bool = False
) -> dict[str, Any]:
    """The arguments of an equal scenario, in JSON's types: as they were given, or else in the
    one form in which equal scenarios have equal records.

    Code cannot be stored, so a function or a user's law becomes the table of its values on the
    grid, which gives the same discrete model. `tabulated_keys` names those. A profile's table would
    meet r0 at a slightly different rate, so then the rates are stored, unless `with_r0` is given.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, AnyFlow):
            return plain(flow_settings(value))
        if isinstance(value, Intervention):
            return plain(value.to_dict())
        if isinstance(value, RecoveryLaw):
            if value.given and not as_given:
                value = copy.copy(value)
                object.__setattr__(value, "given", None)
            return value.to_dict() or tabulated_law(value, scenario)
        if isinstance(value, Profile):
            return value.to_dict()
        if isinstance(value, Network):
            return value.to_dict()
        if callable(value):
            means = curve("", value, scenario.t_end, scenario.steps).integrals(scenario.steps)
            return {"times": scenario.times[:-1].tolist(), "values": (means / scenario.dt).tolist()}
        if isinstance(value, RateTable) and value.dated and as_given:
            return value.dated
        if isinstance(value, RateTable):
            return {"times": list(value.times), "values": list(value.values)}
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        return list(map(plain, value)) if isinstance(value, tuple) else value

    values, code = scenario.given, infectiousness.functions_in(scenario.given)
    if not as_given or (code and "r0" in values and not with_r0):
        values = scenario.resolved().given
    for name in code:
        table = infectiousness.tabulated(scenario.process, name, scenario.steps, scenario.dt)
        given = values[infectiousness.PROFILE]
        values[infectiousness.PROFILE] = {**given, name: table} if "flows" in values else table
    return {key: plain(value) for key, value in values.items()}


def leaves_of(record: Any, path: tuple[Any, ...] = ()) -> dict[tuple[Any, ...], Any]:
    """Each value that is no mapping, by the keys that lead to it."""
    if not isinstance(record, Mapping):
        return {path: record}
    parts = (leaves_of(each, (*path, key)) for key, each in record.items())
    return {inner: value for part in parts for inner, value in part.items()}


def from_record(record: Mapping[str, Any]) -> BaseScenario:
    return (CompartmentScenario if "flows" in record else Scenario)(**record)


def tabulated_keys(scenario: BaseScenario) -> list[str]:
    keys = [k for k, rate in scenario.rates.items() if any(map(callable, for_each_group(rate, ())))]
    keys += [infectiousness.PROFILE] if infectiousness.functions_in(scenario.given) else []
    return keys + [key for key, law in scenario.laws.items() if not law.to_dict()]


def tabulated_law(law: RecoveryLaw, scenario: BaseScenario) -> dict[str, Any] | None:
    process = scenario.process
    if isinstance(law, DiscreteWalk):
        hazards = law.hazards(scenario.steps + round(process.oldest / scenario.dt))
        return DiscreteWalk(tuple(hazards), law.r, law.initial_cases).to_dict()
    ages = np.array([0.0, *(age for pairs in process.initial_ages.values() for age, _ in pairs)])
    times = np.unique(np.unique(ages)[:, None] + scenario.times)
    values = np.minimum.accumulate(law.sf(times))
    return SurvivalTable(tuple(times), tuple(values / values[0]), "linear").to_dict()
