import numpy as np
import pytest
from numba import njit
from scipy import stats

from abm.exit_tables import exit_table, plan_pools
from abm.samplers import advance, binomial, poisson, start_stream, stream_key, uniform
from tests.support import EXAMPLE, LEVEL, fit_p

DRAWS = 400_000


@njit
def binomials(state, n, p):
    return np.array([binomial(state, n, p) for _ in range(DRAWS)])


@njit
def poissons(state, mean):
    return np.array([poisson(state, mean) for _ in range(DRAWS)])


BINOMIALS = [
    (1, 0.3),
    (1, 0.8),
    (2, 0.5),
    (7, 0.9),
    (40, 0.5),
    (10**6, 5e-7),
    (10**4, 2.3e-3),
    (49, 0.5),
]
BINOMIALS += [(10**4, 2.5e-3), (1000, 0.97), (10**6, 0.3), (10**12, 1e-10), (10**12, 0.4)]


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial(n, p):
    values = binomials(stream_key(1), n, p)
    assert fit_p(values, stats.binom(n, p)) > LEVEL
    assert fit_p(values, stats.binom(n, p + 0.02 * np.sqrt(p * (1 - p) / n))) < LEVEL


@pytest.mark.parametrize("mean", [0.05, 0.9, 5, 23.9, 24, 300, 1e9])
def test_poisson(mean):
    values = poissons(stream_key(2), float(mean))
    assert fit_p(values, stats.poisson(mean)) > LEVEL
    assert fit_p(values, stats.poisson(mean + 0.02 * mean**0.5)) < LEVEL


def test_certain_draws():
    state = stream_key(3)
    assert [binomial(state, 5, p) for p in (0.0, 1.0, 1.5)] == [0, 5, 5]
    assert binomial(state, 0, 0.5) == poisson(state, 0.0) == 0


def test_the_generator_is_xoshiro256_plus_plus():
    words, outputs = (1, 2, 3, 4), []
    for _ in range(4):
        bits, words = advance(tuple(map(np.uint64, words)))
        outputs.append(bits)
    assert outputs == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_neighbouring_streams_are_unrelated():
    state, key, firsts = np.empty(4, np.uint64), stream_key(0), []
    for replicate in range(20_000):
        start_stream(state, key, replicate)
        firsts.append(uniform(state))
    assert stats.kstest(firsts, "uniform").pvalue > LEVEL
    assert stats.pearsonr(firsts[:-1], firsts[1:]).pvalue > LEVEL


def alias_chances(table):
    own = table.cutoffs / 2.0 ** (64 - table.index_bits)
    return (own + np.bincount(table.aliases, 1 - own, len(own))) / len(own)


@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.7, 0.99])
@pytest.mark.parametrize("people", [1e3, 1e6, 1e11])
def test_pools_and_calendar_add_up_to_the_law(alpha, people):
    grid = EXAMPLE.replace({"recovery.alpha": alpha}).grid.stays[0]
    pools = plan_pools(grid, people, exit_table(grid.survival))
    assert (len(pools.exit_chances) > 0) == (people > 1e3)
    left, pooled = 1.0, np.zeros(grid.steps + 1)
    for entry, leave in zip(pools.entry_chances, pools.exit_chances, strict=True):
        pooled += left * entry * (1 - leave) ** np.arange(grid.steps + 1)
        left *= 1 - entry
    by_alias = 1 - np.cumsum(np.append(0, alias_chances(pools.rest)))[: grid.steps + 1]
    for rest in (by_alias, np.cumprod(1 - pools.rest.hazards)):
        np.testing.assert_allclose(pooled + left * rest, grid.survival, rtol=0, atol=1e-12)
