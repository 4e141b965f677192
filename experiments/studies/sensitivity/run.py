"""A global sensitivity analysis that has chance as a source of its own."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.runs import Runs
from experiments.running.choices import EngineChoice
from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.parameters import with_parameters
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.ensemble.stages import execute, prepare
from experiments.studies.sensitivity.design import Design
from experiments.studies.sensitivity.estimators import (
    partial_rank_correlations,
    sobol_indices,
    with_interval,
)
from experiments.studies.sensitivity.finding import finding
from experiments.studies.sensitivity.rare_runs import without_intervals, without_shares
from experiments.studies.sensitivity.result import Sensitivity, in_a_sentence
from experiments.studies.uncertain.given import read_uncertain
from experiments.theory.step_advice import step_notes
from frsir import ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario

_TIMES = 50
_NO_OUTCOMES = ("took_off", "capped_steps")


def sensitivity(
    scenario: BaseScenario,
    uncertain: Any = None,
    samples: int = 1024,
    *,
    seed: int | None = None,
    engine: EngineChoice = "fast",
    parameters: Mapping[str, Any] | None = None,
    take_off: float | None = None,
    flows: bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Sensitivity:
    """Split each outcome's variance among the uncertain keys and chance.

    It makes samples·(sources + 3) runs, where each law, table or fit is one source. The numbers
    depend on the seed, never on the workers.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        uncertain: the keys to draw, as in `run_ensemble`. By default they are those in the
            scenario's file.
        samples: at least 8. A power of 2 is the most precise.
        seed: a whole number; None draws one, which the result records.
        engine: "fast", "mesa", "continuous" or your own, as in `run_ensemble`.
        parameters: keyword arguments for an engine of your own.
        take_off: a run took off if this many people were infectious at once.
        flows: count each flow among the outcomes, as a CompartmentScenario always does.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Sensitivity: Sobol' indices and partial rank correlations with 95% intervals, for each
        outcome and for the infectious over time.

    Raises:
        ScenarioError: if no key is uncertain, if a draw gives no valid scenario, or if no outcome
            varies.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import sensitivity
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=10**5, infected=1000, r0=2, recovery=Exponential(1), t_end=9, dt=0.05
        ... )
        >>> found = sensitivity(flu, {"r0": (1.5, 2.5), "recovery.rate": (0.9, 1.1)}, 256, seed=1)
        >>> found.indices.loc["infections", "first_order"].idxmax()
        'r0'
    """
    keys = read_uncertain(uncertain, scenario).for_scenario(scenario)
    seed = checks.seed_or_fresh(seed)
    if not keys:
        raise ScenarioError(
            'No key is uncertain: give some, as in uncertain={"r0": (2, 3)} or --uncertain r0=2,3. '
            "For chance alone, use variance."
        )
    samples = checks.whole("samples", samples, least=8, most=limits.SENSITIVITY_SAMPLES)
    design = Design(keys.sources, samples, seed)
    drawn = DrawnScenarios(scenario, design).ready()
    steps, process = drawn.base.steps, drawn.middle().scenario.process
    request = Request(design.runs, seed, None, take_off, keep=0, record_every=steps, flows=flows)
    prepared = prepare(drawn, with_parameters(engine, parameters), request).with_notes_of(keys)
    prepared = replace(prepared, step_notes=step_notes({"": prepared.step_error()}))
    rows = np.unique(np.linspace(0, steps, _TIMES + 1).round()).astype(np.intp)
    columns = np.arange(process.people.size).reshape(process.shape)[process.infectious].ravel()
    probe = functools.partial(_infectious, rows, columns)
    with open_workers(workers, scheduler) as pool:
        ensemble, infectious = execute(prepared, pool, progress=progress, label="Runs", probe=probe)

    outcomes = ensemble.outcomes.drop(columns=[*design.keys, *_NO_OUTCOMES]).astype(float)
    outcomes = _varying(outcomes.dropna(axis=1))
    over_time = _varying(pd.DataFrame(infectious, columns=drawn.base.times[rows]))
    if outcomes.empty:
        raise ScenarioError(
            "Every run has the same outcomes, so there is no variance to split. Check that there "
            "are cases at time 0, and that the uncertain keys bear on them."
        )
    values = np.hstack([outcomes, over_time]).reshape(samples, design.runs_a_sample, -1)
    indices, ranks = sobol_indices(design, values), partial_rank_correlations(design, values)
    shares = {"first_order": indices.first_order, "total": indices.total}
    own, later = slice(outcomes.shape[1]), slice(outcomes.shape[1], None)
    by_outcome, by_time = outcomes.columns.rename("outcome"), over_time.columns.rename("time")
    findings = {
        name: finding(
            in_a_sentence(name), indices.sources, design.keys, indices.first_order[..., place]
        )
        for place, name in enumerate(outcomes.columns)
    }
    notes = [note for note in ensemble.notes_on_runs if note not in prepared.step_notes]
    if rare := without_intervals(outcomes, samples):
        notes.append(
            f"There were too few samples to trust the intervals of {', '.join(rare)}, where a few "
            "runs carry much of the variance. Use more samples."
        )
    for note in notes:
        warn(note)
    shares_over_time = _table(shares, later, by_time, indices.sources, "source")
    if len(untold := without_shares(over_time, samples)):
        shares_over_time.loc[untold] = np.nan
        notes.append(
            f"At {len(untold)} of {len(by_time)} times the number infectious has no shares, since "
            "a few runs carry most of its variance there."
        )
    return Sensitivity(
        scenario=ensemble.scenario,
        notes=[*notes, *prepared.step_notes],
        accounts=ensemble.accounts,
        engine=ensemble.engine,
        seed=seed,
        samples=samples,
        take_off=ensemble.take_off,
        uncertain=ensemble.uncertain,
        findings=findings,
        spread=pd.DataFrame({"mean": outcomes.mean(), "sd": outcomes.std()}, by_outcome),
        indices=_table(shares, own, by_outcome, indices.sources, "source"),
        over_time=shares_over_time,
        correlations=_table({"prcc": ranks}, own, by_outcome, design.keys, "key"),
        correlations_over_time=_table({"prcc": ranks}, later, by_time, design.keys, "key"),
        outcomes=ensemble.outcomes,
    )


def _infectious(rows: NDArray[np.intp], columns: NDArray[np.intp], runs: Runs) -> Floats:
    return np.asarray(runs.counts[:, rows][..., columns].sum(axis=2), float)


def _varying(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, table.max() > table.min()]


def _table(
    measures: Mapping[str, Floats], part: slice, outer: pd.Index, inner: Sequence[str], name: str
) -> pd.DataFrame:
    columns = {
        measure + end: each.T.ravel()
        for measure, values in measures.items()
        for end, each in zip(("", "_low", "_high"), with_interval(values[..., part]), strict=True)
    }
    index = pd.MultiIndex.from_product([outer, list(inner)], names=[outer.name, name])
    return pd.DataFrame(columns, index)
