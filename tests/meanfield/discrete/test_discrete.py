import re

import numpy as np
import pytest

import meanfield
from frsir import FrsirWarning, ScenarioError, Sibuya
from tests.support import EXAMPLE, LAWS, PAPER, RULES, SMALL, VARYING, reference, sir_grid
from tests.witnesses import kernel_equations


def test_every_reference_row():
    rows = reference("discrete")
    assert rows["I"].min() < 1e-56
    for (alpha, rule), expected in rows.groupby(["alpha", "initial_cases"]):
        solution = meanfield.solve(PAPER.replace(recovery=Sibuya(alpha, 1, rule), t_end=1000))
        np.testing.assert_allclose(
            solution.iloc[expected["step"], :3], expected[["S", "I", "R"]], rtol=1e-8
        )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("alpha", [0.3, 0.7, 1])
def test_the_papers_kernel_equations(alpha, rule):
    scenario = PAPER.replace(recovery=Sibuya(alpha, 1, rule), t_end=15, death_rate=0.02)
    np.testing.assert_allclose(
        meanfield.solve(scenario).iloc[:, :3], kernel_equations(scenario), rtol=1e-8
    )


def test_the_kernel_as_printed_is_another_model():
    scenario = PAPER.replace(t_end=5)
    printed = kernel_equations(scenario, kappa_as_printed=True)
    assert printed[-1, 1] > 2 * meanfield.solve(scenario)["I"].iloc[-1]


@pytest.mark.parametrize("name", LAWS)
def test_the_renewal_sum_for_every_law(name):
    scenario = SMALL.replace(VARYING, recovery=LAWS[name])
    grid, solution = sir_grid(scenario), meanfield.solve(scenario)
    S, I, R, cases, recoveries = solution.to_numpy().T
    g = grid.death_chance
    np.testing.assert_allclose(cases[1:], grid.pair_chance[1:] * S[:-1] * I[:-1])
    np.testing.assert_allclose(R[1:], R[:-1] * (1 - g[1:]) + recoveries[1:])
    np.testing.assert_allclose((S + I + R)[1:], (S + I + R)[:-1] * (1 - g[1:]) + grid.births[1:])
    for n in range(len(I)):
        initial = grid.initial_cases @ grid.initial_survival[:, n] * np.prod(1 - g[1 : n + 1])
        later = sum(
            cases[k] * np.prod(1 - g[k + 1 : n + 1]) * grid.survival[n - k] for k in range(n + 1)
        )
        assert I[n] == pytest.approx(initial + later, rel=1e-9)
    assert R[-1] > 10


@pytest.mark.parametrize("name", ["sibuya", "gamma"])
def test_deaths_past_the_range_of_exp(name):
    scenario = SMALL.replace(recovery=LAWS[name], birth_rate=200, death_rate=1, t_end=1000)
    final = meanfield.solve(scenario).iloc[-1]
    assert final[["S", "I", "R"]].to_dict() == pytest.approx(meanfield.equilibria(scenario).endemic)


def test_too_coarse_a_step_names_one_that_works():
    coarse = EXAMPLE.replace(infection_rate=1)
    with pytest.raises(ScenarioError, match="too coarse") as error:
        meanfield.solve(coarse)
    dt = float(re.search(r"dt = (\S+) works", str(error.value))[1])
    assert (meanfield.solve(coarse.replace(dt=dt)) >= 0).all(axis=None)


def test_a_trough_below_the_floats_is_pointed_out():
    with pytest.warns(FrsirWarning, match="floating-point range"):
        meanfield.solve(
            EXAMPLE.replace({"recovery.alpha": 1}, birth_rate=0.005, death_rate=5e-5, t_end=3000)
        )


def test_a_heavy_tail_without_a_mixture_has_a_limit():
    with pytest.raises(ScenarioError, match="no mixture"):
        meanfield.solve(SMALL.replace(recovery=LAWS["own"], dt=2e-5))


@pytest.mark.parametrize("name", ["sibuya", "gamma", "walk"])
def test_a_run_restarted_from_its_age_profile_goes_on_unchanged(name):
    scenario = SMALL.replace(recovery=LAWS[name])
    whole, profile = meanfield.solve(scenario), meanfield.age_profile(scenario)
    np.testing.assert_allclose(profile.sum(axis=1), whole["I"], rtol=1e-9)
    S, I, R = whole.loc[4.0, ["S", "I", "R"]]
    restart = scenario.replace(
        susceptible=S, infected=I, recovered=R, initial_ages=profile.loc[4.0], t_end=6
    )
    np.testing.assert_allclose(
        meanfield.solve(restart).iloc[:, :3], whole.loc[4.0:].iloc[:, :3], rtol=1e-8
    )


def test_aged_initial_cases_under_the_papers_rule():
    from scipy.special import gamma

    scenario = SMALL.replace(
        recovery=Sibuya(0.4, 1, "first-jump"),
        infection_rate=0,
        death_rate=0,
        initial_ages={1.5: 10},
    )
    n, k = np.arange(41), -6  # the paper's eq_I0
    expected = 10 * gamma(1 - k) * gamma(1 - k + n - 0.4) / gamma(1 - k + n) / gamma(1 - k - 0.4)
    np.testing.assert_allclose(meanfield.solve(scenario)["I"], expected)
