"""Scenarios in results of formats 1 and 2, which must go on meaning what was run.

Those releases put everyone in the first compartment to reckon R₀, and took no compartment that
infection leaves for an infected one. For most models that is what frsir does now.
"""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.model.process import Process
from frsir.model.rates import as_rates
from frsir.scenarios import everyday
from frsir.scenarios.compartments import CompartmentScenario
from frsir.scenarios.groups import each_value
from frsir.scenarios.records import to_record

LAST_WITH_EARLIER_ROLES = 2
OUTDATED = (
    "An earlier frsir made this result, and was wrong about which compartments of this model are "
    "infected or naive. Its R0, growth rate and figures for dying out may be wrong: run it again."
)


class _EarlierProcess(Process):
    @property
    def infected(self) -> list[int]:
        return self.closed_to_infection

    @property
    def naive(self) -> Floats:
        found = np.zeros(self.shape)
        found[0] = self.people.sum(axis=0)
        return found


def migrated(record: Mapping[str, Any], saved_format: int) -> tuple[dict[str, Any], list[str]]:
    """The record of the scenario that ran, and a note on whatever was wrong in its result."""
    if saved_format > LAST_WITH_EARLIER_ROLES or "flows" not in record:
        return dict(record), []
    plain = _without_r0(record)
    process = plain.process
    earlier = _EarlierProcess(
        **{f.name: getattr(process, f.name) for f in dataclasses.fields(process)}
    )
    is_same = earlier.infected == process.infected and np.array_equal(earlier.naive, process.naive)
    if is_same or not process.infections:
        return dict(record), []
    note = OUTDATED
    if record.get("r0") is None:
        return dict(record), [note]
    r0 = as_rates({"r0": record["r0"]}, plain.calendar)["r0"]
    factor_for = everyday.factor_on_network if process.network else everyday.factor_when_mixed
    factor = factor_for(r0, earlier, plain.steps, plain.dt)
    probe: Any = r0 if process.network else 1.0
    with suppress(ScenarioError):  # that r0 may be out of reach now
        was, now = (factor_for(probe, each, plain.steps, plain.dt) for each in (earlier, process))
        if np.isclose(everyday.value_at(was, 0), everyday.value_at(now, 0), rtol=1e-9, atol=0):
            return dict(record), [note]
    rates = {
        key: each_value(rate, lambda each: everyday.product(factor, each))
        for key, rate in plain.rates.items()
        if key.endswith("infection_rate")
    }
    note += " The runs did not have the r0 that was given, so the scenario has their rates instead."
    return to_record(plain.changed(rates)), [note]


def _without_r0(record: Mapping[str, Any]) -> CompartmentScenario:
    """A lone infection needs no rate under r0, and then counts as one contact."""
    flows = {
        name: flow | {"contact_rate": 1.0}
        if "by" in flow and not flow.keys() & {"infection_rate", "contact_rate"}
        else flow
        for name, flow in record["flows"].items()
    }
    keys: dict[str, Any] = {**record, "flows": flows, "r0": None}
    return CompartmentScenario(**keys)
