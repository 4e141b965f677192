"""What the solvers share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from frsir import Scenario, ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import compiler, interruptible, new_flag
from frsir.errors import warn

T = TypeVar("T")

COLUMNS = ("S", "I", "R", "incidence", "recoveries")
# Arithmetic on subnormal numbers is very slow, so amounts below this become zero.
TINY = 1e-300

# Sums may be reordered, which lets them run in SIMD lanes; NaN and infinity keep their meaning.
compiled = compiler(fastmath={"reassoc", "contract"})


def call(kernel: Callable[..., T], *arguments: Any) -> T:
    """Run a compiled loop whose last argument is the flag that Ctrl-C raises."""
    stop = new_flag()
    return interruptible(lambda: kernel(*arguments, stop), stop)


def frame(scenario: Scenario, values: Floats, columns: tuple[str, ...] = COLUMNS) -> pd.DataFrame:
    index = pd.Index(scenario.times, name="time")
    return pd.DataFrame(values, index=index, columns=list(columns), copy=False)


def require_affordable(steps: int, memory: int) -> None:
    if steps * memory > limits.CONVOLUTION_WORK:
        raise ScenarioError(
            f"This recovery law has no mixture, so {steps:,} steps with a memory of {memory:,} "
            f"are past the limit of {limits.CONVOLUTION_WORK:.0e} for their product: "
            "use a larger dt or a shorter t_end."
        )


def fastest_rate(scenario: Scenario) -> float:
    """A bound on ω·I + γ, the rate at which a susceptible person leaves."""
    births, contact, deaths = scenario.curves
    people = scenario.people_ever
    if deaths.is_constant and deaths.bound:
        people = min(people, max(scenario.population, births.bound / deaths.bound))
    return contact.bound * people + deaths.bound


def warn_of_underflow(scenario: Scenario, values: Floats) -> None:
    """Say so if I faded below what a float holds, since a later wave would then be missed."""
    I = values[:, 1]
    faded = np.flatnonzero((I > 0) & (I < 1e-280))
    might_return = scenario.curves[0].bound > 0 or not scenario.curves[1].is_constant
    if faded.size and might_return and scenario.curves[1].bound > 0:
        warn(
            f"I falls below 1e-280 at time {scenario.times[faded[0]]:g}, near the end of the "
            "floating-point range. If it would ever rise again, that wave is wrong or missing."
        )
