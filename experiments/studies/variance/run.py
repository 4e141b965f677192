"""Monte Carlo variances beside the linear noise approximation, across populations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.estimates import Z_95, slope, variance_band
from experiments.output.scenario_words import has_named_flows
from experiments.running.choices import EngineChoice
from experiments.running.engines import (
    derived_seed,
    engine_kind,
    engine_name,
    is_users_own,
)
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import execute, prepare
from experiments.studies.variance.result import VarianceStudy
from experiments.theory.predictions import predicted_die_out
from experiments.theory.step_advice import step_notes
from experiments.theory.validity import TheoryRange, checked_populations, largest_population
from frsir import ScenarioError, checks
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.noise.backward import spread_steps
from meanfield.noise.table import fails_by_running_out, predicted

_LARGEST_BY_DEFAULT = 10**9


def variance(
    scenario: BaseScenario,
    *,
    populations: Sequence[float] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    engine: EngineChoice = "fast",
    precision: Mapping[str, float] | None = None,
    take_off: float | None = None,
    record_every: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> VarianceStudy:
    """Measure the variance of each compartment over time, and set it beside the prediction.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        populations: by default the scenario's own and, on the fast engine, tenfold steps from it
            into the range of the theory.
        replicates: runs at each population (1,000), or with `precision` their cap.
        seed: a whole number; None draws one, which the result records.
        engine: "fast", "mesa", "continuous" or your own, as in `run_ensemble`.
        precision: standard errors to reach at each population, by outcome, as in {"peak": 0.5}.
        take_off: a run took off if this many people were infectious at once.
        record_every: record every so many steps, and the last.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        progress: show a bar; by default only on a terminal.

    Returns:
        A VarianceStudy: observed and predicted variances, and how they grow with the population.

    Raises:
        ScenarioError: for an argument that cannot be used, such as fewer than 10 replicates.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import variance
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> study = variance(flu, populations=[1e4, 1e6], replicates=100, seed=1)
        >>> round(study.exponent[0])
        1
    """
    require_scenario(scenario)
    kind, seed = engine_kind(engine), checks.seed_or_fresh(seed)
    if replicates is not None or not precision:
        replicates = checks.whole(
            "replicates", 1000 if replicates is None else replicates, least=10
        )
    if populations is None:
        sizes, notes = _default_populations(scenario, kind)
    else:
        sizes, notes = checked_populations(populations), []
    if is_users_own(engine_name(engine)):
        notes.append("The predictions are those of the scenario, without your engine's changes.")
    request = Request(
        replicates, precision=precision, take_off=take_off, keep=0, record_every=record_every
    )
    plans = [
        prepare(scenario.scaled(size), engine, replace(request, seed=derived_seed(seed, size)))
        for size in sizes
    ]
    of_step = step_notes({"": plans[-1].step_error()})
    ensembles, theories = {}, {}
    with open_workers(workers, scheduler) as pool:
        for size, plan in zip(sizes, plans, strict=True):
            ensembles[size], _ = execute(plan, pool, progress=progress, label=f"N = {size:,}")
            theories[size], limit = _prediction(
                ensembles[size], plan.job.recording.rows, size == sizes[-1]
            )
            for note in ensembles[size].notes_on_runs:
                warn(f"N = {size:,}: {note}")
            notes += [
                f"N = {size:,}: {note}" for note in (*ensembles[size].notes_on_runs, limit) if note
            ]

    process = scenario.process
    over_time = pd.concat(
        {
            (size, state): _over_time(ensembles[size], theories[size], state)
            for size in sizes
            for state in dict.fromkeys((*process.compartments, process.headline))
        },
        names=["population", "state"],
    ).sort_index()
    largest = ensembles[sizes[-1]]
    incidence = plans[-1].curves.guide[[flow.name for flow in process.infections]].sum(axis=1)
    reference_time = float(incidence[theories[sizes[-1]].index].iloc[1:].idxmax())
    scaling = _scaling(
        over_time.xs((process.headline, reference_time), level=("state", "time")), ensembles
    )
    if "infections_var" in theories[sizes[-1]]:
        final = {
            size: each.get("infections_var", pd.Series(math.nan)).iloc[-1]
            for size, each in theories.items()
        }
        scaling["infections_sd"] = [
            each.outcomes["infections"].std() for each in ensembles.values()
        ]
        scaling["infections_sd_predicted"] = np.sqrt(pd.Series(final))
    return VarianceStudy(
        scenario=scenario,
        notes=notes + of_step,
        engine=largest.engine,
        seed=seed,
        reference_time=reference_time,
        exponent=_exponent(scaling),
        over_time=over_time,
        scaling=scaling,
        sources=theories[sizes[-1]],
        outcomes=pd.concat(
            {size: each.outcomes for size, each in ensembles.items()}, names=["population"]
        ),
        statistics=pd.concat(
            {size: each.statistics for size, each in ensembles.items()}, names=["population"]
        ),
    )


def _default_populations(scenario: BaseScenario, kind: str) -> tuple[list[int], list[str]]:
    """The populations, and a note if they stop short of the theory's range."""
    sizes = [max(1, round(scenario.population))]
    notes: list[str] = []
    if kind != "fast" or scenario.network:
        return sizes, notes
    reach = TheoryRange.of(scenario, continuous=False)
    top = max(100 * sizes[0], 0 if reach.obstacle else 10 * reach.enough)
    following = 10 * sizes[0]
    if top > max(100 * sizes[0], _LARGEST_BY_DEFAULT):
        following = 10 ** (round(math.log10(sizes[0])) + 1)
        top = 10 * following
        notes.append(
            "With so small a share of initial cases, the theory would need about "
            f"{reach.enough:.0e} people. Scaling multiplies the initial cases too, so give more "
            "of them, or name larger populations with --population."
        )
    while following <= min(top, largest_population(scenario)) and len(sizes) < 6:
        sizes.append(following)
        following *= 10
    return sizes, notes


def _prediction(
    ensemble: Ensemble, rows: NDArray[np.intp], split: bool
) -> tuple[pd.DataFrame, str]:
    """The theory at the recorded times, and a note on where it does not apply."""
    times = ensemble.summary.index
    scenario, process = ensemble.scenario, ensemble.scenario.process
    states = (*process.compartments, process.headline)
    nothing = pd.DataFrame({f"{state}_var": math.nan for state in states}, times).assign(
        applies=False
    )
    if ensemble.engine == "continuous" and not scenario.network:
        return nothing, "There is no prediction: the theory is that of the discrete process."
    try:
        # A large model is predicted at some of the recorded times only.
        some = rows[spread_steps(len(rows) - 1)]
        theory = predicted(scenario, some, split=split, flows=has_named_flows(scenario))
    except ScenarioError as error:
        return nothing, f"There is no prediction. {error}"
    of_doses = theory.index[fails_by_running_out(scenario, theory)].intersection(times)
    theory = theory.loc[theory.index.intersection(times)]
    beyond, causes = theory.index[~theory["applies"]].difference(of_doses), []
    if len(beyond):
        after_peak = beyond[0] > ensemble.mean_field[process.headline].idxmax()
        cause = (
            "in the trough the infectious are so few that chance decides what follows"
            if after_peak
            else "the population is too small, so chance in the first cases shifts or ends whole "
            "runs"
        )
        causes.append((beyond, cause))
    if len(of_doses):
        causes.append((of_doses, "chance decides when a total rate runs out of people"))
    return theory, " ".join(
        f"The theory does not apply from t = {span[0]:g} to {span[-1]:g}: {cause}."
        for span, cause in causes
    )


def _over_time(ensemble: Ensemble, theory: pd.DataFrame, state: str) -> pd.DataFrame:
    observed = ensemble.summary[f"{state}_sd"] ** 2
    kurtosis = ensemble.summary[f"{state}_kurtosis"].fillna(0).to_numpy()
    low, high = variance_band(observed.to_numpy(), kurtosis, ensemble.replicates)
    return pd.DataFrame(
        {
            "observed": observed,
            "low": low,
            "high": high,
            "observed_took_off": ensemble.summary_took_off[f"{state}_sd"] ** 2,
            "predicted": theory[f"{state}_var"],
            "applies": theory["applies"].reindex(observed.index, method="bfill"),
        }
    )


def _scaling(at_reference: Any, ensembles: dict[int, Ensemble]) -> pd.DataFrame:
    rows = {
        size: {
            "replicates": each.replicates,
            "seed": each.seed,
            "take_off": each.take_off,
            **dict(zip(("died_out", "died_out_low", "died_out_high"), each.died_out, strict=True)),
            "died_out_predicted": predicted_die_out(each),
        }
        for size, each in ensembles.items()
    }
    return at_reference.join(pd.DataFrame.from_dict(rows, orient="index"))


def _exponent(scaling: pd.DataFrame) -> list[float] | None:
    rows = scaling[scaling["applies"] & (scaling["observed"] > 0)]
    if len(rows) < 2:
        return None
    errors = np.log(rows["high"] / rows["low"]).to_numpy() / (2 * Z_95)
    value, error, _ = slope(
        np.log(rows.index.to_numpy()), np.log(rows["observed"].to_numpy()), errors
    )
    return [value, value - Z_95 * error, value + Z_95 * error]
