"""The continuous solver, the equilibria, and the way the discrete equations near them."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import meanfield
from experiments import time_step_study
from frsir import (
    Exponential,
    FixedDuration,
    FrsirWarning,
    MittagLeffler,
    RecoveryLaw,
    ScenarioError,
    Sibuya,
)
from tests.support import DURATIONS, EXAMPLE, LAWS, PAPER, SMALL, VARYING, reference


@pytest.mark.parametrize("law", [MittagLeffler, Sibuya])
def test_every_reference_row(law):
    for alpha, expected in reference("continuous").groupby("alpha"):
        solution = meanfield.solve_continuous(EXAMPLE.replace(recovery=law(alpha), dt=1))
        np.testing.assert_allclose(
            solution.loc[expected["time"], ["S", "I"]], expected[["S", "I"]], rtol=1e-6
        )
        assert 0 < solution.attrs["error_estimate"] <= 1e-6


def chain_of_odes(scenario, stages, rate, omega):
    """S, `stages` infectious compartments, R, and the running totals of the two flows."""

    def slope(t, y):
        S, I, R = y[0], y[1:-3], y[-3]
        cases = omega(t) * S * I.sum()
        flows = np.append(cases, rate * I)
        deaths = scenario.death_rate * np.r_[S, I, R, 0, 0]
        return (
            np.r_[scenario.birth_rate - cases, -np.diff(flows), flows[-1], cases, flows[-1]]
            - deaths
        )

    start = np.r_[scenario.susceptible, scenario.infected, np.zeros(stages + 2)]
    y = integrate.solve_ivp(
        slope,
        (0, scenario.t_end),
        start,
        "DOP853",
        scenario.times,
        rtol=1e-12,
        atol=1e-45,
        first_step=1e-9,
    ).y
    return np.c_[y[0], y[1:-3].sum(axis=0), y[-3], np.diff(y[-2:], prepend=0).T]


@pytest.mark.parametrize(
    ("law", "stages"), [(Exponential(1), 1), (stats.expon(), 1), (stats.gamma(3, scale=1 / 3), 3)]
)
@pytest.mark.parametrize(
    "omega",
    [lambda t: 0.02, lambda t: 0.02 + 0.01 * math.sin(t), lambda t: 0.02 if t < math.pi else 0.012],
    ids=["constant", "smooth", "jump"],
)
def test_against_ordinary_differential_equations(law, stages, omega):
    scenario = EXAMPLE.replace(recovery=law, infection_rate=omega, t_end=60, dt=0.5)
    solution, expected = (
        meanfield.solve_continuous(scenario).to_numpy(),
        chain_of_odes(scenario, stages, stages, omega),
    )
    np.testing.assert_allclose(solution[:, :2], expected[:, :2], rtol=1e-6)
    np.testing.assert_allclose(solution[:, 2:], expected[:, 2:], rtol=1e-5, atol=1e-7)


class WithoutMixture(RecoveryLaw):
    def sf(self, t):
        return MittagLeffler(0.7).sf(t)


def test_the_two_methods_agree_with_ages_and_jumping_rates():
    fractional = meanfield.solve_continuous(SMALL.replace(VARYING, recovery=MittagLeffler(0.7)))
    integral = meanfield.solve_continuous(
        SMALL.replace(VARYING, recovery=WithoutMixture()), tolerance=1e-5
    )
    np.testing.assert_allclose(integral, fractional, rtol=1e-4)


def test_a_fixed_duration_gives_the_classic_final_size():
    closed = EXAMPLE.replace(
        recovery=FixedDuration(1.234), birth_rate=0, death_rate=0, t_end=40, dt=2
    )
    S = meanfield.solve_continuous(closed)["S"].iloc[-1]
    assert math.log(99.5 / S) == pytest.approx(0.02 * 1.234 * (100 - S), rel=1e-6)


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.5, 0.999999, 1])
def test_recovery_alone_is_the_mittag_leffler_function(alpha):
    scenario = SMALL.replace(recovery=MittagLeffler(alpha), infection_rate=0, dt=2.5)
    expected = 10 * scenario.recovery.sf(scenario.times) * np.exp(-0.03 * scenario.times)
    np.testing.assert_allclose(meanfield.solve_continuous(scenario)["I"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["mittag-leffler", "gamma"])
@pytest.mark.parametrize(
    "changes", [{"infected": 0}, {"susceptible": 0}, {"susceptible": 0, "infected": 0}]
)
def test_empty_compartments(name, changes):
    scenario = SMALL.replace(changes, recovery=LAWS[name])
    total = meanfield.solve_continuous(scenario)[["S", "I", "R"]].sum(axis=1)
    np.testing.assert_allclose(
        total, 100 + (scenario.population - 100) * np.exp(-0.03 * scenario.times), rtol=1e-6
    )


def test_the_error_estimate_bounds_the_error():
    scenario = EXAMPLE.replace(recovery=stats.gamma(3, scale=1 / 3), t_end=30, dt=0.5)
    loose = meanfield.solve_continuous(scenario, tolerance=1e-3)
    error = np.abs(loose["I"] / chain_of_odes(scenario, 3, 3, lambda t: 0.02)[:, 1] - 1).max()
    assert 1e-9 < error <= loose.attrs["error_estimate"] <= 1e-3


def test_a_missed_tolerance_is_pointed_out(monkeypatch):
    monkeypatch.setattr("frsir.limits.CONVOLUTION_WORK", 10**6)
    with pytest.warns(FrsirWarning, match="not the tolerance"):
        meanfield.solve_continuous(SMALL.replace(recovery=LAWS["own"]), tolerance=1e-10)


def test_a_walk_has_no_continuous_limit():
    with pytest.raises(ScenarioError, match="no continuous limit"):
        meanfield.solve_continuous(SMALL.replace(recovery=LAWS["walk"]))


def test_the_continuous_age_profile_adds_up():
    scenario = SMALL.replace(VARYING, recovery=LAWS["gamma"])
    profile = meanfield.age_profile(scenario, [0, 2, 10], continuous=True)
    np.testing.assert_allclose(
        profile.sum(axis=1), meanfield.solve_continuous(scenario).loc[[0, 2, 10], "I"], rtol=1e-4
    )
    assert profile.loc[0, [0, 0.5, 1.25]].tolist() == pytest.approx([5, 2, 3])


def test_the_papers_equilibria():
    assert meanfield.equilibria(PAPER).endemic["I"] == pytest.approx(0.738814, abs=1e-6)
    found, leaving = meanfield.equilibria(PAPER, continuous=True), 0.001**0.3 + 0.001
    assert found.endemic["S"] == pytest.approx(leaving / 0.02)
    assert found.endemic["I"] == pytest.approx(0.738068, abs=1e-6)
    assert found.r0 == pytest.approx(0.1 * 0.02 / 0.001 / leaving)


@pytest.mark.parametrize(
    ("name", "continuous"), [(name, False) for name in LAWS] + [(name, True) for name in DURATIONS]
)
@pytest.mark.parametrize(("r0", "stable"), [(0.7, "disease-free"), (2, "endemic")])
def test_long_runs_reach_the_stable_equilibrium(name, continuous, r0, stable):
    base = SMALL.replace(recovery=LAWS[name], birth_rate=20, death_rate=0.2, t_end=150, dt=0.5)
    scenario = base.replace(
        infection_rate=0.02 * r0 / meanfield.equilibria(base, continuous=continuous).r0
    )
    found = meanfield.equilibria(scenario, continuous=continuous)
    solution = (
        meanfield.solve_continuous(scenario, tolerance=1e-4)
        if continuous
        else meanfield.solve(scenario)
    )
    assert found.stable == stable
    assert solution.iloc[-1, :3].to_dict() == pytest.approx(
        found.endemic or found.disease_free, abs=2e-3
    )


def test_equilibria_need_constant_rates_and_deaths():
    with pytest.raises(ScenarioError, match="constant rates"):
        meanfield.equilibria(SMALL.replace(VARYING))
    closed = meanfield.equilibria(
        SMALL.replace(recovery=Exponential(0.9), death_rate=0), continuous=True
    )
    assert (closed.r0, closed.stable) == (pytest.approx(2), None)


@pytest.mark.parametrize("alpha", [0.3, 0.5, 0.7])
@pytest.mark.thorough
def test_the_sibuya_scheme_has_order_alpha(alpha):
    study = time_step_study(EXAMPLE.replace({"recovery.alpha": alpha}))
    assert study.converges
    assert study.order == pytest.approx(alpha, abs=0.15)


def test_a_law_with_a_duration_has_order_one():
    assert time_step_study(SMALL.replace(recovery=LAWS["gamma"])).order == pytest.approx(
        1, abs=0.05
    )


def test_the_first_jump_rule_does_not_converge():
    study = time_step_study(PAPER, refinements=3)
    assert (study.converges, study.order) == (False, None)
    assert "No convergence" in study.reason
    assert study.table["peak_time"].tolist() == pytest.approx([7.40, 8.54, 9.62, 10.66], abs=0.01)
