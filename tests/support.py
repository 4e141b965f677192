"""Scenarios and statistics that several test files use."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

from frsir import (
    DiscreteWalk,
    Exponential,
    FixedDuration,
    MittagLeffler,
    Move,
    RecoveryLaw,
    Scenario,
    Sibuya,
    SurvivalTable,
)

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"

# Every statistical test is at this level, with a seed fixed before it first ran.
LEVEL = 1e-3
RULES = ("first-jump", "self-jump")

PAPER = Scenario.load("paper")
EXAMPLE = PAPER.replace({"recovery.initial_cases": "self-jump"})
# Quick to run on any engine, with plenty of every kind of event.
SMALL = Scenario(
    susceptible=90, infected=10, birth_rate=3, infection_rate=0.02, death_rate=0.03,
    recovery=Sibuya(0.7), t_end=10, dt=0.25,
)  # fmt: skip


class Lomax(RecoveryLaw):
    """A user's own law, with no finite mean."""

    def sf(self, t):
        return (1 + t) ** -0.8


DURATIONS = {
    "mittag-leffler": MittagLeffler(0.6, 1.2),
    "exponential": Exponential(0.8),
    "gamma": stats.gamma(3, scale=0.5),
    "fixed": FixedDuration(1.6),
    "table": SurvivalTable([0, 0.3, 1.1, 2.5], [1, 0.8, 0.3, 0]),
    "own": Lomax(),
}
LAWS = DURATIONS | {
    "sibuya": Sibuya(0.7),
    "sibuya-first-jump": Sibuya(0.4, 0.8, "first-jump"),
    "walk": DiscreteWalk([0.1, 0.5, 0.2], r=0.6),
    "walk-first-jump": DiscreteWalk(lambda k: 0.6 / k**0.5, r=0.4, initial_cases="first-jump"),
}
VARYING = {
    "birth_rate": [[0, 3], [4.1, 9]],
    "infection_rate": lambda t: 0.02 * (1 + 0.5 * np.sin(t)),
    "death_rate": [[0, 0.02], [2, 0.2], [5.3, 0.0], [7, 0.05]],
    "initial_ages": {0: 0.5, 0.5: 0.2, 1.25: 0.3},
}


TWO_GROUPS = Scenario.load(DATA / "two_groups.toml")
# Every kind of flow again, with rates that vary, initial ages and flows that leave.
BUSY = TWO_GROUPS.replace(
    {
        "vaccination.rate.old": [[0, 0.0], [2.1, 0.3]],
        "infection.infection_rate": {"young": lambda t: 1.6e-4 + 5e-5 * np.sin(t), "old": 1e-4},
        "death_rate": {"young": 0.01, "old": [[0, 0.05], [5, 0.2]]},
        "flows.emigration": Move("S", None, 0.03),
        "flows.treatment": Move("I", "V", {"young": 0.1, "old": 0.3}),
        "people.E": 100,
        "people.R": 200,
        "initial_ages": {"I": {0: 0.5, 1: 0.5}, "R": {"young": {2: 1}}},
        "t_end": 8,
    }
)


def sir_grid(scenario):
    """The SIR's chances by step, each as one plain array."""
    grid, (stay,) = scenario.grid, scenario.grid.stays
    hazard = grid.hazard(1)[:, 0]
    return SimpleNamespace(
        births=grid.births[:, 0],
        pair_chance=grid.pair_chance[:, 0, 0],
        death_chance=grid.death_chance[:, 0],
        survival=stay.survival,
        initial_cases=np.array([each.people for each in grid.cohorts]),
        initial_survival=np.array([stay.initial_survival(each.age) for each in grid.cohorts]),
        alive=lambda step: np.exp(hazard[: step + 1] - hazard[step]),
    )


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def chi_square_p(counts, chances):
    """Goodness of fit, with the cells that expect under 10 pooled."""
    counts, expected = np.asarray(counts, float), np.asarray(chances, float) * np.sum(counts)
    assert abs(expected.sum() / counts.sum() - 1) < 1e-6
    rare = expected < 10
    observed = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    if expected[-1] < 5:
        observed, expected = (np.append(x[:-2], x[-2:].sum()) for x in (observed, expected))
    return stats.chi2.sf(np.sum((observed - expected) ** 2 / expected), len(expected) - 1)


def fit_p(values, law, cells=40):
    """Goodness of fit of whole numbers to a discrete SciPy law."""
    edges = np.unique(law.ppf(np.r_[1e-4, 1e-3, np.arange(1, cells) / cells, 0.999, 0.9999]))
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    return chi_square_p(counts, np.diff(law.cdf(edges), prepend=0, append=1))


def z_limit(comparisons):
    return stats.norm.isf(LEVEL / 2 / comparisons)


def assert_same_numbers(one, other):
    for name in ("summary", "summary_took_off", "outcomes"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.paths.equals(other.paths)
