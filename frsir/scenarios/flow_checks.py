"""Flows and initial ages, checked against the scenario's compartments and groups."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.errors import ScenarioError, about, about_flow, unknown
from frsir.laws.named import as_law
from frsir.model.process import NEW, UNUSED, Process
from frsir.model.rates import as_rates
from frsir.reading.calendar import Calendar
from frsir.scenarios.everyday import require_one
from frsir.scenarios.flows import AnyFlow, Infection, Move, Stay, as_flow
from frsir.scenarios.groups import ByGroup, Frozen, Groups, for_each_group, split_by_group
from frsir.scenarios.initial_ages import age_shares


def checked_flows(
    flows: Mapping[str, Any], compartments: Sequence[str], groups: Groups
) -> dict[str, AnyFlow]:
    """All but their rates, which are read together with the scenario's own."""
    checked = {}
    for name, flow in flows.items():
        with about_flow(name, always=True):
            checked[name] = _checked_flow(as_flow(flow), compartments, groups)
    for compartment in compartments:
        leaving = {name: flow for name, flow in checked.items() if flow.source == compartment}
        stays = {name: flow for name, flow in leaving.items() if isinstance(flow, Stay)}
        infections = [name for name, flow in leaving.items() if isinstance(flow, Infection)]
        if infections and stays:
            stay = next(iter(stays))
            raise ScenarioError(
                f"Flow {stay!r} is a stay in {compartment!r}, which people also leave by the "
                f"infection {infections[0]!r}. Such a compartment may have moves but no stays: "
                f"make {stay!r} a move with a rate, or a chain of moves through compartments "
                "that can each be infected."
            )
        if stays and (quotas := _with_total_rates(leaving)):
            stay = next(iter(stays))
            raise ScenarioError(
                f"Flow {quotas[0]!r} has a total_rate, but people also leave {compartment!r} by "
                f"the stay {stay!r}. Such a compartment may have moves but no stays: make "
                f"{stay!r} a move with a rate, or give {quotas[0]!r} a rate per person."
            )
        _check_shares(compartment, stays, groups)
    return checked


def check_unused_columns(compartments: Sequence[str], flows: Mapping[str, AnyFlow]) -> None:
    for name in _with_total_rates(flows):
        if (column := UNUSED.format(name)) in (*compartments, *flows):
            raise ScenarioError(
                f"The name {column!r} is that of the column for what {name!r} leaves unused: "
                "rename one of them."
            )


def _with_total_rates(flows: Mapping[str, AnyFlow]) -> list[str]:
    return [n for n, flow in flows.items() if isinstance(flow, Move) and flow.rate is None]


def _checked_flow(flow: AnyFlow, compartments: Sequence[str], groups: Groups) -> AnyFlow:
    def require_known(name: Any) -> None:
        if not isinstance(name, str) or name not in compartments:
            raise ScenarioError(
                f"{unknown('compartment', name, compartments)} Or add it to people."
            )

    for end in (flow.source,) if flow.target is None else (flow.source, flow.target):
        require_known(end)
    if flow.source == flow.target:
        raise ScenarioError(f"It leads from {flow.source!r} to itself: give it another target.")
    if isinstance(flow, Infection):
        names = flow.by if isinstance(flow.by, Mapping | list | tuple) else [flow.by]
        for name in names:
            require_known(name)
        weights = names if isinstance(names, Mapping) else dict.fromkeys(names, 1)
        by = Frozen(
            (name, checks.number(f"by.{name}", weights[name], at_most=limits.MAGNITUDE))
            for name in compartments
            if name in weights
        )
        if not by or len(by) < len(names):
            raise ScenarioError('by must name each infectious compartment once, as in by = "I".')
        return replace(flow, by=by)
    if isinstance(flow, Stay):
        shares = split_by_group("share", flow.share, groups)
        if shares is not None:
            share: Any = ByGroup(
                (group, checks.number(f"share.{group}", each, at_most=1))
                for group, each in shares.items()
            )
        else:
            share = None if flow.share is None else checks.number("share", flow.share, at_most=1)
        return replace(flow, law=as_law(flow.law), share=share)
    require_one(vars(flow), ("rate", "total_rate"))
    return flow


def _check_shares(compartment: str, stays: Mapping[str, Stay], groups: Groups) -> None:
    names = ", ".join(map(repr, stays))
    for name, stay in stays.items():
        if stay.share is None and len(stays) > 1:
            raise ScenarioError(
                f"Flow {name!r} has no share, but several stays leave {compartment!r} ({names}): "
                "give each a share, so that they add up to 1."
            )
    shares = [
        for_each_group(each.share, groups) for each in stays.values() if each.share is not None
    ]
    if not shares:
        return
    for group, total in zip(groups or ("",), np.sum(shares, axis=0), strict=True):
        if not math.isclose(total, 1, abs_tol=1e-9):
            where = f" in the group {group!r}" if group else ""
            raise ScenarioError(
                f"The shares of the stays that leave {compartment!r} ({names}) add up to "
                f"{total:.10g}{where}: make them add up to 1."
            )


def checked_naive(
    value: Any, people: Frozen, flows: Mapping[str, AnyFlow], groups: Groups
) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = [value] if isinstance(value, str) else value
    if isinstance(names, Mapping) or not np.iterable(names) or not (names := list(names)):
        raise ScenarioError(
            f'naive = {checks.shown(value)}: name compartments, as in naive = ["S"].'
        )
    sources = {flow.source for flow in flows.values() if isinstance(flow, Infection)}
    susceptible = [name for name in people if name in sources]
    for name in names:
        if name not in susceptible:
            with about("naive"):
                raise unknown("susceptible compartment", name, susceptible or ["none"])
        if len(names) > 1 and not any(for_each_group(people[name], groups)):
            raise ScenarioError(
                f"naive names {name}, which is empty at time 0. Where it names several "
                "compartments they are filled in proportion to their counts: give it some people, "
                "or leave it out."
            )
    return tuple(name for name in susceptible if name in names)


def population_notes(process: Process) -> list[str]:
    """Births join the first compartment alone, which surprises those who model vectors."""
    unborn = [own for members, own in process.roles.populations if 0 not in members]
    if not unborn or not all(
        any(r.bound for r in rates) for rates in (process.births, process.deaths)
    ):
        return []
    names = " and ".join(process.compartments[own[0]] for own in unborn)
    return [
        f"All births join {process.compartments[0]}, but everyone dies at death_rate, so the "
        f"population of {names} dwindles. To keep it up, leave out births and deaths, and let "
        "moves lead from each compartment back to its population's susceptible one."
    ]


def checked_rates(given: Mapping[str, Any], groups: Groups, calendar: Calendar) -> dict[str, Any]:
    """Each rate by its key: one for everyone, or one for each group."""
    split = {key: split_by_group(key, value, groups) for key, value in given.items()}
    flat = {key: given[key] for key in given if split[key] is None}
    flat |= {f"{key}.{g}": rate for key in given for g, rate in (split[key] or {}).items()}
    rates = as_rates(flat, calendar)
    return {
        key: ByGroup((g, rates[f"{key}.{g}"]) for g in groups) if split[key] else rates[key]
        for key in given
    }


def checked_ages(value: Any, people: Frozen, staying: Sequence[str], groups: Groups) -> Frozen:
    """Initial ages by compartment. `staying` are those that people leave by a stay."""
    if value is None or (isinstance(value, Mapping) and not value):
        return Frozen()
    names = value.keys() - {"times", "values"} if isinstance(value, Mapping) else set()
    if "file" in names or not any(isinstance(key, str) and key[:1].isalpha() for key in names):
        filled = [name for name in staying if any(for_each_group(people[name], groups))]
        if len(filled) != 1:
            raise ScenarioError(
                "initial_ages does not say whose ages these are: give them by compartment, as in "
                f"initial_ages = {{{(filled or staying or ['I'])[-1]} = [[0, 30], [2, 20]]}}."
            )
        value = {filled[0]: value}
    checked = {}
    for name in value:
        if name not in staying:
            with about("initial_ages"):
                raise unknown("compartment with a stay,", name, staying)
    for name in (each for each in staying if each in value):
        key, counts = f"initial_ages.{name}", for_each_group(people[name], groups)
        tables = split_by_group(key, value[name], groups, missing=NEW)
        if tables is None:
            checked[name] = age_shares(key, value[name], sum(counts), f"people.{name}")
        else:
            checked[name] = ByGroup(  # type: ignore[assignment]
                (g, age_shares(f"{key}.{g}", tables[g], count, f"people.{name}.{g}"))
                for g, count in zip(groups, counts, strict=True)
            )
    return Frozen((name, ages) for name, ages in checked.items() if ages != NEW)
