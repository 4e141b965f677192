"""What axes call a series or an outcome."""

from collections.abc import Sequence

import numpy as np

from frsir.base_scenario import BaseScenario
from frsir.process import split_column

_OUTCOMES = {
    "peak": "most people infectious at once",
    "infections": "total infections",
    "died_out": "share that died out early",
}


def outcome(scenario: BaseScenario, name: str) -> str:
    if name == "peak_time":
        return "time of the peak" + f" ({scenario.calendar.units})" * bool(scenario.calendar.unit)
    if name.startswith("final_"):
        return f"{name.removeprefix('final_')} at the end"
    return _OUTCOMES.get(name, f"total {name}")


def series(scenario: BaseScenario, names: Sequence[str], times: Sequence[float]) -> str:
    """For an axis that these series share, recorded at these times."""
    process, totals = scenario.process, {split_column(name)[0] for name in names}
    if totals == {process.headline}:
        return "people infectious"
    if totals <= {*process.compartments, process.headline}:
        return "people"
    if not totals <= set(process.flow_names):
        return names[0] if len(names) == 1 else "value"
    what = "new infections" if totals <= {flow.name for flow in process.infections} else "people"
    return f"{what} per {span(scenario, float(np.diff(times[:2])[0]))}"


def span(scenario: BaseScenario, length: float) -> str:
    unit, units = scenario.calendar.unit, scenario.calendar.units
    if unit == "day" and f"{length:g}" == "7":
        return "week"
    return (unit or "unit of time") if f"{length:g}" == "1" else f"{length:g} {units}"


def key(name: str) -> str:
    """A key of a scenario, such as recovery.alpha."""
    symbols = {"alpha": "α", "mu": "μ", "r0": "R₀"}
    parts = name.removeprefix("engine.").split(".")
    return " ".join(symbols.get(part.lower(), part.replace("_", " ")) for part in parts)
