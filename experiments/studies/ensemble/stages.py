"""The two stages of an ensemble, which other studies share: checking it, and running it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.extinction import NEVER_SPENT, counts_hide_entries, spent_after
from abm.runs import Engine, cap_note
from experiments.output.deferred import Deferred
from experiments.output.scenario_words import has_named_flows
from experiments.running.blocks import Job, Probe
from experiments.running.checkpoints import Checkpoint, resume_state
from experiments.running.choices import EngineChoice
from experiments.running.drawn_runs import DrawnEngine, DrawnScenarios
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
from experiments.running.workers import Workers
from experiments.studies.ensemble import take_off_notes
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.uncertain.given import Uncertain
from experiments.theory.curves import Curves, curves_of, default_take_off
from experiments.theory.step_advice import StepError, step_error
from frsir import ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.rounding import whole_people

DEFAULT_REPLICATES = 200
DEFAULT_PATH_BYTES = 256 * 10**6
_HIDDEN_ENTRIES = (
    "A function gives only counts, so here a new case goes unseen if someone else leaves the "
    "compartment in the same step. The profile fades, so extinction_time and died_out may end an "
    "outbreak too early. For those outcomes, subclass FrSIRModel instead."
)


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
    is_take_off_given: bool  # by the user; a comparison may also set one for all its cases
    step_notes: Sequence[str] = ()
    drawn: DrawnScenarios | None = None  # then `scenario` is the middle one of these
    accounts: Mapping[str, dict[str, Any]] = field(default_factory=dict)

    def step_error(self) -> StepError | None:
        """The continuous engine takes no steps, so it has none."""
        return None if self.kind == "continuous" else step_error(self.scenario, self.curves)

    def with_notes_of(self, uncertain: Uncertain) -> "Prepared":
        return replace(self, notes=[*self.notes, *uncertain.notes], accounts=uncertain.accounts)

    def with_take_off(self, take_off: float) -> "Prepared":
        settings = replace(self.settings, take_off=take_off)
        job = replace(self.job, take_off=take_off)
        return replace(self, settings=settings, job=job, default_take_off=False)


def prepare(
    scenario: BaseScenario | DrawnScenarios,
    engine: EngineChoice,
    request: Request,
    checkpoint: Checkpoint | None = None,
) -> Prepared:
    """Check everything, and fill in what was not asked for from the checkpoint or by default."""
    kind, drawn, typical = engine_kind(engine), None, engine
    if isinstance(scenario, DrawnScenarios):
        drawn, (scenario, parameters) = scenario, scenario.middle()
        typical = with_parameters(engine, parameters)
    require_scenario(scenario)
    scenario, notes = whole_people(scenario.as_certain())
    notes += engine_notes(engine)
    if kind == "function" and counts_hide_entries(scenario):
        notes.append(_HIDDEN_ENTRIES)
    flows = bool(
        checkpoint and checkpoint.records_flows if request.flows is None else request.flows
    )
    # The SIR's outcomes keep to their usual columns unless flows are asked for.
    flow_totals = flows or has_named_flows(scenario)
    reporters = checkpoint.reporters if checkpoint else None
    if reporters is None:
        reporters, left_out = own_reporters(typical, scenario)
        notes += left_out
    given = request.checked(outcome_names(scenario.process, flow_totals, reporters)).chosen()
    given |= {"engine": engine_name(engine), "flows": flows}
    given["uncertain"] = drawn.digest if drawn else ""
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
    by_step = flows or (kind != "function" and _may_fade(scenario, is_drawn=bool(drawn)))
    if drawn:
        seed, runs = given["seed"], given["replicates"]
        notes += drawn.checked(engine, seed, runs)
        built: Engine = DrawnEngine(
            engine, drawn, seed, flows_by_step=by_step, reporters=reporters, runs=runs
        )
    else:
        built = build_engine(engine, scenario, given["seed"], by_step, reporters)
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
        is_take_off_given=not default,
        drawn=drawn,
    )


def _may_fade(scenario: BaseScenario, *, is_drawn: bool) -> bool:
    """Then the time of extinction needs each step's flows, even if they are not recorded."""
    if is_drawn:  # another draw may have a profile that ends, though the middle one has none
        return bool(scenario.process.infectiousness)
    return bool(spent_after(scenario).min() < NEVER_SPENT)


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
    if drawn := prepared.drawn:
        outcomes = outcomes.join(drawn.table(settings.seed, runs))

    notes = list(prepared.notes)
    if capped := np.count_nonzero(outcomes["capped_steps"]):
        notes.append(cap_note(f"In {capped:,} of {runs:,} runs"))
    for outcome, error in unmet(settings.precision, table, recording.outcomes).items():
        notes.append(
            f"The cap of {runs:,} replicates left the standard error of {outcome} at {error:.3g}, "
            f"above the target of {settings.precision[outcome]:g}. Raise the cap to reach it."
        )
    if drawn and prepared.default_take_off:
        notes += take_off_notes.of_draws(outcomes, settings.take_off)
    elif is_users_own(settings.engine) and prepared.default_take_off:
        notes += take_off_notes.of_own_engine(prepared.scenario, outcomes, settings.take_off)
    if not (drawn or is_users_own(settings.engine) or prepared.is_take_off_given):
        notes += take_off_notes.of_subcritical(prepared.scenario, outcomes, settings.take_off)
    return Ensemble(
        scenario=prepared.scenario,
        notes=[*notes, *prepared.curves.notes, *prepared.scenario.notes, *prepared.step_notes],
        accounts=dict(prepared.accounts),
        uncertain=drawn.in_words if drawn else {},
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
