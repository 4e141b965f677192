"""Numbers as text, with no digits beyond what their uncertainty supports."""

import math
from typing import Any

_LONGEST = 1e13


def figure(value: Any) -> str:
    """A number to four digits, with whole counts in full; anything else as it is."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < _LONGEST else f"{value:.4g}"


def to_error(value: float, error: float) -> str:
    """As far as the second digit of the error."""
    if not (math.isfinite(value) and 1e-12 * abs(value) < error < math.inf):
        return figure(float(value))
    decimals = 1 - math.floor(math.log10(error))
    value = round(value, decimals) + 0.0
    if value and not 1e-4 <= abs(value) < _LONGEST:
        return f"{value:.{max(0, decimals + math.floor(math.log10(abs(value))))}e}"
    return f"{value:,.{max(0, decimals)}f}" if value or decimals < 6 else "0"


def error_of(value: float, low: float, high: float) -> float:
    """The nearer end of an interval sets the digits, unless it is very much the nearer."""
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    return max(min(gaps), max(gaps) / 30) if gaps else math.nan


def estimate(value: float, low: float, high: float) -> tuple[str, str, str]:
    """If the interval leaves out 0, none of the three is rounded to it."""
    error = error_of(value, low, high)
    texts = [
        to_error(x, min(error, 9 * abs(x)) if low * high > 0 else error) for x in (value, low, high)
    ]
    return texts[0], texts[1], texts[2]


def interval(value: float, low: float, high: float) -> str:
    return "{} (95%: {} to {})".format(*estimate(value, low, high))


def percent_interval(value: float, low: float, high: float) -> str:
    return "{}% (95%: {}% to {}%)".format(*estimate(100 * value, 100 * low, 100 * high))


def share_of_runs(share: float, runs: int) -> str:
    """Where no run differs, the chance is known only to the rule of three."""
    if 0 < share < 1:
        return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{100 * share:.{len(str(runs)) - 2}f}%"
    rare = min(100.0, float(f"{300 / runs:.2g}"))
    return f"above {100 - rare:g}%" if share else f"below {rare:g}%"


def percent(share: float) -> str:
    """A chance from theory, whose far digits say nothing about any real outbreak."""
    if 0 < share < 1e-4:
        return "below 0.01%"
    return "above 99.9%" if 0.999 < share < 1 else f"{100 * share:.3g}%"
