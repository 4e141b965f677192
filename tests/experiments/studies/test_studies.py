"""Variance studies, sweeps and the paper's figures."""

import re

import numpy as np
import pytest
from scipy import signal, stats

from experiments import run_ensemble, sweep, variance
from experiments.estimates import variance_band
from experiments.studies.figures.run import paper_figures
from frsir import ScenarioError
from tests.support import EXAMPLE, SMALL


def test_variance_bands_hold_for_data_that_are_not_normal():
    data = np.random.default_rng(1).exponential(size=(1000, 2000))
    observed = data.var(axis=0, ddof=1)
    low, high = variance_band(observed, stats.kurtosis(data), 1000)
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.97
    low, high = variance_band(observed, np.zeros(2000), 1000)
    assert np.mean((low < 1) & (high > 1)) < 0.8


def test_a_variance_study():
    study = variance(SMALL, replicates=2000, seed=1)
    assert study.scaling.index[0] == 100
    assert study.scaling["applies"].iloc[[0, -1]].tolist() == [False, True]
    assert study.exponent[0] == pytest.approx(1, abs=0.1)
    assert "N = 100: The theory does not apply" in study.notes[0]
    largest = study.over_time.loc[study.scaling.index[-1]].query("time > 0")
    assert (largest["observed"] / largest["predicted"]).between(0.85, 1.15).all()
    alone = run_ensemble(SMALL, 2000, seed=study.scaling.loc[100, "seed"])
    assert study.outcomes.loc[100].equals(alone.outcomes)


def test_a_variance_study_names_a_trough():
    study = variance(
        EXAMPLE.replace({"recovery.alpha": 1}, t_end=1200, dt=0.5),
        populations=[1e6],
        replicates=10,
        seed=1,
    )
    assert "trough" in study.notes[0]


def test_each_point_of_a_sweep_is_an_ensemble_of_its_own():
    table = sweep(
        SMALL, {"recovery.alpha": [0.3, 0.7], "population": [1e3, 1e4]}, replicates=50, seed=1
    ).table
    assert table[["recovery.alpha", "population"]].to_numpy().tolist() == [
        [0.3, 1e3],
        [0.3, 1e4],
        [0.7, 1e3],
        [0.7, 1e4],
    ]
    assert table["seed"].is_unique
    peaks = run_ensemble(SMALL.scaled(1e3), 50, seed=table["seed"][2]).outcomes["peak"]
    assert table.loc[2, ["peak_mean", "peak_mean_se", "peak_sd"]].tolist() == pytest.approx(
        [peaks.mean(), peaks.sem(), peaks.std()]
    )
    lone = sweep(
        SMALL, {"population": [1000], "recovery.alpha": [0.7]}, replicates=50, seed=1
    ).table
    assert lone.iloc[0][table.columns].tolist() == table.iloc[2].tolist()


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"recovery.alpha": [0.5, 1.5]}, "At recovery.alpha = 1.5: recovery.alpha = 1.5"),
        ({"infection_rate": [0.02, 5]}, "At infection_rate = 5: dt = 0.25 is too coarse"),
        ({"alpha": [0.5]}, "Did you mean 'recovery.alpha'"),
        ({"dt": 0.1}, "give a list"),
        ({"dt": range(200), "t_end": range(200)}, "Split the sweep"),
        ({}, "Name what to vary"),
    ],
)
def test_every_point_is_checked_before_any_runs(vary, message, tmp_path):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        sweep(SMALL, vary, engine=lambda scenario, rng: 1 / 0, workers=1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_over_laws_and_functions_to_a_precision():
    vary = {
        "recovery": [stats.gamma(2), stats.gamma(3)],
        "death_rate": [lambda t: 0.01, lambda t: 0.02],
    }
    table = sweep(SMALL, vary, seed=1, precision={"peak": 0.3}).table
    assert len(table.drop_duplicates(list(vary))) == 4
    assert (table["peak_mean_se"] <= 0.3).all()


def test_the_figures_show_what_the_paper_says():
    figures = paper_figures(population=100_000, replicates=20, seed=1)
    infectious = figures.epidemics["I"].groupby("alpha")
    for level in (infectious.max(), infectious.last(), figures.steady_states["I"]):
        assert level.is_monotonic_decreasing
    assert figures.steady_states["S"].is_monotonic_increasing
    waves = {
        alpha: len(signal.find_peaks(S, prominence=0.3)[0])
        for alpha, S in figures.oscillations["S"].groupby("alpha")
    }
    assert waves[1] > 3 * waves[0.999] > 3 * waves[0.99]
    assert (figures.agents["I_mean"] - figures.agents["I"]).abs().max() < 1
