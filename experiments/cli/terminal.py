"""How the command hands over results, warnings and errors."""

import atexit
import errno
import functools
import gc
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.cli.spelling import SPELL_OUT
from frsir import ScenarioError, notices

if TYPE_CHECKING:
    from experiments.output.result import BaseResult
    from frsir.scenarios.base import BaseScenario

BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, CLOSED_PIPE, TERMINATED = 2, 70, 130, 141, 143

Formats = Sequence[str] | None

_warned: list[str] = []
_held = ExitStack()


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ScenarioError(message)


def claim(out: Path | None, kind: "type[BaseResult]", force: bool) -> None:
    """Refuse now a folder that the result could not be saved to, and hold it until the end."""
    from experiments.output.folders import claimed

    if out:
        _held.enter_context(claimed(out, kind.file_names(), force=force))


def compile_aside(how: Mapping[str, Any], scenario: "BaseScenario") -> None:
    """`how` has the options for runs."""
    from experiments.running.first_wait import compiling_aside

    if how.get("scheduler") is None and how.get("workers") != 1:
        flows = bool(how.get("flows"))
        _held.enter_context(compiling_aside(how["engine"], scenario, flows=flows))


def hold(out: Path | None, formats: Formats, force: bool, *, resumable: bool = False) -> None:
    """Keep a folder from other commands until the end. This needs none of the heavy libraries."""
    require(bool(out) or not formats, "--format is for the plots that --out writes: add --out.")
    if out:
        from experiments.output.folders import recover, refuse_overwrite
        from experiments.output.locks import locked
        from experiments.output.ownership import MANIFEST

        _held.enter_context(locked(out))
        recover(out)
        if not force:
            refuse_overwrite(out, [MANIFEST], resumable=resumable)


def quiet_if_pipe_closes(verb: Callable[..., None]) -> Callable[..., None]:
    """Typer would exit with 1, which is the code of a failed validation."""

    @functools.wraps(verb)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            try:
                verb(*arguments, **options)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(CLOSED_PIPE)

    return guarded


def deliver(
    result: "BaseResult", out: Path | None, as_json: bool, formats: Formats, *, saved: bool = False
) -> None:
    # A saved result keeps every warning, since whoever opens it later will not have seen them.
    result.notes.extend(
        text for text in _warned if not any(text[:60] in note for note in result.notes)
    )
    try:
        if out and not saved:
            result.save_in_claimed(out)
        where = out and result.report(out, force=True, formats=formats or ())
    except OSError:
        print(result)  # the work is not lost with the disk
        raise
    if as_json:
        print(result.as_json(report=where and str(where)))
    else:
        print(result, *([f"\nReport: {where}"] if where else []), sep="\n")


def print_notes(result: "BaseResult") -> None:
    """For a verb whose standard output is a table."""
    for note in result.notes:
        if note not in _warned:
            print(f"Note: {note}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in _warned:
        _warned.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def run_command(command: Callable[[], object]) -> None:
    """Run it with warnings and errors as single lines on standard error."""
    warnings.showwarning = _show_warning
    _warned.clear()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
    has_out = any(each.startswith("--out") for each in sys.argv)
    can_resume = has_out and sys.argv[1:2] in (["run"], ["sweep"], ["fit"])
    hint = " With --resume the same command goes on from what was saved." if can_resume else ""
    try:
        with _held:
            # Importing makes many objects and no garbage, but would set off search after search.
            _held.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(500_000)
            atexit.register(gc.freeze)
            _held.callback(setattr, notices, "is_command", False)
            notices.is_command = True
            if threading.current_thread() is threading.main_thread():
                # A batch system's SIGTERM then saves the work, as Ctrl-C does.
                earlier = signal.signal(signal.SIGTERM, lambda *_: sys.exit(TERMINATED))
                _held.callback(signal.signal, signal.SIGTERM, earlier)
                _held.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
                sys.unraisablehook = functools.partial(_stop_again, sys.unraisablehook)
            command()
    except SystemExit as stop:
        if stop.code in (INTERRUPTED, TERMINATED):
            print(f"Interrupted.{hint}", file=sys.stderr)
        raise
    except Exception as error:
        sys.exit(_explain(error, hint))


def _stop_again(usual_hook: Callable[[Any], object], dropped: Any) -> None:
    """Python drops an exception in a callback from C, as when Ctrl-C comes while LLVM compiles."""
    is_terminated = (
        isinstance(dropped.exc_value, SystemExit) and dropped.exc_value.code == TERMINATED
    )
    if not (is_terminated or isinstance(dropped.exc_value, KeyboardInterrupt)):
        usual_hook(dropped)
        return
    number = signal.SIGTERM if is_terminated else signal.SIGINT
    send = functools.partial(signal.raise_signal, number)
    if hasattr(signal, "pthread_kill"):  # which also wakes the main thread if it is waiting
        send = functools.partial(signal.pthread_kill, threading.main_thread().ident or 0, number)
    later = threading.Timer(0.01, send)  # once the callback is over
    _held.callback(later.cancel)
    later.start()


def _explain(error: Exception, hint: str) -> int:
    from experiments.running.choices import ReplicateError

    if isinstance(error, ScenarioError | ReplicateError):
        message = f"{error}{hint}" if isinstance(error, OSError) else str(error)
    elif isinstance(error, OSError):
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        way_out = "Free some space" if is_full else "Check that you may write there"
        message = f"{error}. {way_out}, or choose another folder.{hint}"
    elif isinstance(error, MemoryError):
        message = "Out of memory: use fewer people or workers, --keep or --record-every."
    else:  # a fault of ours, which must not exit as a failed validation does
        traceback.print_exception(error)
        return INTERNAL_ERROR
    print(f"Error: {message}", file=sys.stderr)
    return BAD_INPUT
