"""Comparisons: named scenarios or engines, run on the same seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.choices import EngineChoice
from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.holding import checked_hold
from experiments.running.parameters import with_parameters
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.comparison.cases import named_cases, of_other_files, with_draws, with_hold
from experiments.studies.comparison.effects import differences_of
from experiments.studies.comparison.result import Comparison
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import DEFAULT_REPLICATES, Prepared, execute, prepare
from experiments.studies.uncertain.given import Uncertain, read_uncertain
from experiments.theory.step_advice import step_notes
from frsir import ScenarioError, checks, limits
from frsir.errors import about, warn
from frsir.model.process import ALL_INFECTIOUS, INFECTIONS
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.records import to_record

_FEW_RUNS = 30
_FEW_FOR_A_RANGE = 200


def compare(
    scenarios: Mapping[str, BaseScenario] | BaseScenario,
    replicates: int | None = None,
    *,
    seed: int | None = None,
    without: str | Sequence[str] = (),
    uncertain: Any = None,
    scale: str | Sequence[str] = (),
    shift: str | Sequence[str] = (),
    engine: Mapping[str, EngineChoice] | EngineChoice = "fast",
    parameters: Mapping[str, Mapping[str, Any]] | None = None,
    take_off: float | None = None,
    record_every: int | None = None,
    flows: bool | None = None,
    hold: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run two or more cases on the same seeds, and compare each with the first.

    Name the cases in a dict of scenarios, of engines, or of an engine's parameters. What is not
    given by name holds for all. Each case gives the very runs of `run_ensemble` with this seed,
    unless the cases share the past of a fit.

    Args:
        scenarios: 2 to 20 scenarios by name, the baseline first, or one for all cases.
        replicates: runs of each case (200), and at least 2.
        seed: a whole number; None draws one, which the result records.
        without: each name adds a case that is the baseline without that intervention, without that
            flow with a total rate, or without "seasonality".
        uncertain: keys to draw, as in `run_ensemble`. Every case gets the same draws, but where a
            case changes such a key, its own value wins. Given a fit by particles, the cases also
            share the fitted outbreak's course until they part.
        scale, shift: uncertain keys whose draws a case's own change multiplies, or moves, instead.
        engine: an engine as in `run_ensemble`, or one for each case by name.
        parameters: for each case by name, keyword arguments for an engine of your own.
        take_off: a run took off if this many people were infectious at once. By default it is the
            lowest of the cases' own, so that all are judged alike.
        record_every: record every so many steps, and the last. Outcomes still see every step.
        flows: record each flow's count since the record before too.
        hold: cases that give the same `r0` have it, even if that undoes a change such as fewer
            contacts, and a warning says so. With "transmission" each has the first case's
            transmission instead, and with "r0" there is no warning.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Comparison: each outcome's difference and ratio of means with paired 95% intervals,
        and the median and the 95% range of its differences.

    Raises:
        ScenarioError: if the cases are too few, too many or named unalike, or if one cannot be run.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import compare
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> found = compare({"usual": flu, "milder": flu.replace(r0=1.5)}, 50, seed=1)
        >>> bool(found.differences.loc[("milder", "peak"), "difference_high"] < 0)
        True
    """
    cases, seed = named_cases(scenarios, engine, parameters, without), checks.seed_or_fresh(seed)
    runs = DEFAULT_REPLICATES if replicates is None else replicates
    runs = checks.whole("replicates", runs, least=2, most=limits.REPLICATES)
    request = Request(runs, seed, take_off=take_off, record_every=record_every, flows=flows)

    for name, (scenario, *_) in cases.items():
        with about(f"In the case {name}"):
            require_scenario(scenario)
    keys, hold = read_uncertain(uncertain, next(iter(cases.values()))[0]), checked_hold(hold)
    if (scale or shift) and not keys:
        raise ScenarioError(
            "scale and shift are for uncertain keys: give those, or leave these out."
        )
    held, notes = with_draws(cases, keys, hold, scale, shift) if keys else with_hold(cases, hold)
    notes += [] if keys else keys.notes
    notes += of_other_files(cases) if uncertain is not False else []
    prepared = {}
    for name, (scenario, model, values) in held.items():
        with about(f"In the case {name}"):
            prepared[name] = prepare(scenario, with_parameters(model, values), request)
    shared_past = _share_the_past(prepared, keys, notes)
    of_step = step_notes({f"In the case {n}: ": each.step_error() for n, each in prepared.items()})
    lowest = min(each.settings.take_off for each in prepared.values())
    is_name_free = all(INFECTIONS not in each.settings.reporters for each in prepared.values())
    outcomes, curves, engines, ran, drawn, of_runs = {}, {}, {}, {}, {}, {}
    with open_workers(workers, scheduler) as pool:
        for name in cases:
            case = prepared.pop(name).with_take_off(lowest)
            ensemble, _ = execute(case, pool, progress=progress, label=name)
            outcomes[name] = ensemble.outcomes.astype(float)
            curves[name] = _curves(ensemble, sum_infections=is_name_free)
            engines[name], ran[name] = ensemble.engine, ensemble.scenario
            drawn[name] = ensemble.uncertain
            of_runs[name] = _notes_on(ensemble)
    shared = [n for n in of_runs[name] if keys and all(n in own for own in of_runs.values())]
    notes += shared
    for name, own in of_runs.items():
        notes += [f"In the case {name}: {note}" for note in own if note not in shared]
    notes += _cautions(ran, runs, is_uncertain=bool(keys))
    for note in notes:
        warn(note)
    return Comparison(
        scenario=next(iter(ran.values())),
        notes=notes + of_step,
        seed=seed,
        take_off=ensemble.take_off,
        engines=engines,
        uncertain=drawn,
        shared_past=shared_past,
        accounts=keys.accounts
        | {
            f"{key} of {name}": account.to_dict()
            for name, scenario in ran.items()
            for key, account in scenario.accounts.items()
            if account != next(iter(ran.values())).accounts.get(key)
        },
        records={name: to_record(scenario) for name, scenario in ran.items()},
        differences=differences_of(
            {name: each.drop(columns=list(drawn[name])) for name, each in outcomes.items()}
        ),
        outcomes=pd.concat(outcomes, names=["case"]),
        curves=pd.concat(curves, names=["case"]),
    )


def _share_the_past(
    prepared: dict[str, Prepared], keys: Uncertain, notes: list[str]
) -> dict[str, str]:
    """Give the cases engines that follow the fitted outbreak, and say how far each does."""
    if keys.fit is None:
        return {}
    new = "So the runs are new outbreaks with the fit's draws, and do not follow the fitted one."
    if keys.fit.method != "particles":
        notes.append(f"The fit is by the equations. {new} For that, fit with method=particles.")
        return {}
    if any(
        each.settings.engine != "fast"
        or each.scenario.network
        or each.scenario.dt != keys.fit.scenario.dt
        for each in prepared.values()
    ):
        notes.append(f"Not all cases are well mixed, on the fast engine and at the fit's dt. {new}")
        return {}
    from experiments.studies.comparison.shared_past import BranchEngine, SharedPast

    drawn: dict[str, DrawnScenarios] = {n: each.drawn for n, each in prepared.items() if each.drawn}
    past = SharedPast(keys.fit, drawn, next(iter(prepared.values())).settings.seed)
    for name, each in prepared.items():
        engine = BranchEngine(past, name, each.scenario, each.job.engine.flows_by_step)
        prepared[name] = replace(each, job=replace(each.job, engine=engine))
    return past.in_words()


def _notes_on(ensemble: Ensemble) -> list[str]:
    notes, kept = ensemble.notes_on_runs, ensemble.paths.sizes["replicate"]
    if kept < ensemble.replicates:
        notes.append(
            f"The bands rest on the first {kept:,} runs; a larger record_every allows more."
        )
    return notes


def _cautions(scenarios: Mapping[str, BaseScenario], runs: int, *, is_uncertain: bool) -> list[str]:
    notes = []
    if len({each.t_end for each in scenarios.values()}) > 1:
        notes.append("The cases end at different times, so their totals cover different spans.")
    if len({each.dt for each in scenarios.values()}) > 1:
        notes.append("The cases differ in dt, so their records cover different spans of time.")
    if len({each.calendar for each in scenarios.values()}) > 1:
        notes.append(
            "The cases differ in start_date or time_unit. The plot aligns them where it can, but "
            "each case's times in the tables count from its own start and in its own unit."
        )
    if is_uncertain and runs < _FEW_FOR_A_RANGE:
        notes.append(
            f"With fewer than {_FEW_FOR_A_RANGE} runs, each end of a 95% range rests on under five."
        )
    elif runs < _FEW_RUNS:
        notes.append(f"With fewer than {_FEW_RUNS} runs, the intervals may be too narrow.")
    return notes


def _curves(ensemble: Ensemble, sum_infections: bool) -> pd.DataFrame:
    names = {ALL_INFECTIOUS: ensemble.scenario.process.headline}
    names |= {name: name for name in ensemble.series if "[" not in name}
    bands = ensemble.quantiles((0.05, 0.95), columns=list(set(names.values())))
    table = ensemble.summary.join(bands)
    parts = {
        name: pd.DataFrame({key: table[f"{own}_{key}"] for key in ("mean", "q0.05", "q0.95")})
        for name, own in names.items()
    }
    infections = [flow.name for flow in ensemble.scenario.process.infections]
    if sum_infections and infections and set(infections) <= set(ensemble.series):
        paths = sum(ensemble.paths[name].to_numpy() for name in infections)
        low, high = np.quantile(np.atleast_3d(paths).sum(axis=2), (0.05, 0.95), axis=0)
        mean = ensemble.summary[[f"{name}_mean" for name in infections]].sum(axis=1)
        parts[INFECTIONS] = pd.DataFrame({"mean": mean, "q0.05": low, "q0.95": high})
    return pd.concat(parts, names=["series"])
