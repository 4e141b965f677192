"""At which populations and times the large-population theory holds."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

import meanfield
from frsir import Scenario, ScenarioError, checks, limits
from frsir.checks import Floats
from meanfield.noise import APPLIES_BELOW

_REFERENCE = 1e9
_MOST_WORTH_ASKING = 1e8


@dataclass(frozen=True)
class TheoryRange:
    """`needed[n]` is the least population for which the theory holds up to step n."""

    needed: Floats
    peak_step: int
    obstacle: str = ""

    @classmethod
    def of(cls, scenario: Scenario, continuous: bool) -> "TheoryRange":
        """The theory's error falls as 1/N, so one large population tells it for all."""
        large = scenario.scaled(min(_REFERENCE, largest_population(scenario)))
        try:
            table = theory(large, continuous)
        except ScenarioError as error:
            return cls(np.full(scenario.steps + 1, math.inf), scenario.steps, str(error))
        worst = np.maximum.accumulate(table["theory_error"].to_numpy())
        peak = int(table["I"].to_numpy().argmax()) or math.ceil(scenario.steps / 10)
        return cls(worst * large.population / APPLIES_BELOW, peak)

    @property
    def enough(self) -> float:
        """A power of ten that serves for the whole run or, past a deep trough, up to the peak."""
        needed = self.needed[-1]
        if needed > _MOST_WORTH_ASKING:
            needed = self.needed[self.peak_step]
        return 10.0 ** math.ceil(math.log10(min(max(needed, 1e3), limits.POPULATION)))

    def last_step(self, population: float) -> int:
        """The last step up to which the theory holds at this population; −1 if there is none."""
        return int(np.searchsorted(self.needed, population, side="right")) - 1


def largest_population(scenario: Scenario) -> float:
    """The largest power of ten to which the scenario can be scaled."""
    growth = scenario.people_ever / scenario.population if scenario.population else 1
    return 10.0 ** math.floor(math.log10(limits.POPULATION / growth))


def checked_populations(populations: object) -> list[int]:
    values = checks.numbers("populations", populations)
    return sorted({checks.whole("population", value, most=limits.POPULATION) for value in values})


def theory(scenario: Scenario, continuous: bool) -> pd.DataFrame:
    """The mean field and its fluctuations. For the continuous process a fine grid stands in."""
    if not continuous:
        return meanfield.solve(scenario).join(meanfield.fluctuations(scenario))
    law = scenario.recovery.in_continuous_time()
    pace = scenario.curves[1].bound * scenario.population + scenario.curves[2].bound
    steps = min(max(1000, math.ceil(20 * pace * scenario.t_end)), 200_000)
    try:
        fine = theory(scenario.replace(recovery=law, dt=scenario.t_end / steps), False)
    except ScenarioError:
        fine = theory(scenario.replace(recovery=law, dt=scenario.t_end / 1000), False)
    columns = {
        name: np.interp(scenario.times, fine.index, fine[name].clip(upper=1e300))
        for name in fine.columns.drop("applies")
    }
    table = pd.DataFrame(columns, pd.Index(scenario.times, name="time"))
    return table.assign(applies=table["theory_error"] <= APPLIES_BELOW)
