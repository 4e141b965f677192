"""The infectious by age of infection: the Kermack–McKendrick view."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from frsir import Scenario, ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.scenario import require_scenario
from meanfield.continuous import solve_continuous
from meanfield.discrete import solve
from meanfield.integral import cell_moments

_PARTS = 16


def age_profile(
    scenario: Scenario, times: Sequence[float] | None = None, *, continuous: bool = False
) -> pd.DataFrame:
    """People by time (rows) and by age class [a, a + dt) of their infection (columns).

        i(a, t) = q(t − a)·θ(t, t − a)·Φ(a),    and the initial cases at their own ages.

    A row adds up to I(t); divide by dt for a density. In continuous time each class is integrated
    over 16 parts, with an error of order (dt/16)². `times` defaults to at most 101 recorded ones.
    """
    require_scenario(scenario)
    grid, dt = scenario.grid, scenario.dt
    rows = _rows(scenario, times)
    first_class = np.floor(grid.ages / dt * (1 + 1e-9)).astype(int)
    classes = max(rows) + first_class.max() + 1
    if len(rows) * classes > limits.TABLE_CELLS:
        raise ScenarioError(
            f"{len(rows):,} times by {classes:,} ages is past the limit of "
            f"{limits.TABLE_CELLS:,} cells: ask for fewer times."
        )
    people = np.zeros((len(rows), classes))
    if continuous:
        law = scenario.recovery.in_continuous_time()
        initial = np.array([law.initial_survival(age, grid.steps, dt) for age in grid.ages])
        _add_continuous_cases(people, rows, scenario.replace(recovery=law, dt=dt / _PARTS))
    else:
        initial = grid.initial_survival
        cases = solve(scenario)["incidence"].to_numpy()
        for row, n in zip(people, rows, strict=True):
            row[: n + 1] = (cases[: n + 1] * grid.alive(n))[::-1] * grid.survival[: n + 1]
    for row, n in zip(people, rows, strict=True):
        left = grid.initial_cases * initial[:, n] * np.exp(-grid.death_hazard[n])
        np.add.at(row, first_class + n, left)
    return pd.DataFrame(
        people,
        index=pd.Index(scenario.times[rows], name="time"),
        columns=pd.Index([float(f"{k * dt:.13g}") for k in range(classes)], name="age"),
    )


def _add_continuous_cases(people: Floats, rows: list[int], fine: Scenario) -> None:
    cases = solve_continuous(fine)["incidence"].to_numpy()[1:]
    survival = cell_moments(fine.recovery, 0.0, fine.dt, fine.steps)[0]
    for row, n in zip(people, rows, strict=True):
        alive = fine.grid.alive(n * _PARTS)
        parts = (cases[: n * _PARTS] * np.sqrt(alive[:-1] * alive[1:]))[::-1]
        row[:n] = (parts * survival[: n * _PARTS]).reshape(n, _PARTS).sum(axis=1)


def _rows(scenario: Scenario, times: Sequence[float] | None) -> list[int]:
    if times is None:
        return np.unique(np.linspace(0, scenario.steps, 101).round().astype(int)).tolist()
    rows = []
    for time in checks.numbers("times", times):
        row = checks.whole_steps(time, scenario.dt)
        if row is None or row > scenario.steps:
            raise ScenarioError(
                f"Time {time:g} is not recorded: give multiples of dt = {scenario.dt:g} "
                f"up to t_end = {scenario.t_end:g}."
            )
        rows.append(row)
    return rows
