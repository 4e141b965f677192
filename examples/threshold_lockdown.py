"""A lockdown that starts when the infectious pass a threshold, and what it averts."""

import mesa

from abm import FrSIRModel
from experiments import compare, sweep
from frsir import Scenario


class Lockdown(FrSIRModel):
    def __init__(
        self,
        scenario: Scenario,
        rng: int | None = None,
        threshold: float = 50,
        days: float = 30,
        contacts: float = 0.3,
    ) -> None:
        super().__init__(scenario, rng)
        self.threshold, self.days, self.contacts = threshold, days, contacts
        self.ends_at, self.locked, self.days_locked = None, False, 0.0
        self.datacollector = mesa.DataCollector({"locked": "locked", "days_locked": "days_locked"})

    def infection_chance(self) -> float:
        return super().infection_chance() * (self.contacts if self.locked else 1)

    def step(self) -> None:
        if self.ends_at is None and self.threshold <= self.I:
            self.ends_at = self.now + self.days
        self.locked = self.ends_at is not None and self.now < self.ends_at
        self.days_locked += self.locked * self.epidemic.dt
        super().step()


if __name__ == "__main__":
    flu = Scenario(
        population=2000,
        infected=10,
        r0=1.8,
        recovery={"law": "gamma", "mean": 6, "sd": 2},
        t_end=200,
        dt=0.5,
        time_unit="day",
    )
    engines = {"none": "mesa", "lockdown": Lockdown}
    comparison = compare(
        flu, 40, seed=1, engine=engines, parameters={"lockdown": {"threshold": 150}}
    )
    print(comparison)
    # An early lockdown keeps the peak low, which must not count as dying out by chance.
    swept = sweep(
        flu,
        {"engine.threshold": [50, 150, 250]},
        replicates=20,
        seed=1,
        engine=Lockdown,
        take_off=40,
    )
    print(swept.table[["engine.threshold", "infections_mean", "final_days_locked_mean"]])
