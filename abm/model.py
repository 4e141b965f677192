"""The Mesa model: individual people, with a calendar of who has something due."""

import copy
import gc
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.agents import Person
from abm.random_stock import Stock, draw_coins, draw_waits
from abm.runs import cap_note, require_size
from frsir import Scenario, ScenarioError, checks, limits
from frsir.errors import warn
from frsir.scenario import require_scenario, whole_people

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
    """The fractional-recovery SIR process, person by person.

    `rng` is a seed, a NumPy Generator to draw one from, or None; the seed used is `rng_seed`.
    The scenario, in whole people, is `epidemic`, and the step count is `clock`: Mesa keeps the
    names `scenario`, `steps` and `time` for itself. `datacollector` records time, S, I and R.
    """

    agent_class: type[Person] = Person
    warns_of_cap = True

    def __init__(
        self,
        scenario: Scenario,
        rng: int | np.random.Generator | None = None,
        log_events: bool = False,
    ) -> None:
        require_scenario(scenario)
        require_size(scenario, limits.MESA_POPULATION, "the Mesa model")
        if isinstance(rng, np.random.Generator):
            rng = int.from_bytes(rng.bytes(16))
        seed = checks.seed_or_fresh(rng)
        super().__init__(rng=seed)
        self.rng_seed = seed
        self.epidemic, notes = whole_people(scenario)
        for note in notes:
            warn(note)

        law, self._grid = self.epidemic.recovery, self.epidemic.grid
        self.clock, self.last_step = 0, self.epidemic.steps
        self.counts = {"S": 0, "I": 0, "R": 0, "dead": 0}
        self.infections = self.capped_steps = 0
        self._times = self.epidemic.times

        # A stream apart from self.rng, which Mesa and subclasses may draw from as they please.
        self._draws = self.rng.spawn(1)[0]
        waits = -law.wait_survival(self.last_step, self.epidemic.dt)
        self._waits = Stock(partial(draw_waits, self._draws, waits))
        r = law.recovery_chance(self.epidemic.dt)
        self._recoveries = Stock(partial(draw_coins, self._draws, r))
        self._exponentials = Stock(self._draws.standard_exponential)
        self._births = self._draws.poisson(self._grid.births)

        self._person_ids = iter(range(1, 2**62))  # unlike itertools.count, this can be copied
        self._susceptible: list[Person] = []
        self._jumps_due: defaultdict[int, list[Person]] = defaultdict(list)
        self._deaths_due: defaultdict[int, list[Person]] = defaultdict(list)
        self._hazard_so_far, self._hazard_in_all = 0.0, float(self._grid.death_hazard[-1])
        self._events: list[tuple[int, int, str]] | None = [] if log_events else None
        inlined = self.agent_class is Person and _jump_methods(Person) == _AS_SHIPPED
        self._inlined_class = Person if inlined and not log_events else None
        with _collector_paused():
            self._populate()

        self.datacollector = mesa.DataCollector(
            model_reporters={"time": partial(attrgetter("now"))}
            | {state: partial(attrgetter(state)) for state in "SIR"}
        )
        self.datacollector.collect(self)

    @property
    def S(self) -> int:
        return self.counts["S"]

    @property
    def I(self) -> int:  # noqa: E743
        return self.counts["I"]

    @property
    def R(self) -> int:
        return self.counts["R"]

    @property
    def now(self) -> float:
        """The time, in the scenario's units."""
        return self._times.item(self.clock)

    def step(self) -> None:
        """Deaths, jumps, infections and births, all by the state at the start of the step."""
        if self.clock == self.last_step:
            return
        self.clock = now = self.clock + 1
        self._hazard_so_far = self._grid.death_hazard.item(now)
        chance = self._chance_for_survivors(self.infection_chance())
        for person in self._deaths_due.pop(now, ()):
            if person.state != "dead":
                person.die()
        if jumping := self._jumps_due.pop(now, None):
            self._make_jumps(jumping)
        for person in self._pick_susceptible(chance):
            person.infect()
        for _ in range(self.draw_births()):
            self._log(self.agent_class(self), "birth")
        self.datacollector.collect(self)
        if now == self.last_step:
            self.running = False

    def reset_rng(self, rng: Any = None) -> None:
        """Reseed `rng` and the epidemic. What is already booked in the calendar stays."""
        super().reset_rng(rng)
        self._reseed(int.from_bytes(copy.deepcopy(self.rng).bytes(16)))

    def reset_randomizer(self, seed: int | None = None) -> None:
        """Reseed `random` and the epidemic. What is already booked in the calendar stays."""
        super().reset_randomizer(seed)
        self._reseed(copy.deepcopy(self.random).getrandbits(128))

    def _reseed(self, seed: int) -> None:
        self._draws.bit_generator.state = np.random.PCG64(seed).state
        for stock in (self._waits, self._recoveries, self._exponentials):
            stock.discard()
        self._births = self._draws.poisson(self._grid.births)

    def infection_chance(self) -> float:
        """The chance w·I that a susceptible person is infected in this step."""
        return self._grid.pair_chance.item(self.clock) * self.I

    def draw_births(self) -> int:
        """The number born in this step: Poisson(Λ)."""
        return self._births.item(self.clock)

    def infection_ages(self) -> checks.Floats:
        """The time since infection of everyone who is infectious now."""
        people = (agent for agent in self.agents if isinstance(agent, Person))
        steps = [person.infected_at for person in people if person.state == "I"]
        return (self.clock - np.array(steps, dtype=float)) * self.epidemic.dt

    def event_log(self) -> pd.DataFrame:
        """Every birth, infection, self-jump, recovery and death so far, by agent and step."""
        if self._events is None:
            raise ScenarioError("No events were logged: create the model with log_events=True.")
        log = pd.DataFrame(self._events, columns=["agent", "step", "event"])
        log.insert(2, "time", self._times[log["step"].to_numpy(dtype=int)])
        return log

    def _populate(self) -> None:
        scenario = self.epidemic
        for state, count in (("S", scenario.susceptible), ("R", scenario.recovered)):
            for _ in range(round(count)):
                self.agent_class(self, state)
        for age, count in zip(self._grid.ages, self._grid.initial_cases, strict=True):
            # The first wait of someone infected earlier depends on where their clock stands.
            first = scenario.recovery.first_wait_survival(age, self.last_step, scenario.dt)
            for steps in draw_waits(self._draws, -first, round(count)).tolist():
                person = self.agent_class(self, "I")
                person.infected_at = -float(age) / scenario.dt if age else 0
                person._jump_ends_it = scenario.recovery.initial_cases == "first-jump"
                self._log(person, "infection")
                person.wait(steps if age else person.draw_wait())

    def _make_jumps(self, people: list[Person]) -> None:
        """Jumps are most of a run, and method calls are most of a jump. So for a plain Person,
        `jump` is written out here; it makes the very same draws."""
        now, calendar, plain = self.clock, self._jumps_due, self._inlined_class
        recoveries = self._recoveries.at_least(len(people))
        waits = self._waits.at_least(len(people))
        following = now + 1
        due_next = calendar[following]
        for person in people:
            if person.next_jump != now:
                continue
            if type(person) is not plain or person._jump_ends_it:
                person.jump()
            elif recoveries.pop():
                person.recover()
            elif (wait := waits.pop()) == 1:
                person.next_jump = following
                due_next.append(person)
            else:
                person.next_jump = due = now + wait
                calendar[due].append(person)

    def _chance_for_survivors(self, chance: float) -> float:
        """Infection and death exclude each other, so survivors are infected with w·I / (1 − g)."""
        alive = 1 - self._grid.death_chance.item(self.clock)
        if not chance >= 0:
            raise ValueError(f"infection_chance returned {chance}: it must be 0 or more.")
        if chance <= alive:
            return chance and chance / alive
        if self._susceptible:
            self.capped_steps += 1
            if self.capped_steps == 1 and self.warns_of_cap:
                warn(cap_note(f"At time {self.now:g}"))
        return 1.0

    def _pick_susceptible(self, chance: float) -> list[Person]:
        """Each susceptible person with this chance: the gaps between those picked are geometric."""
        people = self._susceptible
        if not 0 < chance < 1:
            return people.copy() if chance > 0 else []
        hazard, take = -math.log1p(-chance), self._exponentials.take
        picked, place = [], 0
        while (gap := take() / hazard) < len(people) - place:
            place += int(gap) + 1
            picked.append(people[place - 1])
        return picked

    def _admit(self, person: Person) -> None:
        """Count a new person, and book their death if it comes before the end."""
        self.counts[person.state] += 1
        if person.state == "S":
            person._place = len(self._susceptible)
            self._susceptible.append(person)
        fatal = self._hazard_so_far + self._exponentials.take()
        if fatal < self._hazard_in_all:
            step = int(self._grid.death_hazard.searchsorted(fatal, side="right"))
            self._deaths_due[step].append(person)

    def _move(self, person: Person, state: str, event: str) -> None:
        """To "I", "R" or "dead": nobody becomes susceptible again."""
        counts, before = self.counts, person.state
        counts[before] -= 1
        if before == "S":
            last = self._susceptible.pop()
            if last is not person:
                self._susceptible[person._place] = last
                last._place = person._place
        person.state = state
        counts[state] += 1
        if self._events is not None:
            self._log(person, event)

    def _log(self, person: Person, event: str) -> None:
        if self._events is not None:
            self._events.append((person.unique_id, self.clock, event))
