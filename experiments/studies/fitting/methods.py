"""What each method of fitting finds: the estimates, and counts for their bands."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from abm.runs import cap_note
from experiments.running.progress import progress_bar
from experiments.studies.fitting import diagnostics
from experiments.studies.fitting.chains import Sampler
from experiments.studies.fitting.checkpoint import Checkpoint
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.outbreaks import in_whole_units, outbreaks
from experiments.studies.fitting.refitting import Refitted
from experiments.studies.fitting.sampling import MOST_R_HAT, Sampling, State
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.compiling import interruptible

Generators = Callable[[str], np.random.Generator]  # each label has its own stream

_BAND_POINTS, _BAND_PATHS = 100, 10
_FEWEST_EFFECTIVE, _MOST_SPREAD = 100, 2.5


@dataclass
class Found:
    estimate: Refitted  # the bootstrap's own, or with the posterior's points in their place
    simulated: Floats  # counts, by run and row
    log_likelihood: float
    columns: dict[str, Any]
    settings: dict[str, float]
    posterior: xr.Dataset | None = None
    notes: list[str] = field(default_factory=list)


def by_equations(model: Model, best: Optimum, refitted: Refitted, generator: Generators) -> Found:
    simulated: list[Floats] = []
    rng = generator("bands")
    for point in [refitted.value, *refitted.draws[: _BAND_POINTS - 1]]:
        point = in_whole_units(model, point)
        with suppress(ScenarioError if simulated else ()):  # type: ignore[arg-type]
            series = outbreaks(model, point, rng, to_end=True)
            simulated += [model.observations(point).draw(rng, next(series)) for _ in range(4)]
    return Found(
        estimate=refitted,
        simulated=np.array(simulated),
        log_likelihood=best.seen.log_likelihood(model.data.counts, best.truth),
        columns={"uncorrected": model.values(best.point)},
        settings={},
    )


def by_particles(
    sampling: Sampling,
    chains: int,
    generator: Generators,
    *,
    checkpoint: Checkpoint,
    progress: bool | None,
) -> Found:
    sampler, length, rng = sampling.sampler, sampling.length, generator("bands")
    model, stop = sampler.model, sampler.stop
    state, model.refusal = checkpoint.state() or (_new_state(sampling, chains, generator), None)
    with progress_bar("Sampling", chains * length.most_steps, progress) as show:
        sampling.run(state, show, lambda each: checkpoint.keep_state(each, model.refusal))
    by_chain = state.kept(length)
    points = by_chain.reshape(-1, len(model.keys))
    low, value, high = np.quantile(points, [0.025, 0.5, 0.975], axis=0)
    log_likelihood, spread = interruptible(lambda: sampler.pilot(value, rng), stop)
    of_keys = np.moveaxis(model.reported_values(by_chain), 2, 0)
    r_hats, sizes = (
        list(map(measure, np.moveaxis(by_chain, 2, 0)))
        for measure in (diagnostics.r_hat, diagnostics.effective_size)
    )
    notes = _of_convergence(max(r_hats), min(sizes), length.effective_samples)
    if spread > _MOST_SPREAD:
        notes.append(
            f"With {sampler.particles:,} particles the filter's log-likelihood varies by "
            f"{spread:.2g}, which makes chains stick. Use more particles, or noisier observations."
        )
    if any(chain.capped for chain in state.chains):
        notes.append(cap_note("In some particles", column=False))
    if model.refusal:
        notes.append(f"The prior is 0 where the bounds give no valid scenario. {model.refusal}")
    covariance = np.atleast_2d(np.cov(points.T))
    return Found(
        estimate=sampling.refitted._replace(
            value=value, low=low, high=high, draws=points, covariance=covariance
        ),
        simulated=interruptible(lambda: _paths_given_counts(sampler, points, rng), stop),
        log_likelihood=log_likelihood,
        columns={"r_hat": r_hats, "ess": sizes},
        settings={
            "chains": chains,
            "samples": by_chain.shape[1],
            "particles": sampler.particles,
            "acceptance": float(np.diff(by_chain, axis=1).any(axis=2).mean()),
            "filter_sd": spread,
        },
        posterior=xr.Dataset(
            {key: (("chain", "draw"), each) for key, each in zip(model.keys, of_keys, strict=True)},
            {"chain": np.arange(chains), "draw": np.arange(by_chain.shape[1])},
        ),
        notes=notes,
    )


def _new_state(sampling: Sampling, chains: int, generator: Generators) -> State:
    sampler, point, rng = sampling.sampler, sampling.refitted.value, generator("particles")
    if sampler.is_given:  # here a request that is too large is an error, and not a refused point
        interruptible(lambda: sampler.filter(point, rng, to_end=True), sampler.stop)
    else:
        interruptible(lambda: sampler.choose_particles(point, rng), sampler.stop)
    return sampling.new_state([generator(f"chain {number}") for number in range(chains)])


def _of_convergence(r_hat: float, size: float, target: int | None) -> list[str]:
    if r_hat > MOST_R_HAT or size < _FEWEST_EFFECTIVE:
        return [
            f"The chains have not converged: R-hat is up to {r_hat:.3f}, and the effective sample "
            f"size as low as {size:.0f}. Do not rely on the estimates until those are below "
            f"{MOST_R_HAT} and above {_FEWEST_EFFECTIVE}: use more samples, or give "
            "effective_samples to run until then."
        ]
    if target and size < target:
        return [
            f"The cap on samples left the effective sample size at {size:.0f}, below the target of "
            f"{target:,}. Raise samples to reach it."
        ]
    return []


def _paths_given_counts(sampler: Sampler, points: Floats, rng: np.random.Generator) -> Floats:
    """New counts around paths that the filter found, carried on to t_end."""
    model = sampler.model
    simulated = [np.empty((0, len(model.seen.steps)))]
    for point in rng.choice(points, _BAND_POINTS):
        log_likelihood, found = sampler.filter(point, rng, to_end=True)
        if np.isfinite(log_likelihood) and not sampler.stop[0]:
            paths = found.paths(rng.choice(sampler.particles, _BAND_PATHS, p=found.weights))
            truths = paths[:, model.seen.in_time.argsort()]
            simulated.append(model.observations(point).draw(rng, truths))
    return np.vstack(simulated)
