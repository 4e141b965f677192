"""Which compartments are infected, and where a population that has never met the disease is.

Both follow from the graph of flows, as in van den Driessche and Watmough (2002). A compartment may
be infected and still open to infection, as latent tuberculosis is.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

Edges = Collection[tuple[int, int]]  # pairs of a source and a target


def reached(edges: Edges, start: Iterable[int], avoiding: Collection[int] = ()) -> set[int]:
    found = set(start)
    while more := {to for at, to in edges if at in found and to not in avoiding} - found:
        found |= more
    return found


def reversed_edges(edges: Edges) -> Edges:
    return [(target, source) for source, target in edges]


def connected(edges: Edges, nodes: Iterable[int]) -> list[list[int]]:
    """The sets of these nodes that no edge among them joins to each other."""
    nodes = set(nodes)
    both_ways = [edge for edge in (*edges, *reversed_edges(edges)) if nodes.issuperset(edge)]
    return sorted(map(sorted, {frozenset(reached(both_ways, [each])) for each in nodes}))


class Population(NamedTuple):
    members: list[int]  # a last compartment, such as the dead, may belong to several
    naive: list[int]


@dataclass(frozen=True)
class Roles:
    compartments: int
    infections: Edges
    infectors: Edges  # pairs of an infectious compartment and one that it infects people in
    others: Edges  # the moves and stays
    active: Edges  # those of them whose rate or share is not always 0
    move_rates: Collection[tuple[tuple[int, int], float]]  # the highest of each edge
    named: frozenset[int]  # the compartments that the user called naive

    @cached_property
    def populations(self) -> list[Population]:
        """Those that can be infected. Unless its naive compartments are named, a population has
        one: its first susceptible compartment that holds no cases."""
        joined = connected(self._edges, range(self.compartments))
        found = [part for each in joined if self._exposed(each) for part in self._split(each)]
        if len(found) == 1:  # then people whom no flow joins to it are its immune
            apart = (each for each in joined if not self._exposed(each))
            found[0] += [c for each in apart if self._infectious.isdisjoint(each) for c in each]
        return [Population(sorted(each), self._naive_in(each)) for each in found]

    @cached_property
    def infected(self) -> list[int]:
        """The infectious, and those who are on the way there without being infected again."""
        return sorted(reached(reversed_edges(self.active), self._infectious, self._uninfected))

    def rivals(self, population: Population) -> list[int]:
        """Its other susceptible compartments that are not just for those who have been infected."""
        never_infected = reached(self.others, population.naive)
        fed = reached(self._edges, population.naive)
        others = self._exposed(population.members) - {*population.naive, *self.infected}
        return sorted(c for c in others if c in never_infected or c not in fed)

    def parts(self, members: list[int]) -> list[list[int]]:
        """What a population falls into, but for the last compartments that its people share."""
        alive = reached(reversed_edges(self._edges), self._susceptible | self._infectious)
        found = connected(self._edges, alive.intersection(members))
        return [sorted(reached(self._edges, each)) for each in found if self._exposed(each)]

    def _split(self, members: list[int]) -> list[list[int]]:
        """Parts count apart if several have named compartments, or if the first cannot infect
        itself, as with hosts and vectors that share a compartment for the dead."""
        parts, naive = self.parts(members), set(self._naive_in(members))
        own = [each for each in parts if naive.intersection(each)]
        infectors = {by for by, source in self.infectors if source in naive}
        is_split = len(parts) > 1 and (len(own) > 1 or infectors.isdisjoint(own[0]))
        return parts if is_split else [list(members)]

    def _naive_in(self, members: list[int]) -> list[int]:
        first = min(
            self._exposed(members), key=lambda c: (c in self._infectious, c in self._incubating, c)
        )
        return sorted(self.named.intersection(members)) or [first]

    def _exposed(self, members: Iterable[int]) -> set[int]:
        return self._susceptible.intersection(members)

    @cached_property
    def _edges(self) -> Edges:
        return [(at, to) for at, to in (*self.infections, *self.others) if to >= 0]

    @cached_property
    def _susceptible(self) -> set[int]:
        return {source for source, _ in self.infections}

    @cached_property
    def _infectious(self) -> set[int]:
        return {by for by, _ in self.infectors}

    @cached_property
    def _entered(self) -> set[int]:
        return {target for _, target in self.infections}

    @cached_property
    def _incubating(self) -> set[int]:
        """Between an infection and the first infectious compartment."""
        leading = reached(reversed_edges(self.others), self._infectious)
        return reached(self.others, self._entered - self._infectious, self._infectious) & leading

    @cached_property
    def _uninfected(self) -> set[int]:
        """The susceptible compartments from which a move to a case is an import, and no relapse.

        People get there without an infection, or leave for a case no faster than the naive do.
        """
        naive = {c for each in self.populations for c in each.naive}
        cases = self._infectious | self._entered & self._incubating
        found = reached(self.active, naive, cases)
        found |= self._susceptible - reached(self.others, self._entered)
        becoming_cases = dict.fromkeys(self._susceptible, 0.0)
        for (source, target), rate in self.move_rates:
            if source in becoming_cases and target in cases:
                becoming_cases[source] += rate
        imported = max((becoming_cases[c] for c in naive), default=0)
        slow = {c for c, rate in becoming_cases.items() if 0 < rate <= imported * (1 + 1e-9)}
        return (found | slow - self._incubating) & self._susceptible
