"""The workload on other packages. Each function returns S, I and R at every step."""

import contextlib
import io
import math

import numba
import numpy as np
import pandas as pd

from frsir import CompartmentScenario, Scenario


def run_rebop(scenario: Scenario, seed: int = 1) -> np.ndarray:
    """Gillespie's algorithm, which needs exponential recovery."""
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(scenario.infection_rate, ["S", "I"], ["I", "I"])
    system.add_reaction(scenario.recovery.rate, ["I"], ["R"])
    system.add_reaction(scenario.birth_rate, [], ["S"])
    for state in "SIR":
        system.add_reaction(scenario.death_rate, [state], [])
    start = {"S": round(scenario.susceptible), "I": round(scenario.infected), "R": 0}
    result = system.run(start, tmax=scenario.t_end, nb_steps=scenario.steps, rng=seed)
    return np.column_stack([result[state] for state in "SIR"])


@numba.njit(nogil=True)
def _infectious_steps(tick: int, node: int) -> float:
    """A Mittag-Leffler time (α = 0.7, μ = 1) in steps of 0.05, cut to fit a 16-bit timer."""
    angle = math.pi * 0.7 * (1 - np.random.random())
    ratio = math.sin(math.pi * 0.7 - angle) / math.sin(angle)
    return min(np.ceil(np.random.exponential() * ratio ** (1 / 0.7) / 0.05), 60_000.0)


def run_laser(scenario: Scenario) -> np.ndarray:
    from laser.core import PropertySet
    from laser.core.utils import grid
    from laser.generic import SIR, Model
    from laser.generic.vitaldynamics import ConstantPopVitalDynamics

    people = round(scenario.population)
    nodes = grid(M=1, N=1, population_fn=lambda row, column: people)
    nodes["S"], nodes["I"], nodes["R"] = round(scenario.susceptible), round(scenario.infected), 0
    beta = scenario.infection_rate * people * scenario.dt
    model = Model(nodes, PropertySet({"nticks": scenario.steps, "beta": beta, "prng_seed": 1}))
    # A tick is a day there, and deaths are counted per 1,000 people a year.
    yearly = -1000 * math.expm1(-365 * scenario.death_rate * scenario.dt)
    model.components = [
        SIR.Susceptible(model),
        SIR.Recovered(model),
        SIR.Infectious(model, _infectious_steps),
        SIR.Transmission(model, _infectious_steps),
        ConstantPopVitalDynamics(model, np.full((scenario.steps, 1), yearly), dobs=True),
    ]
    with contextlib.redirect_stderr(io.StringIO()):
        model.run()
    return np.column_stack([getattr(model.nodes, state)[:, 0] for state in "SIR"])


def run_starsim(scenario: Scenario) -> np.ndarray:
    import starsim as ss

    class WellMixed(ss.SIR):
        def step_state(self) -> None:
            self.infectious_before = self.infected.count()
            super().step_state()

        def step(self) -> None:
            chance = scenario.infection_rate * scenario.dt * self.infectious_before
            susceptible = self.susceptible.uids
            self.set_prognoses(susceptible[np.random.random(len(susceptible)) < chance])

        def set_prognoses(self, uids: ss.uids, sources: object = None) -> None:
            self.susceptible[uids], self.infected[uids] = False, True
            self.ti_infected[uids] = self.ti
            times = scenario.recovery.sample(rng, len(uids), scenario.t_end)
            self.ti_recovered[uids] = self.ti + np.ceil(times / scenario.dt).clip(1, 1e6)

    rng = np.random.default_rng(1)
    per_step = 1000 * scenario.death_rate * scenario.dt  # a step is a year there
    sim = ss.Sim(
        n_agents=round(scenario.population),
        start=0,
        stop=scenario.steps,
        dt=1,
        diseases=WellMixed(init_prev=scenario.infected / scenario.population, name="sir"),
        demographics=[ss.Births(birth_rate=per_step), ss.Deaths(death_rate=per_step)],
        rand_seed=1,
        verbose=0,
    )
    results = sim.run().results.sir
    return np.column_stack([results.n_susceptible, results.n_infected, results.n_recovered])


def run_pycaputo(scenario: Scenario) -> np.ndarray:
    """PECE on the SIR equations with Caputo derivatives: three equations with one memory each.

    That is another model, but with no infection, births or deaths it is the same as ours.
    """
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    def slope(time: float, state: np.ndarray) -> np.ndarray:
        cases, recoveries = (
            scenario.infection_rate * state[0] * state[1],
            scenario.recovery.mu * state[1],
        )
        flows = [scenario.birth_rate - cases, cases - recoveries, recoveries]
        return np.array(flows) - scenario.death_rate * state

    method = PECE(
        ds=(CaputoDerivative(scenario.recovery.alpha),) * 3,
        control=make_fixed_controller(scenario.dt, tstart=0.0, tfinal=scenario.t_end),
        source=slope,
        y0=(np.array([scenario.susceptible, scenario.infected, scenario.recovered]),),
        corrector_iterations=1,
    )
    events = evolve(method, dtinit=scenario.dt)
    return np.array([event.y for event in events if isinstance(event, StepCompleted)])


def run_epydemix(scenario: CompartmentScenario, runs: int) -> np.ndarray:
    """An SEIR model with groups and exponential stays. A step is a day there.

    Returns the last run's S, I and R, summed over the groups.
    """
    from epydemix import EpiModel
    from epydemix.population import Population

    people = {name: np.array(list(counts.values())) for name, counts in scenario.people.items()}
    population = Population()
    population.add_population(sum(people.values()), list(scenario.groups))
    for setting, matrix in (scenario.contacts_by_setting or {"all": scenario.contacts}).items():
        population.add_contact_matrix(np.array(matrix), setting)
    model = EpiModel(compartments=list(people))
    model.set_population(population)
    infection, *stays = scenario.flows.values()
    beta = infection.infection_rate * scenario.population * scenario.dt
    model.add_transition("S", "E", "mediated", (beta, "I"))
    for stay in stays:
        model.add_transition(stay.source, stay.target, "spontaneous", stay.law.rate * scenario.dt)
    start = pd.Timestamp("2020-01-01")
    end = start + pd.Timedelta(days=scenario.steps - 1)
    for name, each in (scenario.interventions or {}).items():
        first, stop = (
            start + pd.Timedelta(days=round(t / scenario.dt)) for t in (each.start, each.end)
        )
        for setting in each.settings:  # its last day is included
            model.add_intervention(
                setting, first, stop - pd.Timedelta(days=1), each.factor, name=name
            )
    found = model.run_simulations(start, end, people, Nsim=runs, rng=1).trajectories[-1]
    return np.column_stack([found.compartments[f"{name}_total"] for name in "SIR"])
