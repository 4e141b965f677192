import os
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import meanfield
from abm import FrSIRModel
from experiments import ReplicateError, run_ensemble, run_replicate
from frsir import FrsirWarning, ScenarioError
from tests.support import PAPER, ROOT, SMALL, assert_same_numbers
from tests.witnesses import simulate_by_clock

ENGINES = ["fast", "mesa", "continuous", simulate_by_clock]


def distinct_paths(ensemble):
    return {
        row.tobytes()
        for row in ensemble.paths.to_dataarray().transpose("replicate", ...).to_numpy()
    }


@pytest.mark.parametrize("engine", ENGINES)
def test_seeds_repeat_and_share_no_replicate(engine):
    first, again, other = (
        run_ensemble(SMALL, 10, seed=seed, engine=engine, workers=1) for seed in (42, 42, 43)
    )
    assert_same_numbers(first, again)
    assert len(distinct_paths(first) | distinct_paths(other)) == 20


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", [np.int64(42), 0, 2**64, None])
def test_the_seed_is_recorded(engine, seed):
    ensemble = run_ensemble(SMALL, 2, seed=seed, engine=engine, workers=1)
    assert type(ensemble.seed) is int
    assert seed is None or ensemble.seed == seed
    assert_same_numbers(
        ensemble, run_ensemble(SMALL, 2, seed=ensemble.seed, engine=engine, workers=1)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": -1}, "seed = -1: give a whole number"),
        ({"seed": 1.5}, "seed = 1.5: give a whole number"),
        ({"replicates": 0}, "replicates = 0"),
        ({"replicates": 1e12}, "past the limit of 20,000,000"),
        ({"replicates": 1e7, "keep": 1e7}, "set keep to"),
        ({"workers": 0}, "workers = 0"),
        ({"engine": "fats"}, "Did you mean 'fast'"),
        ({"engine": dict}, "a subclass of FrSIRModel"),
        ({"precision": {"peek": 1}}, "Did you mean 'peak'"),
        ({"resume": True}, "nothing to resume from"),
        ({"engine": lambda scenario, rng: np.zeros((40, 3)), "workers": 1}, "shape (41, 3)"),
        (
            {"engine": lambda scenario, rng: np.full((41, 3), np.nan), "workers": 1},
            "S = nan at step 0 in replicate 0",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        run_ensemble(SMALL, **arguments)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("replicates", [1, 3, 100])
def test_workers_change_nothing(engine, replicates):
    scenario = SMALL.scaled(1e7) if engine == "fast" else SMALL
    scenario = scenario.replace(t_end=100) if engine == "fast" else scenario  # several blocks
    one, two = (
        run_ensemble(scenario, replicates, seed=7, engine=engine, workers=n) for n in (1, 2)
    )
    assert_same_numbers(one, two)
    assert two.paths["I"].shape == (replicates, scenario.steps + 1)
    alone = run_replicate(scenario, replicates - 1, seed=7, engine=engine)
    for state in "SIR":
        np.testing.assert_array_equal(alone[state], two.paths[state][-1])


SCRIPT = """
from abm import FrSIRModel
from experiments import run_ensemble
from frsir import Scenario

class Mine(FrSIRModel):
    def draw_births(self):
        return 1

scenario = Scenario.load("chronic", {"t_end": 1, "population": 200, "death_rate": lambda t: t / 10})
for engine in (Mine, "fast", "continuous"):
    print(run_ensemble(scenario, 4, seed=1, engine=engine, workers=WORKERS).outcomes.to_csv())
"""


@pytest.mark.thorough
def test_a_script_with_no_main_guard_its_own_class_a_lambda_and_another_hash_seed(tmp_path, capsys):
    (tmp_path / "script.py").write_text(SCRIPT.replace("WORKERS", "2"))
    environment = os.environ | {"PYTHONHASHSEED": "123", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    exec(SCRIPT.replace("WORKERS", "1"), {"__name__": "notebook"})
    assert (done.stdout, done.stderr) == (capsys.readouterr().out, "")


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.thorough
def test_an_error_names_its_replicate_and_seed(workers):
    class Fragile(FrSIRModel):
        def step(self):
            if self.rng_seed % 7 == 0:
                raise KeyError("oops")
            super().step()

    with pytest.raises(
        ReplicateError, match=r"KeyError\('oops'\) in replicate \d+ of seed 5"
    ) as error:
        run_ensemble(SMALL, 100, seed=5, engine=Fragile, workers=workers)
    with pytest.raises(ReplicateError):
        run_replicate(
            SMALL, int(re.search(r"replicate (\d+)", str(error.value))[1]), seed=5, engine=Fragile
        )


def test_a_worker_that_dies_gives_an_error_and_no_hang():
    with pytest.raises(ScenarioError, match="worker process died"):
        run_ensemble(SMALL, 10, seed=1, engine=lambda scenario, rng: os._exit(1), workers=2)


@pytest.mark.parametrize(
    "scenario", [SMALL.replace(infected=1), SMALL.scaled(1e11)], ids=["die-outs", "huge"]
)
def test_streamed_statistics_equal_those_of_the_paths(scenario):
    ensemble = run_ensemble(scenario, 700, seed=1)
    I, outcomes = ensemble.paths["I"].to_numpy(), ensemble.outcomes
    for summary, runs in (
        (ensemble.summary, I),
        (ensemble.summary_took_off, I[outcomes["took_off"]]),
    ):
        np.testing.assert_allclose(summary["I_mean"], runs.mean(axis=0), rtol=1e-13)
        np.testing.assert_allclose(summary["I_sd"], runs.std(axis=0, ddof=1), rtol=1e-9)
        np.testing.assert_allclose(
            summary["I_kurtosis"].iloc[1:], stats.kurtosis(runs[:, 1:]), atol=1e-7
        )
    np.testing.assert_array_equal(outcomes["peak"], I.max(axis=1))
    np.testing.assert_array_equal(outcomes["peak_time"], scenario.times[I.argmax(axis=1)])
    ended = np.where(I[:, -1] == 0, scenario.times[I.argmin(axis=1)], np.nan)
    np.testing.assert_array_equal(outcomes["extinction_time"], ended)
    np.testing.assert_array_equal(
        outcomes["died_out"], (I[:, -1] == 0) & (I.max(axis=1) < ensemble.take_off)
    )
    assert ensemble.statistics.loc[("all", "peak"), "mean_se"] == pytest.approx(
        stats.sem(I.max(axis=1))
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_infections_are_counted(engine):
    closed = run_ensemble(
        SMALL.replace(birth_rate=0, death_rate=0), 5, seed=1, engine=engine, workers=1
    ).outcomes
    np.testing.assert_array_equal(closed["infections"], 90 - closed["final_S"])
    with_births = run_ensemble(SMALL, 2, seed=1, engine=engine, workers=1).outcomes
    assert with_births["infections"].isna().all() == callable(engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_thinning_keeps_the_values_and_the_last_step(engine):
    full, thin = (
        run_ensemble(SMALL.replace(dt=0.1), 5, seed=1, engine=engine, workers=1, record_every=n)
        for n in (1, 7)
    )
    assert thin.summary.index.tolist() == [*full.summary.index[::7], 10]
    assert thin.summary.equals(full.summary.loc[thin.summary.index])
    assert thin.paths.equals(full.paths.sel(time=thin.summary.index))
    assert thin.outcomes.equals(full.outcomes)


@pytest.mark.parametrize("engine", ENGINES)
def test_die_outs_are_reported_and_no_initial_case_is_no_error(engine):
    one = run_ensemble(SMALL.replace(infected=1), 60, seed=1, engine=engine, workers=1)
    interval = stats.binomtest(int(one.outcomes["died_out"].sum()), 60).proportion_ci()
    assert 0 < one.died_out.value < 1
    assert one.died_out[1:] == pytest.approx(tuple(interval))
    assert f"{one.died_out.value:.0%} (95%" in repr(one)
    none = run_ensemble(SMALL.replace(infected=0), 3, seed=1, engine=engine, workers=1)
    assert none.died_out.value == 1
    assert none.summary_took_off.isna().all(axis=None)


def test_the_threshold_for_taking_off_can_be_changed():
    ensemble = run_ensemble(SMALL, 200, seed=1, take_off=40)
    assert ensemble.outcomes["took_off"].equals(ensemble.outcomes["peak"].ge(40).rename("took_off"))
    assert (
        ensemble.statistics.loc[("took_off", "peak"), "q05"]
        >= 40
        > ensemble.statistics.loc[("all", "peak"), "q05"]
    )


def test_fractional_people_are_rounded_and_compared_as_rounded():
    with pytest.warns(FrsirWarning, match="became 99, 1, 0"):
        ensemble = run_ensemble(PAPER, 3, seed=1)
    assert ensemble.mean_field.equals(
        meanfield.solve(PAPER.replace(susceptible=99, infected=1))[["S", "I", "R"]]
    )
    assert "Rounded" in ensemble.notes[0]


def test_too_coarse_a_step_is_refused_except_in_continuous_time():
    coarse = SMALL.replace(infection_rate=1)
    with pytest.raises(ScenarioError, match="too coarse"):
        run_ensemble(coarse, 3)
    assert run_ensemble(coarse, 3, engine="continuous").outcomes["took_off"].all()


def test_quantiles_say_which_runs_they_rest_on():
    ensemble = run_ensemble(SMALL, 50, seed=1, keep=20)
    band = ensemble.quantiles([0.5])
    assert band.attrs["rests_on"] == "the first 20 of 50 runs"
    np.testing.assert_array_equal(band["I_q0.5"], ensemble.paths["I"].median("replicate"))
    assert ensemble.summary.equals(run_ensemble(SMALL, 50, seed=1).summary)


def test_memory_does_not_grow_with_replicates_times_steps():
    scenario = PAPER.scaled(1000)
    run_ensemble(scenario, 1)
    tracemalloc.start()
    run_ensemble(scenario, 10_000, seed=1, keep=0, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6  # all paths would take 480 MB


@pytest.mark.parametrize(("outcome", "target"), [("peak", 0.15), ("died_out", 0.008)])
def test_precision_stops_at_the_same_run_on_any_workers(outcome, target):
    scenario = SMALL.replace(infected=2)
    one, two = (
        run_ensemble(scenario, seed=1, precision={outcome: target}, workers=n) for n in (1, 2)
    )
    assert_same_numbers(one, two)
    assert 0.85 * target < one.outcomes[outcome].astype(float).sem() <= target
    assert_same_numbers(one, run_ensemble(scenario, one.replicates, seed=1))


def test_a_cap_that_comes_before_the_precision_is_pointed_out():
    with pytest.warns(FrsirWarning, match="cap of 300 replicates"):
        assert run_ensemble(SMALL, 300, seed=1, precision={"peak": 1e-3}).replicates == 300


def test_the_progress_bar_goes_to_standard_error(capsys):
    run_ensemble(SMALL, 30, seed=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "30/30" in err


def test_a_changed_model_gets_no_claim_that_rests_on_the_unchanged_one():
    class Lockdown(FrSIRModel):
        locked = False

        def infection_chance(self):
            self.locked |= self.I >= 30
            return 0.0 if self.locked else super().infection_chance()

    scenario = SMALL.load("classic", {"dt": 0.5, "population": 1000})
    with pytest.warns(FrsirWarning, match="outbreaks that your engine stopped. Set take_off"):
        ensemble = run_ensemble(scenario, 10, seed=1, engine=Lockdown, workers=1)
    assert "died out early" not in repr(ensemble)
    assert "branching" not in repr(ensemble)
    assert "mean field of the unchanged model" in ensemble.plot().get_legend_handles_labels()[1]
    advised = run_ensemble(scenario, 10, seed=1, engine=Lockdown, workers=1, take_off=25)
    assert advised.died_out.value < 0.2
