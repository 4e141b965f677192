import dataclasses
import json

import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import meanfield
from experiments import load, run_ensemble, sweep, time_step_study, validate, variance
from frsir import Scenario, ScenarioError
from tests.support import LAWS, SMALL, VARYING, assert_same_numbers

NAMED = SMALL.replace(name="<b>$\\oops$ [red]")
STUDIES = {
    "ensemble": lambda: run_ensemble(NAMED.replace(infected=1), 20, seed=2**64),
    "one run": lambda: run_ensemble(NAMED, 1, seed=1, keep=0),
    "validation": lambda: validate(NAMED, populations=[100, 1e4], replicates=20, seed=1),
    "variance": lambda: variance(NAMED, populations=[100], replicates=20, seed=1),
    "sweep": lambda: sweep(
        NAMED, {"dt": [0.25, 0.1], "name": ["=1+1", "$\\oops$", "NA"]}, replicates=5, seed=1
    ),
    "time step": lambda: time_step_study(NAMED, refinements=2),
}


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.thorough
def test_results_come_back_whole_and_show_themselves(name, tmp_path):
    result = STUDIES[name]()
    result.save(tmp_path)
    loaded = load(tmp_path)
    assert type(loaded) is type(result)
    for field in dataclasses.fields(result):
        before, after = getattr(result, field.name), getattr(loaded, field.name)
        if isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(after, before, check_exact=True)
        elif isinstance(before, xr.Dataset):
            xr.testing.assert_identical(after, before)
        else:
            assert after == before

    assert NAMED.name in repr(loaded)
    page = loaded.report(tmp_path).read_text(encoding="utf-8")
    for html in (page, loaded._repr_html_()):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "<table" in html
    assert (
        page.count("src=")
        == page.count('src="data:image/png')
        == len(list(tmp_path.glob("*.png")))
        > 0
    )
    figure, ax = pyplot.subplots()
    assert loaded.plot(ax) is ax
    assert ax.lines
    assert loaded.plot().figure is not figure
    pyplot.close("all")


def test_text_in_csv_files_is_no_formula(tmp_path):
    STUDIES["sweep"]().save(tmp_path)
    assert ",'=1+1," in (tmp_path / "table.csv").read_text()


def test_the_manifest_records_provenance(tmp_path):
    run_ensemble(SMALL, 2, seed=9).save(tmp_path)
    manifest = json.loads((tmp_path / "result.json").read_text())
    assert (manifest["format"], manifest["values"]["seed"]) == (3, 9)
    assert Scenario(**manifest["scenario"]) == SMALL
    assert {"frsir", "python", "numpy", "numba", "mesa"} <= set(manifest["values"]["versions"])


@pytest.mark.parametrize("name", LAWS)
def test_any_scenario_comes_back_as_the_same_discrete_model(name, tmp_path):
    scenario = SMALL.replace(VARYING, recovery=LAWS[name])
    run_ensemble(scenario, 2, seed=1).save(tmp_path)
    loaded = load(tmp_path)
    pd.testing.assert_frame_equal(
        meanfield.solve(loaded.scenario), meanfield.solve(scenario), rtol=1e-10
    )
    assert "Code is not saved, so infection_rate" in loaded.notes[-1]


def test_nothing_is_overwritten_without_force(tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    first, second = STUDIES["ensemble"](), STUDIES["time step"]()
    first.save(tmp_path)
    first.report(tmp_path)
    for attempt in (second.save, first.report, lambda out: run_ensemble(SMALL, 2, out=out)):
        with pytest.raises(ScenarioError, match="force"):
            attempt(tmp_path)
    assert_same_numbers(load(tmp_path), first)
    second.save(tmp_path, force=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "mine.txt",
        "result.json",
        "table.csv",
        "curves.csv",
    }


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("outcomes.csv", lambda data: data[: len(data) // 2], "damaged"),
        ("summary.csv", lambda data: data[:-4], "damaged"),
        ("paths.nc", lambda data: data[:500], "damaged"),
        ("result.json", lambda data: b"[]", "damaged"),
        (
            "result.json",
            lambda data: data.replace(b'"format": 3', b'"format": 99'),
            "upgrade frsir",
        ),
    ],
)
def test_damaged_or_newer_results_are_refused(tmp_path, file, damage, message):
    STUDIES["ensemble"]().save(tmp_path)
    (tmp_path / file).write_bytes(damage((tmp_path / file).read_bytes()))
    with pytest.raises(ScenarioError, match=message):
        load(tmp_path)
