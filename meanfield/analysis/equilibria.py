"""Equilibria, for constant rates and any laws."""

import math
from contextlib import suppress
from dataclasses import InitVar, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frsir import Scenario, ScenarioError
from frsir.checks import Floats
from frsir.model.network_theory import require_well_mixed
from frsir.model.sojourns import HeldRates, infected_times, reproduction_number
from frsir.model.step_error import most_steps
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.analysis.endemic import Search, SearchError
from meanfield.analysis.stability import is_stable
from meanfield.analysis.thresholds import held_rates
from meanfield.common import fastest_rate
from meanfield.discrete.solver import attempt

_LONG_STEPS = 100_000


@dataclass(frozen=True)
class Equilibria:
    """States are dicts by compartment, or None where there is no isolated one of that kind.

    Attributes:
        r0: for a CompartmentScenario, that of `thresholds`. For a Scenario it is the paper's, that
            of the disease-free state, or without deaths that of the susceptible at time 0. Unlike
            that of `thresholds`, it counts any intervention that acts throughout.
        mean_infectious_time: that of a new case in a naive population, relapses included.
        disease_free, endemic: the two states.
        stable: "endemic" or "disease-free". Other models than the plain SIR may also give "both",
            or "neither" if the endemic state gives way to lasting waves, and None if unknown.
        disease_free_r: the reproduction number in the disease-free state, which is stable if this
            is at most 1. It is the same for both kinds of scenario, and None without that state.
        has_other_endemic: whether other endemic states are stable too, as with strains that are
            equally fit. `endemic` is then the one that the people of time 0 lead to.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import equilibria
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> equilibria(flu.replace(life_expectancy=100)).stable
        'endemic'
    """

    r0: float
    mean_infectious_time: float
    disease_free: dict[str, float] | None
    endemic: dict[str, float] | None
    stable: str | None
    if TYPE_CHECKING:
        disease_free_r: float | None = None
        has_other_endemic: bool = False
    else:  # these are no fields, since programs unpack the five above
        disease_free_r: InitVar[float | None] = None
        has_other_endemic: InitVar[bool] = False

        def __post_init__(self, disease_free_r: float | None, has_other_endemic: bool) -> None:
            object.__setattr__(self, "disease_free_r", disease_free_r)
            object.__setattr__(self, "has_other_endemic", has_other_endemic)

    def __repr__(self) -> str:
        return f"Equilibria({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"


def equilibria(scenario: BaseScenario, *, continuous: bool = False) -> Equilibria:
    """The equilibria of the discrete equations or, if `continuous`, of the continuous ones.

    At a fixed force of infection people move independently, and fill each compartment in proportion
    to their visits and those visits' mean length. The endemic state gives that very force.

    Args:
        scenario: a well-mixed one with constant rates.
        continuous: whether it is for continuous time, and not for steps of dt.

    Returns:
        The states and which is stable. None always means that there is no such state.

    Raises:
        ScenarioError: if a rate varies, on a network, or if the search comes to no rest.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import equilibria
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(equilibria(flu.replace(life_expectancy=100), continuous=True).endemic["S"])
        500000
    """
    require_scenario(scenario)
    require_well_mixed(scenario.process, "equilibria")
    if not scenario.process.is_constant:
        raise ScenarioError(
            "Equilibria need constant rates: replace the tables and functions by numbers, and "
            "leave out the season and any intervention that starts or ends."
        )
    if quotas := [flow.label for flow in scenario.process.quotas if flow.is_active]:
        raise ScenarioError(
            f"Equilibria need rates per person, and {quotas[0]!r} has a total_rate. Give it a "
            "rate, or solve the equations up to a late t_end."
        )
    rates = held_rates(scenario, continuous=continuous)
    return (
        _of_the_sir(scenario, rates) if isinstance(scenario, Scenario) else _of_any(scenario, rates)
    )


def _of_the_sir(scenario: Scenario, rates: HeldRates) -> Equilibria:
    """With m the mean infectious time in steps, deaths included (in continuous time read λ, ω, γ),

        R₀ = w·m·Λ/g,        S* = 1/(w·m),        I* = m·(Λ − g·S*).

    The endemic state exists if R₀ > 1, and is then the locally stable one (docs/model.md). With a
    profile, R₀ and S* have the weighted time in place of m, and the state may give way to waves.
    """
    births, contact, deaths = rates.births.item(), rates.infections.item(), rates.deaths.item()
    mean = rates.mean(0, deaths)
    time, people = mean * (rates.dt or 1), births / deaths if deaths else scenario.susceptible
    load = rates.visits().load.item(0, 1) if scenario.process.profiled else mean
    r0 = contact * people * load if contact * people else 0.0
    if not deaths:
        return Equilibria(r0, time, None, None, None)
    free = {"S": people, "I": 0.0, "R": 0.0}
    if r0 <= 1:
        return Equilibria(r0, time, free, None, "disease-free", r0)
    S = 1 / (contact * load)
    I = mean * (births - deaths * S)
    _require_fine_step(rates, contact * I * (load / mean) + deaths)
    endemic = {"S": S, "I": I, "R": max(0.0, people - S - I)}
    state, unit = np.array([[*endemic.values()]]).T, rates.dt or 1
    lasts = not scenario.process.profiled or is_stable(rates, state, _fastest(scenario) * unit)
    return Equilibria(r0, time, free, endemic, "endemic" if lasts else "neither", r0)


def _require_fine_step(rates: HeldRates, chance: float) -> None:
    if rates.dt and chance > 1:
        raise ScenarioError(
            f"dt = {rates.dt:g} is too coarse for the endemic state, where the chances of "
            f"infection and death add up to {chance:.4g}: use a dt below "
            f"{rates.dt / math.ceil(2 * chance):.4g}."
        )


def _of_any(scenario: BaseScenario, rates: HeldRates) -> Equilibria:
    process, search = scenario.process, Search(rates)
    free = search.people(0 * rates.infections)
    if free is not None and free[process.infected].any():
        free = None
    free_r = None if free is None else reproduction_number(rates, free)
    is_safe = free_r is not None and free_r <= 1
    candidates = _endemic_forces(search)
    lasting = [force for force in candidates if _lasts(scenario, search, force)]
    force = next(iter(lasting or candidates), None)
    if len(lasting) > 1:
        force = _force_reached(scenario, search, otherwise=lasting[0])
    if lasting:
        stable = "both" if is_safe else "endemic"
    else:
        stable = "disease-free" if is_safe else "neither" if candidates else ""

    def named(people: Floats | None) -> dict[str, float] | None:
        if people is None:
            return None
        return {k: float(v) for k, v in process.columns(process.compartments, people).items()}

    return Equilibria(
        r0=reproduction_number(rates, process.naive),
        mean_infectious_time=_mean_infectious_time(rates),
        disease_free=named(free),
        endemic=None if force is None else named(search.people(force)),
        stable=stable or None,
        disease_free_r=free_r,
        has_other_endemic=len(lasting) > 1,
    )


def _mean_infectious_time(rates: HeldRates) -> float:
    """Groups weigh by their sizes, and infection flows by how fast they take naive people."""
    process, sizes = rates.process, rates.process.people.sum(axis=0)
    times = infected_times(rates, weighted=False)[..., process.infectious].sum(axis=2)
    by_flow = np.average(times, axis=1, weights=sizes if sizes.all() else None)
    sources = [flow.source for flow in process.infections]
    weights = (rates.exposure * process.naive[sources]).sum(axis=1) * process.weights.max(axis=1)
    weights = weights * (by_flow > 0) if weights[by_flow > 0].any() else 1.0 * (by_flow > 0)
    if not weights.any():
        return 0.0
    return float(np.average(by_flow[weights > 0], weights=weights[weights > 0])) * (rates.dt or 1)


def _endemic_forces(search: Search) -> list[Floats]:
    """The different forces of infection, from all starts, under which cases last."""
    infected, found = search.rates.process.infected, list[Floats]()
    if search.people(search.highest) is None:
        return []
    for start in search.starts():
        try:
            force = search.from_start(start) if start.any() else start
        except SearchError:
            raise ScenarioError(
                "The search for an endemic state came to no rest, so frsir cannot tell whether "
                "there is one. Solve the equations up to a late t_end, and read their end."
            ) from None
        people = search.people(force)
        is_new = not any(np.allclose(force, other, rtol=1e-4, atol=0) for other in found)
        if people is not None and people[infected].any() and is_new:
            found.append(force)
    return found


def _lasts(scenario: BaseScenario, search: Search, force: Floats) -> bool:
    rates, people = search.rates, search.people(force)
    assert people is not None
    if not force.any():
        return True
    _require_fine_step(rates, float((search.with_rivals(force) + rates.deaths).max()))
    # The search has shown that the absent strains cannot invade.
    present = replace(rates, infections=rates.infections * (force > 0))
    return is_stable(present, people, _fastest(scenario) * (rates.dt or 1))


def _fastest(scenario: BaseScenario) -> float:
    medians = [law.mean_and_median(scenario.dt)[1] for law in scenario.laws.values()]
    return max([fastest_rate(scenario), *(1 / each for each in medians if each > 0)])


def _force_reached(scenario: BaseScenario, search: Search, otherwise: Floats) -> Floats:
    """That of the endemic state to which a long solution leads."""
    steps, long = min(_LONG_STEPS, int(most_steps(scenario.process) / 10)), scenario.resolved()
    if not search.rates.dt:
        long = long.in_continuous_time()
    dt = search.rates.dt or 0.02 / _fastest(scenario)
    solved, too_coarse, _ = attempt(long.replace(dt=dt, t_end=steps * dt))
    late = search.rates.steady_force(solved.counts[-steps // 4 :].mean(axis=0))
    with suppress(SearchError):
        if not too_coarse and late.any() and (force := search.from_start(late)).any():
            return force
    return otherwise
