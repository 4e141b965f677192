"""Which compartments are infected, and where a population that has never met the disease is.

Both follow from the graph of flows, as in van den Driessche and Watmough (2002). A compartment may
be infected and still open to infection, as latent tuberculosis is.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

Edges = Collection[tuple[int, int]]  # pairs of a source and a target


def reached(edges: Edges, start: Iterable[int], avoiding: Collection[int] = ()) -> set[int]:
    found = set(start)
    while more := {to for at, to in edges if at in found and to not in avoiding} - found:
        found |= more
    return found


def reversed_edges(edges: Edges) -> Edges:
    return [(target, source) for source, target in edges]


@dataclass(frozen=True)
class Roles:
    compartments: int
    infectious: frozenset[int]
    infections: Edges
    others: Edges  # the moves and stays
    active: Edges  # those of them whose rate or share is not always 0
    named: frozenset[int]  # the compartments that the user called naive

    @cached_property
    def populations(self) -> list[list[int]]:
        """The sets of compartments that no flow joins to each other."""
        edges = [(at, to) for at, to in (*self.infections, *self.others) if to >= 0]
        edges += reversed_edges(edges)
        found = {frozenset(reached(edges, [each])) for each in range(self.compartments)}
        return sorted(map(sorted, found))

    @cached_property
    def naive(self) -> list[tuple[list[int], list[int]]]:
        """For each population that can be infected, its compartments and its naive ones.

        Unless those are named, it is its first susceptible compartment that holds no cases. People
        whom no infection can ever reach count as immune members of the first such population.
        """
        exposed = [each for each in self.populations if self._susceptible.intersection(each)]
        apart = [c for each in self.populations if each not in exposed for c in each]
        found = []
        for place, members in enumerate(exposed):
            first = min(
                self._susceptible.intersection(members),
                key=lambda c: (c in self.infectious, c in self._incubating, c),
            )
            own = sorted(self.named.intersection(members)) or [first]
            found.append((members if place else sorted(members + apart), own))
        return found

    @cached_property
    def infected(self) -> list[int]:
        """The infectious, and those who are on the way there without being infected again."""
        return sorted(reached(reversed_edges(self.active), self.infectious, self._uninfected))

    @cached_property
    def _susceptible(self) -> set[int]:
        return {source for source, _ in self.infections}

    @cached_property
    def _incubating(self) -> set[int]:
        """Between an infection and the first infectious compartment."""
        targets = {target for _, target in self.infections} - self.infectious
        leading = reached(reversed_edges(self.others), self.infectious)
        return reached(self.others, targets, self.infectious) & leading

    @cached_property
    def _uninfected(self) -> set[int]:
        """The susceptible compartments from which a move to a case is an import, and no relapse."""
        naive = {c for _, own in self.naive for c in own}
        cases = self.infectious | {target for _, target in self.infections} & self._incubating
        found = reached(self.active, naive, cases)
        if any(source in naive and target in cases for source, target in self.active):
            # Where cases are imported, a move beside an infection is taken for one more import.
            beside = set(self.infections) & set(self.active)
            found |= {source for source, _ in beside} - self._incubating
        return found & self._susceptible
