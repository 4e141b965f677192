"""What the Mesa model keeps for each group, each stay, and each compartment in each group."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.mesa_model.loads import Load
from abm.mesa_model.random_stock import Stock
from frsir.checks import Floats
from frsir.model.process import OUT, Flow

DEAD = "dead"
NO_FLOW = -1

# Who has something due, by step. An entry is void if the person has been booked anew since.
Calendar = defaultdict[int, list[Any]]


@dataclass(slots=True, eq=False)
class Route:
    """A flow, as agents take it."""

    event: str
    place: int  # among the scenario's flows, or NO_FLOW
    source: int
    target: int
    is_infection: bool
    is_recovery: bool  # it leads from an infected compartment to a living one that is not

    @classmethod
    def of(cls, flow: Flow, place: int, infected: list[int]) -> "Route":
        is_recovery = flow.source in infected and flow.target >= 0 and flow.target not in infected
        return cls(
            flow.label, place, flow.source, flow.target, flow.kind == "infection", is_recovery
        )


DEATH = Route("death", NO_FLOW, OUT, OUT, False, False)


@dataclass(slots=True, eq=False)
class Walk:
    """A stay, as agents walk it: waits between jumps, and whether a jump ends it."""

    route: Route
    waits: Stock
    endings: Stock


@dataclass(slots=True, eq=False)
class Group:
    name: str | None
    place: int
    death_hazard: Floats  # summed over the steps
    hazard_in_all: float
    flow_counts: list[int]  # since time 0; the last is for NO_FLOW
    hazard_so_far: float = 0.0
    cells: list["Cell"] = field(default_factory=list)  # by compartment, and last the dead


@dataclass(slots=True, eq=False)
class Cell:
    """The people of one compartment in one group."""

    state: str
    compartment: int
    group: Group
    is_infected: bool
    is_dead: bool
    size: int = 0
    members: list[Any] | None = None  # kept only where infection or a quota picks among them
    infections: list[tuple[int, Route]] = field(default_factory=list)  # with their rows in the grid
    quotas: list[tuple[int, Route]] = field(default_factory=list)
    moves: list[tuple[int, Route]] = field(default_factory=list)
    move_hazard: Floats = field(default_factory=lambda: np.empty(0))
    walks: list[Walk] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    load: Load | None = None  # where the scenario gives a profile or a k
