"""Saving a fit as it goes, so that it can go on just as if it had never stopped."""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from experiments.output import storage
from experiments.output.folders import claimed, recover, refuse_others_files, write_atomically
from experiments.output.locks import locked
from experiments.output.ownership import CHECKPOINT, MANIFEST, STATE, checkpoint_files
from experiments.running import checkpoints
from experiments.running.checkpoints import UNREADABLE
from experiments.studies.fitting.chains import Chain
from experiments.studies.fitting.proposals import Mixture
from experiments.studies.fitting.refitting import Refitted
from experiments.studies.fitting.result import Fit
from experiments.studies.fitting.sampling import State
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import to_record

_OF_A_CHAIN = ("step_size", "log_target", "tried", "chances", "capped")


class Checkpoint:
    """With no folder it saves nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.finished: Fit | None = None
        self._header: dict[str, Any] = {}
        self._logits: list[list[Floats]] = []
        self._saved_at, self._is_saved = time.monotonic(), True

    @property
    def seed(self) -> int | None:
        return self.finished.seed if self.finished else self._header.get("seed")

    def read(self) -> None:
        assert self.folder is not None
        path = self.folder / CHECKPOINT / STATE
        if path in checkpoint_files(self.folder):
            try:
                with np.load(path) as arrays:
                    header = json.loads(arrays["header"].item())
                    logits = arrays.get("logits")
                if logits is None:
                    raise self._of_another_kind()
                storage.require_known_format(header["format"], self.folder)
                self._header, self._logits = header, list(map(list, logits))
            except ScenarioError:
                raise
            except UNREADABLE as error:
                raise storage.damaged(self.folder, error) from error
        elif (self.folder / MANIFEST).exists():
            kind, values = storage.read(self.folder)
            if kind != Fit.kind:
                raise self._of_another_kind()
            self.finished = Fit.from_stored(values)
        refuse_others_files(self.folder, [f"{CHECKPOINT}/{STATE}", MANIFEST, *Fit.file_names()])

    def begin(self, seed: int, inputs: Mapping[str, str]) -> None:
        """`inputs` are digests of all that the fit depends on."""
        earlier = self.finished.inputs if self.finished else self._header.get("inputs")
        if earlier is not None and (others := [k for k in inputs if inputs[k] != earlier.get(k)]):
            raise ScenarioError(
                f"The fit in {self.folder} differs from this one in its {' and '.join(others)}. "
                "Repeat it just as it was, choose another folder, or pass --force (force=True) to "
                "replace it."
            )
        self._header |= {"format": storage.FORMAT, "seed": seed, "inputs": dict(inputs)}

    def bootstrap(self) -> tuple[list[Floats], Refitted] | None:
        """The points of the best fits, and the refits' findings, if those were saved."""
        if "optima" not in self._header:
            return None
        refitted = Refitted(*map(np.array, self._header["refitted"]))
        return list(map(np.array, self._header["optima"])), refitted

    def keep_bootstrap(self, optima: list[Floats], refitted: Refitted) -> None:
        self._header["optima"] = [each.tolist() for each in optima]
        self._header["refitted"] = [each.tolist() for each in refitted]
        self._is_saved = False
        self._save_if_due()

    def state(self) -> tuple[State, str | None] | None:
        """And why the latest refused point was refused."""
        if not (saved := self._header.get("state")):
            return None
        chains = []
        for own, logits in zip(saved["chains"], self._logits, strict=True):
            rng = np.random.default_rng()
            rng.bit_generator.state = own["rng"]
            chains.append(Chain(rng, logits=list(logits), **{key: own[key] for key in _OF_A_CHAIN}))
        mixture = Mixture(*map(np.array, saved["mixture"]))
        state = State(chains, mixture, saved["jumps"], saved["particles"], saved["tuned"])
        return state, saved["refusal"]

    def keep_state(self, state: State, refusal: str | None) -> None:
        if self.folder is None:
            return
        chains = [
            {key: np.array(getattr(chain, key)).tolist() for key in _OF_A_CHAIN}
            | {"rng": chain.rng.bit_generator.state}
            for chain in state.chains
        ]
        saved = {"chains": chains, "mixture": [each.tolist() for each in state.mixture]}
        own = {"jumps": state.jumps, "particles": state.particles, "tuned": state.tuned}
        header = self._header | {"state": saved | own | {"refusal": refusal}}
        # In one statement, so that an interruption cannot come between the two.
        self._header, self._logits, self._is_saved = (
            header,
            [*(c.logits[:] for c in state.chains)],
            False,
        )
        self._save_if_due()

    def save(self) -> None:
        if self.folder is None or self._is_saved:
            return
        arrays: dict[str, Any] = {
            "header": json.dumps(self._header),
            "logits": np.array(self._logits),
        }

        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, **arrays)

        write_atomically(self.folder / CHECKPOINT / STATE, write)
        self._saved_at, self._is_saved = time.monotonic(), True

    def finish(self, result: Fit) -> None:
        if self.folder is not None:
            result.save_in_claimed(self.folder)
            self._is_saved = True

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= checkpoints.SAVE_EVERY_SECONDS:
            self.save()

    def _of_another_kind(self) -> ScenarioError:
        return ScenarioError(f"{self.folder} holds another kind of study: choose another folder.")


@contextmanager
def claimed_for_fit(
    out: str | os.PathLike[str] | None, *, resume: bool, force: bool
) -> Iterator[Checkpoint]:
    """Whatever stops the fit, what it has done is saved."""
    checkpoints.require_one_of(out=out, resume=resume, force=force)
    checkpoint = Checkpoint(None if out is None else Path(out))
    if (folder := checkpoint.folder) is None:
        yield checkpoint
        return
    with (
        locked(folder) if resume else claimed(folder, Fit.file_names(), force=force, resumable=True)
    ):
        if resume:
            recover(folder)
            checkpoint.read()
        try:
            yield checkpoint
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                checkpoint.save()
            raise


def scenario_as_input(scenario: BaseScenario) -> dict[str, Any]:
    return to_record(scenario) | {"name": ""}


def digest_of(part: Any) -> str:
    return hashlib.sha256(json.dumps(part, default=str).encode()).hexdigest()[:16]
