"""Changes to a scenario that do more, or less, than they seem to."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from frsir.compartments.groups import ByGroup, each_value, for_each_group
from frsir.compartments.names import plain
from frsir.everyday import value_at
from frsir.rates import RateTable, scaled

if TYPE_CHECKING:
    from frsir.base_scenario import BaseScenario

_NOTICED = 0.005
_OF_TRANSMISSION = {"contacts", "network", "by", "infection_rate", "contact_rate"}
_RATES = {"r0", "rate", "infection_rate", "contact_rate", "birth_rate", "death_rate"}


def is_of_transmission(key: str) -> bool:
    """Whether a key bears on R₀ through transmission alone."""
    return bool(_OF_TRANSMISSION.intersection(plain(key).split(".")))


def rates_set_to_numbers(changes: Mapping[str, Any]) -> list[str]:
    """Nobody means to scale a table by setting it to 0, so that does not count."""
    return [
        key
        for key, value in changes.items()
        if isinstance(value, numbers.Real)
        and value
        and (_RATES | {"life_expectancy"}).intersection(plain(key).split("."))
    ]


def lost_tables(
    before: "BaseScenario", after: "BaseScenario", changes: Mapping[str, Any]
) -> list[str]:
    """A note for each of these changes in which one number took the place of several."""
    earlier, later = _given_rates(before), _given_rates(after)
    notes = []
    for key in rates_set_to_numbers(changes):
        lost = dict.fromkeys(
            way
            for name in earlier
            if _bears_on(plain(key), name)
            for way in _ways_of_varying(earlier[name], key)
            if way not in _ways_of_varying(later.get(name, 0.0), key)
        )
        if lost:
            way_out = f"give a table, or [[0, {changes[key]:.6g}]] if one number is what you mean"
            if "between groups" in lost:
                way_out = "give a value for each group"
            elif plain(key) == "life_expectancy":
                way_out = "leave it out"
            notes.append(
                f"The one number given for {key} takes the place of a rate that varied "
                f"{' and '.join(lost)}, so that variation is gone. To keep it, {way_out}."
            )
    return notes


def _given_rates(scenario: "BaseScenario") -> dict[str, Any]:
    return {plain(key): rate for key, rate in scenario.rates.items()}


def _bears_on(key: str, rate: str) -> bool:
    if key == "life_expectancy":
        return rate in ("birth_rate", "death_rate")
    if key == "r0":
        return rate.endswith("infection_rate")
    key = key.removeprefix("flows.").replace("contact_rate", "infection_rate")
    return key == rate or key.startswith(f"{rate}.")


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


def undone_change(before: "BaseScenario", after: "BaseScenario") -> list[str]:
    """A note if transmission was scaled so that both have the same value of a held key."""
    factor = made_up_factor(before, after)
    r0s = {value_at(each.given["r0"], 0) for each in (before, after) if "r0" in each.given}
    if abs(factor - 1) < _NOTICED or len(r0s) > 1:
        return []
    held = f"r0 = {r0s.pop():.4g}" if r0s else "contact_rate"
    return [
        f"Transmission was multiplied by {factor:.3g} to keep {held}, which undoes the change's "
        "effect on it. To hold transmission instead, use --hold transmission "
        '(hold="transmission") in compare or sweep, or make the change to scenario.resolved().'
    ]


def with_transmission_of(baseline: "BaseScenario", case: "BaseScenario") -> "BaseScenario":
    """The case by its own rates, as they would be if no held key had scaled them."""
    factor, own = 1 / made_up_factor(baseline, case), case.resolved()
    if factor == 1:
        return own
    rates = {key: rate for key, rate in own.rates.items() if key.endswith("infection_rate")}
    return own.replace({k: each_value(v, lambda r: scaled(r, factor)) for k, v in rates.items()})


def _scale_of_transmission(scenario: "BaseScenario") -> float:
    """At time 0, the infection rates over what was given for them; 0 if nothing is held."""
    given = scenario.given
    if "r0" not in given and not scenario.network:
        return 0.0
    flows = {f"{name}.": vars(flow) for name, flow in given.get("flows", {}).items()} or {"": given}
    for lead, keys in flows.items():
        per_pair, contacts = keys.get("infection_rate"), keys.get("contact_rate")
        rate = scenario.rates.get(f"{lead}infection_rate")
        if rate is None or (per_pair is not None and "r0" not in given):
            continue
        stated = next(each for each in (per_pair, contacts, 1.0) if each is not None)
        size = scenario.population if per_pair is None and not scenario.network else 1
        total, unscaled = (
            sum(value_at(each, 0) for each in for_each_group(rates, ())) for rates in (rate, stated)
        )
        if total:
            return total * size / unscaled / value_at(given.get("r0", 1.0), 0)
    return 0.0
