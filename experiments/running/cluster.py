"""A Dask cluster, with a message for each way in which it can let a run down."""

import asyncio
import concurrent.futures
import itertools
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from experiments.running.parcels import Parcel
from frsir import ScenarioError
from frsir.errors import missing_extra, warn
from frsir.installation import source_digest

PATIENCE_SECONDS = 5.0

_CANCELLED = (concurrent.futures.CancelledError, asyncio.CancelledError)


@contextmanager
def connected(address: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A scheduler", "cluster", '"dask[distributed]"') from None
    try:
        client = Client(str(address), set_as_default=False, timeout="10s")
    except (OSError, ValueError, TypeError) as error:
        raise ScenarioError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}): give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would log tracebacks for what is explained below
    try:
        with client:
            yield client
    finally:
        logger.setLevel(level)


class Submitter:
    def __init__(self, client: Any, parcel: Parcel) -> None:
        self.client, self.run = client, _remote_runner(pickle.dumps(parcel), source_digest())
        prefix = f"frsir-{uuid.uuid4().hex}"
        self.keys = (f"{prefix}-{number}" for number in itertools.count())
        self.had_workers_at, self.warned = time.monotonic(), False

    def submit(self, task: Any) -> Any:
        return self._asking(lambda: self.client.submit(self.run, task, key=next(self.keys)))

    def room(self) -> int:
        """How many tasks to have waiting."""
        threads = sum(self._asking(self.client.nthreads).values())
        if threads:
            self.had_workers_at, self.warned = time.monotonic(), False
        elif not self.warned and time.monotonic() - self.had_workers_at >= PATIENCE_SECONDS:
            self.warned = True
            warn(
                "The Dask scheduler has no workers, so the run is waiting for one. Start some "
                f"with `dask worker {self.client.scheduler.address}`, or stop with Ctrl-C."
            )
        return 4 * max(1, threads)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        answer = None
        try:
            while answer is None:
                try:
                    answer = future.result(timeout=1)
                except TimeoutError:
                    self.room()
        except KilledWorker:
            raise ScenarioError(
                "Several Dask workers died on the same runs, perhaps for lack of memory: give "
                "them more, or run without a scheduler to see the cause."
            ) from None
        except (OSError, *_CANCELLED) as error:
            raise _lost(error) from None
        if isinstance(answer, str):
            raise ScenarioError(answer)
        return pickle.loads(answer)

    def _asking(self, call: Callable[[], Any]) -> Any:
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            return call()
        except (Exception, *_CANCELLED) as error:  # Dask has many errors for a closed connection
            raise _lost(error) from None


def _lost(error: BaseException) -> ScenarioError:
    return ScenarioError(
        f"The connection to the Dask scheduler was lost ({type(error).__name__}). Start it again "
        "and repeat the command; with --out and --resume it goes on from what was saved."
    )


def _remote_runner(parcel: bytes, expected: str) -> Callable[[Any], bytes | str]:
    """A nested function travels by value, and so runs even on a worker with no frsir of ours."""

    def run(task: Any) -> bytes | str:
        import platform

        try:
            from frsir.installation import source_digest as installed

            same = installed() == expected
        except ImportError:
            same = False
        if not same:
            return (
                f"The Dask worker on {platform.node()} has another frsir than this machine, or "
                "none, so its numbers could differ. Install the same version on every worker."
            )
        return pickle.dumps(pickle.loads(parcel).run(task))

    return run
