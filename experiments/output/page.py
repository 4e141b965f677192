"""What a result says about itself, apart from how that is shown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from frsir import RateTable, Scenario
from frsir.scenario import COUNTS, RATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Page:
    title: str
    headline: str
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Numbers for scripts that the result's own fields do not hold.
    numbers: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""


class Picture(NamedTuple):
    name: str
    caption: str
    figure: "Figure"


def figure(value: Any) -> str:
    """A number to four digits, with whole counts in full; anything else as it is."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"


def scenario_facts(scenario: Scenario) -> dict[str, str]:
    def rate(value: Any) -> str:
        if isinstance(value, RateTable):
            return f"a table of {len(value.times)} rows"
        return "a function of time" if callable(value) else f"{value:.10g}"

    facts = {key: f"{getattr(scenario, key):,.12g}" for key in COUNTS}
    facts |= {key: rate(getattr(scenario, key)) for key in RATES}
    facts |= {"recovery": f"{scenario.recovery!r:.300}", "t_end": f"{scenario.t_end:.12g}"}
    facts["dt"] = f"{scenario.dt:.12g} ({scenario.steps:,} steps)"
    if scenario.initial_ages[-1][0]:
        shares = ", ".join(f"{age:g}: {share:.3g}" for age, share in scenario.initial_ages)
        facts["initial_ages"] = f"{shares:.300}"
    return facts


def interval(value: float, low: float, high: float, form: str = ".2%") -> str:
    return f"{value:{form}} (95%: {low:{form}} to {high:{form}})"


def columns(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    return table.reset_index()[list(headings)].rename(columns=dict(headings))
