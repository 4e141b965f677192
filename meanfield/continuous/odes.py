"""The continuous model as stiff ODEs, by LSODA, for laws that are sums of exponentials.

Each term of a stay's law is an ordinary compartment x_j, and so is a compartment without stays:

    x_j' = weight_j·(arrivals in its compartment) − (rate_j + infection + moves + deaths)·x_j

A quota D takes D·X/(|X| + ε) from its compartment, where ε shrinks with the tolerance.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp
from scipy.special import exprel

from frsir import RecoveryLaw, ScenarioError
from frsir.checks import Floats
from frsir.model.process import OUT, RateFlow
from frsir.scenarios.base import BaseScenario
from meanfield.common import FLOW, SOURCE, ModelArrays, Solved, Whole, fastest_rate, jit
from meanfield.continuous.rates import Places, Rates, find_arrivals, find_hazards, initial_people

_CELLS_AT_ONCE = 10**7
_TIGHTEST = 5e-14
_MOST_TERMS = 300  # the Jacobian is dense, and its cost grows with the cube


class _Terms(NamedTuple):
    """The state is these, and then the running total of each flow in each group."""

    compartment: Whole
    group: Whole
    flow: Whole  # by which it ends, if it has a rate
    weight: Floats
    rate: Floats
    initial: Floats


def can_solve(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> bool:
    mixtures = [law.rate_mixture(scenario.dt, scenario.t_end) for law in laws]
    terms = sum(len(each.rates) if each else np.inf for each in mixtures)
    return scenario.process.shape[1] * terms <= _MOST_TERMS and not scenario.process.profiled


def refinements(
    scenario: BaseScenario, laws: Sequence[RecoveryLaw], tolerance: float
) -> Iterator[Solved]:
    """Solutions with ever tighter control of each step's error."""
    terms = _terms(scenario, laws)
    for factor in (3e-3, 2e-4, 1e-5, 5e-7):
        step_tolerance = max(tolerance * factor, _TIGHTEST)
        yield _integrate(scenario, terms, step_tolerance)
        if step_tolerance == _TIGHTEST:
            return


def _terms(scenario: BaseScenario, laws: Sequence[RecoveryLaw]) -> _Terms:
    process, fastest = scenario.process, fastest_rate(scenario)
    shortest = 1e-3 * min(scenario.dt, 1 / fastest if fastest else np.inf)
    blocks = [
        np.array([[c], [a], [0], [1], [0], [people]], float)
        for (c, a), people in np.ndenumerate(process.people)
        if not process.stays_from(c)
    ]
    for s, (stay, law) in enumerate(zip(process.stays, laws, strict=True)):
        mixture = law.rate_mixture(shortest, scenario.t_end + process.oldest)
        assert mixture is not None
        initial = np.zeros((process.shape[1], len(mixture.rates)))
        for group, age, people in initial_people(process, s):
            left = mixture.weights * np.exp(-mixture.rates * age)
            initial[group] += people * left / left.sum()
        for a in np.flatnonzero(stay.shares):
            where = stay.source, a, process.flows.index(stay)
            values = stay.shares[a] * mixture.weights, mixture.rates, initial[a]
            blocks.append(np.array(np.broadcast_arrays(*where, *values), float))
    table = np.hstack(blocks)
    return _Terms(*table[:3].astype(np.int64), *table[3:])


def _integrate(scenario: BaseScenario, terms: _Terms, step_tolerance: float) -> Solved:
    """The solver is restarted where a rate jumps."""
    process, times, size = scenario.process, scenario.times, len(terms.rate)
    solved = Solved.started(scenario.process, scenario.steps)
    system = _System(scenario, terms, step_tolerance)
    state = np.append(terms.initial, solved.flows[0])
    totals, ending = np.zeros_like(solved.flows), np.zeros_like(solved.flows)

    # The susceptible and the infected are controlled relative to themselves, so that troughs stay
    # accurate. Whatever starts empty needs a floor.
    seeds = process.people[process.infected].sum()
    floor = np.full(
        len(state), 1e-3 * step_tolerance * max(seeds, 1e-12 * scenario.people_ever, 1e-200)
    )
    is_first = (terms.compartment == 0) & (0 in process.susceptible)
    floor[:size][is_first] = np.where(terms.initial[is_first] > 0, 1e-290, 1e-30 * floor[-1])
    infected = np.flatnonzero(np.isin(terms.compartment, process.infected))
    leaving = max(each.bound for each in process.deaths) + sum(
        max(each.bound for each in move.rates)
        for move in process.moves
        if move.source in process.infected
    )
    stretches = np.linspace(0, times[-1], 2 + min(int(leaving * times[-1] / 30), 1000))
    jumps = np.unique(np.concatenate([stretches, *process.breaks]))
    at_once = max(1, _CELLS_AT_ONCE // len(state))
    for start, end in itertools.pairwise(jumps):
        rows = np.arange(*np.searchsorted(times, [start, end], side="right"))
        # The clock restarts at each jump, so that the quickest transients stay resolvable.
        clock = np.unique(np.concatenate([[0], times[rows] - start, [end - start]]))
        if state[infected].any():
            # They stay above what is left of today's cases. Terms far below that need no accuracy.
            least = state[infected] @ np.exp(-(terms.rate[infected] + leaving) * (end - start))
            lowest = 1e-290 if process.is_sir or state[infected].all() else 1e-120
            floor[infected] = max(lowest, step_tolerance * least / len(infected))
        for quota, softness in zip(process.quotas, system.softness, strict=True):
            own = np.flatnonzero(terms.compartment == quota.source)
            floor[own] = 1e-3 * softness[terms.group[own]]
        system.begin(start, end)
        for first in range(0, len(clock) - 1, at_once):
            states = system.follow(state, clock[first : first + at_once + 1], step_tolerance, floor)
            state, filled = states[-1], rows[first : first + at_once]
            states = states[1 : len(filled) + 1]
            solved.counts[filled] = (states[:, :size] @ system.cells).reshape(-1, *process.shape)
            totals[filled] = states[:, size:].reshape(-1, *totals.shape[1:])
            ending[filled] = (states[:, :size] @ system.endings).reshape(-1, *totals.shape[1:])

    for place, flow in enumerate(process.flows):
        if flow.kind == "quota":
            solved.flows[1:, place] = np.diff(totals[:, place], axis=0)
            continue
        ends, lengths = np.array([ending[:-1, place], ending[1:, place]]), np.array(scenario.dt)
        if isinstance(flow, RateFlow):
            ends = _per_unit_of_rate(scenario, flow, solved.counts)
            lengths = np.transpose([rate.integrals(scenario.steps) for rate in flow.rates])
        solved.flows[1:, place] = _increments(totals[:, place], ends, lengths)
    return solved


def _per_unit_of_rate(scenario: BaseScenario, flow: RateFlow, counts: Floats) -> Floats:
    """A flow at the start and at the end of each interval."""
    process, ends = scenario.process, np.array([counts[:-1], counts[1:]])
    found = ends[:, :, flow.source]
    if flow.kind == "infection":
        matrices, matrix_of = process.mixing_in_cells(scenario.steps)
        own = matrix_of[1:, process.infections.index(flow)]
        infectious = flow.by @ ends
        for matrix in np.unique(own):
            found[:, own == matrix] *= infectious[:, own == matrix] @ matrices[matrix].T
    return found


def _increments(total: Floats, ends: Floats, length: Floats) -> Floats:
    """The rise of a running total in each interval.

    In a trough the rise drowns in the total's rounding error. There the flow is close to an
    exponential, whose integral follows from its two ends.
    """
    rise, logs = np.diff(total, axis=0), np.log(ends.clip(1e-300))
    drowned = (rise < 1e-10 * total[1:]) & (ends[0] > 0)
    return np.where(drowned, length * ends.max(axis=0) * exprel(-np.abs(logs[1] - logs[0])), rise)


class _System:
    """The equations between two jumps of the rates, on a clock that starts at the first."""

    def __init__(self, scenario: BaseScenario, terms: _Terms, tolerance: float) -> None:
        self.process = process = scenario.process
        self.terms, self.curves = terms, process.curves
        self.model, self.places = ModelArrays.of(process), Places.of(process)
        self.varies = any(curve.coefficients.shape[1] > 1 for curve in self.curves)
        self.longest_step = (
            min(scenario.dt, scenario.t_end / 256) if self.varies else scenario.t_end
        )
        compartments, groups = process.shape
        self.cells = np.eye(compartments * groups)[terms.compartment * groups + terms.group]
        flows = np.eye(len(process.flows) * groups)
        self.endings = flows[terms.flow * groups + terms.group] * terms.rate[:, None]
        rated = *process.infections, *process.moves
        self.rated = list(zip(rated, np.vstack(self.places[2:4]), strict=True))
        self.each_its_own = np.arange(len(process.infections))
        # ε by quota and group. It is well below both the doses and the people who could get them,
        # and the same for those of one source, which then share its last people in proportion.
        offered = np.zeros(process.shape)
        for flow in process.quotas:
            offered[flow.source] += [rate.integrals(1)[0] for rate in flow.rates]
        sizes = np.minimum(offered, scenario.people_ever).clip(1e-100)
        self.softness = max(0.1 * tolerance, 1e-13) * sizes[[q.source for q in process.quotas]]
        # A flat tuple of arrays is the quickest thing to hand to compiled code.
        self.constants = (*self.model, *self.places, *terms, self.softness)

    def begin(self, start: float, end: float) -> None:
        self.start, self.last = start, np.nextafter(end, start)
        self.rates = self._rates_at(0.0)

    def follow(self, state: Floats, clock: Floats, rtol: float, atol: Floats) -> Floats:
        """The states at the times in `clock`, from `state` at the first."""
        moving = self.rates.curves[self.places.moves].max(initial=0)
        quickest = max(self.terms.rate.max(), moving, 1 / clock[-1])
        first_step = min(max(1e-3 * rtol / quickest, 1e-13 * clock[0]), clock[1] - clock[0])
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            try:
                return odeint(
                    self.slope, state, clock, Dfun=self.jacobian, tfirst=True,
                    rtol=rtol, atol=atol, h0=first_step, hmax=self.longest_step, mxstep=20_000,
                )  # fmt: skip
            except ODEintWarning:  # LSODA is the quicker, but may miss that the system is stiff
                pass
        result = solve_ivp(
            self.slope, (clock[0], clock[-1]), state, "Radau", clock, jac=self.jacobian,
            rtol=10 * rtol, atol=atol, first_step=first_step, max_step=self.longest_step,
        )  # fmt: skip
        if not result.success:
            raise ScenarioError(
                f"The continuous equations could not be integrated ({result.message}): loosen "
                "the tolerance, or check that infection_rate is per S–I pair."
            )
        return result.y.T

    def _rates_at(self, time: float) -> Rates:
        time = min(self.start + time, self.last)
        values = np.array([curve.at(time) for curve in self.curves])
        return Rates(values, self.process.mixing_at(time), self.each_its_own)

    def slope(self, time: float, state: Floats) -> Floats:
        now = self._rates_at(time) if self.varies else self.rates
        return _slope(state, *self.constants, *now)

    def jacobian(self, time: float, state: Floats) -> Floats:
        rates, mixing, _ = self._rates_at(time) if self.varies else self.rates
        process, terms, size = self.process, self.terms, len(self.terms.rate)
        people = (state[:size] @ self.cells).reshape(process.shape)
        # How each compartment, flow, arrival and hazard of each group changes with each term.
        of_people = self.cells.T.reshape(*process.shape, size)
        of_flows = self.endings.T.reshape(-1, process.shape[1], size).copy()
        of_arrivals, of_hazards = np.zeros((2, *of_people.shape))
        hazards = np.zeros(process.shape) + rates[self.places.deaths]
        for f, (flow, places) in enumerate(self.rated):
            rate, of_flow = rates[places], of_flows[process.flows.index(flow)]
            if flow.kind == "infection":
                of_force = rate[:, None] * flow.by[terms.compartment] * mixing[f][:, terms.group]
                of_hazards[flow.source] += of_force
                of_flow += people[flow.source, :, None] * of_force
                rate = of_force @ state[:size]
            hazards[flow.source] += rate
            of_flow += rate[:, None] * of_people[flow.source]
        for flow, places, soft in zip(
            process.quotas, self.places.quotas, self.softness, strict=True
        ):
            slope = rates[places] * soft / (np.abs(people[flow.source]) + soft) ** 2
            of_flows[process.flows.index(flow)] = slope[:, None] * of_people[flow.source]
            of_arrivals[flow.source] -= of_flows[process.flows.index(flow)]
        for of_flow, each in zip(of_flows, process.flows, strict=True):
            if each.target != OUT:
                of_arrivals[each.target] += of_flow
        where, matrix = (terms.compartment, terms.group), np.zeros((len(state), len(state)))
        matrix[:size, :size] = terms.weight[:, None] * of_arrivals[where]
        matrix[:size, :size] -= state[:size, None] * of_hazards[where]
        matrix[np.diag_indices(size)] -= terms.rate + hazards[where]
        matrix[size:, :size] = of_flows.reshape(-1, size)
        return matrix


@jit
def _slope(state: Floats, *arrays: Any) -> Floats:
    model, places, terms = ModelArrays(*arrays[:7]), Places(*arrays[7:12]), _Terms(*arrays[12:18])
    softness, rates = arrays[18], Rates(*arrays[19:])
    size, groups = len(terms.rate), model.groups
    slope, work = np.zeros_like(state), np.zeros((3, len(model.has_stays), groups))
    people, hazards, arrivals = work[0], work[1], work[2]
    flows, force = slope[size:].reshape(-1, groups), np.empty((len(model.weights), groups))
    for j in range(size):
        people[terms.compartment[j], terms.group[j]] += state[j]
        flows[terms.flow[j], terms.group[j]] += terms.rate[j] * state[j]
    for q in range(len(softness)):
        flow = model.dependent[len(model.weights) + q]
        for a in range(groups):
            there = people[flow[SOURCE], a]
            offered = rates.curves[places.quotas[q, a]]
            flows[flow[FLOW], a] = offered * there / (abs(there) + softness[q, a])
    find_hazards(model, places, rates, people, force, hazards)
    find_arrivals(model, places, rates.curves, people, force, flows, arrivals)
    for j in range(size):
        c, a = terms.compartment[j], terms.group[j]
        slope[j] = terms.weight[j] * arrivals[c, a] - (terms.rate[j] + hazards[c, a]) * state[j]
    return slope
