"""A small outbreak with a fit by particles, and a literal simulator to weigh by the same counts."""

import dataclasses
import functools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from experiments import fit
from frsir import CompartmentScenario, Infection, Move, Stay

WARD = CompartmentScenario(
    people={"S": 36, "I": 4, "R": 0, "T": 0},
    flows={
        "infection": Infection("S", "I", "I", infection_rate=0.02),
        "recovery": Stay("I", "R", stats.gamma(4, scale=1.0)),
        "treatment": Move("I", "T", 0.15),
    },
    t_end=10,
    dt=0.5,
)
# Far fewer at first than the model expects, and then more, so that they say much about the course.
COUNTS = {1: 0, 2: 1, 3: 0, 4: 5, 5: 6}
REPORTING = 0.8
RATE = "infection.infection_rate"


@functools.cache
def ward_fit(method="particles"):
    """With two draws, so that the literal simulator can have the very same keys."""
    how = {"chains": 2, "samples": 20, "particles": 100} if method == "particles" else {}
    with warnings.catch_warnings(action="ignore"):
        found = fit(
            WARD, COUNTS, {RATE: (0.005, 0.05)}, observe="incidence", reporting=REPORTING,
            method=method, starts=1, replicates=100, seed=1, workers=1, **how,
        )  # fmt: skip
    return dataclasses.replace(
        found, scenario=WARD, draws=pd.DataFrame({RATE: [0.02] * 2}), notes=[]
    )


def literal_outbreaks(rng, runs, cases, parting):
    """Each case's infections and treatments, by run and step. They share all up to `parting`."""
    grid, steps = WARD.grid, WARD.steps

    def lags(survival):
        return np.searchsorted(-survival, -rng.random((runs, 40)))

    def advance(scenario, state, ends, new, treated, span):
        own = scenario.grid
        for n in span:
            ill = state == 1
            chance = own.pair_chance[n, 0, 0] * ill.sum(axis=1, keepdims=True)
            infected = (state == 0) & (rng.random(state.shape) < chance)
            moved = ill & (rng.random(state.shape) < own.move_chance[n, 0, 0])
            state[ill & (ends == n)], state[moved], state[infected] = 2, 3, 1
            ends[infected] = n + lags(grid.stays[0].survival)[infected]
            new[:, n], treated[:, n] = infected.sum(axis=1), moved.sum(axis=1)

    state = np.tile(np.arange(40) < 4, (runs, 1)).astype(np.int8)
    shared = [state, lags(grid.stays[0].initial_survival(0)), *np.zeros((2, runs, steps + 1))]
    advance(WARD, *shared, range(1, parting + 1))
    found = []
    for scenario in cases:
        own = [each.copy() for each in shared]
        advance(scenario, *own, range(parting + 1, steps + 1))
        found.append(own[2:])
    return found


def by_day(by_step):
    return by_step[:, 1:].reshape(len(by_step), -1, 2).sum(axis=2)


def weights_of(infections):
    means = REPORTING * by_day(infections)[:, : len(COUNTS)]
    weights = stats.poisson.pmf(list(COUNTS.values()), means).prod(axis=1)
    return weights / weights.sum()


def z_scores(values, literal, weights):
    """For the means of the columns, against the literal runs' weighted ones."""
    mean = weights @ literal
    error = np.sqrt(weights**2 @ (literal - mean) ** 2 + values.var(axis=0) / len(values))
    return (values.mean(axis=0) - mean) / error
