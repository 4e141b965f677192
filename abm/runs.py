"""What all stochastic engines have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.extinction import EndRule
from frsir import ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag, interruptible, new_flag
from frsir.scenarios.base import BaseScenario

_shared_stop: ContextVar[Flag | None] = ContextVar("shared_stop", default=None)


class Runs(NamedTuple):
    """Consecutive replicates. In each last axis the group changes fastest."""

    counts: NDArray[Any]  # replicate, step, compartment and group
    flows: NDArray[Any]  # replicate, step (or one row of totals), flow and group
    infections: NDArray[np.float64]  # after time 0; NaN where the engine cannot tell
    capped_steps: NDArray[np.int64]
    reported: NDArray[np.float64]  # replicate, step, and reporter of a user's Mesa model
    # Y by replicate, step, and compartment with a profile or a k and group. Only the engines that
    # take steps, and know their people, fill it in.
    loads: NDArray[np.float64]
    # The parts of each replicate's EndRule.
    is_infected: NDArray[np.bool_]
    has_imports: NDArray[np.bool_]
    spent_after: NDArray[np.int64]

    def end_by(self, index: int, rule: EndRule) -> None:
        self.is_infected[index], self.has_imports[index], self.spent_after[index] = rule

    def first(self, count: int) -> "Runs":
        return Runs._make(each[:count] for each in self)

    def one(self, index: int) -> "Runs":
        return Runs._make(each[index : index + 1] for each in self)


class Engine:
    """A scenario and a seed, ready to run. Replicate k depends on those and on k alone."""

    dtype: type = np.int64
    is_compiled = True  # and so runs on threads
    prefers_processes = False  # although it is compiled
    python_code: tuple[Any, ...] = ()  # the classes and functions that a user could have changed
    reporters: tuple[str, ...] = ()

    def __init__(self, scenario: BaseScenario, flows_by_step: bool = False) -> None:
        process = scenario.process
        compartments, groups = process.shape
        self.steps, self.flows_by_step = scenario.steps, flows_by_step
        self.widths = compartments * groups, len(process.flows) * groups
        self.load_width = len(process.varied) * groups
        self.end_rule = EndRule.of(scenario)
        # Once it is raised, `fill` returns early and its runs are void.
        self.stop = new_flag() if (shared := _shared_stop.get()) is None else shared

    def fill(self, runs: Runs, first: int) -> None:
        """Overwrite `runs` with the replicates from number `first` on."""
        raise NotImplementedError

    def blank(self, count: int) -> Runs:
        rows = self.steps + 1 if self.flows_by_step else 1
        return Runs(
            np.empty((count, self.steps + 1, self.widths[0]), self.dtype),
            np.empty((count, rows, self.widths[1]), self.dtype),
            np.zeros(count),
            np.zeros(count, np.int64),
            np.empty((count, self.steps + 1, len(self.reporters))),
            np.empty((count, self.steps + 1, self.load_width)),
            *(np.repeat([part], count, axis=0) for part in self.end_rule),
        )

    def run(self, first: int, count: int) -> Runs:
        runs = self.blank(count)
        self.stop[0] = 0
        if self.is_compiled:
            interruptible(lambda: self.fill(runs, first), self.stop)
        else:
            self.fill(runs, first)
        return runs


@contextmanager
def stopped_by(stop: Flag) -> Iterator[None]:
    """Engines that are built inside have this flag, and so stop with the engine that runs them."""
    token = _shared_stop.set(stop)
    try:
        yield
    finally:
        _shared_stop.reset(token)


def replicate_generator(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def chained(chances: Floats) -> Floats:
    """Along the first axis, each chance among those who took none of the earlier ones."""
    left = np.cumsum(chances[::-1], axis=0)[::-1]
    return np.divide(chances, left, out=np.zeros_like(chances), where=left > 0)


def require_size(scenario: BaseScenario, limit: int, engine: str) -> None:
    if scenario.people_ever > limit:
        raise ScenarioError(
            f"{scenario.people_ever:.4g} people, births included, are past the limit of "
            f"{limit:.0e} for {engine}: use the fast engine, or a smaller population."
        )


def require_mesa_size(scenario: BaseScenario) -> None:
    require_size(scenario, limits.MESA_POPULATION, "the Mesa model")
    network = scenario.network
    if network and scenario.population * max(2, network.average_degree) / 2 > limits.MESA_LINKS:
        raise ScenarioError(
            f"This network is past the limit of {limits.MESA_LINKS:.0e} nodes or links for the "
            "Mesa model: use the fast engine, or a smaller population."
        )


def cap_note(where: str, column: bool = True) -> str:
    return (
        f"{where}, the chances of infection and death added up to more than 1, so the infection "
        f"chance was capped{' (see capped_steps)' if column else ''}. A smaller dt avoids that."
    )
