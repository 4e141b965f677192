"""Checks of single values, with messages that name the key, the value and the way out."""

import functools
import math
import re
import secrets
from decimal import ROUND_FLOOR, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frsir.errors import ScenarioError

Floats = NDArray[np.float64]


def _parsed(value: Any) -> float:
    """`value` as a finite float, or NaN if it is none."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if is_array or isinstance(value, bool | np.bool_ | complex):
        return math.nan
    try:
        parsed = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return parsed if math.isfinite(parsed) else math.nan


def finite(key: str, value: Any) -> float:
    parsed = _parsed(value)
    if math.isnan(parsed):
        raise ScenarioError(f"{key} = {shown(value)}: give a finite number.")
    return parsed


def number(key: str, value: Any, *, positive: bool = False, at_most: float = math.inf) -> float:
    """`value` as a finite float that is not negative."""
    parsed = _parsed(value)
    if not 0 <= parsed <= at_most or (positive and parsed == 0):
        lower = "above 0" if positive else "of 0 or more"
        upper = f" and at most {at_most:g}" if at_most < math.inf else ""
        raise ScenarioError(f"{key} = {shown(value)}: give a finite number {lower}{upper}.")
    return parsed + 0.0


def whole(key: str, value: Any, *, least: int = 1, most: int = 2**53, way_out: str = "") -> int:
    """`value` as an int; 1e6 counts as whole."""
    parsed = _parsed(value)
    if not parsed.is_integer() or parsed < least:
        raise ScenarioError(f"{key} = {shown(value)}: give a whole number of {least} or more.")
    if parsed > most:
        way_out = way_out or "Give a smaller number."
        raise ScenarioError(f"{key} = {shown(value)} is past the limit of {most:,}. {way_out}")
    return int(parsed)


def seed_or_fresh(seed: Any) -> int:
    """The seed as a plain int; None draws a new one, for the caller to record."""
    if seed is None:
        return secrets.randbits(53)  # survives readers that hold JSON numbers as doubles
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ScenarioError(
            f"seed = {shown(seed)}: give a whole number of 0 or more, or none for a fresh seed."
        )
    return int(seed)


def numbers(key: str, values: Any, *, signed: bool = False) -> tuple[float, ...]:
    """A non-empty sequence of finite numbers, none negative unless `signed`."""
    if isinstance(values, str) or not np.iterable(values):
        raise ScenarioError(f"{key} = {shown(values)}: give a list of numbers.")
    check = finite if signed else number
    parsed = tuple(check(f"{key}[{row}]", value) for row, value in enumerate(values))
    if not parsed:
        raise ScenarioError(f"{key} is empty: give at least one number.")
    return parsed


def table(key: str, times: Any, values: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Two columns of equal length whose times start at 0 and rise."""
    times, values = numbers(f"{key} times", times), numbers(f"{key} values", values)
    if len(times) != len(values):
        raise ScenarioError(
            f"{key} has {len(times)} times and {len(values)} values: give one value for each time."
        )
    if times[0] != 0:
        raise ScenarioError(
            f"{key} starts too late, at time {times[0]:g}: count its times from the start of the "
            "scenario, which is time 0."
        )
    if (falls := np.diff(times) <= 0).any():
        row = falls.argmax()
        raise ScenarioError(
            f"{key} has time {times[row + 1]:g} after {times[row]:g}: "
            "sort the rows and give each time once."
        )
    return times, values


def whole_steps(duration: float, dt: float) -> int | None:
    """duration / dt if that is whole up to rounding error, else None."""
    ratio = duration / dt
    if not math.isfinite(ratio):
        return None
    return round(ratio) if abs(ratio - round(ratio)) <= 1e-9 * ratio else None


def floored(value: float, digits: int = 4) -> float:
    """`value` cut to a few digits, so that a limit quoted in a message is itself allowed."""
    if not 0 < value < math.inf:
        return value
    exact = Decimal(repr(value))
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), ROUND_FLOOR))


def round_step(t_end: float, largest: float) -> float:
    """A readable dt of at most `largest` that divides t_end."""
    if largest <= t_end * 1e-15:
        return largest
    fewest = max(1.0, t_end / largest)
    decade = 10 ** math.floor(math.log10(fewest))
    return t_end / next(m * decade for m in (1, 2, 4, 5, 10) if m * decade >= fewest)


def plain(name: Any) -> str:
    """A key as it is compared: without regard to case, spaces and hyphens."""
    return _plain(str(name))


@functools.lru_cache(maxsize=4096)
def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."
