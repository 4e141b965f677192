"""A forecast from a fit by particles."""

import os
from typing import Any

import numpy as np
import pandas as pd

from abm.runs import cap_note
from experiments.output import storage, words
from experiments.running.workers import worker_count
from experiments.studies.fitting.observed import as_delay
from experiments.studies.fitting.posterior import Posterior, last_count
from experiments.studies.fitting.result import Fit
from experiments.studies.forecast.later_counts import read_later, scored
from experiments.studies.forecast.paths import future_counts
from experiments.studies.forecast.result import Forecast
from experiments.studies.forecast.scores import LEVELS, quantiles_of
from experiments.studies.loading import load
from experiments.studies.uncertain.from_fits import notes_of
from frsir import ScenarioError, SurvivalTable, checks, limits
from frsir.errors import warn
from frsir.reading.counts import CaseCounts

_FEW_PATHS = 500
_NEGLIGIBLE = 1e-6


def forecast(
    found: Fit | str | os.PathLike[str],
    t_end: Any = None,
    *,
    counts: Any = None,
    replicates: int = 2000,
    seed: int | None = None,
    particles: int | None = None,
    location: str = "",
    workers: int | None = None,
    progress: bool | None = None,
) -> Forecast:
    """Forecast each series of a fit, at the pace of its counts and with the noise of reporting.

    Each path has a draw of the fitted keys, and goes on from a state of the outbreak that suits the
    counts. The numbers depend on the seed, never on the workers.

    Args:
        found: the result of `fit` with method="particles", or the folder that holds one.
        t_end: the time or date to forecast until. By default it is that of the last of `counts`,
            or else the fitted scenario's own.
        counts: later counts to score the forecast by, in any form that `fit` takes. For several
            series, give a dict by their names. Rows up to the fit's last count are not scored.
        replicates: the number of paths.
        seed: a whole number; None draws one, which the result records.
        particles: the filter's, at each draw. By default four times the fit's, and at least 200.
        location: what the hubs' table calls the place.
        workers: cores to use; all by default.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Forecast: the 23 quantiles of each count to come, and the scores of any that were given.

    Raises:
        ScenarioError: for a fit by the equations, a `t_end` that leaves nothing to forecast, or
            later counts that cannot be read or are at other times than the forecast's.

    Examples:
        >>> from experiments import fit, forecast
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=6, dt=0.1
        ... )
        >>> found = fit(
        ...     flu, {1: 30, 2: 66, 3: 121}, {"r0": (1, 4)}, observe="incidence",
        ...     method="particles", chains=2, samples=400, replicates=100, seed=1,
        ... )
        >>> ahead = forecast(found, t_end=5, counts={4: 155, 5: 148}, replicates=500, seed=1)
        >>> ahead.quantiles["time"].unique().tolist(), len(ahead.scores)
        ([4.0, 5.0], 2)
    """
    fit, seed, threads = _by_particles(found), checks.seed_or_fresh(seed), worker_count(workers)
    paths = checks.whole("replicates", replicates, least=20, most=limits.FORECAST_PATHS)
    if not isinstance(location, str) or len(location) > limits.NAME:
        raise ScenarioError(
            f"location = {checks.shown(location)}: give text of at most {limits.NAME} characters."
        )
    later = read_later(fit, counts)
    posterior = Posterior(fit, _end(fit, t_end, later), particles)
    rows, notes = _rows_to_come(posterior)
    if paths * len(posterior.seen.steps) > limits.FORECAST_VALUES:
        raise ScenarioError(
            f"{paths:,} paths of {len(posterior.seen.steps):,} counts are past the limit of "
            f"{limits.FORECAST_VALUES:.0e} for their product: use fewer replicates."
        )
    times = {
        name: posterior.scenario.times[posterior.seen.steps[own]] for name, own in rows.items()
    }
    if lacking := [name for name in later if name not in rows]:
        raise ScenarioError(f"No count of {lacking[0]!r} is due by t_end: give a later t_end.")
    # Faults in the later counts come to light before the work.
    scored(fit, later, {name: pd.DataFrame(0, own, [0]) for name, own in times.items()})

    drawn, is_capped = future_counts(posterior, paths, seed, threads, progress)
    samples = {
        name: pd.DataFrame(drawn[:, own].T.astype(np.int64), pd.Index(times[name], name="time"))
        for name, own in rows.items()
    }
    scores, of_scores = scored(fit, later, samples)
    notes += of_scores + notes_of(fit)
    if is_capped:
        notes.append(cap_note("In some particles", column=False))
    if paths < _FEW_PATHS:
        notes.append(f"With fewer than {_FEW_PATHS} paths, the outer quantiles are rough.")
    for note in notes:
        warn(note)
    by_path = pd.concat(samples, names=["series"]).rename_axis(columns="replicate")
    return Forecast(
        scenario=posterior.scenario,
        notes=notes,
        accounts={f"later {name}": each.account.to_dict() for name, each in later.items()},
        seed=seed,
        particles=posterior.particles,
        location=location,
        series={name: fit.series[name] for name in rows},
        fitted=fit.series_bands.loc[list(rows), ["count"]].dropna(),
        samples=by_path.stack().to_frame("value"),  # type: ignore[operator]
        quantiles=_quantiles(by_path),
        scores=scores,
    )


def _by_particles(found: Any) -> Fit:
    fit = load(found) if isinstance(found, str | os.PathLike) else found
    if not isinstance(fit, Fit):
        what = f"a {fit.kind}" if hasattr(fit, "page") else checks.shown(fit)
        raise ScenarioError(
            f"A forecast goes on from a fit to counts, and this is {what}. Give the result of "
            'fit(..., method="particles"), or the folder of frsir fit --method particles.'
        )
    if fit.method != "particles":
        raise ScenarioError(
            "This fit is by the equations, which do not know the state that the outbreak is in, so "
            'no forecast can go on from it. Run the same fit with method="particles" (--method '
            "particles), and forecast from that. For new outbreaks with this fit's draws, use "
            "run_ensemble(found.scenario, uncertain=found) (frsir run --uncertain FOLDER)."
        )
    if all(how["is_survey"] for how in fit.series.values()):
        raise ScenarioError(
            "This fit has only surveys, whose positives depend on how many will be tested. For the "
            "prevalence to come, give compare this fit as uncertain, and see its curves."
        )
    return fit


def _end(fit: Fit, t_end: Any, later: dict[str, CaseCounts]) -> float:
    calendar, last = fit.scenario.calendar, last_count(fit)
    if t_end is not None:
        end = calendar.time_of(calendar.moment("t_end", t_end))
    else:
        end = max((each.times[-1] for each in later.values()), default=fit.scenario.t_end)
    if end <= last:
        raise ScenarioError(
            f"The last fitted count is at {words.moment(fit.scenario, last)}, and the forecast "
            f"would end at {words.moment(fit.scenario, end)}: give a later t_end (--t-end)."
        )
    if checks.whole_steps(end, fit.scenario.dt) is None:
        raise ScenarioError(
            f"t_end = {end:.10g} falls between the fit's steps: give a multiple of "
            f"{fit.scenario.dt:.12g}."
        )
    if end > fit.scenario.t_end * (1 + 1e-9):
        _require_known_later(fit)
    return end


def _require_known_later(fit: Fit) -> None:
    """Code is kept as a table up to the fit's t_end, whose last value would hold for ever."""
    end = fit.scenario.t_end
    way_out = f"Forecast until {words.moment(fit.scenario, end)}, or fit with a later t_end."
    if lost := storage.lost_code(fit.notes):
        raise ScenarioError(
            f"Code is not saved, so this fit knows {lost} only until its own t_end. {way_out} A "
            "fit that has not been loaded from a folder still has its code."
        )
    for name, how in fit.series.items():
        delay = as_delay(how["delay"])
        if not isinstance(delay, SurvivalTable):
            continue
        if delay.times[-1] >= end and delay.values[-1] > _NEGLIGIBLE:
            raise ScenarioError(
                f"This fit knows the delay of {name!r} only until its own t_end, when some reports "
                f"are still to come. {way_out}"
            )


def _rows_to_come(posterior: Posterior) -> tuple[dict[str, np.ndarray], list[str]]:
    """For each series, the rows of the observations after its own last count."""
    seen, rows, notes = posterior.seen, {}, []
    for place, (name, series) in enumerate(seen.named.items()):
        own = np.flatnonzero(seen.owner == place)
        own = own[own > seen.known[seen.known_by_series[place]].max()]
        if series.is_survey:
            notes.append(
                f"{name!r} has no forecast, since it is not known how many will be tested."
            )
        elif len(own):
            rows[name] = own
        else:
            notes.append(f"{name!r} has no forecast, since none of its counts is due by t_end.")
    if not rows:
        raise ScenarioError(
            f"At the pace of the fitted counts, none is due by time {posterior.scenario.t_end:g}: "
            "give a later t_end (--t-end)."
        )
    return rows, notes


def _quantiles(by_path: pd.DataFrame) -> pd.DataFrame:
    values = quantiles_of(by_path.to_numpy().T).T
    table = by_path.index.repeat(len(LEVELS)).to_frame(index=False)
    return table.assign(quantile=np.tile(LEVELS, len(by_path)), value=values.ravel())
