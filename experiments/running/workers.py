"""Running a job's tasks on threads, processes or a Dask cluster, with the results in order."""

import functools
import itertools
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import loky

from experiments.running.blocks import Block, Job
from experiments.running.first_wait import wait_for_engine
from experiments.running.parcels import CodeDiffersError, Parcel
from frsir import ScenarioError, checks, limits
from frsir.compiling import interruptible
from frsir.errors import warn

Task = list[range]


@dataclass(frozen=True)
class Workers:
    count: int
    client: Any = None

    def map(self, job: Job, tasks: Iterable[Task]) -> Generator[list[Block], None, None]:
        """job(task) for each task in turn, with only a few tasks ahead at any time."""
        if self.client is not None:
            from experiments.running.cluster import Submitter

            remote = Submitter(self.client, Parcel.of(job))
            yield from _in_order(remote.submit, tasks, remote.room, remote.result)
        elif self.are_threads_for(job):
            yield from self._on_threads(job, tasks)
        elif self.count == 1:
            yield from map(job, tasks)
        else:
            tasks, again = itertools.tee(tasks)
            try:
                for result in self._on_processes(Parcel.of(job), tasks):
                    next(again)
                    yield result
            except CodeDiffersError as error:
                warn(f"{error} So the runs are made in this process alone, on one core.")
                yield from map(job, again)

    def are_threads_for(self, job: Job) -> bool:
        is_local = self.client is None and job.engine.is_compiled
        return is_local and (self.count == 1 or not job.engine.prefers_processes)

    def _ahead(self) -> int:
        return 2 * self.count + 2

    def _on_threads(self, job: Job, tasks: Iterable[Task]) -> Iterator[list[Block]]:
        stop = job.engine.stop
        stop[0] = 0
        wait_for_engine()
        job.engine.fill(job.engine.blank(0), 0)  # compiles it here, where Ctrl-C is heard
        if self.count == 1:
            yield from (interruptible(functools.partial(job, task), stop) for task in tasks)
            return
        with ThreadPoolExecutor(self.count) as threads:
            try:
                yield from _in_order(lambda task: threads.submit(job, task), tasks, self._ahead)
            finally:
                stop[0] = 1

    def _on_processes(self, parcel: Parcel, tasks: Iterable[Task]) -> Iterator[list[Block]]:
        # loky needs no main guard in the user's script, and keeps its processes between calls.
        pool = loky.get_reusable_executor(
            self.count, timeout=10, initializer=_serve, initargs=(os.getpid(),)
        )
        # An idle worker may time out just as work arrives. loky then starts another.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="loky")
        surroundings = dict(os.environ), Path.cwd(), list(sys.path)
        submit = functools.partial(pool.submit, _run_as_parent_would, surroundings, parcel)
        try:
            yield from _in_order(submit, tasks, self._ahead, cancel_rest=False)
        except BaseException as error:
            pool.shutdown(wait=True, kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise ScenarioError(
                    "A worker process died, perhaps for lack of memory: try fewer workers, or "
                    f"workers=1 to see the cause. ({str(error).splitlines()[0]})"
                ) from error
            raise


def worker_count(workers: int | None) -> int:
    if workers is None:
        return int(loky.cpu_count())
    return checks.whole("workers", workers, most=limits.WORKERS)


@contextmanager
def open_workers(workers: int | None, scheduler: Any) -> Iterator[Workers]:
    """All cores by default. `scheduler` is a Dask scheduler's address or a Client."""
    count = worker_count(workers)
    if scheduler is None or hasattr(scheduler, "submit"):
        yield Workers(count, scheduler)
        return
    from experiments.running.cluster import connected

    with connected(scheduler) as client:
        yield Workers(count, client)


def _in_order(
    submit: Callable[[Any], Any],
    tasks: Iterable[Any],
    ahead: Callable[[], int],
    result: Callable[[Any], Any] = lambda future: future.result(),
    cancel_rest: bool = True,
) -> Iterator[Any]:
    waiting, pending = iter(tasks), deque[Any]()
    try:
        while True:
            pending.extend(map(submit, itertools.islice(waiting, max(0, ahead() - len(pending)))))
            if not pending:
                return
            yield result(pending[0])
            pending.popleft()
    finally:
        if cancel_rest:
            for future in pending:
                with suppress(Exception):  # a lost cluster has nothing left to cancel
                    future.cancel()


def _run_as_parent_would(
    surroundings: tuple[dict[str, str], Path, list[str]], parcel: Parcel, task: Task
) -> list[Block]:
    """A worker that is kept between calls must not keep the first call's environment."""
    environment, folder, sys.path[:] = surroundings
    if environment != os.environ:
        os.environ.clear()
        os.environ.update(environment)
    os.chdir(folder)
    return parcel.run(task)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        while os.getppid() == started_by:
            time.sleep(0.2)
        os._exit(1)

    # On Windows a launcher stands between the two.
    started_by = parent if os.name == "posix" else os.getppid()
    threading.Thread(target=follow_parent, daemon=True).start()
