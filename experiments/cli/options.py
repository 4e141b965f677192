"""The command line's options. Counts are taken as text, so that 1e6 is one."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, metavar: str | None, description: str) -> Any:
    return typer.Option(name, metavar=metavar, help=description, show_default=False)


Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, or a preset: paper, chronic, classic, lockdown, seir, sis, ages, "
        "schools, network, fading.",
        show_default=False,
    ),
]
Set = Annotated[
    list[str] | None,
    option(
        "--set",
        "KEY=VALUE",
        "Change a key, as in recovery.alpha=0.5, or engine.NAME of your own engine. Repeatable.",
    ),
]
Population = Annotated[str | None, option("--population", "N", "Scale the scenario to N people.")]
Populations = Annotated[
    list[str] | None,
    option("--population", "N,N,...", "The populations to run. Chosen for you by default."),
]
Replicates = Annotated[
    str | None,
    option("--replicates", "COUNT", "Runs in each ensemble: 200, or for variance 1,000."),
]
Seed = Annotated[
    int | None, option("--seed", "SEED", "By default a fresh one, which the result records.")
]
Engine = Annotated[
    str,
    option("--engine", "NAME", "fast (default), mesa, continuous, or your own as FILE.py:NAME."),
]
Workers = Annotated[int | None, option("--workers", "COUNT", "Cores to use. All by default.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")]
Precision = Annotated[
    list[str] | None,
    option(
        "--precision",
        "OUTCOME=SE",
        "Run until this standard error, as in peak=0.5, with --replicates (100,000) as the cap.",
    ),
]
TakeOff = Annotated[
    str | None,
    option("--take-off", "PEOPLE", "A run took off if this many were infectious at once."),
]
RecordEvery = Annotated[
    str | None, option("--record-every", "STEPS", "Record every so many steps, and the last.")
]
Keep = Annotated[str | None, option("--keep", "COUNT", "Paths to keep. By default 256 MB of them.")]
Vary = Annotated[
    list[str] | None, option("--vary", "KEY=A,B,...", "A key and its values. Repeatable.")
]
MesaUpTo = Annotated[
    str | None, option("--mesa-up-to", "N", "Use the Mesa model up to this population.")
]
TimeStep = Annotated[bool, option("--time-step", None, "Study the error against dt instead.")]
Continuous = Annotated[bool, option("--continuous", None, "Solve the continuous-time equations.")]
Tolerance = Annotated[
    float | None, option("--tolerance", "ERROR", "Relative, with --continuous (1e-6).")
]
EffectiveR = Annotated[
    bool, option("--effective-r", None, "Give the effective reproduction number over time too.")
]
Ages = Annotated[bool, option("--ages", None, "Give the infectious by age of infection too.")]
Out = Annotated[Path | None, option("--out", "FOLDER", "Write tables, plots and a report here.")]
Resume = Annotated[
    bool, option("--resume", None, "Go on from, or add replicates to, what --out holds.")
]
Force = Annotated[bool, option("--force", None, "Replace earlier results.")]
Json = Annotated[bool, option("--json", None, "Print the result as JSON.")]
NewFile = Annotated[
    Path | None,
    typer.Argument(metavar="FILE", help="Standard output by default.", show_default=False),
]
NewOut = Annotated[Path | None, option("--out", "FILE", "The same as FILE.")]
Port = Annotated[int, typer.Option("--port", min=1, max=65535, help="The port on 127.0.0.1.")]
Browser = Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")]
Version = Annotated[bool, option("--version", None, "Print the version and exit.")]
Flows = Annotated[
    bool,
    option("--flows", None, "Record each flow's count since the record before, such as new cases."),
]
Hold = Annotated[
    str | None,
    option("--hold", "r0|transmission", "What stays as it is when a scenario with r0 is changed."),
]
Uncertain = Annotated[
    list[str] | None,
    option(
        "--uncertain",
        "KEY=LOW,HIGH",
        "A key to draw for each run, or KEY=LAW(...), a table of draws, a saved fit, or none. "
        "Repeatable.",
    ),
]
Scale = Annotated[
    list[str] | None,
    option("--scale", "KEY", "A case's change multiplies this key's draws. Repeatable."),
]
Shift = Annotated[
    list[str] | None,
    option("--shift", "KEY", "A case's change moves this key's draws. Repeatable."),
]
Stay = Annotated[str | None, option("--stay", "NAME", "With --ages: a stay or a compartment.")]
From = Annotated[str | None, option("--from", "PRESET", "Start from this preset, such as seir.")]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="[NAME=]SCENARIO...",
        help="Scenario files or presets. The first is the baseline.",
        show_default=False,
    ),
]
Case = Annotated[
    list[str] | None,
    option("--case", "NAME:KEY=VALUE", "A case that changes the baseline's key. Repeatable."),
]
Without = Annotated[
    list[str] | None,
    option("--without", "NAME", "A case that lacks this intervention or campaign. Repeatable."),
]
Engines = Annotated[
    list[str] | None,
    option(
        "--engine", "[NAME=]ENGINE", "fast (default), mesa, continuous or FILE.py:NAME. Repeatable."
    ),
]


class PrintFormat(enum.StrEnum):
    PDF = "pdf"
    SVG = "svg"


Formats = Annotated[
    list[PrintFormat] | None,
    option("--format", "pdf|svg", "With --out: write each plot for print too. Repeatable."),
]
