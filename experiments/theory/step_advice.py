"""Richardson extrapolation to continuous time, and the note on a step that is far from it.

The extrapolation itself is in `frsir.model.step_error`.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from experiments.theory.curves import Curves
from frsir import ScenarioError, Sibuya
from frsir.checks import Floats
from frsir.errors import warn
from frsir.model.grid import Grid
from frsir.model.network_theory import edge_theory_obstacle
from frsir.model.process import Process
from frsir.model.step_error import Limit, extrapolated, in_continuous_time, most_steps, round_parts
from frsir.scenarios.base import BaseScenario
from meanfield.discrete import edges, solver

TOO_LARGE, SMALL = 0.05, 0.01
# In multiply-adds: a few tenths of a second, unless the scenario's own solution takes longer.
_MOST_WORK, _WORK_OF_A_CELL = 1e9, 30


class StepError(NamedTuple):
    """Signed shares of the continuous model's values."""

    peak: float
    infections: float
    scenario: BaseScenario
    limit: Limit

    @property
    def size(self) -> float:
        return max(abs(self.peak), abs(self.infections))


def step_error(scenario: BaseScenario, curves: Curves | None = None) -> StepError | None:
    """None if a law counts steps, or if no grid that is quick to solve comes near the limit.

    A caller that has the scenario's discrete `curves` gives them, and saves their solution.
    """
    solution = curves.own if curves else None
    try:
        if scenario.network and edge_theory_obstacle(scenario.process):
            scenario, solution = scenario.well_mixed(), curves.well_mixed if curves else None
        process, first = scenario.process, max(10, scenario.steps // 4)
        limit = extrapolated(process, scenario.t_end, first, _outcomes, _affordable_steps(scenario))
        if solution is None or solution.dropna().empty:
            own = _outcomes(scenario.grid)
        else:
            infections = solution[[flow.name for flow in process.infections]].to_numpy()
            own = np.array([process.total(solution, process.infectious).max(), infections.sum()])
    except ScenarioError:
        return None
    if limit is None or own is None:
        return None
    peak, total = limit.errors(own).tolist()
    return StepError(peak, total, scenario, limit)


def in_words(peak: float, infections: float) -> str:
    def gap(share: float) -> str:
        if abs(share) < 0.002:
            return "within 0.2% of"
        size = f"{100 * abs(share):.1f}" if abs(share) < 0.02 else f"{100 * abs(share):,.0f}"
        return f"{size}% {'above' if share > 0 else 'below'}"

    return (
        f"the peak is {gap(peak)} the continuous model's, and all infections are "
        f"{gap(infections)} its total"
    )


def step_notes(errors: Mapping[str, StepError | None]) -> list[str]:
    """A note on the largest of these errors, if it is over 5%. Its key leads the note.

    It is a warning too, unless the gap is that of the Sibuya law, which is the paper's own model.
    """
    too_large = [(lead, each) for lead, each in errors.items() if each and each.size > TOO_LARGE]
    if not too_large:
        return []
    lead, error = max(too_large, key=lambda pair: pair[1].size)
    scenario = error.scenario
    text = f"{lead}With dt = {scenario.dt:.6g}, {in_words(error.peak, error.infections)}."
    if not any(isinstance(law, Sibuya) for law in scenario.laws.values()):
        text += f" {_finer_steps(error)}. The continuous engine and solver have no such error."
        warn(text)
        return [text]
    limit_laws = in_continuous_time(scenario.process)
    text += (
        " The Sibuya law is the paper's discrete model, so that is no error if it is the model "
        "that you mean. For continuous time, use the mittag-leffler law with the same alpha and "
        f"mu. {_finer_steps(error).replace('A step', 'Then a step')}."
    )
    if len(scenario.laws) > 1 and _size_at(error, limit_laws, 1) > TOO_LARGE:
        warn(text)
    return [text]


def _finer_steps(error: StepError) -> str:
    """Round parts of the step, each checked by a solution unless that would take long."""
    process, parts = in_continuous_time(error.scenario.process), round_parts()
    found = []
    for aim in (TOO_LARGE, SMALL):
        found.append(next(each for each in parts if _size_at(error, process, each, aim) < aim))
        parts = itertools.chain(found[-1:], parts)
    if error.scenario.steps * found[-1] > most_steps(process):
        return f"A step of dt = {error.scenario.dt / found[0]:.12g} brings both within 5%"
    rough, fine = (error.scenario.dt / each for each in found)
    if rough == fine:
        return f"A step of dt = {fine:.12g} brings both within 1%"
    return f"A step of dt = {rough:.12g} brings both within 5%, and dt = {fine:.12g} within 1%"


def _size_at(error: StepError, process: Process, parts: int, aim: float = TOO_LARGE) -> float:
    scenario, expected = error.scenario, error.limit.bound(error.scenario.dt / parts)
    is_in_doubt = expected < 2 * aim if error.limit.is_rough else aim / 2 < expected < 1.2 * aim
    if not is_in_doubt or scenario.steps * parts > _affordable_steps(scenario):
        return expected
    found = _outcomes(Grid(process, scenario.steps * parts, scenario.dt / parts))
    # The margin is for the doubt in the limit itself.
    return expected if found is None else np.abs(error.limit.errors(found)).max() + 0.001


def _affordable_steps(scenario: BaseScenario) -> float:
    """The work is linear in the steps, but for the memory of laws without a mixture."""
    grid, process = scenario.grid, scenario.process
    tracks = process.shape[1] * (1 + edges.link_tracks(process) if scenario.network else 1)
    cells = _WORK_OF_A_CELL * (process.shape[0] + len(process.flows))
    terms = sum(len(stay.mixture.rates) for stay in grid.stays if stay.mixture)
    memory = sum(np.count_nonzero(stay.survival) for stay in grid.stays if not stay.mixture)
    linear, square = (tracks * scenario.steps * each for each in (cells + 4 * terms, memory))
    times = min(_MOST_WORK / linear, (_MOST_WORK / (square or 1)) ** 0.5)
    return min(scenario.steps * max(1, times), most_steps(process) / 10 if times > 1 else np.inf)


def _outcomes(grid: Grid) -> Floats | None:
    process = grid.process
    if process.network:
        solved = edges.solution_on(grid)
    else:
        solved, too_coarse, _ = solver.attempt_on(grid)
        if too_coarse:
            return None
    infections = solved.flows[:, [process.flows.index(flow) for flow in process.infections]]
    return np.array([solved.total(process.infectious).max(), infections.sum()])
