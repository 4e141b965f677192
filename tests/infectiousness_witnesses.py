"""A literal simulator that keeps each person's age and factor, and seeded scenarios for it.

It shares no code with the package, and takes constant rates with SciPy's or the Sibuya law.
"""

import math

import numpy as np
from scipy import integrate, stats

from frsir import CompartmentScenario, Infection, Move, PowerLaw, Sibuya, Stay
from tests.compartment_witnesses import flows_of, jump_law, rate_chances, shares_of

FLAWS = ("profile shifted by a step", "factors drawn in every step")
PROFILES = {
    "ends": [[0, 0.4], [0.6, 2.5], [1.7, 0.6], [3, 0]],
    "levels off": [[0, 2.0], [1.1, 0.3]],
    "rises": [[0, 0], [0.75, 1.4]],
    "power": PowerLaw(0.6),
    "function": lambda age: 3 * age * math.exp(-age),
    "none": None,
}


def step_means(profile, steps, dt):
    edges = dt * np.arange(steps + 1)
    if profile is None:
        return np.ones(steps)
    if hasattr(profile, "beta"):
        return np.diff(edges**profile.beta) / math.gamma(profile.beta + 1) / dt
    if hasattr(profile, "times"):
        spans = np.diff(
            np.clip(edges[:, None], profile.times, [*profile.times[1:], np.inf]), axis=0
        )
        return spans @ profile.values / dt
    return np.array([integrate.quad(profile, a, a + dt)[0] / dt for a in edges[:-1]])


class People:
    """Arrays by run and seat. An empty seat has the compartment −1."""

    def __init__(self, scenario, runs, rng):
        self.scenario, self.rng = scenario, rng
        self.names, self.groups = list(scenario.people), scenario.groups
        self.stays = list(flows_of(scenario, Stay))
        born = scenario.birth_rate * scenario.t_end
        room = round(born + 8 * math.sqrt(born) + 8 * bool(born))
        self.sizes = [round(sum(each[g] for each in scenario.people.values())) for g in self.groups]
        self.group = np.repeat(range(len(self.groups)), np.add(self.sizes, room))
        shape = runs, len(self.group)
        self.where, self.stay = np.full((2, *shape), -1)
        self.age, self.clock = np.zeros((2, *shape), int)
        self.factor = np.ones(shape)
        for c in self.names:
            for a, g in enumerate(self.groups):
                ages = (scenario.initial_ages or {}).get(c, [(0, 1)])
                for age, share in dict(ages).items():
                    self.seat(np.full(runs, round(scenario.people[c][g] * share)), c, a, age)

    def seat(self, numbers, c, a, age=0):
        free = (self.where == -1) & (self.group == a)
        self.enter(free & (free.cumsum(axis=1) <= numbers[:, None]), c, a, age)

    def enter(self, who, c, a, age=0):
        self.where[who] = -1 if c is None else self.names.index(c)
        self.age[who] = self.clock[who] = round(age / self.scenario.dt)
        self.stay[who], self.factor[who] = -1, self.factors(c, who.sum())
        if shares := shares_of(self.scenario, c, a):
            laws = [self.scenario.flows[name].law for name in shares]
            odds = np.array(list(shares.values()), float)
            odds *= [law.distribution.sf(age) if age else 1 for law in laws]
            stays = list(map(self.stays.index, shares))
            self.stay[who] = self.rng.choice(stays, who.sum(), p=odds / odds.sum())

    def factors(self, c, size):
        k = (self.scenario.infectiousness_k or {}).get(c)
        return self.rng.gamma(k, 1 / k, size) if k else 1.0

    def sums(self, weights=1):
        """By compartment, group and run."""
        return {
            c: [
                ((self.where == place) * weights)[:, self.group == a].sum(axis=1)
                for a in range(len(self.groups))
            ]
            for place, c in enumerate(self.names)
        }


def simulate_people(scenario, runs, rng, flaw=None):
    """Counts by run, step, and compartment and group. A step's events are all drawn at once."""
    people, dt, longest = People(scenario, runs, rng), scenario.dt, 2 * scenario.steps
    profiles = scenario.infectiousness or {}
    means = np.array([step_means(profiles.get(c), longest, dt) for c in people.names])
    laws = [jump_law(scenario.flows[name], longest, dt) for name in people.stays]
    path = [people.sums()]
    for _ in range(scenario.steps):
        if flaw == "factors drawn in every step":
            for place, c in enumerate(people.names):
                who = people.where == place
                people.factor[who] = people.factors(c, who.sum())
        ages = people.age + (flaw == "profile shifted by a step")
        loads = people.sums(people.factor * means[people.where, ages])
        luck, left, moves = rng.random(people.where.shape), people.where >= 0, []
        for place, c in enumerate(people.names):
            for a in range(len(people.groups)):
                bound = np.zeros(runs)
                for name, chance in rate_chances(scenario, loads, c, a, scenario.contacts).items():
                    bound = bound + np.maximum(chance, 0)
                    who = left & (people.where == place) & (people.group == a)
                    who &= luck < bound[:, None]
                    moves.append((who, name and scenario.flows[name].target, a))
                    left = left & ~who
        people.age[left] += 1
        for s, (hazards, r) in enumerate(laws):
            who = left & (people.stay == s)
            jumps = who & (rng.random(who.shape) < hazards[people.clock])
            ends = jumps & (rng.random(who.shape) < r)
            people.clock[who] += 1
            people.clock[jumps] = 0
            target = scenario.flows[people.stays[s]].target
            moves += [(ends & (people.group == a), target, a) for a in range(len(people.groups))]
        for move in moves:
            people.enter(*move)
        for a, size in enumerate(people.sizes):
            mean = scenario.birth_rate * dt * size / sum(people.sizes)
            people.seat(rng.poisson(mean, runs), people.names[0], a)
        path.append(people.sums())
    counts = np.array([list(each.values()) for each in path])
    return counts.reshape(len(path), -1, runs).transpose(2, 0, 1)


def generated(seed, *, people=30, cases=4, has_walks=True):
    """Each seed has its own groups, latency, stays, moves, ages, profiles and factors."""
    rng = np.random.default_rng([25, seed])

    def has(chance=0.5):
        return rng.random() < chance

    def pick(*options):
        return options[rng.integers(len(options))]

    groups = ["a", "b"][: 1 + has()]
    is_latent, is_aged, after = has(), has(0.4), pick("R", "R", "S")
    smooth = stats.gamma(2, scale=1), stats.expon(scale=2), stats.lognorm(0.9, scale=1.5)
    laws = smooth if is_aged or not has_walks else (*smooth, Sibuya(0.5, 0.6), Sibuya(0.8, 0.5))
    by = {"I": 1} | ({"E": 0.5} if is_latent and has() else {})
    rate = {g: rng.uniform(0.7, 1.1) / people / len(groups) for g in groups}
    flows = {"infection": Infection("S", "E" if is_latent else "I", by, rate)}
    if is_latent:
        flows["onset"] = pick(Stay("E", "I", stats.gamma(3, scale=0.25)), Move("E", "I", 1.3))
    exits = pick("one stay", "two stays", "a stay and moves", "moves")
    if exits == "two stays":
        flows["recovery"] = Stay("I", after, pick(*laws), 0.7)
        flows["fatality"] = Stay("I", None, stats.gamma(4, scale=0.3), 0.3)
    elif exits != "moves":
        flows["recovery"] = Stay("I", after, pick(*laws))
    if "moves" in exits:
        flows["treatment"] = Move("I", "R", {g: rng.uniform(0.1, 0.4) for g in groups})
        flows["setback"] = Move("I", "E" if is_latent else None, 0.15)
    profiles = {"I": list(PROFILES.values())[seed % len(PROFILES)]}
    profiles |= {"E": pick(*PROFILES.values())} if "E" in by else {}
    ks = {c: pick(0.4, 1.5) for c in by if has(0.7) or profiles[c] is None}
    deaths = pick(0, 0.08)
    counts = {"S": people, **({"E": cases // 2} if is_latent else {}), "I": cases, "R": 0}
    return CompartmentScenario(
        groups=groups,
        contacts=[[1, 0.4], [0.4, 1.3]] if groups[1:] else [[1]],
        people={c: dict.fromkeys(groups, count) for c, count in counts.items()},
        flows=flows,
        infectiousness=profiles,
        infectiousness_k=ks,
        initial_ages={"I": {0: 0.5, 1: 0.5}} if is_aged and exits != "moves" else None,
        death_rate=deaths,
        birth_rate=deaths * people * len(groups),
        t_end=6,
        dt=0.25,
    )


def largest_gap(one, other, rows=(2, 5, 12, -1)):
    """The largest z-score between two samples' means and variances, and how many there were."""
    scores = []
    for power in (1, 2):
        parts = [each[:, list(rows)].astype(float) for each in (one, other)]
        if power == 2:
            parts = [(each - each.mean(axis=0)) ** 2 for each in parts]
        error = np.hypot(*(stats.sem(each) for each in parts))
        scores.append(np.abs(parts[0].mean(axis=0) - parts[1].mean(axis=0)) / error.clip(1e-9))
    return np.max(scores), np.size(scores)
