"""The adjoint pass of the linear noise approximation: a few counts' noise, at a linear cost.

A person's value, the adjoint, is what they add to the count in the end, through the people they
infect too. The count's variance is the sum, over every chance in every step, of the variance that
it gives to the values. In a stay the value is W + gain: W is that of someone whose stay never ends,
and the gain is θ·(the value after the stay − W) in the step in which it does.
"""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.compiling import Flag
from meanfield.common import (
    FLOW,
    SOURCE,
    TARGET,
    ModelArrays,
    Whole,
    jit,
    jit_inlined,
    jit_without_refcounts,
)
from meanfield.noise import varied
from meanfield.noise.elements import (
    COHORTS,
    END,
    Elements,
    arrival_gain,
    set_step,
    step_gains_back,
)
from meanfield.noise.vectors import add
from meanfield.transmission import Chances, find_slopes

_BIRTHS, _DEATHS = -2, -1


class Path(NamedTuple):
    """The mean field. Each array starts with the step."""

    counts: Floats
    flows: Floats
    arrivals: Floats
    risk: Floats  # dependent flow, group: its chance in the next step
    weights: (
        Floats  # track, (the stay, deaths, each move): of the gain's square, see `stay_weights`
    )
    forcing: Floats  # dependent flow, group: Cov(S, the chance of infection) drives the bias
    hazard: Floats  # compartment, group, step: of deaths and moves, summed


class Values(NamedTuple):
    """The last axis of each array is the count in question."""

    entry: Floats  # by element, without that axis
    exits: Floats
    rewards: Floats  # flow: what taking it adds to the count
    staying: Floats  # compartment, group: W
    arriving: Floats  # compartment or OUT, group
    gains: Floats  # element
    arrival_gains: Floats  # track
    all_gains: Floats  # track: the sum over its people
    of_risk: Floats  # dependent flow, group: what one more unit of its chance adds
    slopes: Floats  # room for `find_slopes`
    room: Floats
    variances: Floats  # source
    biases: Floats


@jit
def stay_weights(
    model: ModelArrays, chances: Chances, arrivals: Floats, elements: Elements, stop: Flag
) -> Floats:
    """Those whose stay would end in each step, by the source that their gain's square counts to.

    The stay's own are its entries with each step's survival counted twice, and what that leaves of
    the real number belongs to the deaths and the moves.
    """
    groups, bounds, causes = model.groups, elements.bounds, 2 + len(model.moves)
    found = np.zeros((len(arrivals), len(bounds), causes))
    entry, exits, people = elements.entry.copy(), elements.exits.copy(), elements.people.copy()
    faded, taken = np.zeros((causes, len(people))), np.zeros(causes)
    faded[0] = people
    for n in range(1, len(arrivals)):
        if stop[0]:
            break
        set_step(elements, n, entry, exits)
        for track in range(len(bounds)):
            s, a = divmod(track, groups)
            c, g, moving = model.stays[s, SOURCE], chances.death[n, a], 0.0
            for m in range(len(model.moves)):
                taken[2 + m] = chances.move[n, m, a] if model.moves[m, SOURCE] == c else 0.0
                moving += taken[2 + m]
            taken[1], kept = g * (1 - moving), (1 - g) * (1 - moving)
            entering = arrivals[n, c, a] * model.shares[s, a]
            for j in range(bounds[track, COHORTS], bounds[track, END]):
                for cause in range(causes):
                    weight = kept * (faded[cause, j] * kept + people[j] * taken[cause])
                    found[n, track, cause] += weight * exits[j]
                    faded[cause, j] = weight * (1 - exits[j]) if abs(weight) > 1e-200 else 0.0
                faded[0, j] += entering * entry[j]
                people[j] = people[j] * kept * (1 - exits[j]) + entering * entry[j]
    return found


@jit_without_refcounts
def walk_back(
    model: ModelArrays,
    chances: Chances,
    path: Path,
    elements: Elements,
    ages: varied.Ages | None,
    last: int,
    values: Values,
    stop: Flag,
) -> None:
    groups, W, arriving = model.groups, values.staying, values.arriving
    for n in range(last, 0, -1):
        if stop[0]:
            return
        set_step(elements, n, values.entry, values.exits)
        if ages is not None:
            varied.add_loads(ages, n, path.arrivals, path.hazard, W, values.variances)
        for a in range(groups):
            for c in range(len(W)):
                arriving[c, a].fill(0)
                add(arriving[c, a], 1.0, W[c, a])
            for s in range(len(model.stays)):
                gain = values.arrival_gains[s * groups + a]
                arrival_gain(elements.bounds[s * groups + a], values.entry, values.gains, gain)
                add(arriving[model.stays[s, SOURCE], a], model.shares[s, a], gain)
        if ages is not None:
            varied.add_arrivals(ages, n, path.arrivals, arriving, values.variances)
            varied.step_back(
                model,
                chances,
                ages,
                n,
                path.arrivals,
                path.hazard,
                arriving,
                values.rewards,
                values.variances,
            )
        for a in range(groups):
            _add_square(values.variances[_BIRTHS], chances.births[n, a], arriving[0, a])
            for c in range(len(W)):
                if not varied.has_ages(ages, c):
                    _step_back(model, chances, path, elements, values, n, c, a)
        find_slopes(model, chances, n, path.counts[n - 1], path.risk[n - 1], values.slopes)
        for f in range(len(model.dependent)):
            for a in range(groups):
                for c in range(len(W)):
                    for b in range(groups):
                        if values.slopes[f, a, c, b]:
                            add(W[c, b], values.slopes[f, a, c, b], values.of_risk[f, a])
    if ages is not None:
        varied.add_loads(ages, np.int64(0), path.arrivals, path.hazard, W, values.variances)


@jit_inlined
def _step_back(
    model: ModelArrays,
    chances: Chances,
    path: Path,
    elements: Elements,
    values: Values,
    n: int,
    c: int,
    a: int,
) -> None:
    """Add one compartment's noise in step n, and take its values to the step's start."""
    W, variances, room = values.staying[c, a], values.variances, values.room
    people, g = path.counts[n - 1, c, a], chances.death[n, a]
    route, unmoved, surviving, gained = room[0], room[1], room[2], room[3]
    size, moving, risk = len(W), 0.0, 0.0
    unmoved.fill(0)  # the value of someone who neither dies nor is infected, gain apart
    for m in range(len(model.moves)):
        if model.moves[m, SOURCE] == c:
            moving += chances.move[n, m, a]
            _find_route(route, model.moves[m], a, values)
            add(unmoved, chances.move[n, m, a], route)
    add(unmoved, 1 - moving, W)
    kept = (1 - g) * (1 - moving)

    gained.fill(0)  # the sum of the gains of those who are not interrupted, times `kept`
    for s in range(len(model.stays)):
        if model.stays[s, SOURCE] != c:
            continue
        track, flow = s * model.groups + a, model.stays[s, FLOW]
        entering, gain = path.arrivals[n, c, a] * model.shares[s, a], values.arrival_gains[track]
        _find_route(route, model.stays[s], a, values)
        add(route, -1.0, W)
        own, every, arriving = variances[flow], values.all_gains[track], values.arriving[c, a]
        for o in range(size):
            own[o] += entering * ((W[o] + gain[o] - arriving[o]) ** 2 - gain[o] ** 2)
            every[o] += path.flows[n, flow, a] * route[o] - entering * gain[o]
            gained[o] += every[o]
        _add_square(own, path.weights[n, track, 0], route)
        _add_square(variances[_DEATHS], path.weights[n, track, 1], route)
        for m in range(len(model.moves)):
            _add_square(variances[model.moves[m, FLOW]], path.weights[n, track, 2 + m], route)
        step_gains_back(elements.bounds[track], values.exits, kept, route, values.gains)

    surviving.fill(0)
    for f in range(len(model.dependent)):
        if model.dependent[f, SOURCE] == c and g < 1:
            chance = path.risk[n - 1, f, a] / (1 - g)
            risk += chance
            _find_route(route, model.dependent[f], a, values)
            add(surviving, chance, route)
    add(surviving, 1 - risk, unmoved)
    deaths = variances[_DEATHS]
    if g:
        for o in range(size):
            deaths[o] += g * surviving[o] * ((1 - g) * people * surviving[o] + 2 * gained[o])
    for f in range(len(model.dependent)):
        if model.dependent[f, SOURCE] == c:
            _find_route(route, model.dependent[f], a, values)
            flow, rest = model.dependent[f, FLOW], (1 - risk) / risk if risk > 0 else 0.0
            own, cases = variances[flow], path.flows[n, flow, a]
            for o in range(size):
                own[o] += cases * (
                    (route[o] - surviving[o]) ** 2 + rest * (unmoved[o] - surviving[o]) ** 2
                )
                values.of_risk[f, a, o] = people * (route[o] - unmoved[o])
                values.biases[o] += path.forcing[n - 1, f, a] * (route[o] - unmoved[o])
    for m in range(len(model.moves)):
        if model.moves[m, SOURCE] == c and moving > 0:
            _find_route(route, model.moves[m], a, values)
            own, moved = variances[model.moves[m, FLOW]], path.flows[n, model.moves[m, FLOW], a]
            for o in range(size):
                own[o] += moved * (
                    (route[o] - unmoved[o]) ** 2 + (1 - moving) / moving * (W[o] - unmoved[o]) ** 2
                )
                own[o] += 2 * chances.move[n, m, a] * (W[o] - route[o]) * gained[o]
    for o in range(size):
        W[o] = (1 - g) * surviving[o]


@jit_inlined
def _find_route(found: Floats, flow: Whole, a: int, values: Values) -> None:
    """The value of taking a flow."""
    target, reward = values.arriving[flow[TARGET], a], values.rewards[flow[FLOW]]
    for o in range(len(found)):
        found[o] = target[o] + reward[o]


@jit_inlined
def _add_square(total: Floats, factor: float, values: Floats) -> None:
    if factor:
        for o in range(len(total)):
            total[o] += factor * values[o] ** 2
