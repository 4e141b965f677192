"""Validate a simulator of your own, and catch the habitual mistake in the infection chance."""

import functools
import math

import numpy as np

from experiments import validate
from frsir import Scenario


def chain_binomial(scenario: Scenario, rng: np.random.Generator, habitual: bool = False) -> list:
    """A closed population with exponential recovery."""
    w = 1 - math.exp(-scenario.infection_rate * scenario.dt)
    recovery_chance = 1 - math.exp(-scenario.recovery.rate * scenario.dt)
    path = [(int(scenario.susceptible), int(scenario.infected), int(scenario.recovered))]
    for _ in range(scenario.steps):
        S, I, R = path[-1]
        cases = rng.binomial(S, 1 - (1 - w) ** I if habitual else w * I)
        recoveries = rng.binomial(I, recovery_chance)
        path.append((S - cases, I + cases - recoveries, R + recoveries))
    return path


scenario = Scenario.load("classic", {"dt": 0.5})
for habitual in (False, True):
    engine = functools.partial(chain_binomial, habitual=habitual)
    result = validate(scenario, engine=engine, populations=[1e5, 1e6], seed=1)
    print(f"{'1 - (1-w)^I' if habitual else 'w*I'}: {result.verdict}. {result.reason}")
