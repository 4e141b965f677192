"""The Mesa model's network: Mesa's own space, and a calendar of when each edge next infects."""

import inspect
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mesa.discrete_space import Network

from abm.mesa_model.cells import Calendar, Cell, Route
from abm.network.placing import placed_people
from frsir import ScenarioError
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from abm.mesa_model.population import Population


class Firing(NamedTuple):
    """It is void if either person has moved since, or the edge is gone."""

    time: float
    infector: Any
    exposed: Any
    visits: tuple[int, int]
    row: int
    route: Route
    edge: dict[str, Any]


class ContactSpace(Network):
    """Edges that are added or removed while the model runs count from the next step."""

    contacts: "Contacts"

    def add_connection(self, cell1: Any, cell2: Any) -> None:
        a, b = cell1.coordinate, cell2.coordinate
        if not self.G.has_edge(a, b):
            super().add_connection(cell1, cell2)
            self.contacts.watch_edge(a, b, self.G.adj[a][b])


class Contacts:
    def __init__(
        self, scenario: BaseScenario, people: "Population", draws: np.random.Generator, random: Any
    ) -> None:
        process = scenario.process
        graph = scenario.network.for_run(round(scenario.population), draws)
        # Newer versions of Mesa would lay out the whole graph for drawing.
        layout = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}
        self.space = ContactSpace(graph.to_networkx(), random=random, **layout)
        self.space.contacts, self.people = self, people
        self.vacant = [
            [graph.labels[node] for node in nodes.tolist()]
            for nodes in placed_people(process, draws).values()
        ]
        self.hazards = np.cumsum(scenario.grid.exposure[:, :, 0], axis=0).T.copy()
        self.weights: list[list[float]] = process.weights.tolist()
        self.living: dict[Any, Any] = {}
        self.due: Calendar = defaultdict(list)

    def neighbours(self, person: Any) -> list[Any]:
        return [self.living[node] for node in self.space.G.adj[person.node] if node in self.living]

    def admit(self, person: Any, cell: Cell) -> None:
        if not self.vacant[cell.compartment]:
            raise ScenarioError(
                "On a network each person has a node from time 0, so nobody can be created later: "
                "move someone with move_to instead."
            )
        person.node, person.infector, person._visit = self.vacant[cell.compartment].pop(), None, 0
        person.cell = self.space[person.node]
        person.cell.add_agent(person)
        self.living[person.node] = person

    def moved(self, person: Any) -> None:
        person._visit += 1
        if person._cell.is_dead:
            person.cell.remove_agent(self.living.pop(person.node))
        else:
            self.watch(person)

    def watch(self, person: Any) -> None:
        """Draw the delays of the edges of someone who has just entered a compartment."""
        if person._cell.is_infected or person._cell.infections:
            for node, edge in self.space.G.adj[person.node].items():
                self.watch_edge(person.node, node, edge)

    def watch_all(self) -> None:
        self.due.clear()
        for a, b, edge in self.space.G.edges(data=True):
            self.watch_edge(a, b, edge)

    def watch_edge(self, a: Any, b: Any, edge: dict[str, Any]) -> None:
        one, other = self.living.get(a), self.living.get(b)
        if one is None or other is None:
            return
        for infector, exposed in ((one, other), (other, one)):
            for row, route in exposed._cell.infections:
                self._book(infector, exposed, row, route, edge)

    def firings(self, step: int) -> list[Firing]:
        """Those of this step that hold at its start, the earliest first."""
        return sorted(filter(self._holds, self.due.pop(step, ())), key=lambda firing: firing.time)

    def repeat(self, firing: Firing) -> None:
        """An edge that infected nobody, as a subclass may decide, fires again."""
        if self._holds(firing):
            self._book(firing.infector, firing.exposed, firing.row, firing.route, firing.edge)

    def _holds(self, firing: Firing) -> bool:
        _, infector, exposed, visits, _, _, edge = firing
        has_edge = self.space.G.adj[infector.node].get(exposed.node) is edge
        return has_edge and visits == (infector._visit, exposed._visit)

    def _book(
        self, infector: Any, exposed: Any, row: int, route: Route, edge: dict[str, Any]
    ) -> None:
        factor = self.weights[row][infector._cell.compartment] * edge.get("weight", 1)
        if not factor:
            return
        hazard = self.hazards[row]
        enough = hazard.item(self.people.clock) + self.people.exponentials.take() / factor
        if enough < hazard.item(-1):
            step = int(hazard.searchsorted(enough, side="right"))
            before, after = hazard.item(step - 1), hazard.item(step)
            visits = infector._visit, exposed._visit
            time = (enough - before) / (after - before)
            self.due[step].append(Firing(time, infector, exposed, visits, row, route, edge))
