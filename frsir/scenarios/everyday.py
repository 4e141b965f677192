"""Rates from the terms in which people know them: β, R₀ and life expectancy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError
from frsir.laws.summaries import root
from frsir.model.grid import Grid
from frsir.model.network_theory import edge_theory_obstacle
from frsir.model.process import Process
from frsir.model.rates import Rate, RateTable, scaled
from frsir.model.sojourns import HeldRates, reproduction_number

TRANSMISSION = ("infection_rate", "contact_rate", "r0")

# What people call these keys, in lower case.
HINTS = {
    "beta": "Give contact_rate for β, the infectious contacts of one person per unit of time.",
    "omega": "Give infection_rate for ω.",
    "lambda": "Give birth_rate for the paper's λ.",
    "gamma": 'Give the recovery rate γ as a law, with recovery.law = "exponential" and '
    "recovery.rate or recovery.mean. The paper's γ is death_rate.",
    "n": "Give population for N.",
} | dict.fromkeys(("r_0", "r₀", "rnought", "r_naught", "R0"), "Give r0 for R₀.")
HINTS |= {"β": HINTS["beta"], "γ": HINTS["gamma"], "recovery_rate": HINTS["gamma"]}


def require_one(given: Mapping[str, Any], keys: Sequence[str], *, needed: bool = True) -> None:
    found = [key for key in keys if given.get(key) is not None]
    if len(found) > 1:
        raise ScenarioError(
            f"{' and '.join(found)} say the same thing in different ways: keep one."
        )
    if needed and not found:
        raise ScenarioError(f"{keys[0]} is missing: give it, or {' or '.join(keys[1:])}.")


def without_rivals(
    settings: Mapping[str, Any], changed: Sequence[str], *rivals: Sequence[str]
) -> dict[str, Any]:
    """A change takes the place of any other key that said the same thing."""
    dropped = {key for keys in rivals if set(keys) & set(changed) for key in keys} - set(changed)
    return {key: value for key, value in settings.items() if key not in dropped}


def lifetime(given: Mapping[str, Any], value: Any) -> float:
    for key in ("birth_rate", "death_rate"):
        if given.get(key) not in (None, 0):
            raise ScenarioError(
                f"life_expectancy sets both births and deaths, so {key} says it again: keep one."
            )
    return checks.number("life_expectancy", value, positive=True)


def per_head(key: str, rate: Any, population: float) -> Any:
    if not population:
        raise ScenarioError(
            f"{key} needs contacts: give the scenario some people, or its network links."
        )
    return scaled(rate, 1 / population)


def r0_of(process: Process, steps: int, dt: float) -> float:
    """R₀ at the rates of time 0, in continuous time unless a law counts steps.

    So the infection rate that a given r0 comes to does not depend on dt.
    """
    found = reproduction_number(_held(process, steps, dt), process.naive)
    if math.isinf(found):
        raise ScenarioError(
            "r0 cannot be met: cases have no finite mean infectious time here, so any contact at "
            "all makes R0 infinite. Give contact_rate instead, or add deaths with life_expectancy."
        )
    if not found:
        raise ScenarioError(
            f"r0 cannot be met: with everyone in {' or '.join(process.naive_names) or 'place'}, "
            "no case at time 0 would lead to another. Check the infection flows, name other "
            "compartments with naive, or give contact_rate instead."
        )
    return found


def factor_when_mixed(r0: Rate, process: Process, steps: int, dt: float) -> Rate:
    """What the infection rates must be multiplied by. R₀ is in proportion to them, and small ones
    keep a step's chances so too."""
    largest = max((rate.bound for flow in process.infections for rate in flow.rates), default=0)
    probe = 1e-12 / dt / (largest or 1)
    return product(r0, probe / r0_of(process.with_infection_times(probe), steps, dt))


def factor_in_the_sir(r0: Rate, process: Process, steps: int, dt: float, people: float) -> Rate:
    """The same but for the last digit, on which the seeds of large populations rely."""
    probe = 1e-12 / dt * per_head("r0", 1.0, people)
    return product(r0, probe * (1 / r0_of(process.with_infection_times(probe), steps, dt)))


def doubts_about_naive(process: Process) -> list[str]:
    """A note if another compartment has as good a claim to hold those who never met the disease:
    it is more open to infection, or has its own chain of cases."""
    openness = np.zeros(process.shape[0])
    for flow in process.infections:
        openness[flow.source] += flow.by.max() * sum(rate.at(0) for rate in flow.rates)
    notes, roles = [], process.roles
    for population in roles.populations:
        if process.named_naive.intersection(population.members):
            continue
        (taken,) = population.naive
        own = next(part for part in roles.parts(population.members) if taken in part)
        rivals = [
            c
            for c in roles.rivals(population)
            if c not in own or openness[c] > 1.01 * openness[taken]
        ]
        if rivals:
            first, *others = (process.compartments[c] for c in (taken, *rivals))
            notes.append(
                f"R0 is reckoned with everyone in {first}, and nobody in {' or '.join(others)}. "
                "Say with naive which compartments hold those who never met the disease, from "
                f"{', '.join([first, *others])}."
            )
    return notes


def factor_on_network(r0: Rate, process: Process, steps: int, dt: float) -> float:
    """What the infection rates must be multiplied by. A case runs out of neighbours, so R₀ is not
    in proportion to them, and has a ceiling."""
    if not isinstance(r0, float) or process.groups or edge_theory_obstacle(process):
        raise ScenarioError(
            "On a network r0 must be one number, and needs a model without groups in which nobody "
            "becomes susceptible again: give infection_rate or contact_rate instead."
        )
    rates = _held(process, steps, dt)

    def excess(log_factor: float) -> float:
        return reproduction_number(rates.with_contacts(math.exp(log_factor)), process.naive) - r0

    if not r0:
        return 0.0
    if excess(30) < 1e-9 or excess(-60) > 0:
        raise ScenarioError(
            f"r0 = {r0:g} cannot be met: on this network R0 lies between {excess(-60) + r0:.3g} "
            f"and {excess(30) + r0:.4g}, whatever the rate. Give another r0, or other degrees."
        )
    return math.exp(root(excess, -60, 30))


def _held(process: Process, steps: int, dt: float) -> HeldRates:
    try:
        return HeldRates.continuous(process)
    except ScenarioError:
        return HeldRates.in_step(Grid(process, steps, dt), 1)


@dataclass(frozen=True)
class _Product:
    one: Rate
    other: Rate

    def __call__(self, time: float) -> float:
        return value_at(self.one, time) * value_at(self.other, time)


def value_at(rate: Rate, time: float) -> float:
    if isinstance(rate, RateTable):
        return rate.values[int(np.searchsorted(rate.times, time, side="right")) - 1]
    return rate(time) if callable(rate) else rate


def product(one: Rate, other: Rate) -> Rate:
    if isinstance(one, float):
        return scaled(other, one)
    if isinstance(other, float):
        return scaled(one, other)
    if isinstance(one, RateTable) and isinstance(other, RateTable):
        times = tuple(sorted({*one.times, *other.times}))
        return RateTable(times, tuple(map(_Product(one, other), times)))
    return _Product(one, other)
