"""Seeded models of odd but valid shapes, and ordinary differential equations to check them by.

A model is plain data that knows its own infected and naive compartments. Its stays are Erlang, so
the equations here are a chain of stages that shares no code with the package.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import integrate, stats

from frsir import CompartmentScenario, Exponential, Infection, Move, Stay


@dataclass(frozen=True)
class Link:
    kind: str
    source: str
    target: str | None
    rate: float  # for a stay, 1 / its mean; for an infection, contacts in the whole population
    by: dict = field(default_factory=dict)
    stages: int = 1
    share: float | None = None


@dataclass(frozen=True)
class Model:
    people: dict  # for each compartment, a count for each group
    flows: dict
    naive: dict  # for each population's naive compartment, all its compartments
    infected: list
    contacts: np.ndarray
    death_rate: float
    shapes: frozenset

    def scenario(self, *, unit=1, names=None, t_end=20, dt=0.05, **more):
        """`unit` is the new unit of time in the old one, and `names` renames."""
        name, groups = (names or {}).get, ["a", "b"][: len(self.contacts)]
        flows = {}
        for label, link in self.flows.items():
            ends, rate = (name(link.source, link.source), name(link.target, link.target)), link.rate
            if link.kind == "infection":
                by = {name(c, c): weight for c, weight in link.by.items()}
                flow = Infection(*ends, by, contact_rate=rate * unit)
            elif link.kind == "move":
                flow = Move(*ends, rate * unit)
            else:
                law = stats.gamma(link.stages, scale=1 / (link.stages * rate * unit))
                flow = Stay(*ends, law if link.stages > 1 else Exponential(rate * unit), link.share)
            flows[name(label, label)] = flow
        if groups[1:]:
            more |= {"groups": groups, "contacts": self.contacts}
        if self.death_rate:
            more["life_expectancy"] = 1 / (self.death_rate * unit)
        people = {
            name(c, c): list(n) if groups[1:] else float(n[0]) for c, n in self.people.items()
        }
        return CompartmentScenario(
            people=people, flows=flows, t_end=t_end / unit, dt=dt / unit, **more
        )

    def with_contacts(self, factor):
        flows = {
            label: replace(link, rate=link.rate * factor) if link.by else link
            for label, link in self.flows.items()
        }
        return replace(self, flows=flows)

    def shuffled(self, rng):
        """Births join the first compartment, and a population is naive in its first susceptible
        one that holds no cases. Those two places are kept, as the manual says they must be."""
        order = [str(name) for name in rng.permutation(list(self.people))]
        exposed = {link.source for link in self.flows.values() if link.by}
        cases = {link.target for link in self.flows.values() if link.by}
        cases |= {c for link in self.flows.values() for c in link.by}
        for naive, members in self.naive.items():
            first = next(
                k for k, c in enumerate(order) if c in exposed.intersection(members) - cases
            )
            order.insert(first, order.pop(order.index(naive)))
        if self.death_rate:
            order.insert(0, order.pop(order.index(next(iter(self.people)))))
        flows = {str(label): self.flows[label] for label in rng.permutation(list(self.flows))}
        return replace(self, people={c: self.people[c] for c in order}, flows=flows)


def generated(seed):
    return _Builder(np.random.default_rng([19, seed])).model()


class _Builder:
    def __init__(self, rng):
        self.rng, self.flows, self.people, self.infected, self.shapes = rng, {}, {}, [], set()
        self.groups = 2 if self.has("groups", 0.25) else 1

    def has(self, shape, chance):
        if found := self.rng.random() < chance:
            self.shapes.add(shape)
        return found

    def between(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def add(self, name, people, is_infected=False):
        self.people[name] = self.rng.integers(people // 2, people + 1, self.groups).astype(float)
        if is_infected:
            self.infected.append(name)
        return name

    def link(self, *arguments, **more):
        self.flows[f"flow{len(self.flows)}"] = Link(*arguments, **more)

    def leave(self, source, target, rate, may_stay=True):
        if may_stay and self.rng.random() < 0.6:
            self.link("stay", source, target, rate, stages=int(self.rng.integers(1, 4)))
        else:
            self.link("move", source, target, rate)

    def model(self):
        is_split = self.has("two populations", 0.3)
        death_rate = self.between(0.02, 0.1) if not is_split and self.has("births", 0.75) else 0.0
        if death_rate and self.has("maternal immunity", 0.3):
            self.leave(self.add("M", 20), "S", self.between(0.5, 2))
        is_crossed = is_split and self.has("vectors", 0.6)
        naive = {}
        for own, other in [("", "v"), ("v", "")] if is_split else [("", "")]:
            before = set(self.people) - {"M"}
            self.population(own, other if is_crossed else own, bool(death_rate), is_split)
            naive[f"S{own}"] = [c for c in self.people if c not in before]
        contacts = self.rng.uniform(0.3, 1, (self.groups,) * 2)
        sizes = sum(self.people.values())
        contacts = (
            (contacts + contacts.T) * sizes / sizes.sum() if self.groups > 1 else np.ones((1, 1))
        )
        parts = self.people, self.flows, naive, self.infected, contacts, death_rate
        return Model(*parts, frozenset(self.shapes)).shuffled(self.rng)

    def population(self, own, other, has_births, is_split):
        exposed = {self.add(f"S{own}", 4000): 1.0}
        if self.has("leaky vaccine", 0.3):
            exposed[self.add(f"V{own}", 600)] = self.between(0.1, 0.7)
            self.link("move", f"S{own}", f"V{own}", self.between(0.01, 0.1))
            self.link("move", f"V{own}", f"S{own}", self.between(0.02, 0.2))
        strains = ["1", "2"] if not is_split and self.has("two strains", 0.35) else ["1"]
        has_super = len(strains) > 1 and self.has("superinfection", 0.6)
        for strain in strains:
            contacts = self.between(0.4, 5) * (2 if is_split else 1)
            is_open = has_super and strain == "1"
            self.strain(own + strain, f"I{other}{strain}", exposed, contacts, has_births, is_open)
        if has_super:
            self.link("infection", "I1", "I2", self.between(0.2, 2), {"I2": 1})

    def strain(self, own, infector, exposed, contacts, has_births, is_open):
        S, I, by = next(iter(exposed)), self.add(f"I{own}", 6, True), {infector: 1}
        entry = I
        if self.has("latency", 0.6):
            entry = self.add(f"L{own}", 4, True)
            is_reinfected = self.has("reinfection of the infected", 0.5)
            self.leave(entry, I, self.between(0.2, 2), may_stay=not is_reinfected)
            if is_reinfected:
                self.link("infection", entry, I, contacts * self.between(0.1, 1), by)
            elif self.has("infectious latency", 0.3):
                by = by | {entry: self.between(0.1, 0.5)}
            if self.has("fast progression", 0.4):
                self.link("infection", S, I, contacts * 0.1, by)
        for source, risk in exposed.items():
            self.link("infection", source, entry, contacts * risk, by)
        after = S
        if self.has("immunity", 0.6):
            relapses = has_births and self.has("relapse", 0.35)
            after = self.add(f"R{own}", 0, relapses)
            is_partial = self.has("partial immunity", 0.3)
            if relapses:
                self.link("move", after, I, self.between(0.01, 0.2))
            if is_partial:
                self.link("infection", after, entry, contacts * self.between(0.05, 0.5), by)
            if not has_births or self.has("waning", 0.4):
                self.leave(after, S, self.between(0.1, 1), may_stay=not is_partial)
        rate = self.between(0.5, 1.5)
        if has_births and not is_open and self.has("fatality", 0.3):
            self.link("stay", I, after, rate, stages=2, share=0.8)
            self.link("stay", I, None, 2 * rate, share=0.2)
        else:
            self.leave(I, after, rate, may_stay=not is_open)


class Equations:
    """The state is by stage and group."""

    def __init__(self, model):
        self.model, self.owner, self.entry = model, [], {}
        paths = []
        for name in model.people:
            stays = [x for x in model.flows.values() if x.kind == "stay" and x.source == name]
            self.entry[name] = {}
            for stay in stays or [None]:
                self.entry[name][len(self.owner)] = (stay and stay.share) or 1
                paths += [(len(self.owner), stay)] if stay else []
                self.owner += [name] * (stay.stages if stay else 1)
        self.owner = np.array(self.owner)
        self.linear = -model.death_rate * np.eye(len(self.owner))
        for first, stay in paths:
            for k in range(first, first + stay.stages):
                is_last = k == first + stay.stages - 1
                arrival = self.into(stay.target) if is_last else np.eye(len(self.owner))[k + 1]
                self.linear[:, k] += stay.stages * stay.rate * arrival
                self.linear[k, k] -= stay.stages * stay.rate
        for link in model.flows.values():
            if link.kind == "move":
                self.linear += link.rate * self.transfer(link)
        self.sizes = sum(model.people.values())
        self.births = np.outer(self.into(self.owner[0]), model.death_rate * self.sizes)
        self.infections = [
            (link.rate * self.transfer(link), np.array([link.by.get(c, 0) for c in self.owner]))
            for link in model.flows.values()
            if link.by
        ]

    def into(self, name):
        return np.array([self.entry.get(name, {}).get(k, 0.0) for k in range(len(self.owner))])

    def transfer(self, link):
        inside = self.owner == link.source
        return np.outer(self.into(link.target), inside) - np.diag(inside)

    def state(self, people):
        return sum(np.outer(self.into(name), counts) for name, counts in people.items())

    def slope(self, _, flat):
        state = flat.reshape(len(self.owner), -1)
        change = self.linear @ state + self.births
        for transfer, by in self.infections:
            change += transfer @ state * (self.model.contacts @ (by @ state / self.sizes))
        return change.ravel()

    def leading_eigenvalue(self, people=None):
        """Of a numerical Jacobian in the infected stages, by default in the naive population."""
        own = self.model.people
        people = people or {s: sum(own[c] for c in each) for s, each in self.model.naive.items()}
        state = self.state(people).ravel()
        rows = np.flatnonzero(np.isin(self.owner, self.model.infected).repeat(len(self.sizes)))
        nudges = 1e-3 * np.eye(len(state))[rows]
        jacobian = [(self.slope(0, state + h) - self.slope(0, state - h)) / 2e-3 for h in nudges]
        return np.linalg.eigvals(np.array(jacobian)[:, rows]).real.max()

    def solve(self, times):
        """Each compartment's total at these times."""
        start = self.state(self.model.people).ravel()
        found = integrate.odeint(
            self.slope, start, [0, *times], tfirst=True, rtol=1e-9, atol=1e-30, mxstep=10**6
        )
        totals = found[1:].reshape(len(times), len(self.owner), -1).sum(axis=2)
        return {name: totals[:, self.owner == name].sum(axis=1) for name in self.model.people}
