"""Interventions and total rates, as a user meets them."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pytest

import meanfield
from experiments import variance
from experiments.studies.description.run import describe
from frsir import (
    CompartmentScenario,
    Exponential,
    FrsirWarning,
    Infection,
    Intervention,
    Move,
    RandomGraph,
    Scenario,
    ScenarioError,
    Stay,
)


def campaign(doses: Any, **keys: Any) -> CompartmentScenario:
    flows = {
        "infection": Infection("S", "I", by="I"),
        "recovery": Stay("I", "R", Exponential(0.2)),
        "jabs": Move("S", "V", total_rate=doses),
    }
    people = {"S": 99_900, "I": 100, "R": 0, "V": 0}
    usual = {"people": people, "flows": flows, "r0": 2, "t_end": 200, "dt": 0.1}
    return CompartmentScenario(**usual | keys)


def test_unused_doses_are_counted_at_a_loose_tolerance() -> None:
    table = meanfield.solve_continuous(campaign(900, dt=0.02), tolerance=0.01)
    assert table["jabs_unused"].sum() + table["jabs"].sum() == pytest.approx(180_000, rel=1e-4)
    ample = meanfield.solve_continuous(campaign(10, dt=0.02), tolerance=0.01)
    assert not ample["jabs_unused"].any()


def doses_file(folder: Path, heading: str, values: Any, days: int) -> str:
    dates = pd.date_range("2021-01-04", periods=8, freq=f"{days}D")
    pd.DataFrame({"date": dates, heading: values}).to_csv(folder / "doses.csv", index=False)
    return str(folder / "doses.csv")


def test_weekly_doses_are_not_taken_as_daily_in_silence(tmp_path: Path) -> None:
    file, keys = doses_file(tmp_path, "doses", 7000, 7), {"start_date": "2021-01-04", "t_end": 56}
    with pytest.warns(FrsirWarning, match='row for each week.*per = "week"'):
        campaign(file, **keys)
    with warnings.catch_warnings(action="error"):
        for per, doses in (("week", 56_000), ("day", 392_000)):
            scenario = campaign({"file": file, "per": per}, **keys)
            assert scenario.grid.offered.sum() == pytest.approx(doses)
        campaign(doses_file(tmp_path, "doses", 1000, 1), **keys)


def test_running_totals_of_doses_get_a_warning(tmp_path: Path) -> None:
    with pytest.warns(FrsirWarning, match="running totals"):
        campaign(doses_file(tmp_path, "total_vaccinations", range(8), 1))
    with warnings.catch_warnings(action="error"):
        campaign(doses_file(tmp_path, "total_rate", range(8), 1))


def test_a_campaign_that_starts_late_is_told_to_add_a_row() -> None:
    with pytest.raises(ScenarioError, match="earlier rate in a row of its own"):
        campaign([[25, 800]])


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_the_variance_study_names_doses_that_run_out_as_the_cause() -> None:
    scenario = campaign(1500, t_end=80, dt=0.25)
    notes = " ".join(variance(scenario, populations=[1e7], replicates=20, seed=1, workers=1).notes)
    assert "runs out of people" in notes
    assert "trough" not in notes


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_network_is_described_with_the_final_size_of_its_r0() -> None:
    plain = Scenario(
        population=1e4,
        infected=10,
        r0=3,
        recovery=Exponential(0.2),
        network=RandomGraph(mean_degree=8),
        t_end=20,
        dt=0.1,
    )
    found = describe(plain.replace(interventions={"masks": Intervention(factor=0.5)}))
    row = found.thresholds.loc["continuous", ["r0", "final_size"]]
    assert row.tolist() == pytest.approx([3, 0.94048], abs=1e-4)  # z = 1 − exp(−3·z)
    assert "in the end, without interventions or season" in str(found)
