"""The Scenario: the short way to say the paper's SIR model, checked on creation."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from frsir.checks import Floats, plain
from frsir.laws.base import RecoveryLaw
from frsir.model.process import NEW, Ages
from frsir.model.rates import Rate, scaled
from frsir.scenarios import infectiousness, intervention_changes, sir_keys
from frsir.scenarios.base import BaseScenario, with_public_signature
from frsir.scenarios.changes import apply_changes
from frsir.scenarios.compartments import CompartmentScenario
from frsir.scenarios.flows import Infection, Stay
from frsir.scenarios.resolving import Kind
from frsir.scenarios.rounding import snapped
from frsir.scenarios.sir_keys import COUNTS, RATES


@with_public_signature
@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario(BaseScenario):
    """The SIR model: a population, its rates, its recovery law and its time axis.

    Each rate is a number, a table of times and values, a file or a function of time.

    Args:
        susceptible, infected, recovered: the counts at time 0.
        population: in place of `susceptible`, everyone at time 0.
        infection_rate: ω, the infections per unit of time for each pair of a susceptible person
            and a case.
        contact_rate: in place of that, β = ω·N, or on a network ω times the mean degree.
        r0: in place of either, the basic reproduction number. On a network it is one number.
        recovery: the law of the time from infection to recovery, such as a Sibuya law, a frozen
            `scipy.stats` law or its keys as in a file.
        infectiousness: multiplies a case's weight by the time since infection. It is given like a
            rate, or as a PowerLaw, or as a frozen `scipy.stats` law for its density.
        infectiousness_k: each case has a factor of their own too, from the gamma law with mean 1
            and this shape. The smaller it is, the more superspreading there is.
        initial_ages: the numbers or shares of the initial cases by their time since infection. By
            default all are new.
        initial_nodes: the nodes of a given graph that are the initial cases.
        birth_rate: λ, the births per unit of time in the whole population.
        death_rate: γ, the deaths per person and unit of time.
        life_expectancy: in place of those two, for births and deaths that balance.
        t_end: how long a run lasts.
        dt: the length of a step, which must divide `t_end`. Stepped engines and `solve` follow a
            discrete model that nears the continuous one as dt shrinks; the continuous engine and
            solver only record at this interval. By default it is a round step whose peak and
            infections are within 1% of continuous time.
        network: who can infect whom, as a RandomGraph, a NetworkX graph, a sparse matrix or an
            edge list. Infection rates are then for each linked pair. By default people mix well.
        interventions: an Intervention for each name. `r0` and `contact_rate` are those without.
        seasonality: a mapping with `amplitude`, `peak` and `period`, which multiplies infection by
            1 + amplitude·cos(2π·(t − peak)/period). With a `time_unit`, the period may be left
            out for a year.
        time_unit: "day", "week" or the like, for dated tables and for axes.
        start_date: the date of time 0.
        name: a title for reports.

    Raises:
        ScenarioError: if a key cannot be used, with the cause and the way out.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=5, r0=2, recovery=Exponential(0.25), t_end=100, dt=0.1
        ... )
        >>> flu.susceptible, round(flu.infection_rate, 6), flu.steps
        (995.0, 0.0005, 1000)
    """

    susceptible: float = None  # type: ignore[assignment]
    infected: float
    recovered: float = 0.0
    infection_rate: Rate = None  # type: ignore[assignment]
    recovery: RecoveryLaw
    initial_ages: Ages = NEW
    population: float = field(default=None, repr=False, compare=False)  # type: ignore[assignment]
    contact_rate: Any = field(default=None, repr=False, compare=False)

    _kind: ClassVar[Kind] = sir_keys

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "Scenario | CompartmentScenario":
        """Read a scenario file or a preset, and apply `changes` as `replace` does.

        A file with `people` and `flows` gives a CompartmentScenario.
        """
        return cls._loaded(source, changes)

    @classmethod
    def _is_for(cls, settings: Mapping[str, Any]) -> bool:
        return not CompartmentScenario._is_for(settings)

    def as_compartments(self) -> CompartmentScenario:
        """The same model in the general form, to add compartments or groups to."""
        given = self.given
        rates = {key: given.pop(key, None) for key in ("infection_rate", "contact_rate")}
        for key in (*COUNTS, "population", "recovery", "initial_ages"):
            given.pop(key, None)
        given |= {key: {"I": given[key]} for key in infectiousness.KEYS if key in given}
        return CompartmentScenario(
            people=sir_keys.people_of(vars(self)),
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

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        if cls._population_sets_susceptible(settings) and "susceptible" in map(plain, changes):
            settings = {key: value for key, value in settings.items() if key != "population"}
        return apply_changes(settings, changes)

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        return ["recovery.alpha", "recovery.mu", *intervention_changes.inner_keys(settings)]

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
