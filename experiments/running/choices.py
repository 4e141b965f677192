"""What may be given as an engine, for code that must not load one yet."""

from collections.abc import Callable
from typing import Any

EngineChoice = str | Callable[..., Any]
ENGINES = ("fast", "mesa", "continuous")


class ReplicateError(RuntimeError):
    """The Mesa model or an engine of your own raised an error.

    The message names the replicate and the seed, with which `run_replicate` repeats that run.

    Examples:
        >>> from experiments import ReplicateError, run_replicate
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> try:
        ...     run_replicate(flu, 3, seed=1, engine=lambda scenario, rng: 1 / 0)
        ... except ReplicateError as error:
        ...     print(error)
        The engine raised ZeroDivisionError('division by zero') in replicate 3 of seed 1. ...
    """
