"""The studies, where infectiousness fades or differs between people."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import meanfield
from abm import FrSIRModel, Person
from experiments import (
    compare,
    fit,
    forecast,
    load,
    log_likelihood,
    run_ensemble,
    run_replicate,
    validate,
    variance,
)
from experiments.studies.fitting import refitting
from frsir import FixedDuration, FrsirWarning, Intervention, Move, PowerLaw, Scenario, ScenarioError
from tests.infectiousness_witnesses import FLAWS, step_means
from tests.support import LEVEL, SMALL, assert_same_numbers

FADING = Scenario.load("fading")
SHORT = FADING.replace(t_end=30, dt=0.25)


def own_simulator(scenario, rng, flaw=None):
    """Each cohort's stays and factors are drawn on entry, person by person."""
    steps, k = scenario.steps, scenario.infectiousness_k
    shift = flaw == "profile shifted by a step"
    means = step_means(scenario.infectiousness, steps + 2, scenario.dt)[shift:]
    ends = -np.diff(scenario.recovery.survival(steps, scenario.dt), append=0)
    pair = -math.expm1(-scenario.infection_rate * scenario.dt)
    people, factors = np.zeros((2, steps + 1, steps + 1))  # by step of entry, and step
    S, new, path = int(scenario.susceptible), int(scenario.infected), []
    for n in range(steps + 1):
        leaving = rng.multinomial(new, ends)
        people[n, n:] = leaving[::-1].cumsum()[::-1][: steps + 1 - n]
        factors[n, n:] = rng.gamma(k * leaving, 1 / k)[::-1].cumsum()[::-1][: steps + 1 - n]
        there = people[: n + 1, n]
        path.append((S, there.sum(), scenario.population - S - there.sum()))
        redrawn = flaw == "factors drawn in every step"
        load = (rng.gamma(k * there, 1 / k) if redrawn else factors[: n + 1, n]) @ means[n::-1]
        new = rng.binomial(S, min(1, pair * load))
        S -= new
    return path


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (SHORT, {"populations": [1e5, 1e6], "replicates": 100}),
        pytest.param(FADING, {}, marks=pytest.mark.slow),
        pytest.param(FADING, {"engine": "mesa"}, marks=pytest.mark.slow),
        pytest.param(FADING, {"engine": "continuous"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_validate_passes_the_preset(scenario, options):
    result = validate(scenario, seed=1, **options)
    assert result.verdict == "pass", result.reason


@pytest.mark.parametrize("flaw", [None, *FLAWS])
@pytest.mark.thorough
def test_validate_judges_a_function_by_its_counts(flaw):
    engine = functools.partial(own_simulator, flaw=flaw)
    result = validate(SHORT, engine=engine, populations=[1e6], seed=1, workers=1)
    assert result.verdict == ("fail" if flaw else "pass"), result.reason


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
def test_and_fails_those_flaws_at_the_presets_own_step(flaw):
    engine = functools.partial(own_simulator, flaw=flaw)
    assert validate(FADING.replace(t_end=40), engine=engine, seed=1).verdict == "fail"


class Shifted(FrSIRModel):
    def __init__(self, scenario, **options):
        times, values = scenario.infectiousness.times, scenario.infectiousness.values
        earlier = np.column_stack([np.maximum(np.subtract(times, scenario.dt), 0), values])
        rate = scenario.infection_rate
        super().__init__(scenario.replace(infectiousness=earlier, infection_rate=rate), **options)


class Redrawn(FrSIRModel):
    def step(self):
        k = self.epidemic.infectiousness_k
        ill = [person for person in self.agents if person.state == "I"]
        for person, factor in zip(ill, self.rng.gamma(k, 1 / k, len(ill)).tolist(), strict=True):
            person.infectiousness = factor
        super().step()


@pytest.mark.slow
@pytest.mark.parametrize("model", [FrSIRModel, Shifted, Redrawn])
def test_validate_fails_those_flaws_in_a_mesa_model(model):
    result = validate(SHORT, engine=model, populations=[3000], replicates=60, seed=1, workers=1)
    assert result.verdict == ("pass" if model is FrSIRModel else "fail"), result.reason


def test_an_ensemble_is_the_same_after_a_resume_and_in_its_file(tmp_path):
    scenario = SMALL.replace(infectiousness=PowerLaw(0.5), infectiousness_k=0.4)
    whole = run_ensemble(scenario, 300, seed=1, workers=2)
    run_ensemble(scenario, 100, seed=1, workers=1, out=tmp_path)
    assert_same_numbers(run_ensemble(scenario, 300, out=tmp_path, resume=True), whole)
    assert load(tmp_path).scenario == scenario
    assert run_replicate(scenario, 7, seed=1)["I"].max() == whole.outcomes["peak"][7]


def test_describe_gives_the_offspring_and_the_generation_time(frsir):
    found, out = meanfield.offspring(FADING), " ".join(frsir("describe fading").out.split())
    assert f"mean generation time {found.generation_time:.4g} days" in out
    assert f"a dispersion of {found.dispersion:.3g}" in out
    assert found.dispersion < FADING.infectiousness_k


@pytest.mark.thorough
def test_a_variance_study_has_peoples_factors_as_a_source(tmp_path):
    study = variance(SHORT, populations=[1e5, 1e6], replicates=100, seed=1)
    early = study.sources.loc[5:10]
    assert (early["S_var_infectiousness"] > 0.3 * early["S_var"]).all()
    study.report(tmp_path)
    assert (tmp_path / "sources.png").exists()


@pytest.mark.thorough
def test_the_particle_filter_against_a_sum_over_both_generations():
    """Each case is ill for one step, so their offspring are negative binomial."""
    scenario = Scenario(
        susceptible=1e9, infected=3, infection_rate=1e-9, recovery=FixedDuration(1),
        infectiousness=[[0, 1.5], [1, 0]], infectiousness_k=0.3, t_end=2, dt=1,
    )  # fmt: skip
    cases = np.arange(1, 300)[:, None]

    def exact(k):
        def offspring(parents, number):
            return stats.nbinom.pmf(number, k * parents, k / (k + 1.5))

        first = offspring(3, cases) * stats.poisson.pmf(9, cases)
        return math.log((first * offspring(cases, cases.T) * stats.poisson.pmf(2, cases.T)).sum())

    counts = pd.Series([9, 2], [1, 2])
    found = log_likelihood(
        scenario, counts, observe="infection", noise="poisson", particles=200_000, seed=1
    )
    assert found == pytest.approx(exact(0.3), abs=0.04)
    assert abs(exact(0.1) - exact(0.3)) > 0.1


OUTBREAK = Scenario(
    population=3000, infected=10, infection_rate=1.6e-4, recovery=stats.gamma(4, scale=2),
    infectiousness=PowerLaw(0.6), infectiousness_k=0.3, t_end=30, dt=0.5,
)  # fmt: skip


def reported(scenario, seed):
    cases = -run_replicate(scenario, 0, seed=seed)["S"].loc[::2].diff().iloc[1:]
    return pd.Series(np.random.default_rng(seed).poisson(cases), cases.index)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_k_and_a_profiles_key_can_be_fitted_and_carried_on():
    free = {"infectiousness.beta": (0.2, 1), "infectiousness_k": stats.loguniform(0.05, 10)}
    found = fit(
        OUTBREAK, reported(OUTBREAK, 1), free, observe="infection", noise="poisson",
        method="particles", effective_samples=50, seed=1,
    )  # fmt: skip
    low, high = found.estimates.loc["infectiousness.beta", ["low", "high"]]
    assert 0.4 < low < 0.6 < high < 0.8
    assert forecast(found, t_end=36, seed=1).quantiles["time"].max() == 36
    stopped = found.scenario.replace(interventions={"stop": Intervention(start=10, factor=0)})
    result = compare(
        {"as it was": found.scenario, "stopped": stopped}, 100, uncertain=found, seed=1
    )
    later = reported(OUTBREAK, 1).loc[11:].sum()
    assert result.effects.loc[("stopped", "infections"), "median"] == pytest.approx(-later, rel=0.1)


def test_the_equations_say_that_they_cannot_fit_k():
    with pytest.raises(ScenarioError, match='"particles"'):
        fit(OUTBREAK, reported(OUTBREAK, 1), {"infectiousness_k": (0.1, 2)}, observe="infection")


BRIEF = Scenario(
    population=2e4, infected=2, r0=2, recovery=FixedDuration(6), t_end=70, dt=0.5,
    infectiousness=[[0, 0], [1, 1], [6, 0]], infectiousness_k=0.2,
)  # fmt: skip
LINGERING = BRIEF.replace(recovery=FixedDuration(1000))


@pytest.mark.parametrize("engine", ["fast", "continuous", own_simulator])
@pytest.mark.filterwarnings("ignore:With dt")
@pytest.mark.thorough
def test_those_who_stay_ill_after_their_profile_has_ended_keep_no_outbreak_alive(engine):
    scenario = LINGERING.scaled(2000).replace(infected=2)
    found = run_ensemble(scenario, 400, seed=1, engine=engine, workers=1).outcomes
    ended = int(found["died_out"].sum())
    assert stats.binomtest(ended, 400, meanfield.die_out_chance(scenario)).pvalue > LEVEL / 3
    assert (found["final_I"] > 0).all()
    assert set(found.loc[found["peak"] == 2, "extinction_time"]) == {6}


@pytest.mark.parametrize("rows", [[0.1, 0.5, 1.5], [0.1, 40, 50]])
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_with_a_drawn_profile_each_run_ends_when_its_own_is_spent(rows):
    profile = {"law": "uniform", "loc": 0, "scale": 1}
    scenario = LINGERING.scaled(2000).replace(infected=1, t_end=30, r0=0.05, infectiousness=profile)
    widths = pd.DataFrame({"infectiousness.scale": np.multiply(rows, 10)})
    found = run_ensemble(scenario, 60, seed=1, uncertain=widths, workers=1).outcomes
    alone = found[found["infections"] == 0]
    ends = alone["infectiousness.scale"]
    assert ends.nunique() == 3
    np.testing.assert_array_equal(alone["extinction_time"], ends.where(ends <= 30))


UNSPREAD = Scenario(
    population=100, infected=3, infection_rate=0, recovery=FixedDuration(1000), t_end=8, dt=0.5,
    infectiousness=[[0, 1], [10, 0]],
)  # fmt: skip


@pytest.mark.parametrize(("age", "end"), [(0, math.nan), (2, 8), (7, 3), (10, 0), (12, 0)])
def test_initial_cases_are_spent_by_their_own_age(age, end):
    found = run_ensemble(UNSPREAD.replace(initial_ages=[[age, 3]]), 2, seed=1, take_off=50).outcomes
    np.testing.assert_array_equal(found["extinction_time"], end)


def test_cases_that_a_mesa_model_creates_keep_the_outbreak_alive():
    class Importing(FrSIRModel):
        def step(self):
            super().step()
            if self.now in (6, 12):
                Person(self, "I")

    scenario = UNSPREAD.replace(t_end=30, recovery=FixedDuration(12))  # three leave as one comes
    found = run_ensemble(scenario, 1, seed=1, engine=Importing, workers=1).outcomes
    assert found["extinction_time"].item() == 22


def test_deaths_among_the_susceptible_are_no_new_cases_of_a_function():
    scenario = UNSPREAD.replace(population=2000, t_end=30, death_rate=0.001)

    def counts_alone(scenario, rng):
        return run_replicate(scenario, 0, seed=int(rng.integers(2**53))).to_numpy()

    with pytest.warns(FrsirWarning, match="a new case goes unseen"):
        found = run_ensemble(scenario, 5, seed=1, engine=counts_alone, workers=1, take_off=50)
    assert list(found.outcomes["extinction_time"]) == [10] * 5


def test_draws_with_a_profile_beside_a_middle_one_without():
    scenario = UNSPREAD.replace(infection_rate=0.003, infectiousness=1).as_compartments()
    draws = pd.DataFrame({"infectiousness.I": [0.5, 1, 1.5]})
    found = run_ensemble(scenario, 12, seed=1, uncertain=draws, take_off=1, workers=1).outcomes
    for run, (peak, weight) in enumerate(found[["peak", "infectiousness.I"]].to_numpy()):
        alone = run_replicate(scenario.replace({"infectiousness.I": weight}), run, seed=1)
        assert alone["I"].max() == peak


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_so_do_the_runs_that_go_on_from_a_fit():
    profile = {"law": "uniform", "loc": 0, "scale": 4}
    scenario = LINGERING.scaled(300).replace(
        infected=5, r0=1.5, infectiousness=profile, infectiousness_k=None
    )
    how = {"method": "particles", "particles": 200, "samples": 100, "replicates": 40, "starts": 1}
    fitted = fit(scenario, {2: 4, 4: 5}, {"r0": (1, 2)}, observe="incidence", seed=1, **how)
    uncertain = [fitted, {"infectiousness.scale": (1, 9)}]
    cases = {"a": scenario, "b": scenario.replace(interventions={"stop": Intervention(factor=0)})}
    found = compare(cases, uncertain=uncertain, replicates=12, seed=1, workers=1).outcomes
    alone = found[found["infections"] == 0]
    assert len(alone) >= 12
    ends = np.ceil(2 * alone["infectiousness.scale"]) / 2
    np.testing.assert_array_equal(alone["extinction_time"], ends)


def test_unless_they_can_relapse():
    relapse = {"flows.relapse": Move("R", "I", 0.1), "life_expectancy": 1e4}
    scenario = LINGERING.replace(contact_rate=0.4).as_compartments().replace(relapse)
    assert not run_ensemble(scenario, 20, seed=1).outcomes["died_out"].any()


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_nor_do_they_change_a_fit():
    counts = dict(
        zip(range(7, 71, 7), [49, 255, 994, 3185, 5541, 4287, 1473, 330, 56, 6], strict=True)
    )
    one, other = (
        fit(each, counts, {"r0": (1.1, 4)}, observe="incidence", starts=2, seed=1).estimates
        for each in (BRIEF, LINGERING)
    )
    np.testing.assert_allclose(other["value"], one["value"], atol=0.2)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_fit_is_tested_at_the_posterior_s_k(monkeypatch):
    tested, misfit_at = [], refitting.misfit_at

    def watched(model, best, *more):
        tested.append((model.values(best.point).item(), misfit_at(model, best, *more).item()))
        return np.array([tested[-1][1]])

    monkeypatch.setattr(refitting, "misfit_at", watched)
    counts, free = {7: 49, 14: 255, 21: 994}, {"infectiousness_k": (0.1, 5)}
    how = {
        "method": "particles",
        "particles": 100,
        "samples": 100,
        "replicates": 40,
        "workers": 1,
    }
    found = fit(BRIEF.replace(t_end=21), counts, free, observe="incidence", seed=1, **how)
    assert tested == [pytest.approx((found.estimates["value"].item(), found.misfit_p), rel=0.01)]


@pytest.mark.thorough
def test_a_profile_that_does_not_fade_keeps_the_note_on_a_huge_r0(frsir):
    note = "says little about the outbreak"
    assert note in " ".join(frsir("describe chronic --set infectiousness=0.9").out.split())
    assert note not in " ".join(frsir("describe fading").out.split())
