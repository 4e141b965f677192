"""Subclass the Mesa model: a case is treated at age 2, and the next jump cures it."""

from abm import FrSIRModel, Person
from experiments import run_ensemble
from frsir import Scenario


class TreatedPerson(Person):
    def recovers(self) -> bool:
        ill_for = (self.model.clock - self.infected_at) * self.model.epidemic.dt
        return ill_for > 2 or super().recovers()


class TreatmentModel(FrSIRModel):
    agent_class = TreatedPerson


scenario = Scenario.load("chronic", {"population": 2000, "t_end": 20})
for label, engine in (("untreated", FrSIRModel), ("treated", TreatmentModel)):
    final = run_ensemble(scenario, 20, seed=1, engine=engine).summary.iloc[-1]
    print(f"{label}: {final['I_mean']:.0f} ± {final['I_se']:.0f} still infectious at t = 20")
