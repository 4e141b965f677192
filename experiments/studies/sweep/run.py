"""Ensembles over a grid of scenarios."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.estimates import share_error
from experiments.output import storage, words
from experiments.output.folders import (
    claimed,
    recover,
    refuse_others_files,
    remove,
    set_aside,
    write_atomically,
)
from experiments.output.locks import locked
from experiments.output.ownership import MANIFEST, PLAN, POINTS, point_files
from experiments.running.checkpoints import (
    Checkpoint,
    require_one_of,
    require_same,
    require_same_scenario,
)
from experiments.running.choices import EngineChoice
from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.engines import derived_seed, engine_name
from experiments.running.holding import TRANSMISSION, checked_hold
from experiments.running.parameters import split_keys, with_parameters
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import Prepared, execute, prepare
from experiments.studies.sweep.axes import axes_of, not_varied
from experiments.studies.sweep.result import Sweep
from experiments.studies.sweep.side_effects import SideEffects
from experiments.studies.uncertain.given import read_uncertain
from experiments.theory.predictions import predicted_die_out
from experiments.theory.step_advice import StepError, step_notes
from frsir import checks
from frsir.errors import about, warn
from frsir.networks.graphs import Graph
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.records import to_record
from frsir.scenarios.side_effects import with_transmission_of

# Thousands of points that wait to run would fill the memory, so those past this are prepared again.
_READY_BYTES = 2**29


def sweep(
    scenario: BaseScenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    uncertain: Any = None,
    engine: EngineChoice = "fast",
    parameters: Mapping[str, Any] | None = None,
    precision: Mapping[str, float] | None = None,
    take_off: float | None = None,
    flows: bool | None = None,
    hold: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> Sweep:
    """Run an ensemble at every combination of the values in `vary`.

    Every point is checked before any runs. Each has a seed of its own, which the table records and
    which other points do not affect.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        vary: the values of each key, as in {"recovery.alpha": [0.3, 0.7], "population": [1e3]}.
            The keys are those of `Scenario.replace`, or "engine.NAME" for a parameter of your own
            engine.
        replicates: runs at each point (200), or with `precision` their cap (100,000).
        seed: a whole number; None draws one, which the result records.
        uncertain: keys of which each run has its own draw, as in `run_ensemble`. A key that is
            varied is not drawn.
        engine: "fast", "mesa", "continuous" or your own, as in `run_ensemble`.
        parameters: keyword arguments for an engine of your own.
        precision: standard errors to reach at each point, by outcome, as in {"peak": 0.5}.
        take_off: a run took off if this many people were infectious at once.
        flows: count each flow among the outcomes, as a CompartmentScenario always does.
        hold: "r0" or "transmission", as in `compare`.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        out: a folder that the sweep saves to as it goes, and that holds the result in the end.
        resume: go on from what `out` holds.
        force: replace what `out` holds.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Sweep, whose `table` has a row for each point.

    Raises:
        ScenarioError: for an argument or a point that cannot be used, too many points, or an `out`
            that is in use or holds results that are not to be resumed or replaced.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import sweep
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> table = sweep(flu, {"r0": [1.5, 2]}, replicates=20, seed=1).table
        >>> table["peak_mean"].is_monotonic_increasing
        True
    """
    require_scenario(scenario)
    require_one_of(out=out, resume=resume, force=force)
    axes, engine = axes_of(vary), with_parameters(engine, parameters)
    labels = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    points = [{key: axes[key][label] for key, label in each.items()} for each in labels]
    plan: dict[str, Any] = {"engine": engine_name(engine), "points": labels}
    if hold := checked_hold(hold):
        plan["hold"] = hold
    keys = not_varied(read_uncertain(uncertain, scenario), scenario, axes)
    if seed is not None:
        plan["seed"] = checks.seed_or_fresh(seed)
    request = Request(replicates=replicates, precision=precision, take_off=take_off, flows=flows)
    folder = None if out is None else Path(out)
    with ExitStack() as held:
        earlier = (
            held.enter_context(_claimed(folder, scenario, plan, resume, force)) if folder else {}
        )
        if earlier:
            # A new goal replaces the old one whole, as it does in an ensemble.
            goal = ("replicates", "precision") if replicates is None and precision is None else ()
            kept = {key: earlier["asked"].get(key) for key in (*goal, "take_off", "flows")}
            request = Request(**kept | request.chosen())
        plan = {"seed": checks.seed_or_fresh(None)} | earlier | plan

        side_effects = SideEffects(scenario, keys, is_meant="hold" in plan)

        def prepared(index: int) -> Prepared:
            with about(f"At {words.point(labels[index])}"):
                changes, values = split_keys(points[index])
                varied, model = scenario.changed(changes), with_parameters(engine, values)
                side_effects.add(words.point(labels[index]), changes, varied)
                is_held = plan.get("hold") == TRANSMISSION
                run = (
                    keys.of(varied)
                    if keys or not is_held
                    else with_transmission_of(scenario, varied)
                )
                if is_held and isinstance(run, DrawnScenarios):
                    run = replace(run, transmission_of=DrawnScenarios(scenario, run.draws).ready())
                home = folder and folder / POINTS / f"{index:04d}"
                own_seed = derived_seed(plan["seed"], sorted(labels[index].items()))
                steps = (run.base if isinstance(run, DrawnScenarios) else run).steps
                own = replace(request, seed=own_seed, keep=0, record_every=steps)
                return prepare(run, model, own, Checkpoint(home, bool(earlier)) if home else None)

        worst: dict[str, StepError] = {}
        ready, room = {}, _READY_BYTES
        for index, label in enumerate(labels):
            point = prepared(index)
            if (room := room - _bytes_held(point)) >= 0:
                ready[index] = point
            error = point.step_error()
            if error and all(error.size > each.size for each in worst.values()):
                worst = {f"At {words.point(label)}: ": error}
        for note in keys.notes:
            warn(note)
        cautions = keys.notes + side_effects.notes() + step_notes(worst)
        rows, notes = [], []
        pool = held.enter_context(open_workers(workers, scheduler))
        if folder:
            _begin(
                folder,
                plan | {"scenario": to_record(scenario), "asked": vars(request)},
                bool(earlier),
            )
        for index, label in enumerate(labels):
            title = f"Point {index + 1} of {len(points)}"
            point = ready.pop(index) if index in ready else prepared(index)
            ensemble, _ = execute(point, pool, progress=progress, label=title)
            rows.append(label | _row(ensemble))
            notes += [
                f"At {words.point(label)}: {note}"
                for note in ensemble.notes
                if note not in scenario.notes
            ]
        table = pd.DataFrame(rows)
        mixed = [key for key in vary if not pd.api.types.is_numeric_dtype(table[key])]
        result = Sweep(
            scenario=scenario,
            notes=notes + cautions,
            engine=plan["engine"],
            seed=plan["seed"],
            varied=list(vary),
            uncertain=ensemble.uncertain,
            accounts=keys.accounts,
            table=table.astype(dict.fromkeys(mixed, str)),
        )
        if folder:
            result.save_in_claimed(folder, keep_points=True)
    if notes:
        warn(notes[0] + (f" The sweep's notes hold {len(notes) - 1} more." if notes[1:] else ""))
    return result


def _bytes_held(point: Prepared) -> int:
    """A generous estimate: the tables by step, a given graph, and the outcomes of earlier runs."""
    scenario = point.scenario
    values = scenario.steps * scenario.process.width
    if isinstance(scenario.network, Graph):
        values += len(scenario.network.neighbours)
    if point.checkpoint:
        values += point.checkpoint.runs_done * len(point.job.recording.outcomes)
    return 200_000 + 100 * values


@contextmanager
def _claimed(
    folder: Path, scenario: BaseScenario, plan: dict[str, Any], resume: bool, force: bool
) -> Iterator[dict[str, Any]]:
    """Hold the folder. Yields the plan of the sweep to go on from, if there is one."""
    with locked(folder):
        recover(folder)
        earlier = {}
        if resume:
            refuse_others_files(folder, [MANIFEST, f"{POINTS}/{PLAN}", *Sweep.file_names()])
        if resume and (folder / POINTS / PLAN).exists():
            earlier = json.loads((folder / POINTS / PLAN).read_bytes())
            storage.require_known_format(earlier["format"], folder)
            require_same_scenario(folder, earlier, scenario)
            require_same(folder, earlier, plan)
        taken = [f"{POINTS}/{path.name}" for path in (folder / POINTS).glob("[0-9]" * 4)]
        names = [*Sweep.file_names(), *taken]
        with claimed(folder, names, force=force or bool(earlier), resumable=not resume):
            yield earlier


def _begin(folder: Path, plan: dict[str, Any], resuming: bool) -> None:
    path = folder / POINTS / PLAN
    if not resuming:
        remove(folder, point_files(folder))
        for taken in filter(Path.is_file, (path.parent, path)):
            set_aside(taken)
    text = json.dumps(plan | {"format": storage.FORMAT}, default=float)
    write_atomically(path, lambda partial: partial.write_text(text, encoding="utf-8"))


def _row(ensemble: Ensemble) -> dict[str, Any]:
    runs, died_out = ensemble.replicates, ensemble.died_out
    row = {
        "replicates": runs,
        "seed": ensemble.seed,
        "take_off": ensemble.take_off,
        "runs_took_off": int(ensemble.outcomes["took_off"].sum()),
        "died_out": died_out.value,
        "died_out_se": share_error(died_out.value * runs, runs),
        "died_out_low": died_out.low,
        "died_out_high": died_out.high,
        "died_out_predicted": predicted_die_out(ensemble),
    }
    statistics = ensemble.statistics.to_dict("index")
    for chosen, prefix in (("all", ""), ("took_off", "took_off_")):
        for outcome in ensemble.statistics.loc["all"].index.drop("extinction_time"):
            for name in ("mean", "mean_se", "sd", "sd_se"):
                row[f"{prefix}{outcome}_{name}"] = statistics[chosen, outcome][name]
    return row
