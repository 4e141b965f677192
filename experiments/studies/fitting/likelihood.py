"""A particle filter's estimate of the likelihood of counts under the stochastic process itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abm.fast.particles import Filtered, prepare_filter
from abm.runs import cap_note
from experiments.studies.fitting.observations import Observations, require_fittable
from experiments.studies.fitting.observed import named_series
from frsir import checks, limits
from frsir.compiling import Flag, interruptible, new_flag
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people


def log_likelihood(
    scenario: BaseScenario,
    counts: Any,
    *,
    observe: Any = None,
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
        counts: an Observed for each name, or one. Or else a file, a Series, or a dict that says how
            to read one, as in `fit`, which the next four arguments describe.
        observe: a compartment, read at each time, or a flow, summed since the time before. A list
            is their sum.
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
    given = named_series(
        counts, observe=observe, noise=noise, reporting=reporting, dispersion=dispersion
    )
    seed, stop = checks.seed_or_fresh(seed), new_flag()
    particles = checks.whole("particles", particles, most=limits.PARTICLES)
    scenario, notes = whole_people(scenario)
    seen = Observations.read(scenario, given)
    if seen.last_step < scenario.steps:
        scenario = scenario.resolved().replace(t_end=seen.last_step * scenario.dt)
    value, found = interruptible(filter_of(scenario, seen, particles, seed, stop), stop)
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


def filter_of(
    scenario: BaseScenario,
    seen: Observations,
    particles: int,
    seed: int,
    stop: Flag,
    *,
    keep_paths: bool = False,
) -> Callable[[], tuple[float, Filtered]]:
    """For a scenario in whole people. It gives the log-likelihood and the filter's record."""
    series, rows = seen.for_filter(scenario.steps)
    run = prepare_filter(
        scenario, series, rows, particles=particles, seed=seed, stop=stop, keep_paths=keep_paths
    )
    highest = seen.highest_log_likelihood(seen.counts[seen.known])

    def filtered() -> tuple[float, Filtered]:
        found = run()
        return float(found.terms.sum() + highest), found

    return filtered


def where_all_died(scenario: BaseScenario, seen: Observations, found: Filtered) -> str:
    row = seen.in_time[np.argmin(found.terms)]
    own = seen.known[seen.known_by_series[seen.owner[row]]]
    whose = f" in {list(seen.named)[seen.owner[row]]!r}" if len(seen.named) > 1 else ""
    return (
        f"observation {np.searchsorted(own, row) + 1} of {len(own)}{whose}, the count of "
        f"{seen.counts[row]:,.0f} at time {scenario.times[seen.steps[row]]:g}"
    )
