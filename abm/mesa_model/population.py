"""The Mesa model's books: who is where, and who has a jump, a move or their death due."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from abm.mesa_model.cells import DEAD, DEATH, Calendar, Cell, Group, Route, Walk
from abm.mesa_model.loads import Load, step_means
from abm.mesa_model.random_stock import Stock, draw_coins, draw_waits
from frsir import ScenarioError
from frsir.errors import unknown
from frsir.scenarios.base import BaseScenario

T = TypeVar("T")


class Population:
    def __init__(self, scenario: BaseScenario, draws: np.random.Generator, log: bool) -> None:
        process, grid = scenario.process, scenario.grid
        self.clock = self.infections = 0
        self.events: list[tuple[int, int, str]] | None = [] if log else None
        self.exponentials, self.uniforms = Stock(draws.standard_exponential), Stock(draws.random)
        self.routes = [
            Route.of(f, place, process.infected) for place, f in enumerate(process.flows)
        ]
        route_of = dict(zip(process.flows, self.routes, strict=True))
        self.walks = [
            Walk(
                route_of[stay],
                Stock(partial(draw_waits, draws, -stay.law.wait_survival(grid.steps, grid.dt))),
                Stock(partial(draw_coins, draws, stay.law.recovery_chance(grid.dt))),
            )
            for stay in process.stays
        ]
        self.first_walk = next(iter(self.walks), None)
        self.jumps_due: Calendar = defaultdict(list)
        self.deaths_due: Calendar = defaultdict(list)
        # Infection comes before a move, and a move before the end of a stay.
        self.moves_due: dict[bool, Calendar] = {True: defaultdict(list), False: defaultdict(list)}
        self.returned: set[Any] = set()  # who joined a cell's members in this step
        self.newcomers: list[tuple[Any, Cell]] = []  # created, with their stay not yet begun

        self.places = {name: place for place, name in enumerate((*process.compartments, DEAD))}
        deaths = grid.hazard(0, moves=False).T.copy()
        self.groups = [
            Group(name, a, deaths[a], deaths[a].item(-1), [0] * (len(self.routes) + 1))
            for a, name in enumerate(process.groups or (None,))
        ]
        self.joining = self.groups[0] if len(self.groups) == 1 else None  # of those created now
        for state, c in self.places.items():
            infections, quotas, moves = (
                [(row, route_of[flow]) for row, flow in enumerate(flows) if flow.source == c]
                for flows in (process.infections, process.quotas, process.moves)
            )
            hazards = grid.hazard(c, deaths=False).T.copy() if moves else None
            for group in self.groups:
                cell = Cell(state, c, group, c in process.infected, state == DEAD)
                cell.infections, cell.quotas = infections, quotas
                if infections or quotas:
                    cell.members = []
                if hazards is not None:
                    cell.moves, cell.move_hazard = moves, hazards[group.place]
                cell.walks = [walk for walk in self.walks if walk.route.source == c]
                cell.shares = [stay.shares.item(group.place) for stay in process.stays_from(c)]
                group.cells.append(cell)
        self.cells = [g.cells[c] for c in range(len(process.compartments)) for g in self.groups]
        for c, own in process.infectiousness.items():
            means = step_means(scenario, c)
            for group in self.groups:
                group.cells[c].load = Load(means, own.k, draws)
        self.has_loads, self.has_warned = bool(process.infectiousness), False
        self.susceptible = [cell for cell in self.cells if cell.members is not None]
        self.with_quotas = [cell for cell in self.cells if cell.quotas]
        self.contacts: Any = None  # on a network
        self.infectors: dict[int, int] = {}  # by place among the events

    def begin_step(self, clock: int) -> None:
        self.clock = clock
        if self.returned:
            self.returned.clear()
        for group in self.groups:
            group.hazard_so_far = group.death_hazard.item(clock)

    def place_of(self, state: Any) -> int:
        try:
            return self.places[state]
        except (KeyError, TypeError):
            raise unknown("state", state, self.places) from None

    def group_called(self, name: Any) -> Group:
        for group in self.groups:
            if group.name == name:
                return group
        names = [group.name for group in self.groups if group.name]
        if not names:
            raise ScenarioError(f"group = {name!r}, but this scenario has no groups: omit it.")
        raise unknown("group", name, names)

    def admit(self, person: Any, cell: Cell) -> None:
        """Count a new person, and book their death if it comes before the end."""
        if self.contacts:
            self.contacts.admit(person, cell)
        cell.size += 1
        if cell.members is not None:
            person._place = len(cell.members)
            cell.members.append(person)
        if cell.load:
            cell.load.add(person, self.clock)
        group = cell.group
        fatal = group.hazard_so_far + self.exponentials.take()
        if fatal < group.hazard_in_all:
            self.deaths_due[int(group.death_hazard.searchsorted(fatal, side="right"))].append(
                person
            )
        if cell.moves:
            self._book_move(person, cell)
        if cell.walks or cell.is_infected:
            person.infected_at = self.clock if cell.is_infected else None
            self.newcomers.append((person, cell))

    def settle_newcomers(self) -> None:
        """Their stays begin only now, since a subclass's `draw_wait` may need its `__init__`."""
        newcomers, self.newcomers = self.newcomers, []
        for person, cell in newcomers:
            if person._cell is cell and person.next_jump is None:
                self.infections += cell.is_infected
                if cell.walks:
                    person._walk = self.choose(cell.walks, cell.shares)
                    person.wait(person.draw_wait())

    def take(self, person: Any, route: Route) -> None:
        """Move a person, who then begins whatever their new compartment holds for them."""
        before, clock = person._cell, self.clock
        if before.is_dead:
            raise ScenarioError(f"Agent {person.unique_id} is dead, and so cannot move again.")
        group = before.group
        person._cell = cell = group.cells[route.target]
        before.size -= 1
        cell.size += 1
        group.flow_counts[route.place] += 1
        person.entered_at, person.next_jump = clock, None
        if (members := before.members) is not None:
            last = members.pop()
            if last is not person:
                members[person._place] = last
                last._place = person._place
        if self.has_loads:
            if before.load:
                before.load.remove(person)
            if cell.load:
                cell.load.add(person, clock)
        if route.is_infection:
            self.infections += 1
            person.infected_at = clock
        elif cell.is_infected and not before.is_infected:
            person.infected_at = clock
        if self.events is not None:
            self.log(person, route.event)
        if self.contacts:
            if route.is_infection and self.events is not None and person.infector:
                self.infectors[len(self.events) - 1] = person.infector.unique_id
            self.contacts.moved(person)
        if cell.members is not None:
            person._place = len(cell.members)
            cell.members.append(person)
            self.returned.add(person)
        if cell.moves:
            self._book_move(person, cell)
        if walks := cell.walks:
            person._walk = walks[0] if len(walks) == 1 else self.choose(walks, cell.shares)
            person._jump_ends_it = False
            person.wait(person.draw_wait())
        elif cell.is_dead and route is not DEATH:
            person.remove()

    def log(self, person: Any, event: str) -> None:
        if self.events is not None:
            self.events.append((person.unique_id, self.clock, event))

    def choose(self, options: Sequence[T], weights: Sequence[float]) -> T:
        if len(options) == 1:
            return options[0]
        level = self.uniforms.take() * math.fsum(weights)
        for option, weight in zip(options, weights, strict=True):
            if weight:
                chosen, level = option, level - weight
                if level < 0:
                    break
        return chosen

    def pick(self, cell: Cell, chance: float) -> list[Any]:
        """Each member with this chance: the gaps between those picked are geometric."""
        people = cell.members or []
        if 0 < chance < 1:
            hazard, take = -math.log1p(-chance), self.exponentials.take
            picked, place = [], 0
            while (gap := take() / hazard) < len(people) - place:
                place += int(gap) + 1
                picked.append(people[place - 1])
        else:
            picked = people.copy() if chance > 0 else []
        return [each for each in picked if each not in self.returned] if self.returned else picked

    def discard_unused_draws(self) -> None:
        of_walks = (stock for walk in self.walks for stock in (walk.waits, walk.endings))
        for stock in (self.exponentials, self.uniforms, *of_walks):
            stock.discard()

    def _book_move(self, person: Any, cell: Cell) -> None:
        hazard = cell.move_hazard
        enough = hazard.item(self.clock) + self.exponentials.take()
        person._next_move = None
        if enough < hazard.item(-1):
            person._next_move = due = int(hazard.searchsorted(enough, side="right"))
            self.moves_due[cell.members is not None][due].append(person)
