"""The discrete equations in plain NumPy, for choosing a step before anything is compiled."""

import numpy as np

from frsir.checks import Floats
from frsir.model.grid import Grid
from frsir.model.process import OUT
from frsir.model.sojourns import HeldRates


def pilot(grid: Grid) -> Floats | None:
    """The discrete equations in renewal form, as `meanfield.solve` states them."""
    process, steps = grid.process, grid.steps
    people, infections = process.people.astype(float), 0.0
    peak, sources = people[process.infectious].sum(), [f.source for f in process.infections]
    has_stays = np.isin(np.arange(process.shape[0]), [stay.source for stay in process.stays])
    stays = [_PilotStay(grid, place) for place in range(len(grid.stays))]
    loads = {c: _PilotLoad(grid, c) for c in process.profiled}
    for n in range(1, steps + 1):
        rates, weighted = HeldRates.in_step(grid, n), people.copy() if loads else people
        for c, load in loads.items():
            weighted[c] = load.after(n - 1, people[c])
        force = rates.force(weighted)
        leaving, towards = rates.exits(force)
        if towards.min() < 0 or leaving.max() > 1:
            return None
        if process.quotas:
            force = _with_quotas(grid, n, people, force)
            leaving, towards = rates.exits(force)
        infections += (force[: len(sources)] * people[sources]).sum()
        arrivals = np.einsum("ca,act->ta", people, towards)
        arrivals[0] += rates.births
        people = people * (1 - leaving.T) * ~has_stays[:, None]
        for stay in stays:
            left, ended = stay.aged(n, 1 - leaving[:, stay.flow.source])
            people[stay.flow.source] += left
            arrivals[stay.flow.target] += ended
        for stay in stays:
            stay.enter(n, arrivals[stay.flow.source])
        for c, load in loads.items():
            load.step(n, 1 - leaving[:, c], arrivals[c])
        people += arrivals[:OUT]
        peak = max(peak, people[process.infectious].sum())
    return np.array([peak, infections])


def _with_quotas(grid: Grid, n: int, people: Floats, force: Floats) -> Floats:
    """The chances of all dependent flows, capped in proportion where people run out."""
    sources = np.array([flow.source for flow in grid.process.dependent])
    chances = np.vstack([force, grid.offered[n] / people[sources[len(force) :]].clip(1e-100)])
    totals, alive = (sources[:, None] == sources) @ chances, 1 - grid.death_chance[n]
    return chances * np.divide(alive, totals, np.ones_like(totals), where=totals > alive)


class _PilotStay:
    """Those who entered a stay in each step, the latest first, less deaths and moves since."""

    def __init__(self, grid: Grid, place: int) -> None:
        stay, groups = grid.stays[place], grid.process.shape[1]
        self.flow, self.steps = stay.flow, grid.steps
        survival = stay.survival[: np.count_nonzero(stay.survival > 1e-12) + 1]
        self.curves = np.array([survival[1:], -np.diff(survival)])
        self.entries, self.kept = np.zeros((grid.steps + 1, groups)), np.ones(groups)
        self.initial = np.zeros_like(self.entries)
        for group, age, people in grid.initial_people(stay):
            self.initial[:, group] += people * stay.initial_survival(age)

    def aged(self, n: int, kept: Floats) -> tuple[Floats, Floats]:
        past = self.entries[self.steps - n + 1 :][: self.curves.shape[1]]
        past *= kept
        self.kept = self.kept * kept
        left, ended = self.curves[:, : len(past)] @ past
        before, after = self.kept * self.initial[n - 1 : n + 1]
        return left + after, ended + before - after

    def enter(self, n: int, arrivals: Floats) -> None:
        self.entries[self.steps - n] = arrivals * self.flow.shares


class _PilotLoad:
    """The same for a compartment with a profile, whose people count by their weights."""

    def __init__(self, grid: Grid, compartment: int) -> None:
        self.curves, self.steps = grid.load_curves(compartment), grid.steps
        self.entries, self.kept = np.zeros_like(self.curves.initial), np.ones(grid.process.shape[1])

    def after(self, n: int, people: Floats) -> Floats:
        least, new, initial = self.curves
        past = self.entries[:, self.steps - n :][:, : new.shape[1]]
        of_entries = np.einsum("aj,aj->a", past, new[:, : past.shape[1]])
        return np.asarray(least * people + of_entries + self.kept * initial[:, n])

    def step(self, n: int, kept: Floats, arrivals: Floats) -> None:
        self.entries[:, self.steps - n :][:, : self.curves.new.shape[1]] *= kept[:, None]
        self.entries[:, self.steps - n], self.kept = arrivals, self.kept * kept
