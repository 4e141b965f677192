"""The frsir command. Each verb imports what it needs, so that help comes at once."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

import experiments
import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.cases import cases
from experiments.cli.terminal import (
    claim,
    deliver,
    hold,
    quiet_if_pipe_closes,
    require,
    run_command,
)
from experiments.running.parameters import PREFIX, with_parameters

_VERDICT_CODES = {"pass": 0, "fail": 1, "inconclusive": 3}

cli = typer.Typer(
    help="Epidemics with any law for each stay: agents, equations, and a test that they agree.",
    epilog="Example: frsir validate paper --out results",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _verb(example: str) -> Callable[[Callable[..., None]], Any]:
    return lambda verb: cli.command(epilog=f"Example: {example}")(quiet_if_pipe_closes(verb))


@cli.callback(invoke_without_command=True)
def _options_without_a_verb(version: o.Version = False) -> None:
    if version:
        from importlib import metadata

        print("frsir", metadata.version("frsir"))
        raise typer.Exit


@_verb("frsir solve paper --set recovery.alpha=0.5 > solution.csv")
def solve(
    source: o.Source,
    changes: o.Set = None,
    population: o.Population = None,
    continuous: o.Continuous = False,
    tolerance: o.Tolerance = None,
    ages: o.Ages = False,
    stay: o.Stay = None,
    record_every: o.RecordEvery = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Solve the deterministic equations. Prints CSV unless --out is given."""
    from experiments.output.storage import with_dates
    from experiments.studies.theory.solution import Solution, solution

    require(
        continuous or tolerance is None,
        "--tolerance is for the continuous solver: add --continuous.",
    )
    require(ages or stay is None, "--stay says whose ages to give: add --ages.")
    scenario = arguments.scenario_from(source, changes, population, continuous=continuous)
    claim(out, Solution, force, formats)
    tolerance = 1e-6 if tolerance is None else tolerance
    result = solution(
        scenario,
        continuous=continuous,
        tolerance=tolerance,
        ages=ages,
        stay=stay,
        record_every=arguments.value(record_every or "1"),
    )
    if out or as_json:
        deliver(result, out, as_json, formats)
        return
    table = with_dates(result.ages if ages else result.solution, scenario.calendar)
    table.to_csv(sys.stdout, lineterminator="\n")
    if continuous:
        print(f"Estimated relative error: {result.error_estimate:.1e}", file=sys.stderr)


@_verb("frsir run paper --population 1e4 --replicates 1000 --seed 1 --out results")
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


@_verb("frsir validate paper --mesa-up-to 1e3 --seed 1 --out results")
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


@_verb("frsir variance chronic --population 1e4,1e5,1e6 --out results")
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


@_verb("frsir sweep paper --vary recovery.alpha=0.3,0.5,0.7 --vary population=1e3,1e4")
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


@_verb("frsir compare chronic --case milder:recovery.alpha=0.5 --seed 1 --out results")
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


@_verb("frsir describe paper --population 2000")
def describe(
    source: o.Source,
    changes: o.Set = None,
    population: o.Population = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Print the flows, R0, growth rate, equilibria and die-out chance."""
    from experiments.studies.theory import description

    claim(out, description.Description, force, formats)
    deliver(
        description.describe(arguments.scenario_from(source, changes, population)),
        out,
        as_json,
        formats,
    )


@_verb("frsir figures --out figures")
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


@_verb("frsir new my.toml")
def new(
    file: o.NewFile = None,
    preset: o.From = None,
    out: o.NewOut = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a commented scenario file to start from."""
    from experiments.output.folders import write_atomically
    from frsir.reading.scenario_files import preset_path

    require(not (file and out), "Name the file once, with or without --out.")
    path = file or out
    template = preset_path(preset) if preset else Path(__file__).with_name("new_scenario.toml")
    text = template.read_text(encoding="utf-8")
    if path:
        require(not path.is_dir(), f"{path} is a folder: name a file, such as {path / 'my.toml'}.")
        require(force or not path.exists(), f"{path} exists: choose another name, or pass --force.")
        write_atomically(path, lambda partial: partial.write_text(text, encoding="utf-8"))
    if as_json:
        print(json.dumps({"kind": "new", "file": path and str(path), "text": text}))
    else:
        print(f"Wrote {path}. Next: frsir describe {path}" if path else text.rstrip())


@_verb("frsir app chronic --population 2000")
def app(
    source: o.Source = "chronic",
    changes: o.Set = None,
    population: o.Population = None,
    seed: o.Seed = None,
    port: o.Port = 8765,
    browser: o.Browser = True,
    as_json: o.Json = False,
) -> None:
    """Serve a live page of the Mesa model on this machine."""
    from experiments.live.server import server

    scenario = arguments.scenario_from(source, changes, population)
    with server(scenario, seed, port) as (address, wait):
        print(
            json.dumps({"kind": "app", "url": address})
            if as_json
            else f"Serving {address} until Ctrl-C.",
            flush=True,
        )
        if browser:
            typer.launch(address)
        wait()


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


def main() -> None:
    run_command(lambda: cli(prog_name="frsir"))
