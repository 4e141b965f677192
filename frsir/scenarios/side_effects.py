"""Changes to a scenario that do more, or less, than they seem to."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from frsir import checks
from frsir.checks import plain
from frsir.errors import HeldKeyWarning, ScenarioError, warn
from frsir.model.rates import RateTable
from frsir.scenarios.everyday import value_at
from frsir.scenarios.flows import Infection
from frsir.scenarios.groups import ByGroup, for_each_group, scaled_rates

if TYPE_CHECKING:
    from frsir.scenarios.base import BaseScenario

_NOTICED = 0.005
_OF_TRANSMISSION = {
    "contacts",
    "contacts_by_setting",
    "network",
    "by",
    "infection_rate",
    "contact_rate",
}
_RATES = {"r0", "rate", "total_rate", "infection_rate", "contact_rate", "birth_rate", "death_rate"}


def warn_of(before: "BaseScenario", after: "BaseScenario", changes: Mapping[str, Any]) -> None:
    for note in lost_tables(before, after, changes):
        warn(note)
    if any(map(is_of_transmission, changes)) and "r0" not in map(plain, changes):
        for note in dropped_r0(before, after, changes):
            warn(note)
        for note in undone_change(before, after):
            warn(note, HeldKeyWarning)


def is_of_transmission(key: str) -> bool:
    """Whether a key bears on R₀ through transmission alone."""
    return bool(_OF_TRANSMISSION.intersection(plain(key).split(".")))


def rates_set_to_numbers(changes: Mapping[str, Any]) -> list[str]:
    """To one number, or to one for each group. Nobody means to scale a table by setting it to 0,
    so that does not count."""
    keys = (key for key in changes if {*_RATES, "life_expectancy"} & {*plain(key).split(".")})
    return [key for key in keys if any(_numbers_in(changes[key]))]


def _numbers_in(value: Any) -> list[float]:
    """Empty for a table, a file or a function."""
    if isinstance(value, Mapping):
        values = list(value.values()) if all(isinstance(key, str) for key in value) else []
    else:
        values = list(value) if isinstance(value, list | tuple) else [value]
    try:
        return [checks.number("", each) for each in values]
    except ScenarioError:
        return []


def lost_tables(
    before: "BaseScenario", after: "BaseScenario", changes: Mapping[str, Any]
) -> list[str]:
    """A note for each of these changes in which one number took the place of several."""
    notes = []
    for key in rates_set_to_numbers(changes):
        lost = {
            way
            for earlier, later in ((before.rates, after.rates), map(_given_rates, (before, after)))
            for name in earlier
            if _bears_on(plain(key), plain(name), is_given=earlier.keys() != before.rates.keys())
            for way in _ways_of_varying(earlier[name], key)
            if way not in _ways_of_varying(later.get(name, 0.0), key)
        }
        first, *others = _numbers_in(changes[key])
        way_out = f"give a table, or [[0, {first:.6g}]] if one number is what you mean"
        if others:
            lost.discard("between groups")
        if "between groups" in lost:
            way_out = "give a value for each group"
        elif plain(key) == "life_expectancy":
            way_out = "leave it out"
        if lost:
            notes.append(
                f"The number given for {key} takes the place of a rate that varied "
                f"{' and '.join(sorted(lost, reverse=True))}, so that variation is gone. To keep "
                f"it, {way_out}."
            )
    return notes


def _given_rates(scenario: "BaseScenario") -> dict[str, Any]:
    """r0, and the rates that it scales. Their product may go on varying when one has stopped."""
    given = scenario.given
    flows = given.get("flows", {}) if "r0" in given else {}
    return {"r0": given.get("r0", 0.0)} | {
        f"{name}.infection_rate": flow.infection_rate or flow.contact_rate or 0.0
        for name, flow in flows.items()
        if isinstance(flow, Infection)
    }


def _bears_on(key: str, rate: str, *, is_given: bool) -> bool:
    if key == "life_expectancy":
        return rate in ("birth_rate", "death_rate")
    if key == "r0":
        return rate == "r0" if is_given else rate.endswith("infection_rate")
    key = key.removeprefix("flows.").replace("contact_rate", "infection_rate")
    return key == rate or key.startswith(f"{rate}.")


def dropped_r0(
    before: "BaseScenario", after: "BaseScenario", changes: Mapping[str, Any]
) -> list[str]:
    """A note if a flow's rate, which r0 had scaled, was changed and has taken r0's place."""
    was_scaled = any(rate for key, rate in _given_rates(before).items() if key != "r0")
    if not was_scaled or "r0" in after.given or "r0" in map(plain, changes):
        return []
    return [
        "The infection flow's new rate takes the place of r0, which had scaled its earlier rate. "
        "So it now holds as it is. To change transmission in proportion, change r0."
    ]


def _ways_of_varying(rate: Any, key: str) -> list[str]:
    """Of the one group that the key names, if it names one."""
    values = for_each_group(rate, ())
    if isinstance(rate, ByGroup):
        values = [rate[g] for g in rate if plain(key).endswith(f".{plain(g)}")] or values
    ways = []
    if any(callable(v) or (isinstance(v, RateTable) and len(set(v.values)) > 1) for v in values):
        ways.append("over time")
    if any(each != values[0] for each in values) and "birth_rate" not in plain(key):
        ways.append("between groups")
    return ways


def made_up_factor(before: "BaseScenario", after: "BaseScenario") -> float:
    """By how much a held r0, or on a network a held contact_rate, has scaled transmission."""
    first, second = _scale_of_transmission(before), _scale_of_transmission(after)
    is_alike = ("r0" in before.given) == ("r0" in after.given)
    if not (first and second and is_alike) or bool(before.network) != bool(after.network):
        return 1.0
    return second / first


def undone_change(
    before: "BaseScenario", after: "BaseScenario", *, is_drawn: bool = False
) -> list[str]:
    """A note if transmission was scaled so that both have the same value of a held key."""
    factor = made_up_factor(before, after)
    if abs(factor - 1) < _NOTICED:
        return []
    time = _time_of_spread(before)
    r0s = {value_at(each.given["r0"], time) for each in (before, after) if "r0" in each.given}
    if len(r0s) > 1:
        return []
    held = f"r0 = {r0s.pop():.4g}" if r0s else "contact_rate"
    # A draw of r0 would be held again in a resolved scenario.
    other_way = "" if is_drawn else ", or make the change to scenario.resolved()"
    held += " at the middle of the draws" if is_drawn else ""
    return [
        f"Transmission was multiplied by {factor:.3g} to keep {held}, which undoes the change's "
        "effect on it. To hold transmission instead, use --hold transmission "
        f'(hold="transmission") in compare or sweep{other_way}.'
    ]


def with_transmission_of(baseline: "BaseScenario", case: "BaseScenario") -> "BaseScenario":
    """The case by its own rates, as they would be if no held key had scaled them."""
    factor, own = 1 / made_up_factor(baseline, case), case.resolved()
    if factor == 1:
        return own
    rates = {key: rate for key, rate in own.rates.items() if key.endswith("infection_rate")}
    return own.replace({k: scaled_rates(v, factor) for k, v in rates.items()})


def unheld(baseline: "BaseScenario", case: "BaseScenario") -> list[str]:
    """A note if the two give their transmission in different ways, so that none can be held."""
    if ("r0" in baseline.given) == ("r0" in case.given):
        return []
    return [
        f"Only {'this case' if 'r0' in case.given else 'the baseline'} gives r0, so transmission "
        "was not held, and each has its own. Give r0 in both, or in neither."
    ]


def _time_of_spread(scenario: "BaseScenario") -> float:
    """The first step's start at which anyone can be infected."""
    rates = [rate for flow in scenario.process.baseline.infections for rate in flow.rates]
    if any(rate.at(0) for rate in rates):
        return 0.0
    times = scenario.times
    return float(times[np.argmax(sum((rate(times) for rate in rates), 0 * times) > 0)])


def _scale_of_transmission(scenario: "BaseScenario") -> float:
    """The infection rates over what was given for them; 0 if nothing is held."""
    given = scenario.given
    if "r0" not in given and not scenario.network:
        return 0.0
    time = _time_of_spread(scenario)
    flows = {f"{name}.": vars(flow) for name, flow in given.get("flows", {}).items()} or {"": given}
    for lead, keys in flows.items():
        per_pair, contacts = keys.get("infection_rate"), keys.get("contact_rate")
        rate = scenario.rates.get(f"{lead}infection_rate")
        if rate is None or (per_pair is not None and "r0" not in given):
            continue
        stated = next(each for each in (per_pair, contacts, 1.0) if each is not None)
        size = scenario.population if per_pair is None and not scenario.network else 1
        total, unscaled = (
            sum(value_at(each, time) for each in for_each_group(rates, ()))
            for rates in (rate, stated)
        )
        if total:
            return total * size / unscaled / value_at(given.get("r0", 1.0), time)
    return 0.0
