"""The adjoint pass of the linear noise approximation: a few counts' noise, at a linear cost.

A person's value, the adjoint, is what they add to the count in the end, through the people they
infect too. The count's variance is the sum, over every chance in every step, of the variance that
it gives to the values. In a stay the value is W + gain: W is that of someone whose stay never ends,
and the gain is θ·(the value after the stay − W) in the step in which it does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    FLOW,
    SOURCE,
    TARGET,
    ModelArrays,
    Solved,
    Whole,
    call,
    jit,
    jit_inlined,
    jit_without_refcounts,
)
from meanfield.noise.counts import Counts, Noise
from meanfield.noise.elements import (
    COHORTS,
    END,
    TERMS,
    Elements,
    arrival_gain,
    set_step,
    step_gains_back,
)
from meanfield.noise.vectors import add
from meanfield.transmission import Chances, chances_along, find_slopes

_BIRTHS, _DEATHS = -2, -1


class _Path(NamedTuple):
    """The mean field. Each array starts with the step."""

    counts: Floats
    flows: Floats
    arrivals: Floats
    risk: Floats  # dependent flow, group: its chance in the next step
    weights: Floats  # track, (the stay, deaths, each move): of the gain's square, see `_weights`
    forcing: Floats  # dependent flow, group: Cov(S, the chance of infection) drives the bias


class _Values(NamedTuple):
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


def sample(
    scenario: BaseScenario,
    solved: Solved,
    elements: Elements,
    counts: Counts,
    steps: NDArray[np.intp],
) -> Noise:
    from scipy.interpolate import PchipInterpolator

    process, grid = scenario.process, scenario.grid
    model, chances = ModelArrays.of(process), Chances.of(scenario.grid)
    risk = chances_along(grid, solved.counts[None])[0]
    arrivals = solved.arrivals(process, grid.births)
    weights = call(_weights, model, chances, arrivals, elements)
    path = _Path(solved.counts, solved.flows, arrivals, risk, weights, np.zeros_like(risk))

    def noise_at(step: int, people: Floats, flows: Floats) -> tuple[Floats, Floats]:
        values = _start(scenario, elements, people, flows)
        call(_walk_back, model, chances, path, elements, step, values)
        return _with_time_0(scenario, elements, values), values.biases

    # The bias needs each group's Cov(S, pressure) throughout, which is smooth once it is divided
    # by their means. A covariance is a quarter of the difference between two variances.
    knots = np.union1d(spread_steps(grid.steps), steps)
    sources = [flow.source for flow in process.infections]
    own = np.eye(process.people.size).reshape(*process.shape, *process.shape)[sources]
    ratios = np.zeros((len(knots), len(sources), process.shape[1]))
    for row, step in enumerate(knots):
        if not sources:
            break
        met = np.einsum("fc,fab->facb", process.weights, grid.mixing(min(step + 1, grid.steps)))
        means = np.tensordot([own, met], solved.counts[step])
        one, other = [own, met] / np.maximum(means, 1e-100)[..., None, None]
        both = np.reshape([one + other, one - other], (-1, *process.shape))
        variances, _ = noise_at(step, both, np.zeros((len(both), len(process.flows))))
        plus, minus = variances.sum(axis=0).reshape(2, *ratios.shape[1:])
        ratios[row] = np.where((means > 1e-99).all(axis=0), (plus - minus) / 4, 0)
    infections = np.s_[:, : len(sources)]
    path.forcing[infections] = PchipInterpolator(knots, ratios)(np.arange(grid.steps))
    path.forcing[infections] *= solved.counts[:-1, sources] * risk[infections]
    _add_forcing_of_quotas(scenario, path)

    size, (left, right) = len(counts.names), np.triu_indices(process.shape[0], 1)
    people = np.vstack([counts.people, counts.people[left] + counts.people[right]])
    flows = np.vstack([counts.flows, counts.flows[left]])
    variances, biases = map(
        np.array, zip(*(noise_at(n, people, flows) for n in steps), strict=True)
    )
    total, between = variances.sum(axis=1), np.zeros((len(steps), *process.shape[:1] * 2))
    between[:, left, right] = (total[:, size:] - total[:, left] - total[:, right]) / 2
    return Noise(steps, variances[:, :, :size], between, biases[:, :size])


def _add_forcing_of_quotas(scenario: BaseScenario, path: _Path) -> None:
    """Where they take all who are left, each more who is infected is one fewer for them."""
    process = scenario.process
    sources = np.array([flow.source for flow in process.dependent])
    is_quota = np.arange(len(sources)) >= len(process.infections)
    for source in set(sources[is_quota]):
        own, quotas = sources == source, (sources == source) & is_quota
        left = 1 - scenario.grid.death_chance[1:] - path.risk[:, own].sum(axis=1)
        lost = np.where(left < 1e-12, path.forcing[:, own].sum(axis=1), 0)
        shares = path.risk[:, quotas] / path.risk[:, quotas].sum(axis=1, keepdims=True).clip(1e-300)
        path.forcing[:, quotas] = -lost[:, None] * shares


def spread_steps(steps: int) -> NDArray[np.intp]:
    """Some fifty steps, evenly spread but for a few early ones."""
    even = np.linspace(0, steps, 51)
    return np.unique(np.append(even, even[1] / 2 ** np.arange(1, 6)).round().astype(np.intp))


def _start(scenario: BaseScenario, elements: Elements, people: Floats, flows: Floats) -> _Values:
    process, size = scenario.process, len(people)
    compartments, groups = process.shape
    return _Values(
        entry=elements.entry.copy(),
        exits=elements.exits.copy(),
        rewards=flows.T.copy(),
        staying=people.transpose(1, 2, 0).copy(),
        arriving=np.zeros((compartments + 1, groups, size)),
        gains=np.zeros((len(elements.entry), size)),
        arrival_gains=np.zeros((len(elements.bounds), size)),
        all_gains=np.zeros((len(elements.bounds), size)),
        of_risk=np.zeros((len(process.dependent), groups, size)),
        slopes=np.zeros((len(process.dependent), groups, *process.shape)),
        room=np.zeros((5, size)),
        variances=np.zeros((len(process.flows) + 2, size)),
        biases=np.zeros(size),
    )


def _with_time_0(scenario: BaseScenario, elements: Elements, values: _Values) -> Floats:
    """The variances, with the chance in which stay each person of time 0 is in."""
    process, grid = scenario.process, scenario.grid
    means = np.zeros((len(grid.cohorts), len(values.biases)))
    members = [
        (k, j) for k, each in enumerate(elements.bounds) for j in range(each[COHORTS], each[TERMS])
    ]
    for _, j in members:
        means[elements.cohort[j]] += (
            elements.people[j] / grid.cohorts[elements.cohort[j]].people * values.gains[j]
        )
    for track, j in members:
        flow = process.flows.index(process.stays[track // process.shape[1]])
        gain = values.gains[j]
        values.variances[flow] += elements.people[j] * (
            (gain - means[elements.cohort[j]]) ** 2 - gain**2
        )
    return values.variances


@jit
def _weights(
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
def _walk_back(
    model: ModelArrays,
    chances: Chances,
    path: _Path,
    elements: Elements,
    last: int,
    values: _Values,
    stop: Flag,
) -> None:
    groups, W, arriving = model.groups, values.staying, values.arriving
    for n in range(last, 0, -1):
        if stop[0]:
            return
        set_step(elements, n, values.entry, values.exits)
        for a in range(groups):
            for c in range(len(W)):
                arriving[c, a].fill(0)
                add(arriving[c, a], 1.0, W[c, a])
            for s in range(len(model.stays)):
                gain = values.arrival_gains[s * groups + a]
                arrival_gain(elements.bounds[s * groups + a], values.entry, values.gains, gain)
                add(arriving[model.stays[s, SOURCE], a], model.shares[s, a], gain)
            _add_square(values.variances[_BIRTHS], chances.births[n, a], arriving[0, a])
            for c in range(len(W)):
                _step_back(model, chances, path, elements, values, n, c, a)
        find_slopes(model, chances, n, path.counts[n - 1], path.risk[n - 1], values.slopes)
        for f in range(len(model.dependent)):
            for a in range(groups):
                for c in range(len(W)):
                    for b in range(groups):
                        if values.slopes[f, a, c, b]:
                            add(W[c, b], values.slopes[f, a, c, b], values.of_risk[f, a])


@jit_inlined
def _step_back(
    model: ModelArrays,
    chances: Chances,
    path: _Path,
    elements: Elements,
    values: _Values,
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
def _find_route(found: Floats, flow: Whole, a: int, values: _Values) -> None:
    """The value of taking a flow."""
    target, reward = values.arriving[flow[TARGET], a], values.rewards[flow[FLOW]]
    for o in range(len(found)):
        found[o] = target[o] + reward[o]


@jit_inlined
def _add_square(total: Floats, factor: float, values: Floats) -> None:
    if factor:
        for o in range(len(total)):
            total[o] += factor * values[o] ** 2
