"""Quantiles, plots for print, and axes in words."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import meanfield
from experiments import load, run_ensemble, sweep
from frsir import FrsirWarning, Scenario

DAILY = Scenario.load("paper", {"population": 2000, "t_end": 14, "time_unit": "day"})


@pytest.fixture(scope="module")
def weekly():
    return run_ensemble(DAILY, 60, seed=1, flows=True, record_every=140)


@pytest.mark.thorough
def test_a_report_has_quantiles_and_plots_one_column_wide(weekly, tmp_path):
    weekly.report(tmp_path, formats=["pdf", "svg"])
    written = pd.read_csv(tmp_path / "quantiles.csv", index_col="time")
    np.testing.assert_allclose(
        written["incidence_q0.5"], weekly.paths["incidence"].median("replicate")
    )
    assert (
        pd.read_csv(tmp_path / "quantiles_took_off.csv")["runs"][0]
        == weekly.outcomes["took_off"].sum()
    )
    assert (tmp_path / "ensemble.pdf").read_bytes().startswith(b"%PDF")
    assert (
        re.search(r'width="(\d+)pt"', (tmp_path / "infectious.svg").read_text("utf-8"))[1] == "252"
    )

    (tmp_path / "quantiles.csv").write_text("mine")
    (tmp_path / "ensemble.svg").write_text("edited")
    with pytest.warns(FrsirWarning, match="quantiles.csv is your own"):
        weekly.report(tmp_path, force=True)
    assert (tmp_path / "quantiles.csv").read_text() == "mine"
    assert [path.name for path in tmp_path.glob("*.[ps][dv][fg]")] == ["ensemble.svg"]


def test_two_ensembles_on_one_pair_of_axes(weekly):
    ax = weekly.plot(states="incidence", label="before", color="red")
    weekly.plot(ax, states="incidence", label="after", color="blue")
    handles, labels = ax.get_legend_handles_labels()
    assert labels == ["before", "mean field", "after"]
    assert [handles[0].get_color(), handles[2].get_color()] == ["red", "blue"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (days)", "new infections per week")


def test_histograms_keep_small_outbreaks_apart(weekly):
    (drawing,) = (each.figure for each in weekly.pictures() if each.name == "outcomes")
    runs = [sum(bar.get_height() for bar in ax.patches) for ax in drawing.axes]
    took_off = weekly.outcomes["took_off"].sum()
    assert runs == [took_off] * 3 + [60 - took_off] * 3
    assert drawing.axes[1].get_xlabel() == "time of the peak (days)"


def test_swept_tables_get_short_labels():
    tables = [[[0, 1e-3], [3, rate]] for rate in (1e-4, 2e-4)]
    result = sweep(DAILY, {"infection_rate": tables}, replicates=5, seed=1)
    assert [tick.get_text() for tick in result.plot().get_xticklabels()] == ["table 1", "table 2"]
    assert result.page(False).facts["infection_rate, table 2"] == str(tables[1])


@pytest.mark.parametrize("preset", ["classic", "ages"])
def test_solve_sums_the_flows_between_records(frsir, preset):
    scenario = Scenario.load(preset, {"t_end": 10})
    whole, every = meanfield.solve(scenario), round(4 / scenario.dt)
    done = frsir(f"solve {preset} --set t_end=10 --record-every {every}")
    table = pd.read_csv(io.StringIO(done.out), index_col="time")
    assert list(table.index) == [0, 4, 8, 10]
    states = [name for name in whole if name.partition("[")[0] in scenario.process.compartments]
    np.testing.assert_allclose(table[states], whole.loc[table.index, states])
    flows = whole.drop(columns=states).cumsum().loc[table.index]
    np.testing.assert_allclose(table.drop(columns=states).cumsum(), flows)


def test_formats_on_the_command_line(frsir, tmp_path):
    assert "add --out" in frsir("solve classic --format pdf").err
    assert frsir("solve classic --format pdf --record-every 7 --out here").code == 0
    assert (tmp_path / "here" / "solution.pdf").exists()
    assert "Among the recorded times" in repr(load(tmp_path / "here"))


def test_a_part_of_a_week_is_not_drawn_as_a_week():
    result = run_ensemble(DAILY.replace(t_end=17), 3, seed=1, flows=True, record_every=140)
    assert list(result.plot(states="incidence").lines[0].get_xdata()) == [0, 7, 14]
    assert list(result.plot(states="I").lines[0].get_xdata()) == [0, 7, 14, 17]
