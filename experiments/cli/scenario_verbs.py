"""The verbs that write, describe, solve or show a scenario."""

import json
import sys
from pathlib import Path

import typer

import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.program import verb
from experiments.cli.terminal import (
    claim,
    deliver,
    hold,
    print_notes,
    require,
)


@verb("frsir new my.toml")
def new(
    file: o.NewFile = None,
    preset: o.From = None,
    out: o.NewOut = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a commented scenario file to start from."""
    from experiments.output.folders import write_atomically
    from frsir.scenarios.files import preset_path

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


@verb("frsir describe paper --population 2000")
def describe(
    source: o.Source,
    changes: o.Set = None,
    population: o.Population = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Print the flows, R0, growth rate, equilibria and more.

    That includes the stays, the chance of dying out and the error of the time step.
    """
    scenario = arguments.scenario_from(source, changes, population)
    hold(out, formats, force)
    from experiments.studies.description.result import Description
    from experiments.studies.description.run import describe as described

    claim(out, Description, force)
    deliver(described(scenario), out, as_json, formats)


@verb("frsir solve paper --set recovery.alpha=0.5 > solution.csv")
def solve(
    source: o.Source,
    changes: o.Set = None,
    population: o.Population = None,
    continuous: o.Continuous = False,
    tolerance: o.Tolerance = None,
    effective_r: o.EffectiveR = False,
    ages: o.Ages = False,
    stay: o.Stay = None,
    record_every: o.RecordEvery = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Solve the deterministic equations. Prints CSV unless --out is given.

    To reproduce a published ODE, add --continuous. Without it the equations move in steps of dt,
    as the agents do.
    """
    require(
        continuous or tolerance is None,
        "--tolerance is for the continuous solver: add --continuous.",
    )
    require(ages or stay is None, "--stay says whose ages to give: add --ages.")
    scenario = arguments.scenario_from(source, changes, population, continuous=continuous)
    every = arguments.numbers(record_every=record_every)
    hold(out, formats, force)
    from experiments.output.storage import with_dates
    from experiments.studies.solution.result import Solution
    from experiments.studies.solution.run import solution

    claim(out, Solution, force)
    tolerance = 1e-6 if tolerance is None else tolerance
    result = solution(
        scenario,
        continuous=continuous,
        tolerance=tolerance,
        effective_r=effective_r,
        ages=ages,
        stay=stay,
        **every,
    )
    if out or as_json:
        deliver(result, out, as_json, formats)
        return
    table = with_dates(result.ages if ages else result.solution, scenario)
    table.to_csv(sys.stdout, lineterminator="\n")
    print_notes(result)
    if continuous:
        print(f"Estimated relative error: {result.error_estimate:.1e}", file=sys.stderr)


@verb("frsir app chronic --population 2000")
def app(
    source: o.Source = "chronic",
    changes: o.Set = None,
    population: o.Population = None,
    seed: o.Seed = None,
    port: o.Port = 8765,
    browser: o.Browser = True,
    as_json: o.Json = False,
) -> None:
    """Serve a live page of the Mesa model on this machine. Needs the app extra."""
    scenario = arguments.scenario_from(source, changes, population)
    from experiments.live.server import server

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
