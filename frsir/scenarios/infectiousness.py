"""The keys infectiousness and infectiousness_k: their checks, and changes to their parts."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import plain
from frsir.errors import ScenarioError, about, unknown
from frsir.laws.named import as_law, rival_keys
from frsir.laws.scipy_laws import ScipyLaw
from frsir.model.process import Process
from frsir.model.profiles import FLAT, Density, Infectiousness, PowerLaw, Profile, Sampled, Steps
from frsir.model.rates import RateTable
from frsir.reading.account import with_account
from frsir.reading.calendar import Calendar
from frsir.reading.options import OPTIONS, is_choice
from frsir.reading.series import read_rate
from frsir.reusing import reused
from frsir.scenarios.everyday import without_rivals
from frsir.scenarios.groups import Frozen
from frsir.scenarios.names import find_name

PROFILE, K = KEYS = "infectiousness", "infectiousness_k"

_HEADINGS = ("infectiousness", "infectivity", "profile", "weight", "value")
_OF_ONE_PROFILE = ("law", "file", "times", "values")
_POWER = ("power", "power_law")
_SMALLEST_K = 1e-6


def checked(keys: Mapping[str, Any], calendar: Calendar) -> dict[str, Any]:
    """For a Scenario each is one value, and otherwise one for each compartment that has any."""
    found: dict[str, Any] = dict.fromkeys(KEYS)
    for key in (key for key in KEYS if keys[key] is not None):
        is_sir, own = "flows" not in keys, {}
        for name, value in _by_compartment(key, keys[key], keys).items():
            label = key if is_sir else f"{key}.{name}"
            own[name] = _profile(label, value, calendar) if key == PROFILE else _k(label, value)
        found[key] = own.get("I") if is_sir else Frozen(own) or None
    return found


def _by_compartment(key: str, value: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    compartments = list(keys.get("people") or "SIR")
    infecting = {
        c for f in keys.get("flows", {}).values() for c, by in vars(f).get("by", {}).items() if by
    }
    infectious = [name for name in compartments if name in (infecting if "flows" in keys else "I")]
    if not _is_by_compartment(value, compartments):
        if len(infectious) != 1:
            raise ScenarioError(
                f"{key} does not say whose it is: give it by compartment, as in "
                f"{key} = {{{(infectious or ['I'])[-1]} = ...}}."
            )
        return {infectious[0]: value}
    for name in value:
        if name not in compartments:
            with about(key):
                raise unknown("infectious compartment", name, infectious or ["none"])
        if name not in infectious and value[name] is not None:
            raise ScenarioError(
                f"{key} is given for {name}, whose people infect nobody. Name {name} in an "
                f"infection flow's `by`, or leave it out of {key}."
            )
    return {name: value[name] for name in infectious if value.get(name) is not None}


def _is_by_compartment(value: Any, compartments: Sequence[str]) -> bool:
    if not isinstance(value, Mapping):
        return False
    names = [key for key in value if isinstance(key, str) and key[:1].isalpha()]
    is_one = any(name in _OF_ONE_PROFILE and name not in compartments for name in names)
    return not value or (bool(names) and not is_one)


def _k(key: str, value: Any) -> float:
    try:
        k = checks.number(key, value, at_most=limits.MAGNITUDE)
    except ScenarioError:
        k = 0.0
    if k < _SMALLEST_K:
        raise ScenarioError(
            f"{key} = {checks.shown(value)}: give one finite number of at least {_SMALLEST_K:g}, "
            "such as 0.16. The smaller it is, the more people differ. If all are alike, omit it."
        )
    return k


def _profile(key: str, value: Any, calendar: Calendar) -> Any:
    with about(key):
        if isinstance(value, Mapping) and "law" in value:
            return _named(dict(value))
        if hasattr(value, "dist") and hasattr(value, "sf"):
            return _density(value)
        if isinstance(value, Profile) or callable(value):
            return value
        if np.iterable(value) or isinstance(value, os.PathLike):
            value = _table(key, value, calendar)
    if not isinstance(value, RateTable):
        value = checks.number(key, value)
    if not 0 < np.max(getattr(value, "values", value)) <= limits.MAGNITUDE:
        raise ScenarioError(
            f"{key} is 0 at every age, or above {limits.MAGNITUDE:g} at some: give a value between "
            "those. To stop all infection, set its rate to 0."
        )
    return value


def _table(key: str, value: Any, calendar: Calendar) -> RateTable:
    rows = read_rate(value, _HEADINGS, calendar._replace(start=None), has_unit=False, by_age=True)
    if rows.assumed_start:
        raise ScenarioError(
            "This table goes by dates, but a profile goes by the time since someone entered the "
            "compartment: give those times, from 0. For a change by date, use an intervention."
        )
    if rows.account:
        rows.account.warn(key)
    return with_account(RateTable(rows.times, rows.values), rows.account)


def _named(keys: dict[str, Any]) -> Profile:
    if plain(keys["law"]) not in _POWER:
        return _density(keys)
    for key in keys.keys() - {"law", "beta"}:
        raise unknown("key of the power law,", key, ["beta"])
    if "beta" not in keys:
        raise ScenarioError("The power law needs beta, above 0 and at most 1.")
    return PowerLaw(keys["beta"])


def _density(value: Any) -> Density:
    way_out = 'Give a table, a function, {law = "power", beta = 0.5}, or a continuous law of SciPy'
    try:
        law = as_law(value)
    except ScenarioError as error:
        cause = str(error).replace("recovery.", "").replace("recovery = ", "")
        raise ScenarioError(f"{cause} {way_out}'s.") from None
    if not isinstance(law, ScipyLaw) or law.is_discrete:
        raise ScenarioError(f"This law has no density that can serve. {way_out}'s, such as expon.")
    return Density(law)


def by_place(keys: Mapping[str, Any]) -> dict[int, Infectiousness]:
    """From the checked keys, as a Process has them."""
    profiles, ks = ({"I": keys[key]} if "flows" not in keys else keys[key] or {} for key in KEYS)
    found = {}
    for place, name in enumerate(keys.get("people") or "SIR"):
        given, k = profiles.get(name), ks.get(name)
        if given is not None or k is not None:
            key = PROFILE if "flows" not in keys else f"{PROFILE}.{name}"
            own = Infectiousness(FLAT if given is None else _as_profile(key, given, keys["t_end"]))
            found[place] = own if k is None else own._replace(k=k)
    return found


@reused
def _as_profile(key: str, given: Any, t_end: float) -> Profile:
    if isinstance(given, Profile):
        return FLAT if given == PowerLaw(1) else given
    if callable(given):
        found = Sampled(key, given, t_end)
        if not found.means(np.array([0, t_end]))[0]:
            raise ScenarioError(f"{key} is 0 at every age up to t_end: give a value above 0.")
        return FLAT if found.is_flat else found
    if not isinstance(given, RateTable):
        return Steps((0.0,), (given,))
    changes = [0, *(1 + np.flatnonzero(np.diff(given.values))).tolist()]
    return Steps(*(tuple(each[row] for row in changes) for each in (given.times, given.values)))


def check_compartments(process: Process) -> None:
    if process.varied and process.network:
        raise ScenarioError(
            "A network has no infectiousness or infectiousness_k: its engines draw each link's "
            "first contact at one steady rate. Leave those out, or the network. On a network, "
            "degrees and weights make people differ, and a chain of compartments makes cases fade."
        )
    for flow in process.dependent:
        if flow.source in process.varied:
            way = "by infection" if flow.kind == "infection" else "at a total_rate"
            raise ScenarioError(
                f"People leave {process.compartments[flow.source]} {way}, in the flow "
                f"{flow.label!r}, so it can have no infectiousness or infectiousness_k: each "
                "person's course there is drawn on entry. Give that flow a rate for each person, "
                "or leave those keys out."
            )


def doubts_about_height(process: Process, steps: int, dt: float) -> list[str]:
    """A low profile needs a high rate ω, of which a step's chance 1 − exp(−ω·dt) loses a part."""
    if not process.profiled:
        return []
    highest = process.highest_weights(dt, steps)[process.profiled].min()
    exposure = dt * max(rate.bound for flow in process.infections for rate in flow.rates)
    lost = 1 + math.expm1(-exposure) / exposure if exposure else 0
    if lost < 0.01 or not 0 < highest < 0.5:
        return []
    return [
        f"The profile is at most {highest:.2g}, so the rate ω per pair is high. A step's chance "
        f"1 − exp(−ω·dt) is {lost:.0%} below ω·dt. To keep that transmission, give a profile that "
        f"is about {1 / highest:,.0f} times as high, with the same r0 or a rate that is as much "
        "lower. Or use a smaller dt."
    ]


def with_change(settings: Mapping[str, Any], key: str, rest: str, value: Any) -> dict[str, Any]:
    """`rest` is a compartment, a key of a profile, or both, as in "I.beta"."""
    current: Any = settings.get(key)
    compartments = list(settings.get("people") or "SIR")
    first, _, part = rest.partition(".")
    name = find_name(first, compartments) if "flows" in settings or first in "Ii" else None
    is_split = _is_by_compartment(current, compartments)
    if name is None and key == K:
        raise unknown("compartment", first, compartments)
    if name is None and is_split:
        if len(current) != 1:
            raise unknown("compartment", first, compartments)
        (name,), part = current, rest
    if name is None:
        return {**settings, key: _changed(key, current, rest, value)}
    parts = dict(current) if is_split else {} if current is None else {name: current}
    parts[name] = _changed(f"{key}.{name}", parts.get(name), part, value) if part else value
    return {**settings, key: parts}


def _changed(key: str, profile: Any, part: str, value: Any) -> Any:
    part, keys = plain(part), profile.to_dict() if isinstance(profile, Profile) else profile
    if part == "law":
        return {"law": value}
    if isinstance(keys, Mapping) and "law" in keys:
        rivals = [] if plain(keys["law"]) in _POWER else rival_keys(keys["law"])
        return without_rivals(keys, [part], *rivals) | {part: value}
    if part in OPTIONS and profile is not None:
        return {**(profile if is_choice(profile) else {"file": profile}), part: value}
    raise ScenarioError(
        f"{key}.{part} cannot be changed, since {key} is no named law. Give it as one first, as in "
        '{law = "power", beta = 0.5}.'
    )


def functions_in(keys: Mapping[str, Any]) -> list[str]:
    """The compartments whose profile is code, which cannot be saved."""
    given = keys.get(PROFILE)
    profiles = given if isinstance(given, Mapping) else {"I": given}
    return [
        name
        for name, each in profiles.items()
        if callable(each) or (isinstance(each, Profile) and not each.to_dict())
    ]


def tabulated(process: Process, name: str, steps: int, dt: float) -> RateTable:
    """Its means over the steps, and over ever longer spans beyond if it has any there."""
    profile = process.infectiousness[process.compartments.index(name)].profile
    edges = dt * np.arange(steps + 2.0 + process.oldest // dt)
    longer = np.append(edges, edges[-1] * 1.05 ** np.arange(1, 300))
    with suppress(ScenarioError):
        if (means := profile.means(longer)).max() <= limits.MAGNITUDE:
            return RateTable(tuple(longer[:-1]), tuple(means))
    return RateTable(tuple(edges[:steps]), tuple(profile.means(edges[: steps + 1])))
