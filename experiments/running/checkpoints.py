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
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import storage
from experiments.output.folders import (
    claimed,
    recover,
    refuse_others_files,
    set_aside,
    write_atomically,
)
from experiments.output.locks import locked
from experiments.output.ownership import (
    CHECKPOINT,
    MANIFEST,
    STATE,
    is_checkpoint_file,
    result_files,
)
from experiments.running.blocks import Job
from experiments.running.moments import Moments
from experiments.running.precision import DEFAULT_CAP
from experiments.running.reporters import are_misplaced, are_misplaced_in
from experiments.running.settings import Settings
from experiments.running.totals import Folded, Totals
from experiments.running.workers import Workers
from frsir import ScenarioError
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.migration import OUTDATED
from frsir.scenarios.records import to_record

if TYPE_CHECKING:
    import xarray as xr

SAVE_EVERY_SECONDS = 10.0

UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


def resume_state(settings: Settings, settled: Folded) -> "xr.Dataset":
    """What a finished result must hold, beyond its tables, for more replicates to be added."""
    import xarray as xr

    groups = settled.moments
    return xr.Dataset(
        {
            "runs": ("took_off", [group.runs for group in groups]),
            "sums": (("took_off", "power", "value"), np.stack([group.sums for group in groups])),
        },
        attrs={"settings": json.dumps(dataclasses.asdict(settings))},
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
                f"{_shown(saved.get(key))} and is now {_shown(value)}. "
                "Resume with the same, or choose another folder."
            )


def _shown(value: Any) -> str:
    return f"{value!s:.200}" or "not given"


def require_same_scenario(folder: Path, header: Mapping[str, Any], scenario: BaseScenario) -> None:
    """`header` has the saved scenario and its format."""
    record, faults = storage.migrate(header["scenario"], header["format"])
    if faults or header.get("is_outdated"):
        raise ScenarioError(
            f"{folder} holds runs of an earlier frsir, which was wrong about which compartments of "
            "this model are infected or naive. New runs would not match them, so choose another "
            "folder."
        )
    # The record is read again, since an earlier version may have written it in another way.
    earlier = storage.scenario_in(record)
    if earlier.network != scenario.network:
        was, now = (each.network or "none" for each in (earlier, scenario))
        raise ScenarioError(
            f"{folder} holds a different scenario: its network was {was}, and is now "
            f"{'another with other links, weights or labels' if str(was) == str(now) else now}. "
            "Resume with the same, or choose another folder."
        )
    saved, given = _comparable(earlier), _comparable(scenario)
    require_same(folder, saved, dict.fromkeys(saved) | given)


def _comparable(scenario: BaseScenario) -> dict[str, Any]:
    """Its record. A graph may be large and has been compared already, so only its notes count."""
    order = [*scenario.process.compartments, *scenario.process.flow_names]
    record = {"the list of compartments and flows": order} | to_record(scenario, as_given=False)
    return record | ({"network": list(scenario.network.notes)} if scenario.network else {})


@contextmanager
def claimed_for_runs(
    out: str | os.PathLike[str] | None, names: list[str], *, resume: bool, force: bool
) -> Iterator["Checkpoint | None"]:
    """Hold the folder, and read what it has. Resuming a folder that holds no run starts one."""
    require_one_of(out=out, resume=resume, force=force)
    if out is None:
        yield None
        return
    with locked(folder := Path(out)):
        checkpoint = Checkpoint(folder, resume)
        if resume:
            refuse_others_files(folder, [MANIFEST, f"{CHECKPOINT}/{STATE}", *names])
        with claimed(folder, names, force=force or checkpoint.begun, resumable=not resume):
            yield checkpoint


class Checkpoint:
    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder, self.home = folder, folder / CHECKPOINT
        self._earlier: dict[str, Any] | None = None
        self._finished: dict[str, Any] | None = None
        self._header: dict[str, Any] = {}
        self._bounds = [0]  # of the parts on disk
        self._saved_at = 0.0
        self.runs_done = 0
        recover(folder)
        if resume and is_checkpoint_file(self.home / STATE):
            try:
                with np.load(self.home / STATE) as state:
                    self._earlier = dict(state) | json.loads(str(state["header"]))
            except UNREADABLE as error:
                raise storage.damaged(self.home, error) from error
            storage.require_known_format(self._earlier["format"], self.home)
            self.runs_done = int(self._earlier["runs"].sum())
        elif resume and result_files(folder):
            kind, finished = storage.read(folder)
            if "resume" not in finished:
                raise ScenarioError(f"{folder} holds a {kind}: choose another folder.")
            self._finished, self.runs_done = finished, len(finished["outcomes"])
            self._earlier = {
                "format": storage.FORMAT,
                "is_outdated": any(note.startswith(OUTDATED) for note in finished["notes"]),
                "has_misplaced_reporters": are_misplaced_in(finished),
                "scenario": to_record(finished["scenario"]),
                "settings": json.loads(finished["resume"].attrs["settings"]),
                "runs": finished["resume"]["runs"].to_numpy(),
                "sums": finished["resume"]["sums"].to_numpy(),
            }

    @property
    def begun(self) -> bool:
        return self._earlier is not None

    @property
    def records_flows(self) -> bool:
        return self._earlier is not None and self._earlier["settings"].get("flows", False)

    @property
    def reporters(self) -> list[str] | None:
        """Those of the earlier runs, if there are any runs."""
        return None if self._earlier is None else self._earlier["settings"].get("reporters", [])

    def reconcile(self, scenario: BaseScenario, given: dict[str, Any]) -> dict[str, Any]:
        """The saved settings, with the number of replicates and the precision as now asked."""
        if self._earlier is None:
            return given
        saved = {"flows": False, "uncertain": ""} | self._earlier["settings"]
        goals = {key: given[key] for key in ("replicates", "precision") if key in given}
        require_same(self.folder, saved, {"uncertain": given["uncertain"]})
        require_same_scenario(self.folder, self._earlier, scenario)
        require_same(self.folder, saved, {key: given[key] for key in given.keys() - goals.keys()})
        if goals:  # a new goal replaces the old one whole; a lone precision keeps an earlier cap
            kept = {"replicates": saved["replicates"]} if saved["precision"] else {}
            saved = {key: saved[key] for key in saved.keys() - {"replicates", "precision"}} | kept
        done = self.runs_done
        if goals.get("replicates", done) < done:
            raise ScenarioError(
                f"{self.folder} already holds {done:,} replicates, more than the "
                f"{goals['replicates']:,} asked for: ask for at least that many."
            )
        if "replicates" not in saved | goals:
            goals["replicates"] = max(done, DEFAULT_CAP)
        return saved | goals

    @contextmanager
    def following(
        self, scenario: BaseScenario, job: Job, totals: Totals, workers: Workers
    ) -> Iterator[None]:
        """Fill the totals with the earlier work, and save it however the block ends."""
        self._header = {
            "format": storage.FORMAT,
            "scenario": to_record(scenario),
            "settings": dataclasses.asdict(totals.settings),
        }
        if self._earlier is not None:
            self._restore(self._earlier, totals)
            self._require_own_summaries(self._earlier, totals)
            self._require_same_numbers(job, totals, workers)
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
        _write(self.home / STATE, state)
        self._bounds, self._saved_at = bounds, time.monotonic()

    def _part(self, first: int, stop: int) -> Path:
        return self.home / f"part-{first}-{stop}.npz"

    def _restore(self, earlier: dict[str, Any], totals: Totals) -> None:
        quiet, took_off = map(Moments, earlier["runs"].tolist(), earlier["sums"])
        totals.settled = totals.latest = Folded(quiet.runs + took_off.runs, (quiet, took_off))
        if self._finished is not None:
            paths = totals.recording.from_dataset(self._finished["paths"])
            outcomes = self._finished["outcomes"].iloc[:, : len(totals.recording.outcomes)]
            totals.store(0, outcomes.to_numpy(dtype=float), paths)
            self._finished = None
            return
        self._bounds = earlier["bounds"]
        for first, stop in zip(self._bounds, self._bounds[1:], strict=False):
            try:
                with np.load(self._part(first, stop)) as part:
                    totals.store(first, part["outcomes"], part["paths"])
            except UNREADABLE as error:
                raise storage.damaged(self.home, error) from error

    def _require_own_summaries(self, earlier: dict[str, Any], totals: Totals) -> None:
        (runs, (quiet, took_off)), recording = totals.settled, totals.recording
        are_wrong = earlier.get("has_misplaced_reporters", False)
        if earlier["format"] < 3 and runs and recording.reporters:  # unfinished, and up to 0.2
            times, paths = recording.times[recording.rows], recording.dataset(totals.paths[:runs])
            summary = quiet.merged(took_off).summary(times, recording.series)
            outcomes = pd.DataFrame(totals.outcomes[:runs], columns=list(recording.outcomes))
            are_wrong = are_misplaced(recording.process, summary, outcomes, paths, is_old=True)
        if are_wrong:
            raise ScenarioError(
                f"{self.folder} holds runs of an earlier frsir, which could put a compartment's "
                "mean and spread in the place of each reporter's, and they bear the mark of that. "
                "More runs cannot mend that, so choose another folder."
            )

    def _require_same_numbers(self, job: Job, totals: Totals, workers: Workers) -> None:
        """Run saved replicates again, since a user's engine or a library may have changed.

        If the engine's code has changed, all are run. Otherwise those with the most extreme
        outcomes are (on a built-in engine, peaks), since they reach the most of what it does.
        """
        assert self._earlier is not None
        saved = totals.outcomes[: self.runs_done]
        if self._earlier["settings"].get("code", "") != totals.settings.code:
            again = list(range(len(saved)))
        else:
            known = np.nan_to_num(saved[:, : None if totals.settings.code else 1], nan=-1)
            again = sorted({0, *known.argmin(axis=0), *known.argmax(axis=0)}) if len(saved) else []
        with closing(workers.map(job, ([range(k, k + 1)] for k in again))) as blocks:
            for replicate, (block,) in zip(again, blocks, strict=True):
                kept = totals.paths[replicate : replicate + len(block.paths)]
                same = np.array_equal(block.outcomes[0], saved[replicate], equal_nan=True)
                if not same or not np.array_equal(block.paths, kept, equal_nan=True):
                    raise ScenarioError(
                        f"The engine no longer gives the numbers saved in {self.folder} (replicate "
                        f"{replicate} differs): its code or a library has changed. Resume with "
                        "the earlier versions, or choose another folder."
                    )


def _write(path: Path, arrays: dict[str, Any]) -> None:
    if path.parent.is_file():
        set_aside(path.parent)
    elif path.exists() and not is_checkpoint_file(path):
        set_aside(path)
    write_atomically(path, lambda partial: np.savez(partial, **arrays))
