"""The continuous-time equations, to a tolerance."""

import itertools
from collections.abc import Iterator

import numpy as np

from frsir import checks, limits
from frsir.errors import ScenarioError, warn
from frsir.model.process import Process
from frsir.scenarios.base import BaseScenario
from meanfield.common import Solved, fastest_rate
from meanfield.continuous import edges, integral, odes


def continuous_solution(scenario: BaseScenario, tolerance: float = 1e-6) -> tuple[Solved, float]:
    if not 1e-10 <= checks.number("tolerance", tolerance) <= 0.1:
        raise ScenarioError(f"tolerance = {tolerance}: give a relative error from 1e-10 to 0.1.")
    process = scenario.process
    laws = [stay.law.in_continuous_time() for stay in process.stays]
    refinements: Iterator[tuple[Solved, float]]  # each with a floor for its error
    if scenario.network:
        refinements = zip(edges.refinements(scenario), itertools.repeat(0.0))
    elif (
        max(each.bound for each in process.deaths) * scenario.t_end > limits.LIFETIMES
        or fastest_rate(scenario) * scenario.t_end > limits.CONTACTS
    ):
        raise ScenarioError(
            f"The continuous solver takes death_rate × t_end up to {limits.LIFETIMES:,}, and "
            f"infection_rate × population × t_end up to {limits.CONTACTS:.0e}: use a shorter "
            "t_end, or check the rates' units."
        )
    elif odes.can_solve(scenario, laws):
        refinements = zip(odes.refinements(scenario, laws, tolerance), itertools.repeat(0.0))
    else:
        refinements = integral.refinements(scenario, laws)
    solved, error = next(refinements)[0], np.inf
    for finer, floor in refinements:
        solved, error = finer, max(floor, _relative_change(process, solved, finer))
        if error <= tolerance:
            break
    else:
        warn(
            f"The continuous solution reached an estimated error of {error:.1e}, not the tolerance "
            f"of {tolerance:g}, within the limit on work. Shorten t_end, or accept that error."
        )
    # Exact zeros come out within the error of 0.
    return Solved(solved.counts.clip(0), solved.flows.clip(0)), error


def _relative_change(process: Process, coarse: Solved, fine: Solved) -> float:
    """For all the susceptible and all the infected, relative to the value there or one record
    before. For each compartment in each group, relative to its largest value.

    A quota can empty a compartment, so the first rule is not for those that one leaves.
    """
    sizes = np.abs(fine.counts).max(axis=0)
    sizes = np.maximum(sizes, max(1e-6 * sizes.max(), 1e-250))
    changes = [(np.abs(fine.counts - coarse.counts) / sizes).max()]
    for compartments in (process.susceptible, process.infected):
        if any(flow.source in compartments for flow in process.quotas):
            continue
        total = fine.total(compartments)
        size = np.maximum(np.abs(total), np.abs(np.append(0, total[:-1])))
        changes.append(
            (np.abs(total - coarse.total(compartments)) / np.maximum(size, 1e-250)).max()
        )
    return float(np.max(changes))
