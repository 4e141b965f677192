"""What may be given as an engine, for code that must not load one yet."""

from collections.abc import Callable
from typing import Any

EngineChoice = str | Callable[..., Any]
ENGINES = ("fast", "mesa", "continuous")


class ReplicateError(RuntimeError):
    """An engine raised an error. The message names the replicate and the seed."""
