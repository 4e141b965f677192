"""A contact matrix that interventions change over time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frsir import limits
from frsir.checks import Floats
from frsir.errors import ScenarioError
from frsir.model.piecewise import Piecewise, common_knots, gauss_rule

# Matrices by a and b, and which of them holds, by stretch of time and infection flow.
Matrices = tuple[Floats, NDArray[np.int64]]

_ENDS = np.array([-1.0, 1.0])


@dataclass(frozen=True, eq=False)
class ContactChanges:
    """For infection flow f, with each factor or activity i at its level ℓ_i, and the settings s,

    K_fab = Σ_s K_sab·Π_i (1 − ℓ_i + ℓ_i·exposed_ifsa)·(1 − ℓ_i + ℓ_i·infectious_ifsb).
    """

    by_setting: Floats
    levels: tuple[Piecewise, ...]
    exposed: Floats
    infectious: Floats

    def at(self, time: float) -> Floats:
        """K by f, a and b."""
        return self._highest(np.array([[[level.at(time) for level in self.levels]]]))[0]

    @functools.cached_property
    def highest(self) -> Floats:
        """No flow's K_ab is ever larger."""
        return self._highest(np.outer([0, 1], np.ones(len(self.levels)))[None])[0].max(axis=0)

    def bounds(self, starts: Floats) -> tuple[Matrices, NDArray[np.bool_]]:
        """The highest K on pieces of time that begin at `starts` and span no knot of a level, and
        whether K varies on each."""
        knots, ends = self._stages
        distinct, which = np.unique(ends, axis=0, return_inverse=True)
        self._check_size(len(distinct))
        which = which.ravel()[np.searchsorted(knots, starts, side="right") - 1]
        varies = np.ptp(distinct, axis=1).any(axis=1)
        return self._numbered(self._highest(distinct), which), varies[which]

    def in_cells(self, cells: int, rates: Sequence[Sequence[Piecewise]]) -> Matrices:
        """The mean of K over each of `cells` equal parts of the run.

        It is weighted by the flow's rate in group a, so that the rate's own multipliers and those
        of the contacts have the mean of their product.
        """
        (knots, ends), stage = self._stages, self._steady_stage(cells)
        distinct, which = np.unique(ends[:, :1], axis=0, return_inverse=True)
        uneven = np.flatnonzero(stage < 0)
        self._check_size(len(distinct) + len(uneven))
        which = which.ravel()[stage]
        which[uneven] = len(distinct) + np.arange(len(uneven))
        means = self._means(np.linspace(0, knots[-1], cells + 1), uneven, rates)
        return self._numbered(np.concatenate([self._highest(distinct), means]), which)

    def fits(self, cells: int) -> bool:
        """Whether `in_cells` is within the limit on memory."""
        matrices = len(self._stages[0]) + np.count_nonzero(self._steady_stage(cells) < 0)
        return int(matrices) <= self._most_matrices

    @functools.cached_property
    def _stages(self) -> tuple[Floats, Floats]:
        """The knots of all levels, and the levels by stage, its start or end, and intervention."""
        knots = common_knots(self.levels)
        ends = np.stack([level.on_pieces(knots, _ENDS) for level in self.levels], axis=-1)
        return knots, ends.clip(0, 1)

    def _steady_stage(self, cells: int) -> NDArray[np.intp]:
        """The stage that each cell lies in, or −1 if a level changes within the cell."""
        knots, ends = self._stages
        edges, margin = np.linspace(0, knots[-1], cells + 1), 1e-14 * knots[-1]
        first, last = (knots.searchsorted(each) - 1 for each in (edges + margin, edges - margin))
        first, is_steady = first[:-1], ~np.ptp(ends, axis=1).any(axis=1)
        return np.where((first == last[1:]) & is_steady[first], first, -1)

    def _means(
        self, edges: Floats, cells: NDArray[np.intp], rates: Sequence[Sequence[Piecewise]]
    ) -> Floats:
        """By Gauss's rule, which is exact for these polynomials."""
        groups, curves = self.by_setting.shape[1], list({rate for row in rates for rate in row})
        totals = np.zeros((len(cells), len(rates), groups, groups))
        if not len(cells):
            return totals
        cuts = np.union1d(edges, common_knots([*self.levels, *curves]))
        cell_of = np.searchsorted(edges, cuts[:-1], side="right") - 1
        kept = np.isin(cell_of, cells)
        starts, widths = cuts[:-1][kept], np.diff(cuts)[kept]
        places, weights = np.searchsorted(cells, cell_of[kept]), np.zeros((*totals.shape[:3], 1))
        degree = max(each.coefficients.shape[1] - 1 for each in curves)
        degree += 2 * sum(each.coefficients.shape[1] - 1 for each in self.levels)
        for node, share in zip(*gauss_rule(degree // 2 + 1), strict=True):
            times = starts + widths * (node + 1) / 2
            values = {curve: curve(times) + 1e-200 for curve in curves}
            weight = np.array([[values[rate] for rate in row] for row in rates]).transpose(2, 0, 1)
            weight = (weight * share * widths[:, None, None])[..., None]
            levels = np.column_stack([level(times) for level in self.levels])
            np.add.at(totals, places, weight * self._highest(levels[:, None]))
            np.add.at(weights, places, weight)
        return totals / weights

    def _highest(self, levels: Floats) -> Floats:
        """K by row, f, a and b, with each multiplier at its highest over a row's levels."""
        ends = np.ones((2, len(levels), *self.exposed.shape[1:]))
        for i, own in enumerate(np.moveaxis(levels, -1, 0)[..., None, None, None]):
            for end, values in zip(ends, (self.exposed[i], self.infectious[i]), strict=True):
                end *= (1 - own + own * values).max(axis=1).clip(0)
        return np.einsum("nfsa,sab,nfsb->nfab", ends[0], self.by_setting, ends[1])

    @staticmethod
    def _numbered(matrices: Floats, which: NDArray[np.intp]) -> Matrices:
        flows, *shape = matrices.shape[1:]
        by_flow = flows * which[:, None].astype(np.int64) + np.arange(flows)
        return np.ascontiguousarray(matrices.reshape(-1, *shape)), by_flow

    @property
    def _most_matrices(self) -> int:
        flows, settings, groups = self.exposed.shape[1:]
        return limits.TABLE_CELLS // (4 * flows * groups * max(groups, settings))

    def _check_size(self, matrices: int) -> None:
        if matrices > self._most_matrices:
            raise ScenarioError(
                f"The interventions make {matrices:,} different contact matrices, past the limit "
                f"of {self._most_matrices:,} for this many groups and infection flows. Each step "
                "in a ramp has its own: use a larger dt, shorter ramps or fewer groups."
            )
