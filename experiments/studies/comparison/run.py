"""Comparisons: named scenarios or engines, run on the same seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.choices import EngineChoice
from experiments.running.holding import TRANSMISSION, checked_hold
from experiments.running.parameters import with_parameters
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.comparison import paired
from experiments.studies.comparison.removals import WITHOUT, scenario_without
from experiments.studies.comparison.result import Comparison
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import DEFAULT_REPLICATES, execute, prepare
from experiments.theory.step_advice import step_notes
from frsir import ScenarioError, checks, limits
from frsir.errors import about, warn
from frsir.model.process import ALL_INFECTIOUS, INFECTIONS
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.records import to_record
from frsir.scenarios.side_effects import undone_change, unheld, with_transmission_of

MOST_CASES = 20
_FEW_RUNS = 30
_NOT_COMPARED = ("extinction_time", "took_off", "capped_steps")


def compare(
    scenarios: Mapping[str, BaseScenario] | BaseScenario,
    replicates: int | None = None,
    *,
    seed: int | None = None,
    without: str | Sequence[str] = (),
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
    given by name holds for all. Each case gives the very runs of `run_ensemble` with this seed.

    Args:
        scenarios: 2 to 20 scenarios by name, the baseline first, or one for all cases.
        replicates: runs of each case (200), and at least 2.
        seed: a whole number; None draws one, which the result records.
        without: each name adds a case that is the baseline without that intervention, without that
            flow with a total rate, or without "seasonality".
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
        A Comparison: each outcome's difference and ratio, with paired 95% intervals.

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
    cases, seed = _cases(scenarios, engine, parameters, without), checks.seed_or_fresh(seed)
    runs = DEFAULT_REPLICATES if replicates is None else replicates
    runs = checks.whole("replicates", runs, least=2, most=limits.REPLICATES)
    request = Request(runs, seed, take_off=take_off, record_every=record_every, flows=flows)

    cases, notes = _held(cases, checked_hold(hold))
    prepared = {}
    for name, (scenario, model, values) in cases.items():
        with about(f"In the case {name}"):
            prepared[name] = prepare(scenario, with_parameters(model, values), request)
    of_step = step_notes({f"In the case {n}: ": each.step_error() for n, each in prepared.items()})
    lowest = min(each.settings.take_off for each in prepared.values())
    outcomes, curves, engines, ran = {}, {}, {}, {}
    with open_workers(workers, scheduler) as pool:
        for name in cases:
            case = prepared.pop(name).with_take_off(lowest)
            ensemble, _ = execute(case, pool, progress=progress, label=name)
            outcomes[name], curves[name] = ensemble.outcomes.astype(float), _curves(ensemble)
            engines[name], ran[name] = ensemble.engine, ensemble.scenario
            notes += [f"In the case {name}: {note}" for note in _notes_on(ensemble)]
    notes += _cautions(ran, runs)
    for note in notes:
        warn(note)
    return Comparison(
        scenario=next(iter(ran.values())),
        notes=notes + of_step,
        seed=seed,
        take_off=ensemble.take_off,
        engines=engines,
        accounts={
            f"{key} of {name}": account.to_dict()
            for name, scenario in ran.items()
            for key, account in scenario.accounts.items()
            if account != next(iter(ran.values())).accounts.get(key)
        },
        records={name: to_record(scenario) for name, scenario in ran.items()},
        differences=_differences(outcomes),
        outcomes=pd.concat(outcomes, names=["case"]),
        curves=pd.concat(curves, names=["case"]),
    )


def _cases(
    scenarios: Any, engine: Any, parameters: Any, without: Any
) -> dict[str, tuple[Any, Any, Any]]:
    if isinstance(parameters, Mapping) and not all(
        isinstance(each, Mapping) for each in parameters.values()
    ):
        raise ScenarioError('Give parameters by case, as in {"early": {"threshold": 50}}.')
    named = [each for each in (scenarios, engine, parameters) if isinstance(each, Mapping)]
    names = list(named[0]) if named else ["baseline"]
    without = [without] if isinstance(without, str) else list(without)
    is_named = bool(names) and all(isinstance(name, str) and name for name in names)
    if not (is_named and 2 <= len(names) + len(without) <= MOST_CASES):
        raise ScenarioError(
            f"Name 2 to {MOST_CASES} cases, the baseline first, as in "
            'compare({"none": scenario, "lockdown": changed}).'
        )
    for each in named[1:]:
        if not set(each) <= set(names) or (each is engine and len(each) < len(names)):
            raise ScenarioError(
                f"The cases are {', '.join(names)}, but the engines or parameters are given for "
                f"{', '.join(map(str, each))}: give them by the same names."
            )

    def own(given: Any, name: str) -> Any:
        return given.get(name) if isinstance(given, Mapping) else given

    cases = {n: (own(scenarios, n), own(engine, n), own(parameters, n)) for n in names}
    baseline, *how = cases[names[0]]
    for given in without:
        require_scenario(baseline)
        name, scenario = scenario_without(baseline, given)
        if WITHOUT + name in cases:
            raise ScenarioError(f"Two cases are called {WITHOUT}{name}: ask for it once.")
        cases[WITHOUT + name] = (scenario, *how)  # type: ignore[assignment]
    return cases


def _held(
    cases: dict[str, tuple[Any, Any, Any]], hold: str | None
) -> tuple[dict[str, tuple[Any, Any, Any]], list[str]]:
    baseline, held, notes = next(iter(cases.values()))[0], {}, []
    for name, (scenario, *engine) in cases.items():
        with about(f"In the case {name}"):
            require_scenario(scenario)
            if hold == TRANSMISSION:
                notes += [f"In the case {name}: {note}" for note in unheld(baseline, scenario)]
                scenario = with_transmission_of(baseline, scenario)
        if hold is None:
            notes += [f"In the case {name}: {note}" for note in undone_change(baseline, scenario)]
        held[name] = (scenario, *engine)
    return held, notes


def _notes_on(ensemble: Ensemble) -> list[str]:
    notes, kept = ensemble.notes_on_runs, ensemble.paths.sizes["replicate"]
    if kept < ensemble.replicates:
        notes.append(
            f"The bands rest on the first {kept:,} runs; a larger record_every allows more."
        )
    return notes


def _cautions(scenarios: Mapping[str, BaseScenario], runs: int) -> list[str]:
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
    if runs < _FEW_RUNS:
        notes.append(f"With fewer than {_FEW_RUNS} runs, the intervals may be too narrow.")
    return notes


def _curves(ensemble: Ensemble) -> pd.DataFrame:
    names = {ALL_INFECTIOUS: ensemble.scenario.process.headline}
    names |= {name: name for name in ensemble.series if "[" not in name}
    bands = ensemble.quantiles((0.05, 0.95), columns=list(set(names.values())))
    table = ensemble.summary.join(bands)
    parts = {
        name: pd.DataFrame({key: table[f"{own}_{key}"] for key in ("mean", "q0.05", "q0.95")})
        for name, own in names.items()
    }
    infections = [flow.name for flow in ensemble.scenario.process.infections]
    if infections and set(infections) <= set(ensemble.series):
        paths = sum(ensemble.paths[name].to_numpy() for name in infections)
        low, high = np.quantile(np.atleast_3d(paths).sum(axis=2), (0.05, 0.95), axis=0)
        mean = ensemble.summary[[f"{name}_mean" for name in infections]].sum(axis=1)
        parts[INFECTIONS] = pd.DataFrame({"mean": mean, "q0.05": low, "q0.95": high})
    return pd.concat(parts, names=["series"])


def _differences(outcomes: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    (_, first), *others = outcomes.items()
    rows = {}
    for name, table in others:
        # An outcome that some runs lack has no mean over all of them.
        both = first.dropna(axis=1).columns.intersection(list(table.dropna(axis=1)), sort=False)
        for outcome in both.drop(list(_NOT_COMPARED), errors="ignore"):
            case, baseline = table[outcome].to_numpy(), first[outcome].to_numpy()
            is_share = outcome == "died_out"
            gap = (paired.difference_of_shares if is_share else paired.difference)(case, baseline)
            ratio = (paired.ratio_of_shares if is_share else paired.ratio)(case, baseline)
            half = float("nan") if is_share else paired.unpaired_half_width(case, baseline)
            means = case.mean(), baseline.mean()
            rows[name, outcome] = [*means, *gap, *ratio, gap.value - half, gap.value + half]
    bounded = (key + end for key in ("difference", "ratio") for end in ("", "_low", "_high"))
    columns = ["mean", "baseline_mean", *bounded, "unpaired_low", "unpaired_high"]
    index = pd.MultiIndex.from_tuples(list(rows), names=["case", "outcome"])
    return pd.DataFrame(list(rows.values()), index, columns)
