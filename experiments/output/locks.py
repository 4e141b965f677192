"""One command at a time on a folder. The system frees the lock of a process that is killed."""

import errno
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from frsir import ScenarioError
from frsir.errors import warn

LOCK = ".frsir-lock"
# As on some network and parallel file systems.
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL}

_held: set[tuple[int, Path]] = set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder, and removes it again if nothing was written. A holder may lock again."""
    holder = threading.get_ident(), folder.resolve()
    if holder in _held:
        yield
        return
    missing = _missing_folders(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(holder[1] / LOCK)
    try:
        lock.acquire(timeout=0.2)
    except filelock.Timeout:
        raise ScenarioError(
            f"{folder} is in use by another frsir command: wait for it to end, or choose another "
            "folder."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(
            f"The file system of {folder} cannot lock ({os.strerror(error.errno)}). frsir saves "
            "there all the same, so do not let two commands write to that folder at once."
        )
    _held.add(holder)
    try:
        yield
    finally:
        _held.discard(holder)
        # Safe while it is held, since filelock will not lock a file that has lost its name.
        with suppress(OSError):
            (holder[1] / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for made in missing:
                made.rmdir()


def _missing_folders(folder: Path) -> list[Path]:
    """Those that must be made, innermost first. Fails now rather than after the work is done."""
    chain = [folder.absolute(), *folder.absolute().parents]
    nearest = next(path for path in chain if path.exists())
    if not nearest.is_dir():
        raise ScenarioError(f"{nearest} is a file, so {folder} cannot be a folder: choose another.")
    if not os.access(nearest, os.W_OK):
        raise ScenarioError(f"{nearest} is not writable: choose another folder.")
    return chain[: chain.index(nearest)]
