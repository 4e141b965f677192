"""Message passing on a random graph (Karrer and Newman, 2010): the edge theory, in discrete time.

G₀ generates the degrees, G₁ = G₀′/G₀′(1), and H(n) is the chance that a link has carried no
infection to a susceptible person by step n. That person escapes in step n with the chance

    G₀(H(n)) / G₀(H(n − 1)),    or with G₁ for G₀ if they are the far end of a link.

So the compartments are followed in several tracks. The first is the people. The others are the far
ends of links, for each susceptible compartment and weight, and in those, passing the infection on
is one more way to leave. 1 − H is the share that has left in that way.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from frsir import ScenarioError, limits
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.grid import Grid
from frsir.model.network_theory import require_edge_theory
from frsir.model.process import Process, RateFlow, StayFlow
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    SOURCE,
    ModelArrays,
    Solved,
    Whole,
    call,
    jit_inlined,
    jit_without_refcounts,
)
from meanfield.discrete.solver import Stays, Work, stays_of, step_group
from meanfield.transmission import Chances

_PARTS = 32  # of a step, to share its infections among several flows


class _Edges(NamedTuple):
    exposure: Floats  # step, infection: ∫ω
    susceptible: Whole
    weights: Floats
    weight_shares: Floats  # over the population
    mean_degree: float
    degrees: Floats  # G₀ and G₁; empty for Poisson degrees
    degree_shares: Floats
    unused: Floats  # H, by susceptible compartment
    hazards: Floats  # room for each compartment's ∫ω·by
    parts: Floats  # room for each infection flow


def link_tracks(process: Process) -> int:
    assert process.network is not None
    return len(process.susceptible) * len(process.network.weight_law[0])


def solution(scenario: BaseScenario) -> Solved:
    return solution_on(scenario.grid)


def solution_on(plain: Grid) -> Solved:
    require_edge_theory(plain.process)
    network, tracks = plain.process.network, 1 + link_tracks(plain.process)
    assert network is not None
    process = _in_tracks(plain.process, tracks)
    shapes = [(plain.steps + 1, len(each), tracks) for each in (process.people, process.flows)]
    if sum(map(math.prod, shapes)) > limits.TABLE_CELLS:
        raise ScenarioError(
            f"The edge theory of {plain.steps:,} steps is past the limit of "
            f"{limits.TABLE_CELLS:,} cells: use a larger dt or a shorter t_end."
        )
    grid, solved = Grid(process, plain.steps, plain.dt), Solved(*map(np.zeros, shapes))
    solved.counts[0] = process.people
    (degrees, shares), (weights, weight_shares) = network.degree_law, network.weight_law
    edges = _Edges(
        exposure=grid.exposure[:, :, 0].copy(),
        susceptible=np.array(process.susceptible, np.int64),
        weights=weights,
        weight_shares=weight_shares / plain.process.people.sum(),
        mean_degree=network.average_degree,
        degrees=np.array([degrees, degrees - 1]),
        degree_shares=np.array([shares, shares * degrees]),
        unused=np.ones(len(process.susceptible)),
        hazards=np.empty(process.shape[0]),
        parts=np.empty(len(process.infections)),
    )
    chances, work = Chances.of(grid), Work.of(process)
    call(_advance, ModelArrays.of(process), chances, stays_of(grid), work, solved, edges)
    return Solved(*(each[:, :, :1].copy() for each in solved))


def _in_tracks(process: Process, tracks: int) -> Process:
    """Copies of everyone, as groups."""
    flows = [
        dataclasses.replace(flow, rates=flow.rates * tracks)
        if isinstance(flow, RateFlow)
        else dataclasses.replace(flow, shares=flow.shares.repeat(tracks))
        for flow in process.flows
        if isinstance(flow, RateFlow | StayFlow)
    ]
    return Process(
        compartments=process.compartments,
        groups=tuple(map(str, range(tracks))),
        people=process.people.repeat(tracks, axis=1),
        base_mixing=np.eye(tracks),
        births=process.births * tracks,
        deaths=process.deaths * tracks,
        flows=tuple(flows),
        initial_ages={
            (c, a): ages for (c, _), ages in process.initial_ages.items() for a in range(tracks)
        },
    )


@jit_without_refcounts
def _advance(
    model: ModelArrays,
    chances: Chances,
    stays: Stays,
    work: Work,
    solved: Solved,
    edges: _Edges,
    stop: Flag,
) -> None:
    for n in range(1, len(solved.counts)):
        if stop[0]:
            return
        alive = 1 - chances.death[n, 0]
        work.free.fill(alive)
        for s in range(len(edges.susceptible)):
            _find_risks(model, work, edges, solved.counts[n - 1], edges.exposure[n], s, alive)
        for track in range(model.groups):
            for k in range(len(model.weights)):
                work.free[model.dependent[k, SOURCE], track] -= work.risk[k, track]
        if len(model.dependent) > len(model.weights):
            _add_quotas(model, work, chances.transmission.offered[n], solved.counts[n - 1])
        for track in range(model.groups):
            step_group(model, chances, stays, work, solved, n, track)


@jit_inlined
def _add_quotas(model: ModelArrays, work: Work, offered: Floats, people: Floats) -> None:
    """Each of the X people who are neither infected nor die has the chance ∫D/X, in every track."""
    first = len(model.weights)
    for k in range(first, len(model.dependent)):
        source, total = model.dependent[k, SOURCE], 0.0
        for other in range(first, len(model.dependent)):
            if model.dependent[other, SOURCE] == source:
                total += offered[other - first, 0]
        waiting = max(people[source, 0] * work.free[source, 0], total)
        for track in range(model.groups):
            chance = offered[k - first, 0] / waiting if total else 0.0
            work.risk[k, track] = chance * work.free[source, track]
    for k in range(first, len(model.dependent)):
        for track in range(model.groups):
            work.free[model.dependent[k, SOURCE], track] -= work.risk[k, track]


@jit_inlined
def _find_risks(
    model: ModelArrays,
    work: Work,
    edges: _Edges,
    people: Floats,
    exposure: Floats,
    s: int,
    alive: float,
) -> None:
    """For one susceptible compartment. Where several flows leave it, the first to strike wins."""
    source, first, flows = edges.susceptible[s], 1 + s * len(edges.weights), 0
    for c in range(len(people)):
        edges.hazards[c] = 0.0
    for k in range(len(exposure)):
        if model.dependent[k, SOURCE] == source:
            work.risk[k, 0], work.risk[k, 1], flows = 0.0, 0.0, flows + 1
            for c in range(len(people)):
                edges.hazards[c] += exposure[k] * model.weights[k, c]
    parts, passed, of_person, of_far_end = 1 if flows == 1 else _PARTS, 0.0, 0.0, 0.0
    for part in range(parts):
        total = _pass_on(model, edges, people, exposure, source, first, part, parts)
        passed += total
        # The margin keeps rounding from taking a sum of chances past 1.
        person = alive * (1 - 1e-14) * _infected(edges, 0, edges.unused[s], passed)
        far_end = alive * (1 - 1e-14) * _infected(edges, 1, edges.unused[s], passed)
        if total > 0:
            for k in range(len(exposure)):
                work.risk[k, 0] += (person - of_person) * (edges.parts[k] / total)
                work.risk[k, 1] += (far_end - of_far_end) * (edges.parts[k] / total)
        of_person, of_far_end = person, far_end
    edges.unused[s] = max(0.0, edges.unused[s] - passed)
    for k in range(len(exposure)):
        for track in range(2, model.groups):
            work.risk[k, track] = work.risk[k, 1]
    for w in range(len(edges.weights)):
        for c in range(len(people)):
            work.free[c, first + w] = alive * math.exp(-edges.weights[w] * edges.hazards[c])


@jit_inlined
def _pass_on(
    model: ModelArrays,
    edges: _Edges,
    people: Floats,
    exposure: Floats,
    source: int,
    first: int,
    part: int,
    parts: int,
) -> float:
    """The share of links that carry their first infection in this part of the step, in all, and
    in `edges.parts` by flow."""
    total = 0.0
    for k in range(len(exposure)):
        edges.parts[k] = 0.0
    for c in range(len(people)):
        if edges.hazards[c] <= 0:
            continue
        for w in range(len(edges.weights)):
            hazard = edges.weights[w] * edges.hazards[c] / parts
            passed = -math.expm1(-hazard) * math.exp(-hazard * part)
            passed *= edges.weight_shares[w] * people[c, first + w]
            total += passed
            for k in range(len(exposure)):
                if model.dependent[k, SOURCE] == source:
                    share = exposure[k] * model.weights[k, c] / edges.hazards[c]
                    edges.parts[k] += passed * share
    return total


@jit_inlined
def _infected(edges: _Edges, which: int, unused: float, passed: float) -> float:
    """1 − G(H − passed)/G(H), in a form that keeps its digits when few links pass it on."""
    degrees, shares = edges.degrees[which], edges.degree_shares[which]
    if len(degrees) == 0:
        return -math.expm1(-edges.mean_degree * passed)
    if unused <= 0:
        return 0.0
    fall, before, lost = max(-1e3, math.log1p(-min(1.0, passed / unused))), 0.0, 0.0
    for k in range(len(degrees)):
        term = shares[k] * unused ** max(0.0, degrees[k])
        before, lost = before + term, lost - term * math.expm1(max(0.0, degrees[k]) * fall)
    return lost / before if before > 0 else 0.0
