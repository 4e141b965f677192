"""Censored durations that were rounded, or that lie far out in a law's tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from experiments import fit_durations
from experiments.studies.durations.families import family_called
from tests.support import z_limit


def test_rounded_durations_that_were_censored_at_random():
    rng = np.random.default_rng(1)
    ends, lost = rng.exponential(1 / 0.5, 20_000), rng.exponential(1 / 0.3, 20_000)
    data = pd.DataFrame({"duration": np.minimum(ends, lost).round(), "observed": 1 * (ends < lost)})
    found = fit_durations(data, ["exponential"], rounded_to=1)
    error = 0.5 / data["observed"].sum() ** 0.5
    assert abs(found.law().rate - 0.5) < z_limit(1) * error < 0.561 - 0.5
    curve = found.curve["survival"].iloc[:4]
    np.testing.assert_allclose(curve, np.exp(-0.5 * curve.index), atol=0.012)


def _gamma(a, x):
    return (a - 1) * np.log(x) - x - special.gammaln(a) + np.log(special.hyperu(1, a + 1, x) * x)


FAR_TAILS = {
    "fisk": (12, lambda c, x: -np.logaddexp(0, c * np.log(x))),
    "lomax": (9, lambda c, x: -c * np.log1p(x)),
    "weibull_min": (2.5, lambda c, x: -(x**c)),
    "lognorm": (0.1, lambda s, x: special.log_ndtr(-np.log(x) / s)),
    "gamma": (3, _gamma),
    "invweibull": (8, lambda c, x: np.log(-np.expm1(-(x**-c)))),
    "invgamma": (9, lambda a, x: np.log(special.gammainc(a, 1 / x))),
    "fatiguelife": (0.3, lambda c, x: special.log_ndtr(-(x**0.5 - x**-0.5) / c)),
    "halfnorm": (1, lambda _, x: np.log(2) + special.log_ndtr(-x)),
    "halflogistic": (1, lambda _, x: np.log(2) - np.logaddexp(0, x)),
}


@pytest.mark.parametrize("name", FAR_TAILS)
def test_each_laws_far_tail_against_its_closed_form(name):
    shape, exact = FAR_TAILS[name]
    x = np.geomspace(1.5, 3000, 40)
    with np.errstate(all="ignore"):
        _, found = family_called(name).log_curves(shape, 2.0, np.empty(0), 2 * x)
    np.testing.assert_allclose(found, exact(shape, x), rtol=1e-6)


@pytest.mark.parametrize("entry", [0, 300])
@pytest.mark.thorough
def test_one_row_that_is_censored_far_out(entry):
    ended = stats.fisk(12, scale=5).rvs(5000, random_state=np.random.default_rng(1))
    data = pd.DataFrame(
        {"duration": [*ended, 365], "observed": [1] * 5000 + [0], "entry": [0] * 5000 + [entry]}
    )

    def misfit(keys):
        tail = FAR_TAILS["fisk"][1]
        far = tail(keys[0], 365 / keys[1]) - (entry and tail(keys[0], entry / keys[1]))
        return -stats.fisk.logpdf(ended, keys[0], scale=keys[1]).sum() - far

    expected = optimize.minimize(misfit, [12, 5], method="Nelder-Mead").x
    found = fit_durations(data, ["fisk"]).parameters["value"]
    assert found.tolist() == pytest.approx(expected, rel=1e-4)
