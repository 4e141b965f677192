"""The same process as a first Mesa model would have it: every agent steps, every step counts."""

import math

import mesa
import numpy as np

from frsir import Scenario


class PlainPerson(mesa.Agent):
    def __init__(self, model: "PlainModel", state: str) -> None:
        super().__init__(model)
        self.state, self.clock = state, 0

    def step(self) -> None:
        model = self.model
        u = model.random.random()
        if u < model.death_chance:
            self.remove()
        elif self.state == "S":
            if u < model.death_chance + model.infection_chance:
                self.state = "I"
        elif self.state == "I":
            self.clock += 1
            if model.random.random() < model.alpha / self.clock:
                self.clock = 0
                if model.random.random() < model.recovery_chance:
                    self.state = "R"


class PlainModel(mesa.Model):
    def __init__(self, scenario: Scenario, rng: int) -> None:
        super().__init__(rng=rng)
        self.alpha = scenario.recovery.alpha
        self.recovery_chance = scenario.recovery.mu * scenario.dt**self.alpha
        self.births = scenario.birth_rate * scenario.dt
        self.pair_chance = -math.expm1(-scenario.infection_rate * scenario.dt)
        self.death_chance = -math.expm1(-scenario.death_rate * scenario.dt)
        PlainPerson.create_agents(self, round(scenario.susceptible), "S")
        PlainPerson.create_agents(self, round(scenario.infected), "I")
        self.datacollector = mesa.DataCollector({state: state for state in "SIR"})
        self.collect()

    def collect(self) -> None:
        states = [agent.state for agent in self.agents]
        self.S, self.I, self.R = map(states.count, "SIR")
        self.datacollector.collect(self)

    def step(self) -> None:
        self.infection_chance = self.pair_chance * self.I
        self.agents.do("step")
        PlainPerson.create_agents(self, self.rng.poisson(self.births), "S")
        self.collect()


def run_plain_mesa(scenario: Scenario) -> np.ndarray:
    model = PlainModel(scenario, rng=1)
    for _ in range(scenario.steps):
        model.step()
    return model.datacollector.get_model_vars_dataframe().to_numpy()
