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
    process: Process, summary: pd.DataFrame, paths: "xr.Dataset", *, is_old: bool
) -> bool:
    """Up to 0.2, the first reporter could get the summary of the first compartment, and so on. The
    kept paths show whether the reporters do count those. Without any, the runs' age decides."""
    if process.groups or process.headline != ALL_INFECTIOUS:
        return False
    names = [column.removesuffix("_mean") for column in summary.columns[::4]]
    place = names.index(ALL_INFECTIOUS)
    pairs = list(zip(names[place + 1 :], names[:place], strict=False))
    if not pairs or not all(summary[f"{a}_mean"].equals(summary[f"{b}_mean"]) for a, b in pairs):
        return False
    if not paths.sizes["replicate"]:
        return is_old
    return not all(np.array_equal(paths[a], paths[b]) for a, b in pairs)


def are_misplaced_in(stored: Mapping[str, Any]) -> bool:
    """The same for the values of a saved ensemble."""
    is_old = stored["versions"].get("frsir", "").startswith(("0.1.", "0.2."))
    process = stored["scenario"].process
    return are_misplaced(process, stored["summary"], stored["paths"], is_old=is_old)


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
