"""Compiling with Numba, and stopping compiled code at Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from frsir.errors import warn

T = TypeVar("T")

# Compiled code cannot see a signal, so a long loop looks at a flag of this kind now and then.
Flag = NDArray[np.int64]

_uncached: list[str] = []


def compiler(**options: Any) -> Any:
    """A decorator like `njit` that keeps the machine code on disk, wherever it can."""

    def compile_when_called(function: Callable[..., Any]) -> Any:
        try:
            return njit(function, cache=True, nogil=True, error_model="numpy", **options)
        except RuntimeError:  # Numba found no folder that it may write to
            _uncached.append(function.__name__)
        if len(_uncached) == 1:
            warn(
                "There is no writable folder for compiled code, so each new process compiles it "
                "again. To avoid that wait, set NUMBA_CACHE_DIR to a folder that you can write to."
            )
        return njit(function, nogil=True, error_model="numpy", **options)

    return compile_when_called


def new_flag() -> Flag:
    return np.zeros(1, np.int64)


def interruptible(work: Callable[[], T], stop: Flag) -> T:
    """Do the work on another thread, so that this one hears Ctrl-C and can raise `stop`."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    done: Future[T] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while thread.is_alive():  # on Windows a wait without end is deaf to Ctrl-C
            thread.join(0.2)
    except BaseException:
        stop[0] = 1
        raise
    return done.result()
