"""The verbs that fit to data."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
import experiments.cli.arguments as arguments
import experiments.cli.options as o
from experiments.cli.options import option
from experiments.cli.program import verb
from experiments.cli.terminal import claim, deliver, hold, require

Data = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV file or a workbook.", show_default=False)
]
Text = str | None
Sheet = Annotated[Text, option("--sheet", "NAME", "The sheet of a workbook.")]
Where = Annotated[
    list[str] | None, option("--where", "COLUMN=VALUE", "Use only these rows. Repeatable.")
]
Missing = Annotated[
    list[str] | None, option("--missing", "MARK", "A mark for a value not known. Repeatable.")
]
Encoding = Annotated[Text, option("--encoding", "NAME", "The code page, if it is not UTF-8.")]
TimeFormat = Annotated[
    Text, option("--time-format", "FORMAT", "Such as day-first, iso-week or spreadsheet.")
]


@verb("frsir fit-durations stays.csv --rounded-to 1 --out results")
def fit_durations(
    data: Data,
    laws: Annotated[
        list[str] | None, option("--law", "NAME", "A law to fit; six by default. Repeatable.")
    ] = None,
    duration: Annotated[Text, option("--duration", "COLUMN", "The durations.")] = None,
    observed: Annotated[Text, option("--observed", "COLUMN", "1 if ended, 0 if censored.")] = None,
    censored: Annotated[Text, option("--censored", "COLUMN", "1 if censored, 0 if ended.")] = None,
    start: Annotated[Text, option("--start", "COLUMN", "The date on which it began.")] = None,
    end: Annotated[Text, option("--end", "COLUMN", "The date it ended or was last seen.")] = None,
    lower: Annotated[Text, option("--lower", "COLUMN", "It lasted longer than this.")] = None,
    upper: Annotated[Text, option("--upper", "COLUMN", "It was over by this.")] = None,
    entry: Annotated[Text, option("--entry", "COLUMN", "How long it had lasted on entry.")] = None,
    count: Annotated[Text, option("--count", "COLUMN", "How many people a row stands for.")] = None,
    rounded_to: Annotated[
        Text, option("--rounded-to", "UNIT", "Durations were rounded to multiples of this.")
    ] = None,
    sheet: Sheet = None,
    where: Where = None,
    time_format: TimeFormat = None,
    missing: Missing = None,
    encoding: Encoding = None,
    out: o.Out = None,
    formats: o.Formats = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Fit laws to observed durations, and test for a heavy tail."""
    rounding = arguments.numbers(rounded_to=rounded_to)
    _require_file(data)
    hold(out, formats, force)
    claim(out, experiments.DurationFit, force)
    result = experiments.fit_durations(
        data,
        [name for text in laws for name in text.split(",")] if laws else None,
        duration=duration,
        observed=observed,
        lower=lower,
        upper=upper,
        entry=entry,
        count=count,
        sheet=sheet,
        censored=censored,
        start=start,
        end=end,
        where=where,
        time_format=time_format,
        missing=missing,
        encoding=encoding,
        **rounding,
    )
    deliver(result, out, as_json, formats)


@verb("frsir fit my.toml cases.csv --observe incidence --free r0=1,5 --free reporting=0,1")
def fit(
    source: o.Source,
    counts: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="A CSV file or a workbook of counts, unless the scenario's file has the fit.",
            show_default=False,
        ),
    ] = None,
    observe: Annotated[
        Text, option("--observe", "NAME", "The compartment or flow counted, or a sum as in I,R.")
    ] = None,
    free: Annotated[
        list[str] | None,
        option("--free", "KEY=LOW,HIGH", "A key to fit, or KEY=LAW(...) for a prior. Repeatable."),
    ] = None,
    series: Annotated[
        list[str] | None,
        option(
            "--series", "NAME={...}", "One more series, with its keys as in a file. Repeatable."
        ),
    ] = None,
    delay: Annotated[
        Text, option("--delay", "LAW", "From an event to its report, as in gamma(2,scale=3).")
    ] = None,
    tested: Annotated[
        Text, option("--tested", "COLUMN", "For a survey: how many were tested, or their column.")
    ] = None,
    noise: Annotated[Text, option("--noise", "NAME", "poisson or negative-binomial.")] = None,
    reporting: Annotated[Text, option("--reporting", "SHARE", "The share reported (1).")] = None,
    dispersion: Annotated[
        Text, option("--dispersion", "SIZE", "The negative binomial's size.")
    ] = None,
    method: Annotated[Text, option("--method", "NAME", "equations (default) or particles.")] = None,
    starts: Annotated[Text, option("--starts", "COUNT", "Points to search from (8).")] = None,
    replicates: Annotated[
        Text, option("--replicates", "COUNT", "Simulated outbreaks to refit (200).")
    ] = None,
    particles: Annotated[Text, option("--particles", "COUNT", "Chosen for you by default.")] = None,
    chains: Annotated[Text, option("--chains", "COUNT", "Chains of particles (4).")] = None,
    samples: Annotated[Text, option("--samples", "COUNT", "Samples in each chain (2,000).")] = None,
    effective_samples: Annotated[
        Text, option("--effective-samples", "COUNT", "Run until then, with --samples as the cap.")
    ] = None,
    column: Annotated[Text, option("--column", "COLUMN", "The counts.")] = None,
    time_column: Annotated[
        Text, option("--time-column", "COLUMN", "Their times, or YEAR,WEEK.")
    ] = None,
    origin: Annotated[
        Text, option("--origin", "TIME", "The file's time or date of time 0.")
    ] = None,
    since: Annotated[Text, option("--since", "TIME", "Leave out earlier rows.")] = None,
    until: Annotated[Text, option("--until", "TIME", "Leave out later rows.")] = None,
    cumulative: Annotated[
        bool | None,
        typer.Option("--cumulative/--no-cumulative", help="Whether the counts are running totals."),
    ] = None,
    line_list: Annotated[bool, typer.Option("--line-list", help="Each row is one case.")] = False,
    sort: Annotated[bool, typer.Option("--sort", help="Put numbered times in order.")] = False,
    time_unit: Annotated[
        Text, option("--time-unit", "UNIT", "Of the file's numbered times.")
    ] = None,
    sheet: Sheet = None,
    where: Where = None,
    time_format: TimeFormat = None,
    missing: Missing = None,
    encoding: Encoding = None,
    changes: o.Set = None,
    population: o.Population = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    out: o.Out = None,
    formats: o.Formats = None,
    resume: o.Resume = False,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Fit a scenario to counts of cases, with 95% intervals."""
    priors = {
        key: arguments.prior(f"--free {key}", text)
        for key, text in arguments.pairs("--free", free, "r0=1,5").items()
    }
    how = arguments.numbers(seed=seed, starts=starts, replicates=replicates, particles=particles)
    how |= arguments.numbers(chains=chains, samples=samples, effective_samples=effective_samples)
    how |= {"free": priors} | ({"method": method} if method else {})
    table: dict[str, Any] = {"column": column, "time_column": time_column, "sheet": sheet}
    times = {"origin": origin, "since": since, "until": until}
    table |= {key: arguments.value(text) for key, text in times.items()}
    table |= {"where": where, "missing": missing, "encoding": encoding, "time_format": time_format}
    table |= {"time_unit": time_unit, "cumulative": cumulative}
    table |= {"line_list": line_list or None, "sort": sort or None}
    own = {"observe": observe and re.split(r",(?![^\[]*\])", observe), "noise": noise}
    own |= arguments.numbers(reporting=reporting, dispersion=dispersion)
    own |= {"delay": arguments.value(delay), "tested": arguments.value(tested)}
    given = [key for key, value in (own | table).items() if value is not None]
    if counts is None:
        require(not given, _without_file(given))
    else:
        require(bool(observe), "Say what was counted, as in --observe incidence.")
    scenario = arguments.scenario_from(source, changes, population)
    if counts is not None:
        _require_file(counts)
    hold(out, formats, force or resume, resumable=True)
    from experiments.studies.fitting.observed import LONE_NAME
    from experiments.studies.fitting.run import with_study_file
    from experiments.studies.fitting.study_files import delay_from, series_from

    how, named = with_study_file(source, how), {}
    if counts is not None:
        own["delay"] = delay_from(own["delay"])
        named[LONE_NAME] = experiments.Observed({"file": counts} | table, **own)  # type: ignore[arg-type]
    for name, text in arguments.pairs("--series", series, 'survey={file="s.csv", ...}').items():
        named[name] = series_from(name, arguments.value(text), Path())
    if counts is None:  # a file of counts takes the place of the scenario's own series
        named = (how["counts"] or {}) | named
    how |= {"counts": named or None} | arguments.numbers(workers=workers)
    result = experiments.fit(scenario, out=out, resume=resume, force=force, **how)
    deliver(result, out, as_json, formats)


def _without_file(given: list[str]) -> str:
    options = " and ".join(f"--{key.replace('_', '-')}" for key in given)
    return f"With {options}, name a FILE of counts. A series in a scenario file has its own keys."


def _require_file(path: Path) -> None:
    require(path.exists(), f"There is no file {path}: check the path.")
