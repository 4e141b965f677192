"""One step of the linear noise approximation: its Jacobian J, and its noise D by source."""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.intrinsics import never_inline
from frsir.model.process import OUT
from meanfield.common import (
    FLOW,
    SOURCE,
    ModelArrays,
    Whole,
    jit_inlined,
    jit_internal,
)
from meanfield.noise.vectors import add, add_outer, clear, difference
from meanfield.transmission import Chances, find_chances, find_slopes

_BIRTHS, _DEATHS = -2, -1  # the last two sources


class Tracks(NamedTuple):
    starts: Whole  # and the end of the last
    compartment: Whole  # OUT for a running total
    group: Whole
    stay: Whole  # the flow by which it ends, or OUT
    entries: Floats  # compartment, group, track: where an arrival goes
    routes: Floats  # flow, group, track: where someone who takes the flow goes
    readout: Floats  # count, track
    layer: Whole  # by source: its covariance, which it may share with others
    has_noise: Whole  # by layer: whether it has any noise


class Step(NamedTuple):
    """One step's Jacobian and noise."""

    entry: Floats  # by element
    exits: Floats
    kept: Floats  # d_j
    response: Floats  # track, track, (to its count, to its endings): the change in the arrivals
    risk: Floats  # dependent flow, group: its chance
    free: Floats  # room for `find_chances`
    slopes: Floats  # of the risk, by each compartment and group
    directions: Floats  # dependent flow, group, track: the arrivals that one more person makes
    own: Floats  # layer, element: the noise's variance
    crossed: Floats  # layer, track, element: its covariance with the arrivals
    shared: Floats  # layer, track, track: the covariance of the arrivals
    vectors: Floats  # room for a few vectors by track


class State(NamedTuple):
    people: Floats  # by element
    faded: Floats  # layer, element: see `_add_timing`
    bias: Floats
    covariance: Floats  # layer, element, element
    sums: Floats  # track, (count, endings), element: their covariances
    moments: Floats  # track, track: the counts' covariance, of all layers
    with_arrivals: Floats  # track, element
    arrivals: Floats  # track, track


@jit_internal
def linearise(
    model: ModelArrays,
    chances: Chances,
    people: Floats,
    arrivals: Floats,
    n: int,
    tracks: Tracks,
    step: Step,
    state: State,
) -> None:
    """Fill in `step`, and move the mean of each element on.

    A person's outcome is written as a·v_j + r: v_j is that of someone in element j who is not
    interrupted, and r is a vector by track. The chances are taken in the order of a step.
    """
    count, routes, layer_of = len(tracks.group), tracks.routes, tracks.layer
    unmoved, surviving, gap = step.vectors[0], step.vectors[1], step.vectors[2]
    clear(step.response)
    clear(step.own)
    clear(step.crossed)
    clear(step.shared)
    find_chances(model, chances, n, people, step.risk, step.free)
    find_slopes(model, chances, n, people, step.risk, step.slopes)
    for a in range(model.groups):
        born = tracks.entries[0, a]
        add_outer(step.shared[layer_of[_BIRTHS]], chances.births[n, a], born, born)

    for k in range(count):
        c, a = tracks.compartment[k], tracks.group[k]
        if c == OUT:
            break
        g, moving, risk = chances.death[n, a], 0.0, 0.0
        clear(unmoved)  # r of someone who neither dies nor is infected
        for m in range(len(model.moves)):
            if model.moves[m, SOURCE] == c:
                moving += chances.move[n, m, a]
                add(unmoved, chances.move[n, m, a], routes[model.moves[m, FLOW], a])
        kept = (1 - g) * (1 - moving)
        for t in range(count):
            step.response[t, k, 0] += (1 - g) * unmoved[t]
            if tracks.stay[k] != OUT:
                step.response[t, k, 1] += kept * routes[tracks.stay[k], a, t]

        clear(surviving)  # r of someone who does not die
        for f in range(len(model.dependent)):
            if model.dependent[f, SOURCE] == c and g < 1:
                chance = step.risk[f, a]
                risk += chance / (1 - g)
                add(surviving, chance / (1 - g), routes[model.dependent[f, FLOW], a])
                _add_response(model, f, k, people[c, a], moving, tracks, step)
        add(surviving, 1 - risk, unmoved)
        staying = (1 - risk) * (1 - moving)
        _add_noise(tracks, step, state, np.int64(_DEATHS), k, g * (1 - g), staying, surviving)

        # Of several flows, each gets its own term and its share of the term of those left over.
        for f in range(len(model.dependent)):
            if model.dependent[f, SOURCE] == c and risk > 0:
                flow, chance = model.dependent[f, FLOW], step.risk[f, a]
                difference(gap, routes[flow, a], surviving)
                _add_noise(tracks, step, state, flow, k, chance, -staying, gap)
                difference(gap, unmoved, surviving)
                left_over = chance * (1 - risk) / risk
                _add_noise(tracks, step, state, flow, k, left_over, risk * (1 - moving), gap)
        free = (1 - g) * (1 - risk)
        for m in range(len(model.moves)):
            if model.moves[m, SOURCE] == c and moving > 0:
                flow, chance = model.moves[m, FLOW], free * chances.move[n, m, a]
                difference(gap, routes[flow, a], unmoved)
                _add_noise(tracks, step, state, flow, k, chance, moving - 1, gap)
                left_over = chance * (1 - moving) / moving
                _add_noise(tracks, step, state, flow, k, left_over, -moving, unmoved)

        first, last = tracks.starts[k], tracks.starts[k + 1]
        for j in range(first, last):
            step.kept[j] = kept * (1 - step.exits[j])
        if tracks.stay[k] == OUT:
            state.people[first] = state.people[first] * free * (1 - moving) + arrivals[c, a]
            continue
        for layer in range(len(state.faded)):
            for j in range(first, last):
                state.faded[layer, j] *= kept * kept
        faded = state.faded[layer_of[_DEATHS], first:last]
        add(faded, g * (1 - g) * (1 - moving) ** 2, state.people[first:last])
        for m in range(len(model.moves)):
            if model.moves[m, SOURCE] == c:
                faded = state.faded[layer_of[model.moves[m, FLOW]], first:last]
                add(faded, kept * chances.move[n, m, a], state.people[first:last])
        _add_timing(tracks, step, state, k)
        _add_entries(tracks, step, state, k, arrivals[c, a])


@jit_inlined
def _add_response(
    model: ModelArrays, f: int, k: int, people: float, moving: float, tracks: Tracks, step: Step
) -> None:
    """δq = p·δS + S·δp for a flow's chance p, and each more who takes it is one fewer left."""
    a, direction = tracks.group[k], step.directions[f, tracks.group[k]]
    difference(direction, tracks.routes[model.dependent[f, FLOW], a], step.vectors[0])
    direction[k] -= 1 - moving
    for other in range(len(direction)):
        c = tracks.compartment[other]
        if c == OUT:
            break
        change = people * step.slopes[f, a, c, tracks.group[other]]
        if other == k:
            change += step.risk[f, a]
        if change:
            for t in range(len(direction)):
                step.response[t, other, 0] += change * direction[t]


@jit_internal
def _add_noise(
    tracks: Tracks,
    step: Step,
    state: State,
    source: int,
    k: int,
    chance: float,
    a: float,
    r: Floats,
) -> None:
    """Add Σ_j x_j·chance·(a·v_j + r)², with v_j = (1 − e_j)·(element j) + e_j·(stay's route)."""
    never_inline()
    if chance <= 0:
        return
    layer, route = tracks.layer[source], tracks.routes[tracks.stay[k], tracks.group[k]]
    first, last = tracks.starts[k], tracks.starts[k + 1]
    people, exits = state.people[first:last], step.exits[first:last]
    own = step.own[layer, first:last]
    total = once = twice = 0.0
    for j in range(len(people)):
        weight, ending = chance * people[j], a * exits[j]
        own[j] += weight * (a - ending) ** 2
        total, once, twice = total + weight, once + weight * ending, twice + weight * ending**2
    for t in range(len(r)):
        if r[t] or route[t]:
            crossed = step.crossed[layer, t, first:last]
            for j in range(len(people)):
                crossed[j] += (
                    chance * people[j] * a * (1 - exits[j]) * (a * exits[j] * route[t] + r[t])
                )
    add_outer(step.shared[layer], total, r, r)
    add_outer(step.shared[layer], once, r, route)
    add_outer(step.shared[layer], once, route, r)
    add_outer(step.shared[layer], twice, route, route)


@jit_inlined
def _add_timing(tracks: Tracks, step: Step, state: State, k: int) -> None:
    """The chance in whether a stay ends now.

    The stay's own part is what would remain if deaths and moves took their exact share of everyone:
    it is driven by the people with each step's survival counted twice. `faded` holds those, and
    what each other source has taken from them. The split is then the same for any elements.
    """
    route = tracks.routes[tracks.stay[k], tracks.group[k]]
    first, last = tracks.starts[k], tracks.starts[k + 1]
    exits = step.exits[first:last]
    for layer in range(len(state.faded)):
        faded, own, total = state.faded[layer, first:last], step.own[layer, first:last], 0.0
        for j in range(len(exits)):
            faded[j] = faded[j] * (1 - exits[j]) if abs(faded[j]) > 1e-250 else 0.0
            own[j] += faded[j] * exits[j]
            total += faded[j] * exits[j]
        for t in range(len(route)):
            if route[t] and total:
                crossed = step.crossed[layer, t, first:last]
                for j in range(len(exits)):
                    crossed[j] -= faded[j] * exits[j] * route[t]
        add_outer(step.shared[layer], total, route, route)


@jit_inlined
def _add_entries(tracks: Tracks, step: Step, state: State, k: int, arrivals: float) -> None:
    """The chance in which stay, and which of its elements, each arrival enters."""
    shares = tracks.entries[tracks.compartment[k], tracks.group[k]]
    layer = tracks.layer[tracks.stay[k]]
    entering, gap = arrivals * shares[k], step.vectors[2]
    for j in range(tracks.starts[k], tracks.starts[k + 1]):
        people = state.people[j] * step.kept[j] + entering * step.entry[j]
        state.people[j] = people if abs(people) > 1e-250 else 0.0
        state.faded[layer, j] += entering * step.entry[j]
        step.own[layer, j] += entering * step.entry[j]
    for t in range(len(gap)):
        gap[t] = (t == k) - shares[t]
    add_outer(step.shared[layer], entering, gap, gap)
    step.shared[layer, k, k] -= entering
