"""Shortening the first command after an installation, by compiling on two cores.

Numba compiles one function at a time. So a copy of this process compiles the engine into the cache
on disk, while this one compiles the solvers. If the copy fails, the engine is compiled here later.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import loky

from experiments.running import moments
from experiments.running.engines import build_engine
from frsir.compiling import has_empty_cache
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people
from meanfield.discrete.solver import advance

_copies: list[int] = []


@contextmanager
def compiling_aside(engine: object, scenario: BaseScenario, *, flows: bool) -> Iterator[None]:
    """For a command. A program that imports frsir may not be safe to fork."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    is_wanted = engine in ("fast", "continuous") and has_empty_cache(advance)
    if can_fork and is_wanted and loky.cpu_count() > 1:
        # Python warns of the threads of the linear algebra, which that library makes safe itself.
        with suppress(OSError), warnings.catch_warnings(action="ignore"):
            _copies.append(os.fork() or _compile_and_exit(str(engine), scenario, flows))
    try:
        yield
    finally:
        for copy in _copies:
            with suppress(ProcessLookupError):
                os.kill(copy, signal.SIGKILL)
        _reap()


def wait_for_engine() -> None:
    if _copies:
        moments.compile_now()
        _reap()


def _reap() -> None:
    while _copies:
        with suppress(ChildProcessError):  # the caller's SIGCHLD is ignored, so it is gone already
            os.waitpid(_copies[-1], 0)
        _copies.pop()


def _compile_and_exit(engine: str, scenario: BaseScenario, flows: bool) -> int:
    try:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # or it would share the lock on a folder
        built = build_engine(engine, whole_people(scenario.as_certain())[0], 0, flows)
        built.fill(built.blank(0), 0)
    finally:
        os._exit(0)
