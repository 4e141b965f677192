import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, signal, stats

import meanfield
from experiments import fit, load, run_replicate
from experiments.studies.fitting import diagnostics
from experiments.studies.fitting.cautions import of_lost_detail
from frsir import Exponential, FrsirWarning, Scenario, ScenarioError, Sibuya
from tests.support import TWO_GROUPS, z_limit

OUTBREAK = Scenario(
    population=10_000, infected=5, infection_rate=1.2e-4, recovery=Sibuya(0.7), t_end=40, dt=0.25
)
RATE = {"infection_rate": (1e-5, 1e-3)}
QUICK = {"observe": "incidence", "reporting": 0.3, "seed": 1, "replicates": 100, "starts": 3}


def reports(scenario, replicate, dispersion=None, last=30):
    """30% of each unit of time's new cases, or None if the outbreak did not take off."""
    run = run_replicate(scenario, replicate, seed=7, flows=True)["incidence"]
    cases = run.groupby(np.ceil(run.index)).sum().loc[1:last]
    rng = np.random.default_rng(replicate)
    means = 0.3 * cases * (rng.gamma(dispersion, 1 / dispersion, last) if dispersion else 1)
    took_off = cases.sum() > 0.05 * scenario.population
    return pd.Series(rng.poisson(means), cases.index) if took_off else None


def outbreaks(scenario, **more):
    found = (reports(scenario, replicate, **more) for replicate in itertools.count())
    return (counts for counts in found if counts is not None)


def cautions(*arguments, **more):
    with pytest.warns(FrsirWarning):
        found = fit(*arguments, **QUICK | more)
    return found, " ".join(found.notes)


@pytest.fixture(scope="module")
def counts():
    return next(outbreaks(OUTBREAK))


def literal_log_likelihood(counts, rate):
    new = meanfield.solve(OUTBREAK.replace(infection_rate=rate))["incidence"]
    return stats.poisson.logpmf(
        counts, 0.3 * new.groupby(np.ceil(new.index)).sum()[counts.index]
    ).sum()


def test_the_equations_find_the_maximum_and_give_a_far_wider_interval_than_its_profile(counts):
    found = fit(OUTBREAK.replace(infection_rate=5e-4), counts, RATE, **QUICK)
    best = optimize.minimize_scalar(
        lambda x: -literal_log_likelihood(counts, 1e-4 * x),
        bounds=(0.5, 3),
        options={"xatol": 1e-8},
    )
    row = found.estimates.loc["infection_rate"]
    assert row["uncorrected"] == pytest.approx(1e-4 * best.x, rel=1e-4)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert max(literal_log_likelihood(counts, row[end]) for end in ("low", "high")) < -best.fun - 20
    assert row["low"] < row["value"] == found.scenario.infection_rate < row["high"] < 2 * row["low"]
    assert found.bands.index[-1] == found.scenario.t_end == 40
    assert found.bands["count"].between(found.bands["q0.025"], found.bands["q0.975"]).sum() > 24
    assert [note for note in found.notes if "With dt = 0.25" not in note] == []


@pytest.mark.thorough
def test_it_warns_of_a_bound(counts):
    found, notes = cautions(OUTBREAK, counts, {"infection_rate": (1e-5, 8e-5)})
    assert "infection_rate is at its upper bound of 8e-05" in notes
    assert found.estimates["low"].item() < 7.9e-5


def test_it_warns_if_a_free_key_takes_the_place_of_a_table(counts):
    lockdown = OUTBREAK.replace(infection_rate=[[0, 1.2e-4], [20, 1e-4]])
    _, notes = cautions(lockdown, counts, RATE, replicates=40, starts=1)
    assert "the rate of 'infection' varies over time, but it was fitted as one number" in notes
    by_group, one = (TWO_GROUPS.replace(death_rate=rate).process for rate in ([0.01, 0.02], 0.01))
    assert "deaths varies between groups" in of_lost_detail(by_group, one)[0]
    assert of_lost_detail(by_group, by_group) == of_lost_detail(one, one) == []


@pytest.mark.thorough
def test_it_warns_of_keys_that_cannot_be_told_apart():
    # Early in a large population, only the product of the initial cases and reporting shows.
    early = OUTBREAK.replace(population=1e8).replace(infected=2000, t_end=6)
    new = meanfield.solve(early)["incidence"]
    counts = (0.3 * new.groupby(np.ceil(new.index)).sum()).round().iloc[1:]
    found, notes = cautions(early, counts, {"infected": (700, 9000), "reporting": (0.05, 1)})
    assert "cannot tell infected and reporting apart" in notes
    assert (found.estimates["high"] > 3 * found.estimates["low"]).all()


@pytest.mark.thorough
def test_it_warns_of_a_key_without_effect_and_of_counts_that_the_model_rarely_gives(counts):
    _, notes = cautions(OUTBREAK, counts, RATE | {"recovered": (0, 1e-3)}, replicates=40)
    assert "cannot tell what recovered is" in notes
    two_waves = counts + counts.shift(12, fill_value=0) * 3
    _, notes = cautions(OUTBREAK, two_waves, RATE | {"dispersion": (0.5, 100)})
    assert "would rarely produce these counts" in notes


def test_the_particles_give_the_exact_posterior_where_there_is_one():
    """If nobody recovers or is infected, the posterior of the reported share is a gamma law."""
    still = Scenario(
        population=50, infected=50, infection_rate=0, recovery=Exponential(1e-12), t_end=3, dt=1
    )
    how = {"method": "particles", "particles": 2, "samples": 600, "chains": 2, "replicates": 100}
    found = fit(still, {1: 2, 2: 0, 3: 3}, {"reporting": (1e-3, 1)}, observe="I", seed=1, **how)
    draws, error = found.draws["reporting"], 6**0.5 / 150 / found.estimates["ess"].item() ** 0.5
    assert abs(draws.mean() - 6 / 150) < z_limit(1) * error
    assert abs(draws.mean() - 5 / 150) > z_limit(1) * error  # a prior that is flat in the logarithm
    assert found.estimates["value"].item() == pytest.approx(draws.median(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.thorough
def test_chains_are_seeded_whatever_the_workers_and_come_back_whole(tmp_path):
    scenario = TWO_GROUPS.rounded().replace(t_end=6)
    run = run_replicate(scenario, 0, seed=1)["I[old]"]
    how = {"observe": "I[old]", "method": "particles", "particles": 30, "samples": 20, "seed": 1}
    free, how = {"onset.scale": (0.1, 2)}, how | {"replicates": 40, "starts": 1, "chains": 2}
    one, two = (fit(scenario, run[[1, 2, 4]], free, **how, workers=n) for n in (1, 2))
    assert one.posterior.identical(two.posterior)
    assert "have not converged" in " ".join(one.notes)
    assert one.bands["q0.975"].notna().all()
    one.save(tmp_path)
    again = load(tmp_path)
    assert (repr(again), again.scenario) == (repr(one), one.scenario)
    pd.testing.assert_frame_equal(again.bands, one.bands)
    assert xr.load_dataset(tmp_path / "posterior.nc", group="posterior").identical(one.posterior)
    assert dict(one.posterior.sizes) == {"chain": 2, "draw": 20}
    assert again.report(tmp_path).read_text(encoding="utf-8").count("<img") == 4


def test_r_hat_and_the_effective_size_of_an_autoregression():
    noise = np.random.default_rng(1).standard_normal((4, 20_000))
    chains = signal.lfilter([1], [1, -0.8], noise)
    assert diagnostics.effective_size(chains) == pytest.approx(chains.size * 0.2 / 1.8, rel=0.1)
    assert diagnostics.r_hat(chains) < 1.005
    assert diagnostics.r_hat(chains + np.array([[0], [0], [0], [2]])) > 1.1
    assert diagnostics.r_hat(chains * np.array([[1], [1], [1], [4]])) > 1.1
    assert diagnostics.r_hat(np.ones((2, 20))) == np.inf


def test_the_command(frsir, counts):
    Path("my.toml").write_text(
        "population = 10000\ninfected = 5\ncontact_rate = 1\nt_end = 40\ndt = 0.25\n"
        "start_date = 2024-01-01\n[recovery]\nalpha = 0.7\n"
    )
    dates = pd.date_range("2024-01-02", periods=len(counts), name="date")
    counts.set_axis(dates).rename("cases").mask(dates.day == 9).to_csv("cases.csv")
    line = "fit my.toml cases.csv --observe incidence --free contact_rate=0.5,3 --reporting 0.3"
    done = frsir(f"{line} --replicates 100 --seed 1 --out out --json")
    assert (done.code, done.err) == (0, "")
    assert json.loads(done.out)["estimates"][0]["value"] == pytest.approx(1.2, rel=0.3)
    assert load("out").scenario.given["contact_rate"] == load("out").estimates["value"].item()
    assert "2024-02-10" in Path("out/bands.csv").read_text()


@pytest.mark.parametrize(
    ("free", "more", "message"),
    [
        ({}, {}, "Name what to fit"),
        ({"infection_rate": (2, 1)}, {}, "a lower and a higher"),
        ({"infection_rate": 3}, {}, "give a list of numbers"),
        ({"recovery.alfa": (0, 1)}, {}, "Did you mean 'alpha'"),
        ({"dt": (0.1, 1)}, {}, "cannot be free"),
        ({"reporting": (0, 2)}, {}, "at most 1"),
        ({"dispersion": (0, 2)}, {}, "above 0"),
        ({"infection_rate": (1, 2)}, {}, "Use a smaller dt, or lower bounds"),
        (RATE, {"method": "mcmc"}, "Unknown method"),
        (RATE, {"chains": 2}, 'for the method "particles"'),
        (RATE, {"replicates": 10}, "40 or more"),
    ],
)
def test_bad_input(counts, free, more, message):
    with pytest.raises(ScenarioError, match=message):
        fit(OUTBREAK, counts, free, **QUICK | more)


def held(scenario, truth, free, count, *, dispersion=None, last=30, **how):
    """How often each key's interval holds the truth, and how often the fit is called rare."""
    hits, rare = pd.Series(0, list(free)), 0
    data = itertools.islice(outbreaks(scenario, dispersion=dispersion, last=last), count)
    for seed, counts in enumerate(data):
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            found = fit(
                scenario, counts, free, observe="incidence", reporting=0.3, seed=seed, **how
            )
        hits += pd.Series(truth).between(found.estimates["low"], found.estimates["high"])
        rare += "rarely produce" in " ".join(found.notes)
    print(f"of {count}: {hits.to_dict()} held the truth, and {rare} were called rare")
    assert rare <= 0.08 * count
    return hits


@pytest.mark.slow
def test_the_equations_intervals_hold_where_their_profile_does_not():
    assert 88 <= held(OUTBREAK, {"infection_rate": 1.2e-4}, RATE, 100).item() <= 99
    by_profile = 0
    for counts in itertools.islice(outbreaks(OUTBREAK), 100):
        best = optimize.minimize_scalar(
            lambda x, counts=counts: -literal_log_likelihood(counts, 1e-4 * x), bounds=(0.5, 3)
        )
        by_profile += literal_log_likelihood(counts, 1.2e-4) > -best.fun - 1.92
    print(f"the profile interval held it in {by_profile}")
    assert by_profile < 30


@pytest.mark.slow
def test_the_equations_intervals_hold_for_three_keys_with_noisier_counts():
    truth = {"infection_rate": 1.2e-4, "reporting": 0.3, "dispersion": 10}
    free = RATE | {"reporting": (0, 1), "dispersion": (1, 1000)}
    assert held(OUTBREAK, truth, free, 100, dispersion=10, replicates=100, starts=3).min() >= 88


@pytest.mark.slow
def test_the_particles_intervals_hold():
    small = OUTBREAK.replace(susceptible=995, infection_rate=1.2e-3, dt=0.5, t_end=20)
    how = {"method": "particles", "particles": 100, "chains": 2, "samples": 400, "workers": 1}
    free = {"infection_rate": (3e-4, 3e-3)}
    hits = held(
        small, {"infection_rate": 1.2e-3}, free, 100, last=20, replicates=40, starts=2, **how
    )
    assert 88 <= hits.item() <= 99
