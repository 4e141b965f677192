"""The Mesa model: individual people, with a calendar of who has something due."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.mesa_model import filling, phases
from abm.mesa_model.agents import Person
from abm.mesa_model.cells import NO_FLOW, Route
from abm.mesa_model.population import Population
from abm.runs import require_mesa_size
from frsir import ScenarioError, checks
from frsir.errors import warn
from frsir.model.grid import pressure
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.rounding import whole_people

_jump_methods = attrgetter("jump", "recovers", "self_jump", "draw_wait", "wait")
_AS_SHIPPED = _jump_methods(Person)


class FrSIRModel(mesa.Model):
    """Any scenario, person by person.

    The scenario, in whole people, is `epidemic`, and the step count is `clock`: Mesa keeps the
    names `scenario`, `steps` and `time` for itself. `datacollector` records the time and each
    compartment. Set `step_agents` to True to have every agent's `step` called in every step.
    On a network, `grid` is Mesa's Network space.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        rng: a seed, a NumPy Generator to draw one from, or None. The seed used is `rng_seed`.
        log_events: whether to keep every event for `event_log`.

    Raises:
        ScenarioError: if the population or the network is past the Mesa model's limit.

    Examples:
        >>> from abm import FrSIRModel
        >>> from frsir import Exponential, Scenario
        >>> law = Exponential(1)
        >>> flu = Scenario(population=100, infected=5, r0=2, recovery=law, t_end=9, dt=0.1)
        >>> model = FrSIRModel(flu, rng=1)
        >>> model.run_model()
        >>> model.now, sum(model.counts.values())
        (9.0, 100)
    """

    agent_class: type[Person] = Person
    step_agents: bool | None = None
    warns_of_cap = True
    grid: Any

    def __init__(
        self,
        scenario: BaseScenario,
        rng: int | np.random.Generator | None = None,
        log_events: bool = False,
    ) -> None:
        require_scenario(scenario)
        require_mesa_size(scenario)
        for hook in ("infection_chance", "draw_births"):
            if scenario.network and getattr(type(self), hook) is not getattr(FrSIRModel, hook):
                raise ScenarioError(
                    f"{type(self).__name__} overrides {hook}, which has no part on a network: "
                    "override Person.infect instead, or change the links in model.grid."
                )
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
        self._asks_each = (
            getattr(self.agent_class, "infectiousness", None) is not Person.infectiousness
        )
        self._has_own_chance = type(self).infection_chance is not FrSIRModel.infection_chance
        filling.fill(self)

        reporters: dict[str, Any] = {"time": partial(attrgetter("now"))}
        for state in self._process.compartments:
            own = attrgetter(state) if state in ("S", "I", "R") else partial(_count, state=state)
            reporters[state] = partial(own)
        for cell in self._population.cells:
            if name := cell.group.name:
                reporters[f"{cell.state}[{name}]"] = partial(_count, state=cell.state, group=name)
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def count(self, state: str, group: str | None = None) -> int:
        """How many people are in a compartment, in all or in one group."""
        return _count(self, state, group)

    @property
    def S(self) -> int:
        """The count of the compartment S, the susceptible."""
        return self._population.cells[0].size if self._is_sir else _count(self, "S")

    @property
    def I(self) -> int:  # noqa: E743
        """The count of the compartment I, the infected."""
        return self._population.cells[1].size if self._is_sir else _count(self, "I")

    @property
    def R(self) -> int:
        """The count of the compartment R, the recovered."""
        return self._population.cells[2].size if self._is_sir else _count(self, "R")

    @property
    def counts(self) -> dict[str, int]:
        """How many people are in each compartment, and how many are dead."""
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
        risks = () if people.contacts else phases.risks_of_survivors(self)
        for person in people.deaths_due.pop(now, ()):
            if not person._cell.is_dead:
                person.die()
        if moving := people.moves_due[False].pop(now, None):
            phases.make_moves(self, moving, susceptible=False)
        if jumping := people.jumps_due.pop(now, None):
            phases.make_jumps(self, jumping)
        for cell, risk, parts in risks:
            phases.take_dependent_flows(self, cell, risk, parts)
        if firings:
            phases.infect_neighbours(self, firings)
        if people.contacts:
            phases.fill_quotas_on_network(self)
        if moving := people.moves_due[True].pop(now, None):
            phases.make_moves(self, moving, susceptible=True)
        births = self.draw_births()
        if not isinstance(births, int) or births:
            phases.add_births(self, births)
        if self.step_agents:
            self.agents.do("step")
        if people.newcomers:
            people.settle_newcomers()
        self.datacollector.collect(self)
        if now == self.last_step:
            self.running = False

    def infection_chance(self) -> float | checks.Floats:
        """The chance w·I that a susceptible person is infected in this step.

        With groups or several infection flows it is an array by flow and group, of
        w·Σ_b K_ab·Σ_c by_c·X_cb. With a profile or a k, each case counts by their own weight.
        """
        if self._population.contacts:
            raise ScenarioError("On a network each person has their own chance: see neighbours().")
        if self._is_sir and not self._population.has_loads:
            return self._grid.pair_chance.item(self.clock) * self.I
        grid, step = self._grid, self.clock
        sizes = np.reshape(self._weighted_sizes(step - 1), self._process.shape)
        chances = grid.pair_chance[step] * pressure(self._process.weights, grid.mixing(step), sizes)
        return chances.item() if chances.size == 1 else chances

    def draw_births(self) -> int | NDArray[np.int64]:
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
        people = (agent for agent in self.agents if isinstance(agent, Person))
        infectious = self._process.infectious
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

    def _weighted_sizes(self, step: int) -> list[float]:
        """The same with each person's weight after this step."""
        return [
            cell.load.total(step, asks_each=self._asks_each) if cell.load else cell.size
            for cell in self._population.cells
        ]

    def _loads(self, means: Mapping[int, checks.Floats]) -> list[float]:
        """By compartment and group, under these profiles."""
        return [
            cell.load.as_stated(self.clock, means[c]) if cell.load else cell.size
            for cell in self._population.cells
            if (c := cell.compartment) in means
        ]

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
