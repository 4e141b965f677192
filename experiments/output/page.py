"""What a result says about itself, apart from how that is shown."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from frsir import CompartmentScenario, Infection, Move, RandomGraph, RateTable, Scenario
from frsir.base_scenario import BaseScenario
from frsir.compartments.flows import AnyFlow
from frsir.scenario import COUNTS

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
    preformatted: str = ""  # for the terminal, in place of a picture
    code: dict[str, str] = field(default_factory=dict)  # lines to copy, by caption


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


def scenario_facts(scenario: BaseScenario) -> dict[str, str]:
    if isinstance(scenario, Scenario):
        facts = {key: f"{getattr(scenario, key):,.12g}" for key in COUNTS}
        facts |= {key: _setting(rate) for key, rate in scenario.rates.items()}
        facts["recovery"] = f"{scenario.recovery!r:.300}"
    else:
        assert isinstance(scenario, CompartmentScenario)
        facts = {
            f"{name} at time 0": _setting(count, ",.9g") for name, count in scenario.people.items()
        }
        facts |= {key: _setting(getattr(scenario, key)) for key in ("birth_rate", "death_rate")}
        facts |= {f"flow {name}": flow_in_words(flow) for name, flow in scenario.flows.items()}
        if scenario.groups:
            facts["contacts"] = (
                _matrix(scenario.contacts) if scenario.contacts else "everyone meets everyone alike"
            )
    if scenario.network:
        facts["network"] = network_in_words(scenario.network)
    for name, nodes in (scenario.initial_nodes or {}).items():
        facts[f"nodes in {name}"] = f"{', '.join(map(str, nodes)):.300}"
    facts |= {
        f"{key}, as given": _setting(value)
        for key, value in scenario.given.items()
        if key in ("r0", "contact_rate", "life_expectancy")
    }
    facts |= {
        key: scenario.given[key] for key in ("time_unit", "start_date") if key in scenario.given
    }
    facts |= {
        "t_end": f"{scenario.t_end:.12g}",
        "dt": f"{scenario.dt:.12g} ({scenario.steps:,} steps)",
    }
    process = scenario.process
    for (c, a), ages in process.initial_ages.items():
        if ages[-1][0]:
            whose = (
                ""
                if isinstance(scenario, Scenario)
                else f" of {process.by_group([process.compartments[c]])[a]}"
            )
            shares = ", ".join(f"{age:g}: {share:.3g}" for age, share in ages)
            facts[f"initial_ages{whose}"] = f"{shares:.300}"
    return facts


def network_in_words(network: Any) -> str:
    if not isinstance(network, RandomGraph):
        return repr(network)
    law = f"the degrees {dict(network.degrees)!s:.200}" if network.degrees else "Poisson degrees"
    return f"a random graph with {law}, and a mean degree of {network.average_degree:.4g}"


def flow_in_words(flow: AnyFlow) -> str:
    arrow = f"{flow.source} → {flow.target or 'out of the population'}"
    if isinstance(flow, Infection):
        by = " and ".join(
            name + f" (×{weight:g})" * (weight != 1) for name, weight in flow.by.items()
        )
        return f"{arrow}, by {by}; rate per pair: {_setting(flow.infection_rate)}"
    if isinstance(flow, Move):
        return f"{arrow}; rate per person: {_setting(flow.rate)}"
    share = "" if flow.share is None else f"; share: {_setting(flow.share)}"
    return f"{arrow}, after {flow.law!r:.200}{share}"


def _setting(value: Any, form: str = ".10g") -> str:
    if isinstance(value, Mapping):
        parts = ", ".join(f"{_setting(each, form)} ({group})" for group, each in value.items())
        return (
            "0"
            if all(each == 0 for each in value.values())
            else textwrap.shorten(parts, 300, placeholder=" ...")
        )
    if isinstance(value, RateTable):
        return f"a table of {len(value.times)} rows"
    return "a function of time" if callable(value) else format(value, form)


def interval(value: float, low: float, high: float, form: str = ".2%") -> str:
    return f"{value:{form}} (95%: {low:{form}} to {high:{form}})"


def columns(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    return table.reset_index()[list(headings)].rename(columns=dict(headings))


def _matrix(rows: Sequence[Sequence[float]]) -> str:
    if len(rows) > 5:
        means = [sum(row) for row in rows]
        return (
            f"{len(rows)} by {len(rows)}, with {min(means):.3g} to {max(means):.3g} for each person"
        )
    return "; ".join(", ".join(f"{value:.6g}" for value in row) for row in rows)
