"""The equations and the theory, where infectiousness fades or differs between people."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import meanfield
from abm.fast.engine import FastEngine
from experiments import run_ensemble
from frsir import (
    CompartmentScenario,
    Exponential,
    FixedDuration,
    Infection,
    Move,
    PowerLaw,
    Scenario,
    ScenarioError,
    Stay,
)
from tests.infectiousness_witnesses import generated, step_means
from tests.support import z_limit

NEVER = FixedDuration(1e6)
FADING = Scenario.load("fading")


def test_a_normal_profile_without_recovery():
    """The values are from arXiv:2605.00067."""
    scenario = Scenario(
        susceptible=99_950, infected=50, infection_rate=3e-5, recovery=NEVER,
        infectiousness=stats.norm(0.2, 0.4).pdf, t_end=20, dt=0.01,
    )  # fmt: skip
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(2.0744, abs=5e-5)
    assert meanfield.solve_continuous(scenario)["S"].iloc[-1] == pytest.approx(18_389, abs=0.5)


@pytest.mark.parametrize("as_function", [False, True])
def test_the_growth_rate_of_a_weibull_generation_time(as_function):
    law = stats.weibull_min(2.826, scale=5.665)
    scenario = Scenario(
        population=1e6, infected=1, r0=2, recovery=NEVER,
        infectiousness=law.pdf if as_function else law, t_end=50, dt=0.1,
    )  # fmt: skip
    found = meanfield.thresholds(scenario, continuous=True)
    assert found.growth_rate == pytest.approx(0.14498, abs=5e-6)
    own = meanfield.offspring(scenario).generation_time
    assert own == pytest.approx(law.mean() + scenario.dt / 2, rel=1e-3)


def test_the_chance_of_dying_out_under_negative_binomial_offspring():
    """The value is that of the R package superspreading."""
    scenario = Scenario(
        susceptible=1e9, infected=1, infection_rate=1.5 / 4 / 1e9, recovery=FixedDuration(4),
        infectiousness_k=0.5, t_end=400, dt=0.5,
    )  # fmt: skip
    assert meanfield.die_out_chance(scenario) == pytest.approx(0.7675919, abs=1e-7)
    assert meanfield.offspring(scenario).dispersion == pytest.approx(0.5)


@pytest.mark.parametrize("beta", [0.1, 0.5, 0.9, 1])
def test_the_power_laws_endemic_state(beta):
    scenario = Scenario(
        susceptible=990, infected=10, birth_rate=20, death_rate=0.02, infection_rate=2e-3,
        recovery=Exponential(0.3), infectiousness=PowerLaw(beta), t_end=600, dt=0.2,
    )  # fmt: skip
    exact = 0.32**beta / 2e-3
    assert meanfield.equilibria(scenario, continuous=True).endemic["S"] == pytest.approx(exact)
    in_steps = meanfield.equilibria(scenario).endemic["S"]
    assert meanfield.solve(scenario)["S"].iloc[-1] == pytest.approx(in_steps, rel=2e-3)


def test_the_continuous_solver_against_the_stages_that_a_profile_equals():
    """Under exponential recovery, the load of a·exp(−a) follows two linear equations."""
    scenario = Scenario(
        susceptible=990, infected=10, birth_rate=20, death_rate=0.02, infection_rate=4e-3,
        recovery=Exponential(0.3), infectiousness=stats.gamma(2), t_end=30, dt=0.5,
    )  # fmt: skip

    def slopes(_, state):
        S, I, young, load = state
        new = 4e-3 * S * load
        return [20 - new - 0.02 * S, new - 0.32 * I, new - 1.32 * young, young - 1.32 * load]

    exact = integrate.odeint(slopes, [990, 10, 10, 0], scenario.times, tfirst=True, rtol=1e-11)
    found = meanfield.solve_continuous(scenario)[["S", "I"]]
    np.testing.assert_allclose(found, exact[:, :2], atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_steps_near_continuous_time(seed):
    scenario = generated(seed).in_continuous_time()
    names = list(scenario.people)
    exact = meanfield.solve_continuous(scenario, tolerance=1e-4)[names].to_numpy()
    gaps = [
        np.abs(meanfield.solve(scenario.replace(dt=0.25 / n))[names].to_numpy()[::n] - exact).max()
        for n in (4, 32)
    ]
    assert gaps[1] < min(gaps[0] / 2.5, 0.2)


def test_r0_is_the_sum_of_survival_times_the_profile():
    survival = FADING.recovery.survival(FADING.steps, FADING.dt)[:-1]
    weights = step_means(FADING.infectiousness, FADING.steps, FADING.dt)
    pair = -math.expm1(-FADING.infection_rate * FADING.dt)
    assert meanfield.thresholds(FADING).r0 == pytest.approx(1e4 * pair * survival @ weights)
    plain = FADING.replace(infectiousness=None, infection_rate=FADING.infection_rate)
    assert meanfield.thresholds(plain).r0 == math.inf


def test_k_leaves_the_mean_field_as_it_is():
    for seed in range(4):
        scenario = generated(seed)
        without = meanfield.solve(scenario.replace(infectiousness_k=None))
        np.testing.assert_allclose(meanfield.solve(scenario), without, rtol=1e-12)


def test_offspring_of_two_stages_against_sampled_cases():
    laws = stats.gamma(3, scale=0.5), stats.lognorm(0.6, scale=3)
    scenario = CompartmentScenario(
        people={"S": 1e6, "E": 1, "I": 0, "R": 0},
        flows={
            "infection": Infection("S", "E", {"E": 0.5, "I": 1}, 6e-7),
            "onset": Stay("E", "I", laws[0]),
            "recovery": Stay("I", "R", laws[1]),
            "isolation": Move("I", "R", 0.1),
        },
        infectiousness={"I": stats.expon(scale=2)},
        infectiousness_k={"E": 2, "I": 0.7},
        t_end=10,
        dt=0.002,
    )
    rng, cases = np.random.default_rng(1), 400_000
    latent = laws[0].rvs(cases, rng)
    ill = np.minimum(laws[1].rvs(cases, rng), rng.exponential(10, cases))
    parts = [
        0.3 * rng.gamma(2, 1 / 2, cases) * latent,
        0.6 * rng.gamma(0.7, 1 / 0.7, cases) * -np.expm1(-ill / 2),
    ]
    times = [latent / 2, latent + 2 - ill / np.expm1(ill / 2)]
    mean, found = sum(parts).mean(), meanfield.offspring(scenario)
    assert found.mean == pytest.approx(mean, rel=0.01)
    assert found.dispersion == pytest.approx(mean**2 / sum(parts).var(), rel=0.02)
    assert found.generation_time == pytest.approx(np.average(times, weights=parts), rel=0.01)


def test_dying_out_with_an_exponential_stay_against_quadrature():
    scenario = Scenario(
        susceptible=1e9, infected=2, infection_rate=3e-9, recovery=Exponential(0.4),
        infectiousness=stats.expon(scale=0.8), infectiousness_k=0.3, t_end=100, dt=0.02,
    )  # fmt: skip

    def ends(q):
        def given_stay(t):
            return 0.4 * math.exp(-0.4 * t) * (1 - 3 * (1 - q) * math.expm1(-t / 0.8) / 0.3) ** -0.3

        return integrate.quad(given_stay, 0, np.inf)[0]

    exact = optimize.brentq(lambda q: ends(q) - q, 0, 0.999)
    coarse, fine = (meanfield.die_out_chance(scenario.replace(dt=dt)) for dt in (0.02, 0.01))
    assert 2 * fine - coarse == pytest.approx(exact**2, rel=1e-4)


def variance_scores(scenario, theory, runs):
    names, rows = list(scenario.people), [3, 12, 24]
    counts = FastEngine(scenario, 1).run(0, runs).counts[:, rows]
    counts = counts.reshape(runs, len(rows), len(names), -1).sum(axis=3)
    squares = (counts - counts.mean(axis=0)) ** 2
    predicted = meanfield.fluctuations(theory, times=scenario.times[rows])
    gaps = squares.mean(axis=0) - predicted[[f"{name}_var" for name in names]].to_numpy()
    return np.abs(gaps) / stats.sem(squares).clip(1e-6)


@pytest.mark.parametrize(
    ("seed", "runs"),
    [
        *((seed, 1500) for seed in range(3)),
        *(pytest.param(seed, 40_000, marks=pytest.mark.slow) for seed in range(3, 21)),
    ],
)
def test_the_predicted_variance(seed, runs):
    scenario = generated(seed, people=10**6, cases=10**5)
    scores = variance_scores(scenario, scenario, runs)
    assert scores.max() < z_limit(20 * scores.size)


def test_the_variance_without_peoples_factors_is_rejected_and_lacks_just_their_source():
    scenario = generated(2, people=10**6, cases=10**5).replace(infectiousness_k={"I": 0.3})
    alike = scenario.replace(infectiousness_k=None)
    assert variance_scores(scenario, alike, 1500).max() > z_limit(9)
    found, less = (meanfield.fluctuations(each).iloc[1:] for each in (scenario, alike))
    np.testing.assert_allclose(found["S_var"] - found["S_var_infectiousness"], less["S_var"])
    parts = found.filter(regex="^S_var_").sum(axis=1)
    np.testing.assert_allclose(parts, found["S_var"])


def test_the_pass_with_ages_gives_the_plain_variance_for_a_steady_profile():
    for seed in range(6):
        plain = generated(seed).replace(infectiousness=None, infectiousness_k=None)
        by = {c: 2 * weight for c, weight in plain.flows["infection"].by.items()}
        halved = plain.replace({"infection.by": by, "infectiousness": dict.fromkeys(by, 0.5)})
        found = meanfield.fluctuations(halved)
        expected = meanfield.fluctuations(plain).loc[found.index]
        columns = found.filter(regex="^[SEIR]_var").columns.intersection(expected.columns)
        assert len(columns) > 12
        np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_predicted_chance_of_dying_out(seed):
    scenario = generated(seed, people=10**6, cases=2).replace(birth_rate=0, death_rate=0)
    scenario = scenario.in_continuous_time().replace(t_end=50)
    has_r0 = math.isfinite(meanfield.thresholds(scenario).r0)
    scenario = scenario.replace(r0=2.5) if has_r0 else scenario
    runs = 20_000
    infections = run_ensemble(scenario, runs, seed=1, keep=0).outcomes["infections"]
    ended = int((infections < 200).sum())
    assert stats.binomtest(ended, runs, meanfield.die_out_chance(scenario)).pvalue > 1e-3 / 12
    if scenario.infectiousness_k and "I" in scenario.infectiousness_k:
        wrong = meanfield.die_out_chance(scenario.replace(infectiousness_k=None))
        assert stats.binomtest(ended, runs, wrong).pvalue < 1e-3 / 12


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.3, loc=2),
        stats.gamma(0.1),
        stats.beta(2, 0.2, scale=8),
        stats.truncnorm(-9, 9, 50, 0.2),
        stats.lognorm(0.002, scale=5),
    ],
)
def test_a_density_with_a_pole_or_a_narrow_peak_has_the_area_1(law):
    scenario = Scenario(
        population=1e6, infected=1, contact_rate=2, recovery=FixedDuration(70),
        infectiousness=law, t_end=100, dt=0.1,
    )  # fmt: skip
    found = meanfield.thresholds(scenario, continuous=True)
    assert found.r0 == pytest.approx(2)
    left = integrate.quad(lambda u: math.exp(-found.growth_rate * law.ppf(u)), 0, 1)[0]
    assert left == pytest.approx(0.5, rel=2e-3)


@pytest.mark.parametrize(
    ("profile", "law", "r0"),
    [
        (lambda age: age, FixedDuration(4), 8),
        (lambda age: math.exp(0.05 * age), Exponential(0.2), 1 / 0.15),
        (stats.norm(50, 0.2).pdf, FixedDuration(70), 1),
    ],
)
def test_a_function_need_be_sound_only_while_anyone_stays(profile, law, r0):
    scenario = Scenario(
        population=1e6, infected=1, contact_rate=1, recovery=law, infectiousness=profile,
        t_end=60, dt=0.1,
    )  # fmt: skip
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(r0, rel=1e-6)
    assert meanfield.thresholds(scenario).r0 == pytest.approx(r0, rel=0.02)


def test_a_profile_too_steep_for_the_continuous_equations_is_solved_in_steps():
    scenario = Scenario(
        population=1e6, infected=1, r0=1.5, recovery=FixedDuration(70),
        infectiousness=stats.gamma(0.05, scale=20), t_end=100, dt=0.1,
    )  # fmt: skip
    with pytest.raises(ScenarioError, match="Use the equations in steps"):
        meanfield.solve_continuous(scenario)
    share = 1 - meanfield.solve(scenario)["S"].iloc[-1] / 1e6
    assert share == pytest.approx(-math.expm1(-1.5 * share), rel=0.02)
