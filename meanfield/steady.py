"""Equilibria, for constant rates and any laws."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

from frsir import Scenario, ScenarioError
from frsir.base_scenario import BaseScenario, require_scenario
from frsir.checks import Floats
from frsir.networks.checking import require_well_mixed
from frsir.sojourns import HeldRates, infected_times, reachable, reproduction_number, time_spent
from meanfield.common import fastest_rate
from meanfield.reproduction import held_rates
from meanfield.stability import is_stable


@dataclass(frozen=True)
class Equilibria:
    """States are dicts by compartment, or None where there is no isolated one of that kind.

    Attributes:
        r0: for a CompartmentScenario, that of `thresholds`. For a Scenario it is the paper's, that
            of the disease-free state, or without deaths that of the susceptible at time 0.
        stable: "endemic" or "disease-free". Other models than the SIR may also give "both", or
            "neither" if the endemic state gives way to lasting waves.
    """

    r0: float
    mean_infectious_time: float
    disease_free: dict[str, float] | None
    endemic: dict[str, float] | None
    stable: str | None


def equilibria(scenario: BaseScenario, *, continuous: bool = False) -> Equilibria:
    """The equilibria of the discrete equations or, if `continuous`, of the continuous ones.

    At a fixed force of infection people move independently, and fill each compartment in proportion
    to their visits and those visits' mean length. The endemic state gives that very force.
    """
    require_scenario(scenario)
    require_well_mixed(scenario.process, "equilibria")
    if not scenario.process.is_constant:
        raise ScenarioError(
            "Equilibria need constant rates: replace the tables and functions by numbers."
        )
    rates = held_rates(scenario, continuous=continuous)
    return (
        _of_the_sir(scenario, rates) if isinstance(scenario, Scenario) else _of_any(scenario, rates)
    )


def _of_the_sir(scenario: Scenario, rates: HeldRates) -> Equilibria:
    """With m the mean infectious time in steps, deaths included (in continuous time read λ, ω, γ),

        R₀ = w·m·Λ/g,        S* = 1/(w·m),        I* = m·(Λ − g·S*).

    The endemic state exists if R₀ > 1, and is then the locally stable one (docs/model.md).
    """
    births, contact, deaths = rates.births.item(), rates.infections.item(), rates.deaths.item()
    mean = rates.mean(0, deaths)
    time, people = mean * (rates.dt or 1), births / deaths if deaths else scenario.susceptible
    r0 = contact * people * mean if contact * people else 0.0
    if not deaths:
        return Equilibria(r0, time, None, None, None)
    free = {"S": people, "I": 0.0, "R": 0.0}
    if r0 <= 1:
        return Equilibria(r0, time, free, None, "disease-free")
    S = 1 / (contact * mean)
    I = mean * (births - deaths * S)
    _require_fine_step(rates, contact * I + deaths)
    return Equilibria(r0, time, free, {"S": S, "I": I, "R": max(0.0, people - S - I)}, "endemic")


def _require_fine_step(rates: HeldRates, chance: float) -> None:
    if rates.dt and chance > 1:
        raise ScenarioError(
            f"dt = {rates.dt:g} is too coarse for the endemic state, where the chances of "
            f"infection and death add up to {chance:.4g}: use a dt below "
            f"{rates.dt / math.ceil(2 * chance):.4g}."
        )


def _of_any(scenario: BaseScenario, rates: HeldRates) -> Equilibria:
    process, sizes = scenario.process, scenario.process.people.sum(axis=0)
    times = infected_times(rates)[:1, :, process.infectious].sum(axis=(0, 2))
    time = float(np.average(times, weights=sizes if sizes.all() else None)) * (rates.dt or 1)

    free = _settled(rates, 0 * rates.infections)
    if free is not None and process.has_imports and free[process.infected].any():
        free = None
    is_safe = free is not None and reproduction_number(rates, free) <= 1
    endemic, stable = _endemic(rates, is_safe), "disease-free" if is_safe else None
    if endemic is not None:
        lasts = _lasts(scenario, rates, endemic)
        stable = ("both" if is_safe else "endemic") if lasts else stable or "neither"

    def named(people: Floats | None) -> dict[str, float] | None:
        if people is None:
            return None
        return {k: float(v) for k, v in process.columns(process.compartments, people).items()}

    return Equilibria(
        reproduction_number(rates, process.naive), time, named(free), named(endemic), stable
    )


def _lasts(scenario: BaseScenario, rates: HeldRates, endemic: Floats) -> bool:
    """In continuous time, stability is judged on a fine grid."""
    if not rates.process.infections:
        return True
    if rates.dt:
        _require_fine_step(rates, rates.exits(rates.force(endemic))[0].max())
        return is_stable(rates, endemic)
    dt = 0.05 / fastest_rate(scenario)
    fine = held_rates(
        scenario.resolved().in_continuous_time().replace(dt=dt, t_end=dt, initial_ages=None)
    )
    nearby = _endemic(fine, False)
    return nearby is None or is_stable(fine, nearby)


def _endemic(rates: HeldRates, is_safe: bool) -> Floats | None:
    """The state with the highest force of infection that sustains itself, if there is one."""
    process = rates.process
    living = np.divide(rates.births, rates.deaths, 0 * rates.births, where=rates.deaths > 0)
    highest = rates.force(np.zeros(process.shape) + np.maximum(process.people.sum(axis=0), living))
    force = highest = np.minimum(highest, 0.9 / max(1, len(highest))) if rates.dt else highest
    if _settled(rates, force) is None:
        return None

    def following(force: Floats) -> Floats:
        people = _settled(rates, np.abs(force).reshape(highest.shape))
        return 0 * highest if people is None else rates.force(people)

    if not highest.any():
        return _settled(rates, force) if process.has_imports else None
    for _ in range(60):
        force = (force + following(force)) / 2
    scale = force.max()
    found = root(
        lambda x: x - following(scale * x).ravel() / scale, force.ravel() / scale, tol=1e-13
    )
    force = np.abs(scale * found.x).reshape(highest.shape)
    # Below the threshold the search ends near 0, which is the disease-free state.
    least = highest.max() * (1e-5 if is_safe else 1e-13)
    if force.max() < least or not np.allclose(following(force), force, 1e-7, 1e-9 * force.max()):
        return None
    return _settled(rates, force)


def _settled(rates: HeldRates, force: Floats) -> Floats | None:
    """The people in the long run under this force, unless they depend on the past or grow."""
    process, visits = rates.process, rates.visits(force)
    people = np.zeros(process.shape)
    for a, (length, leads) in enumerate(zip(*visits, strict=True)):
        if rates.births[a]:
            people[:, a] = rates.births[a] * time_spent(length, leads, 0)
        elif not rates.deaths[a]:
            entered = [flow.target for flow in process.infections if flow.target >= 0]
            start = [*np.flatnonzero(process.people[:, a]), *entered]
            people[:, a] = process.people[:, a].sum() * _shares_when_closed(length, leads, start)
    return people if np.isfinite(people).all() else None


def _shares_when_closed(length: Floats, leads: Floats, start: list[int]) -> Floats:
    """NaN if people leave, or can end up in more than one set of compartments."""
    within, shares = reachable(leads, start), np.zeros(len(length))
    is_final = np.isinf(length) & ~leads.any(axis=1)
    leads = leads + np.diag(is_final)
    final = sorted(set.intersection(set(within), *({*reachable(leads, [c])} for c in within)))
    if not final or not np.allclose(leads[within].sum(axis=1), 1, rtol=0, atol=1e-9):
        return shares + math.nan
    endless = [c for c in final if math.isinf(length[c])]
    if endless:  # a stay without a mean gathers everyone in the end
        shares[endless] = 1 if len(endless) == 1 else math.nan
        return shares
    balance = np.vstack([np.eye(len(final)) - leads[np.ix_(final, final)].T, np.ones(len(final))])
    shares[final] = np.linalg.lstsq(balance, np.eye(len(final) + 1)[-1])[0].clip(0) * length[final]
    return shares / shares.sum()
