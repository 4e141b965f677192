"""Fitting a scenario's free keys to counts, with intervals that allow for chance."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.runs import cap_note
from experiments.running.engines import derived_seed
from experiments.running.progress import progress_bar
from experiments.running.workers import worker_count
from experiments.studies.fitting import cautions, diagnostics, equations, refitting
from experiments.studies.fitting.chains import Sampler
from experiments.studies.fitting.model import Model, checked_bounds
from experiments.studies.fitting.observations import checked_noise, observed, require_fittable
from experiments.studies.fitting.outbreaks import in_whole_units, outbreaks
from experiments.studies.fitting.refitting import Refitted
from experiments.studies.fitting.result import BAND_LEVELS, Fit
from experiments.theory.step_advice import step_error, step_notes
from frsir import FrsirWarning, ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.compiling import interruptible, new_flag
from frsir.errors import unknown, warn
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people
from meanfield.discrete.solver import attempt

_METHODS = ("equations", "particles")
_BAND_POINTS, _BAND_PATHS = 100, 10
_MOST_R_HAT, _FEWEST_EFFECTIVE, _MOST_SPREAD = 1.05, 100, 2.5


@dataclass
class _Found:
    """What a method finds."""

    estimate: Refitted  # the bootstrap's own, or with the posterior's points in their place
    simulated: Floats  # counts, by run and time
    log_likelihood: float
    columns: dict[str, Any]
    settings: dict[str, float]
    posterior: xr.Dataset | None = None
    notes: list[str] = field(default_factory=list)


def fit(
    scenario: BaseScenario,
    counts: Any,
    free: Mapping[str, Sequence[float]],
    *,
    observe: str,
    noise: str | None = None,
    reporting: float = 1.0,
    dispersion: float | None = None,
    method: str = "equations",
    starts: int = 8,
    replicates: int = 200,
    particles: int | None = None,
    chains: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate some keys of a well-mixed scenario from counts. docs/fitting.md has the methods.

    Args:
        scenario: a Scenario or a CompartmentScenario, which gives every key that is not free.
        counts: a file or a Series, by time or by date. Missing counts are skipped. To say how to
            read it, give a dict of the "file" and any of "column", "time_column", "sheet",
            "origin", "where", "since", "until", "cumulative", "line_list", "time_format",
            "time_unit", "sort", "missing" and "encoding". docs/tables.md explains them.
        free: the bounds of each key to fit: any number that `Scenario.replace` takes, "reporting"
            or "dispersion".
        observe: a compartment, read at each time, or a flow, summed since the time before.
        noise: "poisson", or with a dispersion "negative-binomial".
        reporting: the mean count is this share of the truth.
        dispersion: the negative binomial's size. The smaller it is, the noisier the counts.
        method: "equations" fits those, and takes its intervals from refitting simulated outbreaks.
            "particles" goes on from there to the posterior under flat priors within the bounds.
        starts: how many points the search starts from.
        replicates: how many simulated outbreaks the intervals rest on.
        particles: by default enough for the log-likelihood to vary by about 1.
        chains, samples: by default 4 chains of 2,000 samples, after a warm-up of half as many.
        seed: a whole number; None draws one, which the result records.
        workers: cores for the chains; all by default. The numbers do not depend on them.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Fit: the estimates with 95% intervals, and the scenario at those estimates.

    Raises:
        ScenarioError: for a scenario on a network, counts that cannot be read or are too few,
            bounds within which nothing can be fitted, or another argument that cannot be used.

    Examples:
        >>> from experiments import fit
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     susceptible=990, infected=10, infection_rate=0.002, recovery=Exponential(1),
        ...     t_end=6, dt=0.05,
        ... )
        >>> import pandas as pd
        >>> cases = pd.Series([30, 66, 121, 155, 148, 109], index=range(1, 7))
        >>> free = {"infection_rate": (0.001, 0.004)}
        >>> found = fit(flu, cases, free, observe="incidence", starts=1, replicates=100, seed=1)
        >>> round(found.scenario.infection_rate, 3)
        0.002
    """
    require_fittable(scenario)
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if method == "equations" and (particles, chains, samples) != (None, None, None):
        raise ScenarioError(
            'particles, chains and samples are for the method "particles": choose that, or leave '
            "them out."
        )
    bounds, seed, cores = checked_bounds(free), checks.seed_or_fresh(seed), worker_count(workers)
    scatter = checked_noise(noise, reporting, dispersion, "dispersion" in bounds)
    starts = checks.whole("starts", starts, most=1000)
    replicates = checks.whole("replicates", replicates, least=40, most=10**5)
    if particles is not None:
        particles = checks.whole("particles", particles, least=2, most=limits.PARTICLES)
    chains = checks.whole("chains", 4 if chains is None else chains, most=limits.WORKERS)
    samples = checks.whole("samples", 2000 if samples is None else samples, least=20, most=10**6)
    seen = observed(scenario, counts, observe)
    model, known = Model(scenario, seen, scatter, bounds), seen.counts[seen.known]
    if len(known) <= len(bounds) or not known.any():
        raise ScenarioError(
            f"{len(known)} counts that add up to {known.sum():g} cannot settle {len(bounds)} free "
            "keys: give more counts than keys, with some above 0."
        )

    def generator(label: object) -> np.random.Generator:
        return np.random.default_rng(derived_seed(seed, label))

    # What the scenario warns of at the points on the way is of no concern.
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):
        optima = equations.from_several_starts(model, known, starts, generator("starts"))
        with progress_bar("Refitting outbreaks", replicates + replicates // 4, progress) as show:
            refitted = refitting.refit(model, known, optima[0], replicates, generator("runs"), show)
        if method == "equations":
            found = _by_equations(model, optima[0], refitted, generator("bands"))
        else:
            sampler = Sampler(model, particles, new_flag())
            rngs = [generator(f"chain {number}") for number in range(chains)]
            found = _by_particles(
                sampler, refitted, samples, rngs, generator("bands"), cores=cores, progress=progress
            )
        estimate = found.estimate
        fitted = model.scenario(estimate.value, to_end=True)
        notes = [
            *seen.notes,
            *cautions.of_lost_detail(scenario.process, fitted.process),
            *cautions.of_bounds(model, np.array([optima[0].point, estimate.value])),
            *cautions.of_identifiability(model, estimate, optima),
            *cautions.of_misfit(refitted),
            *found.notes,
        ]
    if replicates < 100:
        notes.append("With under 100 replicates, the test of the model's fit cannot warn.")
    for note in notes:
        warn(note)
    notes += step_notes({"At the estimates: ": step_error(fitted)})
    notes += [f"For the simulated outbreaks: {note}" for note in whole_people(fitted)[1]]
    columns = {key: model.values(getattr(estimate, key)) for key in ("value", "low", "high")}
    columns |= {"lower_bound": model.low, "upper_bound": model.high} | found.columns
    scatter = model.noise(estimate.value)
    return Fit(
        scenario=fitted,
        notes=notes,
        method=method,
        seed=seed,
        source=seen.source,
        accounts={"counts": seen.account.to_dict()}
        | {key: account.to_dict() for key, account in scenario.accounts.items()},
        observe=seen.name,
        is_flow=seen.is_flow,
        reporting=scatter.reporting,
        dispersion=scatter.dispersion if np.isfinite(scatter.dispersion) else None,
        log_likelihood=found.log_likelihood,
        misfit_p=refitted.misfit_p,
        settings={"starts": starts, "replicates": replicates} | found.settings,
        estimates=pd.DataFrame(columns, pd.Index(model.keys, name="key")),
        draws=pd.DataFrame(model.values(estimate.draws), columns=model.keys).rename_axis("draw"),
        bands=_bands(model, fitted, found),
        posterior=found.posterior,
    )


def _by_equations(
    model: Model, best: equations.Optimum, refitted: Refitted, rng: np.random.Generator
) -> _Found:
    simulated: list[Floats] = []
    for point in [refitted.value, *refitted.draws[: _BAND_POINTS - 1]]:
        point = in_whole_units(model, point)
        with suppress(ScenarioError if simulated else ()):  # type: ignore[arg-type]
            series = outbreaks(model, point, rng, to_end=True)
            simulated += [model.noise(point).draw(rng, next(series)) for _ in range(4)]
    columns = {"uncorrected": model.values(best.point)}
    return _Found(refitted, np.array(simulated), best.log_likelihood, columns=columns, settings={})


def _by_particles(
    sampler: Sampler,
    refitted: Refitted,
    samples: int,
    rngs: list[np.random.Generator],
    rng: np.random.Generator,
    cores: int,
    progress: bool | None,
) -> _Found:
    model, stop = sampler.model, sampler.stop
    if sampler.is_given:  # here a request that is too large is an error, and not a refused point
        interruptible(lambda: sampler.filter(refitted.value, rng, to_end=True), stop)
    else:
        interruptible(lambda: sampler.choose_particles(refitted.value, rng), stop)
    model.refusal = None
    with progress_bar("Sampling", len(rngs) * (samples + samples // 2), progress) as show:
        chains = sampler.run(refitted.draws, refitted.covariance, samples, rngs, cores, show)
    by_chain = np.array([chain.points for chain in chains])
    points = by_chain.reshape(-1, len(model.keys))
    low, value, high = np.quantile(points, [0.025, 0.5, 0.975], axis=0)
    log_likelihood, spread = interruptible(lambda: sampler.pilot(value, rng), stop)
    of_keys = np.moveaxis(model.values(by_chain), 2, 0)
    r_hats, sizes = (list(map(f, of_keys)) for f in (diagnostics.r_hat, diagnostics.effective_size))
    notes = []
    if max(r_hats) > _MOST_R_HAT or min(sizes) < _FEWEST_EFFECTIVE:
        notes.append(
            f"The chains have not converged: R-hat is up to {max(r_hats):.3f}, and the effective "
            f"sample size as low as {min(sizes):.0f}. Do not rely on the estimates until those are "
            f"below {_MOST_R_HAT} and above {_FEWEST_EFFECTIVE}: use more samples."
        )
    if spread > _MOST_SPREAD:
        notes.append(
            f"With {sampler.particles:,} particles the filter's log-likelihood varies by "
            f"{spread:.2g}, which makes chains stick. Use more particles, or noisier observations."
        )
    if any(chain.capped for chain in chains):
        notes.append(cap_note("In some particles", column=False))
    if model.refusal:
        notes.append(f"The prior is 0 where the bounds give no valid scenario. {model.refusal}")
    cov = np.atleast_2d(np.cov(points.T))
    return _Found(
        estimate=refitted._replace(value=value, low=low, high=high, draws=points, covariance=cov),
        simulated=interruptible(lambda: _paths_given_counts(sampler, points, rng), stop),
        log_likelihood=log_likelihood,
        columns={"r_hat": r_hats, "ess": sizes},
        settings={
            "chains": len(chains),
            "samples": samples,
            "particles": sampler.particles,
            "acceptance": sum(chain.accepted for chain in chains) / len(points),
            "filter_sd": spread,
        },
        posterior=xr.Dataset(
            {key: (("chain", "draw"), each) for key, each in zip(model.keys, of_keys, strict=True)},
            {"chain": np.arange(len(chains)), "draw": np.arange(samples)},
        ),
        notes=notes,
    )


def _paths_given_counts(sampler: Sampler, points: Floats, rng: np.random.Generator) -> Floats:
    """New counts around paths that the filter found, carried on to t_end."""
    simulated = [np.empty((0, len(sampler.model.seen.steps)))]
    for point in rng.choice(points, _BAND_POINTS):
        log_likelihood, found = sampler.filter(point, rng, to_end=True)
        if np.isfinite(log_likelihood) and not sampler.stop[0]:
            paths = found.paths(rng.choice(sampler.particles, _BAND_PATHS, p=found.weights))
            simulated.append(sampler.model.noise(point).draw(rng, paths))
    return np.vstack(simulated)


def _bands(model: Model, fitted: BaseScenario, found: _Found) -> pd.DataFrame:
    seen, (solved, too_coarse, _) = model.seen, attempt(fitted)
    mean = model.noise(found.estimate.value).reporting * seen.truth(solved.counts, solved.flows)
    columns = {
        "count": seen.counts,
        "equations": np.where(0 < too_coarse <= seen.steps.max(), np.nan, mean),
    }
    runs = found.simulated if len(found.simulated) else np.full((1, len(mean)), np.nan)
    columns |= {f"q{level:g}": np.quantile(runs, level, axis=0) for level in BAND_LEVELS}
    return pd.DataFrame(columns, pd.Index(fitted.times[seen.steps], name="time"))
