"""The chance that a line of infection lasts, from someone with a profile or a k.

If their visit gives x = Σ p_j·r_j, where r is the rate at which a whole case starts lasting lines,
then they start none with the chance E[exp(−ν·x)] = (1 + x/k)^(−k).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frsir.checks import Floats
from frsir.model.grid import Grid
from meanfield.analysis.lags import SINGLE_LAGS, Lags


class Moment(NamedTuple):
    """One step, by compartment and group."""

    rate: Floats  # r
    kept: Floats  # the chance of neither dying nor moving
    if_interrupted: Floats  # that the line lasts through wherever a move leads
    lasting: Floats  # that of an arrival's line, with a last row for those who leave


class VariedLines:
    def __init__(self, grid: Grid, compartment: int, early: int) -> None:
        """Rates vary in the first `early` steps."""
        self.grid, self.compartment, self.single = (
            grid.with_ages,
            compartment,
            max(early, SINGLE_LAGS),
        )
        self.profile, self.k = grid.process.infectiousness[compartment]
        self.stays = self.grid.stays_from(compartment)
        self.lags = [Lags.of(s.law, self.profile, grid.dt, None, self.single) for s in self.stays]

    def of_arrivals(self, moments: Moment) -> Floats:
        """By group. Each array of `moments` has a first axis of steps, whose last one holds."""
        found = np.zeros(self.grid.process.shape[1])
        for stay, lags in zip(self.stays, self.lags, strict=True):
            for a in np.flatnonzero(stay.flow.shares).tolist():
                found[a] += stay.flow.shares[a] * self._lasts(lags, stay.flow.target, a, moments)
        return found

    def all_end(self, moments: Moment) -> float:
        """The chance for the people of time 0."""
        chance, known = 1.0, {}
        for cohort in self.grid.cohorts:
            if cohort.compartment != self.compartment:
                continue
            lasts = 0.0
            for share, stay in zip(cohort.stay_chances, self.stays, strict=True):
                if share and (key := (stay, cohort.age)) not in known:
                    known[key] = Lags.of(stay.law, self.profile, stay.dt, cohort.age, self.single)
                if share:
                    lasts += share * self._lasts(
                        known[key], stay.flow.target, cohort.group, moments
                    )
            chance *= max(0.0, 1 - lasts) ** cohort.people
        return chance

    def _lasts(self, lags: Lags, target: int, a: int, moments: Moment) -> float:
        steps = np.minimum(np.arange(len(lags.weights)), len(moments.rate) - 1)
        rate, kept, if_interrupted = (each[:, self.compartment, a][steps] for each in moments[:3])
        fates, (at_exit, in_all) = lags.fates(kept), lags.used(rate)
        some, if_ended = self._some(at_exit), moments.lasting[:, target, a][steps]
        return float(
            fates.ended @ (some + (1 - some) * if_ended)
            + fates.interrupted @ (some + (1 - some) * if_interrupted)
            + fates.left * self._some(np.array(in_all))
        )

    def _some(self, x: Floats) -> Floats:
        return -np.expm1(-x if self.k == math.inf else -self.k * np.log1p(x / self.k))


def stacked(moments: Sequence[Moment]) -> Moment:
    return Moment(*map(np.array, zip(*moments, strict=True)))
