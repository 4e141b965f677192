"""The default fit's draws are plausible as a whole, and its search ends at the best fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import meanfield
from experiments import fit, load, run_replicate
from frsir import Exponential, FixedDuration, Scenario
from tests.support import DATA

MCSTATE = Scenario(
    susceptible=1000, infected=10, contact_rate=0.2, recovery=Exponential(0.1), t_end=120, dt=0.25
)
CASES = pd.read_csv(DATA / "mcstate_sir_incidence.csv").set_index("day")["cases"]
BOTH = {"contact_rate": (0.05, 1), "recovery.rate": (0.02, 0.5)}
POSTERIOR_SD = 0.15  # of R₀; a slow test below measures it


def r0(found):
    return found.draws["contact_rate"] / found.draws["recovery.rate"]


@pytest.mark.parametrize(
    ("free", "seed"),
    [
        pytest.param(BOTH, 1, marks=pytest.mark.thorough),
        *(
            pytest.param(dict(zip(BOTH, bounds, strict=True)), seed, marks=pytest.mark.slow)
            for bounds in ([(0, 1), (0, 1)], [(0.1, 0.5), (0.01, 0.5)], BOTH.values())
            for seed in (2, 3)
        ),
    ],
)
def test_draws_keep_to_the_ridge_between_two_rates(free, seed):
    found = fit(MCSTATE, CASES, free, observe="incidence", seed=seed)
    print(f"R0 is {r0(found).std() / POSTERIOR_SD:.2f} times as spread as the posterior's")
    assert 0.6 < r0(found).std() / POSTERIOR_SD < 1.6
    assert r0(found).min() > 1.2
    assert found.estimates.loc["recovery.rate", "high"] < 0.25
    assert "past the last count (shaded) they are not a forecast" in found.plot().get_title()


@pytest.mark.slow
def test_the_posterior_is_the_published_one():
    found = fit(MCSTATE, CASES, BOTH, observe="incidence", seed=1, method="particles")
    print(f"the posterior's R0 has a standard deviation of {r0(found).std():.3f}")
    assert found.estimates["value"].tolist() == pytest.approx([0.211, 0.107], rel=0.05)
    assert r0(found).std() == pytest.approx(POSTERIOR_SD, rel=0.1)


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.thorough
def test_draws_spread_over_a_key_that_the_counts_do_not_bear_on():
    free = {"contact_rate": (0.05, 1), "recovered": (0, 1e-3)}
    found = fit(MCSTATE, CASES[:40], free, observe="incidence", seed=1, replicates=40, starts=1)
    assert np.ptp(found.draws["recovered"]) > 8e-4


@pytest.mark.parametrize("key", ["contact_rate", "r0"])
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_fixed_duration_has_one_best_fit_whatever_the_seed(key):
    truth = Scenario(population=1e4, infected=40, r0=2, recovery=FixedDuration(4), t_end=24, dt=0.5)
    new = run_replicate(truth, 0, seed=1, flows=True)["incidence"]
    counts = new.groupby(np.ceil(new.index)).sum().iloc[1:]

    def misfit(value, duration):
        new = meanfield.solve(truth.replace({key: value, "recovery.duration": duration}))[
            "incidence"
        ]
        return -stats.poisson.logpmf(counts, new.groupby(np.ceil(new.index)).sum().iloc[1:]).sum()

    free = {key: (0.3, 0.8) if key == "contact_rate" else (1.2, 3), "recovery.duration": (1, 12)}
    by_step = {
        duration: -optimize.minimize_scalar(misfit, args=(duration,), bounds=free[key]).fun
        for duration in np.arange(2.5, 6, 0.5)
    }
    for seed in (1, 2):
        found = fit(truth, counts, free, observe="incidence", seed=seed, replicates=40, starts=2)
        assert found.log_likelihood == pytest.approx(max(by_step.values()), abs=0.01)
        row = found.estimates.loc["recovery.duration"]
        assert row["uncorrected"] == pytest.approx(max(by_step, key=by_step.get))
        assert 2 < row["low"] < 4 <= row["high"] + 1e-9 < 6


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_posterior_whose_key_has_a_slash_is_saved(tmp_path):
    scenario = Scenario.load("classic", {"t_end": 3, "dt": 0.5}).as_compartments()
    scenario = scenario.replace(groups=["a/b", "c"], people={"S": [500, 500], "I": [9, 9], "R": 0})
    how = {"method": "particles", "particles": 10, "samples": 20, "chains": 1, "replicates": 40}
    found = fit(
        scenario, {1: 17, 2: 14, 3: 12}, {"people.I.a/b": (1, 30)}, observe="I", seed=1, **how
    )
    found.save(tmp_path)
    assert load(tmp_path).posterior.identical(found.posterior)
