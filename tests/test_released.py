"""What was released stays: a seed gives the same runs, and stored results open whole."""

import json
import shutil

import pandas as pd
import pytest
import xarray as xr

import meanfield
from experiments import load, run_ensemble, sweep
from frsir import Scenario, ScenarioError
from frsir.scenarios.records import to_record
from tests import pinned_general_runs as general
from tests.pinned_runs import CASES, SCENARIOS, fingerprint
from tests.support import DATA, assert_same_numbers

PINNED = json.loads((DATA / "pinned_runs.json").read_text())
PINNED_GENERAL = json.loads((DATA / "pinned_general_runs.json").read_text())
FINISHED = sorted(
    f"{path.parts[-3]}/{path.parts[-2]}" for path in DATA.glob("format-*/*/result.json")
)


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "samples")


@pytest.fixture
def later_samples(tmp_path):
    return shutil.copytree(DATA / "format-2", tmp_path / "samples")


@pytest.mark.parametrize(("name", "engine", "population"), CASES)
def test_a_seed_gives_the_released_runs(name, engine, population):
    for scenario in (SCENARIOS[name], SCENARIOS[name].as_compartments()):
        assert fingerprint(scenario, engine, population) == PINNED[f"{name} {engine} {population}"]


@pytest.mark.parametrize(("name", "engine", "population"), general.CASES)
def test_a_seed_gives_the_released_runs_of_any_model(name, engine, population):
    scenario = (general.WELL_MIXED | general.ON_NETWORKS)[name]
    pinned = PINNED_GENERAL[f"{name} {engine} {population}"]
    assert general.fingerprint(scenario, engine, population) == pinned


@pytest.mark.parametrize("name", general.FILTERED)
def test_a_seed_gives_the_released_particles(name):
    assert general.filtered(name) == pytest.approx(PINNED_GENERAL[f"{name} filter"], rel=1e-12)


def test_the_pins_notice_a_small_change():
    changed = SCENARIOS["paper"].replace({"recovery.mu": 1.001})
    assert fingerprint(changed, "fast", 20_000)["digest"] != PINNED["paper fast 20000"]["digest"]
    changed, pinned = general.WELL_MIXED["ages by r0"].replace(r0=2.202), "ages by r0 fast 20000"
    assert general.fingerprint(changed, "fast", 20_000) != PINNED_GENERAL[pinned]


def test_there_is_a_sample_of_every_kind_of_result():
    first, second = (
        {load(DATA / name).kind for name in FINISHED if name.startswith(f"format-{number}")}
        for number in (1, 2)
    )
    assert first == {
        "ensemble", "validation", "variance", "sweep", "time-step", "solution", "description",
        "figures",
    }  # fmt: skip
    assert second == first | {"comparison", "durations", "fit"}


@pytest.mark.parametrize("name", FINISHED)
def test_a_stored_result_opens_whole(name, tmp_path):
    sample = shutil.copytree(DATA / name, tmp_path / "sample")
    manifest = json.loads((sample / "result.json").read_text(encoding="utf-8"))
    load(sample).save(tmp_path / "again")
    for result in (load(sample), load(tmp_path / "again")):
        if manifest["format"] == 1:
            assert result.scenario == Scenario(**manifest["scenario"])
        elif "tuberculosis" in name:  # the tests below hold what its migration changes
            manifest["values"] = {
                k: v for k, v in manifest["values"].items() if k not in ("notes", "records")
            }
        elif manifest["scenario"]:
            assert json.loads(json.dumps(to_record(result.scenario))) == manifest["scenario"]
        for key, value in manifest["values"].items():
            assert getattr(result, key) == value
        for key, layout in manifest["tables"].items():
            opened = getattr(result, key).reset_index(drop=not layout["index"])
            assert len(opened) == layout["rows"]
            if layout["rows"]:
                stored = pd.read_csv(sample / f"{key}.csv", dtype=layout["types"])
                stored = stored.drop(columns="date") if layout.get("dated") else stored
                pd.testing.assert_frame_equal(opened[list(stored)], stored, rtol=1e-14)
        for key in {"paths", "posterior"} & set(manifest["arrays"]):
            group = key if key == "posterior" else None
            assert getattr(result, key).equals(xr.load_dataset(sample / f"{key}.nc", group=group))
    assert result.page(full=False).headline


@pytest.mark.parametrize("name", FINISHED)
@pytest.mark.thorough
def test_a_stored_result_reports(name, tmp_path):
    assert "<h2>" in load(DATA / name).report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "engine", "runs"),
    [("result", "fast", 300), ("result-mesa", "mesa", 6), ("result-continuous", "continuous", 6)],
)
def test_replicates_can_be_added_to_an_ensemble_of_format_1(samples, name, engine, runs):
    scenario = Scenario.load(samples / "scenario.toml")
    assert load(samples / name).scenario == scenario
    assert_same_numbers(
        run_ensemble(scenario, runs, engine=engine, workers=1, out=samples / name, resume=True),
        run_ensemble(scenario, runs, engine=engine, workers=1, seed=1),
    )


def test_unfinished_work_of_format_1_goes_on(samples):
    scenario, vary = Scenario.load(samples / "scenario.toml"), {"recovery.alpha": [0.4, 0.8]}
    resumed = run_ensemble(scenario, out=samples / "unfinished", resume=True)
    pd.testing.assert_frame_equal(resumed.outcomes, run_ensemble(scenario, 300, seed=1).outcomes)
    unbroken = sweep(scenario, vary, replicates=260, seed=1).table
    for name, more in (("unfinished-sweep", {}), ("sweep", {"replicates": 260})):
        swept = sweep(scenario, vary, out=samples / name, resume=True, **more)
        pd.testing.assert_frame_equal(swept.table, unbroken)


@pytest.mark.parametrize(
    ("name", "engine", "runs"),
    [("result", "fast", 300), ("result-mesa", "mesa", 6), ("result-continuous", "continuous", 6)],
)
def test_replicates_can_be_added_to_an_ensemble_of_format_2(later_samples, name, engine, runs):
    scenario = Scenario.load(later_samples / "scenario.toml")
    how = {"engine": engine, "workers": 1}
    assert load(later_samples / name).scenario == scenario
    assert_same_numbers(
        run_ensemble(scenario, runs, **how, out=later_samples / name, resume=True),
        run_ensemble(scenario, runs, **how, seed=1, flows=engine == "fast"),
    )


def test_replicates_can_be_added_on_a_graph_of_format_2(later_samples):
    scenario = load(later_samples / "result-network").scenario
    assert_same_numbers(
        run_ensemble(scenario, 7, out=later_samples / "result-network", resume=True),
        run_ensemble(scenario, 7, seed=1),
    )


def test_unfinished_work_of_format_2_goes_on(later_samples):
    scenario, vary = Scenario.load(later_samples / "scenario.toml"), {"recovery.alpha": [0.6, 0.8]}
    resumed = run_ensemble(scenario, out=later_samples / "unfinished", resume=True)
    assert_same_numbers(resumed, run_ensemble(scenario, 300, seed=1, keep=2))
    unbroken = sweep(scenario, vary, replicates=260, seed=1).table
    for name, more in (("unfinished-sweep", {}), ("sweep", {"replicates": 260})):
        swept = sweep(scenario, vary, out=later_samples / name, resume=True, **more)
        pd.testing.assert_frame_equal(swept.table, unbroken)


def test_a_stored_scenario_whose_r0_was_wrong_opens_as_it_ran():
    stored = load(DATA / "format-2" / "result-tuberculosis")
    assert meanfield.thresholds(stored.scenario, continuous=True).r0 == pytest.approx(
        18.4, abs=0.05
    )
    assert "did not have the r0 that was given" in stored.notes[-1]
    again = run_ensemble(stored.scenario, 3, seed=1, record_every=40)
    assert again.paths.equals(stored.paths)
    compared = load(DATA / "format-2" / "comparison-tuberculosis")
    for name, scenario in compared.scenarios.items():
        peaks = run_ensemble(scenario, 3, seed=1).outcomes["peak"]
        assert peaks.tolist() == compared.outcomes.loc[name, "peak"].tolist()


@pytest.mark.parametrize("name", ["result-tuberculosis", "unfinished-tuberculosis"])
def test_runs_with_a_wrong_r0_are_not_mixed_with_right_ones(later_samples, name):
    scenario = Scenario.load(later_samples / "tuberculosis.toml")
    with pytest.raises(ScenarioError, match="an earlier frsir, which was wrong"):
        run_ensemble(scenario, 300, out=later_samples / name, resume=True)
