"""A scenario without one of its measures, to show what that averts."""

from collections.abc import Mapping
from typing import Any

from frsir import ScenarioError
from frsir.errors import unknown
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.names import find_name

WITHOUT = "without "


def scenario_without(scenario: BaseScenario, given: str) -> tuple[str, BaseScenario]:
    """The measure's own name, and that scenario. An intervention wins over a flow of its name."""
    removals = _removals(scenario)
    if not removals:
        raise ScenarioError(
            f"The baseline has no intervention, season or total rate, so {given!r} cannot be left "
            "out. To change anything else, give a case of its own."
        )
    if (name := find_name(given, removals)) is None:
        raise unknown("intervention", given, removals)
    return name, scenario.changed(removals[name])


def lacks_only(baseline: BaseScenario, case: BaseScenario, name: str) -> bool:
    """Whether the case is what its name says, and nothing else differs."""
    changes = name.startswith(WITHOUT) and _removals(baseline).get(name.removeprefix(WITHOUT))
    return bool(changes and baseline.changed(changes) == case)


def _removals(scenario: BaseScenario) -> Mapping[str, dict[str, Any]]:
    named = scenario.given.get("interventions", {})
    found: dict[str, dict[str, Any]] = {name: {f"interventions.{name}": None} for name in named}
    for flow in scenario.process.quotas:
        found.setdefault(flow.label, {f"flows.{flow.label}.total_rate": 0})
    if scenario.seasonality:
        found.setdefault("seasonality", {"seasonality.amplitude": 0})
    return found
