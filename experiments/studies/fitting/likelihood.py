"""A particle filter's estimate of the likelihood of counts under the stochastic process itself."""

import math
from typing import Any

import numpy as np

from abm.fast.particles import Filtered, Observations, run_filter
from abm.runs import cap_note
from experiments.studies.fitting.observations import (
    Noise,
    Observed,
    checked_noise,
    observed,
    require_fittable,
)
from frsir import checks, limits
from frsir.compiling import Flag, interruptible, new_flag
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people


def log_likelihood(
    scenario: BaseScenario,
    counts: Any,
    *,
    observe: str,
    noise: str | None = None,
    reporting: float = 1.0,
    dispersion: float | None = None,
    particles: int = 1000,
    seed: int | None = None,
) -> float:
    """The log-likelihood of the counts, by a particle filter on the fast engine.

    Its exponential is unbiased, so over several seeds average the likelihoods and not their
    logarithms.

    Args:
        scenario: a well-mixed Scenario or CompartmentScenario.
        counts: a file, a Series, or a dict that says how to read one, as in `fit`.
        observe: a compartment, read at each time, or a flow, summed since the time before.
        noise: "poisson", or with a dispersion "negative-binomial".
        reporting: the mean count is this share of the truth.
        dispersion: the negative binomial's size. The smaller it is, the noisier the counts.
        particles: how many the filter has. With more, the value varies less from seed to seed.
        seed: a whole number; None draws one.

    Returns:
        The estimate. It is −inf if no particle can give some count, which a warning then names.

    Raises:
        ScenarioError: for a scenario on a network, counts that cannot be read or do not fall on its
            steps, or another argument that cannot be used.

    Examples:
        >>> from experiments import log_likelihood
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> import pandas as pd
        >>> cases = pd.Series([30, 66, 121, 155, 148, 109], index=range(1, 7))
        >>> usual = log_likelihood(flu, cases, observe="incidence", seed=1)
        >>> usual > log_likelihood(flu.replace(r0=1.2), cases, observe="incidence", seed=1)
        True
    """
    require_fittable(scenario)
    scatter, seed = checked_noise(noise, reporting, dispersion), checks.seed_or_fresh(seed)
    particles = checks.whole("particles", particles, most=limits.PARTICLES)
    scenario, notes = whole_people(scenario)
    seen, stop = observed(scenario, counts, observe), new_flag()
    if seen.last_step < scenario.steps:
        scenario = scenario.resolved().replace(t_end=seen.last_step * scenario.dt)
    value, found = interruptible(
        lambda: filtered(scenario, seen, scatter, particles, seed, stop), stop
    )
    if found.capped[0]:
        notes.append(cap_note("In some particles", column=False))
    if value == -math.inf:
        notes.append(
            f"All {particles:,} particles died at {where_all_died(scenario, seen, found)}, so the "
            "log-likelihood is -inf. Use more particles, or parameters that suit the counts better."
        )
    for note in (*seen.notes, *notes):
        warn(note)
    return value


def filtered(
    scenario: BaseScenario,
    seen: Observed,
    noise: Noise,
    particles: int,
    seed: int,
    stop: Flag,
    *,
    keep_paths: bool = False,
) -> tuple[float, Filtered]:
    """The log-likelihood, for a scenario in whole people, and the filter's record."""
    within = seen.steps <= scenario.steps
    data = Observations(
        seen.steps[within], seen.counts[within], seen.is_flow, seen.cells, *map(float, noise)
    )
    found = run_filter(scenario, data, particles, seed, stop, keep_paths=keep_paths)
    return float(found.terms.sum() + noise.constants(seen.counts[seen.known]).sum()), found


def where_all_died(scenario: BaseScenario, seen: Observed, found: Filtered) -> str:
    row = int(np.argmin(found.terms))
    return (
        f"observation {np.searchsorted(seen.known, row) + 1} of {len(seen.known)}, the count of "
        f"{seen.counts[row]:,.0f} at time {scenario.times[seen.steps[row]]:g}"
    )
