"""Whether small disturbances of an endemic state die away, by Nyquist's criterion.

A change in the force of infection moves people, who change the force in turn. With H(s) that loop's
transfer matrix, a disturbance grows as e^(st) if det(1 − H(s)) = 0. The determinant's turns around
0, as s goes up a line just right of the imaginary axis, count those roots. In the discrete
equations t counts steps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.laws.walks import Walk
from frsir.model.sojourns import HeldRates
from frsir.model.weighted_stays import WeightedStay

Complex = NDArray[np.complex128]

_SLOWEST = 1e-8  # disturbances that grow more slowly, as a share of the fastest rate, are missed
_PANELS, _WALK_STEPS = 1500, 20_000


def is_stable(rates: HeldRates, people: Floats, fastest: float) -> bool:
    """`fastest` is about the highest rate, per unit of time or per step."""
    loop, growth = _Loop(rates, people, fastest), _SLOWEST * fastest
    frequencies = np.append(0, np.geomspace(growth / 10, np.pi if rates.dt else 1e3 * fastest, 600))
    logs = loop.log_determinant(growth + 1j * frequencies)
    for _ in range(40):
        # A root near the line shows as a quick turn or a dip, and is closed in on from both sides.
        turns = np.diff(np.unwrap(logs.imag))
        is_quick = np.convolve(np.hypot(np.diff(logs.real), turns) > 0.5, np.ones(3), "same") > 0
        if not is_quick.any() or len(logs) > 20_000:
            break
        places = np.flatnonzero(is_quick) + 1
        middles = (frequencies[places - 1] + frequencies[places]) / 2
        logs = np.insert(logs, places, loop.log_determinant(growth + 1j * middles))
        frequencies = np.insert(frequencies, places, middles)
    return bool(abs(turns.sum()) < np.pi / 2)


class _Loop:
    def __init__(self, rates: HeldRates, people: Floats, fastest: float) -> None:
        self.rates, self.people = rates, people
        self.leaving, self.towards = rates.exits(rates.steady_force(people))
        self.stays = [_Stay(law, rates.dt, fastest) for law in rates.laws]

    def log_determinant(self, s: Complex) -> Complex:
        rates, process = self.rates, self.rates.process
        (compartments, groups), flows = process.shape, len(process.infections)
        lag = np.exp(-s)[:, None] if rates.dt else np.ones((len(s), 1))
        loop, lengths = np.zeros((len(s), flows, groups, flows, groups), complex), {}
        for b in range(groups):
            # All but a stay's own end, with the discount: as a rate, or as a chance per step.
            cut = self.leaving[b] * lag + (-np.expm1(-s) if rates.dt else s)[:, None]
            length = 1 / cut
            leads = np.zeros((len(s), compartments, compartments + 1), complex)
            length[:, [stay.source for stay in process.stays]] = 0
            for k, stay in enumerate(process.stays):
                key = k, self.leaving.item(b, stay.source)
                if key not in lengths:
                    lengths[key] = self.stays[k].length(s, key[1], rates.mean(*key))
                length[:, stay.source] += stay.shares[b] * lengths[key]
                ending = 1 - cut[:, stay.source] * lengths[key]
                leads[:, stay.source, stay.target] += stay.shares[b] * ending
            leads += (lag * length)[..., None] * self.towards[b]
            system = np.eye(compartments) - leads[..., :-1].transpose(0, 2, 1)
            visits = np.linalg.solve(system, self._arrivals(b)[None])
            for c in process.profiled:
                length[:, c] = sum(
                    shares[b] * _weighted_length(weighted, s, self.leaving.item(b, c))
                    for shares, weighted in rates.weighted_stays(c)
                    if shares[b]
                )
            infectious = process.weights @ (visits * (lag * length)[..., None])
            force = rates.infections * rates.mixing[:, :, b]
            loop[..., b] = infectious[:, :, None] * force[..., None]
        size = flows * groups
        sign, log = np.linalg.slogdet(np.eye(size) - loop.reshape(-1, size, size))
        return np.asarray(log + 1j * np.angle(sign))

    def _arrivals(self, group: int) -> Floats:
        """Where one more unit of each flow's force adds people, by compartment and flow."""
        rates, process = self.rates, self.rates.process
        found = np.zeros((process.shape[0] + 1, len(process.infections)))
        for h, flow in enumerate(process.infections):
            if rates.dt:  # the infected are taken from those who would have stayed or moved
                for move, chance in zip(process.moves, rates.moves[:, group], strict=True):
                    if move.source == flow.source:
                        found[move.target, h] -= chance
            found[flow.source, h] -= 1 + found[:, h].sum()
            found[flow.target, h] += 1
            found[:, h] *= self.people[flow.source, group]
        return found[:-1]


def _weighted_length(stay: WeightedStay, s: Complex, leaving: float) -> Complex:
    """The Laplace transform of the survival curve times the profile, taken as level in each panel.
    It is scaled to the exact total, on which the state itself rests."""
    if leaving >= 1 and stay.dt:
        return np.full_like(s, stay.total(leaving))
    decay = -math.log1p(-leaving) if stay.dt else leaving
    z = np.append(s, 1e-6 * s.real.min())[:, None] + decay
    starts, widths, masses = (each[stay.panels.masses > 0] for each in stay.panels)
    within = np.expm1(-z * widths) / (widths * (np.expm1(-z) if stay.dt else -z))
    found, total = (np.exp(-z * starts) * within) @ masses, stay.total(leaving)
    is_near = math.isclose(found[-1].real, total, rel_tol=0.01)
    return np.asarray(found[:-1] * (total / found[-1].real if is_near else 1))


class _Stay:
    """A law as a mixture, or else as panels in each of which its ends are spread evenly."""

    def __init__(self, law: RecoveryLaw, dt: float | None, fastest: float) -> None:
        self.dt, longest = dt, 40 / (_SLOWEST * fastest)
        shortest = 1 if dt else 1e-4 / fastest
        self.mixture = law.mixture(int(longest), dt) if dt else law.rate_mixture(shortest, longest)
        if self.mixture:
            return
        if dt and isinstance(law, Walk):
            knots = np.append(0, np.unique(np.geomspace(1, _WALK_STEPS, _PANELS).astype(int)))
            survival = law.survival(_WALK_STEPS, dt)[knots]
        else:
            breaks = law.breaks(longest * (dt or 1))[:_PANELS] / (dt or 1)
            around = (breaks - 1, breaks, breaks + 1) if dt else (breaks * (1 - 1e-9), breaks)
            knots = np.concatenate([[0], np.geomspace(shortest, longest, _PANELS), *around])
            knots = np.unique(np.floor(knots).clip(0) if dt else knots)
            survival = law.sf(knots * (dt or 1))
        ends = -np.diff(survival)
        self.ends, self.starts, self.widths = (
            each[ends > 1e-13] for each in (ends, knots[:-1], np.diff(knots))
        )

    def length(self, s: Complex, leaving: float, mean: float) -> Complex:
        """The Laplace transform of the survival curve, for a stay that is left in other ways too.

        It is scaled to the exact mean, on which the state itself rests.
        """
        if leaving >= 1 and self.dt:
            return np.ones_like(s)
        decay = -math.log1p(-leaving) if self.dt else leaving
        found = self._transform(np.append(s, 1e-6 * s.real.min()).astype(complex) + decay)
        is_near = math.isclose(found[-1].real, mean, rel_tol=0.01)
        return found[:-1] * (mean / found[-1].real if is_near else 1)

    def _transform(self, s: Complex) -> Complex:
        s = s[:, None]
        if self.mixture:
            total = self.mixture.rates + s
            return np.asarray(1 / (-np.expm1(-total) if self.dt else total) @ self.mixture.weights)
        # 1 − E[e^(−sT)] in each panel. Where s is small, the series keeps its digits.
        middle = self.starts + (self.widths + bool(self.dt)) / 2
        spread = (self.widths**2 - bool(self.dt)) / 12
        within = np.expm1(-s * self.widths) / (self.widths * (-np.expm1(s) if self.dt else -s))
        gone = np.where(
            abs(s) * middle < 1e-4,
            s * middle - s**2 * (middle**2 + spread) / 2,
            1 - np.exp(-s * self.starts) * within,
        )
        left = 1 - self.ends.sum()
        total = gone @ self.ends + (left if left > 1e-9 else 0)
        return np.asarray(total / (-np.expm1(-s) if self.dt else s)[:, 0])
