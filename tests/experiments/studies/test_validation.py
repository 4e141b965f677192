import functools
import re

import numpy as np
import pytest

import meanfield
from abm import FrSIRModel, Person
from experiments import run_replicate, validate
from experiments.studies.validation.criteria import LEVELS
from experiments.studies.validation.scores import variance_ratio_p, variance_ratio_range
from frsir import Scenario
from tests.support import DURATIONS, EXAMPLE, LAWS, PAPER, SMALL, VARYING
from tests.witnesses import FLAWS, simulate_by_clock

SHORT = PAPER.replace(t_end=10, dt=0.1)


def failed(result):
    return set(result.checks.query("status == 'fail'")["check"])


def fast(scenario, rng):
    return run_replicate(scenario, 0, seed=rng.integers(2**62)).to_numpy()


def test_the_levels_add_up_to_one_percent():
    assert sum(LEVELS.values()) == pytest.approx(0.01)
    result = validate(SHORT, seed=1)
    assert result.verdict == "pass"
    assert set(result.checks["status"]) == {"pass"}
    assert result.checks["level"].sum() == pytest.approx(0.01)
    assert result.populations.index[-1] >= 10**6
    assert result.checks.set_index("check").loc["rate", "figure"] == pytest.approx(-0.5, abs=0.06)


@pytest.mark.parametrize("flaw", [None, *FLAWS])
def test_an_independent_simulator_passes_and_each_flaw_fails(flaw):
    engine = functools.partial(simulate_by_clock, flaw=flaw)
    result = validate(
        SHORT, engine=engine, populations=[1e4, 1e5], replicates=50, seed=1, workers=1
    )
    assert result.verdict == ("fail" if flaw else "pass")
    assert ("residual" in failed(result)) == bool(flaw)


@pytest.mark.thorough
def test_the_right_mean_with_the_wrong_noise_fails():
    def halved(scenario, rng):
        return fast(scenario.scaled(2 * scenario.population), rng) / 2

    result = validate(SMALL, engine=halved, populations=[1e5], replicates=300, seed=1, workers=1)
    assert failed(result) == {"noise", "variance"}


def test_no_noise_at_all_fails():
    def equations(scenario, rng):
        return meanfield.solve(scenario)[["S", "I", "R"]]

    result = validate(
        SMALL, engine=equations, populations=[100, 1e4], replicates=20, seed=1, workers=1
    )
    assert "noise" in failed(result)


def test_a_lasting_offset_fails_the_rate_the_gap_and_the_mean():
    def drifting(scenario, rng):
        return fast(scenario.replace({"recovery.mu": 1.05}), rng)

    result = validate(
        SMALL, engine=drifting, populations=[1e4, 1e7], replicates=40, seed=1, workers=1
    )
    assert {"rate", "gap", "mean"} <= failed(result)


def test_a_wrong_start_fails():
    def shifted(scenario, rng):
        return fast(scenario.replace(recovered=5), rng)

    assert (
        validate(SMALL, engine=shifted, populations=[1e4], replicates=20, seed=1, workers=1).verdict
        == "fail"
    )


def test_a_mesa_subclass_with_a_flaw_fails():
    class Hesitant(Person):
        def self_jump(self):
            self.wait(self.draw_wait() + 1)

    class Flawed(FrSIRModel):
        agent_class = Hesitant

    assert (
        validate(SMALL, engine=Flawed, populations=[500], replicates=30, seed=1, workers=1).verdict
        == "fail"
    )


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.thorough
def test_every_law_with_ages_and_varying_rates_on_both_discrete_engines(name):
    scenario = SMALL.replace(VARYING, recovery=LAWS[name])
    result = validate(
        scenario, populations=[400, 1e6, 1e9], mesa_up_to=400, replicates=100, seed=1, workers=1
    )
    assert result.populations["engine"].tolist() == ["mesa", "fast", "fast"]
    assert set(result.checks["status"]) == {"pass"}


@pytest.mark.parametrize("name", DURATIONS)
@pytest.mark.thorough
def test_every_law_on_the_continuous_engine(name):
    scenario = SMALL.replace(VARYING, recovery=LAWS[name], dt=2.5)
    result = validate(
        scenario, engine="continuous", populations=[1000, 20_000], replicates=40, seed=1
    )
    assert result.verdict == "pass"


def test_the_continuous_engine_fails_against_another_solution(monkeypatch):
    solve = meanfield.solve_continuous
    monkeypatch.setattr(
        meanfield,
        "solve_continuous",
        lambda scenario: solve(scenario.replace({"recovery.mu": 1.03})),
    )
    assert "mean" in failed(
        validate(SMALL, engine="continuous", populations=[50_000], replicates=40, seed=1)
    )


@pytest.mark.parametrize(
    ("scenario", "arguments", "reason"),
    [
        (SMALL, {"replicates": 1, "populations": [1e4, 1e5]}, "Too few replicates"),
        (SMALL, {"replicates": 5, "populations": [1e4, 1e5]}, "Too few replicates"),
        (SMALL, {"replicates": 30, "populations": [20, 50]}, "Too little happened"),
        (SMALL.replace(infected=0), {}, "Too little happened"),
        (SMALL.replace(infected=0, birth_rate=0, death_rate=0), {}, "Too little happened"),
    ],
)
def test_too_little_evidence_is_inconclusive(scenario, arguments, reason):
    result = validate(scenario, seed=1, **arguments)
    assert result.verdict == "inconclusive"
    assert reason in result.reason


def test_small_populations_skip_checks_with_the_reason():
    result = validate(SHORT, populations=[1000, 2000], seed=1)
    skipped = result.checks.query("status == 'skipped'")
    assert set(skipped["check"]) == {"rate", "gap", "variance", "mean"}
    assert skipped["detail"].str.contains("populations too small").all()
    assert "Not checked: rate, gap, variance, mean" in result.reason
    assert "died out" in result.notes[0]


@pytest.mark.thorough
def test_missing_the_second_wave_is_no_failure():
    scenario = EXAMPLE.replace({"recovery.alpha": 1}, t_end=1200, dt=0.5)
    result = validate(scenario, replicates=50, seed=1)
    assert result.verdict == "pass"
    assert "miss the mean field's next wave" in " ".join(result.notes)
    last = result.curves.loc[result.populations.index[-1]].loc[600:]
    assert last["I_mean"].max() == 0 < last["I_mean_field"].max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [
        (PAPER, {}),
        (Scenario.load("classic", {"dt": 0.5}), {"populations": [200, 3e4, 3e5], "replicates": 25}),
        (SMALL.replace(VARYING), {"replicates": 2000, "populations": [100, 1e4, 1e5]}),
    ],
    ids=["paper", "few-runs", "many-runs"],
)
def test_false_alarms_over_200_seeds(scenario, arguments, monkeypatch):
    monkeypatch.setattr("experiments.theory.predictions.time_step_error", lambda scenario: np.nan)
    verdicts = [validate(scenario, seed=seed, **arguments).verdict for seed in range(200)]
    print(f"{verdicts.count('fail')} of 200 failed")
    assert verdicts.count("fail") <= 5
    assert "inconclusive" not in verdicts


@pytest.mark.slow
@pytest.mark.parametrize("flaw", [None, *FLAWS])
def test_each_flaw_fails_with_the_default_settings(flaw):
    result = validate(
        PAPER.replace(t_end=25), engine=functools.partial(simulate_by_clock, flaw=flaw), seed=1
    )
    assert result.verdict == ("fail" if flaw else "pass")


def test_a_subcritical_scenario_is_not_said_to_leave_its_mean_field():
    scenario = Scenario.load(
        "classic", {"dt": 0.5, "infection_rate": 1e-5, "susceptible": 9500, "infected": 500}
    )
    notes = " ".join(validate(scenario, populations=[1e4], seed=1).notes)
    assert "pull the mean" not in notes
    assert "expected to die out" in notes


def test_each_ratio_of_variances_comes_with_the_range_that_passes():
    result = validate(SHORT, seed=1)
    for row in result.checks.query("check in ('noise', 'variance')").itertuples():
        low, high = map(float, re.search(r"chance allows (\S+) to (\S+)", row.detail).groups())
        assert low < row.figure < high < 3
    for edge in variance_ratio_range(150, 1.05, 0.001):
        assert variance_ratio_p(edge, 150, 1.05) == pytest.approx(0.001)
