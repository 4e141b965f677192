"""Telling the user of a wait."""

import sys

COMPILING = "Compiling, which takes up to half a minute the first time. Later runs start at once."

# The command always says so. A program that imports frsir does only if someone is watching.
is_command = False
_given: set[str] = set()


def notify(text: str) -> None:
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if text not in _given and (is_command or is_watched):
        _given.add(text)
        print(text, file=sys.stderr, flush=True)
