"""What a sweep's changes do besides what they say, told once for all its points."""

import math
from collections.abc import Mapping
from typing import Any

from experiments.studies.uncertain.given import Uncertain
from frsir.checks import plain
from frsir.errors import warn
from frsir.scenarios import side_effects
from frsir.scenarios.base import BaseScenario


class SideEffects:
    def __init__(self, scenario: BaseScenario, keys: Uncertain, *, is_meant: bool) -> None:
        """`is_meant` says that the user has chosen what to hold."""
        self.scenario, self.keys, self.is_meant = scenario, keys, is_meant
        self._lost: dict[str, list[str]] = {}
        self._undone: list[str] = []
        self._largest, self._only_laws = 0.0, True

    def add(self, point: str, changes: Mapping[str, Any], varied: BaseScenario) -> None:
        for key, value in changes.items():
            if not self._lost.get(key):
                self._lost[key] = side_effects.lost_tables(self.scenario, varied, {key: value})
        self._lost["r0 dropped"] = side_effects.dropped_r0(self.scenario, varied, changes)
        of_r0 = {key: value for key, value in changes.items() if plain(key) == "r0"}
        if self.is_meant or len(of_r0) == len(changes):
            return
        alike = self.scenario.changed(of_r0) if of_r0 else self.scenario
        alike, varied = self.keys.middle_of(alike), self.keys.middle_of(varied)
        if not (notes := side_effects.undone_change(alike, varied, is_drawn=bool(self.keys))):
            return
        size = abs(math.log(side_effects.made_up_factor(alike, varied)))
        if size > self._largest:
            self._largest, self._undone = size, [f"At {point}: {note}" for note in notes]
        laws = set(map(plain, self.scenario.laws)) | {"population", "r0"}
        self._only_laws &= all(plain(key).partition(".")[0] in laws for key in changes)

    def notes(self) -> list[str]:
        """Each is a warning too, but for laws at one r0, which is a usual thing to study."""
        lost = [note for notes in self._lost.values() for note in notes]
        for note in lost if self._only_laws else lost + self._undone:
            warn(note)
        return lost + self._undone
