"""The linear noise approximation, and the populations and times at which it holds."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import meanfield
from frsir import RandomGraph, ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.model.network_theory import require_well_mixed
from frsir.scenarios.base import BaseScenario
from meanfield.common import APPLIES_BELOW, fastest_rate

_REFERENCE = 1e9
_MOST_WORTH_ASKING = 1e8


@dataclass(frozen=True)
class TheoryRange:
    """`needed[n]` is the least population for which the theory holds up to step n."""

    needed: Floats
    peak_step: int
    obstacle: str = ""

    @classmethod
    def of(cls, scenario: BaseScenario, continuous: bool) -> "TheoryRange":
        """The theory's error falls as 1/N, so one large population tells it for all."""
        try:
            require_well_mixed(scenario.process, "the variance")
            large = scenario.scaled(min(_REFERENCE, largest_population(scenario)))
            table = theory(large, continuous)
        except ScenarioError as error:
            return cls(np.full(scenario.steps + 1, math.inf), scenario.steps, str(error))
        errors = table["theory_error"].cummax().reindex(scenario.times).bfill()
        worst, process = errors.to_numpy(), scenario.process
        peak = int(
            process.total(table.reindex(scenario.times), process.infectious).argmax()
        ) or math.ceil(scenario.steps / 10)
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


def largest_population(scenario: BaseScenario) -> float:
    """The largest power of ten to which the scenario can be scaled."""
    if isinstance(scenario.network, RandomGraph):
        return 10.0 ** math.floor(math.log10(scenario.network.most_people))
    growth = scenario.people_ever / scenario.population if scenario.population else 1
    return 10.0 ** math.floor(math.log10(limits.POPULATION / growth))


def checked_populations(populations: object) -> list[int]:
    values = checks.numbers("populations", populations)
    return sorted({checks.whole("population", value, most=limits.POPULATION) for value in values})


def theory(
    scenario: BaseScenario, continuous: bool, steps: NDArray[np.intp] | None = None
) -> pd.DataFrame:
    """The mean field and its fluctuations, at `steps` at least, and without their sources.

    For the continuous process a fine grid stands in.
    """
    from meanfield.noise.table import predicted  # a plain ensemble has no need of it

    if not continuous:
        return predicted(scenario, steps, split=False).join(meanfield.solve(scenario))
    process, limit = scenario.process, scenario.in_continuous_time()
    if process.is_sir:
        pace = process.infections[0].rates[0].bound * scenario.population + process.deaths[0].bound
    else:
        pace = fastest_rate(scenario) / 4
    count = min(max(1000, math.ceil(20 * pace * scenario.t_end)), 200_000)
    try:
        fine = theory(limit.replace(dt=scenario.t_end / count), False)
    except ScenarioError:
        fine = theory(limit.replace(dt=scenario.t_end / 1000), False)
    columns = {
        name: np.interp(scenario.times, fine.index, fine[name].clip(upper=1e300))
        for name in fine.columns.drop("applies")
    }
    table = pd.DataFrame(columns, pd.Index(scenario.times, name="time"))
    return table.assign(applies=table["theory_error"] <= APPLIES_BELOW)
