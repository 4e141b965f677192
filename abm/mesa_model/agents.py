"""The person: a Mesa agent who is born, infected, jumps, moves on and dies."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import mesa

from abm.mesa_model.cells import DEAD, DEATH, NO_FLOW, Route, Walk
from frsir import ScenarioError, checks
from frsir.errors import unknown, warn
from frsir.model.process import OUT

if TYPE_CHECKING:
    from abm.mesa_model.model import FrSIRModel


class _IdsOnTheModel:
    """Mesa 3.3 counts ids in a global dict keyed by model, which keeps every model alive."""

    __getitem__ = staticmethod(attrgetter("_person_ids"))


class Person(mesa.Agent):
    """One person, whose `state` is the name of a compartment, or "dead".

    The model calls a person only in a step in which something happens to them. Override the small
    methods below to change what happens, and set `FrSIRModel.agent_class` to the subclass.

    Args:
        model: the model that the person joins.
        state: the compartment in which they start, by default the scenario's first. A stay begins
            there, and in an infected compartment they are a new case.
        group: the name of their group, in a scenario that has groups.

    Attributes:
        infected_at: the step of the latest infection; negative for those infected before time 0.
        entered_at: the step at which the present state began, in the same way.
        node, cell: on a network, the person's label and Mesa's cell for it.
        infector: on a network, within `infect`, the neighbour who is infecting them.

    Raises:
        ScenarioError: if the state or the group is unknown, if the state is "dead", or if the
            model is on a network, where every node has its person from time 0.

    Examples:
        People whom no infection takes hold of:

        >>> from abm import FrSIRModel, Person
        >>> from frsir import Scenario
        >>> class Immune(Person):
        ...     def infect(self):
        ...         pass
        >>> class ImmuneModel(FrSIRModel):
        ...     agent_class = Immune
        >>> scenario = Scenario.load("classic", {"susceptible": 90, "infected": 10})
        >>> model = ImmuneModel(scenario, rng=1)
        >>> model.run_model()
        >>> model.count("S")
        90
        >>> Immune(model, "R").state
        'R'
    """

    __slots__ = (
        "_cell", "_jump_ends_it", "_next_move", "_place", "_walk", "entered_at", "infected_at",
        "next_jump",
    )  # fmt: skip
    _ids = _IdsOnTheModel()
    model: "FrSIRModel"
    _next_move: int | None  # it has a value only in a compartment with moves
    _factor: Any = 1.0
    _seat: int  # in the load of their cell, if that has one

    def __init__(
        self, model: "FrSIRModel", state: str | None = None, group: str | None = None
    ) -> None:
        people = model._population
        home = (people.joining if group is None else None) or people.group_called(group)
        cell = home.cells[0 if state is None else people.place_of(state)]
        if cell.is_dead:
            raise ScenarioError("A person cannot be created dead: give a compartment's name.")
        super().__init__(model)
        self._cell = cell
        self._walk: Walk = people.first_walk  # type: ignore[assignment]
        self.infected_at: float | None = None
        self.entered_at: float = people.clock
        self.next_jump: int | None = None
        self._jump_ends_it = False
        people.admit(self, cell)

    @property
    def state(self) -> str:
        """The name of the present compartment. Assigning it is the same as `move_to`."""
        return self._cell.state

    @state.setter
    def state(self, state: str) -> None:
        if hasattr(self, "_cell"):  # before that, `__init__` decides
            Person.move_to(self, state)

    @property
    def group(self) -> object:
        """The group's name. In a scenario without groups it is None, and yours to assign."""
        return vars(self).get("_own_group") if self._has_no_group else self._cell.group.name

    @group.setter
    def group(self, group: object) -> None:
        if self._has_no_group:
            self.__dict__["_own_group"] = group
        elif group != self.group:
            raise ScenarioError("Nobody changes group: remove this person, and create another.")

    @property
    def infectiousness(self) -> float:
        """This person's own factor ν, which any profile multiplies. It is 1 unless you set it, or
        they have drawn one on entering a compartment with a k.

        It counts in the compartments for which the scenario gives `infectiousness` or a k.
        """
        return self._factor  # type: ignore[no-any-return]

    @infectiousness.setter
    def infectiousness(self, factor: Any) -> None:
        people = self.model._population if hasattr(self, "_cell") else None
        if people and people.has_loads:
            factor = checks.number("infectiousness", factor)
            if load := self._cell.load:
                load.factors[self._seat] = factor
        elif people and not (people.has_warned or self.model._has_own_chance):
            people.has_warned = True
            warn(
                "A person's infectiousness was set, but it has no effect by itself, since the "
                "scenario has neither infectiousness nor infectiousness_k. To make it count, give "
                "the scenario infectiousness=1."
            )
        self._factor = factor

    def neighbours(self) -> list["Person"]:
        """The living people who are linked to this one."""
        contacts = self.model._population.contacts
        if contacts is None:
            raise ScenarioError("People have neighbours only on a network: give the scenario one.")
        return list(contacts.neighbours(self))

    def move_to(self, state: str, flow: str | None = None) -> None:
        """Leave the present compartment for any other, where a new stay begins.

        The move counts towards `flow`, or else towards the only flow that links the two.
        """
        people, cell = self.model._population, self._cell
        place = people.place_of(state)
        if state == cell.state:
            return
        ends = cell.compartment, OUT if state == DEAD else place
        routes = {each.event: each for each in people.routes if (each.source, each.target) == ends}
        if flow is not None and flow not in routes:
            raise unknown(f"flow from {cell.state} to {state},", flow, routes or ["none"])
        if flow is not None or (len(routes) == 1 and state != DEAD):
            people.take(self, routes[flow or next(iter(routes))])
        elif state == DEAD:
            self.die()
        else:
            is_new_case = cell.group.cells[place].is_infected and not cell.is_infected
            people.take(self, Route("move", NO_FLOW, cell.compartment, place, is_new_case, False))

    def infect(self) -> None:
        """Take the infection flow that has just struck, or else the first that leaves here."""
        route = self.model._striking
        if route is None or route.source != self._cell.compartment:
            route = self._first_route("is_infection", "infection")
        self.model._population.take(self, route)

    def draw_wait(self) -> int:
        """Steps until the next jump, on a fresh clock: Sibuya(α) under the Sibuya law."""
        return self._walk.waits.take()

    def wait(self, steps: int) -> None:
        """Book the next jump, `steps` from now, in place of any earlier booking."""
        if steps < 1:
            raise ValueError(f"A wait of {steps} steps would never come due: wait 1 or more.")
        people = self.model._population
        self.next_jump = due = people.clock + steps
        people.jumps_due[due].append(self)

    def jump(self) -> None:
        """The wait is over: the stay ends, or a self-jump starts the clock again."""
        if self._walk.route.is_recovery:
            self.recover() if self.recovers() else self.self_jump()
        else:
            self.end_stay() if self._is_last_jump() else self.self_jump()

    def recovers(self) -> bool:
        """Whether this jump is a recovery: with chance r, or surely under the first-jump rule.

        It is asked in stays that lead from an infected compartment to one that is not.
        """
        return self._is_last_jump()

    def self_jump(self) -> None:
        """Stay, and start the clock again."""
        people = self.model._population
        if people.events is not None:
            people.log(self, "self-jump")
        self.wait(self.draw_wait())

    def recover(self) -> None:
        """Take the present stay's flow if that is a recovery, or else the first that is."""
        walk = self._walk
        is_in_one = walk in self._cell.walks and walk.route.is_recovery
        route = walk.route if is_in_one else self._first_route("is_recovery", "recovery")
        self.model._population.take(self, route)

    def end_stay(self) -> None:
        """The end of a stay that is not a recovery, such as a latent period."""
        if self._walk not in self._cell.walks:
            raise ScenarioError(f"People in {self.state!r} have no stay to end: use move_to.")
        self.model._population.take(self, self._walk.route)

    def die(self) -> None:
        """A death at the scenario's `death_rate`."""
        self.remove()

    def remove(self) -> None:
        """Take the person out of the model, which counts as a death."""
        # Here rather than in die, so that the counts stay right whoever removes the agent.
        if not self._cell.is_dead:
            self.model._population.take(self, DEATH)
        super().remove()

    @property
    def _has_no_group(self) -> bool:
        return not hasattr(self, "_cell") or self._cell.group.name is None

    def _is_last_jump(self) -> bool:
        return self._jump_ends_it or self._walk.endings.take()

    def _first_route(self, test: str, what: str) -> Route:
        routes = [each for each in self.model._population.routes if getattr(each, test)]
        if not routes:
            raise ScenarioError(f"This scenario has no {what} flow: use move_to instead.")
        return next((each for each in routes if each.source == self._cell.compartment), routes[0])
