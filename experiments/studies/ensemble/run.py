"""Ensembles: many runs of one scenario."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.runs import Engine, cap_note
from experiments.running.checkpoints import claimed_for_runs
from experiments.running.choices import EngineChoice
from experiments.running.drawn_runs import DrawnEngine, DrawnScenarios
from experiments.running.engines import build_engine, engine_notes
from experiments.running.parameters import with_parameters
from experiments.running.recording import Recording
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import execute, prepare
from experiments.studies.uncertain.given import read_uncertain
from experiments.theory.step_advice import step_notes
from frsir import ScenarioError, checks
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.rounding import whole_people


def run_ensemble(
    scenario: BaseScenario,
    replicates: int | None = None,
    *,
    seed: int | None = None,
    uncertain: Any = None,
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
        uncertain: keys of which each run has its own draw. Give bounds or a law for each, as in
            {"r0": (2, 3)}, a table with a column for each, the result of `fit` or
            `fit_durations`, a file or folder with one of those, or a list of several. They add to
            those in the scenario's file, and False leaves those out.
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
    keys = read_uncertain(uncertain, scenario).for_scenario(scenario)
    request = Request(
        replicates, seed, precision, take_off, keep=keep, record_every=record_every, flows=flows
    )
    with claimed_for_runs(out, Ensemble.file_names(), resume=resume, force=force) as checkpoint:
        prepared = prepare(keys.of(scenario), engine, request, checkpoint).with_notes_of(keys)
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
    uncertain: Any = None,
    engine: EngineChoice = "fast",
    parameters: Mapping[str, Any] | None = None,
    flows: bool = False,
) -> pd.DataFrame:
    """One run of an ensemble again, alone.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        replicate: the run's number in its ensemble, from 0.
        seed: the seed that the ensemble recorded.
        uncertain: the ensemble's uncertain keys, of which the run has the same draw.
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
    engine, seed = with_parameters(engine, parameters), checks.seed_or_fresh(seed)
    drawn = read_uncertain(uncertain, scenario).of(scenario)
    if isinstance(drawn, DrawnScenarios):
        scenario, notes = whole_people(drawn.middle().scenario)
        built: Engine = DrawnEngine(engine, drawn, seed, flows_by_step=flows)
    else:
        scenario, notes = whole_people(scenario)
        built = build_engine(engine, scenario, seed, flows)
    for note in (*notes, *engine_notes(engine)):
        warn(note)
    runs = built.run(checks.whole("replicate", replicate, least=0), 1)
    if runs.capped_steps[0]:
        warn(cap_note("In this run"))
    rows = np.arange(scenario.steps + 1)
    recording = Recording(scenario.process, scenario.times, rows, flows=flows, flow_totals=False)
    series = np.dstack(recording.series_of(recording.paths(runs)))[0]
    return pd.DataFrame(series, pd.Index(scenario.times, name="time"), recording.series)
