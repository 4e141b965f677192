"""People by how long they have been in a stay: the Kermack–McKendrick view."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from frsir import ScenarioError, limits
from frsir.errors import unknown
from frsir.model.network_theory import require_well_mixed
from frsir.model.process import Process, StayFlow
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.common import steps_at
from meanfield.continuous.cells import cell_moments
from meanfield.continuous.rates import initial_people
from meanfield.continuous.solver import continuous_solution
from meanfield.discrete.solver import solution

_PARTS = 16


def age_profile(
    scenario: BaseScenario,
    times: Sequence[float] | None = None,
    *,
    continuous: bool = False,
    stay: str | None = None,
    group: str | None = None,
) -> pd.DataFrame:
    """People by time (rows) and by age class [a, a + dt) in their compartment (columns).

        i(a, t) = q(t − a)·θ(t, t − a)·Φ(a),    and the people of time 0 at their own ages.

    A row adds up to the compartment's count; divide by dt for a density. In continuous time each
    class is integrated over 16 parts, with an error of order (dt/16)².

    Args:
        scenario: a well-mixed one.
        continuous: whether it is for continuous time, and not for steps of dt.
        times: by default at most 101 recorded ones.
        stay: the name of a stay, or of a compartment for all the stays that leave it. By default
            it is the infectious compartment.
        group: by default all groups together.

    Returns:
        A table with a row for each time, and a column for the start of each age class.

    Raises:
        ScenarioError: for an unknown stay or group, a time that is not recorded, or a network.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import age_profile
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> age_profile(flu, times=[1, 2]).shape
        (2, 201)
    """
    require_scenario(scenario)
    require_well_mixed(scenario.process, "ages of infection")
    process, dt = scenario.process, scenario.dt
    stays = chosen_stays(process, stay)
    if group is not None and group not in process.groups:
        raise unknown("group", group, process.groups or ["none"])
    groups = range(process.shape[1]) if group is None else [process.groups.index(group)]
    rows = (
        steps_at(scenario, times)
        if times is not None
        else np.unique(np.linspace(0, scenario.steps, 101).round().astype(int))
    )
    source = stays[0].source
    classes = max(rows) + _class_of(max(process.ages(source, a)[-1][0] for a in groups), dt) + 1
    if len(rows) * classes > limits.TABLE_CELLS:
        raise ScenarioError(
            f"{len(rows):,} times by {classes:,} ages is past the limit of "
            f"{limits.TABLE_CELLS:,} cells: ask for fewer times."
        )

    fine = scenario.in_continuous_time().replace(dt=dt / _PARTS) if continuous else scenario
    solved = continuous_solution(fine)[0] if continuous else solution(fine)
    arrivals, hazard = (
        solved.arrivals(process, fine.grid.births)[:, source],
        fine.grid.hazard(source),
    )
    people, parts = np.zeros((len(rows), classes)), fine.steps // scenario.steps
    for flow in stays:
        s, law = process.stays.index(flow), fine.process.stays[process.stays.index(flow)].law
        if continuous:
            survival = cell_moments(law, 0.0, fine.dt, fine.steps)[0]
            initial = [
                (a, age, count * law.initial_survival(age, scenario.steps, dt))
                for a, age, count in initial_people(process, s)
            ]
        else:
            grid = scenario.grid
            survival = grid.stays[s].survival
            initial = [
                (a, age, count * grid.stays[s].initial_survival(age))
                for a, age, count in grid.initial_people(grid.stays[s])
            ]
        for row, n in zip(people, rows, strict=True):
            last = n * parts
            kept = np.exp(hazard[: last + 1, groups] - hazard[last, groups])
            middle = np.sqrt(kept[:-1] * kept[1:]) if continuous else kept[1:]
            entered = (arrivals[1 : last + 1, groups] * middle) @ flow.shares[groups]
            row[:n] += (entered[::-1] * survival[:last]).reshape(n, parts).sum(axis=1)
            for a, age, left in initial:
                if a in groups:
                    row[_class_of(age, dt) + n] += left[n] * np.exp(-hazard[last, a])
    return pd.DataFrame(
        people,
        index=pd.Index(scenario.times[rows], name="time"),
        columns=pd.Index([float(f"{k * dt:.13g}") for k in range(classes)], name="age"),
    )


def chosen_stays(process: Process, name: str | None) -> list[StayFlow]:
    named = {process.compartments[s.source]: process.stays_from(s.source) for s in process.stays}
    named |= {label: [s] for s in process.stays for label in (s.label, s.name)}
    if name is None:
        infectious = [c for c in process.infectious if process.stays_from(c)]
        if len(infectious) != 1:
            raise ScenarioError(
                "There is no single infectious compartment with a stay, so name the one whose ages "
                f"you want (stay=, or --stay): {', '.join(named) or 'this scenario has none'}."
            )
        name = process.compartments[infectious[0]]
    if name not in named:
        raise unknown("stay", name, named)
    return named[name]


def _class_of(age: float, dt: float) -> int:
    return int(age / dt * (1 + 1e-9))
