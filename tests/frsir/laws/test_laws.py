import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from frsir import DiscreteWalk, FixedDuration, MittagLeffler, RecoveryLaw, Sibuya
from frsir.laws.named import as_law
from tests.support import DURATIONS, LAWS, LEVEL, chi_square_p
from tests.witnesses import walk_survival


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.3, 0.7, 0.999, 0.999999, 1])
@pytest.mark.parametrize("r", [1e-5, 0.12, 0.9, 1])
def test_the_sibuya_mixture_is_the_walk(alpha, r):
    expected = walk_survival(lambda k: alpha / k, r, 250)
    np.testing.assert_allclose(Sibuya(alpha, r).survival(250, 1.0), expected, rtol=2e-9)


def test_the_sibuya_mixture_holds_over_a_million_steps():
    n = np.array([1e3, 1e5, 1e6])
    expected = special.poch(n + 1, -0.6) / special.gamma(0.4)
    np.testing.assert_allclose(Sibuya(0.6).survival(10**6, 1.0)[n.astype(int)], expected, rtol=1e-9)


def test_the_general_walk():
    expected = walk_survival(lambda k: [0.1, 0.5, 0.2][min(k, 3) - 1], 0.6, 80)
    np.testing.assert_allclose(LAWS["walk"].survival(80, 1.0), expected, rtol=1e-12)
    as_walk = DiscreteWalk(lambda k: 0.7 / k, r=0.3)
    np.testing.assert_allclose(
        as_walk.survival(500, 1.0), Sibuya(0.7, 0.3).survival(500, 1.0), rtol=1e-9
    )


def test_mittag_leffler_of_one_half_is_erfcx():
    x = np.array([0, 1e-6, 1, 27, 28, 1e6])
    np.testing.assert_allclose(MittagLeffler(0.5).sf(x**2), special.erfcx(x), rtol=1e-12)


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.5, 0.9, 0.999999, 1])
def test_the_mittag_leffler_mixture_is_the_function(alpha):
    law = MittagLeffler(alpha, 1.3)
    np.testing.assert_allclose(law.survival(2000, 0.05), law.sf(0.05 * np.arange(2001)), rtol=1e-8)


def test_a_fixed_duration_is_not_moved_by_rounding():
    assert FixedDuration(0.9).survival(4, 0.3).tolist() == [
        1,
        1,
        1,
        0,
        0,
    ]  # 3 × 0.3 < 0.9 in floats


@pytest.mark.parametrize("name", [name for name in DURATIONS if name != "fixed"])
@pytest.mark.parametrize("age", [0, 0.7])
def test_sampled_times_follow_the_survival_function(name, age):
    law, rng = as_law(DURATIONS[name]), np.random.default_rng(1)
    times = law.sample_remaining(rng, 20_000, 6, age) if age else law.sample(rng, 20_000, 6)
    edges = np.geomspace(0.01, 5.9, 25)
    counts = np.bincount(np.searchsorted(edges, times), minlength=26)

    def chances(stretch):
        return -np.diff(
            law.sf(age + stretch * edges) / law.sf(np.array([age])), prepend=1, append=0
        )

    assert chi_square_p(counts, chances(1)) > LEVEL
    assert chi_square_p(counts, chances(1.5)) < LEVEL


@pytest.mark.parametrize("name", LAWS)
def test_mean_steps_is_the_discounted_sum(name):
    law = as_law(LAWS[name])
    expected = law.survival(4000, 0.25) @ 0.99 ** np.arange(4001)
    assert law.mean_steps(0.01, 0.25) == pytest.approx(expected, rel=1e-9)


def test_mean_times_against_closed_forms():
    assert as_law(stats.gamma(3, scale=0.5)).mean_time(0.2) == pytest.approx((1 - 1.1**-3) / 0.2)
    assert as_law(stats.lomax(2.5)).mean_time(0) == pytest.approx(1 / 1.5)
    assert as_law(stats.lomax(2.5)).mean_steps(0, 1.0) == pytest.approx(
        special.zeta(2.5), rel=1e-10
    )
    assert FixedDuration(2).mean_time(0.1) == pytest.approx(
        integrate.quad(lambda t: math.exp(-0.1 * t), 0, 2)[0]
    )
    law = MittagLeffler(0.6, 1.2)
    assert law.mean_time(0.01) == pytest.approx(RecoveryLaw.mean_time(law, 0.01), rel=1e-9)
    assert law.mean_time(0) == LAWS["own"].mean_time(0) == math.inf
