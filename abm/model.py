"""The Mesa model: individual people, with a calendar of who has something due."""

import copy
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.agents import Person
from abm.cells import NO_FLOW, Cell, Route, Walk
from abm.population import Population
from abm.random_stock import draw_waits
from abm.runs import cap_note, require_mesa_size
from frsir import Scenario, ScenarioError, checks
from frsir.base_scenario import BaseScenario, require_scenario, whole_people
from frsir.errors import warn

_jump_methods = attrgetter("jump", "recovers", "self_jump", "draw_wait", "wait")
_AS_SHIPPED = _jump_methods(Person)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Creating many agents makes no garbage, but would set off search after search for it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class FrSIRModel(mesa.Model):
    """Any scenario, person by person.

    `rng` is a seed, a NumPy Generator to draw one from, or None; the seed used is `rng_seed`.
    The scenario, in whole people, is `epidemic`, and the step count is `clock`: Mesa keeps the
    names `scenario`, `steps` and `time` for itself. `datacollector` records the time and each
    compartment. Set `step_agents` to True to have every agent's `step` called in every step.
    On a network, `grid` is Mesa's Network space.
    """

    agent_class: type[Person] = Person
    step_agents: bool | None = None
    warns_of_cap = True

    def __init__(
        self,
        scenario: BaseScenario,
        rng: int | np.random.Generator | None = None,
        log_events: bool = False,
    ) -> None:
        require_scenario(scenario)
        require_mesa_size(scenario)
        if isinstance(rng, np.random.Generator):
            rng = int.from_bytes(rng.bytes(16))
        seed = checks.seed_or_fresh(rng)
        super().__init__(rng=seed)
        self.rng_seed = seed
        self.epidemic, notes = whole_people(scenario)
        for note in (*notes, *unused_step_notes(self)):
            warn(note)

        self._process, self._grid = self.epidemic.process, self.epidemic.grid
        self.clock, self.last_step, self.capped_steps = 0, self.epidemic.steps, 0
        self._times = self.epidemic.times
        self._is_sir = self._process.is_sir and self._process.compartments == ("S", "I", "R")

        # A stream apart from self.rng, which Mesa and subclasses may draw from as they please.
        self._draws = self.rng.spawn(1)[0]
        self._births = self._draws.poisson(self._grid.births)
        self._population = Population(self.epidemic, self._draws, log_events)
        self._striking: Route | None = None
        self._person_ids = iter(range(1, 2**62))  # unlike itertools.count, this can be copied
        inlined = self.agent_class is Person and _jump_methods(Person) == _AS_SHIPPED
        self._inlined_class = Person if inlined and not log_events else None
        with _collector_paused():
            if scenario.network:
                self._build_network()
            self._populate()

        reporters: dict[str, Any] = {"time": partial(attrgetter("now"))}
        for state in self._process.compartments:
            own = attrgetter(state) if state in ("S", "I", "R") else partial(_count, state=state)
            reporters[state] = partial(own)
        for cell in self._population.cells if self._process.groups else ():
            name = cell.group.name
            reporters[f"{cell.state}[{name}]"] = partial(_count, state=cell.state, group=name)
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def count(self, state: str, group: str | None = None) -> int:
        """How many people are in a compartment, in all or in one group."""
        return _count(self, state, group)

    @property
    def S(self) -> int:
        return self._population.cells[0].size if self._is_sir else _count(self, "S")

    @property
    def I(self) -> int:  # noqa: E743
        return self._population.cells[1].size if self._is_sir else _count(self, "I")

    @property
    def R(self) -> int:
        return self._population.cells[2].size if self._is_sir else _count(self, "R")

    @property
    def counts(self) -> dict[str, int]:
        return {state: _count(self, state) for state in self._population.places}

    @property
    def infections(self) -> int:
        """How many infections there have been since time 0."""
        return self._population.infections

    @infections.setter
    def infections(self, count: int) -> None:
        self._population.infections = count

    @property
    def now(self) -> float:
        """The time, in the scenario's units."""
        return self._times.item(self.clock)

    def step(self) -> None:
        """Deaths, infections, moves, jumps and births, all by the state at the step's start."""
        if self.clock == self.last_step:
            return
        people = self._population
        if people.newcomers:
            people.settle_newcomers()
        self.clock = now = self.clock + 1
        people.begin_step(now)
        firings = people.contacts and people.contacts.firings(now)
        risks = () if people.contacts else self._risks_of_survivors()
        for person in people.deaths_due.pop(now, ()):
            if not person._cell.is_dead:
                person.die()
        if moving := people.moves_due[False].pop(now, None):
            self._make_moves(moving, susceptible=False)
        if jumping := people.jumps_due.pop(now, None):
            self._make_jumps(jumping)
        for cell, risk, parts in risks:
            self._infect(cell, risk, parts)
        if firings:
            self._infect_neighbours(firings)
        if moving := people.moves_due[True].pop(now, None):
            self._make_moves(moving, susceptible=True)
        births = self.draw_births()
        if not isinstance(births, int) or births:
            self._add_births(births)
        if self.step_agents:
            self.agents.do("step")
        if people.newcomers:
            people.settle_newcomers()
        self.datacollector.collect(self)
        if now == self.last_step:
            self.running = False

    def infection_chance(self) -> Any:
        """The chance w·I that a susceptible person is infected in this step.

        With groups or several infection flows it is an array by flow and group, of
        w·Σ_b K_ab·Σ_c by_c·X_cb.
        """
        if self._population.contacts:
            raise ScenarioError("On a network each person has their own chance: see neighbours().")
        if self._is_sir:
            return self._grid.pair_chance.item(self.clock) * self.I
        process = self._process
        sizes = np.reshape([cell.size for cell in self._population.cells], process.shape)
        chances = self._grid.pair_chance[self.clock] * (process.weights @ sizes @ process.mixing.T)
        return chances.item() if chances.size == 1 else chances

    def draw_births(self) -> Any:
        """The number born in this step, Poisson(Λ). With groups it is an array by group."""
        births = self._births
        return births.item(self.clock) if births.shape[1] == 1 else births[self.clock].copy()

    def reset_rng(self, rng: Any = None) -> None:
        """Reseed `rng` and the epidemic. What is already booked in the calendar stays."""
        super().reset_rng(rng)
        self._reseed(int.from_bytes(copy.deepcopy(self.rng).bytes(16)))

    def reset_randomizer(self, seed: int | None = None) -> None:
        """Reseed `random` and the epidemic. What is already booked in the calendar stays."""
        super().reset_randomizer(seed)
        self._reseed(copy.deepcopy(self.random).getrandbits(128))

    def infection_ages(self) -> checks.Floats:
        """The time since infection of everyone who is infectious now."""
        people, infectious = (
            (a for a in self.agents if isinstance(a, Person)),
            self._process.infectious,
        )
        steps = [each.infected_at for each in people if each._cell.compartment in infectious]
        return (self.clock - np.array(steps, dtype=float)) * self.epidemic.dt

    def event_log(self) -> pd.DataFrame:
        """Every birth, death, self-jump and passage along a flow so far, by agent and step.

        On a network, the column `infector` has the agent who passed on each infection.
        """
        if self._population.events is None:
            raise ScenarioError("No events were logged: create the model with log_events=True.")
        log = pd.DataFrame(self._population.events, columns=["agent", "step", "event"])
        log.insert(2, "time", self._times[log["step"].to_numpy(dtype=int)])
        if self._population.contacts:
            log["infector"] = pd.Series(self._population.infectors, dtype="Int64")
        return log

    def _sizes(self) -> Sequence[int]:
        """The counts by compartment and group, for an ensemble."""
        return (
            (self.S, self.I, self.R) if self._is_sir else [c.size for c in self._population.cells]
        )

    def _flow_totals(self) -> list[int]:
        by_group = (group.flow_counts[:NO_FLOW] for group in self._population.groups)
        return [count for counts in zip(*by_group, strict=True) for count in counts]

    def _fall_apart(self) -> None:
        """Agents, cells and model refer to each other. Parting them frees all at once, where the
        garbage collector would spend a fifth of the run's time on finding them."""
        for cell in self._population.susceptible:
            cell.members = None
        while self.__dict__:
            self.__dict__.popitem()

    def _reseed(self, seed: int) -> None:
        self._draws.bit_generator.state = np.random.PCG64(seed).state
        self._population.discard_unused_draws()
        self._births = self._draws.poisson(self._grid.births)

    @contextmanager
    def _creating_in(self, cell: Cell) -> Iterator[None]:
        """So that a subclass whose `__init__` knows nothing of groups still gets the right one."""
        people = self._population
        earlier, people.joining = people.joining, cell.group
        try:
            yield
        finally:
            people.joining = earlier

    def _build_network(self) -> None:
        from abm.network.contacts import Contacts

        for name in ("infection_chance", "draw_births"):
            if getattr(type(self), name) is not getattr(FrSIRModel, name):
                raise ScenarioError(
                    f"{type(self).__name__} overrides {name}, which has no part on a network: "
                    "override Person.infect instead, or change the links in model.grid."
                )
        contacts = Contacts(self.epidemic, self._population, self._draws, self.random)
        self._population.contacts, self.grid = contacts, contacts.space

    def _infect_neighbours(self, firings: list[Any]) -> None:
        for firing in firings:
            person = firing.exposed
            if person._visit == firing.visits[1]:
                self._striking, person.infector = firing.route, firing.infector
                person.infect()
                person.infector = None
                self._population.contacts.repeat(firing)
        self._striking = None

    def _populate(self) -> None:
        people, dt = self._population, self.epidemic.dt
        for cell, count in zip(people.cells, self._process.people.flat, strict=True):
            with self._creating_in(cell):
                for _ in range(0 if cell.walks else round(count)):
                    self.agent_class(self, cell.state)
        event = "infection" if isinstance(self.epidemic, Scenario) else "start"
        for cohort in self._grid.cohorts:
            cell, age = people.groups[cohort.group].cells[cohort.compartment], cohort.age
            sizes = [round(cohort.people)]
            if len(cell.walks) > 1:
                sizes = self._draws.multinomial(sizes[0], cohort.stay_chances).tolist()
            stays = self._process.stays_from(cohort.compartment)
            for walk, stay, size in zip(cell.walks, stays, sizes, strict=True):
                if not size:
                    continue
                # The first wait of someone who entered earlier depends on where their clock stands.
                first = stay.law.first_wait_survival(age, self.last_step, dt)
                with self._creating_in(cell):
                    for steps in draw_waits(self._draws, -first, size).tolist():
                        person = self.agent_class(self, cell.state)
                        if person._cell is cell:  # a subclass's `__init__` may have moved them
                            person._walk, person.entered_at = walk, -age / dt if age else 0
                            person.infected_at = person.entered_at if cell.is_infected else None
                            person._jump_ends_it = stay.law.initial_cases == "first-jump"
                            people.log(person, event)
                            person.wait(steps if age else person.draw_wait())
        people.settle_newcomers()
        if people.contacts:
            people.contacts.watch_all()
        people.infections = 0
        for group in people.groups:
            group.flow_counts = [0] * len(group.flow_counts)

    def _add_births(self, births: Any) -> None:
        people = self._population
        counts = [births] if isinstance(births, int) else np.ravel(births).tolist()
        if len(counts) != len(people.groups):
            raise ValueError(f"draw_births returned {births}: it must give a count for each group.")
        joining, state = people.joining, people.cells[0].state
        for group, count in zip(people.groups, counts, strict=True):
            people.joining = group
            for _ in range(count):
                born = self.agent_class(self) if state == "S" else self.agent_class(self, state)
                people.log(born, "birth")
        people.joining = joining

    def _risks_of_survivors(self) -> list[tuple[Cell, float, list[float]]]:
        """Infection and death exclude each other, so survivors are infected with w·I / (1 − g)."""
        chances, cells = self.infection_chance(), self._population.susceptible
        if self._is_sir:
            by_cell = [[chances]]
        else:
            rows = np.broadcast_to(chances, self._grid.pair_chance.shape[1:]).tolist()
            by_cell = [
                [rows[row][cell.group.place] for row, _ in cell.infections] for cell in cells
            ]
        risks, capped = [], False
        for place, parts in enumerate(by_cell):
            cell, chance = cells[place], sum(parts)
            if not chance >= 0 or (len(parts) > 1 and min(parts) < 0):
                raise ValueError(f"infection_chance returned {chances}: it must be 0 or more.")
            alive = 1 - self._grid.death_chance.item(self.clock, cell.group.place)
            if chance > alive:
                capped |= cell.size > 0
                risks.append((cell, 1.0, parts))
            elif chance:
                risks.append((cell, chance / alive, parts))
        if capped:
            self.capped_steps += 1
            if self.capped_steps == 1 and self.warns_of_cap:
                warn(cap_note(f"At time {self.now:g}"))
        return risks

    def _infect(self, cell: Cell, risk: float, parts: list[float]) -> None:
        people, self._striking = self._population, cell.infections[0][1]
        for person in people.pick(cell, risk):
            if person._cell is cell:
                if len(parts) > 1:
                    self._striking = people.choose(cell.infections, parts)[1]
                person.infect()
        self._striking = None

    def _make_moves(self, due: list[Person], *, susceptible: bool) -> None:
        people, chances = self._population, self._grid.move_chance[self.clock]
        for person in due:
            cell = person._cell
            is_due = cell.moves and person._next_move == self.clock
            if is_due and susceptible == (cell.members is not None):
                weights = [chances.item(row, cell.group.place) for row, _ in cell.moves]
                people.take(person, people.choose(cell.moves, weights)[1])

    def _make_jumps(self, due: list[Person]) -> None:
        walks = self._population.walks
        if len(walks) == 1:
            self._make_jumps_of(walks[0], due)
            return
        for walk in walks:
            if people := [person for person in due if person._walk is walk]:
                self._make_jumps_of(walk, people)

    def _make_jumps_of(self, walk: Walk, people: list[Person]) -> None:
        """Jumps are most of a run, and method calls are most of a jump. So for a plain Person,
        `jump` is written out here; it makes the very same draws."""
        now, calendar, plain = self.clock, self._population.jumps_due, self._inlined_class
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


def _count(model: FrSIRModel, state: str, group: str | None = None) -> int:
    people = model._population
    place = people.place_of(state)
    groups = people.groups if group is None else [people.group_called(group)]
    return sum(each.cells[place].size for each in groups)


def unused_step_notes(model: Any) -> list[str]:
    """A note if the agents of this model, or class of models, have a `step` that nothing calls."""
    kind = model.agent_class
    if model.step_agents is not None or getattr(kind, "step", None) in (None, mesa.Agent.step):
        return []
    return [
        f"{kind.__name__}.step is not called, since the model visits only those with something "
        "due. Set step_agents = True on your model to have it called in every step, or "
        "step_agents = False if you call it yourself."
    ]
