"""The model reporters that a subclass of the Mesa model adds to its DataCollectors."""

import math
import numbers
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.running.parameters import bare
from frsir.model.process import ALL_INFECTIOUS, Process
from frsir.scenarios.base import BaseScenario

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


def are_misplaced(process: Process, summary: pd.DataFrame, outcomes: pd.DataFrame) -> bool:
    """Up to 0.2, the first reporter had the summary of the first compartment, and so on. The
    outcomes were right, and tell that from reporters which do count those compartments."""
    if process.groups or process.headline != ALL_INFECTIOUS:
        return False
    names = [column.removesuffix("_mean") for column in summary.columns[::4]]
    place = names.index(ALL_INFECTIOUS)
    reporters = names[place + 1 :]
    pairs = zip(reporters, names[:place], strict=False)
    if not all(summary[f"{own}_mean"].equals(summary[f"{other}_mean"]) for own, other in pairs):
        return False
    finals = [outcomes[f"final_{own}"].mean(skipna=False) for own in reporters]
    stated = [summary[f"{own}_mean"].iloc[-1] for own in reporters]
    return not np.allclose(finals, stated, equal_nan=True)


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
