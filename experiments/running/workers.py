"""Running tasks on threads, processes or a Dask cluster, with the results in order."""

import functools
import itertools
import signal
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
import loky

from frsir import ScenarioError, checks, limits


@dataclass(frozen=True)
class Workers:
    count: int
    client: Any = None

    def map(
        self, work: Callable[[Any], Any], tasks: Iterable[Any], *, holds_gil: bool
    ) -> Generator[Any, None, None]:
        """work(task) for each task in turn, with only a few tasks ahead at any time."""
        if self.client is not None:
            shipped, prefix = _shipped(work), f"frsir-{uuid.uuid4().hex}"
            keys = (f"{prefix}-{number}" for number in itertools.count())
            yield from _in_order(
                lambda task: self.client.submit(shipped, task, key=next(keys)),
                tasks,
                lambda: 4 * max(1, sum(self.client.nthreads().values())),
            )
        elif self.count == 1:
            yield from map(work, tasks)
        elif holds_gil:
            yield from self._on_processes(_shipped(work), tasks)
        else:
            with ThreadPoolExecutor(self.count) as threads:
                yield from _in_order(lambda task: threads.submit(work, task), tasks, self._ahead)

    def _ahead(self) -> int:
        return 2 * self.count + 2

    def _on_processes(self, work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        # loky needs no main guard in the user's script, and keeps its processes between calls.
        pool = loky.get_reusable_executor(
            self.count, timeout=10, initializer=_leave_ctrl_c_to_parent
        )
        try:
            yield from _in_order(functools.partial(pool.submit, work), tasks, self._ahead, False)
        except BaseException as error:
            pool.shutdown(wait=True, kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise ScenarioError(
                    "A worker process died, perhaps for lack of memory: try fewer workers, or "
                    f"workers=1 to see the cause. ({str(error).splitlines()[0]})"
                ) from error
            raise


@contextmanager
def open_workers(workers: int | None, scheduler: Any) -> Iterator[Workers]:
    """All cores by default. `scheduler` is a Dask scheduler's address or a Client."""
    count = (
        loky.cpu_count()
        if workers is None
        else checks.whole("workers", workers, most=limits.WORKERS)
    )
    if scheduler is None or hasattr(scheduler, "submit"):
        yield Workers(count, scheduler)
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A scheduler", "cluster", '"dask[distributed]"') from None
    try:
        client = Client(str(scheduler), set_as_default=False, timeout="10s")
    except (OSError, ValueError, TypeError) as error:
        raise ScenarioError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}): give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield Workers(count, client)


def missing_extra(what: str, extra: str, requirement: str) -> ScenarioError:
    return ScenarioError(
        f'{what} needs the "{extra}" extra: pip install {requirement}, '
        f'or pip install ".[{extra}]" in a clone of frsir.'
    )


def _in_order(
    submit: Callable[[Any], Any],
    tasks: Iterable[Any],
    ahead: Callable[[], int],
    cancel_rest: bool = True,
) -> Iterator[Any]:
    waiting, pending = iter(tasks), deque[Any]()
    try:
        while True:
            pending.extend(map(submit, itertools.islice(waiting, max(0, ahead() - len(pending)))))
            if not pending:
                return
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending if cancel_rest else ():
            future.cancel()


def _shipped(work: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`work`, pickled once by value, so that lambdas and notebook classes reach the workers."""
    try:
        return functools.partial(_call_pickled, cloudpickle.dumps(work))
    except Exception as error:
        raise ScenarioError(
            f"The engine or scenario cannot be sent to other processes ({error}): use workers=1."
        ) from error


_unpickled = functools.lru_cache(maxsize=1)(cloudpickle.loads)


def _call_pickled(work: bytes, task: Any) -> Any:
    return _unpickled(work)(task)


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
