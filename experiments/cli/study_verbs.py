"""The verbs that run ensembles."""

from pathlib import Path
from typing import Any

import typer

import experiments
import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.cases import cases
from experiments.cli.program import verb
from experiments.cli.terminal import (
    claim,
    deliver,
    hold,
    require,
)
from experiments.running.parameters import PREFIX, with_parameters

_VERDICT_CODES = {"pass": 0, "fail": 1, "inconclusive": 3}


@verb("frsir run paper --population 1e4 --replicates 1000 --seed 1 --out results")
def run(
    source: o.Source,
    changes: o.Set = None,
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
    hold(out, formats)
    result = experiments.run_ensemble(
        arguments.scenario_from(
            source, changes, population, continuous=engine == "continuous", runs=True
        ),
        precision=arguments.precision(precision),
        take_off=arguments.value(take_off),
        record_every=arguments.value(record_every),
        keep=arguments.value(keep),
        flows=flows or None,
        out=out,
        resume=resume,
        force=force,
        **_how(replicates, seed, engine, changes, workers, scheduler),
    )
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
    if time_step:
        unused = (population, replicates, seed, mesa_up_to, workers, scheduler)
        require(
            engine == "fast" and all(each is None for each in unused),
            "--time-step compares equations and runs no ensemble: leave out the options for runs.",
        )
        claim(out, experiments.TimeStepStudy, force, formats)
        deliver(
            experiments.time_step_study(arguments.scenario_from(source, changes)),
            out,
            as_json,
            formats,
        )
        return
    claim(out, experiments.Validation, force, formats)
    result = experiments.validate(
        arguments.scenario_from(source, changes, continuous=engine == "continuous", runs=True),
        populations=arguments.populations(population),
        mesa_up_to=arguments.value(mesa_up_to or "0"),
        **_how(replicates, seed, engine, changes, workers, scheduler),
    )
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
    claim(out, experiments.VarianceStudy, force, formats)
    result = experiments.variance(
        arguments.scenario_from(source, changes, continuous=engine == "continuous", runs=True),
        populations=arguments.populations(population),
        precision=arguments.precision(precision),
        take_off=arguments.value(take_off),
        record_every=arguments.value(record_every),
        **_how(replicates, seed, engine, changes, workers, scheduler),
    )
    deliver(result, out, as_json, formats)


@verb("frsir sweep paper --vary recovery.alpha=0.3,0.5,0.7 --vary population=1e3,1e4")
def sweep(
    source: o.Source,
    vary: o.Vary = None,
    changes: o.Set = None,
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    precision: o.Precision = None,
    take_off: o.TakeOff = None,
    flows: o.Flows = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    resume: o.Resume = False,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Run an ensemble at every point of a grid."""
    scenario = arguments.scenario_from(
        source, changes, population, continuous=engine == "continuous", runs=True
    )
    axes = arguments.pairs("--vary", vary, "recovery.alpha=0.3,0.7")
    if not hasattr(scenario, "flows"):  # a point's seed follows from its keys, as they are written
        axes = {key if key.startswith(PREFIX) else key.lower(): text for key, text in axes.items()}
    hold(out, formats)
    result = experiments.sweep(
        scenario,
        {key: arguments.values(f"--vary {key}", text) for key, text in axes.items()},
        precision=arguments.precision(precision),
        take_off=arguments.value(take_off),
        flows=flows or None,
        out=out,
        resume=resume,
        force=force,
        **_how(replicates, seed, engine, changes, workers, scheduler),
    )
    deliver(result, out, as_json, formats, saved=True)


@verb("frsir compare chronic --case milder:recovery.alpha=0.5 --seed 1 --out results")
def compare(
    sources: o.Sources,
    own_changes: o.Case = None,
    changes: o.Set = None,
    population: o.Population = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engines: o.Engines = None,
    take_off: o.TakeOff = None,
    record_every: o.RecordEvery = None,
    flows: o.Flows = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Compare scenarios or engines on the same seeds."""
    claim(out, experiments.Comparison, force, formats)
    result = experiments.compare(
        **cases(sources, engines or ["fast"], changes or [], own_changes or [], population),
        replicates=arguments.value(replicates),
        seed=seed,
        take_off=arguments.value(take_off),
        record_every=arguments.value(record_every),
        flows=flows or None,
        workers=workers,
        scheduler=scheduler,
    )
    deliver(result, out, as_json, formats)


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
    from experiments.studies.theory.paper_figures import PaperFigures, paper_figures

    out = out or Path("figures")
    claim(out, PaperFigures, force, formats)
    how = _how(replicates, seed, engine, None, workers, None)
    deliver(
        paper_figures(population=arguments.value(population or "2e4"), **how), out, as_json, formats
    )


def _how(
    replicates: str | None,
    seed: int | None,
    engine: str,
    changes: list[str] | None,
    workers: int | None,
    scheduler: str | None,
) -> dict[str, Any]:
    how = {
        "seed": seed,
        "engine": with_parameters(arguments.engine(engine), arguments.parameters(changes)),
        "workers": workers,
        "scheduler": scheduler,
    }
    return how if replicates is None else how | {"replicates": arguments.value(replicates)}
