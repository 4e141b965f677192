"""Sequential stopping: an ensemble ends once its standard errors are small enough."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.estimates import share_error
from experiments.running.recording import SHARES
from frsir import ScenarioError, checks
from frsir.checks import Floats
from frsir.errors import unknown

FEWEST_RUNS = 100
DEFAULT_CAP = 100_000


def checked_targets(precision: Any, outcomes: Sequence[str]) -> dict[str, float]:
    if not isinstance(precision, Mapping):
        raise ScenarioError(
            f"precision = {checks.shown(precision)}: name the outcome, as in {{'peak': 0.5}}."
        )
    names = {name.lower(): name for name in outcomes if name != "capped_steps"}
    for outcome in precision:
        if str(outcome).lower() not in names:
            raise unknown("outcome", outcome, names.values())
    return {
        names[outcome.lower()]: checks.number(f"precision of {outcome}", target, positive=True)
        for outcome, target in precision.items()
    }


def stopping_points(block: int, cap: int) -> set[int]:
    """The numbers of runs at which the errors are looked at: whole blocks, 5% or more apart."""
    found, runs = set(), float(FEWEST_RUNS)
    while (look := block * math.ceil(runs / block)) <= cap:
        found.add(look)
        runs = 1.05 * look
    return found


def unmet(targets: Mapping[str, float], outcomes: Floats, names: Sequence[str]) -> dict[str, float]:
    """The standard errors that are still above their targets."""
    errors = {name: _standard_error(name, outcomes[:, names.index(name)]) for name in targets}
    return {name: error for name, error in errors.items() if error > targets[name]}


def _standard_error(outcome: str, values: Floats) -> float:
    if outcome in SHARES:
        return share_error(values.sum(), len(values))
    values = values[~np.isnan(values)]
    # An outcome that few runs have, such as an extinction time, has no trustworthy error yet.
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) >= 30 else math.inf
