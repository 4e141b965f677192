"""Ensembles: many runs of one scenario."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import meanfield
from abm.runs import cap_note
from experiments.estimates import share
from experiments.output.deferred import Deferred
from experiments.output.scenario_words import has_named_flows
from experiments.running.blocks import Job, Probe
from experiments.running.checkpoints import Checkpoint, claimed_for_runs, resume_state
from experiments.running.choices import EngineChoice
from experiments.running.engines import (
    block_size,
    build_engine,
    engine_kind,
    engine_name,
    engine_notes,
    is_users_own,
)
from experiments.running.parameters import with_parameters
from experiments.running.precision import DEFAULT_CAP, unmet
from experiments.running.progress import progress_bar
from experiments.running.recording import Recording, outcome_names
from experiments.running.reporters import own_reporters
from experiments.running.settings import Request, Settings
from experiments.running.thinning import recorded_rows, thinned
from experiments.running.totals import Totals
from experiments.running.user_code import code_digest
from experiments.running.workers import Workers, open_workers
from experiments.studies.ensemble.result import Ensemble
from experiments.theory.curves import Curves, curves_of, default_take_off
from experiments.theory.step_advice import StepError, step_error, step_notes
from frsir import ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.rounding import whole_people

DEFAULT_REPLICATES = 200
DEFAULT_PATH_BYTES = 256 * 10**6


def run_ensemble(
    scenario: BaseScenario,
    replicates: int | None = None,
    *,
    seed: int | None = None,
    engine: EngineChoice = "fast",
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    precision: Mapping[str, float] | None = None,
    take_off: float | None = None,
    keep: int | None = None,
    record_every: int | None = None,
    flows: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> Ensemble:
    """Run a scenario many times. The numbers depend on the seed, never on the workers.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        replicates: the number of runs (200), or with `precision` their cap (100,000).
        seed: a whole number; None draws one, which the result records.
        engine: "fast", "mesa", "continuous", a subclass of FrSIRModel, or a function
            (scenario, rng) -> array of shape (steps + 1, compartments), with a last axis
            of groups if there are any.
        parameters: keyword arguments for an engine of your own.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        precision: standard errors to reach, by outcome, as in {"peak": 0.5}.
        take_off: a run took off if this many people were infectious at once.
        keep: how many of the first runs keep their paths; by default what fits in 256 MB.
        record_every: record every so many steps, and the last. Outcomes still see every step.
        flows: record each flow's count since the record before too, such as weekly cases.
        out: a folder that the run saves to as it goes, and that holds the result in the end.
        resume: go on from what `out` holds, with its settings wherever these are None.
        force: replace what `out` holds.
        progress: show a bar; by default only on a terminal.

    Returns:
        An Ensemble: the mean and spread over time, each run's outcomes, and the kept paths.

    Raises:
        ScenarioError: for an argument that cannot be used, a request past the limits, or an `out`
            that is in use or holds results that are not to be resumed or replaced.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import run_ensemble
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> runs = run_ensemble(flu, 50, seed=1)
        >>> runs.replicates, runs.series
        (50, ['S', 'I', 'R'])
    """
    engine = with_parameters(engine, parameters)
    request = Request(
        replicates, seed, precision, take_off, keep=keep, record_every=record_every, flows=flows
    )
    with claimed_for_runs(out, Ensemble.file_names(), resume=resume, force=force) as checkpoint:
        prepared = prepare(scenario, engine, request, checkpoint)
        for note in prepared.notes:
            warn(note)
        prepared = replace(prepared, step_notes=step_notes({"": prepared.step_error()}))
        with open_workers(workers, scheduler) as pool:
            ensemble, _ = execute(prepared, pool, progress=progress)
    for note in ensemble.notes_on_runs:
        if note not in (*prepared.notes, *prepared.curves.notes, *prepared.step_notes):
            warn(note)
    return ensemble


def run_replicate(
    scenario: BaseScenario,
    replicate: int,
    *,
    seed: int,
    engine: EngineChoice = "fast",
    parameters: Mapping[str, Any] | None = None,
    flows: bool = False,
) -> pd.DataFrame:
    """One run of an ensemble again, alone.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        replicate: the run's number in its ensemble, from 0.
        seed: the seed that the ensemble recorded.
        engine: "fast", "mesa", "continuous" or your own, as in `run_ensemble`.
        parameters: keyword arguments for an engine of your own.
        flows: give each flow's count in each step too.

    Returns:
        A table by time, at every step, with a column for each compartment, for each flow if they
        were asked for, and for each group's part.

    Raises:
        ScenarioError: for an argument that cannot be used, such as a seed of None.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import run_ensemble, run_replicate
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> peaks = run_ensemble(flu, 10, seed=1).outcomes["peak"]
        >>> bool(run_replicate(flu, 7, seed=1)["I"].max() == peaks[7])
        True
    """
    require_scenario(scenario)
    if seed is None:
        raise ScenarioError("seed = None: give the seed that the ensemble recorded.")
    scenario, notes = whole_people(scenario)
    engine = with_parameters(engine, parameters)
    built = build_engine(engine, scenario, checks.seed_or_fresh(seed), flows)
    for note in (*notes, *engine_notes(engine)):
        warn(note)
    runs = built.run(checks.whole("replicate", replicate, least=0), 1)
    if runs.capped_steps[0]:
        warn(cap_note("In this run"))
    rows = np.arange(scenario.steps + 1)
    recording = Recording(scenario.process, scenario.times, rows, flows=flows, flow_totals=False)
    series = recording.with_totals(recording.paths(runs))[0]
    return pd.DataFrame(series, pd.Index(scenario.times, name="time"), recording.series)


@dataclass(frozen=True)
class Prepared:
    """An ensemble that has passed every check, and has not run yet."""

    scenario: BaseScenario
    kind: str
    settings: Settings
    job: Job
    curves: Curves
    notes: list[str]
    checkpoint: Checkpoint | None
    default_take_off: bool
    step_notes: Sequence[str] = ()

    def step_error(self) -> StepError | None:
        """The continuous engine takes no steps, so it has none."""
        return None if self.kind == "continuous" else step_error(self.scenario, self.curves)

    def with_take_off(self, take_off: float) -> "Prepared":
        settings = replace(self.settings, take_off=take_off)
        job = replace(self.job, take_off=take_off)
        return replace(self, settings=settings, job=job, default_take_off=False)


def prepare(
    scenario: BaseScenario,
    engine: EngineChoice,
    request: Request,
    checkpoint: Checkpoint | None = None,
) -> Prepared:
    """Check everything, and fill in what was not asked for from the checkpoint or by default."""
    require_scenario(scenario)
    kind = engine_kind(engine)
    scenario, notes = whole_people(scenario)
    notes += engine_notes(engine)
    flows = bool(
        checkpoint and checkpoint.records_flows if request.flows is None else request.flows
    )
    # The SIR's outcomes keep to their usual columns unless flows are asked for.
    flow_totals = flows or has_named_flows(scenario)
    reporters = checkpoint.reporters if checkpoint else None
    if reporters is None:
        reporters, left_out = own_reporters(engine, scenario)
        notes += left_out
    given = request.checked(outcome_names(scenario.process, flow_totals, reporters)).chosen()
    given |= {"engine": engine_name(engine), "flows": flows}
    if checkpoint is not None:
        given = checkpoint.reconcile(scenario, given)
    given["reporters"] = reporters
    given.setdefault("replicates", DEFAULT_CAP if given.get("precision") else DEFAULT_REPLICATES)
    given.setdefault("seed", checks.seed_or_fresh(None))
    given.setdefault("block", block_size(kind, scenario))

    rows = recorded_rows(scenario.steps, given.get("record_every", 1))
    recording = Recording(
        scenario.process, scenario.times, rows, flows, flow_totals, reporters=tuple(reporters)
    )
    given.setdefault("keep", DEFAULT_PATH_BYTES // (8 * recording.width * len(rows)))
    _require_room(recording, min(given["keep"], given["replicates"]))
    built = build_engine(engine, scenario, given["seed"], flows, reporters)
    curves = curves_of(scenario, kind == "continuous")
    usual = default_take_off(scenario, curves.guide.fillna(0))
    default = request.take_off is None and given.setdefault("take_off", usual) == usual
    given["code"] = code_digest(*built.python_code) if is_users_own(given["engine"]) else ""
    settings = Settings(**given)
    job = Job(built, recording, settings.take_off, settings.keep)
    return Prepared(
        scenario,
        kind,
        settings,
        job,
        curves,
        notes,
        checkpoint=checkpoint,
        default_take_off=default,
    )


def _require_room(recording: Recording, kept: int) -> None:
    rows, steps = len(recording.rows), len(recording.times) - 1
    most = min(limits.RECORDED_TIMES, limits.RECORDED_VALUES // len(recording.series))
    if rows > most:
        raise ScenarioError(
            f"{rows:,} recorded times are past the limit of {most:,}: set "
            f"record_every to {math.ceil(steps / (most - 1))} or more."
        )
    size = 8 * recording.width * rows
    if size * kept > limits.PATH_BYTES:
        raise ScenarioError(
            f"Keeping {kept:,} paths is past the limit of {limits.PATH_BYTES >> 30} GB: set keep "
            f"to {limits.PATH_BYTES // size:,} or less, or raise record_every."
        )


def _recorded(solution: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """A solution with the ensemble's rows and series."""
    process = recording.process
    table = thinned(process, solution, recording.rows) if len(solution) else solution.copy()
    if process.headline not in table:
        table[process.headline] = process.total(table, process.infectious)
    return table[[name for name in recording.series if name not in recording.reporters]]


def execute(
    prepared: Prepared,
    workers: Workers,
    *,
    progress: bool | None,
    label: str = "Replicates",
    probe: Probe | None = None,
) -> tuple[Ensemble, Floats]:
    """The ensemble, and the probe's numbers by replicate."""
    job, checkpoint = replace(prepared.job, probe=probe), prepared.checkpoint
    totals = Totals(prepared.settings, job.recording)
    with (
        checkpoint.following(prepared.scenario, job, totals, workers)
        if checkpoint
        else nullcontext(),
        progress_bar(label, prepared.settings.replicates, progress) as show,
        closing(totals.run(job, workers, prepared.kind)) as blocks,
    ):
        for runs in blocks:
            show(runs)
            if checkpoint:
                checkpoint.save_if_due(totals)
    ensemble = _assembled(prepared, totals)
    if checkpoint:
        ensemble.save_in_claimed(checkpoint.folder)
    return ensemble, totals.outcomes[: totals.latest.runs, len(job.recording.outcomes) :]


def _assembled(prepared: Prepared, totals: Totals) -> Ensemble:
    runs, (quiet, took_off) = totals.latest
    settings, recording = prepared.settings, prepared.job.recording
    times = recording.times[recording.rows]
    table = totals.outcomes[:runs, : len(recording.outcomes)]
    outcomes = pd.DataFrame(
        table, pd.RangeIndex(runs, name="replicate"), list(recording.outcomes), copy=False
    )
    outcomes = outcomes.astype({"took_off": bool, "died_out": bool, "capped_steps": np.int64})

    notes = list(prepared.notes)
    if capped := np.count_nonzero(outcomes["capped_steps"]):
        notes.append(cap_note(f"In {capped:,} of {runs:,} runs"))
    for outcome, error in unmet(settings.precision, table, recording.outcomes).items():
        notes.append(
            f"The cap of {runs:,} replicates left the standard error of {outcome} at {error:.3g}, "
            f"above the target of {settings.precision[outcome]:g}. Raise the cap to reach it."
        )
    if is_users_own(settings.engine) and prepared.default_take_off:
        notes += _doubts_about_threshold(prepared, int(outcomes["died_out"].sum()), runs)
    return Ensemble(
        scenario=prepared.scenario,
        notes=[*notes, *prepared.curves.notes, *prepared.scenario.notes, *prepared.step_notes],
        engine=settings.engine,
        seed=settings.seed,
        take_off=settings.take_off,
        summary=quiet.merged(took_off).summary(times, recording.series),
        summary_took_off=took_off.summary(times, recording.series),
        outcomes=outcomes,
        mean_field=_recorded(prepared.curves.own, recording),
        well_mixed=_recorded(prepared.curves.well_mixed, recording),
        paths=Deferred(partial(recording.dataset, totals.paths[:runs])),  # type: ignore[arg-type]
        resume=Deferred(partial(resume_state, settings, totals.settled)),  # type: ignore[arg-type]
    )


def _doubts_about_threshold(prepared: Prepared, ended: int, runs: int) -> list[str]:
    """A changed model may stop an outbreak that has taken off, below the default threshold."""
    try:
        by_chance = meanfield.die_out_chance(prepared.scenario)
    except ScenarioError:
        return []
    if share(ended, runs).low < by_chance + 0.1:
        return []
    return [
        f"{ended:,} of {runs:,} runs ended before {prepared.settings.take_off:,.0f} people were "
        "infectious at once, far more than chance explains. That threshold comes from the mean "
        "field of the unchanged model, so died_out also counts outbreaks that your engine stopped. "
        "Set take_off (--take-off) to a number that suits your model."
    ]
