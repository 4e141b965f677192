"""What a user asks of an ensemble, and the settings that this comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from experiments.running.precision import checked_targets
from frsir import checks, limits


@dataclass(frozen=True)
class Request:
    """The arguments of `run_ensemble` that bear on its numbers. None leaves a choice open."""

    replicates: int | None = None
    seed: int | None = None
    precision: Mapping[str, float] | None = None
    take_off: float | None = None
    keep: int | None = None
    record_every: int | None = None
    flows: bool | None = None

    def checked(self, outcomes: Sequence[str]) -> "Request":
        rules: dict[str, Any] = {
            "replicates": lambda value: checks.whole(
                "replicates",
                value,
                most=limits.REPLICATES,
                way_out="Pool several seeds' ensembles.",
            ),
            "seed": checks.seed_or_fresh,
            "precision": lambda value: checked_targets(value, outcomes),
            "flows": bool,
            "take_off": lambda value: checks.number("take_off", value, positive=True),
            "keep": lambda value: checks.whole("keep", value, least=0),
            "record_every": lambda value: checks.whole("record_every", value),
        }
        return replace(self, **{key: rules[key](value) for key, value in self.chosen().items()})

    def chosen(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Settings:
    """With the scenario, all that decides an ensemble's numbers."""

    engine: str
    seed: int
    replicates: int
    precision: dict[str, float] = field(default_factory=dict)
    keep: int = 0
    record_every: int = 1
    take_off: float = 1
    block: int = 1
    flows: bool = False
    reporters: list[str] = field(default_factory=list)
    code: str = ""  # a digest of the code of a user's own engine
    uncertain: str = ""  # the keys that each run draws, with a digest of their laws
