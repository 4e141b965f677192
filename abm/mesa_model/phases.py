"""The phases of a step of the Mesa model. `FrSIRModel.step` puts them in order."""

from typing import TYPE_CHECKING, Any

import numpy as np

from abm.mesa_model.agents import Person
from abm.mesa_model.cells import Cell, Walk
from abm.runs import cap_note
from frsir.errors import warn

if TYPE_CHECKING:
    from abm.mesa_model.model import FrSIRModel


def risks_of_survivors(model: "FrSIRModel") -> list[tuple[Cell, float, list[float]]]:
    """Infection and death exclude each other, so survivors are infected with w·I / (1 − g)."""
    chances, cells = model.infection_chance(), model._population.susceptible
    if model._is_sir:
        by_cell: list[list[Any]] = [[chances]]
    else:
        rows = np.broadcast_to(chances, model._grid.pair_chance.shape[1:]).tolist()
        by_cell = [[rows[row][cell.group.place] for row, _ in cell.infections] for cell in cells]
    risks, capped = [], False
    for place, parts in enumerate(by_cell):
        cell, chance = cells[place], sum(parts)
        if not chance >= 0 or (len(parts) > 1 and min(parts) < 0):
            raise ValueError(f"infection_chance returned {chances}: it must be 0 or more.")
        alive = 1 - model._grid.death_chance.item(model.clock, cell.group.place)
        capped |= chance > alive and cell.size > 0
        if cell.quotas and cell.size:
            parts = [*parts, *(each / cell.size for each in _offered(model, cell))]
            chance = sum(parts)
        if chance > alive:
            risks.append((cell, 1.0, parts))
        elif chance:
            risks.append((cell, chance / alive, parts))
    if capped:
        model.capped_steps += 1
        if model.capped_steps == 1 and model.warns_of_cap:
            warn(cap_note(f"At time {model.now:g}"))
    return risks


def _offered(model: "FrSIRModel", cell: Cell) -> list[float]:
    return [model._grid.offered.item(model.clock, row, cell.group.place) for row, _ in cell.quotas]


def take_dependent_flows(model: "FrSIRModel", cell: Cell, risk: float, parts: list[float]) -> None:
    """`parts` has the chance of each infection, and then of each quota."""
    people, options = model._population, cell.infections + cell.quotas
    route = options[0][1]
    for person in people.pick(cell, risk):
        if person._cell is cell:
            if len(parts) > 1:
                route = people.choose(options[: len(parts)], parts)[1]
            if route.is_infection:
                model._striking = route
                person.infect()
            else:
                people.take(person, route)
    model._striking = None


def fill_quotas_on_network(model: "FrSIRModel") -> None:
    """They go to those who were neither infected nor died, so that none is lost to those."""
    people = model._population
    for cell in people.with_quotas:
        offered = _offered(model, cell)
        waiting = cell.size - sum(person._cell is cell for person in people.returned)
        for person in people.pick(cell, sum(offered) / waiting if waiting else 0):
            people.take(person, people.choose(cell.quotas, offered)[1])


def infect_neighbours(model: "FrSIRModel", firings: list[Any]) -> None:
    for firing in firings:
        person = firing.exposed
        if person._visit == firing.visits[1]:
            model._striking, person.infector = firing.route, firing.infector
            person.infect()
            person.infector = None
            model._population.contacts.repeat(firing)
    model._striking = None


def make_moves(model: "FrSIRModel", due: list[Person], *, susceptible: bool) -> None:
    people, chances = model._population, model._grid.move_chance[model.clock]
    for person in due:
        cell = person._cell
        is_due = cell.moves and person._next_move == model.clock
        if is_due and susceptible == (cell.members is not None):
            weights = [chances.item(row, cell.group.place) for row, _ in cell.moves]
            people.take(person, people.choose(cell.moves, weights)[1])


def make_jumps(model: "FrSIRModel", due: list[Person]) -> None:
    walks = model._population.walks
    if len(walks) == 1:
        _make_jumps_of(model, walks[0], due)
        return
    for walk in walks:
        if people := [person for person in due if person._walk is walk]:
            _make_jumps_of(model, walk, people)


def _make_jumps_of(model: "FrSIRModel", walk: Walk, people: list[Person]) -> None:
    """Jumps are most of a run, and method calls are most of a jump. So for a plain Person,
    `jump` is written out here; it makes the very same draws."""
    now, calendar, plain = model.clock, model._population.jumps_due, model._inlined_class
    endings, waits = walk.endings.at_least(len(people)), walk.waits.at_least(len(people))
    end = Person.recover if walk.route.is_recovery else Person.end_stay
    following = now + 1
    due_next = calendar[following]
    for person in people:
        if person.next_jump != now:
            continue
        if type(person) is not plain or person._jump_ends_it:
            person.jump()
        elif endings.pop():
            end(person)
        elif (wait := waits.pop()) == 1:
            person.next_jump = following
            due_next.append(person)
        else:
            person.next_jump = due = now + wait
            calendar[due].append(person)


def add_births(model: "FrSIRModel", births: Any) -> None:
    people = model._population
    counts = [births] if isinstance(births, int) else np.ravel(births).tolist()
    if len(counts) != len(people.groups):
        raise ValueError(f"draw_births returned {births}: it must give a count for each group.")
    joining, state = people.joining, people.cells[0].state
    for group, count in zip(people.groups, counts, strict=True):
        people.joining = group
        for _ in range(count):
            born = model.agent_class(model) if state == "S" else model.agent_class(model, state)
            people.log(born, "birth")
    people.joining = joining
