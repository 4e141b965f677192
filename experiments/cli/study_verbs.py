"""The verbs that run ensembles."""

from pathlib import Path

import typer

import experiments
import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.cases import cases
from experiments.cli.program import verb
from experiments.cli.terminal import (
    claim,
    compile_aside,
    deliver,
    hold,
    require,
)
from experiments.running.holding import checked_hold
from experiments.running.parameters import PREFIX

_VERDICT_CODES = {"pass": 0, "fail": 1, "inconclusive": 3}


@verb("frsir run paper --population 1e4 --replicates 1000 --seed 1 --out results")
def run(
    source: o.Source,
    changes: o.Set = None,
    uncertain: o.Uncertain = None,
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    precision: o.Precision = None,
    take_off: o.TakeOff = None,
    record_every: o.RecordEvery = None,
    flows: o.Flows = False,
    keep: o.Keep = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    resume: o.Resume = False,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Run a stochastic ensemble (200 runs by default)."""
    how = arguments.for_runs(
        engine, changes, scheduler, replicates=replicates, seed=seed, workers=workers
    )
    how |= arguments.numbers(take_off=take_off, record_every=record_every, keep=keep)
    how |= {"precision": arguments.precision(precision), "flows": flows or None}
    how["uncertain"] = arguments.uncertain(uncertain, changes, population)
    scenario = arguments.scenario_from(source, changes, population, engine=engine)
    hold(out, formats, force or resume, resumable=True)
    compile_aside(how, scenario)
    result = experiments.run_ensemble(scenario, out=out, resume=resume, force=force, **how)
    deliver(result, out, as_json, formats, saved=True)


@verb("frsir validate paper --mesa-up-to 1e3 --seed 1 --out results")
def validate(
    source: o.Source,
    changes: o.Set = None,
    population: o.Populations = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    mesa_up_to: o.MesaUpTo = None,
    time_step: o.TimeStep = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Test that ensembles agree with the equations. Exits 1 on fail, 3 on inconclusive."""
    how = arguments.for_runs(
        engine, changes, scheduler, replicates=replicates, seed=seed, workers=workers
    )
    how |= arguments.numbers(mesa_up_to=mesa_up_to) | {
        "populations": arguments.populations(population)
    }
    unused = (population, replicates, seed, mesa_up_to, workers, scheduler)
    require(
        not time_step or (engine == "fast" and all(each is None for each in unused)),
        "--time-step compares equations and runs no ensemble: leave out the options for runs.",
    )
    scenario = arguments.scenario_from(source, changes, engine=None if time_step else engine)
    hold(out, formats, force)
    if time_step:
        claim(out, experiments.TimeStepStudy, force)
        deliver(experiments.time_step_study(scenario), out, as_json, formats)
        return
    claim(out, experiments.Validation, force)
    compile_aside(how, scenario)
    result = experiments.validate(scenario, **how)
    deliver(result, out, as_json, formats)
    raise typer.Exit(_VERDICT_CODES[result.verdict])


@verb("frsir variance chronic --population 1e4,1e5,1e6 --out results")
def variance(
    source: o.Source,
    changes: o.Set = None,
    population: o.Populations = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    precision: o.Precision = None,
    take_off: o.TakeOff = None,
    record_every: o.RecordEvery = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Compare the observed variance with the predicted one."""
    how = arguments.for_runs(
        engine, changes, scheduler, replicates=replicates, seed=seed, workers=workers
    )
    how |= arguments.numbers(take_off=take_off, record_every=record_every)
    how |= {
        "populations": arguments.populations(population),
        "precision": arguments.precision(precision),
    }
    scenario = arguments.scenario_from(source, changes, engine=engine)
    hold(out, formats, force)
    claim(out, experiments.VarianceStudy, force)
    compile_aside(how, scenario)
    deliver(experiments.variance(scenario, **how), out, as_json, formats)


@verb("frsir sweep paper --vary recovery.alpha=0.3,0.5,0.7 --vary population=1e3,1e4")
def sweep(
    source: o.Source,
    vary: o.Vary = None,
    changes: o.Set = None,
    uncertain: o.Uncertain = None,
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    precision: o.Precision = None,
    take_off: o.TakeOff = None,
    flows: o.Flows = False,
    held: o.Hold = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    resume: o.Resume = False,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Run an ensemble at every point of a grid."""
    how = arguments.for_runs(
        engine,
        changes,
        scheduler,
        replicates=replicates,
        seed=seed,
        workers=workers,
        take_off=take_off,
    )
    how |= {"precision": arguments.precision(precision), "flows": flows or None}
    how["uncertain"] = arguments.uncertain(uncertain, changes, population)
    how["hold"] = checked_hold(held)
    axes = arguments.pairs("--vary", vary, "recovery.alpha=0.3,0.7")
    require(bool(axes), "Name what to vary, as in --vary recovery.alpha=0.3,0.5,0.7.")
    scenario = arguments.scenario_from(source, changes, population, engine=engine)
    if not hasattr(scenario, "flows"):  # a point's seed follows from its keys, as they are written
        axes = {key if key.startswith(PREFIX) else key.lower(): text for key, text in axes.items()}
    grid = {key: arguments.values(f"--vary {key}", text) for key, text in axes.items()}
    hold(out, formats, force or resume, resumable=True)
    result = experiments.sweep(scenario, grid, out=out, resume=resume, force=force, **how)
    deliver(result, out, as_json, formats, saved=True)


@verb("frsir compare chronic --case milder:recovery.alpha=0.5 --seed 1 --out results")
def compare(
    sources: o.Sources,
    own_changes: o.Case = None,
    without: o.Without = None,
    changes: o.Set = None,
    uncertain: o.Uncertain = None,
    scale: o.Scale = None,
    shift: o.Shift = None,
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engines: o.Engines = None,
    take_off: o.TakeOff = None,
    record_every: o.RecordEvery = None,
    flows: o.Flows = False,
    held: o.Hold = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Compare scenarios or engines on the same seeds."""
    how = arguments.numbers(
        replicates=replicates,
        seed=seed,
        take_off=take_off,
        record_every=record_every,
        workers=workers,
    )
    how["hold"] = checked_hold(held)
    how |= cases(sources, engines or ["fast"], changes or [], own_changes or [], population)
    require(
        len(how["scenarios"]) > 1 or bool(without),
        "There is only one case: add a scenario, a second --engine, --case NAME:KEY=VALUE or "
        "--without NAME.",
    )
    how |= {"without": without or (), "scale": scale or (), "shift": shift or ()}
    how["uncertain"] = arguments.uncertain(uncertain, changes, population, own_changes)
    hold(out, formats, force)
    claim(out, experiments.Comparison, force)
    deliver(
        experiments.compare(**how, flows=flows or None, scheduler=scheduler), out, as_json, formats
    )


@verb("frsir figures --out figures")
def figures(
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    workers: o.Workers = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Redraw the paper's figures, by default into ./figures."""
    out = out or Path("figures")
    how = arguments.for_runs(
        engine, None, None, replicates=replicates, seed=seed, workers=workers, population=population
    )
    hold(out, formats, force)
    from experiments.studies.figures.result import PaperFigures
    from experiments.studies.figures.run import paper_figures

    claim(out, PaperFigures, force)
    deliver(paper_figures(**how), out, as_json, formats)
