"""Creating the people of a new Mesa model, and their network."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from abm.mesa_model.cells import Cell
from abm.mesa_model.random_stock import draw_waits
from frsir import Scenario

if TYPE_CHECKING:
    from abm.mesa_model.model import FrSIRModel


def fill(model: "FrSIRModel") -> None:
    # Creating many agents makes no garbage, but would set off search after search for it.
    was_on = gc.isenabled()
    gc.disable()
    try:
        if model.epidemic.network:
            _build_network(model)
        _populate(model)
    finally:
        if was_on:
            gc.enable()


def _build_network(model: "FrSIRModel") -> None:
    from abm.mesa_model.contacts import Contacts

    contacts = Contacts(model.epidemic, model._population, model._draws, model.random)
    model._population.contacts, model.grid = contacts, contacts.space


def _populate(model: "FrSIRModel") -> None:
    people, dt = model._population, model.epidemic.dt
    for cell, count in zip(people.cells, model._process.people.flat, strict=True):
        if not cell.walks:
            with _creating_in(model, cell):
                for _ in range(round(count)):
                    model.agent_class(model, cell.state)
    event = "infection" if isinstance(model.epidemic, Scenario) else "start"
    for cohort in model._grid.cohorts:
        cell, age = people.groups[cohort.group].cells[cohort.compartment], cohort.age
        sizes = [round(cohort.people)]
        if len(cell.walks) > 1:
            sizes = model._draws.multinomial(sizes[0], cohort.stay_chances).tolist()
        stays = model._process.stays_from(cohort.compartment)
        for walk, stay, size in zip(cell.walks, stays, sizes, strict=True):
            if not size:
                continue
            # The first wait of someone who entered earlier depends on where their clock stands.
            first = stay.law.first_wait_survival(age, model.last_step, dt)
            with _creating_in(model, cell):
                for steps in draw_waits(model._draws, -first, size).tolist():
                    person = model.agent_class(model, cell.state)
                    if person._cell is cell:  # a subclass's `__init__` may have moved them
                        person._walk, person.entered_at = walk, -age / dt if age else 0
                        person.infected_at = person.entered_at if cell.is_infected else None
                        person._jump_ends_it = stay.law.initial_cases == "first-jump"
                        if cell.load:
                            cell.load.entries[person._seat] = -math.floor(age / dt * (1 + 1e-9))
                        people.log(person, event)
                        person.wait(steps if age else person.draw_wait())
    people.settle_newcomers()
    if people.contacts:
        people.contacts.watch_all()
    people.infections = 0
    for group in people.groups:
        group.flow_counts = [0] * len(group.flow_counts)


@contextmanager
def _creating_in(model: "FrSIRModel", cell: Cell) -> Iterator[None]:
    """So that a subclass whose `__init__` knows nothing of groups still gets the right one."""
    people = model._population
    earlier, people.joining = people.joining, cell.group
    try:
        yield
    finally:
        people.joining = earlier
