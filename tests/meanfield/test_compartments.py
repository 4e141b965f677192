"""The theory for any compartments and groups."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import meanfield
from experiments import run_ensemble, time_step_study
from experiments.estimates import log_variance_error
from frsir import (
    CompartmentScenario,
    Exponential,
    FixedDuration,
    Infection,
    MittagLeffler,
    Move,
    RecoveryLaw,
    Scenario,
    ScenarioError,
    Sibuya,
    Stay,
    SurvivalTable,
)
from meanfield.noise import table as noise_table
from meanfield.noise.elements import elements
from tests.support import BUSY, LAWS, LEVEL, PAPER, SMALL, TWO_GROUPS, VARYING, reference, z_limit

REFERENCE = reference("two_groups").set_index("time")
NOISE = [name for name in REFERENCE if name.endswith(("_var", "_bias"))]
SEIRS = CompartmentScenario(
    people={"S": 990, "E": 4, "I": 6, "R": 0},
    flows={
        "infection": Infection("S", "E", "I", 6e-4),
        "onset": Stay("E", "I", stats.gamma(2, scale=1)),
        "recovery": Stay("I", "R", stats.gamma(3, scale=1.5)),
        "waning": Stay("R", "S", stats.gamma(2, scale=6)),
    },
    birth_rate=10,
    death_rate=0.01,
    t_end=60,
    dt=0.5,
)


def largest_gap(found, expected):
    """Relative to each column's peak."""
    gaps = (found.loc[expected.index, expected.columns] - expected).abs()
    return (gaps / expected.abs().max().clip(lower=1e-6)).to_numpy().max()


def test_the_reference_solution():
    expected = REFERENCE.drop(columns=NOISE)
    found = meanfield.solve(TWO_GROUPS).loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_the_reference_variances_and_biases_and_their_sources():
    found = meanfield.fluctuations(TWO_GROUPS)
    assert largest_gap(found, REFERENCE[NOISE]) < 1e-8
    for name in (*"SEIRV", "total_onset", "infections"):
        parts = [f"{name}_var_{source}" for source in (*TWO_GROUPS.flows, "births", "deaths")]
        np.testing.assert_allclose(found[parts].sum(axis=1), found[f"{name}_var"])


def test_the_backward_pass_gives_the_forward_ones_split(monkeypatch):
    forward = meanfield.fluctuations(BUSY)
    monkeypatch.setattr("frsir.limits.COVARIANCE_WORK", 0)
    backward = meanfield.fluctuations(BUSY).drop(columns="applies")
    assert len(backward) == len(forward)  # with so few steps, each is among the fifty
    assert largest_gap(forward, backward) < 1e-7
    longer = Scenario.load("seir")
    sampled = meanfield.fluctuations(longer).drop(columns=["applies", "theory_error"])
    monkeypatch.undo()
    assert 50 <= len(sampled) < 60
    assert largest_gap(meanfield.fluctuations(longer), sampled.filter(like="_var")) < 1e-6
    assert largest_gap(meanfield.fluctuations(longer), sampled) < 0.03


@pytest.mark.parametrize("name", ["sibuya-first-jump", "gamma"])
def test_the_sir_said_either_way_has_one_theory(name):
    short = SMALL.replace(VARYING, recovery=LAWS[name])
    general, own = short.as_compartments(), meanfield.fluctuations(short).drop(columns="applies")
    assert largest_gap(meanfield.fluctuations(general), own) < 1e-9
    assert "total_incidence_var" in meanfield.fluctuations(short, flows=True)
    constant = SMALL.replace(recovery=LAWS[name])
    for continuous in (False, True):
        closed_form, found = (
            meanfield.equilibria(each, continuous=continuous)
            for each in (constant, constant.as_compartments())
        )
        assert (found.endemic, found.stable) == (pytest.approx(closed_form.endemic), "endemic")
        assert found.disease_free == pytest.approx(closed_form.disease_free)


@pytest.mark.parametrize(
    "law", [LAWS["own"], stats.lognorm(1.5), stats.fisk(1.2), stats.weibull_min(0.4)]
)
@pytest.mark.thorough
def test_a_long_tail_is_followed_by_few_terms(law, monkeypatch):
    scenario = PAPER.replace(recovery=law, t_end=25, population=1e6)
    assert len(elements(scenario.replace(t_end=100)).entry) < 120
    fitted = meanfield.fluctuations(scenario).drop(columns="applies")
    monkeypatch.setattr(noise_table, "elements", lambda each: elements(each, fit_beyond=10**9))
    assert largest_gap(fitted, meanfield.fluctuations(scenario).drop(columns="applies")) < 1e-5


def variance_scores(ensemble, predicted, times):
    scores = []
    for name in ensemble.mean_field:
        summary = ensemble.summary.loc[times].query(f"`{name}_sd` > 5")
        ratio = summary[f"{name}_sd"] ** 2 / predicted.loc[summary.index, f"{name}_var"]
        scores += list(
            np.log(ratio) / log_variance_error(summary[f"{name}_kurtosis"], ensemble.replicates)
        )
    for name in ("infections", *ensemble.scenario.flows):
        values, column = ensemble.outcomes[name], name if name == "infections" else f"total_{name}"
        ratio = values.var() / predicted[f"{column}_var"].iloc[-1]
        scores.append(np.log(ratio) / log_variance_error(values.kurt(), len(values)))
    return np.abs(scores)


@pytest.mark.parametrize(
    "name",
    ["busy", *(pytest.param(name, marks=pytest.mark.slow) for name in ("seir", "sis", "ages"))],
)
@pytest.mark.thorough
def test_the_variances_against_simulation(name):
    scenario = (BUSY if name == "busy" else Scenario.load(name)).scaled(1e6).rounded()
    ensemble, predicted = (
        run_ensemble(scenario, 10_000, seed=1, keep=0),
        meanfield.fluctuations(scenario),
    )
    times = scenario.times[np.geomspace(4, scenario.steps, 6).astype(int)]
    scores = variance_scores(ensemble, predicted, times)
    print(f"largest |z| of {len(scores)}: {scores.max():.2f}")
    assert (
        scores.max()
        < z_limit(len(scores))
        < variance_scores(ensemble, 1.1 * predicted, times).max()
    )


FEW_CASES = {
    "busy": BUSY.replace(initial_ages={"I": {1: 1}})
    .scaled(1e6)
    .replace({"people.E": {"old": 1}, "people.I": {"old": 1}, "t_end": 24}),
    "seir": Scenario.load("seir").scaled(1e6).replace({"people.E": 1, "people.I": 1, "t_end": 300}),
    "sis": Scenario.load("sis").scaled(1e6).replace({"people.I": 1}),
    "ages": Scenario.load("ages").scaled(1e6).replace({"people.I": {"adults": 1, "elderly": 1}}),
}


@pytest.mark.parametrize("name", FEW_CASES)
@pytest.mark.slow
def test_dying_out_against_simulation(name):
    scenario = FEW_CASES[name].rounded()
    ensemble, chance = (
        run_ensemble(scenario, 20_000, seed=1, keep=0, take_off=100),
        meanfield.die_out_chance(scenario),
    )
    died = int(ensemble.outcomes["died_out"].sum())
    print(
        f"{died / 20_000:.4f} ± {math.sqrt(chance * (1 - chance) / 20_000):.4f}, predicted "
        f"{chance:.4f}"
    )
    assert stats.binomtest(died, 20_000, chance).pvalue > LEVEL
    assert stats.binomtest(died, 20_000, 1.12 * chance).pvalue < LEVEL


def test_dying_out_against_the_two_type_equations():
    contacts, rate = np.array([[2.0, 1.0], [1.0, 0.4]]), 0.8
    scenario = CompartmentScenario(
        groups=["a", "b"],
        contacts=contacts,
        people={"S": [1e6, 1e6], "E": [0, 2], "I": [1, 0], "R": 0},
        flows={
            "infection": Infection("S", "E", "I", 5e-7),
            "onset": Stay("E", "I", FixedDuration(0.5)),
            "recovery": Move("I", "R", rate),
        },
        t_end=2,
        dt=1e-3,
    )
    ends = optimize.fixed_point(lambda s: rate / (rate + contacts.T @ (1 - s)), [0.1, 0.1])
    assert meanfield.die_out_chance(scenario) == pytest.approx(ends[0] * ends[1] ** 2, rel=3e-3)
    with pytest.raises(ScenarioError, match="keep arriving"):
        meanfield.die_out_chance(scenario.replace({"flows.imports": Move("S", "E", 1e-6)}))


def chain_of_odes(scenario, stages):
    """S, and a row of exponential stages for each later compartment of an SEIRS model."""
    rates = np.concatenate([[rate] * count for count, rate in stages])
    starts = np.cumsum([0, 1, *(count for count, _ in stages)])[:-1]

    def slope(t, y):
        cases = 6e-4 * y[0] * y[starts[2] : starts[3]].sum()
        flows = np.concatenate([[10 + rates[-1] * y[-1], cases], rates * y[1:]])
        return -np.diff(flows) - 0.01 * y

    start = np.zeros(1 + len(rates))
    start[starts] = list(scenario.people.values())
    y = integrate.solve_ivp(
        slope, (0, scenario.t_end), start, "DOP853", scenario.times, rtol=1e-12, atol=1e-14
    ).y
    return pd.DataFrame(np.add.reduceat(y, starts).T, scenario.times, list("SEIR"))


def test_seirs_against_its_chain_of_odes():
    expected = chain_of_odes(SEIRS, [(2, 1), (3, 1 / 1.5), (2, 1 / 6)])
    np.testing.assert_allclose(
        meanfield.solve_continuous(SEIRS)[list("SEIR")], expected, rtol=1e-6, atol=1e-7
    )
    laws = {"onset": Exponential(0.5), "recovery": Exponential(0.25), "waning": Move("R", "S", 0.1)}
    found = meanfield.solve_continuous(SEIRS.replace(laws))[list("SEIR")]
    np.testing.assert_allclose(
        found, chain_of_odes(SEIRS, [(1, 0.5), (1, 0.25), (1, 0.1)]), rtol=1e-6
    )


def test_the_two_continuous_methods_agree_on_groups(monkeypatch):
    laws = {"onset": Exponential(1), "fatality": Exponential(0.4), "waning": Exponential(0.3)}
    scenario = BUSY.replace(laws, dt=0.5)
    by_odes = meanfield.solve_continuous(scenario)
    monkeypatch.setattr("meanfield.continuous.odes._MOST_TERMS", 0)
    assert largest_gap(meanfield.solve_continuous(scenario), by_odes) < 1e-5


def test_fixed_stays_one_after_another():
    laws = {
        "onset": FixedDuration(1.25),
        "recovery": FixedDuration(4),
        "waning": FixedDuration(999),
    }
    scenario = SEIRS.replace(laws, birth_rate=0, death_rate=0, t_end=100, dt=5)
    found = meanfield.solve_continuous(scenario)
    assert math.log(990 / found["S"].iloc[-1]) == pytest.approx(
        6e-4 * 4 * (1000 - found["S"].iloc[-1]), rel=1e-6
    )
    study = time_step_study(scenario.replace(dt=0.25, t_end=30), refinements=3)
    assert study.order == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [SEIRS, Scenario.load("sis", {"t_end": 30})], ids=["seirs", "sis"]
)
def test_the_continuous_engine_converges_to_the_solution(scenario):
    distances = []
    for size in (1e4, 1e6):
        ensemble = run_ensemble(scenario.scaled(size), 40, seed=1, engine="continuous")
        gaps = (ensemble.paths["I"] - ensemble.mean_field["I"].to_numpy()) / size
        distances.append(float(np.sqrt((gaps**2).mean())))
    print(f"distances per head: {distances[0]:.2e} and {distances[1]:.2e}")
    assert 7 < distances[0] / distances[1] < 14
    discrete = meanfield.solve(ensemble.scenario)["I"]
    assert (discrete - ensemble.summary["I_mean"]).abs().max() / size > 10 * distances[1]


def test_r0_against_closed_forms():
    found = meanfield.thresholds(SEIRS, continuous=True)

    def offspring(s):
        return 0.6 * (1 + s) ** -2 * (1 - (1 + 1.5 * s) ** -3) / s

    assert (found.r0, found.effective_r) == pytest.approx((offspring(0.01), 0.99 * offspring(0.01)))
    assert offspring(0.01 + found.growth_rate) == pytest.approx(1)
    assert found.doubling_time == pytest.approx(math.log(2) / found.growth_rate)
    ages = Scenario.load("ages", {"recovery": Exponential(0.25), "fatality": Exponential(0.25)})
    radius = np.abs(np.linalg.eigvals(ages.contacts)).max()
    assert meanfield.thresholds(ages, continuous=True).r0 == pytest.approx(0.035 * radius * 4)


@pytest.mark.parametrize(
    "law", [Sibuya(0.7), SurvivalTable([0, 1, 999], [1, 0.1, 0.1]), LAWS["own"]]
)
def test_an_infinite_r0_has_a_finite_growth_rate(law):
    found = meanfield.thresholds(SEIRS.replace(recovery=law, birth_rate=0, death_rate=0))
    assert found.r0 == math.inf
    assert 0 < found.growth_rate < 1


def test_a_relapse_counts_towards_r0():
    scenario = SEIRS.replace(
        {"waning.to": "I", "waning": Exponential(0.1), "recovery": Exponential(1)}
    )
    returning = 1 / 1.01 * 0.1 / 0.11
    expected = 0.6 / 1.01**2 / 1.01 / (1 - returning)
    assert meanfield.thresholds(scenario, continuous=True).r0 == pytest.approx(expected)
    assert meanfield.thresholds(scenario.replace(death_rate=0)).r0 == math.inf


@pytest.mark.parametrize("r0", [0.8, 0.99, 1.01, 3])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.thorough
def test_r0_separates_growth_from_decay_at_the_growth_rate(r0, continuous):
    quiet = {"vaccination.rate": 0, "birth_rate": 0, "death_rate": 0, "people.I": 1e-40}
    scenario = TWO_GROUPS.replace(quiet, recovery=stats.gamma(2), fatality=Exponential(2), t_end=40)
    for _ in range(3):
        factor = r0 / meanfield.thresholds(scenario, continuous=continuous).r0
        scenario = scenario.replace(
            {"infection.infection_rate": factor * scenario.rates["infection.infection_rate"]}
        )
    found = meanfield.thresholds(scenario, continuous=continuous)
    I = (
        meanfield.solve_continuous(scenario, tolerance=1e-4)
        if continuous
        else meanfield.solve(scenario)
    )["I"]
    assert math.log(I[40] / I[30]) / 10 == pytest.approx(found.growth_rate, rel=1e-3)
    assert (found.growth_rate > 0) == (r0 > 1)


LASTING = {
    "two groups": TWO_GROUPS.replace(birth_rate=1000, death_rate=0.1, t_end=300),
    "below the threshold": TWO_GROUPS.replace(
        {"infection.infection_rate": 1.5e-5}, birth_rate=1000, death_rate=0.1, t_end=400, dt=0.5
    ),
    "closed": SEIRS.replace(birth_rate=0, death_rate=0, t_end=600),
    "fractional SIS": Scenario.load("sis", {"birth_rate": 1000, "death_rate": 0.1, "t_end": 300}),
    "imports": SEIRS.replace(
        {"flows.imports": Move("S", "E", 0.01), "infection.infection_rate": 1e-4}, t_end=600
    ),
}


@pytest.mark.parametrize("name", LASTING)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.thorough
def test_long_runs_reach_the_equilibria(name, continuous):
    scenario = LASTING[name]
    found = meanfield.equilibria(scenario, continuous=continuous)
    table = (
        meanfield.solve_continuous(scenario, tolerance=1e-4)
        if continuous
        else meanfield.solve(scenario)
    )
    assert found.stable == ("disease-free" if name == "below the threshold" else "endemic")
    state = found.endemic or found.disease_free
    assert table.iloc[-1][list(state)].to_dict() == pytest.approx(state, rel=1e-3, abs=0.01)


@pytest.mark.parametrize(("duration", "stable"), [(8, "endemic"), (40, "neither")])
def test_an_endemic_state_that_gives_way_to_waves_is_not_called_stable(duration, stable):
    scenario = SEIRS.replace(waning=FixedDuration(duration), birth_rate=0, death_rate=0, t_end=3000)
    assert (np.ptp(meanfield.solve(scenario)["I"].loc[2500:]) > 1) == (stable == "neither")
    assert meanfield.equilibria(scenario).stable == stable
    assert meanfield.equilibria(scenario, continuous=True).stable == stable


def test_where_the_end_depends_on_the_outbreak_there_is_no_equilibrium():
    assert dataclasses.astuple(meanfield.equilibria(Scenario.load("seir")))[2:] == (None,) * 3
    closed = meanfield.equilibria(Scenario.load("sis", {"birth_rate": 0, "death_rate": 0}))
    assert closed.endemic == {"S": 0, "I": 10_000}


@pytest.mark.parametrize("continuous", [False, True])
def test_age_profiles_add_up_for_any_stay(continuous):
    scenario, times = BUSY.replace(dt=0.5, t_end=4), [0, 1, 4]
    table = (meanfield.solve_continuous if continuous else meanfield.solve)(scenario).loc[times]

    def people(stay, group=None):
        return meanfield.age_profile(
            scenario, times, continuous=continuous, stay=stay, group=group
        ).sum(axis=1)

    np.testing.assert_allclose(people("recovery") + people("fatality"), table["I"], rtol=1e-3)
    np.testing.assert_allclose(people("R", "young"), table["R[young]"], rtol=1e-3)
    with pytest.raises(ScenarioError, match="name the one whose ages"):
        meanfield.age_profile(scenario)


def test_the_time_step_study_says_when_it_drops_a_refinement(monkeypatch):
    class Heavy(RecoveryLaw):
        def sf(self, t):
            return MittagLeffler(1).sf(t / 5)

    monkeypatch.setattr("frsir.limits.CONVOLUTION_WORK", 10**8)
    study = time_step_study(SEIRS.replace(recovery=Heavy(), t_end=20))
    assert len(study.table) < 6
    assert f"Stopped before dt = {study.table.index[-1] / 4:g}" in study.notes[0]
