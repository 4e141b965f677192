"""Writing to result folders so that a crash, a full disk or an open file loses nothing."""

import errno
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from experiments.output.locks import locked
from experiments.output.ownership import (
    CHECKPOINT,
    MANIFEST,
    PARTIAL,
    PLAN,
    POINTS,
    REPORT,
    STATE,
    own_files,
)
from frsir import ScenarioError
from frsir.errors import warn

_SWAP = ".frsir-swap"
_JOURNAL = "journal.json"
_DONE = "done"


class FileInUseError(ScenarioError, OSError):
    """An earlier file cannot be moved out of the way."""


@contextmanager
def claimed(
    folder: Path, names: Iterable[str], *, force: bool, resumable: bool = False
) -> Iterator[None]:
    """Hold a folder for a new result, or refuse before any work if it could not be saved there."""
    with locked(folder):
        recover(folder)
        if not force:
            unfinished = [f"{CHECKPOINT}/{STATE}", f"{POINTS}/{PLAN}"]
            refuse_overwrite(folder, [MANIFEST, *unfinished, *names], resumable=resumable)
        elif earlier := own_files(folder):
            _rehearse_removal(folder, earlier)
        yield


def refuse_overwrite(folder: Path, names: Iterable[str], *, resumable: bool = False) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            can_resume = resumable and folder / name in own_files(folder)
            resume = "--resume (resume=True) to go on from it, " if can_resume else ""
            raise ScenarioError(
                f"{folder} already holds {name}: choose another folder, or pass "
                f"{resume}--force (force=True) to replace it."
            )


def refuse_others_files(folder: Path, names: Iterable[str]) -> None:
    ours = own_files(folder)
    for name in names:
        if os.path.lexists(folder / name) and folder / name not in ours:
            raise ScenarioError(
                f"{folder} holds {name}, which frsir did not write, or which is damaged. The "
                "result needs that name: move the file, or choose another folder."
            )


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Afterwards `path` is the whole new file, or else still the whole old one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(PARTIAL + path.name)
    try:
        write(partial)
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def set_aside(path: Path, home: Path | None = None) -> None:
    """Keep a file that is in the way and is not frsir's, under a name beside its `home`."""
    home = home or path
    endings = itertools.chain([".bak"], (f".bak{number}" for number in itertools.count(2)))
    names = (home.with_name(home.name + ending) for ending in endings)
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    warn(
        f"{home} was in the way, and frsir cannot tell that it wrote it. It is kept as {kept.name}."
    )


@contextmanager
def replacing(folder: Path, outdated: Sequence[Path]) -> Iterator[Path]:
    """Yields a place for new files, which then all take the place of `outdated`, or none does.

    Old files are moved aside before any new one comes in, and a journal lets `recover` undo the
    swap after a crash. The manifest leaves first and arrives last, so a folder that has one is
    never a mixture. The caller holds the folder's lock.
    """
    new = folder / _SWAP / "new"
    recover(folder)
    new.mkdir(parents=True, exist_ok=True)
    try:
        yield new
        arriving = sorted(new.iterdir(), key=lambda path: path.name in (MANIFEST, REPORT))
        for path in arriving:
            _flush(path)
        places = [folder / path.name for path in arriving]
        others = [path for path in places if os.path.lexists(path) and path not in outdated]
        _move_aside(folder, outdated, others, arriving)
        for path, place in zip(arriving, places, strict=True):
            path.replace(place)
        (folder / _SWAP / _DONE).touch()
    except BaseException:
        with suppress(OSError):  # the first error is the one to report; the journal stays
            recover(folder)
        raise
    recover(folder)


def remove(folder: Path, outdated: Sequence[Path]) -> None:
    """Remove all of these files, or none."""
    with replacing(folder, outdated):
        pass


def recover(folder: Path) -> None:
    """Clear up after a swap: undo it if it stopped half way, and drop the old files if not."""
    swap = folder / _SWAP
    if not swap.exists():
        return
    with locked(folder):
        if (swap / _JOURNAL).exists():
            journal = json.loads((swap / _JOURNAL).read_bytes())
            aside = [
                (swap / str(number), folder / name) for number, name in enumerate(journal["old"])
            ]
            aside = [(path, place) for path, place in aside if os.path.lexists(path)]
            if (swap / _DONE).exists():
                _drop(folder, journal, aside)
            else:
                _undo(folder, journal["new"], aside)
            (swap / _JOURNAL).unlink()
        (swap / _DONE).unlink(missing_ok=True)
        shutil.rmtree(swap, ignore_errors=True)


def _move_aside(
    folder: Path, ours: Sequence[Path], others: Sequence[Path], arriving: Sequence[Path]
) -> None:
    swap = folder / _SWAP
    journal = {
        "old": [str(path.relative_to(folder)) for path in (*ours, *others)],
        "keep": [path.name for path in others],
        "new": [path.name for path in arriving],
    }
    write_atomically(swap / _JOURNAL, lambda path: path.write_text(json.dumps(journal)))
    for number, path in enumerate((*ours, *others)):
        try:
            path.replace(swap / str(number))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise FileInUseError(
                f"{path} cannot be replaced ({error.strerror or error}), so the folder is left as "
                "it was. Close any program that has the file open, or choose another folder."
            ) from error


def _rehearse_removal(folder: Path, files: Sequence[Path]) -> None:
    (folder / _SWAP).mkdir(exist_ok=True)
    try:
        _move_aside(folder, files, [], [])
    finally:
        recover(folder)


def _undo(folder: Path, arrivals: list[str], aside: list[tuple[Path, Path]]) -> None:
    for name in reversed(arrivals):
        if not (folder / _SWAP / "new" / name).exists():
            (folder / name).replace(folder / _SWAP / "new" / name)
    for path, place in reversed(aside):
        path.replace(place)


def _drop(folder: Path, journal: dict[str, list[str]], aside: list[tuple[Path, Path]]) -> None:
    for path, place in aside:
        if place.parent == folder and place.name in journal["keep"]:
            set_aside(path, place)
    emptied = {parent for name in journal["old"] for parent in Path(name).parents[:-1]}
    for each in sorted(emptied, reverse=True):
        with suppress(OSError):
            (folder / each).rmdir()


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
