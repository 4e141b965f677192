"""Slow, literal versions of the general process, which share no code with the package.

They take constant rates, and SciPy's or the Sibuya law.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from frsir import Infection, Move, Stay


def of_group(value, group):
    return value[group] if isinstance(value, Mapping) else value


def jump_law(stay, steps, dt):
    """The chance of a jump when the clock shows k = 1, 2, ..., and that a jump ends the stay."""
    k = np.arange(1, steps + 3)
    if hasattr(stay.law, "alpha"):
        return stay.law.alpha / k, stay.law.mu * dt**stay.law.alpha
    left = stay.law.distribution.sf(dt * np.append(0, k)).clip(1e-300)
    return 1 - left[1:] / left[:-1], 1.0


def flows_of(scenario, kind, source=None):
    return {
        name: flow
        for name, flow in scenario.flows.items()
        if isinstance(flow, kind) and source in (None, flow.source)
    }


def rate_chances(scenario, counts, c, a, contacts):
    """For one person: the chance of dying, of each infection and of each move, by name."""
    groups, dt = scenario.groups, scenario.dt
    sizes = [sum(each[g] for each in scenario.people.values()) for g in groups]
    chances = {None: 1 - math.exp(-of_group(scenario.death_rate, groups[a]) * dt)}
    for name, flow in flows_of(scenario, Infection, c).items():
        w = 1 - math.exp(-of_group(flow.infection_rate, groups[a]) * dt)
        chances[name] = w * sum(
            contacts[a][b] * sum(sizes) / sizes[b] * weight * counts[by][b]
            for by, weight in flow.by.items()
            for b in range(len(groups))
        )
    left = 1 - sum(chances.values())
    rates = {n: of_group(f.rate, groups[a]) * dt for n, f in flows_of(scenario, Move, c).items()}
    for name, rate in rates.items():
        total = sum(rates.values())
        chances[name] = rate and left * (1 - math.exp(-total)) * rate / total
    return chances


def shares_of(scenario, c, a):
    stays = flows_of(scenario, Stay, c) if c else {}
    return {
        n: 1 if f.share is None else of_group(f.share, scenario.groups[a]) for n, f in stays.items()
    }


def enumerate_law(scenario, chances_in=None):
    """The exact law of the final counts, over every path of every person. There are no births.

    `chances_in(step, counts, c, a)` may take the place of `rate_chances`.
    """
    names, groups = list(scenario.people), range(len(scenario.groups))
    laws = {
        n: jump_law(f, scenario.steps, scenario.dt) for n, f in flows_of(scenario, Stay).items()
    }

    def entering(c, a, chance):
        """A person is (compartment, group, stay, clock)."""
        stays = shares_of(scenario, c, a) or {"": 1}
        return [((c or "", a, stay, 0), chance * share) for stay, share in stays.items()]

    def counted(people):
        return {c: [sum(each[:2] == (c, a) for each in people) for a in groups] for c in names}

    def fates(person, counts, step):
        c, a, stay, clock = person
        if not c:
            return [(person, 1)]
        if chances_in:
            chances = chances_in(step, counts, c, a)
        else:
            chances = rate_chances(scenario, counts, c, a, scenario.contacts)
        left, found = 1 - sum(chances.values()), []
        for name, chance in chances.items():
            found += entering(name and scenario.flows[name].target, a, chance)
        if not stay:
            return [*found, (person, left)]
        jump, r = laws[stay][0][clock], laws[stay][1]
        found += entering(scenario.flows[stay].target, a, left * jump * r)
        return [
            *found,
            ((c, a, stay, 0), left * jump * (1 - r)),
            ((c, a, stay, clock + 1), left * (1 - jump)),
        ]

    def together(options, weight, law):
        for each in itertools.product(*([o for o in person if o[1] > 1e-15] for person in options)):
            law[tuple(sorted(person for person, _ in each))] += weight * math.prod(
                p for _, p in each
            )

    law = defaultdict(float)
    start = [
        entering(c, a, 1)
        for c in names
        for a in groups
        for _ in range(round(scenario.people[c][scenario.groups[a]]))
    ]
    together(start, 1, law)
    for step in range(1, scenario.steps + 1):
        before, law = law, defaultdict(float)
        for people, chance in before.items():
            counts = counted(people)
            together([fates(person, counts, step) for person in people], chance, law)
    final = defaultdict(float)
    for people, chance in law.items():
        final[tuple(np.ravel(list(counted(people).values())))] += chance
    return final


FLAWS = ("transposed matrix", "share off by 0.01", "alpha off by 0.01", "stay one step too long")


def simulate_by_clock(scenario, rng, flaw=None, chances_in=None):
    """People counted by stay and by what their clock shows, with optional flaws."""
    if flaw == "share off by 0.01":
        scenario = scenario.replace({"recovery.share.old": 0.71, "fatality.share.old": 0.29})
    if flaw == "alpha off by 0.01":
        scenario = scenario.replace({"recovery.alpha": scenario.flows["recovery"].law.alpha + 0.01})
    contacts = np.transpose(scenario.contacts) if flaw == "transposed matrix" else scenario.contacts
    names, groups, steps = list(scenario.people), range(len(scenario.groups)), scenario.steps
    laws = {n: jump_law(f, steps, scenario.dt) for n, f in flows_of(scenario, Stay).items()}
    if flaw == "stay one step too long":
        laws["onset"] = np.append(0, laws["onset"][0][:-1]), 1.0
    # Someone in a compartment without stays has a clock that never jumps.
    clocks = {
        (c, a, stay): np.zeros(steps + 2 if stay else 1, np.int64)
        for c in names
        for a in groups
        for stay in shares_of(scenario, c, a) or [""]
    }
    sizes = np.sum([list(each.values()) for each in scenario.people.values()], axis=0)

    def admit(arrivals):
        for (c, a), people in arrivals.items():
            if c is not None:
                shares = shares_of(scenario, c, a) or {"": 1}
                for stay, count in zip(
                    shares, rng.multinomial(people, list(shares.values())), strict=True
                ):
                    clocks[c, a, stay][0] += count
        counts = {c: [0] * len(groups) for c in names}
        for (c, a, _), clock in clocks.items():
            counts[c][a] += int(clock.sum())
        return counts

    path = [
        admit(
            {(c, a): round(scenario.people[c][scenario.groups[a]]) for c in names for a in groups}
        )
    ]
    for step in range(1, steps + 1):
        arrivals = defaultdict(int)
        for a in groups:
            arrivals[names[0], a] = rng.poisson(
                scenario.birth_rate * scenario.dt * sizes[a] / sizes.sum()
            )
        for (c, a, stay), clock in clocks.items():
            if chances_in:
                chances = chances_in(step, path[-1], c, a)
            else:
                chances = rate_chances(scenario, path[-1], c, a, contacts)
            drawn = rng.multinomial(clock, [*chances.values(), 0])
            for name, count in zip(chances, drawn.sum(axis=0), strict=False):
                arrivals[name and scenario.flows[name].target, a] += count
            clock[:] = drawn[:, -1]
            if stay:
                jumps = rng.binomial(clock, laws[stay][0])
                ended = rng.binomial(jumps.sum(), laws[stay][1])
                arrivals[scenario.flows[stay].target, a] += ended
                clock[1:], clock[0] = (clock - jumps)[:-1], jumps.sum() - ended
        path.append(admit(arrivals))
    return np.array([list(counts.values()) for counts in path])
