"""When interventions act, and the seasons, as curves on [0, t_end].

An intervention's level ℓ(t) is 0 while it is off and 1 at its full strength. A multiplier with the
value v is then 1 − ℓ + v·ℓ.
"""

import math

import numpy as np

from frsir import limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.model.piecewise import Piecewise
from frsir.reusing import reused

_PIECES_A_PERIOD = 8  # of a cosine, which they follow to 2e-12


@reused
def level(
    start: float, end: float | None, ramp: float, every: float | None, t_end: float
) -> Piecewise:
    duration, starts = math.inf if end is None else end - start, np.array([start])
    if every:
        _check_repeats("every", every, t_end - max(start, 0))
        first = max(0, math.floor(-start / every))
        starts = start + every * np.arange(first, max(first, math.ceil((t_end - start) / every)))
    knots = _knots(np.add.outer(starts, [0, min(ramp, duration), duration]), t_end)
    since = (knots[1:] + knots[:-1]) / 2 - start
    if every:
        since = np.where(since < 0, since, since % every)
    is_on = (since >= 0) & (since < duration)
    series, rising = np.column_stack([is_on, 0 * since]), is_on & (since < ramp)
    series[rising] = np.column_stack([since, np.diff(knots) / 2])[rising] / ramp
    return Piecewise.joined(knots[:-1], series, t_end)


@reused
def multiplier(level: Piecewise, value: float) -> Piecewise:
    series = (value - 1) * level.coefficients
    series[:, 0] = 1 - level.coefficients[:, 0] + value * level.coefficients[:, 0]
    return Piecewise(level.knots, series)


def spans(level: Piecewise) -> list[tuple[float, float]]:
    """The start and the end of each stretch of time in which it acts."""
    is_on = np.concatenate([[0], level.coefficients[:, 0] > 0, [0]])
    times = level.knots[np.diff(is_on) != 0].tolist()
    return list(zip(times[::2], times[1::2], strict=True))


@reused
def season(amplitude: float, peak: float, period: float, t_end: float) -> Piecewise:
    """1 + amplitude·cos(2π·(t − peak)/period)."""
    _check_repeats("period", period, t_end)
    knots = np.linspace(0, t_end, 1 + math.ceil(_PIECES_A_PERIOD * t_end / period))
    return Piecewise.interpolated(
        knots, lambda times: 1 + amplitude * np.cos(2 * np.pi * (times - peak % period) / period)
    )


def _knots(times: Floats, t_end: float) -> Floats:
    """Times that differ by rounding alone become one, so that no sliver lies between them."""
    inner = np.round(times[(times > 0) & (times < t_end)], 13 - math.floor(math.log10(t_end)))
    return np.union1d([0, t_end], inner[inner < t_end])


def _check_repeats(key: str, period: float, span: float) -> None:
    if span / period > limits.REPEATS:
        raise ScenarioError(
            f"{key} = {period:g} repeats {span / period:,.0f} times before t_end, past the limit "
            f"of {limits.REPEATS:,}: check its unit of time, or use a shorter t_end."
        )
