"""How the command hands over results, warnings and errors."""

import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.output.result import Result

BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 2, 70, 130

_warned: list[str] = []


def require(condition: bool, message: str) -> None:
    from frsir import ScenarioError

    if not condition:
        raise ScenarioError(message)


def claim(out: Path | None, kind: "type[Result]", force: bool) -> None:
    from experiments.output import storage

    if out:
        storage.claim(out, kind.file_names(), force=force)


def deliver(result: "Result", out: Path | None, as_json: bool, *, saved: bool = False) -> None:
    # A saved result keeps every warning, since whoever opens it later will not have seen them.
    result.notes.extend(
        text for text in _warned if not any(text[:60] in note for note in result.notes)
    )
    try:
        if out and not saved:
            result.save(out, force=True)  # the folder was claimed before the work
        where = out and result.report(out, force=True)
    except OSError:
        print(result)  # the work is not lost with the disk
        raise
    if as_json:
        print(result.as_json(report=where and str(where)))
    else:
        print(result, *([f"\nReport: {where}"] if where else []), sep="\n")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in _warned:
        _warned.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def run_command(command: Callable[[], object]) -> None:
    """Run it with warnings and errors as single lines on standard error."""
    warnings.showwarning = _show_warning
    _warned.clear()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every console has α
    hint = " With --resume the same command goes on from what was saved."
    hint *= sys.argv[1:2] in (["run"], ["sweep"]) and any(
        each.startswith("--out") for each in sys.argv
    )
    try:
        command()
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            print(f"Interrupted.{hint}", file=sys.stderr)
        raise
    except Exception as error:
        sys.exit(_explain(error, hint))


def _explain(error: Exception, hint: str) -> int:
    from experiments.running.engines import ReplicateError
    from frsir import ScenarioError

    if isinstance(error, ScenarioError | ReplicateError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{error}. Free some space or choose another folder.{hint}"
    elif isinstance(error, MemoryError):
        message = "Out of memory: use fewer people or workers, --keep or --record-every."
    else:  # a fault of ours, which must not exit as a failed validation does
        traceback.print_exception(error)
        return INTERNAL_ERROR
    print(f"Error: {message}", file=sys.stderr)
    return BAD_INPUT
