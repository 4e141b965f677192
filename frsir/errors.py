"""The error for bad input, and the warning for results that need care."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from frsir.installation import PACKAGES

_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)


class ScenarioError(ValueError):
    """Input that cannot be used. The message names the cause and the way out.

    It is a ValueError, and is raised for scenarios, laws, tables and the arguments of studies.

    Examples:
        >>> from frsir import Exponential, ScenarioError
        >>> try:
        ...     Exponential(rate=-1)
        ... except ScenarioError as error:
        ...     print(error)
        recovery.rate = -1: give a finite number above 0 and at most 1e+100.
    """


class FrsirWarning(UserWarning):
    """The result is usable, but something about it should be known.

    Python's `warnings` module can record these warnings, silence them or turn them into errors.

    Examples:
        >>> import warnings
        >>> from frsir import FrsirWarning, SurvivalTable
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", FrsirWarning)
        ...     law = SurvivalTable(times=(1, 2, 3), values=(0.5, 0.505, 0))
        >>> print(caught[0].message)
        The survival table rises by up to 0.005 (to 0.505 at time 2). ...
    """


class HeldKeyWarning(FrsirWarning):
    """A key that was held made up for a change."""


def warn(message: str, category: type[FrsirWarning] = FrsirWarning) -> None:
    """Issue a FrsirWarning that points at the user's own line."""
    if _is_silenced.get():
        return
    frame: FrameType | None = sys._getframe()
    level, not_the_users = 1, (*PACKAGES, "importlib", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in not_the_users:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """No FrsirWarning comes from inside. Unlike `catch_warnings`, this is safe on threads."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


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
