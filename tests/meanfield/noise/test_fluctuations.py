"""The predicted variance, bias and chance of dying out."""

import math

import numpy as np
import pytest
from scipy import stats

import meanfield
from experiments import run_ensemble
from experiments.estimates import log_variance_error
from experiments.theory.validity import TheoryRange
from frsir import DiscreteWalk, Exponential, Scenario, Sibuya
from tests.support import (
    EXAMPLE,
    LAWS,
    LEVEL,
    PAPER,
    RULES,
    SMALL,
    VARYING,
    reference,
    sir_grid,
    z_limit,
)

SOURCES = ("infection", "recovery", "births", "deaths")


@pytest.mark.parametrize("rule", RULES)
def test_every_reference_row(rule):
    expected = (
        reference("fluctuations").query("initial_cases == @rule").set_index("step").iloc[:, 1:]
    )
    found = meanfield.fluctuations(PAPER.replace({"recovery.initial_cases": rule}, population=1e5))
    errors = np.abs(found.iloc[expected.index][expected.columns].to_numpy() - expected.to_numpy())
    assert (errors <= 1e-4 * expected.abs().max().to_numpy()).all()


@pytest.mark.parametrize("name", LAWS)
def test_the_sources_add_up_and_the_total_population_is_exact(name):
    scenario = SMALL.replace(VARYING, recovery=LAWS[name])
    found, grid = meanfield.fluctuations(scenario), sir_grid(scenario)
    for state in "SIR":
        np.testing.assert_allclose(
            sum(found[f"{state}_var_{source}"] for source in SOURCES), found[f"{state}_var"]
        )
    total = found[["S_var", "I_var", "R_var"]].sum(axis=1) + 2 * found[
        ["SI_cov", "SR_cov", "IR_cov"]
    ].sum(axis=1)
    alive = grid.alive(scenario.steps)
    assert total.iloc[-1] == pytest.approx(100 * alive[0] * (1 - alive[0]) + grid.births @ alive)
    np.testing.assert_allclose(found[["S_bias", "I_bias", "R_bias"]].sum(axis=1), 0, atol=1e-9)


def test_each_source_against_its_closed_form():
    scenario = SMALL.replace(infection_rate=0)
    found, grid = meanfield.fluctuations(scenario).iloc[-1], sir_grid(scenario)
    alive, ill = grid.alive(40), grid.survival[-1]
    assert found["I_var_recovery"] == pytest.approx(10 * alive[0] ** 2 * ill * (1 - ill))
    assert found["I_var_deaths"] == pytest.approx(10 * ill * alive[0] * (1 - alive[0]))
    assert found["S_var_births"] == pytest.approx(grid.births @ alive**2)
    assert found["S_var_infection"] == found["S_var_recovery"] == found["I_var_births"] == 0
    certain = meanfield.fluctuations(
        SMALL.replace(recovery=LAWS["fixed"], birth_rate=0, death_rate=0)
    )
    np.testing.assert_allclose(certain["I_var_infection"], certain["I_var"], atol=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_mixture_and_cohorts_give_the_same_split(rule):
    laws = Sibuya(0.7, 1, rule), DiscreteWalk(lambda k: 0.7 / k, 0.25**0.7, rule)
    mixed, by_cohort = (
        meanfield.fluctuations(SMALL.replace(VARYING, recovery=law)).astype(float) for law in laws
    )
    np.testing.assert_allclose(mixed, by_cohort, rtol=1e-7, atol=1e-7)


def test_it_says_where_it_does_not_apply():
    assert meanfield.fluctuations(PAPER.scaled(1e6))["applies"].all()
    assert not meanfield.fluctuations(PAPER.scaled(1e4))["applies"].loc[1:].any()
    trough = meanfield.fluctuations(
        EXAMPLE.replace({"recovery.alpha": 1}, t_end=1200, population=1e8)
    )
    assert trough["applies"].loc[:15].all()
    assert not trough["applies"].loc[100:].any()


def variance_scores(ensemble, predicted, times):
    summary, predicted = ensemble.summary.loc[times], predicted.loc[times]
    return np.abs(
        [
            np.log(summary[f"{state}_sd"] ** 2 / predicted[f"{state}_var"])
            / log_variance_error(summary[f"{state}_kurtosis"], ensemble.replicates)
            for state in "SIR"
        ]
    )


def test_variance_and_covariance_against_simulation_with_varying_rates():
    scenario = SMALL.replace(VARYING, recovery=LAWS["gamma"]).scaled(1e6)
    ensemble, predicted = run_ensemble(scenario, 10_000, seed=1), meanfield.fluctuations(scenario)
    assert variance_scores(ensemble, predicted, [0.25, 2, 5, 10]).max() < z_limit(12)
    assert variance_scores(ensemble, 1.1 * predicted, [0.25, 2, 5, 10]).max() > z_limit(12)
    S, I = (ensemble.paths[state].sel(time=2).to_numpy() for state in "SI")
    products = (S - S.mean()) * (I - I.mean())
    assert abs(products.mean() - predicted.loc[2, "SI_cov"]) < z_limit(1) * stats.sem(products)


def test_every_reference_chance_of_dying_out():
    for rule, population, chance in reference("die_out").itertuples(index=False):
        scenario = PAPER.replace({"recovery.initial_cases": rule}, population=population)
        assert meanfield.die_out_chance(scenario) == pytest.approx(chance, rel=1e-6)


def test_dying_out_in_the_classic_model():
    classic = SMALL.replace(
        recovery=Exponential(0.9), birth_rate=0, death_rate=0, infected=3, dt=1e-3
    )
    assert meanfield.die_out_chance(classic) == pytest.approx(0.5**3, rel=5e-3)
    assert meanfield.die_out_chance(classic.replace(infection_rate=0.009)) == 1
    assert meanfield.die_out_chance(classic.replace(infected=0)) == 1


@pytest.mark.parametrize("name", ["sibuya-first-jump", "gamma", "walk"])
def test_dying_out_with_ages_and_varying_rates_against_simulation(name):
    scenario = SMALL.replace(
        susceptible=1e5, infected=2, birth_rate=0, infection_rate=[[0, 4e-6], [1.5, 2.5e-5]],
        death_rate=[[0, 0.2], [1, 0.0]], recovery=LAWS[name], initial_ages={0: 1, 0.5: 1}, t_end=25,
    )  # fmt: skip
    died = int(
        run_ensemble(scenario, 10_000, seed=1, take_off=100, keep=0).outcomes["died_out"].sum()
    )
    assert stats.binomtest(died, 10_000, meanfield.die_out_chance(scenario)).pvalue > LEVEL
    assert (
        stats.binomtest(
            died, 10_000, meanfield.die_out_chance(scenario.replace(infection_rate=[[0, 2.5e-5]]))
        ).pvalue
        < LEVEL
    )


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_the_variance_at_a_million_people(rule):
    scenario, times = (
        PAPER.replace({"recovery.initial_cases": rule}, population=1e6),
        [0.05, 1, 2, 5, 8, 20, 100],
    )
    ensemble, predicted = (
        run_ensemble(scenario, 10_000, seed=1, keep=0),
        meanfield.fluctuations(scenario),
    )
    scores = variance_scores(ensemble, predicted, times)
    print(f"largest |z| {scores.max():.2f}")
    assert scores.max() < z_limit(21) < variance_scores(ensemble, 1.1 * predicted, times).max()


@pytest.mark.slow
def test_the_bias_at_ten_thousand_people():
    scenario, times = EXAMPLE.scaled(1e4), [2, 4, 5, 6, 8, 20]
    ensemble, predicted = (
        run_ensemble(scenario, 20_000, seed=1, keep=0),
        meanfield.fluctuations(scenario),
    )
    for state in "SIR":
        gap = (ensemble.summary[f"{state}_mean"] - ensemble.mean_field[state])[times]
        error = ensemble.summary[f"{state}_se"][times]
        bias = predicted[f"{state}_bias"][times]
        print(f"{state} at t = 5: {gap[5]:.1f} ± {error[5]:.1f}, predicted {bias[5]:.1f}")
        assert ((gap - bias) / error).abs().max() < z_limit(18) < (gap / error).abs().max()


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_dying_out_at_a_thousand_people(rule):
    scenario = PAPER.replace({"recovery.initial_cases": rule}, population=1000)
    died, chance = (
        run_ensemble(scenario, 20_000, seed=1, keep=0).died_out.value,
        meanfield.die_out_chance(scenario),
    )
    error = math.sqrt(chance * (1 - chance) / 20_000)
    print(f"{died:.4f} ± {error:.4f}, predicted {chance:.4f}")
    assert abs(died - chance) < z_limit(1) * error < abs(died - 1.5 * chance)


CLASSIC = Scenario.load("classic", {"dt": 0.5})
REGIMES = {
    "paper": PAPER.replace(t_end=25),
    "chronic": EXAMPLE.replace({"recovery.alpha": 0.3}, t_end=25),
    "fixed": EXAMPLE.replace(recovery=LAWS["fixed"], t_end=25),
    "lockdown": Scenario.load("lockdown", {"dt": 0.1}),
    "few-initial-cases": CLASSIC.replace(infected=0.2),
    "near-critical": CLASSIC.replace(infection_rate=2.2e-5, t_end=400),
    "subcritical": CLASSIC.replace(infection_rate=1.6e-5, infected=500),
    "endemic": CLASSIC.replace(birth_rate=200, death_rate=0.02, t_end=300),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGIMES)
def test_theory_error_bounds_the_error_where_the_theory_only_just_applies(name):
    scenario = (
        REGIMES[name].scaled(round(TheoryRange.of(REGIMES[name], False).needed[-1])).rounded()
    )
    ensemble, predicted = (
        run_ensemble(scenario, 40_000, seed=1, keep=0),
        meanfield.fluctuations(scenario),
    )
    assert predicted["theory_error"].max() == pytest.approx(0.1, rel=0.1)
    for state in "SIR":
        rows = predicted[f"{state}_var"] > 25
        summary, expected = ensemble.summary[rows], predicted[rows]
        error = np.log(summary[f"{state}_sd"] ** 2 / expected[f"{state}_var"]).abs()
        sampling = z_limit(3 * len(rows)) * log_variance_error(summary[f"{state}_kurtosis"], 40_000)
        assert (error < expected["theory_error"] + sampling).all()
