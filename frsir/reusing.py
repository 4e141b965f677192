"""Reusing what a change of a few keys leaves as it was, in studies that build many scenarios.

It is done only within a Memory, which a study holds for its own length. A user's function or law
may give other values later, so nothing is kept beyond that.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_KEPT = 64  # results of each function
_current: ContextVar["Memory | None"] = ContextVar("memory", default=None)


class Memory:
    def __init__(self) -> None:
        self.functions: dict[Callable[..., Any], Callable[..., Any]] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """On this thread."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


def is_in_use() -> bool:
    """Then nobody reads the scenarios' notes, so they need not be worked out."""
    return _current.get() is not None


def reused(function: Callable[P, T]) -> Callable[P, T]:
    """For a pure function whose result nobody changes."""

    @functools.wraps(function)
    def recall(*arguments: P.args, **named: P.kwargs) -> T:
        if (memory := _current.get()) is None:
            return function(*arguments, **named)
        if function not in memory.functions:
            memory.functions[function] = functools.lru_cache(_KEPT)(function)
        try:
            return memory.functions[function](*arguments, **named)  # type: ignore[no-any-return]
        except TypeError:  # a user's law need not be hashable
            return function(*arguments, **named)

    return recall
