"""Slow, literal versions of the process on a graph, which share no code with the package."""

import collections
import itertools
import math

import numpy as np


def exact_law(links, start, steps, fates, infections, dt=1.0):
    """The law of everyone's states after some steps, by following every outcome of every step.

    A state is (compartment, clock). `fates(state, step)` gives the chance of death, and the next
    states of a survivor who is not infected. `infections(step)` lists (source, target, by, rate).
    """
    law = {tuple((name, 0) for name in each): 1 / len(start) for each in start}
    for step in range(1, steps + 1):
        following = collections.defaultdict(float)
        for people, chance in law.items():
            options = []
            for me, state in enumerate(people):
                death, others = fates(state, step) if state[0] else (0, [(state, 1)])
                hazards = collections.Counter()
                for (a, b), weight in links.items():
                    for source, target, by, rate in infections(step):
                        if me in (a, b) and state[0] == source:
                            hazards[target] += dt * rate * weight * by.get(people[a + b - me][0], 0)
                total = sum(hazards.values())
                escape = math.exp(-total)
                own = [(("", 0), death), *((to, (1 - death) * escape * p) for to, p in others)]
                own += [
                    ((to, 0), (1 - death) * (1 - escape) * h / total)
                    for to, h in hazards.items()
                    if h
                ]
                options.append([each for each in own if each[1]])
            for outcome in itertools.product(*options):
                following[tuple(to for to, _ in outcome)] += chance * math.prod(
                    p for _, p in outcome
                )
        law = following
    return law


def sibuya_fates(state, target, alpha, r):
    name, clock = state
    jump = alpha / (clock + 1)
    return [((name, clock + 1), 1 - jump), ((name, 0), jump * (1 - r)), ((target, 0), jump * r)]


def simulate(scenario, rng, flaw=None):
    """An SIR with exponential recovery on a configuration graph, with every link in every step."""
    people, network = round(scenario.population), scenario.network
    if network.mean_degree:
        degrees = rng.poisson(network.mean_degree, people)
    else:
        degrees = rng.choice(
            [k for k, _ in network.degrees], people, p=[p for _, p in network.degrees]
        )
    ends = rng.permutation(np.repeat(np.arange(people), degrees))
    ends = ends[: len(ends) // 2 * 2]
    rate = scenario.infection_rate * (1.03 if flaw == "rate" else 1)
    state = np.where(np.arange(people) < scenario.infected, 1, 0)
    path = [np.bincount(state, minlength=3)]
    for _ in range(scenario.steps):
        ends = rng.permutation(ends) if flaw == "rewired" else ends
        is_ill = state == 1
        ill_neighbours = np.bincount(ends[is_ill[ends[::-1]]], minlength=people)
        if flaw == "well mixed":
            ill_neighbours = degrees.mean() * is_ill.mean()
        u = rng.random(people)
        state[(state == 0) & (u > np.exp(-rate * scenario.dt * ill_neighbours))] = 1
        state[is_ill & (u > math.exp(-scenario.recovery.rate * scenario.dt))] = 2
        path.append(np.bincount(state, minlength=3))
    return path
