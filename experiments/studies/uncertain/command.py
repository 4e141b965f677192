"""What a command says beside --uncertain, and which the scenario that it loads no longer shows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class FromCommand(NamedTuple):
    given: Any  # as the argument `uncertain` would be
    set_keys: Sequence[str]  # by --set
    has_population: bool
    keys_of_cases: Mapping[str, Sequence[str]]  # by --case
