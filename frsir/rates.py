"""Birth, infection and death rates: numbers, tables, or functions of time."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError
from frsir.piecewise import Piecewise
from frsir.reading.tables import read_table


@dataclass(frozen=True)
class RateTable:
    """A rate in which each value holds until the next time, and the last one for ever."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        times, values = checks.table("the table", self.times, self.values)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)


@dataclass(frozen=True)
class ScaledFunction:
    function: Callable[[float], float]
    factor: float

    def __call__(self, time: float) -> float:
        return self.factor * self.function(time)


Rate = float | RateTable | Callable[[float], float]


def as_columns(value: Any, *, starts_at_zero: bool = True) -> tuple[Any, Any]:
    """The two columns of a file, a mapping, a pandas object or a list of pairs."""
    if isinstance(value, str | os.PathLike):
        return read_table(value, starts_at_zero=starts_at_zero)
    if isinstance(value, Mapping) and set(value) == {"times", "values"}:
        return value["times"], value["values"]
    try:
        if hasattr(value, "columns"):
            pairs = value.to_numpy().tolist()
        else:
            pairs = list(value.items() if hasattr(value, "items") else value)
        first, second = zip(*pairs, strict=True)
    except (TypeError, ValueError):
        raise ScenarioError(
            f"{checks.shown(value)} is no table: give rows of two numbers, like [[0, 2], [10, 1]]."
        ) from None
    return first, second


def as_rate(key: str, value: Any) -> Rate:
    if isinstance(value, RateTable) or callable(value):
        return value
    if not (np.iterable(value) or isinstance(value, os.PathLike)) or _is_numeral(value):
        return checks.number(key, value)
    try:
        return RateTable(*as_columns(value))
    except ScenarioError as error:
        raise ScenarioError(f"{key}: {error}") from None


def _is_numeral(value: Any) -> bool:
    try:
        float(value if isinstance(value, str) else "")
    except ValueError:
        return False
    return True


def scaled(rate: Rate, factor: float) -> Rate:
    if isinstance(rate, RateTable):
        return RateTable(rate.times, tuple(factor * value for value in rate.values))
    return ScaledFunction(rate, factor) if callable(rate) else factor * rate


def curve(key: str, rate: Rate, t_end: float, steps: int) -> Piecewise:
    """The rate on [0, t_end]. A function is sampled here, and so checked."""
    if callable(rate):
        return Piecewise.fit(key, _checked(key, rate), t_end, min(max(steps, 256), 20_000))
    table = rate if isinstance(rate, RateTable) else RateTable((0.0,), (rate,))
    return Piecewise.joined(np.array(table.times), np.array(table.values)[:, None], t_end)


def _checked(key: str, function: Callable[[float], float]) -> Callable[[float], float]:
    def rate(time: float) -> float:
        try:
            value = float(function(time))
        except Exception as error:
            raise ScenarioError(
                f"{key}({time:g}) raised {error!r}: the function must take one time and "
                "return one number, from 0 to t_end."
            ) from error
        if not 0 <= value < math.inf:
            raise ScenarioError(f"{key}({time:g}) = {value}: return a finite number of 0 or more.")
        return value

    return rate
