"""The linear noise approximation (van Kampen), forward: C ← J·C·Jᵀ + D for each source of noise.

The state is the stays' elements, the other compartments and the flows' running totals. The last two
kinds are tracks of one element. A step keeps a share d_j of element j, and adds a share entry_j of
the arrivals in its track, which depend only on each track's count and on its endings. So J is
diagonal plus low rank, and a step costs two passes over C.
"""

import numpy as np

from frsir.by_reference import by_reference
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario
from meanfield.common import SOURCE, ModelArrays, Solved, call, jit_internal, jit_without_refcounts
from meanfield.noise.counts import Counts, Noise
from meanfield.noise.elements import COHORTS, TERMS, Elements, set_step
from meanfield.noise.linear_step import State, Step, Tracks, linearise
from meanfield.noise.vectors import add, clear, dot, form, total_of
from meanfield.transmission import Chances


def size_of(scenario: BaseScenario, elements: Elements) -> int:
    process = scenario.process
    plain = sum(not process.stays_from(c) for c in range(process.shape[0]))
    return len(elements.entry) + plain * process.shape[1] + len(process.flows)


def propagate(
    scenario: BaseScenario, solved: Solved, elements: Elements, counts: Counts, *, split: bool
) -> Noise:
    process, rows = scenario.process, scenario.steps + 1
    tracks = _tracks(scenario, elements, counts, split)
    size, count, layers = tracks.starts[-1], len(tracks.group), tracks.layer.max() + 1
    single = size - len(elements.entry)
    people = np.append(elements.people, np.zeros(single))
    for k in np.flatnonzero((tracks.stay == OUT) & (tracks.compartment != OUT)):
        people[tracks.starts[k]] = process.people[tracks.compartment[k], tracks.group[k]]
    by_flow = len(process.dependent), process.shape[1]
    step = Step(
        entry=np.append(elements.entry, np.ones(single)),
        exits=np.append(elements.exits, np.zeros(single)),
        kept=np.ones(size),
        response=np.zeros((count, count, 2)),
        risk=np.zeros(by_flow),
        free=np.zeros(process.shape),
        slopes=np.zeros((*by_flow, *process.shape)),
        directions=np.zeros((*by_flow, count)),
        own=np.zeros((layers, size)),
        crossed=np.zeros((layers, count, size)),
        shared=np.zeros((layers, count, count)),
        vectors=np.zeros((4, count)),
    )
    state = State(
        people=people,
        faded=np.zeros((layers, size)),
        bias=np.zeros(size),
        covariance=np.zeros((layers, size, size)),
        sums=np.zeros((count, 2, size)),
        moments=np.zeros((count, count)),
        with_arrivals=np.zeros((count, size)),
        arrivals=np.zeros((count, count)),
    )
    _add_choices_of_time_0(scenario, elements, tracks, state)
    compartments = process.shape[0]
    noise = Noise(
        np.arange(rows),
        np.zeros((rows, layers, len(counts.names))),
        np.zeros((rows, compartments, compartments)),
        np.zeros((rows, len(counts.names))),
    )
    arrivals = solved.arrivals(process, scenario.grid.births)
    model, chances = ModelArrays.of(process), Chances.of(scenario.grid)
    call(_advance, model, chances, solved.counts, arrivals, elements, tracks, step, state, noise)
    return noise


def _tracks(scenario: BaseScenario, elements: Elements, counts: Counts, split: bool) -> Tracks:
    process, grid, (compartments, groups) = scenario.process, scenario.grid, scenario.process.shape
    rows = [(f.source, a, process.flows.index(f)) for f in process.stays for a in range(groups)]
    shares = [f.shares[a] for f in process.stays for a in range(groups)]
    rows += [(c, a, OUT) for c, a in np.ndindex(process.shape) if not process.stays_from(c)]
    living, flows = len(rows), len(process.flows)
    compartment, group, stay = np.array(rows + [(OUT, 0, OUT)] * flows, np.int64).T.copy()
    entries = np.zeros((compartments + 1, groups, living + flows))  # the last is for OUT
    where = compartment[:living], group[:living]
    entries[(*where, np.arange(living))] = shares + [1.0] * (living - len(shares))
    routes = entries[[flow.target for flow in process.flows]]
    routes[:, :, living:] = np.eye(flows)[:, None]
    singles = len(elements.entry) + np.arange(living + flows - len(shares) + 1)
    readout = np.hstack([counts.people[(slice(None), *where)], counts.flows])
    return Tracks(
        starts=np.append(elements.bounds[:, COHORTS], singles),
        compartment=compartment,
        group=group,
        stay=stay,
        entries=entries,
        routes=routes,
        readout=np.ascontiguousarray(readout),
        layer=np.arange(flows + 2) if split else np.zeros(flows + 2, np.int64),
        has_noise=np.array([1] * flows + [grid.births.any(), grid.death_chance.any()], np.int64),
    )


def _add_choices_of_time_0(
    scenario: BaseScenario, elements: Elements, tracks: Tracks, state: State
) -> None:
    """Each cohort is shared out among its stays by chance."""
    members: dict[int, dict[int, int]] = {}
    for k, bounds in enumerate(elements.bounds):
        for j in range(bounds[COHORTS], bounds[TERMS]):
            members.setdefault(elements.cohort[j], {})[j] = tracks.layer[tracks.stay[k]]
    for layers in members.values():
        people, block = elements.people[list(layers)], np.ix_(list(layers), list(layers))
        for (j, layer), unit in zip(layers.items(), np.eye(len(people)), strict=True):
            gap = unit - people / people.sum()
            state.faded[layer, j] = elements.people[j]
            state.covariance[layer][block] += elements.people[j] * np.outer(gap, gap)


@jit_without_refcounts
def _advance(
    model: ModelArrays,
    chances: Chances,
    counts: Floats,
    arrivals: Floats,
    elements: Elements,
    tracks: Tracks,
    step: Step,
    state: State,
    noise: Noise,
    stop: Flag,
) -> None:
    model, chances, elements, noise = by_reference(model, chances, elements, noise)
    tracks, step, state = by_reference(tracks, step, state)
    # Row n − 1 is read off on the way into step n, so one more step is begun than is made.
    for n in range(1, len(counts) + 1):
        if stop[0]:
            return
        if n < len(counts):
            set_step(elements, n, step.entry, step.exits)
            linearise(model, chances, counts[n - 1], arrivals[n], n, tracks, step, state)
        clear(state.moments)
        for layer in range(len(state.covariance)):
            if tracks.has_noise[layer]:
                _sum_tracks(tracks, step, state, layer)
                _read_variances(tracks, state, noise.variances[n - 1, layer])
                if n < len(counts):
                    _step_covariance(tracks, step, state, layer)
        _read_the_rest(tracks, state, step.vectors, noise, n - 1)
        if n < len(counts):
            _step_bias(model, tracks, step, state)


@jit_internal
def _sum_tracks(tracks: Tracks, step: Step, state: State, layer: int) -> None:
    """Each element's covariance with each track's count and endings."""
    clear(state.sums)
    for k in range(len(tracks.group)):
        counted, ending = state.sums[k, 0], state.sums[k, 1]
        for i in range(tracks.starts[k], tracks.starts[k + 1]):
            row, chance = state.covariance[layer, i], step.exits[i]
            for j in range(len(row)):
                counted[j] += row[j]
                ending[j] += chance * row[j]


@jit_internal
def _read_variances(tracks: Tracks, state: State, variances: Floats) -> None:
    moments = state.arrivals
    for k in range(len(moments)):
        for t in range(len(moments)):
            moments[k, t] = total_of(state.sums[k, 0, tracks.starts[t] : tracks.starts[t + 1]])
            state.moments[k, t] += moments[k, t]
    for o in range(len(variances)):
        variances[o] = form(moments, tracks.readout[o], tracks.readout[o])


@jit_internal
def _read_the_rest(tracks: Tracks, state: State, room: Floats, noise: Noise, row: int) -> None:
    for c in range(noise.covariances.shape[1]):
        for other in range(c):
            found = form(state.moments, tracks.readout[c], tracks.readout[other])
            noise.covariances[row, other, c] = found
    for k in range(len(tracks.group)):
        room[0, k] = total_of(state.bias[tracks.starts[k] : tracks.starts[k + 1]])
    for o in range(len(tracks.readout)):
        noise.biases[row, o] = dot(tracks.readout[o], room[0])


@jit_internal
def _step_covariance(tracks: Tracks, step: Step, state: State, layer: int) -> None:
    """C ← d·C·d + U·entryᵀ + entry·Uᵀ + entry·Q·entryᵀ + own, with U and Q of the arrivals."""
    count, starts, entry, kept = len(tracks.group), tracks.starts, step.entry, step.kept
    U, Q = state.with_arrivals, state.arrivals
    clear(U)
    for t in range(count):
        for k in range(count):
            for kind in range(2):
                if step.response[t, k, kind]:
                    add(U[t], step.response[t, k, kind], state.sums[k, kind])
    for t in range(count):
        counted, ending = step.vectors[0], step.vectors[1]
        for k in range(count):
            part = U[t, starts[k] : starts[k + 1]]
            counted[k], ending[k] = total_of(part), dot(part, step.exits[starts[k] : starts[k + 1]])
        for other in range(count):
            total = step.shared[layer, t, other]
            for k in range(count):
                total += (
                    step.response[other, k, 0] * counted[k] + step.response[other, k, 1] * ending[k]
                )
            Q[t, other] = total
        row, crossed = U[t], step.crossed[layer, t]
        for j in range(len(row)):
            row[j] = row[j] * kept[j] + crossed[j]

    for k in range(count):
        carried = U[k]
        for i in range(starts[k], starts[k + 1]):
            whole, kept_i, entry_i = state.covariance[layer, i], kept[i], entry[i]
            for t in range(count):
                first, last, across = starts[t], starts[t + 1], U[t, i] + entry_i * Q[k, t]
                row, d = whole[first:last], kept[first:last]
                w, u = entry[first:last], carried[first:last]
                for j in range(len(row)):
                    value = kept_i * d[j] * row[j] + across * w[j] + entry_i * u[j]
                    row[j] = value if abs(value) > 1e-250 else 0.0
            whole[i] += step.own[layer, i]


@jit_internal
def _step_bias(model: ModelArrays, tracks: Tracks, step: Step, state: State) -> None:
    """b ← J·b + Cov(S, the chance of infection)·(the move of one infection).

    A quota takes as many whatever their number, and so adds no such term until they run out.
    """
    count, starts, arrivals = len(tracks.group), tracks.starts, step.vectors[0]
    clear(arrivals)
    for k in range(count):
        bias = state.bias[starts[k] : starts[k + 1]]
        counted, ending = total_of(bias), dot(bias, step.exits[starts[k] : starts[k + 1]])
        for t in range(count):
            arrivals[t] += step.response[t, k, 0] * counted + step.response[t, k, 1] * ending
        for f in range(len(model.dependent)):
            source, a, covariance = model.dependent[f, SOURCE], tracks.group[k], 0.0
            counts = f < len(model.weights) or step.free[source, a] < 0
            if counts and source == tracks.compartment[k]:
                for t in range(count):
                    c, b = tracks.compartment[t], tracks.group[t]
                    if c != OUT:
                        covariance += step.slopes[f, a, c, b] * state.moments[k, t]
                add(arrivals, covariance, step.directions[f, a])
    for k in range(count):
        for j in range(starts[k], starts[k + 1]):
            value = step.kept[j] * state.bias[j] + step.entry[j] * arrivals[k]
            state.bias[j] = value if abs(value) > 1e-250 else 0.0
