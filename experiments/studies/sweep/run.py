"""Ensembles over a grid of scenarios."""

import itertools
import json
import math
import numbers
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.estimates import share_error
from experiments.output import storage
from experiments.output.folders import refuse_overwrite, write_atomically
from experiments.running.checkpoints import Checkpoint, require_one_of, require_same
from experiments.running.engines import EngineChoice, derived_seed, engine_name
from experiments.running.workers import open_workers
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.run import Prepared, execute, prepare
from experiments.studies.sweep.result import Sweep
from experiments.studies.theory.predictions import predicted_die_out
from frsir import Scenario, ScenarioError, checks, limits
from frsir.errors import warn
from frsir.records import to_record
from frsir.scenario import require_scenario

_POINTS = "points"
_PLAN = "sweep.json"


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    engine: EngineChoice = "fast",
    precision: Mapping[str, float] | None = None,
    take_off: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> Sweep:
    """Run an ensemble at every combination of the values in `vary`.

    The keys are those of `Scenario.replace`, as in {"recovery.alpha": [0.3, 0.7], "population":
    [1e3, 1e4]}. Every point is checked before any runs. Each has a seed of its own, which the
    table records and which other points do not affect. The other arguments are those of
    `run_ensemble`, and hold for each point.
    """
    require_scenario(scenario)
    require_one_of(out=out, resume=resume, force=force)
    axes = _axes(vary)
    labels = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    points = [{key: axes[key][label] for key, label in each.items()} for each in labels]
    plan: dict[str, Any] = {"engine": engine_name(engine), "points": labels}
    if seed is not None:
        plan["seed"] = checks.seed_or_fresh(seed)
    asked = {"replicates": replicates, "precision": precision, "take_off": take_off}
    folder = None if out is None else Path(out)
    earlier = _claim(folder, scenario, plan, resume, force) if folder else {}
    if earlier and replicates is None and precision is None:
        asked |= {key: earlier["asked"][key] for key in ("replicates", "precision")}
    if earlier and take_off is None:
        asked["take_off"] = earlier["asked"]["take_off"]
    plan = {"seed": checks.seed_or_fresh(None)} | earlier | plan

    def prepared(index: int) -> Prepared:
        try:
            varied = scenario.replace(points[index])
            home = folder and folder / _POINTS / f"{index:04d}"
            own = {"seed": derived_seed(plan["seed"], sorted(labels[index].items())), "keep": 0}
            checkpoint = Checkpoint.claim(
                home, Ensemble.file_names(), resume=bool(earlier), force=not earlier
            )
            return prepare(varied, engine, asked | own | {"record_every": varied.steps}, checkpoint)
        except ScenarioError as error:
            raise ScenarioError(f"At {_described(labels[index])}: {error}") from None

    for index in range(len(points)):
        prepared(index)  # dropped again: thousands of them would fill the memory
    rows, notes = [], []
    with open_workers(workers, scheduler) as pool:
        if folder:
            _begin(folder, plan | {"scenario": to_record(scenario), "asked": asked}, bool(earlier))
        for index, label in enumerate(labels):
            title = f"Point {index + 1} of {len(points)}"
            ensemble, _ = execute(prepared(index), pool, progress=progress, label=title)
            rows.append(label | _row(ensemble))
            notes += [f"At {_described(label)}: {note}" for note in ensemble.notes]
    if notes:
        warn(notes[0] + (f" The sweep's notes hold {len(notes) - 1} more." if notes[1:] else ""))
    table = pd.DataFrame(rows)
    mixed = [key for key in vary if not pd.api.types.is_numeric_dtype(table[key])]
    result = Sweep(
        scenario=scenario,
        notes=notes,
        engine=plan["engine"],
        seed=plan["seed"],
        varied=list(vary),
        table=table.astype(dict.fromkeys(mixed, str)),
    )
    if folder:
        result.save(folder, force=True)
    return result


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, dict[float | str, Any]]:
    """Each key's values, by their labels."""
    if not isinstance(vary, Mapping) or not vary:
        raise ScenarioError("Name what to vary, as in --vary recovery.alpha=0.3,0.5,0.7.")
    axes = {}
    for key, values in vary.items():
        given = () if isinstance(values, str) or not np.iterable(values) else values
        listed = list(itertools.islice(given, limits.SWEEP_POINTS + 1))
        axes[key] = {_label(value, place): value for place, value in enumerate(listed)}
        if not listed or len(axes[key]) < len(listed):
            raise ScenarioError(f"{key} = {checks.shown(values)}: give a list of different values.")
    size = math.prod(map(len, axes.values()))
    checks.whole("The number of points", size, most=limits.SWEEP_POINTS, way_out="Split the sweep.")
    return axes


def _label(value: Any, place: int) -> float | str:
    """A value as the table shows it, the same in every process."""
    if isinstance(value, numbers.Real):
        return float(value)
    if hasattr(value, "dist"):
        return f"{value.dist.name}{(*value.args, *value.kwds.items())}"
    if " at 0x" in str(value):  # code, which shows only its address
        return f"{getattr(value, '__name__', type(value).__name__)} {place + 1}"
    return str(value)


def _described(label: Mapping[str, float | str]) -> str:
    return ", ".join(
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in label.items()
    )


def _claim(
    folder: Path, scenario: Scenario, plan: dict[str, Any], resume: bool, force: bool
) -> dict[str, Any]:
    """The plan of the sweep to go on from, if there is one."""
    path = folder / _POINTS / _PLAN
    if not (resume and path.exists()):
        storage.claim(folder, Sweep.file_names(), force=force, resumable=not resume)
        if not force and any((folder / _POINTS).glob("[!.]*")):
            refuse_overwrite(folder, [_POINTS], resumable=not resume)
        return {}
    try:
        earlier = json.loads(path.read_bytes())
        storage.require_known_format(earlier["format"], folder)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError) as error:
        raise storage.damaged(folder, error) from error
    require_same(folder, earlier["scenario"], to_record(scenario))
    require_same(folder, earlier, plan)
    return earlier


def _begin(folder: Path, plan: dict[str, Any], resuming: bool) -> None:
    home = folder / _POINTS
    if not resuming:
        (home / _PLAN).unlink(missing_ok=True)
        for old in home.glob("[0-9]" * 4):
            shutil.rmtree(old)
    text = json.dumps(plan | {"format": storage.FORMAT}, default=float)
    write_atomically(home / _PLAN, lambda path: path.write_text(text, encoding="utf-8"))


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
        for outcome in ("peak", "peak_time", "infections", "final_S", "final_I", "final_R"):
            for name in ("mean", "mean_se", "sd", "sd_se"):
                row[f"{prefix}{outcome}_{name}"] = statistics[chosen, outcome][name]
    return row
