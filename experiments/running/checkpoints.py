"""Saving an ensemble as it goes, and going on from where it stopped.

A checkpoint is a folder of parts, each with the outcomes and paths of a stretch of replicates, and
a state that lists the parts. Parts are written first and the state is replaced atomically, so the
checkpoint is whole at every moment.
"""

import dataclasses
import json
import os
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from experiments.output import storage
from experiments.output.folders import CHECKPOINT, MANIFEST, write_atomically
from experiments.running.blocks import Job
from experiments.running.moments import Moments
from experiments.running.precision import DEFAULT_CAP
from experiments.running.totals import Folded, Totals
from frsir import Scenario, ScenarioError
from frsir.records import to_record

SAVE_EVERY_SECONDS = 10.0

_STATE = "state.npz"
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


def resume_state(totals: Totals) -> xr.Dataset:
    """What a finished result must hold, beyond its tables, for more replicates to be added."""
    groups = totals.settled.moments
    return xr.Dataset(
        {
            "runs": ("took_off", [group.runs for group in groups]),
            "sums": (("took_off", "power", "value"), np.stack([group.sums for group in groups])),
        },
        attrs={"settings": json.dumps(dataclasses.asdict(totals.settings))},
    )


def require_one_of(*, out: object, resume: bool, force: bool) -> None:
    if resume and out is None:
        raise ScenarioError("There is nothing to resume from: name the folder with --out (out=).")
    if resume and force:
        raise ScenarioError("--resume keeps earlier results and --force replaces them: choose one.")


def require_same(folder: Path, saved: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Refuse to go on if anything given differs from what was saved. Names do not count."""
    for key, value in json.loads(json.dumps(given)).items():
        if key != "name" and value != saved.get(key):
            raise ScenarioError(
                f"{folder} holds a different scenario or setting: {key} was "
                f"{saved.get(key)!s:.200} and is now {value!s:.200}. "
                "Resume with the same, or choose another folder."
            )


class Checkpoint:
    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder, self.home = folder, folder / CHECKPOINT
        self._earlier: dict[str, Any] | None = None
        self._finished: dict[str, Any] | None = None
        self._header: dict[str, Any] = {}
        self._bounds = [0]  # of the parts on disk
        self._saved_at = 0.0
        if resume and (self.home / _STATE).exists():
            try:
                self._earlier = dict(np.load(self.home / _STATE))
                self._earlier |= json.loads(str(self._earlier.pop("header")))
            except _UNREADABLE as error:
                raise storage.damaged(self.home, error) from error
            storage.require_known_format(self._earlier["format"], self.home)
        elif resume and (folder / MANIFEST).exists():
            kind, finished = storage.read(folder)
            if "resume" not in finished:
                raise ScenarioError(f"{folder} holds a {kind}: choose another folder.")
            self._finished = finished
            self._earlier = {
                "scenario": to_record(finished["scenario"]),
                "settings": json.loads(finished["resume"].attrs["settings"]),
                "runs": finished["resume"]["runs"].to_numpy(),
                "sums": finished["resume"]["sums"].to_numpy(),
            }

    @classmethod
    def claim(
        cls, out: str | os.PathLike[str] | None, names: list[str], *, resume: bool, force: bool
    ) -> "Checkpoint | None":
        """Writes nothing. Resuming a folder that holds no run starts one."""
        require_one_of(out=out, resume=resume, force=force)
        if out is None:
            return None
        checkpoint = cls(Path(out), resume)
        begun = checkpoint._earlier is not None or (resume and checkpoint.home.exists())
        storage.claim(checkpoint.folder, names, force=force or begun, resumable=not resume)
        return checkpoint

    def reconcile(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        """The saved settings, with the number of replicates and the precision as now asked."""
        if self._earlier is None:
            return given
        saved = self._earlier["settings"]
        goals = {key: given[key] for key in ("replicates", "precision") if key in given}
        require_same(self.folder, self._earlier["scenario"], to_record(scenario))
        require_same(self.folder, saved, {key: given[key] for key in given.keys() - goals.keys()})
        if goals:  # a new goal replaces the old one whole; a lone precision keeps an earlier cap
            kept = {"replicates": saved["replicates"]} if saved["precision"] else {}
            saved = {key: saved[key] for key in saved.keys() - {"replicates", "precision"}} | kept
        done = (
            len(self._finished["outcomes"]) if self._finished else int(self._earlier["runs"].sum())
        )
        if goals.get("replicates", done) < done:
            raise ScenarioError(
                f"{self.folder} already holds {done:,} replicates, more than the "
                f"{goals['replicates']:,} asked for: ask for at least that many."
            )
        if "replicates" not in saved | goals:
            goals["replicates"] = max(done, DEFAULT_CAP)
        return saved | goals

    @contextmanager
    def following(self, scenario: Scenario, job: Job, totals: Totals) -> Iterator[None]:
        """Fill the totals with the earlier work, and save it however the block ends."""
        self._header = {
            "format": storage.FORMAT,
            "scenario": to_record(scenario),
            "settings": dataclasses.asdict(totals.settings),
        }
        if self._earlier is not None:
            self._restore(self._earlier, totals)
            self._require_same_numbers(job, totals)
        self.save(totals)
        try:
            yield
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                self.save(totals)
            raise
        self.save(totals)

    def save_if_due(self, totals: Totals) -> None:
        if time.monotonic() - self._saved_at >= SAVE_EVERY_SECONDS:
            self.save(totals)

    def save(self, totals: Totals) -> None:
        runs, groups = totals.settled
        first, bounds = self._bounds[-1], self._bounds
        if runs > first:
            part = {"outcomes": totals.outcomes[first:runs], "paths": totals.paths[first:runs]}
            _write(self._part(first, runs), part)
            bounds = [*bounds, runs]
        state = {
            "header": json.dumps(self._header | {"bounds": bounds}),
            "runs": [group.runs for group in groups],
            "sums": [group.sums for group in groups],
        }
        _write(self.home / _STATE, state)
        self._bounds, self._saved_at = bounds, time.monotonic()

    def _part(self, first: int, stop: int) -> Path:
        return self.home / f"part-{first}-{stop}.npz"

    def _restore(self, earlier: dict[str, Any], totals: Totals) -> None:
        quiet, took_off = map(Moments, earlier["runs"].tolist(), earlier["sums"])
        totals.settled = totals.latest = Folded(quiet.runs + took_off.runs, (quiet, took_off))
        if self._finished is not None:
            paths = np.stack([self._finished["paths"][state] for state in "SIR"], axis=-1)
            totals.store(0, self._finished["outcomes"].to_numpy(dtype=float), paths)
            self._finished = None
            return
        self._bounds = earlier["bounds"]
        for first, stop in zip(self._bounds, self._bounds[1:], strict=False):
            try:
                with np.load(self._part(first, stop)) as part:
                    totals.store(first, part["outcomes"], part["paths"])
            except _UNREADABLE as error:
                raise storage.damaged(self.home, error) from error

    def _require_same_numbers(self, job: Job, totals: Totals) -> None:
        """A user's engine, or a library, may have changed since: run replicate 0 again and see."""
        if len(totals.outcomes) and not np.array_equal(
            job.block(range(1)).outcomes[0], totals.outcomes[0], equal_nan=True
        ):
            raise ScenarioError(
                f"The engine no longer gives the numbers saved in {self.folder}: its code or a "
                "library has changed. Resume with the earlier versions, or choose another folder."
            )


def _write(path: Path, arrays: dict[str, Any]) -> None:
    write_atomically(path, lambda partial: np.savez(partial, **arrays))
