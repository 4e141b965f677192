"""The model reporters that a subclass of the Mesa model adds to its DataCollectors."""

import math
import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.running.parameters import bare
from frsir.model.process import ALL_INFECTIOUS, Process
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    import xarray as xr

MOST_REPORTERS = 100
MISPLACED = (
    "The version that made this result could put a compartment's mean and spread in the place of "
    "each reporter's, and the reporters' means here bear the mark of that. The outcomes, and any "
    "kept paths or quantiles, are right. Run it again in a new folder."
)
_NAME = re.compile(r"\w([\w .+-]{0,58}\w)?")


def own_reporters(engine: Any, scenario: BaseScenario) -> tuple[list[str], list[str]]:
    """The names of those that can be columns, and a note on any others."""
    if not isinstance(bare(engine), type):
        return [], []
    from abm import FrSIRModel

    if bare(engine).__init__ is FrSIRModel.__init__:
        return [], []
    with warnings.catch_warnings(action="ignore"):
        try:
            model = engine(scenario, rng=0)
        except Exception:  # the first run meets the same error, and reports it with its seed
            return [], []
    process = scenario.process
    built_in = {"time", *process.compartments, *process.by_group(process.compartments)}
    taken = {ALL_INFECTIOUS, "replicate", "group", *process.flow_names}
    names, left_out = list[str](), []
    for name in _collectors(model):
        if name in built_in:
            continue
        try:
            is_number = isinstance(_latest(model, [name])[0], numbers.Real | np.bool_)
        except Exception:  # such as one that reads what only `step` sets
            is_number = False
        fits = isinstance(name, str) and _NAME.fullmatch(name) and name not in taken
        if is_number and fits and len(names) < MOST_REPORTERS:
            names.append(name)
        else:
            left_out.append(repr(name))
    note = (
        f"The ensemble has no column for the reporter {', '.join(left_out)}. It takes up to "
        f"{MOST_REPORTERS} that give a number from time 0 on, and whose names are plain words that "
        "no other column has."
    )
    return names, [note] if left_out else []


def reported(model: Any, names: Sequence[str]) -> list[float]:
    """What each reporter gave when it was last collected; NaN if that is no number."""
    values = _latest(model, names)
    return [
        float(each) if isinstance(each, numbers.Real | np.bool_) else math.nan for each in values
    ]


def are_misplaced(
    process: Process,
    summary: pd.DataFrame,
    outcomes: pd.DataFrame,
    paths: "xr.Dataset",
    *,
    is_old: bool,
) -> bool:
    """Up to 0.2, the k-th reporter could get the summary of the paths' k-th column. The outcomes
    and kept paths tell that from reporters which do count those. Old runs without paths are
    suspect."""
    if not _could_be_misplaced(process):
        return False
    means = summary.iloc[:, ::4].rename(columns=lambda name: name.removesuffix("_mean"))
    names = list(means)
    place = names.index(ALL_INFECTIOUS)
    reporters = names[place + 1 :]
    if not (alike := _marked_pairs(means, names[:place], reporters)):
        return False
    if not _end_alike(means[reporters], outcomes):
        return True
    if not paths.sizes["replicate"]:
        return is_old
    return not all(np.array_equal(paths[a], paths[b]) for a, b in alike)


def are_misplaced_in(stored: Mapping[str, Any]) -> bool:
    """The same for the values of a saved ensemble."""
    is_old = stored["versions"].get("frsir", "").startswith(("0.1.", "0.2."))
    tables = stored["summary"], stored["outcomes"], stored["paths"]
    return are_misplaced(stored["scenario"].process, *tables, is_old=is_old)


def are_misplaced_in_case(process: Process, curves: pd.DataFrame, outcomes: pd.DataFrame) -> bool:
    """The same for one case of a saved comparison, whose quantiles stand in for kept paths."""
    series = list(curves.index.unique("series"))
    reporters = [n for n in series if f"final_{n}" in outcomes and n not in process.compartments]
    if not reporters or not _could_be_misplaced(process):
        return False
    counts = [name for name in series if name in (*process.compartments, *process.flow_names)]
    means = pd.DataFrame({name: curves["mean"].xs(name) for name in series})
    if not (alike := _marked_pairs(means, counts, reporters)):
        return False
    have_same_bands = all(curves.xs(a).equals(curves.xs(b)) for a, b in alike)
    return not (have_same_bands and _end_alike(means[reporters], outcomes))


def _could_be_misplaced(process: Process) -> bool:
    return not process.groups and process.headline == ALL_INFECTIOUS


def _marked_pairs(
    means: pd.DataFrame, counts: list[str], reporters: list[str]
) -> list[tuple[str, str]]:
    """Each reporter and the column in its place that has its mean; none if a count's differs."""
    pairs = list(zip(reporters, [*counts, *reporters], strict=False))
    alike = [(a, b) for a, b in pairs if means[a].equals(means[b])]
    return alike if alike[: len(counts)] == pairs[: len(counts)] else []


def _end_alike(means: pd.DataFrame, outcomes: pd.DataFrame) -> bool:
    """A running mean turns an infinite value into NaN, so all that is not finite is alike."""
    with np.errstate(invalid="ignore"):
        finals = [outcomes[f"final_{name}"].mean(skipna=False) for name in means]
    ends = np.array([finals, means.iloc[-1]])
    first, second = np.where(np.isfinite(ends), ends, np.nan)
    return np.allclose(first, second, equal_nan=True)


def _collectors(model: Any) -> dict[Any, Any]:
    from mesa import DataCollector

    found = (each for each in vars(model).values() if isinstance(each, DataCollector))
    return {name: each for each in found for name in each.model_reporters}


def _latest(model: Any, names: Sequence[str]) -> list[Any]:
    collectors = _collectors(model)
    for name in names:
        if not collectors[name].model_vars[name]:
            collectors[name].collect(model)
    return [collectors[name].model_vars[name][-1] for name in names]
