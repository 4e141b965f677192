"""The chance that an outbreak dies out early, from its Crump–Mode–Jagers branching process."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from frsir import ScenarioError, limits
from frsir.checks import Floats
from frsir.model.grid import StayGrid
from frsir.model.network_theory import require_well_mixed
from frsir.model.sojourns import HeldRates
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.analysis.lags import SINGLE_LAGS
from meanfield.analysis.outset import Outset
from meanfield.analysis.varied_lines import Moment, VariedLines, stacked


def die_out_chance(scenario: BaseScenario) -> float:
    """The chance that all chains of infection end before they use up S, in the discrete process.

    In the SIR a case infects Poisson(w·S(0)) people in each of its L infectious steps, so its line
    ends with the least chance s that solves

        s = E[G^L],        G = exp(−w·S(0)·(1 − s)).

    In general there is one s for those who enter each infected compartment in each group, and one G
    for a step spent there. The people of time 0 are independent, each with their own law of L.
    Rates that vary are followed until the mean field has taken off, or else to the end, and held
    from there on. So are the susceptible, if births, deaths and other flows alone move any class
    of them before then, by more than the number of first cases or 1% of them all.
    With a profile or a k, G^L gives way to (1 + x/k)^(−k) for x = −ln G·Σ p_j.

    Args:
        scenario: a well-mixed one.

    Returns:
        The chance, which is 1 at or below the threshold.

    Raises:
        ScenarioError: on a network, if cases are imported, or if growth is too slow for the step.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import die_out_chance
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(die_out_chance(flu.replace(infected=1)), 2)
        0.5
    """
    require_scenario(scenario)
    require_well_mixed(scenario.process, "the chance of dying out")
    process, grid = scenario.process, scenario.grid
    if process.has_imports:
        raise ScenarioError(
            "Cases keep arriving without infection, so there is no chance of dying out for good: "
            "remove that move, and give initial cases instead."
        )
    for flow in process.quotas:
        if flow.is_active and flow.source in process.infected:
            raise ScenarioError(
                f"The flow {flow.label!r} takes cases at a total_rate, so their chains of "
                "infection are not independent. Measure the chance of dying out in an ensemble."
            )
    outset = Outset(scenario)
    take_off = outset.take_off_step()
    if not process.people[process.infected].any() or outset.reproduction_number(take_off) <= 1:
        return 1.0
    held, people = HeldRates.in_step(grid, take_off), outset.people(take_off)
    early = take_off if outset.varies(take_off) else 0

    if early**2 * len(grid.stays) * process.shape[1] > limits.CONVOLUTION_WORK / 100:
        raise _too_slow(scenario)
    varied = [VariedLines(grid, c, early) for c in process.varied if c in process.infected]
    if (
        varied
        and early * max(early, SINGLE_LAGS) * process.shape[1] > limits.CONVOLUTION_WORK / 100
    ):
        raise _too_slow(scenario)
    lasting = _lasting(held, people[-1], varied)
    now = _Step(held, people[-1], lasting)
    moments = stacked([now.moment] * (1 + early * bool(varied)))
    stays = [
        _Stay(scenario, stay, now, early)
        for stay in grid.stays
        if stay.flow.source in process.infected and stay.flow.source not in process.varied
    ]
    for n in range(early, 0, -1):
        now = _Step(HeldRates.in_step(grid, n), people[n - 1], lasting)
        lasting = (now.at_once + now.kept * lasting[:-1]) * now.is_plain[:, None]
        lasting = np.vstack([lasting, np.zeros(process.shape[1])])
        for stay in stays:
            stay.step_back(now)
            lasting[stay.flow.source] += stay.flow.shares * stay.of_arrivals()
        for each in varied:
            for table, value in zip(moments, now.moment, strict=True):
                table[n - 1] = value
            lasting[each.compartment] = each.of_arrivals(Moment(*(m[n - 1 :] for m in moments)))

    ending = (1 - lasting[:-1][now.is_plain]).clip(0) ** process.people[now.is_plain]
    chance = float(np.prod(ending)) * math.prod(each.all_end(moments) for each in varied)
    for cohort in grid.cohorts:
        own = [stay for stay in stays if stay.flow.source == cohort.compartment]
        weighted = zip(cohort.stay_chances, own, strict=False)
        lasts = sum(p * stay.of_initial(cohort.age)[cohort.group] for p, stay in weighted if p)
        chance *= max(0.0, 1 - lasts) ** cohort.people
    return min(1.0, float(chance))


class _Step:
    """One step for someone in each compartment and group, given the chance that the line of a new
    arrival lasts. That array has a last row of zeros, for those who leave the population."""

    def __init__(self, rates: HeldRates, people: Floats, lasting: Floats) -> None:
        process = rates.process
        sources, targets = process.flow_table(process.infections)[:, 1:].T
        lines = rates.infections * people[sources] * lasting[targets]
        is_infected = np.isin(np.arange(process.shape[0]), process.infected)
        rate = process.weights.T @ np.einsum("fa,fab->fb", lines, rates.mixing)
        some = -np.expm1(-rate)  # 1 − G
        leaving, towards = rates.exits()
        self.lasting = lasting
        self.is_plain = is_infected & [not process.stays_from(c) for c in range(len(is_infected))]
        self.is_plain[process.varied] = False
        moved = np.einsum("act,ta->ca", towards, lasting)
        self.moment = Moment(rate, 1 - leaving.T, moved / leaving.T.clip(1e-300), lasting)
        # The line is sure to last through this step's infections, or through a move.
        self.at_once = some + (1 - some) * moved
        self.leaving = some + (1 - some) * leaving.T
        self.kept = 1 - self.leaving


def _lasting(rates: HeldRates, people: Floats, varied: list[VariedLines]) -> Floats:
    """The largest solution for constant rates, by compartment and group."""
    process = rates.process
    infected, shape = process.infected, (len(process.infected), process.shape[1])

    def whole(values: Floats) -> Floats:
        lasting = np.zeros((process.shape[0] + 1, process.shape[1]))
        lasting[infected] = values.reshape(shape).clip(0, 1)
        return lasting

    def following(values: Floats) -> Floats:
        now = _Step(rates, people, whole(values))
        found = np.divide(now.at_once, now.leaving, 0 * now.leaving, where=now.leaving > 0)
        found *= now.is_plain[:, None]
        for each in varied:
            found[each.compartment] = each.of_arrivals(stacked([now.moment]))
        for s, stay in enumerate(process.stays):
            if stay.source not in infected or stay.source in process.varied:
                continue
            for a in np.flatnonzero(stay.shares):
                leaving, at_once = now.leaving.item(stay.source, a), now.at_once[stay.source, a]
                found[stay.source, a] += stay.shares[a] * (
                    (at_once and at_once * rates.mean(s, leaving))
                    + rates.ending(s, leaving) * now.lasting[stay.target, a]
                )
        return found[infected].ravel()

    values = np.ones(math.prod(shape))
    for _ in range(60):  # from above, so that Newton's method does not find the solution 0
        before, values = values, following(values)
        if np.abs(values - before).max(initial=0) < 1e-14:
            return whole(values)
    from scipy.optimize import root  # slow to import, and needed only near the threshold

    found = root(lambda x: x - following(x), values, tol=1e-13)
    if not np.allclose(following(found.x), found.x, rtol=0, atol=1e-9):
        raise ScenarioError(
            "The branching process could not be solved: estimate it from an ensemble."
        )
    return whole(found.x)


class _Stay:
    """For each age a in a stay, and each group: survival(a) × the chance that the line lasts."""

    def __init__(self, scenario: BaseScenario, stay: StayGrid, now: _Step, early: int) -> None:
        self.flow, law, dt = stay.flow, stay.law, stay.dt
        place = scenario.grid.stays_from(self.flow.source).index(stay)
        cohorts = [each for each in scenario.grid.cohorts if each.compartment == self.flow.source]
        self.ages = sorted({each.age for each in cohorts if each.stay_chances[place]})
        curves: list[Callable[[int], Floats]] = [
            partial(law.initial_survival, age, dt=dt) for age in self.ages
        ]
        if early:
            curves.append(partial(law.survival, dt=dt))
        self.survival = np.reshape([curve(early + 1) for curve in curves], (-1, 1, early + 2))
        self.values = np.zeros((len(curves), len(self.flow.shares), early + 1))
        c, target = self.flow.source, now.lasting[self.flow.target]
        for row, curve in enumerate(curves):
            longest = curve(early + 1)
            for a in np.flatnonzero(self.flow.shares):
                kept, leaving = now.kept[c, a], now.leaving[c, a]
                if not leaving:  # then all that counts is whether the stay ends at all
                    never = law.never_ends(dt) and curve(early + 10**5)[-1]
                    self.values[row, a] = target[a] * (longest[: early + 1] - never)
                    continue
                while longest[-1] * kept ** (len(longest) - 1 - early) > 1e-14:
                    if len(longest) > limits.STEPS:
                        raise _too_slow(scenario)
                    longest = curve(4 * len(longest) + 1000)
                # Σ_l survival(a + l)·kept^l, the steps still to come.
                time = np.empty(early + 1)
                time[early] = longest[early:] @ kept ** np.arange(len(longest) - early)
                for age in range(early - 1, -1, -1):
                    time[age] = longest[age] + kept * time[age + 1]
                ending = longest[: early + 1] - leaving * time
                self.values[row, a] = now.at_once[c, a] * time + target[a] * ending

    def step_back(self, now: _Step) -> None:
        ages, c = self.values.shape[2] - 1, self.flow.source
        before, after = self.survival[..., :ages], self.survival[..., 1 : ages + 1]
        later = (before - after) * now.lasting[self.flow.target, :, None] + self.values[..., 1:]
        self.values = before * now.at_once[c, :, None] + now.kept[c, :, None] * later

    def of_arrivals(self) -> Floats:
        return self.values[-1, :, 0]

    def of_initial(self, age: float) -> Floats:
        return self.values[self.ages.index(age), :, 0]


def _too_slow(scenario: BaseScenario) -> ScenarioError:
    return ScenarioError(
        "The outbreak grows too slowly for its chance of dying out to be computed at "
        f"dt = {scenario.dt:g}: use a larger dt."
    )
