"""The Scenario: the short way to say the paper's SIR model, checked on creation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frsir import checks
from frsir.checks import Floats, plain
from frsir.errors import ScenarioError
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import as_law
from frsir.model.process import NEW, Ages, Process, RateFlow, StayFlow
from frsir.model.rates import Rate, as_rates, curve, scaled
from frsir.networks.graphs import Graph
from frsir.scenarios import everyday
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.changes import apply_changes
from frsir.scenarios.compartments import CompartmentScenario
from frsir.scenarios.flows import Infection, Stay
from frsir.scenarios.initial_ages import age_shares
from frsir.scenarios.network_checks import placed_nodes
from frsir.scenarios.rounding import snapped

COUNTS = ("susceptible", "infected", "recovered")
RATES = ("birth_rate", "infection_rate", "death_rate")


@dataclass(frozen=True, kw_only=True)
class Scenario(BaseScenario):
    """A population, its rates, its recovery law and its time axis.

    The rates λ (births per unit time), ω (infections per unit time and S–I pair) and γ (deaths per
    unit time and person) are each a number, a table or a function of time. `initial_ages` maps
    ages of infection at time 0 to numbers or shares of the initial cases.

    `dt` is the step. Without it, a round one is chosen that is within 1% of continuous time.

    In place of those one may give `population` for `susceptible`, `contact_rate` (β = ω·N) or `r0`
    for `infection_rate`, and `life_expectancy` for balanced births and deaths.

    People are well mixed unless there is a `network`: a RandomGraph, a NetworkX graph, a sparse
    matrix or an edge list. ω is then for each linked pair, and `initial_nodes` may name the cases.
    """

    susceptible: float = None  # type: ignore[assignment]
    infected: float
    recovered: float = 0.0
    birth_rate: Rate = 0.0
    infection_rate: Rate = None  # type: ignore[assignment]
    death_rate: Rate = 0.0
    recovery: RecoveryLaw
    t_end: float
    dt: float = None  # type: ignore[assignment]
    initial_ages: Ages = NEW
    network: Any = None
    initial_nodes: Any = field(default=None, repr=False)
    name: str = field(default="", compare=False)
    population: float = field(default=None, repr=False, compare=False)  # type: ignore[assignment]
    contact_rate: Any = field(default=None, repr=False, compare=False)
    r0: Any = field(default=None, repr=False, compare=False)
    life_expectancy: float | None = field(default=None, repr=False, compare=False)
    time_unit: str | None = field(default=None, repr=False, compare=False)
    start_date: Any = field(default=None, repr=False, compare=False)
    _derived: Any = field(default=None, repr=False, compare=False)

    def _resolve(self) -> None:
        self._begin_checks()
        self._check_counts()
        self._check_nodes(
            dict(zip("SIR", (getattr(self, key) for key in COUNTS), strict=True)), ["I"]
        )
        everyday.require_one(vars(self), everyday.TRANSMISSION)
        keys = ("birth_rate", *everyday.TRANSMISSION, "death_rate")
        given = {key: getattr(self, key) for key in keys}
        given = {k: v for k, v in given.items() if v is not None or k not in everyday.TRANSMISSION}
        self._store(as_rates(given, self.calendar))
        ages = age_shares("initial_ages", self.initial_ages, self.infected, "infected")
        self._store({"recovery": as_law(self.recovery), "initial_ages": ages})
        if self.life_expectancy is not None:
            self._store({"life_expectancy": everyday.lifetime(given, self.life_expectancy)})
            deaths = 1 / self.life_expectancy
            self._derive(birth_rate=self.population * deaths, death_rate=deaths)
        if self.contact_rate is not None:
            self._derive(
                infection_rate=everyday.per_head(
                    "contact_rate", self.contact_rate, self._contacts_each
                )
            )
        if self.r0 is not None and self.network:
            self._derive(infection_rate=1.0 / self.t_end)
            factor = everyday.factor_on_network(self.r0, self.process, self.steps, self.dt)
            self._derive(infection_rate=factor / self.t_end)
        elif self.r0 is not None:
            # R₀ is in proportion to ω; a small one keeps a step's chance so too.
            probe = everyday.per_head("r0", 1e-12 / self.dt, self.population)
            self._derive(infection_rate=probe)
            reached = everyday.r0_of(self.process, self.steps, self.dt)
            self._derive(infection_rate=everyday.product(self.r0, scaled(probe, 1 / reached)))

    def _check_counts(self) -> None:
        self._store({key: checks.number(key, getattr(self, key)) for key in COUNTS[1:]})
        others = self.infected + self.recovered
        if self.susceptible is None and self.population is None and isinstance(self.network, Graph):
            self._derive(population=float(self.network.size))
        if self.susceptible is None and self.population is None:
            raise ScenarioError("susceptible is missing: give it, or the population.")
        if self.susceptible is None:
            self._store({"population": checks.number("population", self.population)})
            if self.population < others:
                raise ScenarioError(
                    f"population = {self.population:g} is less than the {others:g} who are "
                    "infected or recovered: give a larger one."
                )
            self._derive(susceptible=self.population - others)
            return
        everyday.require_one(vars(self), ("susceptible", "population"))
        self._store({"susceptible": checks.number("susceptible", self.susceptible)})
        self._derive(population=self.susceptible + self.infected + self.recovered)

    @classmethod
    def _is_for(cls, settings: Mapping[str, Any]) -> bool:
        return not CompartmentScenario._is_for(settings)

    def as_compartments(self) -> CompartmentScenario:
        """The same model in the general form, to add compartments or groups to."""
        given = self.given
        rates = {key: given.pop(key, None) for key in ("infection_rate", "contact_rate")}
        for key in (*COUNTS, "population", "recovery", "initial_ages"):
            given.pop(key, None)
        return CompartmentScenario(
            people=dict(zip("SIR", (getattr(self, key) for key in COUNTS), strict=True)),
            flows={
                "infection": Infection("S", "I", "I", **rates),
                "recovery": Stay("I", "R", self.recovery),
            },
            initial_ages={"I": self.initial_ages},
            **given,
        )

    @property
    def rates(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in RATES}

    def _process(self) -> Process:
        births, contact, deaths = (
            (curve(key, rate, self.t_end, self.steps),) for key, rate in self.rates.items()
        )
        flows = (
            RateFlow("incidence", "infection", "infection", 0, 1, contact, np.array([0, 1.0, 0])),
            StayFlow("recoveries", "recovery", "stay", 1, 2, self.recovery, np.ones(1)),
        )
        people = np.array([[getattr(self, key)] for key in COUNTS])
        ages = {(1, 0): self.initial_ages}
        names = "S", "I", "R"
        placed = placed_nodes(self.initial_nodes, self.network, names)
        return Process(
            names, (), people, np.ones((1, 1)), births, deaths, flows, ages, self.network, placed
        )

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        if cls._population_sets_susceptible(settings) and "susceptible" in map(plain, changes):
            settings = {key: value for key, value in settings.items() if key != "population"}
        return apply_changes(settings, changes)

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        return ["recovery.alpha", "recovery.mu"]

    @classmethod
    def _population_sets_susceptible(cls, settings: Mapping[str, Any]) -> bool:
        return settings.get("population") is not None and settings.get("susceptible") is None

    def _scaling(self, factor: float) -> dict[str, Any]:
        given = self.given
        changes: dict[str, Any] = {
            key: snapped(given[key] * factor) for key in (*COUNTS, "population") if key in given
        }
        if self.life_expectancy is None:
            changes["birth_rate"] = scaled(self.birth_rate, factor)
        if "infection_rate" in given and not self.network:
            changes["infection_rate"] = scaled(self.infection_rate, 1 / factor)
        return changes

    def _with_people(self, people: Floats, ages: Mapping[tuple[int, int], Any]) -> dict[str, Any]:
        counts = dict(zip(COUNTS, people[:, 0], strict=True)) | {"population": people.sum()}
        return {key: counts[key] for key in counts if key in self.given} | {
            "initial_ages": ages[1, 0]
        }
