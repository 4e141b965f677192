"""Slow, literal versions of the model, which share no code with the package."""

import math

import numpy as np


def chances(scenario):
    dt = scenario.dt
    w, g = (1 - math.exp(-rate * dt) for rate in (scenario.infection_rate, scenario.death_rate))
    return scenario.birth_rate * dt, w, g


def kernel_equations(scenario, *, kappa_as_printed=False):
    """The paper's eq_DS, eq_DI and eq_DR, misprints corrected.

    Under the self-jump rule the initial cases join the memory sum, as a flux at step 0.
    """
    births, w, g = chances(scenario)
    law, steps = scenario.recovery, scenario.steps
    alpha, r = law.alpha, law.mu * scenario.dt**law.alpha
    kappa = [0, alpha, alpha / 2 * (alpha - 1)]
    for n in range(3, steps + 1):
        kappa.append((1 + (alpha - (1 if kappa_as_printed else 2)) / n) * kappa[-1])
    theta = [(1 - g) ** n for n in range(steps + 1)]
    S, I, R = [scenario.susceptible], [scenario.infected], [scenario.recovered]
    I0 = [scenario.infected if law.initial_cases == "first-jump" else 0.0]
    for n in range(1, steps + 1):
        I0.append((1 - alpha / n) * (1 - g) * I0[-1])
        memory = r * theta[n] * sum(kappa[n - k] * (I[k] - I0[k]) / theta[k] for k in range(n))
        cases = w * S[-1] * I[-1]
        S.append(S[-1] + births - cases - g * S[-1])
        R.append(R[-1] + memory - (I0[n] - I0[n - 1] + g * I0[n - 1]) - g * R[-1])
        I.append(I[-1] + cases + I0[n] - I0[n - 1] - g * (I[-1] - I0[n - 1]) - memory)
    return np.column_stack([S, I, R])


def walk_survival(hazard, r, steps):
    """The chance of no recovery, by following the distribution of the clock."""
    clock, survival = np.array([1.0]), [1.0]
    for n in range(1, steps + 1):
        jumps = clock * np.array([hazard(k) for k in range(1, n + 1)])
        clock = np.append((1 - r) * jumps.sum(), clock - jumps)
        survival.append(clock.sum())
    return np.array(survival)


def simulate_by_clock(scenario, rng, flaw=None):
    """The Sibuya process, with people counted by what their clock shows, and optional flaws."""
    births, w, g = chances(scenario)
    law = scenario.recovery
    r = law.mu * scenario.dt**law.alpha * (1.02 if flaw == "mu off by 2%" else 1)
    hazard = law.alpha / (np.arange(1, scenario.steps + 2) + (flaw == "hazard α/(k+1)"))
    first_jump = (law.initial_cases == "first-jump") != (flaw == "other initial rule")
    S, initial, R = round(scenario.susceptible), round(scenario.infected), round(scenario.recovered)
    clock = np.zeros(scenario.steps + 1, np.int64)
    if not first_jump:
        clock[0], initial = initial, 0
    path = [(S, initial + clock[0], R)]
    for n in range(1, scenario.steps + 1):
        I = path[-1][1]
        risk = 1 - (1 - w) ** I if flaw == "1 − (1−w)^I" else w * I
        cases, _, S = rng.multinomial(S, [risk, g, 1 - risk - g])
        S += rng.poisson(births)
        living = rng.binomial(clock[:n], 1 - g)
        jumps = rng.binomial(living, hazard[:n])
        if flaw == "no clock reset":
            jumps = rng.binomial(jumps, r)
            recovered = jumps.sum()
        else:
            recovered = rng.binomial(jumps.sum(), r)
        clock[1 : n + 1], clock[0] = living - jumps, cases + jumps.sum() - recovered
        initial = rng.binomial(initial, 1 - g)
        leaving = rng.binomial(initial, hazard[n - 1])
        initial -= leaving
        R = rng.binomial(R, 1 - g) + recovered + leaving
        path.append((S, initial + clock.sum(), R))
    return np.array(path)


FLAWS = ("no clock reset", "hazard α/(k+1)", "mu off by 2%", "1 − (1−w)^I", "other initial rule")


def final_size_law(susceptible, infected, contact, laplace):
    """Ball's triangular equations for the number infected in a closed continuous-time epidemic."""
    law = []
    for j in range(susceptible + 1):
        escape = laplace(contact * (susceptible - j))
        known = sum(
            math.comb(susceptible - k, j - k) * law[k] / escape ** (k + infected) for k in range(j)
        )
        law.append((math.comb(susceptible, j) - known) * escape ** (j + infected))
    return np.array(law)
