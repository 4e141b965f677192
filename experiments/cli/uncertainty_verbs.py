"""The verbs that carry uncertainty to an answer: forecasts, and what drives the variance."""

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.options import option
from experiments.cli.program import verb
from experiments.cli.terminal import claim, deliver, hold, require

Text = str | None


@verb("frsir forecast fitted --t-end 60 --counts later.csv --seed 1 --out results")
def forecast(
    fitted: Annotated[
        Path,
        typer.Argument(metavar="FIT", help="The folder of a fit by particles.", show_default=False),
    ],
    t_end: Annotated[Text, option("--t-end", "TIME", "The time or date to forecast until.")] = None,
    counts: Annotated[
        list[str] | None,
        option(
            "--counts",
            "[SERIES=]FILE",
            'Later counts to score it by. FILE may be {file="a.csv", column=...}. Repeatable.',
        ),
    ] = None,
    replicates: Annotated[Text, option("--replicates", "COUNT", "Paths: 2,000.")] = None,
    particles: Annotated[
        Text, option("--particles", "COUNT", "At each draw: four times the fit's.")
    ] = None,
    location: Annotated[str, option("--location", "NAME", "The place, for the hubs' table.")] = "",
    seed: o.Seed = None,
    workers: o.Workers = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Forecast the counts of a fit by particles, and score the forecast by later ones."""
    how = arguments.numbers(replicates=replicates, particles=particles, seed=seed, workers=workers)
    how |= {"counts": _later_counts(counts or []), "location": location}
    require(fitted.is_dir(), f"There is no folder {fitted}: name the --out of frsir fit.")
    require(
        not out or out.resolve() != fitted.resolve(),
        "--out is the fit's own folder, which the forecast would replace: choose another.",
    )
    hold(out, formats, force)
    claim(out, experiments.Forecast, force)
    deliver(experiments.forecast(fitted, arguments.value(t_end), **how), out, as_json, formats)


def _later_counts(texts: list[str]) -> Any:
    def table(text: str) -> Any:
        return arguments.value(text) if text.lstrip().startswith("{") else Path(text)

    if len(texts) == 1 and ("=" not in texts[0].partition("{")[0] or Path(texts[0]).exists()):
        return table(texts[0])
    named = arguments.pairs("--counts", texts, "cases=later.csv")
    return {name: table(text) for name, text in named.items()} or None


@verb("frsir sensitivity seir --uncertain recovery.alpha=0.6,1 --uncertain onset.scale=0.5,2")
def sensitivity(
    source: o.Source,
    uncertain: o.Uncertain = None,
    changes: o.Set = None,
    population: o.Population = None,
    samples: Annotated[
        Text, option("--samples", "COUNT", "1,024. Each takes 3 runs, and one for each source.")
    ] = None,
    seed: o.Seed = None,
    engine: o.Engine = "fast",
    take_off: o.TakeOff = None,
    flows: o.Flows = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Split each outcome's variance among the uncertain keys and chance."""
    how = arguments.for_runs(
        engine, changes, scheduler, samples=samples, seed=seed, workers=workers, take_off=take_off
    )
    how |= {
        "uncertain": arguments.uncertain(uncertain, changes, population),
        "flows": flows or None,
    }
    scenario = arguments.scenario_from(source, changes, population, engine=engine)
    hold(out, formats, force)
    claim(out, experiments.Sensitivity, force)
    deliver(experiments.sensitivity(scenario, **how), out, as_json, formats)
