"""What every scenario must satisfy: a usable time axis, sizes within limits, and laws that fit."""

import math
from typing import TYPE_CHECKING

from frsir import checks, limits
from frsir.errors import ScenarioError, about_flow, warn
from frsir.laws.base import RecoveryLaw
from frsir.laws.survival_tables import SurvivalTable
from frsir.model import rates
from frsir.model.process import Process, StayFlow
from frsir.reading.account import require_unit
from frsir.reusing import is_in_use, reused
from frsir.scenarios.network_checks import check_network

if TYPE_CHECKING:
    from frsir.scenarios.base import BaseScenario


def check_time_axis(t_end: float, dt: float) -> None:
    if t_end > limits.MAGNITUDE or dt < 1 / limits.MAGNITUDE:
        raise ScenarioError(
            f"t_end = {t_end:g} and dt = {dt:g} must lie between "
            f"{1 / limits.MAGNITUDE:g} and {limits.MAGNITUDE:g}: use another unit of time."
        )
    if t_end / dt > limits.STEPS * (1 + 1e-9):
        raise ScenarioError(
            f"t_end = {t_end:g} and dt = {dt:g} make {t_end / dt:.4g} "
            f"steps, past the limit of {limits.STEPS:,}: use a dt of at least "
            f"{t_end / limits.STEPS:g}, or a shorter t_end."
        )
    if not checks.whole_steps(t_end, dt):
        more = max(1, math.ceil(t_end / dt))
        raise ScenarioError(
            f"t_end = {t_end:.12g} is not a whole number of steps of dt = {dt:.12g}: "
            f"use t_end = {more * dt:.12g}, or dt = {t_end / more:.12g}."
        )


def check_size(process: Process, steps: int) -> None:
    if process.width * steps > limits.TABLE_CELLS:
        raise ScenarioError(
            f"Steps × groups × (compartments + flows) comes to {process.width * steps:,}, past the "
            f"limit of {limits.TABLE_CELLS:,}: use a larger dt, a shorter t_end or fewer groups."
        )


def check_process(scenario: "BaseScenario") -> None:
    process = scenario.process
    # A study that reuses changes numbers alone, and its tables have been checked.
    if (scenario.time_unit or scenario.start_date) and not is_in_use():
        require_unit(scenario.accounts, scenario.calendar.unit)
    if scenario.network:
        first = f"people.{process.compartments[0]}" if "flows" in scenario.given else "susceptible"
        check_network(process, scenario.t_end, first)
    cohorts = sum(map(len, process.initial_ages.values()))
    if process.oldest / scenario.dt > limits.STEPS or cohorts * scenario.steps > limits.TABLE_CELLS:
        raise ScenarioError(
            f"initial_ages may reach back {limits.STEPS:,} steps, and ages × steps may be "
            f"{limits.TABLE_CELLS:,}: give fewer or smaller ages, or a larger dt."
        )
    for stay in process.stays:
        with about_flow(stay.label):
            _check_law(scenario, stay)
    for (compartment, group), ages in process.initial_ages.items():
        for age, _ in ages:
            _check_age(scenario, compartment, group, age)
    if not scenario.people_ever <= limits.POPULATION * (1 + 1e-12):
        raise ScenarioError(
            f"The population with its births comes to {scenario.people_ever:.4g}, past the limit "
            f"of {limits.POPULATION:.0e}: scale the scenario down, or lower birth_rate."
        )
    births = sum(each.bound for each in process.births)
    deaths = max(each.bound for each in process.deaths)
    rates.warn_if_births_look_per_head(births, deaths, scenario.population, scenario.t_end)


def _check_law(scenario: "BaseScenario", stay: StayFlow) -> None:
    law = stay.law
    r = law.recovery_chance(scenario.dt)
    if r > 1:
        raise ScenarioError(
            f"dt = {scenario.dt:g} makes the recovery chance r = mu·dt^alpha = {r:.6g}, above 1. "
            f"The largest dt is {checks.floored(law.largest_dt()):g}; "
            f"dt = {checks.round_step(scenario.t_end, law.largest_dt()):.12g} works. "
            "The mittag-leffler law has no such limit."
        )
    _try_first_step(law, scenario.dt)
    ends_early = isinstance(law, SurvivalTable) and law.times[-1] * (1 + 1e-9) < scenario.t_end
    if isinstance(law, SurvivalTable) and ends_early and law.values[-1]:
        fate = "recover" if stay.label == "recovery" else f"take the flow {stay.label!r}"
        warn(
            f"The survival table ends at time {law.times[-1]:g} with a share of "
            f"{law.values[-1]:g} left, who never {fate}. If they should, add a row with 0."
        )


@reused
def _try_first_step(law: RecoveryLaw, dt: float) -> None:
    law.wait_survival(1, dt)


def _check_age(scenario: "BaseScenario", compartment: int, group: int, age: float) -> None:
    stays = [stay for stay in scenario.process.stays_from(compartment) if stay.shares[group]]
    if not age:
        return
    if len(stays) > 1:  # it is enough that one of them lasts so long
        stays = [each for each in stays if each.law.chance_to_reach(age, scenario.dt)] or stays
    for stay in stays:
        with about_flow(stay.label):
            stay.law.initial_survival(age, 1, scenario.dt)
