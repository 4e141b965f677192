"""Which solutions run as plain Python, to spare a short command the wait for compiling."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_IN_PYTHON = 150_000  # steps × groups × (compartments + flows), which take about a second
_left_to_python = ContextVar("left_to_python", default=0)


@contextmanager
def sparing_the_compiler() -> Iterator[None]:
    """For a command that solves a few times and then ends. Small jobs go without compiling."""
    token = _left_to_python.set(_MOST_IN_PYTHON)
    try:
        yield
    finally:
        _left_to_python.reset(token)


def is_left_to_python(cells: int) -> bool:
    """Once one job has needed machine code, all the rest use it."""
    _left_to_python.set(max(0, _left_to_python.get() - cells))
    return _left_to_python.get() > 0
