"""The step of a scenario that gives none: a round one that errs by under 1%.

The error is measured on pilot solutions with coarser steps.
"""

import dataclasses
import math

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, warn
from frsir.laws.walks import DiscreteWalk, Sibuya
from frsir.model.grid import Grid
from frsir.model.pilot import pilot
from frsir.model.process import Process
from frsir.model.step_error import Limit, extrapolated, logs_of, round_parts
from frsir.reading.calendar import Calendar

AIM = 0.01
_FEWEST_STEPS, _MOST_STEPS, _MOST_PILOT_STEPS = 100, 100_000, 26_000


def default_step(process: Process, t_end: float, calendar: Calendar) -> float:
    """A warning says how near the step gets if it misses the aim."""
    _require_continuous_limit(process, t_end)
    # A network is judged by its well-mixed equations, and so with room to spare.
    aim, process = (AIM / 2, _well_mixed(process)) if process.network else (AIM, process)
    first = max(_FEWEST_STEPS // 2, math.ceil(_pace(process, t_end) * t_end))
    limit = extrapolated(process, t_end, first, pilot, _MOST_PILOT_STEPS)
    largest = min((stay.law.largest_dt() for stay in process.stays), default=math.inf)
    steps = [dt for dt in _round_steps(process, t_end, calendar) if dt <= largest]
    if not steps or (limit is None and steps[-1] * _pace(process, t_end) > 1):
        raise ScenarioError(
            f"dt is missing, and frsir cannot choose it: t_end = {t_end:g} would take over "
            f"{_MOST_STEPS:,} steps. Shorten it, or give a dt such as "
            f"{checks.round_step(t_end, min(largest, 0.1 / _pace(process, t_end))):.12g}."
        )
    if limit is None:
        warn(
            f"No dt was given, and t_end = {t_end:g} is too long to try steps quickly. So dt = "
            f"{steps[-1]:.6g}, the finest that frsir chooses. `frsir describe` says how near it "
            "gets."
        )
        return steps[-1]
    errors = _predicted_errors(process, t_end, first, limit, np.array(steps))
    if errors.min() < aim:
        return steps[int(np.argmax(errors < aim))]
    way_out = "Give a smaller dt, or a shorter t_end."
    if _sibuya_orders(process):
        way_out = "The Sibuya law nears its limit slowly, and the mittag-leffler law is that limit."
    warn(
        f"No dt was given, and the finest that frsir chooses is {steps[-1]:.6g}. Its peak or its "
        f"infections may be up to {100 * errors[-1]:.2g}% from the continuous model's. {way_out}"
    )
    return steps[-1]


def _require_continuous_limit(process: Process, t_end: float) -> None:
    for stay in process.stays:
        if isinstance(stay.law, DiscreteWalk) or stay.law.initial_cases == "first-jump":
            raise ScenarioError(
                f"dt is missing, and frsir cannot choose it: the law of {stay.label!r} counts "
                f"steps, so that dt is part of the model. Give one, such as {t_end / 1000:g}."
            )


def _well_mixed(process: Process) -> Process:
    assert process.network is not None
    share = process.network.average_degree * process.network.average_weight / process.people.sum()
    return dataclasses.replace(process.with_infection_times(share), network=None)


def _pace(process: Process, t_end: float) -> float:
    """About the fastest rate at which anything happens at the start."""
    everyone = process.highest_mixing @ process.people.sum(axis=0)
    paces = [curve.bound for curve in process.deaths]
    # A step takes in the whole of a pulse, so a move counts by its mean.
    paces += [rate.integrals(1)[0] / t_end for move in process.moves for rate in move.rates]
    paces += [1 / stay.law.mean_and_median(1.0)[1] for stay in process.stays]
    for flow in process.infections:
        by = flow.by * process.highest_weights(t_end / 1000, 1000)
        paces.append(by.max() * (everyone * [rate.bound for rate in flow.rates]).max())
    return max(paces)


def _round_steps(process: Process, t_end: float, calendar: Calendar) -> list[float]:
    """Falling. If they can, they divide the unit of time, so that counts fall on steps. Weeks go
    by days, so that either unit gives the same model."""
    series = process.width + 50
    most = min(_MOST_STEPS, limits.RECORDED_VALUES / 2 / series)
    unit = 1 / 7 if calendar.unit == "week" else 1.0
    parts = list(round_parts())
    by_unit = [unit * each for each in parts[:0:-1]] + [unit / each for each in parts]
    for steps in (by_unit, [t_end / each for each in parts]):
        counts = [checks.whole_steps(t_end, dt) or 0 for dt in steps]
        found = [dt for dt, n in zip(steps, counts, strict=True) if _FEWEST_STEPS <= n <= most]
        if len(found) > 4:
            break
    return [dt for dt in found if dt <= unit] or found


def _sibuya_orders(process: Process) -> list[float]:
    laws = (stay.law for stay in process.stays)
    return [law.alpha for law in laws if isinstance(law, Sibuya) and law.alpha < 1]


def _predicted_errors(
    process: Process, t_end: float, first: int, limit: Limit, steps: Floats
) -> Floats:
    """A Sibuya law adds an error of order dt^α to that of its limit."""
    if not any(isinstance(stay.law, Sibuya) for stay in process.stays):
        return np.array([limit.bound(dt) for dt in steps])
    order = min(_sibuya_orders(process), default=1.0)
    largest = min(stay.law.largest_dt() for stay in process.stays)
    count = max(min(32 * first, _MOST_PILOT_STEPS), math.ceil(t_end / largest))
    outcomes = pilot(Grid(process, count, t_end / count))
    assert outcomes is not None
    own = logs_of(outcomes) - limit.logs - limit.slope * t_end / count
    extra = np.abs(own).max() * (steps * count / t_end) ** order
    return np.array([limit.bound(dt) for dt in steps]) + np.expm1(1.1 * extra)
