"""A law from a measured survival curve, as estimators, spreadsheets and digitisers give it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frsir import checks
from frsir.checks import Floats
from frsir.errors import ScenarioError, about, unknown, warn
from frsir.laws.base import NUDGE, ROUNDING, RecoveryLaw
from frsir.reading.account import with_account
from frsir.reading.options import Use
from frsir.reading.series import BY_AGE, Series, read_by_age
from frsir.reading.timeline import Timeline

LARGEST_RISE = 0.01
_USE = Use(
    "share not yet recovered",
    ("survival", "surv", "survival probability", "estimate", "km estimate", "sf", "value"),
    BY_AGE,
)


@dataclass(frozen=True)
class SurvivalTable(RecoveryLaw):
    """A measured curve: `values[i]` is the share not yet recovered at age `times[i]`.

    Between rows the curve holds its value ("step", as a Kaplan–Meier estimate does) or falls in a
    straight line ("linear"). It is 1 at time 0 even if the rows start later, and a repeated time
    is a vertical drop. The share left in the last row never recovers.

    Args:
        times: the ages of infection, from 0 or later, in rising order.
        values: the share not yet recovered at each age. A rise of up to 0.01, as a digitised curve
            may have, is levelled with a warning.
        interpolation: "step" or "linear".

    Raises:
        ScenarioError: if the times are out of order, if there is not one value for each, or if the
            values are not shares that start from 1 at time 0 and fall.

    Examples:
        >>> from frsir import SurvivalTable
        >>> law = SurvivalTable(times=(2, 4), values=(0.5, 0), interpolation="linear")
        >>> law.sf([1, 3]).tolist()
        [0.75, 0.25]
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str = "step"

    def __post_init__(self) -> None:
        if self.interpolation not in ("step", "linear"):
            raise unknown("recovery.interpolation", self.interpolation, ("step", "linear"))
        times = np.array(checks.numbers("The survival table's times", self.times))
        values = np.array(checks.numbers("The survival table's values", self.values, signed=True))
        if len(times) != len(values):
            raise ScenarioError(
                f"The survival table has {len(times)} times and {len(values)} values: "
                "give one value for each time."
            )
        Series(Timeline(times.tolist()), values.tolist()).require_order(repeats=True)
        if times[0]:
            times, values = np.append(0.0, times), np.append(1.0, values)
        linear = self.interpolation == "linear"
        times, values = _without_repeats(times, _levelled(times, values), linear)
        if values[0] < 1:
            raise ScenarioError(
                f"The survival table drops to {values[0]:g} at time 0, but nobody can recover in "
                "no time: give that drop a small time above 0."
            )
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def sf(self, t: Floats) -> Floats:
        if self.interpolation == "linear":
            return np.interp(t, self.times, self.values)
        rows = np.searchsorted(self.times, np.asarray(t) * NUDGE, side="right") - 1
        return np.asarray(self.values)[rows]

    def breaks(self, horizon: float) -> Floats:
        return np.array(self.times[1:])

    def to_dict(self) -> dict[str, Any]:
        return {
            "law": "table",
            "table": {"times": list(self.times), "values": list(self.values)},
            "interpolation": self.interpolation,
        }


def read_survival_table(table: Any, interpolation: str = "step") -> SurvivalTable:
    series = read_by_age(table, _USE, has_total=False)
    series.require_order(repeats=True)
    if series.account is None:
        return SurvivalTable(tuple(series.times), tuple(series.values), interpolation)
    with about(series.account.source):
        law = SurvivalTable(tuple(series.times), tuple(series.values), interpolation)
    series.account.warn("The survival table")
    return with_account(law, series.account)


def _levelled(times: Floats, values: Floats) -> Floats:
    """The values, never rising and rid of rounding error."""
    if values[0] < 1 - ROUNDING or values.max() > 1 + LARGEST_RISE:
        worst = 0 if values[0] < 1 - ROUNDING else values.argmax()
        raise ScenarioError(
            f"The survival table has {values[worst]:g} at time {times[worst]:g}: give shares that "
            "start from 1 at time 0, or percentages with their % sign."
        )
    if values.min() < -ROUNDING:
        raise ScenarioError(f"The survival table falls to {values.min():g}: give shares of 0 to 1.")
    level = np.minimum.accumulate(np.append(1.0, values[1:].clip(0)))
    rises = values - level
    where = f"{values[rises.argmax()]:g} at time {times[rises.argmax()]:g}"
    if rises.max() > LARGEST_RISE + ROUNDING:
        raise ScenarioError(
            f"The survival table rises to {where}: give the share not yet recovered, which can "
            "only fall. If this is the share that has recovered, subtract it from 1."
        )
    if rises.max() > ROUNDING:
        warn(
            f"The survival table rises by up to {rises.max():.2g} (to {where}). A survival curve "
            "cannot rise, so each such row was levelled to the lowest value before it."
        )
    # What 1 − cumsum leaves is a sudden fall to about 1e-16. A real tail gets there gradually.
    left = level > ROUNDING
    return (
        np.where(left, level, 0.0) if level[left][-1] > 1e5 * level[~left].max(initial=0) else level
    )


def _without_repeats(times: Floats, values: Floats, linear: bool) -> tuple[Floats, Floats]:
    """A repeated time is a vertical drop. A straight line draws it by leaving just before."""
    is_last, is_first = np.append(np.diff(times) > 0, True), np.append(True, np.diff(times) > 0)
    tops = is_first & ~is_last & linear & (times > 0)
    return np.where(tops, times * (1 - 1e-9), times)[is_last | tops], values[is_last | tops]
