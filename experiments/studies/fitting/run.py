"""Fitting a scenario's free keys to counts, with intervals that allow for chance."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.running.engines import derived_seed
from experiments.running.progress import progress_bar
from experiments.running.workers import worker_count
from experiments.studies.fitting import cautions, equations, methods, refitting
from experiments.studies.fitting.assembling import assembled
from experiments.studies.fitting.chains import Sampler
from experiments.studies.fitting.checkpoint import (
    Checkpoint,
    claimed_for_fit,
    digest_of,
    scenario_as_input,
)
from experiments.studies.fitting.free_keys import (
    checked_priors,
    is_of_noise,
    of_series,
    refuse_keys_of_noise,
)
from experiments.studies.fitting.model import Data, Model
from experiments.studies.fitting.observations import Observations, require_fittable
from experiments.studies.fitting.observed import Observed, named_series
from experiments.studies.fitting.result import Fit
from experiments.studies.fitting.sampling import Length, Sampling
from experiments.studies.fitting.study_files import read_fit
from experiments.theory.step_advice import step_error, step_notes
from frsir import FrsirWarning, Scenario, ScenarioError, checks, limits
from frsir.compiling import new_flag
from frsir.errors import unknown, warn
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people

_METHODS = ("equations", "particles")
OF_PARTICLES = ("particles", "chains", "samples", "effective_samples")
_SAMPLES, _CAP = 2000, 50_000


class _Options(NamedTuple):
    method: str
    starts: int
    replicates: int
    particles: int | None
    chains: int
    length: Length


def fit(
    scenario: BaseScenario | str | os.PathLike[str],
    counts: Any = None,
    free: Mapping[str, Any] | None = None,
    *,
    observe: Any = None,
    noise: str | None = None,
    reporting: float = 1.0,
    dispersion: float | None = None,
    method: str | None = None,
    starts: int | None = None,
    replicates: int | None = None,
    particles: int | None = None,
    chains: int | None = None,
    samples: int | None = None,
    effective_samples: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> Fit:
    """Estimate some keys of a well-mixed scenario from counts. docs/fitting.md has the methods.

    Args:
        scenario: a Scenario or a CompartmentScenario, which gives every key that is not free. Or a
            scenario file, whose section [fit] gives whatever is not given here.
        counts: an Observed for each name, or one. Or else a file or a Series, by time or by date,
            which `observe` and the next three describe. Missing counts are skipped. To say how to
            read it, give a dict of the "file" and any of "column", "time_column", "sheet",
            "origin", "where", "since", "until", "cumulative", "line_list", "time_format",
            "time_unit", "sort", "missing" and "encoding". docs/tables.md explains them.
        free: each key to fit, with its bounds or a frozen `scipy.stats` law as its prior. A key is
            any number that `Scenario.replace` takes, or a series' own, such as "cases.reporting",
            "cases.dispersion" or "cases.delay.mean". A lone series needs no name for the first two.
        observe: a compartment, read at each time, or a flow, summed since the time before. A list
            is their sum.
        noise: "poisson", or with a dispersion "negative-binomial".
        reporting: the mean count is this share of the truth.
        dispersion: the negative binomial's size. The smaller it is, the noisier the counts.
        method: "equations", the default, fits those, and takes its intervals from refitting
            simulated outbreaks. "particles" goes on to the stochastic model's posterior.
        starts: how many points the search starts from (8).
        replicates: how many simulated outbreaks the intervals rest on (200).
        particles: by default enough for the log-likelihood to vary by about 1.
        chains, samples: by default 4 chains of 2,000 samples, after a warm-up of half as many.
        effective_samples: run until every key has this many, and an R-hat of at most 1.05. Then
            `samples` is the cap, and 50,000 by default.
        seed: a whole number; None draws one, which the result records.
        workers: cores for the chains; all by default. The numbers do not depend on them.
        out: a folder that the fit saves to as it goes, and that holds the result in the end.
        resume: go on from what `out` holds of this very fit.
        force: replace what `out` holds.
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
    how = {
        "counts": counts,
        "free": free,
        "method": method,
        "starts": starts,
        "replicates": replicates,
        "particles": particles,
        "chains": chains,
        "samples": samples,
        "effective_samples": effective_samples,
        "seed": seed,
    }
    how = {key: value for key, value in how.items() if value is not None}
    if isinstance(scenario, str | os.PathLike):
        how, scenario = with_study_file(scenario, how), Scenario.load(scenario)
    require_fittable(scenario)
    scenario = scenario.as_certain()
    options, cores = _checked_options(how), worker_count(workers)
    if how.get("counts") is None:
        raise ScenarioError(
            "There are no counts to fit: give a file of them, or in the scenario's file a section "
            "such as [fit.series.cases]."
        )
    series = named_series(
        how["counts"], observe=observe, noise=noise, reporting=reporting, dispersion=dispersion
    )
    model = _model(scenario, series, how.get("free"))
    if options.method == "equations":
        refuse_keys_of_noise(model.keys)
    with claimed_for_fit(out, resume=resume, force=force) as checkpoint:
        seed = checks.seed_or_fresh(how.get("seed", checkpoint.seed))
        inputs = _digests(model, options, seed)
        checkpoint.begin(seed, inputs)
        if checkpoint.finished:
            return checkpoint.finished
        # What the scenario warns of at the points on the way is of no concern.
        with warnings.catch_warnings(action="ignore", category=FrsirWarning), model.memory.in_use():
            optima, found = _found(model, options, seed, checkpoint, cores=cores, progress=progress)
            settings = {"starts": options.starts, "replicates": options.replicates} | found.settings
            result = assembled(
                model,
                optima,
                found,
                method=options.method,
                seed=seed,
                settings=settings,
                inputs=inputs,
            )
        if options.replicates < 100:
            result.notes.append(
                "With under 100 replicates, the test of the model's fit cannot warn."
            )
        to_warn_of = [note for note in result.notes if note not in result.scenario.notes]
        result.notes.extend(_plain_notes(model, found, result.scenario))
        checkpoint.finish(result)
    for note in to_warn_of:
        warn(note)
    return result


def with_study_file(source: str | os.PathLike[str], how: Mapping[str, Any]) -> dict[str, Any]:
    """What the file says under [fit], where `how` does not say otherwise. Free keys add up."""
    written = read_fit(source)
    if how.get("method") == "equations":
        written = {key: value for key, value in written.items() if key not in OF_PARTICLES}
    given = how.get("free") or {}
    free = {
        k: v for k, v in written["free"].items() if checks.plain(k) not in map(checks.plain, given)
    }
    return (
        written | {"counts": written["counts"] or None} | dict(how) | {"free": free | dict(given)}
    )


def _checked_options(how: Mapping[str, Any]) -> _Options:
    method, particles = checks.plain(how.get("method", "equations")), how.get("particles")
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if method == "equations" and how.keys() & set(OF_PARTICLES):
        raise ScenarioError(
            'particles, chains, samples and effective_samples are for the method "particles": '
            "choose that, or leave them out."
        )
    if particles is not None:
        particles = checks.whole("particles", particles, least=2, most=limits.PARTICLES)
    if (target := how.get("effective_samples")) is not None:
        target = checks.whole("effective_samples", target, most=10**6)
    samples = how.get("samples", _CAP if target else _SAMPLES)
    return _Options(
        method=method,
        starts=checks.whole("starts", how.get("starts", 8), most=1000),
        replicates=checks.whole("replicates", how.get("replicates", 200), least=40, most=10**5),
        particles=particles,
        chains=checks.whole("chains", how.get("chains", 4), most=limits.WORKERS),
        length=Length(checks.whole("samples", samples, least=20, most=10**6), target),
    )


def _model(scenario: BaseScenario, series: Mapping[str, Observed], free: Any) -> Model:
    priors = checked_priors(free, scenario, list(series))
    of_all = (of_series(key, list(series)) for key in priors)
    dispersed = [own.series for own in of_all if own and own.key == "dispersion"]
    model = Model(scenario, Observations.read(scenario, series, dispersed), priors)
    known, flat = model.data.counts, len(priors) - len(model.with_laws)
    if len(known) <= flat or (flat and not known.any()):
        raise ScenarioError(
            f"{len(known)} counts that add up to {known.sum():g} cannot settle {len(priors)} free "
            "keys: give more counts than keys, with some above 0."
        )
    return model


def _found(
    model: Model,
    options: _Options,
    seed: int,
    checkpoint: Checkpoint,
    *,
    cores: int,
    progress: bool | None,
) -> tuple[list[equations.Optimum], methods.Found]:
    def generator(label: str) -> np.random.Generator:
        return np.random.default_rng(derived_seed(seed, label))

    for_mode, replicates = Data(model.data.counts, None), options.replicates
    if saved := checkpoint.bootstrap():
        optima, refitted = (
            [equations.optimum_at(model, for_mode, each) for each in saved[0]],
            saved[1],
        )
    else:
        optima = equations.from_several_starts(model, for_mode, options.starts, generator("starts"))
        with progress_bar("Refitting outbreaks", replicates + replicates // 4, progress) as show:
            refitted = refitting.refit(model, optima[0], replicates, generator("runs"), show)
        checkpoint.keep_bootstrap([each.point for each in optima], refitted)
    if options.method == "equations":
        return optima, methods.by_equations(model, optima[0], refitted, generator)
    sampling = Sampling(
        Sampler(model, options.particles, new_flag()), refitted, options.length, cores
    )
    found = methods.by_particles(
        sampling, options.chains, generator, checkpoint=checkpoint, progress=progress
    )
    if any(of_noise := list(map(is_of_noise, model.keys))):
        # The search left those keys anywhere, so the fit is tested again at their medians.
        point = np.where(of_noise, found.estimate.value, optima[0].point)
        optima = [equations.optimum_at(model, for_mode, point)]
        misfit_p = refitting.misfit_at(model, optima[0], replicates, generator("misfit"))
        found.estimate = found.estimate._replace(misfit_p=misfit_p)
    return optima, found


def _plain_notes(model: Model, found: methods.Found, fitted: BaseScenario) -> list[str]:
    return [
        *cautions.of_learning(model, found.estimate),
        *step_notes({"At the estimates: ": step_error(fitted)}),
        *(f"For the simulated outbreaks: {note}" for note in whole_people(fitted)[1]),
    ]


def _digests(model: Model, options: _Options, seed: int) -> dict[str, str]:
    seen, levels = model.seen, np.linspace(0.05, 0.95, 7)
    arrays = seen.steps, seen.counts, seen.tested, seen.reporting, seen.dispersion, *seen.unreported
    parts = {
        "scenario": scenario_as_input(model.base),
        "series": [[*seen.named], [s.observe for s in seen.named.values()], *map(list, arrays)],
        "free keys": [model.keys, *(each.quantile(levels).tolist() for each in model.priors)],
        "options": options,
        "seed": seed,
    }
    return {name: digest_of(part) for name, part in parts.items()}
