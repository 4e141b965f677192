"""The next-generation matrix (Diekmann, Heesterbeek and Metz, 1990), for a semi-Markov process.

It is built from one visit to each compartment under constant rates: how long that lasts, where it
leads, and how many people a case infects on the way.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.model.grid import Grid, pressure
from frsir.model.process import OUT, Process, RateFlow
from frsir.model.profiles import Endless
from frsir.model.weighted_stays import WeightedStay, weighted_stay


class Visits(NamedTuple):
    """By group. With a discount ρ, what happens after a time t counts e^(−ρt)."""

    length: Floats  # group, compartment: in steps, or in time
    leads: Floats  # group, compartment, compartment or OUT: the chance that the visit ends there
    load: Floats  # the length, with each moment weighted by the compartment's profile


@dataclass(frozen=True)
class HeldRates:
    """The rates of one moment, held for ever: as chances per step, or with no dt as rates.

    Quotas have no rate per person, and are left out.
    """

    process: Process
    laws: list[RecoveryLaw]
    dt: float | None
    births: Floats
    deaths: Floats
    infections: Floats  # infection, group
    mixing: Floats  # infection, a, b
    moves: Floats
    _means: dict[tuple[int, float], float] = field(default_factory=dict)
    _weighted: dict[int, list[tuple[Floats, WeightedStay]]] = field(default_factory=dict)

    @classmethod
    def in_step(cls, grid: Grid, step: int) -> "HeldRates":
        return cls(
            process=grid.process,
            laws=[stay.law for stay in grid.stays],
            dt=grid.dt,
            births=grid.births[step],
            deaths=grid.death_chance[step],
            infections=grid.pair_chance[step],
            mixing=grid.mixing(step),
            moves=grid.move_chance[step],
        )

    @classmethod
    def continuous(cls, process: Process, time: float = 0.0) -> "HeldRates":
        def held(flows: list[RateFlow]) -> Floats:
            rates = [[rate.at(time) for rate in flow.rates] for flow in flows]
            return np.reshape(rates, (-1, process.shape[1]))

        return cls(
            process=process,
            laws=[stay.law.in_continuous_time() for stay in process.stays],
            dt=None,
            births=np.array([rate.at(time) for rate in process.births]),
            deaths=np.array([rate.at(time) for rate in process.deaths]),
            infections=held(process.infections),
            mixing=process.mixing_at(time),
            moves=held(process.moves),
        )

    def with_contacts(self, factor: float) -> "HeldRates":
        exposure = factor * self.exposure
        return replace(self, infections=-np.expm1(-exposure) if self.dt else exposure)

    @property
    def exposure(self) -> Floats:
        """∫ω over a step, or ω."""
        return -np.log1p(-self.infections.clip(max=1 - 1e-16)) if self.dt else self.infections

    def force(self, people: Floats) -> Floats:
        """By infection flow and group."""
        return self.infections * pressure(self.process.weights, self.mixing, people)

    def steady_force(self, people: Floats) -> Floats:
        """The same for people whose ages have settled."""
        return self.force(people * self._mean_weights if self.process.profiled else people)

    @functools.cached_property
    def _mean_weights(self) -> Floats:
        """By compartment and group. Where stays have no mean, ages never settle, and it is 0."""
        (length, _, load), found = self.visits(), np.ones(self.process.shape)
        for c in self.process.profiled:
            found[c] = np.divide(
                load[:, c], length[:, c], 0 * found[c], where=np.isfinite(length[:, c])
            )
        return found

    def weighted_stays(self, compartment: int) -> list[tuple[Floats, WeightedStay]]:
        """Each stay of a compartment with a profile, and its share by group."""
        if compartment not in self._weighted:
            process = self.process
            profile = process.infectiousness[compartment].profile
            pairs = zip(process.stays, self.laws, strict=True)
            own = [(stay.shares, law) for stay, law in pairs if stay.source == compartment]
            self._weighted[compartment] = [
                (shares, weighted_stay(law, profile, self.dt))
                for shares, law in own or [(np.ones(process.shape[1]), Endless())]
            ]
        return self._weighted[compartment]

    def mean(self, stay: int, leaving: float) -> float:
        """The mean length of a stay that is also left in other ways, at this chance or rate."""
        if (stay, leaving) not in self._means:
            law = self.laws[stay]
            found = law.mean_steps(leaving, self.dt) if self.dt else law.mean_time(leaving)
            self._means[stay, leaving] = float(found)
        return self._means[stay, leaving]

    def ending(self, stay: int, leaving: float) -> float:
        """The chance that it ends by itself first: 1 − leaving·mean."""
        if not leaving:
            return 1 - self._never[stay]
        return max(0.0, 1 - leaving * self.mean(stay, leaving))

    @functools.cached_property
    def _never(self) -> list[float]:
        return [law.never_ends(self.dt) for law in self.laws]

    def exits(self, force: Floats | None = None) -> tuple[Floats, Floats]:
        """The chance or rate of leaving each compartment other than by a stay, in all and by
        target, as (group, compartment) and (group, compartment, target or OUT)."""
        process, (compartments, groups) = self.process, self.process.shape
        towards = np.zeros((groups, compartments, compartments + 1))
        towards[:, :, OUT] = self.deaths[:, None]
        for flow, chance in zip(process.dependent, () if force is None else force, strict=False):
            towards[:, flow.source, flow.target] += chance
        free = 1 - towards.sum(axis=2) if self.dt else np.ones((groups, compartments))
        for flow, chance in zip(process.moves, self.moves, strict=True):
            towards[:, flow.source, flow.target] += chance * free[:, flow.source]
        return towards.sum(axis=2), towards

    def visits(self, force: Floats | None = None, discount: float | Floats = 0.0) -> Visits:
        """The discount may differ between compartments."""
        leaving, towards = self.exits(force)
        if self.dt:
            factor = np.exp(-discount * self.dt)
            leaving = factor * leaving - np.expm1(-discount * self.dt)
            towards = towards * np.reshape(factor, (-1, 1))
        else:
            leaving = leaving + discount
        length = np.divide(1, leaving, np.full_like(leaving, math.inf), where=leaving > 1e-300)
        leads = np.zeros_like(towards)
        length[:, [stay.source for stay in self.process.stays]] = 0
        for s, stay in enumerate(self.process.stays):
            for a in np.flatnonzero(stay.shares):
                cut = leaving.item(a, stay.source)
                length[a, stay.source] += stay.shares[a] * self.mean(s, cut)
                leads[a, stay.source, stay.target] += stay.shares[a] * self.ending(s, cut)
        leads += np.multiply(towards, length[..., None], np.zeros_like(towards), where=towards > 0)
        load = length.copy()
        for c in self.process.profiled:
            load[:, c] = 0
            for shares, weighted in self.weighted_stays(c):
                for a in np.flatnonzero(shares):
                    load[a, c] += shares[a] * weighted.total(leaving.item(a, c))
        return Visits(length, leads, load)


def reachable(leads: Floats, start: list[int]) -> list[int]:
    found = np.isin(np.arange(len(leads)), start)
    for _ in leads:
        found |= (leads[found] > 0).any(axis=0)
    return np.flatnonzero(found).tolist()


def time_spent(length: Floats, leads: Floats, start: int) -> Floats:
    """The time in each compartment of a group, over all visits, of one who enters `start`."""
    within, found = reachable(leads, [start]), np.zeros(len(length))
    inner = leads[np.ix_(within, within)]
    if not np.isfinite(inner).all() or np.abs(np.linalg.eigvals(inner)).max() >= 1 - 1e-12:
        found[within] = math.inf
    else:
        visits = np.linalg.solve(np.eye(len(within)) - inner.T, np.equal(within, start))
        found[within] = np.maximum(visits, 1e-300) * length[within]
    return found


def infected_times(
    rates: HeldRates, discount: float | Floats = 0.0, *, weighted: bool = True
) -> Floats:
    """The time that a new case spends in each compartment, by infection flow, group and that.
    Unless told otherwise, each moment is weighted by any profile."""
    process = rates.process
    infected, visits = process.infected, rates.visits(discount=discount)
    found = np.zeros((len(process.infections), *process.shape[::-1]))
    for row, flow in enumerate(process.infections):
        if flow.target not in infected:
            continue
        for a in range(process.shape[1]):
            length = (visits.load if weighted else visits.length)[a, infected]
            leads = visits.leads[a][np.ix_(infected, infected)]
            found[row, a, infected] = time_spent(length, leads, infected.index(flow.target))
    return found


def onward_links(process: Process) -> float:
    """G₁′(1) = ⟨k·(k − 1)⟩/⟨k⟩, the other links of someone who is reached along a link."""
    assert process.network is not None
    (degrees, shares), mean = process.network.degree_law, process.network.average_degree
    return float(shares @ (degrees * (degrees - 1)) / mean) if len(degrees) and mean else mean


def transmissibility(rates: HeldRates, discount: float = 0.0) -> Floats:
    """The chance that a case infects one linked susceptible person, by that infection's flow and
    then by the case's own. Passing it on is one more way to leave each compartment."""
    process, step = rates.process, rates.dt or 1
    assert process.network is not None
    found = np.zeros((len(process.infections),) * 2)
    for source in process.susceptible:
        own = np.array([flow.source == source for flow in process.infections])
        for weight, share in zip(*process.network.weight_law, strict=True):
            hazards = weight * rates.exposure * process.weights * own[:, None]
            total = hazards.sum(axis=0)
            passing = -np.expm1(-total) * math.exp(-discount * step) if rates.dt else total
            passing = hazards * np.divide(passing, total, 0 * total, where=total > 0)
            times = infected_times(rates, discount + total / step)[:, 0]
            found += share * passing @ np.minimum(times, 1e200).T
    return found


def reproduction_number(rates: HeldRates, people: Floats, discount: float = 0.0) -> float:
    process = rates.process
    if not process.infections:
        return 0.0
    if process.network:
        shares = people[[flow.source for flow in process.infections]] / people.sum()
        matrix = onward_links(process) * shares * transmissibility(rates, discount).clip(max=1e200)
        return float(np.abs(np.linalg.eigvals(matrix)).max())
    exposed = rates.infections * people[[flow.source for flow in process.infections]]
    exposed *= math.exp(-discount * (rates.dt or 0))  # an infection comes in the next step
    times = infected_times(rates, discount)
    return spectral_radii(process, exposed[None], rates.mixing[None], times).item()


def spectral_radii(process: Process, exposed: Floats, mixing: Floats, times: Floats) -> Floats:
    """Of the next-generation matrices of several moments, which share their `infected_times`.

    `exposed` is ω·S, by moment, infection flow and group.
    """

    def radii(longest: float) -> Floats:
        infectious = np.einsum("fc,hbc->fhb", process.weights, np.minimum(times, longest))
        matrices = np.einsum("nfa,nfab,fhb->nfahb", exposed, mixing, infectious)
        size = exposed[0].size
        return np.abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1)

    # An infinite time makes one infinite only if such cases lead to more of their own kind.
    found = radii(1e60)
    return np.where(radii(1e80) > 1.01 * found, math.inf, found) if times.max() > 1e60 else found
