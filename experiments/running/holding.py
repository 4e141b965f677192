"""What is held while a study changes a scenario that gives its r0: that, or its transmission."""

from typing import Any

from frsir.errors import unknown

R0, TRANSMISSION = "r0", "transmission"


def checked_hold(hold: Any) -> str | None:
    if hold is not None and str(hold).lower() not in (R0, TRANSMISSION):
        raise unknown("thing to hold,", hold, (R0, TRANSMISSION))
    return hold and str(hold).lower()
