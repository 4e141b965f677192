"""The Scenario: the short way to say the paper's SIR model, checked on creation."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frsir import checks
from frsir.base_scenario import BaseScenario, snapped
from frsir.changes import apply_changes
from frsir.checks import Floats
from frsir.compartments.flows import Infection, Stay
from frsir.compartments.scenario import CompartmentScenario
from frsir.initial_ages import age_shares
from frsir.laws.base import RecoveryLaw
from frsir.laws.named import as_law
from frsir.process import NEW, Ages, Process, RateFlow, StayFlow
from frsir.rates import Rate, as_rates, curve, scaled
from frsir.reading.scenario_files import read_scenario

COUNTS = ("susceptible", "infected", "recovered")
RATES = ("birth_rate", "infection_rate", "death_rate")


@dataclass(frozen=True, kw_only=True)
class Scenario(BaseScenario):
    """A well-mixed population, its rates, its recovery law and its time axis.

    The rates λ (births per unit time), ω (infections per unit time and S–I pair) and γ (deaths per
    unit time and person) are each a number, a table or a function of time. `initial_ages` maps
    ages of infection at time 0 to numbers or shares of the initial cases.
    """

    susceptible: float
    infected: float
    recovered: float = 0.0
    birth_rate: Rate = 0.0
    infection_rate: Rate
    death_rate: Rate = 0.0
    recovery: RecoveryLaw
    t_end: float
    dt: float
    initial_ages: Ages = NEW
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        self._store({key: checks.number(key, getattr(self, key)) for key in COUNTS})
        self._store(as_rates(self.rates))
        ages = age_shares("initial_ages", self.initial_ages, self.infected, "infected")
        self._store(
            {"recovery": as_law(self.recovery), "initial_ages": ages, "name": str(self.name)}
        )
        self._check_time_axis()
        self._check_process()

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Any:
        """Read a scenario file or a preset, and apply `changes` as `replace` does.

        A file with `people` and `flows` gives a CompartmentScenario.
        """
        settings = read_scenario(source)
        kind = kind_of(settings)
        return (cls if kind is Scenario else kind).from_settings(settings, changes or {})

    def as_compartments(self) -> CompartmentScenario:
        """The same model in the general form, to add compartments or groups to."""
        return CompartmentScenario(
            people=dict(zip("SIR", (getattr(self, key) for key in COUNTS), strict=True)),
            flows={
                "infection": Infection("S", "I", "I", self.infection_rate),
                "recovery": Stay("I", "R", self.recovery),
            },
            initial_ages={"I": self.initial_ages},
            **{
                key: getattr(self, key)
                for key in ("birth_rate", "death_rate", "t_end", "dt", "name")
            },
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
        return Process(("S", "I", "R"), (), people, np.ones((1, 1)), births, deaths, flows, ages)

    @classmethod
    def _changed(cls, settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        return apply_changes(settings, changes)

    @classmethod
    def _inner_keys(cls, settings: dict[str, Any]) -> list[str]:
        return ["recovery.alpha", "recovery.mu"]

    def _scaling(self, factor: float) -> dict[str, Any]:
        return {key: snapped(getattr(self, key) * factor) for key in COUNTS} | {
            "birth_rate": scaled(self.birth_rate, factor),
            "infection_rate": scaled(self.infection_rate, 1 / factor),
        }

    def _with_people(self, people: Floats, ages: Mapping[tuple[int, int], Any]) -> dict[str, Any]:
        return dict(zip(COUNTS, people[:, 0], strict=True)) | {"initial_ages": ages[1, 0]}


def kind_of(settings: Mapping[str, Any]) -> type[BaseScenario]:
    """The class of scenario that these settings are for."""
    return CompartmentScenario if settings.keys() & {"people", "flows"} else Scenario
