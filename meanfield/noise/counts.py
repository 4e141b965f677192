"""The counts whose noise is predicted, and the form of the answer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.model.process import ALL_INFECTIOUS, Process

INFECTED = "(infected)"  # no compartment can have this name


class Counts(NamedTuple):
    """Each is a weighted sum of compartments, and of flows' running totals."""

    names: list[str]
    people: Floats  # count, compartment, group
    flows: Floats  # count, flow

    @classmethod
    def of(cls, process: Process, *, by_group: bool, with_flows: bool) -> "Counts":
        """The compartments' totals come first."""
        infections = [flow.kind == "infection" for flow in process.flows]
        people: dict[str, Any] = {name: c for c, name in enumerate(process.compartments)}
        people[INFECTED] = process.infected
        if process.headline == ALL_INFECTIOUS:
            people[ALL_INFECTIOUS] = process.infectious
        if by_group and process.groups:
            cells = np.ndindex(process.shape)
            people |= dict(zip(process.by_group(process.compartments), cells, strict=True))
        flows: dict[str, Any] = {f"total_{name}": f for f, name in enumerate(process.flow_names)}
        flows = flows | {"infections": infections} if with_flows else {}
        size = len(people) + len(flows)
        found = cls(
            [*people, *flows], np.zeros((size, *process.shape)), np.zeros((size, len(infections)))
        )
        for row, index in zip(found.people, people.values(), strict=False):
            row[index] = 1
        for row, index in zip(found.flows[len(people) :], flows.values(), strict=True):
            row[index] = 1
        return found


class Noise(NamedTuple):
    steps: NDArray[np.intp]
    variances: Floats  # step, source, count; the sources are those of `table.sources`
    covariances: Floats  # step, compartment, compartment
    biases: Floats  # step, count
