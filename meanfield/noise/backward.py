"""A few counts' noise at a few times, by one adjoint pass from each."""

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario
from meanfield.common import (
    ModelArrays,
    Solved,
    call,
)
from meanfield.discrete.solver import weighted_counts
from meanfield.noise import varied
from meanfield.noise.adjoint import Path, Values, stay_weights, walk_back
from meanfield.noise.counts import Counts, Noise
from meanfield.noise.elements import (
    COHORTS,
    TERMS,
    Elements,
)
from meanfield.transmission import Chances, chances_along


def sample(
    scenario: BaseScenario,
    solved: Solved,
    elements: Elements,
    counts: Counts,
    steps: NDArray[np.intp],
    tracks: varied.Tracks | None = None,
) -> Noise:
    from scipy.interpolate import PchipInterpolator

    process, grid = scenario.process, scenario.grid
    model, chances = ModelArrays.of(process), Chances.of(scenario.grid)
    weighted = weighted_counts(grid, solved)
    risk = chances_along(grid, weighted[None])[0]
    arrivals = solved.arrivals(process, grid.births)
    weights = call(stay_weights, model, chances, arrivals, elements)
    hazard = np.array(
        [grid.hazard(c).T for c in range(process.shape[0] if tracks else 1)], order="C"
    )
    path = Path(solved.counts, solved.flows, arrivals, risk, weights, np.zeros_like(risk), hazard)

    def noise_at(
        step: int, people: Floats, flows: Floats, of_loads: bool = False
    ) -> tuple[Floats, Floats]:
        """With `of_loads`, people who have a profile or a k count by their weights."""
        values, ages = _start(scenario, elements, people, flows), None
        if tracks:
            ages = varied.ages_at_the_end(tracks, values.staying * (not of_loads))
            values.staying[process.varied] *= of_loads
        call(walk_back, model, chances, path, elements, ages, step, values)
        if ages:
            varied.add_time_0(ages, values.variances)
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
        means = np.tensordot([own, met], weighted[step])
        one, other = [own, met] / np.maximum(means, 1e-100)[..., None, None]
        both = np.reshape([one + other, one - other], (-1, *process.shape))
        variances, _ = noise_at(step, both, np.zeros((len(both), len(process.flows))), True)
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


def _add_forcing_of_quotas(scenario: BaseScenario, path: Path) -> None:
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


def _start(scenario: BaseScenario, elements: Elements, people: Floats, flows: Floats) -> Values:
    process, size = scenario.process, len(people)
    compartments, groups = process.shape
    return Values(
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
        variances=np.zeros((len(process.flows) + 2 + bool(process.varied), size)),
        biases=np.zeros(size),
    )


def _with_time_0(scenario: BaseScenario, elements: Elements, values: Values) -> Floats:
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
