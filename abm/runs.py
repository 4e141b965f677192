"""What all stochastic engines have in common."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from frsir import Scenario, ScenarioError


class Runs(NamedTuple):
    """Consecutive replicates."""

    counts: NDArray[Any]  # replicate, step, (S, I, R)
    infections: NDArray[np.float64]  # after time 0; NaN where the engine cannot tell
    capped_steps: NDArray[np.int64]

    @classmethod
    def blank(cls, count: int, steps: int, dtype: type = np.int64) -> "Runs":
        return cls(np.empty((count, steps + 1, 3), dtype), np.zeros(count), np.zeros(count, np.int64))


class Engine(Protocol):
    """A scenario and a seed, ready to run. Replicate k depends on those and on k alone."""

    def run(self, first: int, count: int) -> Runs: ...


def replicate_generator(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def require_size(scenario: Scenario, limit: int, engine: str) -> None:
    if scenario.people_ever > limit:
        raise ScenarioError(
            f"{scenario.people_ever:.4g} people, births included, are past the limit of {limit:.0e} "
            f"for {engine}: use the fast engine, or a smaller population."
        )


def cap_note(where: str) -> str:
    return (
        f"{where}, the chances of infection and death added up to more than 1, so the infection "
        "chance was capped (see capped_steps). A smaller dt avoids that."
    )
