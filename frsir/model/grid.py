"""A scenario's chances per step."""

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.laws.mixtures import Mixture
from frsir.model.piecewise import Piecewise
from frsir.model.process import Process, RateFlow, StayFlow
from frsir.reusing import reused


class Cohort(NamedTuple):
    """Those of one age who are in one compartment and group at time 0."""

    compartment: int
    group: int
    age: float
    people: float
    stay_chances: Floats  # for each stay that leaves the compartment


class Transmission(NamedTuple):
    """All that the chances which depend on the counts X need. In group a they are

    w_fa·Σ_b K_fab·Σ_c by_fc·X_cb for infection f,    and D_qa / X_ca for quota q from c.
    """

    weights: Floats  # infection, compartment: by
    pair_chance: Floats  # step, infection, group: w
    mixing: Floats  # matrix, a, b: the distinct values of K
    matrix_of: NDArray[np.int64]  # step, infection
    offered: Floats  # step, quota, group: D
    quota_sources: NDArray[np.int64]


class LoadCurves(NamedTuple):
    """The mean load of a compartment with a profile is `least` times its count, and then these,
    less deaths and moves. Each is by group."""

    least: float
    new: Floats  # by lag: what one who enters adds, (p_j − least)·Φ(j)
    initial: Floats  # by step: what the people of time 0 add

    @property
    def reach(self) -> int:
        """The lags at which one who enters may add anything."""
        return self.initial.shape[1] if self.least else self.new.shape[1]


def pressure(weights: Floats, mixing: Floats, people: Floats) -> Floats:
    """Σ_b K_fab·Σ_c by_fc·X_cb, by f and a. Compiled code has its own in `abm` and `meanfield`."""
    return (mixing @ (weights @ people)[..., None])[..., 0]


class LawGrid:
    """A law on the grid of steps."""

    def __init__(self, law: RecoveryLaw, steps: int, dt: float) -> None:
        self.law, self.steps, self.dt = law, steps, dt
        self._initial: dict[float, Floats] = {}

    @cached_property
    def mixture(self) -> Mixture | None:
        return self.law.mixture(self.steps, self.dt)

    @cached_property
    def survival(self) -> Floats:
        """Φ(0..steps)."""
        return self.law.survival(self.steps, self.dt)

    def initial_survival(self, age: float) -> Floats:
        """F(0..steps), for those who are in this stay at time 0."""
        if not age and self.law.initial_cases == "self-jump":
            return self.survival
        if age not in self._initial:
            self._initial[age] = self.law.initial_survival(age, self.steps, self.dt)
        return self._initial[age]


law_grid = reused(LawGrid)


class StayGrid:
    """A stay and its law's grid, which other scenarios may share."""

    def __init__(self, flow: StayFlow, steps: int, dt: float) -> None:
        self.flow, self.law, self.steps, self.dt = flow, flow.law, steps, dt
        self.of_law = law_grid(flow.law, steps, dt)
        self.initial_survival = self.of_law.initial_survival

    @property
    def mixture(self) -> Mixture | None:
        return self.of_law.mixture

    @property
    def survival(self) -> Floats:
        return self.of_law.survival


class Grid:
    """Row n of each array belongs to step n, from (n−1)·dt to n·dt; row 0 is zero.

        births Λ = ∫λ,    pair_chance w = 1 − exp(−∫ω),    death_chance g = 1 − exp(−∫γ)

    The last axis is the group. `move_chance` is each move's part of 1 − exp(−Σ∫rate), the chance
    that someone who is neither dead nor infected takes any of their compartment's moves.
    """

    def __init__(self, process: Process, steps: int, dt: float) -> None:
        self.process, self.steps, self.dt = process, steps, dt
        integral = functools.cache(lambda curve: np.append(0.0, curve.integrals(steps)))

        def by_group(curves: Sequence[Piecewise]) -> Floats:
            return np.stack([integral(curve) for curve in curves], axis=-1)

        def by_flow(flows: Sequence[RateFlow]) -> Floats:
            found = np.empty((steps + 1, len(flows), process.shape[1]))
            for place, flow in enumerate(flows):
                found[:, place] = by_group(flow.rates)
            return found

        self.births, self._deaths = by_group(process.births), by_group(process.deaths)
        self.death_chance = -np.expm1(-self._deaths)
        self.exposure = by_flow(process.infections)  # ∫ω
        self.pair_chance = -np.expm1(-self.exposure)
        self.offered = by_flow(process.quotas)  # ∫total_rate
        self._moves = by_flow(process.moves)
        self.move_chance = np.zeros_like(self._moves)
        for place, move in enumerate(process.moves):
            total = self._moving(move.source)
            np.divide(self._moves[:, place], total, self.move_chance[:, place], where=total > 0)
            self.move_chance[:, place] *= -np.expm1(-total)
        self.stays = [StayGrid(flow, steps, dt) for flow in process.stays]

    @cached_property
    def transmission(self) -> Transmission:
        mixing, matrix_of = self.process.mixing_in_cells(self.steps)
        return Transmission(
            weights=self.process.weights,
            pair_chance=self.pair_chance,
            mixing=mixing,
            matrix_of=matrix_of,
            offered=self.offered,
            quota_sources=np.array([flow.source for flow in self.process.quotas], np.int64),
        )

    def mixing(self, step: int | NDArray[np.intp]) -> Floats:
        """K_ab in a step, by infection flow."""
        return self.transmission.mixing[self.transmission.matrix_of[step]]

    def stays_from(self, compartment: int) -> list[StayGrid]:
        return [stay for stay in self.stays if stay.flow.source == compartment]

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """Everyone who is in a compartment with stays at time 0."""
        process, found = self.process, []
        for (compartment, group), people in np.ndenumerate(process.people):
            for age, share in process.ages(compartment, group):
                if people and process.stays_from(compartment):
                    chances = process.stay_chances(compartment, group, age, self.dt)
                    found.append(Cohort(compartment, group, age, people * share, chances))
        return found

    def initial_people(self, stay: StayGrid) -> list[tuple[int, float, float]]:
        """The group, the age and the expected number of those in a stay at time 0."""
        place = self.stays_from(stay.flow.source).index(stay)
        return [
            (each.group, each.age, each.people * each.stay_chances[place])
            for each in self.cohorts
            if each.compartment == stay.flow.source and each.stay_chances[place]
        ]

    @cached_property
    def with_ages(self) -> "Grid":
        """The same, with a stay in every compartment whose people differ in infectiousness."""
        process = self.process.with_endless_stays(self.process.varied)
        return self if process is self.process else Grid(process, self.steps, self.dt)

    def profile_means(self, compartment: int, age: float = 0.0, *, beyond: int = 0) -> Floats:
        """p_j after each step from 0, for someone of this age at first. The last step's has no
        use in a run, and repeats the one before. They may go on for some steps `beyond` it."""
        profile = self.process.infectiousness[compartment].profile
        means = profile.by_step(self.dt, self.steps + beyond, age)
        return np.append(means, means[-1])

    def load_curves(self, compartment: int) -> LoadCurves:
        grid, means = self.with_ages, self.profile_means(compartment)
        ages = {each.age for each in grid.cohorts if each.compartment == compartment}
        initial_means = {age: self.profile_means(compartment, age) for age in ages}
        least = min(each.min() for each in (means, *initial_means.values()))
        new, initial = np.zeros((2, self.process.shape[1], self.steps + 1))
        for stay in grid.stays_from(compartment):
            new += np.outer(stay.flow.shares, stay.survival * (means - least))
            for group, age, people in grid.initial_people(stay):
                initial[group] += people * stay.initial_survival(age) * (initial_means[age] - least)
        memory = np.flatnonzero(new.max(axis=0) > 1e-300).max(initial=0) + 1
        return LoadCurves(float(least), new[:, :memory], initial)

    def interruption(self, compartment: int) -> Floats:
        """The chance of dying or of taking a move, for someone who is not infected."""
        g = self.death_chance
        return g - (1 - g) * np.expm1(-self._moving(compartment))

    def hazard(self, compartment: int, *, deaths: bool = True, moves: bool = True) -> Floats:
        """H, by which exp(H(k) − H(n)) is the chance of neither dying nor moving from k to n."""
        each_step = deaths * self._deaths + moves * self._moving(compartment)
        # Past 50 a step the chance is 1 anyway, and H would only lose digits.
        return np.cumsum(np.minimum(each_step, 50), axis=0)

    def _moving(self, compartment: int) -> Floats:
        leaving = [move.source == compartment for move in self.process.moves]
        return self._moves[:, np.array(leaving, bool)].sum(axis=1)


def exit_hazards(survival: Floats) -> Floats:
    """The chance of leaving at each lag, having stayed until then; 0 at lag 0."""
    before, after = survival[..., :-1], survival[..., 1:]
    hazards = np.zeros_like(survival)
    hazards[..., 1:] = np.divide(before - after, before, out=np.ones_like(after), where=before > 0)
    return hazards
