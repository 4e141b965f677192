"""The lengths of stays in steps, drawn in batches for the engines on networks."""

import numpy as np

from abm.continuous.engine import draw_durations
from abm.fast.exit_tables import ExitTable, exit_table
from abm.sampling.alias import draw_by_alias
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario


class StayLengths:
    def __init__(self, scenario: BaseScenario, continuous: bool) -> None:
        self.process, self.dt, self.t_end = scenario.process, scenario.dt, scenario.t_end
        self.continuous = continuous
        self.tables: dict[tuple[int, float | None], ExitTable] = {}
        if continuous:
            self.laws = [law.in_continuous_time() for law in scenario.laws.values()]
            return
        for s, stay in enumerate(scenario.grid.stays):
            self.tables[s, None] = exit_table(stay.survival)
            for _, age, _ in scenario.grid.initial_people(stay):
                self.tables[s, age] = exit_table(stay.initial_survival(age))

    def draw(
        self, stay: int, rng: np.random.Generator, size: int, age: float | None = None
    ) -> Floats:
        """With an age, they are what is left for people who are in the stay at time 0."""
        if not self.continuous:
            table = self.tables[stay, age]
            return np.add(draw_by_alias(table.cutoffs, table.aliases, rng, size), 1, dtype=float)
        if age:
            return self.laws[stay].sample_remaining(rng, size, self.t_end, age) / self.dt
        return draw_durations(self.laws[stay], rng, size, self.t_end) / self.dt

    def at_time_0(self, c: int, people: int, rng: np.random.Generator) -> list[tuple[int, Floats]]:
        """A compartment's people, split among its stays, with what is left of each one's."""
        process, found = self.process, []
        stays = list(map(process.stays.index, process.stays_from(c)))
        if not stays:
            return []
        for age, share in process.ages(c, 0):
            chances = process.stay_chances(c, 0, age, None if self.continuous else self.dt)
            sizes = rng.multinomial(round(share * people), chances).tolist()
            for stay, size in zip(stays, sizes, strict=True):
                if size:
                    found.append((stay, self.draw(stay, rng, size, age)))
        return found
