"""Writing to result folders so that a crash or a full disk loses nothing."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from frsir import ScenarioError

MANIFEST = "result.json"
CHECKPOINT = "checkpoint"
_STAGING = ".staging"


def refuse_overwrite(folder: Path, names: Iterable[str], *, resumable: bool = False) -> None:
    taken = [name for name in names if (folder / name).exists()]
    if taken:
        resume = "--resume (resume=True) to go on from it, " if resumable else ""
        raise ScenarioError(
            f"{folder} already holds {taken[0]}: choose another folder, or pass "
            f"{resume}--force (force=True) to replace it."
        )


def require_writable(folder: Path) -> None:
    """Fail now rather than after the work is done."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ScenarioError(f"{nearest} is a file, so {folder} cannot be a folder: choose another.")
    if not os.access(nearest, os.W_OK):
        raise ScenarioError(f"{nearest} is not writable: choose another folder.")


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Afterwards `path` is the whole new file, or else still the whole old one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        write(partial)
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def staged(folder: Path, outdated: Iterable[str]) -> Iterator[Path]:
    """Yields a place to write a result, whose files move into `folder` once all are written.

    The manifest goes first and comes back last, so a folder with one is never a mixture.
    """
    staging = folder / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    try:
        yield staging
        files = sorted(staging.iterdir(), key=lambda path: path.name == MANIFEST)
        for path in files:
            _flush(path)
        for name in (MANIFEST, *outdated):
            (folder / name).unlink(missing_ok=True)
        for path in files:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
