"""What axes call a series or an outcome."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from frsir.model.process import Process, split_column
from frsir.scenarios.base import BaseScenario

_OUTCOMES = {
    "peak": "most people infectious at once",
    "infections": "total infections",
    "died_out": "share that died out early",
}


def outcome(scenario: BaseScenario, name: str) -> str:
    if name == "peak_time":
        units = f" ({scenario.calendar.units})" if scenario.calendar.unit else ""
        return f"time of the peak{units}"
    if name.startswith("final_"):
        return f"{name.removeprefix('final_')} at the end"
    return _OUTCOMES.get(name, f"total {name}")


def main_outcomes(process: Process, means: Mapping[Any, float]) -> list[str]:
    """Those of these outcomes that say something of their own.

    Along a chain of compartments each flow and the last count repeat the infections, so a flow is
    shown only where people have a choice of ways, and a count only of those still infectious.
    """
    sources = [flow.source for flow in process.flows]
    repeats = {flow.name for flow in process.flows if sources.count(flow.source) == 1}
    if len(process.infections) == 1:
        repeats.add(process.infections[0].name)
    else:
        repeats -= {flow.name for flow in process.infections}
    for place, name in enumerate(process.compartments):
        if place not in process.infectious or not means.get(f"final_{name}"):
            repeats.add(f"final_{name}")
    return [name for name in means if name not in repeats]


def series(scenario: BaseScenario, names: Sequence[str], times: Sequence[float]) -> str:
    """For an axis that these series share, recorded at these times."""
    process, totals = scenario.process, {split_column(name)[0] for name in names}
    if totals == {process.headline}:
        return "people infectious"
    if totals <= {*process.compartments, process.headline}:
        return "people"
    if not totals <= set(process.flow_names):
        return names[0] if len(names) == 1 else "value"
    infections = {flow.name for flow in process.infections}
    what = "new infections" if totals <= infections else "people"
    return f"{what} per {span(scenario, float(np.diff(times[:2])[0]))}"


def span(scenario: BaseScenario, length: float) -> str:
    unit, units = scenario.calendar.unit, scenario.calendar.units
    if unit == "day" and f"{length:g}" == "7":
        return "week"
    return (unit or "unit of time") if f"{length:g}" == "1" else f"{length:g} {units}"


def moment(scenario: BaseScenario, time: float) -> str:
    calendar = scenario.calendar
    return calendar.dates(np.array([time]))[0] if calendar.start else f"time {time:g}"


def point(values: Mapping[str, Any]) -> str:
    """A point of a sweep, by the value of each key."""
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def uncertain_facts(uncertain: Mapping[str, str]) -> dict[str, str]:
    """Where the values of each key came from."""
    by_source: dict[str, list[str]] = {}
    for name, source in uncertain.items():
        by_source.setdefault(source, []).append(name)
    lines = (f"{', '.join(names)}: {source}" for source, names in by_source.items())
    return {"uncertain": "; ".join(lines)} if uncertain else {}


def key(name: str) -> str:
    """A key of a scenario, such as recovery.alpha."""
    symbols = {"alpha": "α", "mu": "μ", "r0": "R₀"}
    parts = name.removeprefix("engine.").split(".")
    return " ".join(symbols.get(part.lower(), part.replace("_", " ")) for part in parts)
