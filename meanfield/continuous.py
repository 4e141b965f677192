"""The continuous-time equations, to a tolerance."""

import numpy as np
import pandas as pd

from frsir import Scenario, checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, warn
from frsir.scenario import require_scenario
from meanfield import fractional, integral
from meanfield.common import fastest_rate, frame, warn_of_underflow


def solve_continuous(scenario: Scenario, *, tolerance: float = 1e-6) -> pd.DataFrame:
    """The continuous mean field, in the shape that `solve` gives; dt is the recording interval.

        S' = λ − ω·S·I − γ·S
        I(t) = I₀(t) + ∫₀ᵗ sf(t − s)·θ(t, s)·ω(s)·S(s)·I(s) ds

    For the Mittag-Leffler law these are the paper's fractional equations. A Sibuya law stands for
    that limit, under either rule for the initial cases. `attrs["error_estimate"]` is the largest
    relative change between the last two refinements; a warning says if it stays above `tolerance`.
    """
    require_scenario(scenario)
    if not 1e-10 <= checks.number("tolerance", tolerance) <= 0.1:
        raise ScenarioError(f"tolerance = {tolerance}: give a relative error from 1e-10 to 0.1.")
    law = scenario.recovery.in_continuous_time()
    if (
        scenario.curves[2].bound * scenario.t_end > limits.LIFETIMES
        or fastest_rate(scenario) * scenario.t_end > limits.CONTACTS
    ):
        raise ScenarioError(
            f"The continuous solver takes death_rate × t_end up to {limits.LIFETIMES:,}, and "
            f"infection_rate × population × t_end up to {limits.CONTACTS:.0e}: use a shorter "
            "t_end, or check the rates' units."
        )
    is_mixture = law.rate_mixture(scenario.dt, scenario.t_end) is not None
    method = fractional if is_mixture else integral
    refinements = method.refinements(scenario, law, tolerance)
    values, error = next(refinements), np.inf
    for finer in refinements:
        values, error = finer, _relative_change(values, finer)
        if error <= tolerance:
            break
    else:
        warn(
            f"The continuous solution reached an estimated error of {error:.1e}, not the tolerance "
            f"of {tolerance:g}, within the limit on work. Shorten t_end, or accept that error."
        )
    warn_of_underflow(scenario, values)
    solution = frame(scenario, values.clip(0))  # exact zeros come out within the error of 0
    solution.attrs["error_estimate"] = error
    return solution


def _relative_change(coarse: Floats, fine: Floats) -> float:
    """For S and I relative to the value there or one record before; for R, to its largest."""
    size = np.abs(fine[:, :3])
    size[1:, :2] = np.maximum(size[1:, :2], size[:-1, :2])
    size[:, 2] = max(size[:, 2].max(), 1e-6 * size.max())
    return float(np.max(np.abs(fine[:, :3] - coarse[:, :3]) / np.maximum(size, 1e-250)))
