import numpy as np
import pytest
from numba import njit
from scipy import stats

from abm.fast import booking
from abm.fast.exit_tables import ExitTable, exit_table, plan_pools
from abm.sampling import binomials as many
from abm.sampling.gammas import gamma
from abm.sampling.samplers import advance, binomial, poisson, start_stream, stream_key, uniform
from abm.sampling.ziggurat import quick_exponential, quick_normal
from tests.support import EXAMPLE, LEVEL, chi_square_p, fit_p

DRAWS = 400_000


@njit
def binomials(state, n, p):
    return np.array([binomial(state, n, p) for _ in range(DRAWS)])


@njit
def poissons(state, mean):
    return np.array([poisson(state, mean) for _ in range(DRAWS)])


advanced, one_uniform = njit(lambda words: advance(words)), njit(lambda state: uniform(state))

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
    assert [set(binomials(state, 5, p)) for p in (0.0, 1.0, 1.5)] == [{0}, {5}, {5}]
    assert set(binomials(state, 0, 0.5)) == set(poissons(state, 0.0)) == {0}


def test_the_generator_is_xoshiro256_plus_plus():
    words, outputs = (1, 2, 3, 4), []
    for _ in range(4):
        bits, words = advanced(tuple(map(np.uint64, words)))
        outputs.append(bits)
    assert outputs == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_neighbouring_streams_are_unrelated():
    state, key, firsts = np.empty(4, np.uint64), stream_key(0), []
    for replicate in range(20_000):
        start_stream(state, key, replicate)
        firsts.append(one_uniform(state))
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


@njit
def many_binomials(state, tables, trials, chances, places, found):
    for row in range(len(trials)):
        many.binomials(state, tables, trials[row], chances, places, found[row])


def by_tables(n, p, lanes, draws=2_000_000):
    trials, found = np.full((draws // lanes, lanes), n), np.empty((draws // lanes, lanes), np.int64)
    places = np.zeros(lanes, np.uint64)
    many_binomials(stream_key(4), many.poisson_tables(), trials, np.array([p]), places, found)
    return found


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.2),
        (2, 0.031),
        (3, 0.25),
        (12, 0.7),
        (30, 0.13),
        (400, 0.24),
        (4090, 0.25),
        (10**4, 1.86e-5),
        (10**9, 7.77e-7),
    ],
)
@pytest.mark.parametrize("lanes", [2, 20])
def test_binomials_from_poisson_tables(n, p, lanes):
    values = by_tables(n, p, lanes).ravel()
    assert fit_p(values, stats.binom(n, p), cells=200) > LEVEL
    assert fit_p(values, stats.binom(n, p + 0.006 * np.sqrt(p * (1 - p) / n))) < LEVEL
    assert p < 0.1 or fit_p(values, stats.poisson(n * p)) < LEVEL


def test_neighbouring_lanes_are_independent():
    values, law = by_tables(3, 0.2, 16), stats.binom(3, 0.2).pmf(range(4))
    for gap in (1, 8):
        pairs = np.bincount(4 * values[:, 0] + values[:, gap], minlength=16)
        assert chi_square_p(pairs, np.outer(law, law).ravel()) > LEVEL
    assert chi_square_p(pairs, (0.98 * np.outer(law, law) + 0.02 * np.diag(law)).ravel()) < LEVEL
    assert fit_p(values.sum(axis=1), stats.binom(48, 0.2)) > LEVEL


def test_every_poisson_table_holds_its_law():
    tables = many.poisson_tables()
    fine = [(tables.fine, 32 * part, 5, 0, part / 16) for part in range(64)]
    coarse = [
        (tables.coarse, each >> 32, each & 0xFFFF, each >> 16 & 0xFFFF, 4 * k)
        for k, each in enumerate(tables.layout.tolist())
    ]
    for entries, start, bits, lowest, mean in fine + coarse:
        entries = entries[start : start + 2**bits]
        own = entries / 2.0**64
        chances = own + np.bincount((entries & np.uint64(1023)).astype(int), 1 - own, len(own))
        expected = stats.poisson.pmf(lowest + np.arange(len(own)), mean)
        np.testing.assert_allclose(chances / len(own), expected, rtol=1e-10, atol=1e-15)
        assert (
            stats.poisson.cdf(lowest - 1, mean) + stats.poisson.sf(lowest + len(own) - 1, mean)
            < 1e-17
        )


def test_the_ziggurat():
    state = stream_key(5)
    values = njit(lambda state: np.array([quick_exponential(state) for _ in range(4_000_000)]))(
        state
    )
    edges = np.append(np.arange(0, 12, 0.02), np.inf)
    counts = np.histogram(values, edges)[0]
    assert chi_square_p(counts, -np.diff(np.exp(-edges))) > LEVEL
    assert chi_square_p(counts, -np.diff(np.exp(-1.01 * edges))) < LEVEL


def test_the_normal_ziggurat():
    draw = njit(lambda state: np.array([quick_normal(state) for _ in range(4_000_000)]))
    edges = np.r_[-np.inf, np.arange(-4.4, 4.4, 0.02), np.inf]
    counts = np.histogram(draw(stream_key(5)), edges)[0]
    assert chi_square_p(counts, np.diff(stats.norm.cdf(edges))) > LEVEL
    assert chi_square_p(counts, np.diff(stats.norm.cdf(1.01 * edges))) < LEVEL


@njit
def gammas(state, shape):
    return np.array([gamma(state, shape) for _ in range(DRAWS)])


@pytest.mark.parametrize("shape", [0.02, 0.3, 1.0, 2.5, 1e3, 1e9])
@pytest.mark.thorough
def test_gamma_variates(shape):
    found = gammas(stream_key(1), shape)
    assert stats.kstest(found, stats.gamma(shape).cdf).pvalue > LEVEL / 6
    wrong = stats.gamma(shape + 0.03 * min(shape, shape**0.5))
    assert stats.kstest(found, wrong.cdf).pvalue < LEVEL / 6


@njit
def many_poissons(state, tables, means, found):
    return many.poissons(state, tables, means, found)


@pytest.mark.parametrize("mean", [0.06, 3.99, 77.7, 1023.9, 5000])
def test_many_poisson_variates_at_once(mean):
    found = np.empty(5 * DRAWS, np.int64)
    total = many_poissons(
        stream_key(1), many.poisson_tables(), np.full(len(found), mean * 1.0), found
    )
    assert total == found.sum()
    assert fit_p(found, stats.poisson(mean)) > LEVEL / 5
    assert fit_p(found, stats.poisson(mean + 0.01 * mean**0.5)) < LEVEL / 5


@njit
def booked_from_stock(state, table, cohorts):
    calendar, stock = np.zeros((30, 1), np.int64), np.zeros(booking.STOCK + 1, np.uint32)
    for cases in cohorts:
        booking.book_from_stock(state, cases, 4, table, stock, calendar)
    return calendar[:, 0]


def test_people_booked_from_a_stock_have_the_law_of_the_stay():
    survival, cohorts = (1 + np.arange(40.0)) ** -0.7, np.tile([*range(8), 1100], 1000)
    found = booked_from_stock(stream_key(1), exit_table(survival), cohorts)
    assert (found[:5].sum(), found.sum()) == (0, cohorts.sum())
    for alpha, is_right in ((0.7, True), (0.71, False)):
        law = -np.diff((1 + np.arange(25.0)) ** -alpha, append=0)
        assert (chi_square_p(found[5:], law) > LEVEL) == is_right


def test_a_tie_with_a_cutoff_is_decided_by_further_bits():
    """With 2³⁰ equal columns, only two bits are left for the cutoff of 5/16, so a quarter tie."""
    cutoffs, aliases, packed = (
        np.broadcast_to(each, 2**30) for each in (np.uint64(5 << 30), 0, np.uint32(1 << 30))
    )
    table = ExitTable(np.ones(1), cutoffs, aliases, packed, 30, 1, True)
    by_alias = int(booked_from_stock(stream_key(2), table, np.array([20_000]))[5])
    assert stats.binomtest(by_alias, 20_000, 11 / 16).pvalue > LEVEL
    assert stats.binomtest(by_alias, 20_000, 12 / 16).pvalue < LEVEL
