import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import Observed, compare, fit, forecast, load
from experiments.studies.forecast.scores import LEVELS, weighted_interval_score
from frsir import FrsirWarning, ScenarioError
from tests.fitted_outbreak import (
    COUNTS,
    RATE,
    REPORTING,
    WARD,
    by_day,
    literal_outbreaks,
    ward_fit,
    weights_of,
    z_scores,
)
from tests.support import Lomax, z_limit

pytestmark = pytest.mark.filterwarnings("ignore:With fewer than")


def ahead(t_end=8, found=None, **how):
    return forecast(found or ward_fit(), t_end, **{"replicates": 40, "seed": 1, "workers": 1} | how)


def test_paths_have_the_law_of_literal_outbreaks_weighted_by_the_counts():
    rng = np.random.default_rng(1)
    ((infections, _),) = literal_outbreaks(rng, 40_000, [WARD], 0)
    literal = rng.poisson(REPORTING * by_day(infections)[:, len(COUNTS) :])
    paths = ahead(10, replicates=4000).samples["value"].unstack("time").to_numpy()[::4]
    ours, theirs = (np.hstack([x, x**2, x[:, :1] * x[:, 1:2]]) for x in (paths, literal))
    assert np.abs(z_scores(ours, theirs, weights_of(infections))).max() < z_limit(11)
    as_new_outbreaks = np.full(len(theirs), 1 / len(theirs))
    assert np.abs(z_scores(ours, theirs, as_new_outbreaks)).max() > z_limit(11)


def test_each_path_has_its_draw_of_the_keys_and_of_reporting():
    draws = pd.DataFrame({RATE: [0.02] * 2, "reporting": [0.8, 0.01]})
    estimates = pd.concat([ward_fit().estimates] * 2).set_axis(list(draws))
    found = dataclasses.replace(ward_fit(), draws=draws, estimates=estimates)
    totals = ahead(10, found, replicates=160).samples["value"].groupby("replicate").sum()
    by_draw = np.sort(totals.to_numpy().reshape(-1, 4).sum(axis=1))
    assert by_draw[:20].max() <= 4 < 15 <= by_draw[20:].min()


def test_the_tables_are_the_hubs_and_the_same_on_any_workers(tmp_path):
    dated = WARD.replace(time_unit="day", start_date="2020-03-01")
    found = dataclasses.replace(ward_fit(), scenario=dated)
    found.save(tmp_path / "fit")
    one = ahead("2020-03-13", found, location="=W")
    other = ahead(12, tmp_path / "fit", workers=2)
    pd.testing.assert_frame_equal(one.samples, other.samples)
    assert list(one.quantiles) == ["series", "time", "quantile", "value"]
    assert one.quantiles["time"].unique().tolist() == list(range(6, 13))
    assert len(LEVELS) == 23 and np.allclose(LEVELS, 1 - np.array(LEVELS[::-1]))
    values, own = one.samples["value"].xs(7, level="time"), one.quantiles.query("time == 7")
    for level, value in zip(own["quantile"], own["value"], strict=True):
        assert (values < value).mean() < level + 1e-9 and (values <= value).mean() > level - 1e-9
    one.save(tmp_path / "out")
    one.report(tmp_path / "out")
    hub = pd.read_csv(tmp_path / "out" / "hub.csv")
    assert hub.iloc[-1].tolist()[:-1] == [
        "2020-03-06", "counts", 7, "2020-03-13", "'=W", "quantile", 0.99,
    ]  # fmt: skip
    assert str(load(tmp_path / "out")) == str(one)


@pytest.mark.parametrize("count", [-3, 0.2, 0.9, 7])
def test_the_score_is_that_of_the_paper_s_own_formula(count):
    law, alphas = stats.norm(1, 2), [0.02, 0.05, *np.arange(1, 10) / 10]
    total = abs(count - law.median()) / 2
    for alpha in alphas:
        low, high = law.ppf([alpha / 2, 1 - alpha / 2])
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - count, 0) + max(count - high, 0)))
    assert weighted_interval_score(count, law.ppf(LEVELS)) == pytest.approx(total / 11.5)


def test_later_counts_are_scored_and_earlier_ones_are_not():
    found = ahead(None, counts=COUNTS | {6: 4, 7: None, 8: 50})
    assert found.scores.index.tolist() == [("counts", 6), ("counts", 8)]
    assert found.scores["in_95"].tolist() == [True, False]
    quantiles = found.quantiles.query("time == 8")["value"].to_numpy()
    assert found.scores["wis"].iloc[1] == weighted_interval_score(50, quantiles)
    assert found.coverage.loc["counts", ["counts", "coverage_95"]].tolist() == [2, 0.5]
    assert "the 95% ranges 1." in " ".join(str(found).split())
    assert "later counts" in found.plot().get_legend_handles_labels()[1]


def test_a_count_of_several_periods_is_set_against_their_sum():
    with pytest.warns(FrsirWarning, match="2 counts covered several"):
        found = ahead(None, counts={7: 5, 9: 3})
    paths = found.samples["value"].unstack("time")
    median = np.quantile(paths[8] + paths[9], 0.5, method="inverted_cdf")
    assert found.scores[["since", "median"]].iloc[1].tolist() == [7, median]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"t_end": 5}, "give a later t_end"),
        ({"t_end": 5.5}, "none is due"),
        ({"t_end": 7.2}, "between the fit's steps"),
        ({"counts": {6.5: 1, 7.5: 2}}, "go on at 5, 6, 7"),
        ({"counts": COUNTS}, "no count after"),
        ({"counts": {"cases": {6: 1}}}, "Unknown series"),
        ({"found": WARD}, "goes on from a fit"),
    ],
)
def test_what_cannot_be_forecast_is_refused(how, message):
    with pytest.raises(ScenarioError, match=message):
        ahead(**how)


def test_a_fit_by_the_equations_is_told_what_to_run(frsir):
    ward_fit("equations").save("equations")
    ward_fit().save("particles")
    assert "--method particles" in frsir("forecast equations").err
    pd.Series({6: 4, 7: 2}, name="cases").rename_axis("day").to_csv("later.csv")
    for counts in ("later.csv", "counts=later.csv", '{file="later.csv",column="cases"}'):
        done = frsir("forecast particles --replicates 20 --json --counts", counts)
        assert len(json.loads(done.out)["scores"]) == 2
    assert "own folder" in frsir("forecast particles --out particles --force").err


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.thorough
def test_several_series_each_go_on_from_their_own_last_count():
    series = {
        "cases": Observed(COUNTS, "incidence", delay=stats.expon()),
        "ward": Observed({2: 4, 4: 6}, "I", dispersion=10),
        "survey": Observed({3: 1}, "R", tested=10),
    }
    how = {"chains": 2, "samples": 20, "particles": 50, "starts": 1, "replicates": 100}
    free = {RATE: (0.005, 0.05), "cases.delay.scale": (0.5, 2)}
    found = ahead(8, fit(WARD, series, free, method="particles", seed=1, workers=1, **how))
    times = found.quantiles.groupby("series")["time"].unique().map(list)
    assert times.to_dict() == {"cases": [6, 7, 8], "ward": [6, 8]}
    assert found.plot(series="cases").get_ylabel().startswith("reported cases (from incidence) per")
    assert any("'survey' has no forecast" in note for note in found.notes)


def test_code_that_was_saved_as_a_table_is_not_taken_past_its_end(tmp_path):
    varying = WARD.replace({"treatment.rate": lambda time: 0.02 * time})
    found = dataclasses.replace(ward_fit(), scenario=varying)
    found.save(tmp_path)
    assert ahead(12, found).quantiles["time"].max() == 12
    assert load(tmp_path).notes
    with pytest.warns(FrsirWarning, match="Code is not saved"):
        assert ahead(10, tmp_path).quantiles["time"].max() == 10
    with pytest.raises(ScenarioError, match=r"treatment\.rate only until .* until time 10"):
        ahead(12, tmp_path)
    saved = load(tmp_path)
    cases = {"a": saved.scenario, "b": saved.scenario.replace(t_end=12)}
    with pytest.warns(FrsirWarning):
        notes = compare(cases, 2, uncertain=saved, seed=1, workers=1).notes
    assert [note[:13] for note in notes if "keeps the last value" in note] == ["In the case b"]


def quick_fit(scenario, counts):
    how = {"chains": 2, "samples": 20, "particles": 50, "starts": 1, "replicates": 100}
    free = {"treatment.rate": (0.001, 0.02)}
    return fit(scenario, {"cases": counts}, free, method="particles", seed=1, workers=1, **how)


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.thorough
def test_a_delay_of_one_s_own_is_not_taken_past_the_fit_s_end():
    found = quick_fit(WARD, Observed(COUNTS, "incidence", delay=Lomax()))
    with pytest.raises(ScenarioError, match="delay of 'cases' only until"):
        ahead(12, found)


def test_a_named_week_is_scored_over_that_week():
    found = dataclasses.replace(ward_fit(), scenario=WARD.replace(start_date="2024-01-29"))
    for counts, spans in (
        ({"2024-W06": 3}, [(7, 14)]),
        ({"2024-W06": 3, "2024-W08": 0}, [(7, 14), (21, 28)]),
    ):
        with pytest.warns(FrsirWarning, match="covered several"):
            result = ahead(None, found, counts=counts)
        scores, paths = result.scores.xs("counts"), result.samples["value"].unstack("time")
        assert list(zip(scores["since"], scores.index, strict=True)) == spans
        week = paths.loc[:, 8:14].sum(axis=1)
        assert scores["median"].iloc[0] == np.quantile(week, 0.5, method="inverted_cdf")


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.parametrize(
    ("names", "ends"),
    [
        (["2023-11", "2023-12", "2024-01", "2024-02", "2024-03"], [92, 121, 152]),
        (["2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31"], [91, 120, 151]),
    ],
)
@pytest.mark.thorough
def test_monthly_counts_go_on_by_the_calendar(names, ends):
    slow = WARD.replace(
        {RATE: 0.001, "recovery.scale": 15}, t_end=160, dt=1, start_date="2023-11-01"
    )
    counts = pd.Series([5, 7, 6, 4, 2], names)
    found = quick_fit(slow, Observed(counts[:2], "incidence"))
    for later in (counts[2:], counts[3:], counts[4:]):
        result = ahead(160, found, counts=later)
        assert result.quantiles["time"].unique().tolist() == ends
        assert result.scores["since"].tolist() == [ends[0] - 31, *ends[:2]][-len(later) :]
    assert result.plot().get_ylabel() == "reported cases (from incidence) per month"
