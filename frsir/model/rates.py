"""Birth, infection and death rates: numbers, tables, or functions of time."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.errors import ScenarioError, about, warn
from frsir.model.piecewise import Piecewise
from frsir.reading.account import Account, account_of, with_account
from frsir.reading.calendar import Calendar
from frsir.reading.series import read_rate
from frsir.reusing import reused

_OTHER_HEADINGS = {
    "birth_rate": ("births", "birth", "lambda", "λ"),
    "infection_rate": ("omega", "ω"),
    "contact_rate": ("beta", "β"),
    "r0": ("rt", "r"),
    "total_rate": ("doses", "vaccinations", "imports", "imported cases"),
    "death_rate": ("mortality", "mortality rate"),
}


@dataclass(frozen=True)
class RateTable:
    """A rate in which each value holds until the next time, and the last one for ever.

    Args:
        times: they start at 0 and rise.
        values: one for each time, none negative.
        dated: its rows by date, if it was read from those, so that it follows the scenario's
            calendar. Leave it out.

    Raises:
        ScenarioError: if the times or the values are not as above.

    Examples:
        >>> from frsir import RateTable
        >>> RateTable(times=(0, 30), values=(2.5, 0.8)).values
        (2.5, 0.8)
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    dated: Any = field(default=None, repr=False, compare=False)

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


def as_rates(given: Mapping[str, Any], calendar: Calendar) -> dict[str, Rate]:
    """The rates of one scenario, by their keys."""
    rates: dict[str, Rate] = {}
    first_dates, accounts = {}, {}
    for key, value in given.items():
        earlier, value = account_of(value), getattr(value, "dated", None) or value
        if isinstance(value, RateTable) or callable(value):
            rates[key] = value
        elif not (np.iterable(value) or isinstance(value, os.PathLike)) or _is_numeral(value):
            rates[key] = checks.number(key, value)
        else:
            with about(key):
                is_total = key.split(".")[1:2] == ["total_rate"]
                rows = read_rate(
                    value, _headings(key), calendar, has_unit=key != "r0", is_total=is_total
                )
            table = RateTable(rows.times, rows.values, rows.dated)
            rates[key] = with_account(table, rows.account or earlier)
            if rows.account:
                accounts[key] = rows.account
            if rows.assumed_start:
                first_dates[key] = rows.assumed_start
    _warn_of_tables(accounts)
    if len(set(first_dates.values())) > 1:
        starts = ", ".join(f"{key} on {date}" for key, date in first_dates.items())
        warn(
            f"The dated tables start on different days ({starts}), and each counts its own first "
            "day as time 0. To align them, set "
            f'start_date = "{max(first_dates.values())}".'
        )
    return rates


def _warn_of_tables(accounts: Mapping[str, Account]) -> None:
    """A column that another rate takes from the same file is not left out."""
    taken = {(each.source, label) for each in accounts.values() for label in each.columns.values()}
    for key, account in accounts.items():
        overlooked = [label for label in account.overlooked if (account.source, label) not in taken]
        replace(account, overlooked=overlooked).warn(key)


def _headings(key: str) -> tuple[str, ...]:
    """The headings that say that a column holds the rate of this key, such as "vaccination.rate"
    or "death_rate.old"."""
    parts = [re.sub(r"[\W_]+", " ", part).strip() for part in key.lower().split(".")]
    known = (word for part in key.split(".") for word in _OTHER_HEADINGS.get(part, ()))
    return ("value", "rate", *parts, f"{parts[0]} rate", *known)


def warn_if_births_look_per_head(rate: float, deaths: float, people: float, t_end: float) -> None:
    """Births are a number for the whole population, and deaths a rate for each person."""
    too_few = rate / deaths <= min(10, people / 100) if deaths else rate * t_end < 1e-5 * people
    if 0 < rate < 1 and people >= 500 and too_few:
        warn(
            f"birth_rate = {rate:.3g} is the number of births per unit of time in the whole "
            f"population, not per head. If you meant it per head, multiply it by the "
            f"{people:,.0f} people: birth_rate = {rate * people:.6g}."
        )


def _is_numeral(value: Any) -> bool:
    try:
        float(value if isinstance(value, str) else "")
    except ValueError:
        return False
    return True


def scaled(rate: Rate, factor: float) -> Rate:
    if isinstance(rate, RateTable):
        rows = rate.dated and [[date, factor * value] for date, value in rate.dated["file"]]
        dated = rate.dated and rate.dated | {"file": rows}
        return RateTable(rate.times, tuple(factor * value for value in rate.values), dated)
    return ScaledFunction(rate, factor) if callable(rate) else factor * rate


@reused
def curve(key: str, rate: Rate, t_end: float, steps: int) -> Piecewise:
    """The rate on [0, t_end]. A function is sampled here, and so checked."""
    if callable(rate):
        found = Piecewise.fit(key, _checked(key, rate), t_end, min(max(steps, 256), 20_000))
    else:
        table = rate if isinstance(rate, RateTable) else RateTable((0.0,), (rate,))
        found = Piecewise.joined(np.array(table.times), np.array(table.values)[:, None], t_end)
    checks.number(key, found.bound, at_most=limits.MAGNITUDE)
    return found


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
