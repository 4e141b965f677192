"""Validation on random graphs, against the edge theory.

That theory is exact only as N grows, and nothing predicts the variance or the bias at a finite N.
So the runs' own variance says how large the bias can be.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from abm.runs import Runs
from experiments.running.workers import Workers
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.ensemble.stages import Prepared, execute
from experiments.studies.validation import criteria
from experiments.studies.validation.criteria import FEWEST_REPLICATES, Finding, Sample, skipped
from experiments.studies.validation.residuals import check_steps
from experiments.theory.validity import largest_population
from frsir import RandomGraph, ScenarioError
from frsir.checks import Floats
from frsir.model.network_theory import require_edge_theory
from frsir.model.sojourns import onward_links
from frsir.scenarios.base import BaseScenario

_APPLIES_BELOW = 0.25
_LARGEST_BY_DEFAULT = {"mesa": 1e4, "function": 1e5}


def require_theory(scenario: BaseScenario) -> None:
    require_edge_theory(scenario.process)
    if not isinstance(scenario.network, RandomGraph):
        raise ScenarioError(
            "The edge theory is exact only on random graphs, so on a given graph a gap is a "
            "finding and no test can be made of it. Run an ensemble to see that gap, or validate a "
            "RandomGraph with the same degrees."
        )


def default_populations(scenario: BaseScenario, kind: str) -> list[int]:
    """Three powers of ten, up to one with some thousand initial cases."""
    share = scenario.process.people[scenario.process.infected].sum() / scenario.population
    enough = min(max(1000 / max(share, 1e-9), 1e5), 1e6)
    top = min(enough * 1.001, _LARGEST_BY_DEFAULT.get(kind, 1e6), largest_population(scenario))
    sizes = [10**power for power in range(3, math.floor(math.log10(top)) + 1)][-3:]
    largest = max(scenario.network.degree_law[0], default=scenario.network.average_degree)
    return [size for size in sizes[:-1] if size * share >= 1 and size > largest] + sizes[-1:]


class _Distance:
    """Each run's mean square distance from the theory, per head."""

    def __init__(self, plan: Prepared) -> None:
        self.people = plan.scenario.population
        self.theory = plan.curves.own[list(plan.scenario.process.compartments)].to_numpy()

    def __call__(self, runs: Runs) -> Floats:
        return np.mean(((runs.counts - self.theory) / self.people) ** 2, axis=(1, 2))[:, None]


def sample(size: int, plan: Prepared, workers: Workers, progress: bool | None) -> Sample:
    if plan.curves.own.isna().any(axis=None):
        raise ScenarioError(plan.curves.notes[0])
    label = f"N = {size:,} ({plan.kind})"
    ensemble, squares = execute(
        plan, workers, progress=progress, label=label, probe=_Distance(plan)
    )
    index = pd.MultiIndex.from_arrays([np.empty(0, str), np.empty(0)], names=["equation", "time"])
    infections = plan.curves.own[[flow.name for flow in plan.scenario.process.infections]]
    return Sample(
        population=size,
        ensemble=ensemble,
        squares=squares[:, 0],
        infections=len(squares) * infections.to_numpy().sum(),
        theory_error=3 * _jitter(ensemble),
        last_time=plan.scenario.t_end,
        residuals=pd.DataFrame({"residual": [], "z": []}, index, dtype=float),
    )


def _jitter(ensemble: Ensemble) -> float:
    """v = Var(I)/I² while the infected grow. Chance in the first cases shifts whole runs by about
    √v growth times, and every bias is of the order v."""
    process, theory = ensemble.scenario.process, ensemble.mean_field
    infected = process.total(theory, process.infected).to_numpy()
    spread = sum(
        ensemble.summary[f"{process.compartments[c]}_sd"].fillna(0) for c in process.infected
    )
    grows = np.append(False, np.diff(infected) > 0) & (infected >= max(infected[0], 1))
    ratios = (np.asarray(spread) / infected.clip(1))[grows] ** 2
    return float(max(ratios.max(initial=0), 1 / max(infected.max(), 1)))


def findings(samples: list[Sample]) -> list[Finding]:
    found = [
        skipped(check, None, "the well-mixed theory behind it does not hold on a network")
        for check in ("residual", "noise", "variance")
    ]
    if samples[0].ensemble.replicates < FEWEST_REPLICATES:
        reason = f"needs at least {FEWEST_REPLICATES} replicates"
        return found + [skipped(check, None, reason) for check in ("rate", "gap", "mean")]
    usable = [each for each in samples if each.theory_error <= _APPLIES_BELOW]
    needed = samples[-1].population * samples[-1].theory_error / _APPLIES_BELOW
    reason = f"populations too small: needs {{}} of about {needed:.1e} or more"
    found += criteria.convergence(usable, reason.format("two"))
    means = [_mean(each, len(usable)) for each in usable]
    return found + (means or [skipped("mean", None, reason.format("one"))])


def _mean(sample: Sample, parts: int) -> Finding:
    """The ensemble's mean against the theory. For a count X, the bias of a finite graph may be

        1.5·√v·(X's largest standard deviation) + 3·(1 + G₁′(1))/N·(X's range).

    The first term is that of shifted runs, and the second that of short loops.
    """
    ensemble, process = sample.ensemble, sample.ensemble.scenario.process
    rows, runs = check_steps(len(ensemble.summary) - 1), ensemble.replicates
    relative = 3 * (1 + onward_links(process)) / sample.population
    if ensemble.engine == "continuous":  # its theory has a tolerance
        relative += 1e-3
    scores = {}
    for name in process.compartments:
        theory, sd = ensemble.mean_field[name], ensemble.summary[f"{name}_sd"]
        allowance = 1.5 * math.sqrt(sample.theory_error / 3) * sd.max() + relative * np.ptp(theory)
        excess = ((ensemble.summary[f"{name}_mean"] - theory).abs() - allowance).clip(lower=0)
        scores[name] = (excess / np.sqrt(np.maximum(sd**2, criteria.FEWEST_VARIANCE) / runs)).iloc[
            rows
        ]
    t = pd.concat(scores)
    name, time = t.idxmax()  # type: ignore[misc]
    gap = ensemble.summary.loc[time, f"{name}_mean"] - ensemble.mean_field.loc[time, name]  # type: ignore[operator]
    allowed = -special.stdtrit(runs - 1, criteria.LEVELS["mean"] / parts / len(t) / 2)
    detail = f"the largest of {len(t)} t-scores is {t.max():.2f}"
    if t.max():
        detail += f" ({name}, t = {time:g}, {gap:+,.0f} people)"
    p = 2 * special.stdtr(runs - 1, -t.max()) * len(t)
    return criteria.judged(
        "mean", sample.population, t.max(), p, parts, f"{detail}; chance allows {allowed:.2f}"
    )
