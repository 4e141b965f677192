"""The person: a Mesa agent who is born, infected, jumps, recovers and dies."""

from operator import attrgetter
from typing import TYPE_CHECKING

import mesa

if TYPE_CHECKING:
    from abm.model import FrSIRModel


class _IdsOnTheModel:
    """Mesa 3.3 counts ids in a global dict keyed by model, which keeps every model alive."""

    __getitem__ = staticmethod(attrgetter("_person_ids"))


class Person(mesa.Agent):
    """One person. `state` is "S", "I", "R" or "dead".

    The model calls a person only in a step in which something happens to them. Override the small
    methods below to change what happens, and set `FrSIRModel.agent_class` to the subclass.
    """

    __slots__ = ("_jump_ends_it", "_place", "infected_at", "next_jump", "state")
    _ids = _IdsOnTheModel()
    model: "FrSIRModel"

    def __init__(self, model: "FrSIRModel", state: str = "S") -> None:
        super().__init__(model)
        self.state = state
        self.infected_at: float | None = None  # a step; negative for those infected before time 0
        self.next_jump: int | None = None
        self._place = -1
        self._jump_ends_it = False
        model._admit(self)

    def infect(self) -> None:
        model = self.model
        self.infected_at, self._jump_ends_it = model.clock, False
        model.infections += 1
        model._move(self, "I", "infection")
        self.wait(self.draw_wait())

    def draw_wait(self) -> int:
        """Steps until the next jump, on a fresh clock: Sibuya(α) under the Sibuya law."""
        return self.model._waits.take()

    def wait(self, steps: int) -> None:
        """Book the next jump, `steps` from now, in place of any earlier booking."""
        if steps < 1:
            raise ValueError(f"A wait of {steps} steps would never come due: wait 1 or more.")
        model = self.model
        self.next_jump = due = model.clock + steps
        model._jumps_due[due].append(self)

    def jump(self) -> None:
        if self.recovers():
            self.recover()
        else:
            self.self_jump()

    def recovers(self) -> bool:
        """Whether this jump is a recovery: with chance r, or surely under the first-jump rule."""
        return self._jump_ends_it or self.model._recoveries.take()

    def self_jump(self) -> None:
        """Stay infectious, and start the clock again."""
        if self.model._events is not None:
            self.model._log(self, "self-jump")
        self.wait(self.draw_wait())

    def recover(self) -> None:
        self.next_jump = None
        self.model._move(self, "R", "recovery")

    def die(self) -> None:
        self.remove()

    def remove(self) -> None:
        # Here rather than in die, so that the counts stay right whoever removes the agent.
        if self.state != "dead":
            self.next_jump = None
            self.model._move(self, "dead", "death")
            super().remove()
