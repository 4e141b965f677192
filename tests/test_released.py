"""What was released stays: a seed gives the same runs, and stored results open whole."""

import json
import shutil

import pandas as pd
import pytest

from experiments import load, run_ensemble, sweep
from frsir import Scenario
from tests.pinned_runs import CASES, SCENARIOS, fingerprint
from tests.support import DATA, assert_same_numbers

PINNED = json.loads((DATA / "pinned_runs.json").read_text())
FINISHED = sorted(path.parent.name for path in (DATA / "format-1").glob("*/result.json"))


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "samples")


@pytest.mark.parametrize(("name", "engine", "population"), CASES)
def test_a_seed_gives_the_released_runs(name, engine, population):
    for scenario in (SCENARIOS[name], SCENARIOS[name].as_compartments()):
        assert fingerprint(scenario, engine, population) == PINNED[f"{name} {engine} {population}"]


def test_the_pins_notice_a_small_change():
    changed = SCENARIOS["paper"].replace({"recovery.mu": 1.001})
    assert fingerprint(changed, "fast", 20_000)["digest"] != PINNED["paper fast 20000"]["digest"]


def test_there_is_a_sample_of_every_kind_of_result():
    assert {load(DATA / "format-1" / name).kind for name in FINISHED} == {
        "ensemble", "validation", "variance", "sweep", "time-step", "solution", "description",
        "figures",
    }  # fmt: skip


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_of_format_1_opens_whole_and_reports(name, samples, tmp_path):
    manifest = json.loads((samples / name / "result.json").read_text(encoding="utf-8"))
    load(samples / name).save(tmp_path / "again")
    for result in (load(samples / name), load(tmp_path / "again")):
        assert result.scenario == Scenario(**manifest["scenario"])
        for key, value in manifest["values"].items():
            assert getattr(result, key) == value
        for key, layout in manifest["tables"].items():
            stored = pd.read_csv(samples / name / f"{key}.csv", dtype=layout["types"])
            opened = getattr(result, key).reset_index(drop=not layout["index"])
            pd.testing.assert_frame_equal(opened[list(stored)], stored, rtol=1e-14)
    assert "<h2>" in result.report(tmp_path / "again").read_text(encoding="utf-8")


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
