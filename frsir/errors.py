"""The error for bad input, and the warning for results that need care."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

from frsir.installation import PACKAGES


class ScenarioError(ValueError):
    """Input that cannot be used. The message names the cause and the way out."""


class FrsirWarning(UserWarning):
    """The result is usable, but something about it should be known."""


class HeldKeyWarning(FrsirWarning):
    """A key that was held made up for a change."""


def warn(message: str, category: type[FrsirWarning] = FrsirWarning) -> None:
    """Issue a FrsirWarning that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        *PACKAGES,
        "importlib",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def unknown(what: str, given: object, choices: Iterable[str]) -> ScenarioError:
    """The error for a name that is not among `choices`, with the nearest one."""
    names = list(choices)
    nearest = [name for name in names if name.endswith(f".{given}")]
    nearest += difflib.get_close_matches(str(given), names, n=1)
    guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ScenarioError(f"Unknown {what} {given!r}.{guess} Choose from: {', '.join(names)}.")


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject in front of any ScenarioError from inside."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{subject}: {error}") from error.__cause__


def missing_extra(what: str, extra: str, requirement: str) -> ScenarioError:
    return ScenarioError(
        f'{what} needs the "{extra}" extra: pip install {requirement}, '
        f'or pip install ".[{extra}]" in a clone of frsir.'
    )


@contextmanager
def about_flow(name: str, *, always: bool = False) -> Iterator[None]:
    """Name the flow in any ScenarioError from inside. Laws speak of themselves as "recovery"."""
    try:
        yield
    except ScenarioError as error:
        if name == "recovery" and not always:
            raise
        message = re.sub(r"\brecovery(?=\.\w| = )", name, str(error))
        raise ScenarioError(f"Flow {name!r}: {message}") from error.__cause__
