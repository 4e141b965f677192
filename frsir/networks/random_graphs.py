"""Erdős–Rényi graphs and the configuration model, which each run draws anew."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, about
from frsir.networks.graphs import Graph
from frsir.reading.account import Account, with_account
from frsir.reading.options import Use, is_choice
from frsir.reading.series import BY_AGE, read_by_age

_USE = Use("share of people", ("share", "probability", "p", "people", "count", "frequency"), BY_AGE)


@dataclass(frozen=True, repr=False)
class RandomGraph:
    """A new graph for each run, of any size. Give one of the two arguments.

    Args:
        mean_degree: the mean number of links that a person has. Every pair is linked with the same
            chance, as in an Erdős–Rényi graph, so degrees are near Poisson.
        degrees: the share of people with each degree, such as {3: 0.5, 12: 0.5}, or a table of
            those. Each person draws a degree, and the ends of links are paired at random, as in
            the configuration model.

    Raises:
        ScenarioError: unless exactly one argument is given, if the mean degree is not above 0,
            if a degree is not whole, or if the shares neither add up to 1 nor count people.

    Examples:
        >>> from frsir import RandomGraph
        >>> RandomGraph(degrees={3: 0.5, 12: 0.5}).average_degree
        7.5
    """

    mean_degree: float | None = None
    degrees: Any = None

    average_weight = 1.0
    notes = ()

    def __post_init__(self) -> None:
        if (self.mean_degree is None) == (self.degrees is None):
            raise ScenarioError(
                "A random graph takes either mean_degree, such as 6, or degrees, such as "
                "{3: 0.5, 12: 0.5}."
            )
        if self.degrees is not None:
            with about("network.degrees"):
                shares, account = _degree_shares(self.degrees)
            object.__setattr__(self, "degrees", shares)
            with_account(self, account)
            return
        mean = checks.number(
            "network.mean_degree", self.mean_degree, positive=True, at_most=limits.NODES
        )
        object.__setattr__(self, "mean_degree", mean)

    @property
    def average_degree(self) -> float:
        """The mean number of links that a person has, however the graph was given."""
        return self.mean_degree or math.fsum(degree * share for degree, share in self.degrees)

    @property
    def degree_law(self) -> tuple[Floats, Floats]:
        """Each degree and its share of the people; empty for Poisson degrees."""
        degrees, shares = np.array(self.degrees or (), float).reshape(-1, 2).T.copy()
        return degrees, shares

    @property
    def weight_law(self) -> tuple[Floats, Floats]:
        """Each weight and its share of the links: here every link has the weight 1."""
        return np.ones(1), np.ones(1)

    def draw(self, people: int, rng: np.random.Generator) -> Graph:
        """One such graph, to hold fixed. A pair that is linked twice has one link of weight 2."""
        graph = self.for_run(people, rng)
        return Graph.of_matrix(graph.to_scipy(), graph.labels)

    def for_run(self, people: int, rng: np.random.Generator) -> Graph:
        """The same for an engine alone: its links may be repeated, and in any order."""
        from frsir.networks import drawing  # it needs Numba, and a scenario alone does not

        people = checks.whole("people", people, least=2, most=limits.NODES)
        self.require_fit(people)
        if self.mean_degree:
            return drawing.erdos_renyi(people, self.mean_degree / (people - 1), rng)
        degrees, shares = self.degree_law
        drawn = rng.choice(degrees.astype(np.int64), people, p=shares)
        return drawing.configuration_model(drawn, rng)

    def require_fit(self, people: float) -> None:
        """Raise a ScenarioError if so many people are too few for the degrees, or past a limit."""
        largest = self.mean_degree or self.degrees[-1][0]
        if largest > people - 1:
            raise ScenarioError(
                f"Among {people:,.0f} people nobody can have {largest:g} links: give a lower "
                "degree, or a larger population."
            )
        if people > self.most_people:
            raise ScenarioError(
                f"{people:,.0f} people are past the limits of {limits.NODES:.0e} nodes and "
                f"{limits.LINKS:.0e} links: use at most {self.most_people:,}."
            )

    @property
    def most_people(self) -> int:
        """The largest population that stays within the limits on nodes and links."""
        return int(min(limits.NODES, 2 * limits.LINKS / self.average_degree))

    def to_dict(self) -> dict[str, Any]:
        """The graph as a scenario file gives it."""
        if self.mean_degree:
            return {"mean_degree": self.mean_degree}
        return {"degrees": list(map(list, self.degrees))}

    def __repr__(self) -> str:
        if self.mean_degree:
            return f"RandomGraph(mean_degree={self.mean_degree:.12g})"
        return f"RandomGraph(degrees={dict(self.degrees)})"


def _degree_shares(given: Any) -> tuple[tuple[tuple[int, float], ...], Account | None]:
    if isinstance(given, Mapping) and not is_choice(given):
        given = [(checks.number("a degree", key), value) for key, value in given.items()]
    series = read_by_age(given, _USE)
    series.require_no_negative()
    degrees = [checks.whole("a degree", each, least=0, most=limits.NODES) for each in series.times]
    total = math.fsum(series.values)
    if len(set(degrees)) < len(degrees) or not np.dot(degrees, series.values):
        raise ScenarioError("Give each degree once, and some people a degree above 0.")
    if math.isclose(total, 1, rel_tol=1e-12):
        total = 1.0  # shares stay as they are, so that a copy equals its original
    elif not math.isclose(total, 1, rel_tol=1e-6) and any(each % 1 for each in series.values):
        raise ScenarioError(
            f"The shares add up to {total:.10g}: make them add up to 1, or give numbers of people."
        )
    if series.account:
        series.account.warn("network.degrees")
    shares = sorted((k, n / total) for k, n in zip(degrees, series.values, strict=True) if n)
    return tuple(shares), series.account
