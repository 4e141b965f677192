import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import load, sensitivity
from experiments.priors import Prior
from experiments.running.draws import FromLaw, FromTable
from experiments.studies.sensitivity.design import Design
from experiments.studies.sensitivity.estimators import (
    partial_rank_correlations,
    sobol_indices,
    with_interval,
)
from frsir import Exponential, Scenario, ScenarioError
from tests.support import LEVEL, SMALL

pytestmark = pytest.mark.filterwarnings("ignore:.*(A run took off if|too few samples to trust)")

MARKOV = Scenario(
    population=100, infected=1, contact_rate=0.4, recovery=Exponential(0.2), t_end=1000, dt=100
)
RATES = {"contact_rate": (0.2, 0.6), "recovery.rate": (0.1, 0.3)}


@functools.cache
def exact_shares():
    """From the jump chain of the Markov SIR, at Gauss-Legendre points."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    beta, gamma = np.meshgrid(0.4 + 0.2 * nodes, 0.2 + 0.1 * nodes, indexing="ij")
    reach, mean, square = np.zeros((101, 103, 20, 20)), 0, 0
    reach[99, 1] = 1
    for S in range(99, -1, -1):
        infection = beta * S / 100 / (beta * S / 100 + gamma)
        for I in range(100 - S, 0, -1):
            reach[S - 1, I + 1] += reach[S, I] * infection
            reach[S, I - 1] += reach[S, I] * (1 - infection)
        mean, square = mean + (99 - S) * reach[S, 0], square + (99 - S) ** 2 * reach[S, 0]
    w = weights / 2
    variance = w @ square @ w - (w @ mean @ w) ** 2
    first = [(w @ each**2 - (w @ mean @ w) ** 2) / variance for each in (mean @ w, w @ mean)]
    chance = w @ (square - mean**2) @ w / variance
    both = 1 - chance - sum(first)
    return np.array([[first[0], first[0] + both], [first[1], first[1] + both], [chance, chance]])


def misses(found, truth):
    """By source and measure: the error in units of the interval's half width."""
    table = found.indices.loc["infections"]
    values, highs = (
        table[[f"first_order{end}", f"total{end}"]].to_numpy() for end in ("", "_high")
    )
    return np.abs(values - truth) / (highs - values)


def test_the_exact_case():
    published = [[0.1369, 0.1429], [0.1403, 0.1463], [0.7168, 0.7168]]
    assert exact_shares() == pytest.approx(np.array(published), abs=1e-4)
    found = sensitivity(MARKOV, RATES, 512, seed=1, engine="continuous")
    limit = stats.t.isf(LEVEL / 10, 15) / stats.t.isf(0.025, 15)
    assert misses(found, exact_shares()).max() < limit
    with_chance_in_the_totals = exact_shares() + np.outer([1, 1, 0], [0, 0.7168])
    assert misses(found, with_chance_in_the_totals).max() > limit
    assert "too few samples" in found.finding


@pytest.mark.slow
def test_the_intervals_hold_the_exact_shares_in_most_seeds():
    held = np.array(
        [
            misses(sensitivity(MARKOV, RATES, 512, seed=seed, engine="continuous"), exact_shares())
            <= 1
            for seed in range(200)
        ]
    )
    print("Coverage by source (β, γ, chance) and measure (first order, total):", held.mean(axis=0))
    low, high = stats.binom.ppf([LEVEL / 10, 1 - LEVEL / 10], 200, 0.95)
    assert ((low <= held.sum(axis=0)) & (held.sum(axis=0) <= high)).all()


@pytest.mark.thorough
def test_with_chance_negligible_the_indices_are_scipy_s():
    large = Scenario(
        population=1e10, infected=1e7, contact_rate=2, recovery=Exponential(1), t_end=8, dt=0.25
    )
    keys = {"contact_rate": (1, 3), "recovery.rate": (0.5, 1.5), "death_rate": (0, 0.2)}

    def peaks(points):
        """By the difference equations."""
        exposure, stays, lives = points[0] / 4e10, np.exp(-points[1] / 4), np.exp(-points[2] / 4)
        S, I = 1e10 - 1e7, 1e7
        peak = I
        for _ in range(32):
            new = S * exposure * I
            S, I = S * lives - new, I * lives * stays + new
            peak = np.maximum(peak, I)
        return peak

    laws = [stats.uniform(low, high - low) for low, high in keys.values()]
    theirs = stats.sobol_indices(func=peaks, n=2**15, dists=laws, random_state=1)
    ours = sensitivity(large, keys, 1024, seed=1).indices.loc["peak"]
    assert ours["total"]["chance"] < 1e-5
    assert ours["first_order"][:3].tolist() == pytest.approx(theirs.first_order, abs=0.02)
    assert ours["total"][:3].tolist() == pytest.approx(theirs.total_order, abs=0.02)


def designed(sources, function, samples=4096, noise=0.0):
    design = Design(sources, samples, 1)
    values = function(design.values(1, 0, design.runs))
    values = values + noise * np.random.default_rng(1).standard_normal(design.runs)
    return design, values.reshape(samples, design.runs_a_sample, 1)


def flat(name, low, high):
    return FromLaw(name=name, keys=(name,), words="", prior=Prior(low, high))


def test_ishigami_s_function_with_noise():
    def ishigami(x):
        return 1e6 + np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    both = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = first + second + both + 4
    found = sobol_indices(*designed([flat(k, -np.pi, np.pi) for k in "abc"], ishigami, 2**14, 2))
    for ours, exact in zip(
        found[1:], ([first, second, 0, 4], [first + both, second, both, 4]), strict=True
    ):
        assert ours[0, :, 0] == pytest.approx(np.array(exact) / variance, abs=0.02)


@pytest.mark.thorough
def test_keys_of_one_table_are_one_source_and_each_has_its_own_first_order():
    """For Y = a + b + c with corr(a, b) = ρ, knowing a removes (1 + ρ)² of 3 + 2ρ."""
    rows = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 20_000)
    table = FromTable(name="draws", keys=("a", "b"), words="", rows=rows)
    found = sobol_indices(*designed([table, flat("c", 0, 12**0.5)], lambda x: x.sum(axis=1), 2**14))
    assert found.sources == ["draws", "a", "b", "c", "chance"]
    assert found.first_order[0, :, 0] == pytest.approx([0.5, 0.125, 0.125, 0.5, 0], abs=0.025)
    assert np.isnan(found.total[0, 1:3]).all()


@pytest.mark.thorough
def test_a_key_of_a_table_has_its_whole_share_of_a_skewed_outcome():
    """For Y = exp(1.2·a) + 3·b, a lognormal variance stands against 9. Nothing depends on c."""
    rng, even = np.random.default_rng(1), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    rows = np.column_stack([rng.permutation(even) for _ in "abc"])
    table = FromTable(name="draws", keys=("a", "b", "c"), words="", rows=rows)
    found = sobol_indices(*designed([table], lambda x: np.exp(1.2 * x[:, 0]) + 3 * x[:, 1]))
    of_a = np.exp(1.2 * even).var()
    assert found.first_order[0, 1:4, 0] == pytest.approx(
        np.array([of_a, 9, 0]) / (of_a + 9), abs=0.03
    )
    alone = sobol_indices(*designed([table], lambda x: np.exp(2 * x[:, 0]), 1024))
    assert alone.first_order[0, 1, 0] == pytest.approx(1, abs=0.02)


def test_the_keys_of_a_grid_have_the_shares_of_its_margins():
    rows = np.array([(a, b) for a in (0, 1, 2) for b in (0, 2, 4)], float)
    table = FromTable(name="draws", keys=("a", "b"), words="", rows=rows)
    found = sobol_indices(*designed([table], lambda x: x.sum(axis=1), noise=(10 / 3) ** 0.5))
    assert found.first_order[0, 1:, 0] == pytest.approx([0.1, 0.4, 0.5], abs=0.03)


def test_partial_rank_correlations_are_those_of_residuals():
    sources = [flat(name, 0, 1) for name in "abc"]
    design, values = designed(
        sources, lambda x: np.round(np.exp(3 * x[:, 0]) - 9 * x[:, 1]), 100, 0
    )
    keys = stats.rankdata(np.vstack([design.at_a, design.at_b]), axis=0)
    outcome = stats.rankdata(np.concatenate([values[:, 0, 0], values[:, 2, 0]]))
    ours, low, high = with_interval(partial_rank_correlations(design, values)[..., 0])
    for k in range(3):
        others = np.column_stack([np.delete(keys, k, axis=1), np.ones(200)])
        rest = [
            x - others @ np.linalg.lstsq(others, x, rcond=None)[0] for x in (keys[:, k], outcome)
        ]
        assert ours[k] == pytest.approx(stats.pearsonr(*rest).statistic)
    assert low[0] > 0 > high[1]


def test_the_finding_the_tables_over_time_and_any_workers(tmp_path):
    large = SMALL.scaled(1e5)
    keys = {"infection_rate": (1e-5, 3e-5), "infected": (9000, 11000)}
    with pytest.warns(match="rounded to whole people"):
        found, again = (sensitivity(large, keys, 128, seed=1, workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(found.indices, again.indices)
    assert "help most to know infection_rate better: that would remove" in found.finding
    shares = found.over_time["first_order"].unstack("source")
    assert shares.loc[0, "infected"] > 0.9 and shares.loc[2, "infection_rate"] > 0.9
    assert found.correlations_over_time.loc[(2, "infection_rate"), "prcc"] > 0.9
    found.save(tmp_path)
    assert str(load(tmp_path)) == str(found)
    assert [picture.name for picture in found.pictures()] == ["indices", "over_time"]


def test_no_plot_shows_a_share_that_is_not_possible():
    """Most of these outbreaks are over long before the end, and hardly any dies out early."""
    flu = Scenario(population=500, infected=6, r0=2, recovery=Exponential(1), t_end=40, dt=0.25)
    found = sensitivity(flu, {"r0": (1.5, 3), "recovery.rate": (0.7, 1.5)}, 128, seed=1, workers=1)
    assert found.indices["total_low"].min() < 0
    shares = found.over_time["first_order"].unstack("source")
    assert shares.loc[:5].notna().all(axis=None) and shares.loc[25:].isna().all(axis=None)
    bars, over_time = (figure.axes for _, _, figure in found.pictures())
    drawn = [bar.get_width() for ax in bars for bar in ax.patches]
    drawn += [y for line in over_time[0].lines for y in line.get_ydata()]
    assert 0 <= np.nanmin(drawn) < np.nanmax(drawn) <= 1
    assert "too few samples" in found.plot(outcome="died_out").get_title()


def test_the_command_and_what_it_refuses(frsir):
    done = frsir(
        "sensitivity paper --set t_end=2 --uncertain recovery.alpha=0.5,0.9 --samples 8 --json"
    )
    assert "too few samples" in " ".join(json.loads(done.out)["notes"])
    assert "No key is uncertain" in frsir("sensitivity paper").err
    with pytest.raises(ScenarioError, match="no variance to split"):
        still = MARKOV.replace(infected=0)
        sensitivity(still, RATES, 8, seed=1)
