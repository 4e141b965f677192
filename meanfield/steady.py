"""Equilibria and the reproduction number, for constant rates and any recovery law."""

import math
from dataclasses import dataclass

from frsir import Scenario, ScenarioError
from frsir.scenario import require_scenario


@dataclass(frozen=True)
class Equilibria:
    """States are dicts of S, I and R. Without deaths there is no isolated equilibrium, so the
    states and `stable` are None, and `r0` is that of the population at time 0."""

    r0: float
    mean_infectious_time: float
    disease_free: dict[str, float] | None
    endemic: dict[str, float] | None
    stable: str | None  # "endemic" or "disease-free"


def equilibria(scenario: Scenario, *, continuous: bool = False) -> Equilibria:
    """The equilibria of the discrete equations or, if `continuous`, of the continuous ones.

    With m the mean infectious time in steps, deaths included (in continuous time read λ, ω, γ),

        R₀ = w·m·Λ/g,        S* = 1/(w·m),        I* = m·(Λ − g·S*).

    The endemic state exists if R₀ > 1, and is then the locally stable one (docs/model.md).
    """
    require_scenario(scenario)
    if not all(curve.is_constant for curve in scenario.curves):
        raise ScenarioError(
            "Equilibria need constant rates: replace the tables and functions by numbers."
        )
    if continuous:
        births, contact, deaths = (curve.bound for curve in scenario.curves)
        mean = time = scenario.recovery.in_continuous_time().mean_time(deaths)
    else:
        grid = scenario.grid
        births, contact, deaths = (
            grid.births.item(1),
            grid.pair_chance.item(1),
            grid.death_chance.item(1),
        )
        mean = scenario.recovery.mean_steps(deaths, scenario.dt)
        time = mean * scenario.dt

    people = births / deaths if deaths else scenario.susceptible
    r0 = contact * people * mean if contact * people else 0.0
    if not deaths:
        return Equilibria(r0, time, None, None, None)
    free = {"S": people, "I": 0.0, "R": 0.0}
    if r0 <= 1:
        return Equilibria(r0, time, free, None, "disease-free")
    S = 1 / (contact * mean)
    I = mean * (births - deaths * S)
    if not continuous and contact * I + deaths > 1:
        raise ScenarioError(
            f"dt = {scenario.dt:g} is too coarse for the endemic state, where the chances of "
            f"infection and death add up to {contact * I + deaths:.4g}: use a dt below "
            f"{scenario.dt / math.ceil(2 * (contact * I + deaths)):.4g}."
        )
    return Equilibria(r0, time, free, {"S": S, "I": I, "R": max(0.0, people - S - I)}, "endemic")
