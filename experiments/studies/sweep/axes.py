"""The keys that a sweep varies, and their values."""

import itertools
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from experiments.running.parameters import split_keys
from experiments.studies.uncertain.given import Uncertain, of_parted_rows
from experiments.studies.uncertain.own_changes import own_changes
from frsir import RandomGraph, ScenarioError, checks, limits
from frsir.checks import plain
from frsir.errors import silenced
from frsir.laws.named import as_law
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario


def axes_of(vary: Mapping[str, Iterable[Any]]) -> dict[str, dict[float | str, Any]]:
    """Each key's values, by their labels."""
    if not isinstance(vary, Mapping) or not vary:
        raise ScenarioError("Name what to vary, as in --vary recovery.alpha=0.3,0.5,0.7.")
    axes = {}
    for key, values in vary.items():
        given = () if isinstance(values, str) or not np.iterable(values) else values
        items = list(itertools.islice(given, limits.SWEEP_POINTS + 1))
        axes[key] = {_label(key, value, place): value for place, value in enumerate(items)}
        if not items or len(axes[key]) < len(items):
            raise ScenarioError(f"{key} = {checks.shown(values)}: give a list of different values.")
    size = math.prod(map(len, axes.values()))
    checks.whole("The number of points", size, most=limits.SWEEP_POINTS, way_out="Split the sweep.")
    return axes


def _label(key: str, value: Any, place: int) -> float | str:
    """A value as the table shows it, the same in every process."""
    if isinstance(value, numbers.Real):
        return float(value)
    is_named = value is None or isinstance(value, str | os.PathLike | Mapping | RandomGraph)
    if plain(key) == "network" and not is_named:
        return f"graph {place + 1}"  # graphs of one size print alike
    if hasattr(value, "dist") and as_law(value).to_dict() is None:  # such as a histogram
        return f"{type(value.dist).__name__} {place + 1}"
    if hasattr(value, "dist"):
        return f"{value.dist.name}{(*value.args, *value.kwds.items())}"
    if " at 0x" in str(value):  # code, which shows only its address
        return f"{getattr(value, '__name__', type(value).__name__)} {place + 1}"
    return str(value)


def not_varied(
    uncertain: Uncertain, scenario: BaseScenario, axes: Mapping[str, Mapping[Any, Any]]
) -> Uncertain:
    """Without the keys that the sweep sets, under their own names or under others."""
    own = uncertain.replaced_by(axes, scenario)
    for key, values in split_keys(axes)[0].items() if uncertain else ():
        each_value = list(values.values())
        # Any two numbers change the same keys, but one of them may be the scenario's own.
        are_numbers = all(isinstance(each, numbers.Real) for each in each_value)
        for value in each_value[:2] if are_numbers else each_value:
            with suppress(ScenarioError), silenced():  # the sweep names the point that fails
                own += own_changes(scenario, scenario.changed({key: value}), uncertain.sources)
    before = uncertain.sources
    if left_out := uncertain.leave_out(own):
        uncertain.notes.append(f"The sweep sets {listed(left_out)}, so that is not drawn.")
        uncertain.notes += of_parted_rows(before, left_out)
    return uncertain.for_scenario(scenario)
