"""Martingale residuals: checks that are exact at any population, die-outs included.

Put a run's own chances of infection and of doses in place of the equations'. What is left of each
count X(n) is a sum of martingale steps: its mean is zero, and its variance is known. With G the
chance of being in X at n if no more of those happen, p a run's chance, and d = p·(the change in G),

    expected = Σ_people G(0) + Σ_k Λ(k)·G_newborn(k) + Σ_k Σ_s X_s(k−1)·d
    variance = expected − Σ_people G(0)² − Σ_k Σ_s X_s(k−1)·d·(2·G_s(k−1) + d)
"""

import itertools
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from abm.runs import Runs
from experiments.output.scenario_words import has_named_flows
from frsir import ScenarioError, limits
from frsir.checks import Floats
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario
from meanfield.noise.elements import FIT_ERROR
from meanfield.noise.prospects import Prospects, fit_beyond, prospects
from meanfield.transmission import chances_along

TOTAL = "total"


class Measured(NamedTuple):
    """A probe's numbers, by run."""

    residuals: Floats  # run, equation, time
    variances: Floats
    step_squares: Floats  # Σe² over the single steps of the compartments that nothing flows into
    step_variance: Floats  # ΣVar(e)
    step_spread: Floats  # ΣVar(e²)
    infections: Floats  # expected, given the run's own path
    distance: Floats  # from the mean field: mean square over the window, per head


class _Weights(NamedTuple):
    """The factors of a run's expected cases. Each ends in (group, step, count and time)."""

    prospects: Prospects
    means: Floats  # by infection flow
    linear: Floats
    pairs: list[tuple[int, int, Floats]]  # of flows that leave one compartment


def check_steps(steps: int) -> NDArray[np.intp]:
    """Some twenty steps, half of them early, where the rules for initial cases differ most."""
    spread = np.concatenate([np.geomspace(1, steps, 11), np.linspace(0, steps, 11)])
    return np.unique(spread.round().astype(np.intp))


class ResidualProbe:
    def __init__(
        self,
        scenario: BaseScenario,
        mean_field: pd.DataFrame,
        continuous: bool,
        *,
        has_loads: bool = True,
    ) -> None:
        """`mean_field` covers the window over which distances are taken. `has_loads` is false for
        an engine that gives only its counts."""
        self.process = process = scenario.process
        self.continuous, self.people = continuous, max(scenario.population, 1)
        # Whether the records show each step's chances of infection.
        self.knows_chances = not continuous and (has_loads or not process.varied)
        self.mean_field = mean_field[list(process.compartments)].to_numpy()
        self.steps, self.grid = check_steps(scenario.steps), scenario.grid
        self._scenario = scenario
        # In the SIR the equation of R follows from the others.
        names = process.compartments if has_named_flows(scenario) else process.compartments[:2]
        self.counts = np.vstack([np.eye(process.shape[0])[: len(names)], np.ones(process.shape[0])])
        self.names = [*names, TOTAL]
        if not self.knows_chances:
            # The records show too little for any but the total, if no flow changes it.
            keep = slice(-1, None) if all(f.target != OUT for f in process.flows) else slice(0)
            self.counts, self.names = self.counts[keep], self.names[keep]
        self.equations = self.names + process.by_group(self.names if process.groups else ())
        size = scenario.steps * len(self.counts) * process.shape[1] * len(process.dependent)
        if size * len(self.steps) > limits.TABLE_CELLS and self.knows_chances:
            raise ScenarioError(
                f"The residuals need {size * len(self.steps):,} weights, past the limit of "
                f"{limits.TABLE_CELLS:,}: use a shorter t_end or a larger dt."
            )
        is_fitted = scenario.steps > fit_beyond(scenario) and not all(
            s.mixture for s in self.grid.stays
        )
        self.accuracy = 10 * FIT_ERROR if is_fitted else 1e-9  # of the tabulated laws
        fed = {flow.target for flow in process.flows}
        self.unfed = [c for c in process.susceptible if c not in fed]

    def __getstate__(self) -> dict[str, Any]:
        """The weights are large, so each worker finds them for itself."""
        return {key: value for key, value in vars(self).items() if key != "weights"}

    @cached_property
    def weights(self) -> _Weights:
        if self.continuous:
            return _Weights(
                _totals_in_continuous_time(self._scenario, self.steps), np.empty(0), np.empty(0), []
            )
        counts = self.counts if len(self.counts) else np.ones((1, self.process.shape[0]))
        found = prospects(self._scenario, counts, self.steps.tolist())
        if not self.knows_chances:  # on which the total does not depend
            return _Weights(found, np.empty(0), np.empty(0), [])
        shape = *found.changes.shape[:3], len(self.counts) * len(self.steps)
        changes, linear = found.changes.reshape(shape), found.before.reshape(shape)
        linear *= 2 * changes
        flows = enumerate(self.process.dependent)
        pairs = [
            (f, h, (1 + (f != h)) * changes[f] * changes[h])
            for (f, one), (h, other) in itertools.combinations_with_replacement(flows, 2)
            if one.source == other.source
        ]
        return _Weights(found, changes, linear, pairs)

    def __call__(self, runs: Runs) -> Floats:
        return self.of_paths(runs.counts, runs.loads)

    def of_paths(self, counts: NDArray[Any], loads: Floats | None = None) -> Floats:
        runs, weights = len(counts), self.weights
        people = counts.reshape(runs, -1, *self.process.shape).astype(float)
        seen = np.einsum("rnca,oc->raon", people[:, self.steps], self.counts)
        expected = weights.prospects.expected[:, : len(self.counts)] + np.zeros_like(seen)
        variances = expected - weights.prospects.squares[:, : len(self.counts)]
        gaps = people[:, : len(self.mean_field)].sum(axis=3) - self.mean_field
        singles, infections = np.zeros((3, runs)), np.zeros(runs)
        if self.knows_chances:
            weighted = people.copy() if self.process.varied else people
            if self.process.varied and loads is not None:
                weighted[:, :, self.process.varied] = loads.reshape(
                    *people.shape[:2], -1, people.shape[3]
                )
            risks = chances_along(self.grid, weighted)
            sources = [flow.source for flow in self.process.dependent]
            # By flow, group, run and step.
            cases = np.ascontiguousarray((risks * people[:, :-1, sources]).transpose(2, 3, 0, 1))
            change = (cases @ weights.means).sum(axis=0)
            rest = (cases @ weights.linear).sum(axis=0)
            for f, h, products in weights.pairs:
                rest += (cases[f] * risks[:, :, h].transpose(2, 0, 1)) @ products
            expected += change.swapaxes(0, 1).reshape(seen.shape)
            variances += (change - rest).swapaxes(0, 1).reshape(seen.shape)
            singles = self._single_steps(people, risks)
            infections = cases[: len(self.process.infections)].sum(axis=(0, 1, 3))
        elif not self.continuous:  # there were at least as many as these rises
            infected = people[:, :, self.process.infected].sum(axis=2)
            infections = np.diff(infected, axis=1).clip(0).sum(axis=(1, 2))
        return np.column_stack(
            [
                self._by_equation(seen - expected),
                self._by_equation(variances),
                *singles,
                infections,
                np.mean((gaps / self.people) ** 2, axis=(1, 2)),
            ]
        )

    def unpack(self, numbers: Floats) -> Measured:
        singles = len(Measured._fields) - 2
        both = numbers[:, :-singles].reshape(len(numbers), 2, len(self.equations), len(self.steps))
        return Measured(both[:, 0], both[:, 1], *numbers[:, -singles:].T)

    def _single_steps(self, people: Floats, risks: Floats) -> Floats:
        """Where only births enter, each step's own mean and variance are known too."""
        found, grid = np.zeros((3, len(people))), self.grid
        for c in self.unfed:
            risk = risks[:, :, [flow.source == c for flow in self.process.dependent]].sum(axis=2)
            own = [flow.source == c for flow in self.process.moves]
            moving = grid.move_chance[1:, own].sum(axis=1)
            kept = (1 - grid.death_chance[1:] - risk).clip(0) * (1 - moving)
            births, before = grid.births[1:] if c == 0 else 0, people[:, :-1, c]
            noise = births + before * kept * (1 - kept)
            squares = (people[:, 1:, c] - before * kept - births) ** 2
            found += [each.sum(axis=(1, 2)) for each in (squares, noise, noise * (2 * noise + 1))]
        return found

    def _by_equation(self, values: Floats) -> Floats:
        """From (run, group, count, time). The groups' martingales are uncorrelated, so both the
        residuals and their variances add up."""
        parts = [values.sum(axis=1)]
        if self.process.groups:
            parts.append(values.swapaxes(1, 2))
        return np.hstack([each.reshape(len(values), math.prod(each.shape[1:])) for each in parts])


def _totals_in_continuous_time(scenario: BaseScenario, steps: NDArray[np.intp]) -> Prospects:
    """N(0)·θ(t, 0) + ∫λ(s)·θ(t, s) ds, on cells that are fine beside either rate."""
    process, parts = scenario.process, max(1, 200_000 // scenario.steps)
    expected, squares = np.zeros((2, process.shape[1], 1, len(steps)))
    for a, size in enumerate(process.people.sum(axis=0)):
        born, hazard = (
            each[a].integrals(scenario.steps * parts) for each in (process.births, process.deaths)
        )
        born, so_far = born * special.exprel(-hazard), np.append(0.0, np.cumsum(hazard))
        alive = np.exp(-so_far[steps * parts])
        newborn = [born[:n] @ np.exp(so_far[1 : n + 1] - so_far[n]) for n in steps * parts]
        expected[a], squares[a] = size * alive + newborn, size * alive**2
    return Prospects(expected, squares, np.empty(0), np.empty(0))
