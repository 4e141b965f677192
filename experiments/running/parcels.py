"""A job packed for another process, which checks that it unpacks to the same code."""

import functools
from typing import NamedTuple

import cloudpickle

from experiments.running.blocks import Block, Job
from experiments.running.user_code import code_digest, pickled
from frsir import ScenarioError


class CodeDiffersError(ScenarioError):
    """A worker would not run what the user's own process would."""


class Parcel(NamedTuple):
    job: bytes
    code: str

    @classmethod
    def of(cls, job: Job) -> "Parcel":
        try:
            return cls(pickled(job), code_digest(*job.engine.python_code))
        except Exception as error:
            raise ScenarioError(
                f"The engine or scenario cannot be sent to other processes ({error}): "
                "use workers=1."
            ) from error

    def run(self, task: list[range]) -> list[Block]:
        return _unpacked(self)(task)


@functools.lru_cache(maxsize=1)
def _unpacked(parcel: Parcel) -> Job:
    try:
        job = cloudpickle.loads(parcel.job)
    except Exception as error:
        raise CodeDiffersError(
            f"A worker cannot load the engine or scenario ({error!r}). Install what they import "
            "on every worker."
        ) from None
    if code_digest(*job.engine.python_code) != parcel.code:
        raise CodeDiffersError(
            "The engine is not the same on a worker as it is here: a class or a module was "
            "changed after it was imported, and that change cannot be sent. Make the change in a "
            "subclass of your own."
        )
    return job
