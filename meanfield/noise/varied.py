"""The adjoint pass for compartments with a profile or a k, where people's ages count.

With λ(n) the value of one more unit of the load Y(n), someone who is there is worth ν·Σ p_j·λ over
the rest of their stay, and then the value of where they go. For those who entered in each step this
keeps the mean of that value, its variance over the stay's length, and the mean of A = Σ p_j·λ.
The factor ν adds E[A²]/k to the variance, as a source of its own.
"""

from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.model.grid import Grid, exit_hazards
from frsir.model.process import OUT
from meanfield.common import FLOW, SOURCE, TARGET, ModelArrays, Whole, jit_inlined
from meanfield.transmission import Chances

INDIVIDUALS, DEATHS = -3, -1  # among the sources
MEAN, SPREAD, WORTH = range(3)
_NEGLIGIBLE = 1e-14


class Tracks(NamedTuple):
    """One for each stay of such a compartment in each group, and then one for each cohort of time 0
    in each of its stays."""

    is_varied: np.ndarray  # by compartment
    compartment: Whole
    group: Whole
    flow: Whole  # or OUT for a stay that never ends
    target: Whole
    cohort: Whole  # or OUT for those who enter later
    memory: Whole  # the lags at which anyone is left
    first_row: Whole
    share: Floats  # of the arrivals; for a cohort, its people
    inverse_k: Floats
    survival: Floats  # track, lag
    hazards: Floats
    means: Floats


class Ages(NamedTuple):
    tracks: Tracks
    values: Floats  # (MEAN, SPREAD, WORTH), row, count. A track has a row for each step of entry.
    room: Floats


def tracks_of(grid: Grid) -> Tracks:
    flows, aged, whole, real, curves = grid.process.flows, grid.with_ages, [], [], []
    for c in grid.process.varied:
        k = grid.process.infectiousness[c].k
        for place, stay in enumerate(aged.stays_from(c)):
            flow = flows.index(stay.flow) if stay.flow in flows else OUT
            own = [(a, OUT, share, None) for a, share in enumerate(stay.flow.shares.tolist())] + [
                (each.group, number, each.people * each.stay_chances[place], each.age)
                for number, each in enumerate(aged.cohorts)
                if each.compartment == c
            ]
            for group, cohort, share, age in (each for each in own if each[2]):
                survival = stay.survival if age is None else stay.initial_survival(age)
                memory = np.count_nonzero(survival > _NEGLIGIBLE)
                whole.append((c, group, flow, stay.flow.target, cohort, memory))
                real.append((share, 1 / k))
                hazards = exit_hazards(survival * (survival > _NEGLIGIBLE))
                curves.append((survival, hazards, grid.profile_means(c, age or 0.0)))
    compartment, group, flow_of, target, cohort_of, memories = np.array(whole, np.int64).T.copy()
    rows = np.cumsum([0, *np.where(cohort_of == OUT, grid.steps + 1, 1)])
    return Tracks(
        np.isin(np.arange(grid.process.shape[0]), grid.process.varied),
        *(compartment, group, flow_of, target, cohort_of, memories, rows),
        *np.array(real).T.copy(),
        *np.array(curves).swapaxes(0, 1).copy(),
    )


def work_of(tracks: Tracks, steps: np.ndarray) -> float:
    """The rows that are visited on the way back from each of these steps."""
    memories = tracks.memory[tracks.cohort == OUT, None]
    reach = np.minimum(steps, memories)
    return float((reach * (steps - reach / 2)).sum())


def ages_at_the_end(tracks: Tracks, people: Floats) -> Ages:
    """`people` has what each person who is there then adds, by compartment, group and count."""
    values = np.zeros((3, tracks.first_row[-1], people.shape[2]))
    values[MEAN] = np.repeat(people[tracks.compartment, tracks.group], np.diff(tracks.first_row), 0)
    return Ages(tracks, values, np.zeros((6, people.shape[2])))


def add_time_0(ages: Ages, variances: Floats) -> None:
    """The stay that each person of time 0 is in, and its length."""
    tracks, values = ages.tracks, ages.values[:, ages.tracks.first_row[:-1]]
    for cohort in set(tracks.cohort.tolist()) - {OUT}:
        own = np.flatnonzero(tracks.cohort == cohort)
        mean = np.average(values[MEAN, own], axis=0, weights=tracks.share[own])
        for t in own[tracks.flow[own] != OUT]:
            spread = values[SPREAD, t] + (values[MEAN, t] - mean) ** 2
            variances[tracks.flow[t]] += tracks.share[t] * spread


@jit_inlined
def has_ages(ages: Ages | None, compartment: int) -> bool:
    if ages is None:
        return False
    return bool(ages.tracks.is_varied[compartment])


@jit_inlined
def _entries(tracks: Tracks, t: int, n: int) -> tuple[int, int]:
    """The latest and the earliest step of entry of those who may be there after step n."""
    if tracks.cohort[t] != OUT:
        return 0, int(n >= tracks.memory[t])
    return n, max(1, n - tracks.memory[t] + 1)


@jit_inlined
def _present(tracks: Tracks, t: int, entry: int, n: int, arrivals: Floats, hazard: Floats) -> float:
    """How many of those who entered in a step are there after step n."""
    c, a = tracks.compartment[t], tracks.group[t]
    entered = tracks.share[t] * (arrivals[entry, c, a] if entry else 1.0)
    return float(
        entered * tracks.survival[t, n - entry] * np.exp(hazard[c, a, entry] - hazard[c, a, n])
    )


@jit_inlined
def add_loads(
    ages: Ages, n: int, arrivals: Floats, hazard: Floats, worth: Floats, variances: Floats
) -> None:
    """Add the worth λ of the load after step n, by compartment, group and count, and clear it."""
    tracks, values, individuals = ages.tracks, ages.values, variances[INDIVIDUALS]
    for t in range(len(tracks.group)):
        own, (latest, earliest) = (
            worth[tracks.compartment[t], tracks.group[t]],
            _entries(tracks, t, n),
        )
        for entry in range(latest, earliest - 1, -1):
            row, weight = tracks.first_row[t] + entry, tracks.means[t, n - entry]
            if not weight:
                continue
            mean, later = values[MEAN, row], values[WORTH, row]
            scale = tracks.inverse_k[t] * _present(tracks, t, entry, n, arrivals, hazard)
            for o in range(len(own)):
                now = weight * own[o]
                individuals[o] += scale * now * (now + 2 * later[o])
                mean[o] += now
                later[o] += now
    for c in range(len(worth)):
        if tracks.is_varied[c]:
            worth[c].fill(0)


@jit_inlined
def add_arrivals(ages: Ages, n: int, arrivals: Floats, arriving: Floats, variances: Floats) -> None:
    """Set the value of entering in step n, and add the chance in which stay, and how long."""
    tracks, values = ages.tracks, ages.values
    for t in range(len(tracks.group)):
        if tracks.cohort[t] == OUT:
            found, mean = (
                arriving[tracks.compartment[t], tracks.group[t]],
                values[MEAN, tracks.first_row[t] + n],
            )
            for o in range(len(found)):
                found[o] += tracks.share[t] * mean[o]
    for t in range(len(tracks.group)):
        if tracks.cohort[t] == OUT and tracks.flow[t] != OUT:
            c, a, row = tracks.compartment[t], tracks.group[t], tracks.first_row[t] + n
            own, entering = variances[tracks.flow[t]], tracks.share[t] * arrivals[n, c, a]
            for o in range(len(own)):
                gap = values[MEAN, row, o] - arriving[c, a, o]
                own[o] += entering * (values[SPREAD, row, o] + gap * gap)


@jit_inlined
def step_back(
    model: ModelArrays,
    chances: Chances,
    ages: Ages,
    n: int,
    arrivals: Floats,
    hazard: Floats,
    arriving: Floats,
    rewards: Floats,
    variances: Floats,
) -> None:
    """Take every value to the start of step n, and add the noise of its deaths and moves.

    w is the value of someone who is not interrupted. As elsewhere, the noise of a death or a move
    is that given the length of the stay.
    """
    tracks, values = ages.tracks, ages.values
    ending, moved, sums, squares, route = (
        ages.room[0],
        ages.room[1],
        ages.room[2],
        ages.room[3],
        ages.room[4],
    )
    for t in range(len(tracks.group)):
        c, a = tracks.compartment[t], tracks.group[t]
        g, moving, people = chances.death[n, a], 0.0, 0.0
        ages.room.fill(0)
        if tracks.flow[t] != OUT:
            _find_route(ending, arriving[tracks.target[t], a], rewards[tracks.flow[t]])
        for m in range(len(model.moves)):
            if model.moves[m, SOURCE] == c:
                moving += chances.move[n, m, a]
                _find_route(
                    route, arriving[model.moves[m, TARGET], a], rewards[model.moves[m, FLOW]]
                )
                for o in range(len(route)):
                    moved[o] += chances.move[n, m, a] * route[o]
        kept, (latest, earliest) = (1 - g) * (1 - moving), _entries(tracks, t, n - 1)
        for entry in range(latest, earliest - 1, -1):
            row, e = tracks.first_row[t] + entry, tracks.hazards[t, n - entry]
            mean, spread, later = values[MEAN, row], values[SPREAD, row], values[WORTH, row]
            present = _present(tracks, t, entry, n - 1, arrivals, hazard) if kept < 1 else 0.0
            people += present
            for o in range(len(mean)):
                gap = ending[o] - mean[o]
                w, of_w = mean[o] + e * gap, (1 - e) * (e * gap * gap + spread[o])
                sums[o] += present * w
                squares[o] += present * (w * w + of_w)
                mean[o], spread[o] = (1 - g) * moved[o] + kept * w, kept * kept * of_w
                later[o] *= kept * (1 - e)
        stays = 1 - moving
        for o in range(len(sums)):  # the square of y = moved + stays·w, summed over the people
            of_y = people * moved[o] ** 2 + 2 * moved[o] * stays * sums[o] + stays**2 * squares[o]
            variances[DEATHS, o] += g * (1 - g) * of_y
        for m in range(len(model.moves)):
            if model.moves[m, SOURCE] == c and moving > 0:
                _find_route(
                    route, arriving[model.moves[m, TARGET], a], rewards[model.moves[m, FLOW]]
                )
                own, chance = variances[model.moves[m, FLOW]], (1 - g) * chances.move[n, m, a]
                for o in range(len(own)):
                    gap = route[o] - moved[o]
                    taken = people * gap**2 - 2 * gap * stays * sums[o] + stays**2 * squares[o]
                    left = (
                        moving**2 * squares[o]
                        - 2 * moving * moved[o] * sums[o]
                        + people * moved[o] ** 2
                    )
                    own[o] += chance * (taken + stays / moving * left)


@jit_inlined
def _find_route(found: Floats, target: Floats, reward: Floats) -> None:
    for o in range(len(found)):
        found[o] = target[o] + reward[o]
