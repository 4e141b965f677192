"""A process under its interventions and its season.

A factor that acts everywhere, and the season, go into the flows' own rates. Activities, and factors
that act in some settings only, go into the contact matrix.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, about, unknown
from frsir.model import schedules
from frsir.model.contact_changes import ContactChanges
from frsir.model.piecewise import Piecewise
from frsir.model.process import Flow, Process, RateFlow
from frsir.scenarios.groups import for_each_group, mixing
from frsir.scenarios.interventions import Intervention


def with_interventions(process: Process, values: Mapping[str, Any]) -> Process:
    named, season = values["interventions"] or {}, values["seasonality"]
    if not (named or season):
        return process
    settings, t_end = values.get("contacts_by_setting") or {}, values["t_end"]
    levels, multipliers = {}, {flow: [] for flow in process.flows}  # type: ignore[var-annotated]
    multiplier = functools.cache(schedules.multiplier)
    for name, each in named.items():
        with about(f"Intervention {name!r}"):
            flows = flows_of(each, process)
            _check_contacts(each, flows, settings)
            levels[name] = schedules.level(each.start, each.end, each.ramp, each.every, t_end)
        if each.factor is not None and each.settings is None:
            factors = for_each_group(each.factor, process.groups)
            curves = [multiplier(levels[name], factor) for factor in factors]
            for flow in flows:
                multipliers[flow].append(curves)
    if season and season["amplitude"]:
        with about("seasonality"):
            curve = schedules.season(**season, t_end=t_end)
        for flow in process.infections:
            multipliers[flow].append([curve] * process.shape[1])
    return replace(
        process,
        flows=_multiplied(multipliers),
        levels=levels,
        contact_changes=_contact_changes(process, named, levels, settings),
        unchanged=process,
    )


def flows_of(intervention: Intervention, process: Process) -> list[RateFlow]:
    if intervention.flows is None:
        if not process.infections:
            raise ScenarioError("There is no infection flow for it to act on: name its flows.")
        return process.infections
    rated = {flow.label: flow for flow in process.flows if isinstance(flow, RateFlow)}
    for name in intervention.flows:
        if any(stay.label == name for stay in process.stays):
            raise ScenarioError(
                f"The flow {name!r} is a stay, which has a law and no rate to multiply. To shorten "
                "it for a time, add a move beside it, and let the intervention act on that."
            )
        if name not in rated:
            raise unknown("flow", name, rated or ["none"])
    return [rated[name] for name in intervention.flows]


def _check_contacts(
    intervention: Intervention, flows: list[RateFlow], settings: Mapping[str, Any]
) -> None:
    key = "settings" if intervention.settings else "activity"
    if getattr(intervention, key) is None:
        return
    if others := [flow.label for flow in flows if flow.kind != "infection"]:
        raise ScenarioError(
            f"{key} bears on contacts, and {others[0]!r} is no infection flow: give that flow an "
            "intervention of its own, with a factor alone."
        )
    for name in intervention.settings or ():
        if not settings:
            raise ScenarioError(
                f"It acts in the setting {name!r}, but the scenario has no settings. Give groups "
                "and contacts_by_setting, which cannot go with a network, or leave out settings."
            )
        if name not in settings:
            raise unknown("setting", name, settings)


def _multiplied(multipliers: Mapping[Flow, list[list[Piecewise]]]) -> tuple[Flow, ...]:
    """Groups and flows that had one curve and are treated alike still share one."""
    product, flows = functools.cache(Piecewise.product), []
    for flow, own in multipliers.items():
        if isinstance(flow, RateFlow) and own:
            rates = tuple(product(curves) for curves in zip(flow.rates, *own, strict=True))
            key = f"The rate of {flow.label!r} under its interventions"
            checks.number(key, max(rate.bound for rate in set(rates)), at_most=limits.MAGNITUDE)
            flows.append(replace(flow, rates=rates))
        else:
            flows.append(flow)  # type: ignore[arg-type]
    return tuple(flows)


def _contact_changes(
    process: Process,
    named: Mapping[str, Intervention],
    levels: Mapping[str, Piecewise],
    settings: Mapping[str, Any],
) -> ContactChanges | None:
    parts = [(n, i.activity, True) for n, i in named.items() if i.activity is not None]
    parts += [(n, i.factor, False) for n, i in named.items() if i.settings and i.factor is not None]
    if not parts:
        return None
    sizes = process.people.sum(axis=0)
    matrices = [mixing(each, sizes) for each in settings.values()] or [process.base_mixing]
    exposed: Floats = np.ones((len(parts), len(process.infections), len(matrices), len(sizes)))
    infectious = exposed.copy()
    for i, (name, values, is_at_both_ends) in enumerate(parts):
        flows = [process.infections.index(flow) for flow in flows_of(named[name], process)]
        places = [list(settings).index(each) for each in named[name].settings or ()]
        where = np.ix_(flows, places or range(len(matrices)))
        exposed[i][where] = for_each_group(values, process.groups)
        if is_at_both_ends:
            infectious[i] = exposed[i]
    own_levels = tuple(levels[name] for name, *_ in parts)
    found = ContactChanges(np.array(matrices), own_levels, exposed, infectious)
    key = "The highest number of contacts under the interventions"
    checks.number(key, found.highest.max(), at_most=limits.MAGNITUDE)
    return found


def idle_notes(process: Process, values: Mapping[str, Any]) -> list[str]:
    """A note for each intervention that has nothing to act on within the run."""
    notes, settings = [], values.get("contacts_by_setting")
    for name, each in (values["interventions"] or {}).items():
        level = process.levels[name]
        rates = {rate for flow in flows_of(each, process.baseline) for rate in flow.rates}
        if not level.bound:
            cause = (
                f"it starts at time {each.start:g}, and the run goes from 0 to "
                f"{values['t_end']:g}. Move its start and end into the run, or lengthen t_end"
            )
        elif not any(r.bound and (r.is_constant or _overlap(r, level)) for r in rates):
            cause = "its flows have a rate of 0 while it lasts. Give it other flows or other times"
        elif each.settings and settings and not np.any([settings[s] for s in each.settings]):
            cause = "there are no contacts in its settings. Give it other settings"
        else:
            continue
        notes.append(f"The intervention {name!r} never acts: {cause}.")
    return notes


def _overlap(one: Piecewise, other: Piecewise) -> bool:
    return bool(Piecewise.product([one, other]).bound)
