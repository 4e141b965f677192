"""Validation of a well-mixed scenario: what is measured, and which checks run."""

import math

from experiments.running.workers import Workers
from experiments.studies.ensemble.stages import Prepared, execute
from experiments.studies.validation import criteria
from experiments.studies.validation.criteria import FEWEST_REPLICATES, Finding, MixedSample, skipped
from experiments.studies.validation.residuals import ResidualProbe, check_steps
from experiments.studies.validation.scores import residual_table
from experiments.theory.validity import TheoryRange, largest_population, theory
from frsir.scenarios.base import BaseScenario

_LARGEST_BY_DEFAULT = {"fast": math.inf, "continuous": 1e6, "function": 1e5, "mesa": 1e4}


def default_populations(scenario: BaseScenario, kind: str, reach: TheoryRange) -> list[int]:
    enough = 1e4 if reach.obstacle else reach.enough
    top = min(max(100 * enough, 1e6), _LARGEST_BY_DEFAULT[kind], largest_population(scenario))
    sizes = [10**power for power in range(round(math.log10(top)) + 1)]
    infected = scenario.process.people[scenario.process.infected].sum()
    infected = scenario.population if scenario.process.has_imports else infected
    seeded = [size for size in sizes if size >= 1e3 and size * infected >= scenario.population]
    return seeded[-6:] or sizes[-1:]


def sample(
    size: int,
    plan: Prepared,
    reach: TheoryRange,
    window: int,
    workers: Workers,
    progress: bool | None,
) -> MixedSample:
    continuous = plan.kind == "continuous"
    probe = ResidualProbe(
        plan.scenario,
        plan.curves.own.iloc[: window + 1],
        continuous,
        has_loads=plan.kind != "function",
    )
    label = f"N = {size:,} ({plan.kind})"
    ensemble, numbers = execute(plan, workers, progress=progress, label=label, probe=probe)
    measured, times = probe.unpack(numbers), plan.scenario.times
    rows, applies = plan.job.recording.rows, reach.last_step(size) >= reach.peak_step
    predicted = (
        theory(plan.scenario, continuous, rows[check_steps(len(rows) - 1)]) if applies else None
    )
    infections = ensemble.outcomes["infections"] if continuous else measured.infections
    error = math.inf if predicted is None else predicted.loc[: times[window], "theory_error"].max()
    return MixedSample(
        population=size,
        ensemble=ensemble,
        squares=measured.distance,
        infections=infections.sum(),
        theory_error=error,
        last_time=times[window],
        residuals=residual_table(probe, measured, times),
        probe=probe,
        measured=measured,
        theory=predicted,
    )


def findings(
    samples: list[MixedSample], large: list[int], reach: TheoryRange, continuous: bool
) -> list[Finding]:
    found = [criteria.residual(each, len(samples)) for each in samples]
    if continuous:
        found.append(skipped("noise", None, "the records miss what happens between them"))
    else:
        found += [criteria.noise(each, len(samples)) for each in samples]
    if samples[0].ensemble.replicates < FEWEST_REPLICATES:
        reason = f"needs at least {FEWEST_REPLICATES} replicates"
        return found + [
            skipped(check, None, reason) for check in ("rate", "gap", "variance", "mean")
        ]

    def too_small(how_many: str) -> str:
        needed = reach.needed[reach.peak_step]
        if reach.obstacle or needed > 1e12:
            return f"the large-population theory is out of reach. {reach.obstacle}".strip()
        return f"populations too small: needs {how_many} of about {needed:.1e} or more"

    usable = [each for each in samples if each.population in large]
    found += criteria.convergence(usable, too_small("two"))

    predicted = [each for each in samples if each.theory is not None]
    if not predicted:
        return found + [skipped(check, None, too_small("one")) for check in ("variance", "mean")]
    if continuous:
        found.append(skipped("variance", None, "the variance is predicted for discrete time only"))
    else:
        found += [criteria.variance(each, len(predicted)) for each in predicted]
    return found + [criteria.mean(each, len(predicted), continuous) for each in predicted]
