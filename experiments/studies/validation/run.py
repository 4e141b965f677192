"""One verdict on whether an engine's ensembles agree with the equations."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from experiments.running.choices import EngineChoice
from experiments.running.engines import derived_seed, engine_kind, is_users_own
from experiments.running.settings import Request
from experiments.running.workers import open_workers
from experiments.studies.ensemble.stages import prepare
from experiments.studies.validation import criteria, on_network, well_mixed
from experiments.studies.validation.criteria import FEWEST_REPLICATES, Finding, MixedSample, Sample
from experiments.studies.validation.result import Validation
from experiments.theory.predictions import error_budget, step_error_of
from experiments.theory.step_advice import step_notes
from experiments.theory.validity import TheoryRange, checked_populations
from frsir import ScenarioError, checks
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario, require_scenario

# With fewer, an error of 5% in the infection rate could go unseen.
_FEWEST_INFECTIONS = 10_000
_MOST_REPLICATES, _MOST_STEPS = 10**6, 10**6
_BAND_RUNS = 200


def validate(
    scenario: BaseScenario,
    *,
    engine: EngineChoice = "fast",
    populations: Sequence[float] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    mesa_up_to: float = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Validation:
    """Run the scenario at several populations, and test the runs against the equations.

    A right engine fails at most once in a hundred seeds. docs/validation.md has the checks.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        engine: "fast", "mesa", "continuous" or your own, as in `run_ensemble`.
        populations: sizes to scale the scenario to; by default powers of ten that suit the engine
            and reach well into the range of the large-population theory.
        replicates: runs at each population.
        seed: a whole number; None draws one, which the result records.
        mesa_up_to: run populations up to this size on the Mesa model instead of `engine`.
        workers: cores to use; all by default.
        scheduler: a Dask scheduler's address or a Client, to run on a cluster.
        progress: show a bar; by default only on a terminal.

    Returns:
        A Validation, whose `verdict` is "pass", "fail" or "inconclusive".

    Raises:
        ScenarioError: for an argument that cannot be used, too many steps, or a network on which
            the edge theory is not exact. A failed check is a verdict, and raises nothing.
        ReplicateError: if the Mesa model or an engine of your own raises an error.

    Examples:
        >>> from experiments import validate
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> validate(flu, populations=[1e4, 1e5], replicates=30, seed=1).verdict
        'pass'
    """
    require_scenario(scenario)
    kind, seed = engine_kind(engine), checks.seed_or_fresh(seed)
    continuous = kind == "continuous"
    replicates = checks.whole("replicates", replicates, most=_MOST_REPLICATES)
    sizes = None if populations is None else checked_populations(populations)
    if checks.number("mesa_up_to", mesa_up_to) and continuous:
        raise ScenarioError("The Mesa model is discrete: leave out mesa_up_to with this engine.")
    if scenario.steps > _MOST_STEPS:
        raise ScenarioError(f"Validation takes up to {_MOST_STEPS:,} steps: use a shorter t_end.")
    reach = TheoryRange.of(scenario, continuous)
    if scenario.network:
        on_network.require_theory(scenario)
        sizes = sizes or on_network.default_populations(scenario, kind)
    sizes = sizes or well_mixed.default_populations(scenario, kind, reach)
    rows = min(4000, max(100, 60_000 // scenario.process.people.size))
    request = Request(replicates, keep=_BAND_RUNS, record_every=math.ceil(scenario.steps / rows))
    plans = {
        size: prepare(
            scenario.scaled(size),
            "mesa" if size <= mesa_up_to else engine,
            dataclasses.replace(request, seed=derived_seed(seed, size)),
        )
        for size in sizes
    }

    # Distances are taken as far as the theory holds at two populations, if that includes the peak.
    window = reach.last_step(sizes[-2]) if len(sizes) > 1 else -1
    large = [size for size in sizes if reach.last_step(size) >= max(window, reach.peak_step)]
    if window < reach.peak_step:
        window = scenario.steps
    with open_workers(workers, scheduler) as pool:
        if scenario.network:
            samples = [on_network.sample(*each, pool, progress) for each in plans.items()]
            findings = on_network.findings(samples)
        else:
            mixed = [
                well_mixed.sample(size, plan, reach, window, workers=pool, progress=progress)
                for size, plan in plans.items()
            ]
            samples, findings = [*mixed], well_mixed.findings(mixed, large, reach, continuous)
    verdict, reason = _verdict(findings, samples, continuous)
    notes = [
        f"N = {each.population:,}: {note}"
        for each in samples
        for note in each.ensemble.notes_on_runs
    ]
    for note in notes:
        warn(note)
    notes += _explanations(samples, scenario, window)
    notes += step_notes({"": plans[sizes[-1]].step_error()})
    return Validation(
        scenario=scenario,
        notes=notes,
        verdict=verdict,
        reason=reason,
        engine=", ".join(dict.fromkeys(each.ensemble.engine for each in samples)),
        seed=seed,
        replicates=replicates,
        checks=pd.DataFrame(map(dataclasses.asdict, findings)),
        populations=_population_table(samples),
        residuals=pd.concat(
            {each.population: each.residuals for each in samples}, names=["population"]
        ),
        curves=pd.concat(
            {each.population: _curves(each) for each in samples}, names=["population"]
        ),
    )


def _verdict(findings: list[Finding], samples: list[Sample], continuous: bool) -> tuple[str, str]:
    network = samples[0].ensemble.scenario.network

    def named(status: str) -> list[str]:
        return list(dict.fromkeys(each.check for each in findings if each.status == status))

    if named("fail"):
        departures = filter(
            None, (criteria.first_departure(each, len(samples)) for each in samples)
        )
        _, where = min(departures, default=(0, ""))
        disagree = f"The runs disagree with the {'edge theory' if network else 'equations'}."
        failed = f"Failed: {', '.join(named('fail'))}."
        return "fail", " ".join(filter(None, (disagree, where, failed)))
    replicates = samples[0].ensemble.replicates
    if replicates < FEWEST_REPLICATES:
        return (
            "inconclusive",
            f"Too few replicates ({replicates}): use at least {FEWEST_REPLICATES}.",
        )
    infections = max(each.infections for each in samples)
    if infections < _FEWEST_INFECTIONS:
        return "inconclusive", (
            f"Too little happened: about {infections:,.0f} infections at best, where "
            f"{_FEWEST_INFECTIONS:,} are needed. Use more people or replicates."
        )
    essential = "mean" if continuous or network else "noise"
    if isinstance(largest := samples[-1], MixedSample) and not (
        continuous or largest.probe.knows_chances
    ):
        essential = "variance"
    if essential not in named("pass"):
        return (
            "inconclusive",
            f"The {essential} check could not run: use more people or replicates.",
        )
    unchecked = [check for check in named("skipped") if check not in named("pass")]
    equations = "continuous" if continuous else "discrete"
    equations += " edge theory" if network else " equations"
    reason = f"The runs agree with the {equations}. Passed: {', '.join(named('pass'))}."
    return "pass", reason + (f" Not checked: {', '.join(unchecked)}." if unchecked else "")


def _explanations(samples: list[Sample], scenario: BaseScenario, window: int) -> list[str]:
    notes, own = [], is_users_own(samples[-1].ensemble.engine)
    I = scenario.process.headline
    field = samples[-1].ensemble.mean_field[I]
    if field.max() <= field.iloc[0] > 0:
        notes.append("The infection never grows in the equations, so runs are expected to die out.")
    for each in samples:
        grows = each.ensemble.mean_field[I].max() >= each.ensemble.take_off
        if each.ensemble.died_out.value >= 0.01 and grows:
            notes.append(
                f"N = {each.population:,}: {each.ensemble.died_out.value:.0%} of runs died out "
                "early and pull the mean from the mean field. "
                + ("The checks allow for that." if own else "That is the process, not a fault.")
            )
    if window < scenario.steps and field.max() > field.iloc[0]:
        notes.append(
            f"After t = {scenario.times[window]:g} the infectious are so few that chance decides "
            "what follows: in a deep trough runs die out and miss the mean field's next wave. "
            "That is no fault, so distances are taken up to that time only."
        )
    return notes


def _population_table(samples: list[Sample]) -> pd.DataFrame:
    step_error = step_error_of(samples[-1].ensemble)
    rows = {
        each.population: {
            "engine": each.ensemble.engine,
            "seed": each.ensemble.seed,
            "died_out": each.ensemble.died_out.value,
            "distance": each.distance,
            "gap": each.gap,
            "gap_noise": each.gap_noise,
            **_well_mixed_gap(each),
            **error_budget(each.ensemble, getattr(each, "theory", None), step_error),
        }
        for each in samples
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("population")


def _well_mixed_gap(sample: Sample) -> dict[str, float]:
    gaps = sample.ensemble.gaps["infectious"].abs()
    gap = gaps.get("the runs less the well-mixed curve", math.nan)
    return {"well_mixed_gap": gap} if sample.ensemble.scenario.network else {}


def _curves(sample: Sample) -> pd.DataFrame:
    """The columns are called I, whichever compartments are infectious."""
    ensemble, name = sample.ensemble, sample.ensemble.scenario.process.headline
    band = ensemble.quantiles((0.05, 0.95), columns=[name])
    table = band.set_axis(["I_q0.05", "I_q0.95", "runs"], axis=1)
    table["I_mean"] = ensemble.summary[f"{name}_mean"]
    table["I_mean_field"] = ensemble.mean_field[name]
    if ensemble.scenario.network:
        table["I_well_mixed"] = ensemble.well_mixed[name]
    return table
