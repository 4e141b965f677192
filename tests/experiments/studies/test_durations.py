import json
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymittagleffler import mittag_leffler
from scipy import optimize, stats

from experiments import fit_durations, load
from experiments.studies.durations.families import family_called
from experiments.studies.durations.likelihood import Likelihood
from experiments.studies.durations.run import heavy_tail_p
from frsir import FrsirWarning, MittagLeffler, Scenario, ScenarioError
from frsir.reading.durations import read_durations
from tests.support import LEVEL, ROOT, SMALL

ICU = ROOT / "examples" / "data" / "icu_stay_sir3.csv"


@pytest.fixture(scope="module")
def icu():
    return fit_durations(ICU)


def visits(seed=1, size=300):
    """Gamma durations seen only at weekly visits, with follow-up ending after five."""
    rng = np.random.default_rng(seed)
    true, first = rng.gamma(1.7, 9, size), rng.uniform(0, 7, size)
    upper = first + 7 * np.ceil((true - first) / 7)
    lower = (upper - 7).clip(0, first + 28)
    return pd.DataFrame({"lower": lower, "upper": np.where(upper > first + 28.1, np.nan, upper)})


def test_the_intensive_care_stays_match_the_reference(icu):
    expected = {"exponential": -2708.067, "mittag-leffler": -2702.450, "gamma": -2698.277}
    expected |= {"weibull_min": -2706.792, "lognorm": -2623.831, "fisk": -2639.133}
    assert icu.table["log_likelihood"].to_dict() == pytest.approx(expected, abs=0.005)
    assert icu.law("mittag-leffler").alpha == pytest.approx(0.9863, abs=1e-4)
    assert icu.table.loc["gamma", "aic"] == pytest.approx(4 + 2 * 2698.277, abs=0.01)
    assert icu.finding.startswith("These data do not support the paper's heavy tail")
    assert (icu.best, icu.rows["censored"]) == ("lognorm", 14)


@pytest.mark.parametrize("name", ["gamma", "weibull_min", "lognorm", "fisk"])
@pytest.mark.thorough
def test_intervals_match_scipy(name):
    data, family = visits(), getattr(stats, name)
    found = fit_durations(data, [name])
    censored = stats.CensoredData.interval_censored(data["lower"], data["upper"].fillna(np.inf))
    shape, _, scale = family.fit(censored, 1.5, floc=0, scale=10)
    np.testing.assert_allclose(found.parameters["value"], [shape, scale], rtol=1e-3)
    law = family(shape, scale=scale)
    theirs = np.log(law.sf(data["lower"]) - law.sf(data["upper"].fillna(np.inf))).sum()
    assert 0 <= found.table["log_likelihood"].item() - theirs + 1e-8 < 1e-4


def test_late_entry_matches_scipys_truncated_law_and_a_literal_profile():
    rng = np.random.default_rng(2)
    true, entry = 10 * rng.weibull(1.4, 900), rng.uniform(0, 12, 900)
    data = pd.DataFrame({"duration": true.clip(max=25), "observed": true < 25, "entry": entry})
    data = data[true > entry]

    def literal(c, scale):
        law = stats.truncweibull_min(c, data["entry"] / scale, 50, scale=scale)
        return np.where(data["observed"], law.logpdf(data["duration"]), law.logsf(25)).sum()

    found = fit_durations(data, "weibull_min")
    best = optimize.minimize(lambda x: -literal(*x), [1.5, 9], method="Nelder-Mead")
    np.testing.assert_allclose(found.parameters["value"], best.x, rtol=1e-3)
    assert found.table["log_likelihood"].item() == pytest.approx(-best.fun, abs=1e-4)
    for c in found.parameters.loc[("weibull_min", "c"), ["low", "high"]]:
        profile = optimize.minimize_scalar(lambda s, c=c: -literal(c, s), bounds=(5, 20))
        assert 2 * (profile.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)
    ignored = fit_durations(data.drop(columns="entry"), "weibull_min")
    assert (
        ignored.parameters.loc[("weibull_min", "scale"), "low"] > 10 > found.parameters["low"].max()
    )


@pytest.mark.parametrize("size", [40, 4000])
@pytest.mark.parametrize("alpha", [0.2, 0.7, 0.999])
def test_the_mittag_leffler_density(alpha, size):
    t = np.geomspace(1e-3, 300, size)
    density, survival = family_called("mittag-leffler").log_curves(alpha, 0.8, t, t)
    x = -0.8 * t**alpha
    expected = 0.8 * t ** (alpha - 1) * mittag_leffler(x, alpha, alpha).real
    np.testing.assert_allclose(density, np.log(expected), atol=1e-6)
    np.testing.assert_allclose(survival, np.log(mittag_leffler(x, alpha, 1.0).real), atol=1e-6)


@pytest.mark.thorough
def test_a_heavy_tail_is_found_in_any_unit_and_the_block_is_a_scenarios(tmp_path):
    days = MittagLeffler(0.7, 0.3).sample(np.random.default_rng(3), 1500, np.inf)
    data = pd.DataFrame({"duration": np.round(days).clip(max=200), "observed": days < 199.5})
    found = fit_durations(data, ["mittag-leffler"], rounded_to=1)
    assert set(found.table.index) == {"exponential", "mittag-leffler", "lognorm", "fisk"}
    assert re.match("These data (favour|allow)", found.finding)
    value, low, high = found.parameters.loc["mittag-leffler"].to_numpy().T
    assert np.all(np.abs(value - [0.7, 0.3]) < (high - low) / 2 * 3.3 / 1.96)
    seconds = fit_durations(data * [86_400, 1], ["mittag-leffler"], rounded_to=86_400)
    np.testing.assert_allclose(seconds.table["aic"], found.table["aic"], atol=1e-4)
    block = found.block("mittag-leffler")
    (tmp_path / "s.toml").write_text(
        f"population=9\ninfected=1\ncontact_rate=1\nt_end=1\ndt=1\n{block}"
    )
    assert Scenario.load(tmp_path / "s.toml").recovery.mu == pytest.approx(value[1], rel=1e-5)
    assert SMALL.replace(recovery=found.law("fisk")).recovery.to_dict()["law"] == "fisk"


def test_the_curve_is_kaplan_meiers_and_turnbulls(icu):
    data = pd.read_csv(ICU)
    theirs = stats.ecdf(stats.CensoredData.right_censored(data["days"], data["observed"] == 0))
    np.testing.assert_allclose(
        icu.curve["survival"], theirs.sf.evaluate(icu.curve.index), atol=1e-12
    )
    # The likelihood p₁·(p₁ + p₂)·p₂² is largest at p₁ = 1/3.
    bounds = pd.DataFrame({"lower": [0, 0, 1, 1], "upper": [1, 2, 2, 2]})
    np.testing.assert_allclose(
        fit_durations(bounds, "exponential").curve["survival"], [2 / 3, 0], atol=1e-6
    )
    late = pd.DataFrame({"duration": [1, 2, 3, 4], "entry": [0, 0, 1.5, 2.5]})
    np.testing.assert_allclose(
        fit_durations(late, "exponential").curve["survival"], [1 / 2, 1 / 4, 1 / 8, 0]
    )


def test_unusable_rows_are_counted_and_named(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("id,lower,upper\na,1,2\nb,3,2\nc,0,0\nd,,4\ne,2,\nf,,\ng,2.5,2.5\nh,-1,3\n")
    with pytest.warns(FrsirWarning) as caught:
        found = fit_durations(path, "exponential")
    assert "1 of 8 rows, where the upper bound is below the lower (line 3)" in str(
        caught[0].message
    )
    assert found.unused["row"].tolist() == ["line 3", "line 4", "line 7", "line 9"]
    assert found.rows == {"exact": 1, "within an interval": 2, "censored": 1, "with late entry": 0}
    with pytest.warns(
        FrsirWarning, match=r"2 of 5 rows, where the length is 0 or less \(index 1, index 3"
    ):
        assert fit_durations([1.5, 0, 2, -4, 2.5], "exponential").law().rate == pytest.approx(0.5)


def test_a_frequency_table_gives_the_fit_of_its_people():
    days = pd.Series(np.ceil(np.random.default_rng(1).gamma(2, 2, 300)), name="days")
    how = {"laws": ["gamma"], "rounded_to": 1}
    table, expected = days.value_counts().reset_index(), fit_durations(days, **how)
    named = table.rename(columns={"count": "patients"})
    with pytest.warns(FrsirWarning, match='"patients" is the count, name it with --count'):
        fit_durations(named, **how)
    for found in (
        fit_durations(days.value_counts(), **how),
        fit_durations(named, count="patients", **how),
        fit_durations(days.set_axis(pd.RangeIndex(1, 301, name="time")).rename("ill"), **how),
    ):
        pd.testing.assert_frame_equal(found.parameters, expected.parameters)
        assert (found.rows, found.notes) == (expected.rows, [])
    broken = pd.DataFrame({"days": [-1, -2, 3], "count": [40, 0, 0.5]}, [90, 91, 92])
    with pytest.warns(FrsirWarning, match=f"1 of {len(table) + 3} rows"):
        found = fit_durations(pd.concat([table, broken]), **how)
    assert found.unused["row"].tolist() == ["index 90 with 40 people", "index 92"]
    assert found.rows == expected.rows
    with pytest.raises(ScenarioError, match="sum of the counts"):
        fit_durations(table.assign(count=10**6))


def test_a_row_of_units_does_not_pass_for_the_headings(tmp_path):
    rows, path = "1.5,30\n2.5,12\n4.5,5\n", tmp_path / "stays.csv"
    path.write_text(f"duration,count\ndays,people\n{rows}")
    assert len(read_durations(path, {}).lower) == 47
    path.write_text(f"Length of stay,\nduration,count\n{rows}")
    assert len(read_durations(path, {}).lower) == 47


def test_columns():
    data = pd.DataFrame({"days": [1.5, 2, 2.5, 4], "censored": ["no", "no", "no", "yes"]})
    assert fit_durations(data, "exponential").law().rate == pytest.approx(0.3)
    other = pd.DataFrame({"x": data["days"], "cured": [1, 1, 1, 0], "age": [30, 40, 50, 60]})
    assert "'cured'" in fit_durations(other, "exponential", duration="x").notes[-1].replace(
        '"', "'"
    )
    found = fit_durations(other, "exponential", duration="x", observed="cured")
    assert found.law().rate == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("data", "more", "message"),
    [
        ({"a": [1, 2], "b": [3, 4]}, {}, "Name that column with --duration"),
        ({"time": [1], "lower": [1], "upper": [2]}, {}, "both durations and bounds"),
        ({"time": [1, 2], "status": [1, 2]}, {}, "Write 1 where the end was observed"),
        ({"time": [1, 2, 3], "status": [0, 0, 1]}, {}, "a fit needs 3"),
        ({"time": [1, "long"]}, {}, "'long' is not a number"),
        ({"lower": [1], "upper": [2]}, {"rounded_to": 1}, "with bounds, leave it out"),
        ([1, 2, 3], {"laws": ["norm"]}, "cannot be fitted"),
        ([1, 2, 3], {"laws": ["weibull"]}, "Did you mean 'weibull_min'"),
        ([1, 2, 3], {"laws": []}, "name some"),
        ([1, 2, 3], {"duration": "days"}, "Unknown column"),
        (3, {}, "give a file"),
    ],
)
def test_bad_input(data, more, message):
    with pytest.raises(ScenarioError, match=message):
        fit_durations(data, **more)


def test_data_that_settle_no_shape_say_so():
    with pytest.warns(FrsirWarning, match="do not settle that law"):
        found = fit_durations([2.5] * 5, "gamma")
    assert found.parameters.loc[("gamma", "a"), "high"] == np.inf


def test_the_command_saves_loads_and_reports(frsir, icu):
    done = frsir(f"fit-durations {ICU} --law gamma --law exponential --out out --json")
    assert tomllib.loads(json.loads(done.out)["block"])["recovery"]["law"] == "gamma"
    assert load("out").law() == icu.law("gamma")
    assert "<pre>[recovery]" in Path("out/report.html").read_text(encoding="utf-8")
    icu.save("all")
    assert repr(load("all")) == repr(icu)
    for name in ("table", "parameters", "curve", "unused"):
        pd.testing.assert_frame_equal(getattr(load("all"), name), getattr(icu, name))


@pytest.mark.slow
@pytest.mark.parametrize("rounded_to", [None, 0.25])
def test_the_heavy_tail_test_keeps_its_level_on_exponential_data(rounded_to):
    def p_value(times):
        times = np.round(times / rounded_to) * rounded_to if rounded_to else times
        rows = read_durations(times, {}, rounded_to=rounded_to)
        families = map(family_called, ("exponential", "mittag-leffler"))
        return heavy_tail_p(*(Likelihood(each, rows).maximum()[2] for each in families))

    rng, samples = np.random.default_rng(4), 600
    with warnings.catch_warnings(action="error"):
        rejected = sum(p_value(rng.exponential(size=200)) < 0.05 for _ in range(samples))
        heavy = sum(p_value(MittagLeffler(0.9).sample(rng, 200, np.inf)) < 0.05 for _ in range(50))
    print(f"rejected {rejected} of {samples} exponential samples, and {heavy} of 50 at α = 0.9")
    assert stats.binomtest(rejected, samples, 0.05, alternative="greater").pvalue > LEVEL
    assert heavy > 40
