"""A scenario's chances per step."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from frsir.checks import Floats
from frsir.laws.mixtures import Mixture

if TYPE_CHECKING:
    from frsir.scenario import Scenario


class Grid:
    """Entry n of each array belongs to step n, from (n−1)·dt to n·dt; entry 0 is zero.

    births Λ = ∫λ,    pair_chance w = 1 − exp(−∫ω),    death_chance g = 1 − exp(−∫γ)
    """

    def __init__(self, scenario: "Scenario") -> None:
        self.law, self.steps, self.dt = scenario.recovery, scenario.steps, scenario.dt
        births, contact, deaths = (
            np.append(0.0, curve.integrals(self.steps)) for curve in scenario.curves
        )
        self.births = births
        self.pair_chance = -np.expm1(-contact)
        self.death_chance = -np.expm1(-deaths)
        # θ(n, k) = exp(H(k) − H(n)). Past 50 a step, g is 1 anyway and H would only lose digits.
        self.death_hazard = np.cumsum(np.minimum(deaths, 50))
        self.ages, shares = np.array(scenario.initial_ages).T
        self.initial_cases = shares * scenario.infected

    @cached_property
    def mixture(self) -> Mixture | None:
        return self.law.mixture(self.steps, self.dt)

    @cached_property
    def survival(self) -> Floats:
        """Φ(0..steps)."""
        return self.law.survival(self.steps, self.dt)

    @cached_property
    def initial_survival(self) -> Floats:
        """F(0..steps), one row for each initial age."""
        like_new_cases = self.law.initial_cases == "self-jump"
        return np.array(
            [
                self.survival
                if like_new_cases and not age
                else self.law.initial_survival(age, self.steps, self.dt)
                for age in self.ages
            ]
        )

    def alive(self, step: int) -> Floats:
        """θ(step, k) for k = 0..step: the chance of living from step k to `step`."""
        return np.exp(self.death_hazard[: step + 1] - self.death_hazard[step])


def exit_hazards(survival: Floats) -> Floats:
    """The chance of leaving at each lag, having stayed until then; 0 at lag 0."""
    before, after = survival[..., :-1], survival[..., 1:]
    hazards = np.zeros_like(survival)
    hazards[..., 1:] = np.divide(before - after, before, out=np.ones_like(after), where=before > 0)
    return hazards
