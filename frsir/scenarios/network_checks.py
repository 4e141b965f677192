"""What cannot go with a network, and the nodes that a scenario names."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.errors import ScenarioError, unknown
from frsir.model.process import Process
from frsir.networks.graphs import Graph, restored, stored
from frsir.reading.account import account_of
from frsir.scenarios.groups import Frozen


def check_network(process: Process, t_end: float, first_count: str) -> None:
    """`first_count` is the key of the people in the first compartment."""
    network, people = process.network, process.people.sum()
    assert network is not None
    if process.groups:
        raise ScenarioError(
            "There are no groups on a network, where the links say who meets whom: leave out "
            "groups, contacts, settings and activities, or the network."
        )
    if process.births[0].bound:
        raise ScenarioError(
            "There are no births on a network, since a newborn would have no links: set "
            "birth_rate to 0, and give death_rate in place of life_expectancy."
        )
    if not isinstance(network, Graph):
        network.require_fit(math.floor(people + 0.5))
    elif not math.isclose(people, network.size, rel_tol=1e-12):
        if account := account_of(network):
            raise ScenarioError(
                f"The network has {network.size:,} nodes, one for each person, but the scenario "
                f"has {people:,.12g} people. Check how it was read. {account} If those are the "
                "wrong columns or labels, correct network.source, target, header or missing. A row "
                "with one label alone adds a person without links. Change the scenario's counts "
                "only if this is the graph that you meant."
            )
        first = process.people[0, 0] + network.size - people
        example = f", as with {first_count} = {first:.12g}" if first >= 0 else ""
        raise ScenarioError(
            f"The network has {network.size:,} nodes, one for each person, but the scenario has "
            f"{people:,.12g} people. Make the counts add up to {network.size}{example}."
        )
    heaviest = network.weights.max(initial=1) if isinstance(network, Graph) else 1
    rates = [flow.rates[0].bound * flow.by.max() * heaviest for flow in process.infections]
    rates += [flow.rates[0].bound for flow in (*process.moves, *process.quotas)]
    if max(rates, default=0) * t_end > limits.CONTACTS:
        raise ScenarioError(
            f"On a network, a rate × its link's weight × t_end may be up to {limits.CONTACTS:.0e}: "
            "check the units of the rates and the weights."
        )


def checked_nodes(value: Any, network: Any, people: Mapping[str, float], cases: list[str]) -> Any:
    """The labels of the named nodes, by compartment. A plain list names those in `cases`."""
    if value is None:
        return None
    if not isinstance(network, Graph):
        raise ScenarioError(
            "initial_nodes names nodes of a given graph: give one, or leave it out."
        )
    if not isinstance(value, Mapping):
        if len(cases) != 1:
            raise ScenarioError(
                "initial_nodes does not say which compartment these are in: give them by name, as "
                f"in initial_nodes = {{{(cases or ['I'])[-1]} = [1, 2]}}."
            )
        value = {cases[0]: value}
    known = {_form(label): label for label in network.labels}
    if len(known) < network.size:
        raise ScenarioError(
            'Some labels of this graph read alike, such as 1 and "1", so initial_nodes is unclear: '
            "give its nodes distinct labels."
        )
    checked, seen = {}, set()
    for name, given in value.items():
        if name not in people:
            raise unknown("compartment in initial_nodes,", name, people)
        labels = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        for label in labels:
            if _form(label) not in known or _form(label) in seen:
                raise ScenarioError(
                    f"initial_nodes has {checks.shown(label)}, which is no node of the network or "
                    f"is named twice. Its labels look like {checks.shown(network.labels[0])}."
                )
            seen.add(_form(label))
        if len(labels) != people[name]:
            raise ScenarioError(
                f"initial_nodes names {len(labels)} people in {name}, but {name} has "
                f"{people[name]:g} at time 0: make the two agree."
            )
        checked[name] = tuple(restored(stored(known[_form(label)])) for label in labels)
    return Frozen(checked)


def placed_nodes(nodes: Any, network: Any, compartments: tuple[str, ...]) -> dict[int, list[int]]:
    """The same by number."""
    place = {_form(label): k for k, label in enumerate(network.labels)} if nodes else {}
    return {
        compartments.index(name): [place[_form(label)] for label in labels]
        for name, labels in (nodes or {}).items()
    }


def _form(label: Any) -> str:
    """A file or a command line cannot tell 3 from 3.0 or "3"."""
    label = stored(restored(label))
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
