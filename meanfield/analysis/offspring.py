"""How many people one case infects, and how long after their own infection."""

import math
from dataclasses import dataclass

import numpy as np

from frsir import ScenarioError
from frsir.checks import Floats
from frsir.model.grid import Grid
from frsir.model.network_theory import require_well_mixed
from frsir.model.profiles import Infectiousness
from frsir.model.sojourns import HeldRates, reproduction_number
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.analysis.lags import SINGLE_LAGS, Lags

_FAR = 1e12  # steps, beyond which a finite moment has nothing left


@dataclass(frozen=True)
class Offspring:
    """Of a typical case in a naive population, without interventions or season.

    Attributes:
        mean: the number of people whom they infect, which is R₀.
        dispersion: the size of the negative binomial law with that number's mean and variance. It
            is infinite for Poisson numbers, 0 if the variance is infinite, and NaN if the mean is.
        generation_time: the mean time from their infection to those that they cause.

    Examples:
        >>> from frsir import FixedDuration, Scenario
        >>> from meanfield import offspring
        >>> flu = Scenario(
        ...     population=1e6, infected=5, r0=2, recovery=FixedDuration(4), t_end=50, dt=0.1
        ... )
        >>> round(offspring(flu.replace(infectiousness_k=0.3)).dispersion, 6)
        0.3
    """

    mean: float
    dispersion: float
    generation_time: float


def offspring(scenario: BaseScenario) -> Offspring:
    """The offspring of one case in the discrete process, at the rates of time 0.

    Given their course, a case infects a Poisson number with the mean Λ = Σ ν·r·Σ_j p_j, summed over
    their visits to compartments. So the dispersion is E[Λ]²/Var(Λ). The length of a stay adds to
    that variance, and it equals `infectiousness_k` only if every stay is equally long. The
    generation time is −d ln R/dρ at 0, where R counts an infection after a time t as e^(−ρt).

    With groups or several infection flows, cases are mixed as they are after a few generations.

    Args:
        scenario: a well-mixed one.

    Returns:
        The mean, the dispersion and the mean generation time.

    Raises:
        ScenarioError: on a network, or if no case leads to another.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import offspring
        >>> flu = Scenario(
        ...     population=1e6, infected=5, r0=2, recovery=Exponential(0.25), t_end=50, dt=0.01
        ... )
        >>> found = offspring(flu)
        >>> round(found.dispersion, 2), round(found.generation_time, 1)
        (1.0, 4.0)
    """
    require_scenario(scenario)
    require_well_mixed(scenario.process, "a case's offspring")
    process = scenario.process.baseline
    rates = HeldRates.in_step(Grid(process, scenario.steps, scenario.dt), 1)
    mean = reproduction_number(rates, process.naive)
    if not mean:
        raise ScenarioError("No case leads to another at time 0, so there are no offspring.")
    if mean == math.inf:
        return Offspring(mean, math.nan, math.inf)
    return Offspring(mean, _dispersion(rates, mean), _generation_time(rates, mean))


def _generation_time(rates: HeldRates, mean: float) -> float:
    """The slope of ln R over ever smaller discounts, until it settles."""
    assert rates.dt is not None
    slopes = [math.nan]
    for discount in 10.0 ** -np.arange(1, 16) / rates.dt:
        fall = math.log(
            mean / max(reproduction_number(rates, rates.process.naive, discount), 1e-300)
        )
        if fall < 1e-9:
            break
        slopes.append(fall / discount)
        if abs(slopes[-1] / slopes[-2] - 1) < 1e-5:
            return float(slopes[-1])
    if len(slopes) < 4:
        return float(slopes[-1])
    earlier, later = np.diff(slopes[-3:])
    # Under a power law the steps between them form a geometric series.
    return float(slopes[-1] + later**2 / (earlier - later)) if later < 0.9 * earlier else math.inf


def _dispersion(rates: HeldRates, mean: float) -> float:
    process, infected = rates.process, rates.process.infected
    exposed = rates.infections * process.naive[[flow.source for flow in process.infections]]
    # Whom a whole case infects in a step: by their flow and group, and the case's own place.
    reach = np.einsum("fa,fab,fc->facb", exposed, rates.mixing, process.weights)
    visits = [_Visits(rates, b) for b in range(process.shape[1])]
    starts = np.array([[flow.target == c for c in infected] for flow in process.infections], float)
    times = np.array([starts @ each.later * each.used for each in visits])
    matrix = np.einsum("facb,bhc->fahb", reach[:, :, infected], times).reshape(exposed.size, -1)
    values, vectors = np.linalg.eig(matrix)
    mix = np.abs(vectors[:, np.argmax(values.real)]).reshape(exposed.shape)
    first = second = 0.0
    for b, each in enumerate(visits):
        if (cases := mix[:, b] / mix.sum() @ starts).sum() > 1e-12:
            own = each.moments(reach[:, :, infected, b].sum(axis=(0, 1)), cases)
            first, second = first + own[0], second + own[1]
    variance = second - first**2
    return first**2 / variance if variance > 1e-9 * mean**2 else math.inf


class _Visits:
    """In one group, by infected compartment. A is the sum of the profile over one visit."""

    def __init__(self, rates: HeldRates, group: int) -> None:
        assert rates.dt is not None
        infected, (leaving, towards) = rates.process.infected, rates.exits()
        process, size = rates.process.with_endless_stays(infected), len(infected)
        self.used, self.squares = np.zeros((2, size))  # E[A] and E[ν²·A²]
        leads, with_used = np.zeros((2, size, process.shape[0] + 1))  # by target: its chance, E[A]
        for row, c in enumerate(infected):
            profile, k = process.infectiousness.get(c, Infectiousness())
            routes = towards[group, c] / max(leaving[group, c], 1e-300)
            for stay in process.stays_from(c):
                lags, share = (
                    Lags.of(stay.law, profile, rates.dt, None, SINGLE_LAGS),
                    stay.shares[group],
                )
                fates, (used, in_all) = lags.fates(1 - leaving[group, c]), lags.used()
                exits = fates.ended + fates.interrupted
                self.used[row] += share * (exits @ used + fates.left * in_all)
                squares = np.append(exits * used**2, fates.left * in_all**2)
                is_far = np.append(lags.edges[1:] > _FAR, lags.edges[-1] > _FAR)
                is_endless = _keeps_growing(squares, is_far, np.append(used, in_all))
                if share and c in process.infectious:
                    self.squares[row] += (
                        math.inf if is_endless else share * (1 + 1 / k) * squares.sum()
                    )
                for table, worth in ((leads, np.ones_like(used)), (with_used, used)):
                    table[row] += share * (fates.interrupted @ worth) * routes
                    table[row, stay.target] += share * (fates.ended @ worth)
        self.later = np.linalg.pinv(np.eye(size) - leads[:, infected])  # visits, from each start
        self.with_used = with_used[:, infected]

    def moments(self, rates: Floats, cases: Floats) -> tuple[float, float]:
        """Σ E[Λ] and Σ E[Λ²] over these shares of cases, by the compartment that they enter."""
        means, visits = self.later @ (rates * self.used), cases @ self.later
        counts = (visits > 1e-12) & (rates > 0)
        own = (
            rates[counts] ** 2 * self.squares[counts]
            + 2 * (rates * (self.with_used @ means))[counts]
        )
        return float(cases @ means), float(visits[counts] @ own)


def _keeps_growing(squares: Floats, is_far: np.ndarray, used: Floats) -> bool:
    """Whether much of a second moment comes from far stays whose sum A has not levelled off."""
    if not is_far.any() or used[-1] < 1.01 * used[is_far][0]:
        return False
    return bool(squares[is_far].sum() > 0.05 * squares.sum())
