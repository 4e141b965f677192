"""The continuous model as a stiff system of ODEs, for laws that are sums of exponentials."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp
from scipy.special import exprel

from frsir import RecoveryLaw, Scenario, ScenarioError
from frsir.checks import Floats
from frsir.laws.mixtures import Mixture
from meanfield.common import compiled, fastest_rate

# The state is S, R, the infections and recoveries so far, and then the infectious compartments.
_FIXED = 4
_RECORDS_AT_ONCE = 100_000
_TIGHTEST = 5e-14


def refinements(scenario: Scenario, law: RecoveryLaw, tolerance: float) -> Iterator[Floats]:
    """Solutions with ever tighter control of each step's error."""
    fastest = fastest_rate(scenario)
    shortest = 1e-3 * min(scenario.dt, 1 / fastest if fastest else np.inf)
    mixture = law.rate_mixture(shortest, scenario.t_end + scenario.initial_ages[-1][0])
    assert mixture is not None
    for factor in (3e-3, 2e-4, 1e-5, 5e-7):
        step_tolerance = max(tolerance * factor, _TIGHTEST)
        yield _integrate(scenario, mixture, step_tolerance)
        if step_tolerance == _TIGHTEST:
            return


def _integrate(scenario: Scenario, mixture: Mixture, step_tolerance: float) -> Floats:
    """x_j' = weight_j·ω·S·I − (rate_j + γ)·x_j with I = Σ x_j, restarted where a rate jumps."""
    weights, rates = mixture.weights, mixture.rates
    initial = np.zeros_like(weights)
    for age, share in scenario.initial_ages:
        left = weights * np.exp(-rates * age)
        initial += scenario.infected * share * left / left.sum()
    state = np.concatenate([[scenario.susceptible, scenario.recovered, 0, 0], initial])
    times = scenario.times
    values, recovering = np.zeros((len(times), 5)), np.zeros(len(times))
    values[0, :3] = scenario.susceptible, scenario.infected, scenario.recovered

    # S and I are controlled relative to themselves, so that troughs stay accurate.
    floor = np.full(len(state), 1e-290)
    floor[1:_FIXED] = (
        1e-3 * step_tolerance * max(scenario.infected, 1e-12 * scenario.people_ever, 1e-200)
    )
    if not scenario.susceptible:
        floor[0] = 1e-30 * floor[1]
    deaths = scenario.curves[2].bound
    stretches = np.linspace(0, times[-1], 2 + int(deaths * times[-1] / 30))
    jumps = np.unique(np.concatenate([stretches, *(curve.jumps for curve in scenario.curves)]))
    varies_smoothly = any(curve.coefficients.shape[1] > 1 for curve in scenario.curves)
    longest_step = min(scenario.dt, times[-1] / 256) if varies_smoothly else times[-1]
    for start, end in itertools.pairwise(jumps):
        rows = np.arange(*np.searchsorted(times, [start, end], side="right"))
        # The clock restarts at each jump, so that the quickest transients stay resolvable.
        clock = np.unique(np.concatenate([[0], times[rows] - start, [end - start]]))
        # I stays above what is left of today's cases. Parts far below that need no accuracy.
        least = state[_FIXED:] @ np.exp(-(rates + deaths) * (end - start))
        floor[_FIXED:] = max(1e-290, step_tolerance * least / len(rates))
        system = _System(scenario, mixture, start, end, varies_smoothly)
        for first in range(0, len(clock) - 1, _RECORDS_AT_ONCE):
            part = clock[first : first + _RECORDS_AT_ONCE + 1]
            states = system.follow(state, part, step_tolerance, floor, longest_step)
            state, filled = states[-1], rows[first : first + _RECORDS_AT_ONCE]
            states = states[1 : len(filled) + 1]
            values[filled] = np.c_[
                states[:, 0], states[:, _FIXED:].sum(axis=1), states[:, 1:_FIXED]
            ]
            recovering[filled] = states[:, _FIXED:] @ rates
    contact = scenario.curves[1].integrals(scenario.steps)
    values[1:, 3] = _increments(values[:, 3], values[:, 0] * values[:, 1], contact)
    values[1:, 4] = _increments(values[:, 4], recovering, scenario.dt)
    return values


def _increments(total: Floats, flow: Floats, length: Floats | float) -> Floats:
    """The rise of a running total in each interval.

    In a trough the rise drowns in the total's rounding error. There the flow is close to an
    exponential, whose integral follows from its two ends.
    """
    rise = np.diff(total)
    logs = np.log(flow.clip(1e-300))
    drowned = (rise < 1e-10 * total[1:]) & (flow[:-1] > 0)
    mean = np.maximum(flow[:-1], flow[1:]) * exprel(-np.abs(np.diff(logs)))
    return np.where(drowned, length * mean, rise)


class _System:
    """The equations between two jumps of the rates, on a clock that starts at `start`."""

    def __init__(
        self, scenario: Scenario, mixture: Mixture, start: float, end: float, varies: bool
    ) -> None:
        self.curves, self.weights, self.rates = scenario.curves, mixture.weights, mixture.rates
        self.start, self.last = start, np.nextafter(end, start)
        self.constants = None if varies else self._rates_at(0.0)

    def follow(
        self, state: Floats, clock: Floats, rtol: float, atol: Floats, longest_step: float
    ) -> Floats:
        """The states at the times in `clock`, from `state` at the first."""
        first_step = min(max(1e-3 * rtol / self.rates.max(), 1e-13 * clock[0]), clock[1] - clock[0])
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            try:
                return odeint(
                    self.slope, state, clock, Dfun=self.jacobian, tfirst=True,
                    rtol=rtol, atol=atol, h0=first_step, hmax=longest_step, mxstep=20_000,
                )  # fmt: skip
            except ODEintWarning:  # LSODA is the quicker, but may miss that the system is stiff
                pass
        result = solve_ivp(
            self.slope, (clock[0], clock[-1]), state, "Radau", clock, jac=self.jacobian,
            rtol=10 * rtol, atol=atol, first_step=first_step, max_step=longest_step,
        )  # fmt: skip
        if not result.success:
            raise ScenarioError(
                f"The continuous equations could not be integrated ({result.message}): loosen "
                "the tolerance, or check that infection_rate is per S–I pair."
            )
        return result.y.T

    def _rates_at(self, time: float) -> tuple[float, ...]:
        return tuple(curve.at(min(self.start + time, self.last)) for curve in self.curves)

    def slope(self, time: float, state: Floats) -> Floats:
        return _slope(state, self.weights, self.rates, *(self.constants or self._rates_at(time)))

    def jacobian(self, time: float, state: Floats) -> Floats:
        _, contact, deaths = self.constants or self._rates_at(time)
        cases = np.zeros(len(state))
        cases[0], cases[_FIXED:] = contact * state[_FIXED:].sum(), contact * state[0]
        matrix = np.outer(np.concatenate([[-1, 0, 1, 0], self.weights]), cases)
        matrix[[1, 3], _FIXED:] = self.rates
        matrix[np.diag_indices_from(matrix)] -= np.append(
            [deaths, deaths, 0, 0], self.rates + deaths
        )
        return matrix


@compiled
def _slope(
    state: Floats, weights: Floats, rates: Floats, births: float, contact: float, deaths: float
) -> Floats:
    infectious = state[_FIXED:]
    cases = contact * state[0] * infectious.sum()
    recoveries = (rates * infectious).sum()
    slope = np.empty_like(state)
    slope[0] = births - cases - deaths * state[0]
    slope[1] = recoveries - deaths * state[1]
    slope[2], slope[3] = cases, recoveries
    slope[_FIXED:] = weights * cases - (rates + deaths) * infectious
    return slope
