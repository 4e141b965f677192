"""Checks that are exact at any population, die-outs included.

Put a run's own w·S(k−1)·I(k−1) in place of q(k) in the discrete equations. What is left of its
S(n), I(n) and S + I + R is a sum of martingale steps: its mean is zero, and its variance is known.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from frsir import Scenario
from frsir.checks import Floats

EQUATIONS = ("S", "I", "total")
# A noise ratio this close to 1 is never held against an engine.
NOISE_ALLOWANCE = 1.05
_FEWEST_DEGREES = 15


class Measured(NamedTuple):
    """A probe's numbers, by run."""

    residuals: Floats  # run, equation, time
    variances: Floats
    step_noise: Floats  # over single steps of S: Σe², ΣVar(e), ΣVar(e²)
    infections: Floats  # expected, given the run's own path
    distance: Floats  # from the mean field: mean square over the window, per head


def check_steps(steps: int) -> NDArray[np.intp]:
    """Some twenty steps, half of them early, where the rules for initial cases differ most."""
    spread = np.concatenate([np.geomspace(1, steps, 11), np.linspace(0, steps, 11)])
    return np.unique(spread.round().astype(np.intp))


class ResidualProbe:
    def __init__(self, scenario: Scenario, mean_field: Floats, continuous: bool) -> None:
        """`mean_field` covers the window over which distances are taken."""
        grid = scenario.grid
        self.mean_field, self.people = mean_field, max(scenario.population, 1)
        self.steps = steps = check_steps(scenario.steps)
        self.equations = EQUATIONS[2:] if continuous else EQUATIONS
        self.alive = np.zeros((scenario.steps + 1, len(steps)))
        for column, n in enumerate(steps):
            self.alive[: n + 1, column] = grid.alive(n)
        original = self.alive[0]
        newborn = _living_newborn(scenario, steps) if continuous else grid.births @ self.alive
        self.total = scenario.population * original + newborn
        self.total_variance = scenario.population * original * (1 - original) + newborn
        if continuous:
            return
        self.births, self.pair_chance = grid.births[1:], grid.pair_chance[1:]
        self.death_chance = grid.death_chance[1:]
        self.infectious = np.zeros_like(self.alive)
        for column, n in enumerate(steps):
            self.infectious[: n + 1, column] = self.alive[: n + 1, column] * grid.survival[n::-1]
        still = grid.initial_survival[:, steps] * original
        self.never_infected = scenario.susceptible * original + newborn
        self.initial = grid.initial_cases @ still
        self.initial_variance = grid.initial_cases @ (still * (1 - still))

    def __call__(self, counts: NDArray[Any]) -> Floats:
        runs = len(counts)
        residuals = [counts[:, self.steps].sum(axis=2) - self.total]
        variances = [np.tile(self.total_variance, (runs, 1))]
        rest = np.zeros((runs, 5))
        rest[:, 4] = np.mean(
            ((counts[:, : len(self.mean_field)] - self.mean_field) / self.people) ** 2, axis=(1, 2)
        )
        if "S" in self.equations:
            S, I = counts[:, :, 0].astype(float), counts[:, :, 1].astype(float)
            risk = np.minimum(self.pair_chance * I[:, :-1], 1 - self.death_chance)
            cases, leaving = risk * S[:, :-1], risk + self.death_chance
            noise = self.births + S[:, :-1] * leaving * (1 - leaving).clip(0)
            alive, infectious = self.alive[1:], self.infectious[1:]
            from_cases = cases @ infectious
            residuals[:0] = (
                S[:, self.steps] - self.never_infected + cases @ alive,
                I[:, self.steps] - self.initial - from_cases,
            )
            variances[:0] = (
                noise @ alive**2,
                self.initial_variance + (from_cases - (cases * risk) @ infectious**2).clip(0),
            )
            single = S[:, 1:] - S[:, :-1] * (1 - leaving) - self.births
            for column, terms in enumerate((single**2, noise, noise * (2 * noise + 1), cases)):
                rest[:, column] = terms.sum(axis=1)
        return np.hstack([*residuals, *variances, rest])

    def unpack(self, numbers: Floats) -> Measured:
        both = numbers[:, :-5].reshape(len(numbers), 2, len(self.equations), len(self.steps))
        return Measured(both[:, 0], both[:, 1], numbers[:, -5:-2], numbers[:, -2], numbers[:, -1])


def _living_newborn(scenario: Scenario, steps: NDArray[np.intp]) -> Floats:
    """∫λ(s)·θ(t, s) ds in continuous time, on cells that are fine beside either rate."""
    births, _, deaths = scenario.curves
    parts = max(1, 200_000 // scenario.steps)
    born, hazard = (curve.integrals(scenario.steps * parts) for curve in (births, deaths))
    born, so_far = born * special.exprel(-hazard), np.append(0.0, np.cumsum(hazard))
    return np.array([born[:n] @ np.exp(so_far[1 : n + 1] - so_far[n]) for n in steps * parts])


def z_score(excess: Floats, variance: Floats) -> Floats:
    """A z-score for a sum of steps of at most one person, which holds for rare events too.

    It is the root deviance of a Poisson count of that variance, the most skewed such sum, less
    half a person. For many events it is excess / √variance.
    """
    size = (np.abs(excess) - 0.5).clip(0)
    variance = np.maximum(variance, 1e-100)
    u = size / variance
    deviance = np.where(u < 1e-4, size * u, 2 * ((variance + size) * np.log1p(u) - size))
    return np.sign(excess) * np.sqrt(deviance.clip(0))


def residual_table(probe: ResidualProbe, measured: Measured, times: Floats) -> pd.DataFrame:
    """The mean residual, in people, and its z-score, by equation and time."""
    residuals, runs = measured.residuals, len(measured.residuals)
    # The larger of the two variances, so that wrong noise does not pass for a wrong mean.
    variance = np.maximum(measured.variances.sum(axis=0), runs * residuals.var(axis=0))
    total = residuals.sum(axis=0)
    rounding = np.minimum(np.abs(total), 1e-9 * runs * probe.people)  # of the tabulated law
    z = z_score(total - np.sign(total) * rounding, variance)
    index = pd.MultiIndex.from_product(
        [probe.equations, times[probe.steps]], names=["equation", "time"]
    )
    return pd.DataFrame({"residual": total.ravel() / runs, "z": z.ravel()}, index)


def variance_ratio_p(ratio: Any, degrees: Any, allowance: Any) -> Any:
    """Two-sided, for a ratio of variances that may be off by a factor `allowance` by right."""
    too_high = special.chdtrc(degrees, degrees * ratio / allowance)
    too_low = special.chdtr(degrees, degrees * ratio * allowance)
    return np.minimum(1, 2 * np.minimum(too_high, too_low))


def variance_ratio_range(degrees: float, allowance: float, level: float) -> tuple[float, float]:
    """The ratios that `variance_ratio_p` passes at this level."""
    low, high = special.chdtri(degrees, [1 - level / 2, level / 2]) / degrees
    return low / allowance, high * allowance


class NoiseRatio(NamedTuple):
    what: str
    ratio: float  # of the observed variance to the known one
    degrees: float
    p: float


def noise_ratios(measured: Measured) -> list[NoiseRatio]:
    """One for each place where there were events enough to tell."""
    squares, variance, spread = measured.step_noise.sum(axis=0)
    candidates = [("single steps of S", squares, variance, spread)]
    for column in np.unique(np.linspace(0, measured.residuals.shape[2] - 1, 6).round().astype(int))[
        1:
    ]:
        residuals, variances = measured.residuals[:, 1, column], measured.variances[:, 1, column]
        squares, variance = np.sum(residuals**2), variances.sum()
        # Where runs grow or die by chance the tails are heavy, which their fourth power shows.
        heavy = 2 / 3 * np.sum(residuals**4) * (variance / squares) ** 2 if squares > 1e-6 else 0
        spread = max(np.sum(variances * (2 * variances + 1)), heavy)
        candidates.append(("residuals of I", squares, variance, spread))
    found = []
    for what, squares, variance, spread in candidates:
        degrees = 2 * variance**2 / spread if spread else math.nan
        if degrees >= _FEWEST_DEGREES and variance >= 100:
            ratio = squares / variance
            p = float(variance_ratio_p(ratio, degrees, NOISE_ALLOWANCE))
            found.append(NoiseRatio(what, ratio, degrees, p))
    return found
