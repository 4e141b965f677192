"""How long the people of time 0 have already been in their compartment."""

import math
from typing import Any

from frsir.errors import ScenarioError, about
from frsir.model.process import Ages
from frsir.reading.account import account_of, with_account
from frsir.reading.options import Use
from frsir.reading.series import BY_AGE, read_by_age

_USE = Use("number of cases", ("cases", "infected", "people", "count", "share", "value"), BY_AGE)


class _AgesRead(tuple[tuple[float, float], ...]):
    """Ages from a table, which can carry its account."""


def age_shares(key: str, value: Any, people: float, whose: str) -> Ages:
    """A table of ages with numbers of people, or with shares, as shares in the order of age."""
    with about(key):
        series = read_by_age(value, _USE)
        series.require_no_negative()
        if series.first_date:
            raise series.error(0, "these are dates. Give the time since infection at time 0")
    ages, weights, total = series.times, series.values, math.fsum(series.values)
    if len(set(ages)) < len(ages):
        raise ScenarioError(f"{key} must give each age once, with one number of cases.")
    if math.isclose(total, 1, rel_tol=1e-12):
        total = 1.0  # shares stay as they are, so that a copy equals its original
    elif not total or not (math.isclose(total, 1) or math.isclose(total, people)):
        raise ScenarioError(
            f"{key} adds up to {total:.12g}: give numbers of people that add up to "
            f"{whose} = {people:g}, or shares that add up to 1."
        )
    shares = tuple(sorted((a, w / total) for a, w in zip(ages, weights, strict=True) if w))
    if series.account:
        series.account.warn(key)
    account = series.account or account_of(value)
    return with_account(_AgesRead(shares), account) if account else shares
