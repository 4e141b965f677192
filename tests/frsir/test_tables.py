"""Each use of a table takes the columns that are meant, or refuses and says how to name them."""

import io
import math
import re
import tomllib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import meanfield
from frsir import FrsirWarning, RateTable, RecoveryLaw, Scenario, ScenarioError, SurvivalTable
from tests.support import SMALL

CLOSED = SMALL.replace(birth_rate=0, death_rate=0)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return name

    return write


def births(table):
    return SMALL.replace(birth_rate=table).birth_rate


def survival(table, **more):
    return SMALL.replace(t_end=2, recovery={"law": "table", "table": table, **more}).recovery


def advice(error):
    return tomllib.loads("table = " + re.search(r"\{file.*?\}", str(error.value))[0])["table"]


def test_the_key_names_the_column(file):
    table = file("date,births,cases / 2024-01-01,3,70 / 2024-01-03,4,80")
    with pytest.warns(FrsirWarning, match='left out the column "cases"'):
        assert births(table) == RateTable([0, 2], [3, 4])
    assert births({"file": table, "column": "cases"}) == RateTable([0, 2], [70, 80])
    with pytest.raises(ScenarioError, match='column = "births" or column = "cases"'):
        SMALL.replace(death_rate=table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,newborn,cases / 0,3,70 / 2,4,80", "more than one could be the rate"),
        ("time,births,value / 0,3,70 / 2,4,80", "more than one could be the rate"),
        ("week,date,births / 0,2024-01-01,3 / 1,2024-01-08,4", "more than one could be the time"),
        ("time,births,cases / 0,NA,70 / 2,NA,80", "the value is missing"),
        ("time,births,cases / 0,3k,70 / 2,4k,80", "'3k' is not a number"),
    ],
)
def test_no_other_column_stands_in(file, text, message):
    with pytest.raises(ScenarioError, match=message):
        births(file(text))


@pytest.mark.parametrize(
    "heading",
    ["week,time-varying births", "wk,time-varying births", "n,day of week effect", "week,days"],
)
@pytest.mark.filterwarnings("ignore:.*day of week effect. could be the time too")
def test_a_heading_that_mentions_time_swaps_nothing(file, heading):
    assert births(file(f"{heading} / 0,0 / 5,2")) == RateTable([0, 5], [0, 2])


@pytest.mark.parametrize("heading", ["newborn,time", "value,time since start", "x,Day of study"])
def test_the_time_may_come_second(file, heading):
    assert births(file(f"{heading} / 7,0 / 2,5")) == RateTable([0, 5], [7, 2])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_stored_values(path, value):
    source = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    with zipfile.ZipFile(path, "w") as book:
        for name in source.namelist():
            book.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, source.read(name)))
    return path


@pytest.mark.parametrize("rows", [[[0, 5], ["=A1+5", "=B1/2"]], [[0, 5], [5, "=B1/2"]]])
def test_formulas_without_a_stored_value_are_refused(tmp_path, rows):
    path = workbook(tmp_path / "book.xlsx", rates=rows)
    with pytest.raises(ScenarioError, match=r"cell [AB]2 has a formula.*Open .* save it"):
        births(path)
    with pytest.raises(ScenarioError, match="has a formula"):
        births(with_stored_values(workbook(tmp_path / "zeros.xlsx", rates=rows), 0))
    assert births(with_stored_values(path, 5)) == RateTable([0, 5], [5, 5])


def test_a_sheet_can_be_named(tmp_path):
    path = workbook(tmp_path / "book.xlsx", north=[[0, 1], [2, 3]], south=[[0, 4], [2, 5]])
    with pytest.raises(ScenarioError, match=r"several sheets \(north, south\)"):
        births(path)
    assert births({"file": path, "sheet": "south"}) == RateTable([0, 2], [4, 5])
    with pytest.raises(ScenarioError, match="Did you mean 'south'"):
        births({"file": path, "sheet": "suoth"})


def test_calendar_years_get_advice_that_is_right(file):
    table = file("year,births / 1990,100 / 2000,300")
    with pytest.raises(ScenarioError, match="origin = 1990") as error:
        births(table)
    assert "row" not in str(error.value)
    assert births(advice(error)) == RateTable([0, 10], [100, 300])
    assert births({"file": table, "origin": 1996}) == RateTable([0, 4], [100, 300])
    with pytest.raises(ScenarioError, match="at or after the first row"):
        births({"file": table, "origin": 1980})


def test_table_options_in_files_and_as_dotted_keys(file, tmp_path):
    (tmp_path / "sub").mkdir()
    file("week,day,a,b / 1,2024-01-01,1,2 / 2,2024-01-08,3,4", "sub/both.csv")
    file(
        "susceptible = 90 / infected = 10 / infection_rate = 0.02 / t_end = 1 / dt = 0.5 / "
        'birth_rate = {file = "both.csv", column = "b", time_column = "day", origin = 2024-01-03}'
        " / [recovery] / alpha = 0.7",
        "sub/my.toml",
    )
    assert Scenario.load("sub/my.toml").birth_rate == RateTable([0, 5], [2, 4])
    changes = {"birth_rate.column": "a", "birth_rate.time_column": "week", "birth_rate.origin": 1}
    assert Scenario.load("sub/my.toml", changes).birth_rate == RateTable([0, 1], [1, 3])


def test_dated_tables_that_start_apart_are_pointed_out(file):
    early = file("date,value / 2024-01-01,1 / 2024-01-09,2", "early.csv")
    late = file("date,value / 2024-01-05,0.1 / 2024-01-09,0.2", "late.csv")
    with pytest.warns(FrsirWarning, match='start_date = "2024-01-05"'):
        SMALL.replace(birth_rate=early, death_rate=late)
    aligned = SMALL.replace(birth_rate={"file": early, "origin": "2024-01-05"}, death_rate=late)
    assert aligned.birth_rate.times == aligned.death_rate.times == (0, 4)


DAYS = pd.to_datetime(["2024-03-04", "2024-03-11"])


@pytest.mark.parametrize(
    "table",
    [
        pd.Series([5, 7], DAYS),
        pd.Series([5, 7], DAYS.tz_localize("Europe/Berlin").rename("date")),
        pd.Series([5, 7], DAYS.to_period("W"), name="births per day"),
        pd.Series([5, 7], DAYS - DAYS[0]),
        pd.Series([5, 7], [0, 7]),
        pd.DataFrame([[0, 5], [7, 7]]),
        pd.DataFrame({"births": [5, 7], "time": [0, 7]}, index=[40, 41]),
        pd.DataFrame({"cases": [1, 2], "births": [5, 7]}, index=DAYS),
        pd.DataFrame({"cases": [1, 2], "births": [5, 7]}, index=pd.Index([0, 7], name="day")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out the column .cases")
def test_a_pandas_object_reads_as_its_own_csv(table, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    assert births(table) == births(tmp_path / "table.csv") == RateTable([0, 7], [5, 7])


def test_an_unnamed_index_beside_two_columns_is_not_dropped_for_a_column_of_cases():
    table = pd.DataFrame({"cases": [0, 2], "births": [5, 7]}, index=[0, 7])
    with pytest.raises(ScenarioError, match="could be the time"):
        births(table)
    assert births({"file": table, "time_column": 1, "column": "births"}) == RateTable(
        [0, 7], [5, 7]
    )


def test_iso_weeks_and_months_are_dates(file):
    def daily(text):
        return births({"file": file(text), "per": "day"})

    assert daily("2024-W10,5 / 2024-W11,7") == RateTable([0, 7], [5, 7])
    assert daily("2020-W53,5 / 2021W01,7") == RateTable([0, 7], [5, 7])
    assert daily("month,births / 2024-02,5 / 2024-03,7") == RateTable([0, 29], [5, 7])


STAIRS = SurvivalTable([0, 2, 5], [1, 0.9, 0.6])


def test_survival_curves_from_r_and_lifelines(file):
    tidy = (
        '"","time","n.risk","n.event","n.censor","estimate","std.error","conf.high","conf.low" / '
        '"1",2,10,1,0,0.9,0.1,1,0.73 / "2",5,9,3,6,0.6,0.25,NA,NA'
    )
    fitted = pd.DataFrame({"KM_estimate": [1, 0.9, 0.6]}, pd.Index([0.0, 2, 5], name="timeline"))
    assert survival(file("time,surv / 2,0.9 / 5,0.6")) == STAIRS
    assert survival({"file": file(tidy), "column": "estimate"}) == survival(fitted) == STAIRS
    with pytest.warns(FrsirWarning, match='left out the columns "n.risk", "n.event"'):
        assert survival(file(tidy)) == STAIRS


@pytest.mark.parametrize("chances", [[0, 0.7, 0.2, 0.1], [0, 0.1, 0.2, 0.3, 0.3, 0.1]])
def test_rounding_is_not_a_tail(chances):
    times, left = np.arange(len(chances)), 1 - np.cumsum(chances)
    left[-1] = left[-1] or -2e-16

    class Own(RecoveryLaw):
        def sf(self, t):
            return np.abs(left)[np.minimum(t, times[-1]).astype(int)]

        def breaks(self, horizon):
            return times.astype(float)

    for law in (SurvivalTable(times, left), Own()):
        for continuous in (False, True):
            found = meanfield.equilibria(CLOSED.replace(recovery=law), continuous=continuous)
            assert found.mean_infectious_time == pytest.approx(times @ chances)


def test_a_real_tail_is_kept():
    values = np.exp(-np.arange(60.0))
    assert SurvivalTable(np.arange(60), values).values[-1] == values[-1]


@pytest.mark.parametrize("interpolation", ["step", "linear"])
def test_a_digitised_staircase_is_the_staircase_it_draws(file, interpolation):
    law = survival(file("0,1 / 2,1 / 2,0.7 / 5,0.7 / 5,0.3"), interpolation=interpolation)
    np.testing.assert_allclose(
        law.sf(np.array([0, 1.99, 2, 4.99, 5, 9])), [1, 1, 0.7, 0.7, 0.3, 0.3]
    )


def test_small_rises_are_levelled_with_a_warning_and_large_ones_refused(file):
    with pytest.warns(FrsirWarning, match="rises by up to 0.001"):
        assert survival(file("0,1 / 1,0.7 / 2,0.701 / 3,0")).values == (1, 0.7, 0.7, 0)
    with pytest.raises(ScenarioError, match=r"table\.csv.*rises to 0.4 .* subtract it from 1"):
        survival(file("time,value / 2,0.1 / 5,0.4"))
    with pytest.raises(ScenarioError, match="% sign"):
        survival(file("2,90 / 5,60"))
    assert survival(file("2,90% / 5,60%")) == STAIRS


@pytest.mark.parametrize(
    "law",
    [
        stats.logser(0.8),
        stats.yulesimon(3.5),
        stats.poisson(2, loc=0.5),
        stats.rv_discrete(values=([0.5, 1.75], [0.4, 0.6]))(),
    ],
)
def test_a_whole_number_law_is_a_staircase_everywhere(law):
    scenario = CLOSED.replace(recovery=law, infection_rate=0, t_end=3)
    for continuous in (False, True):
        found = meanfield.equilibria(scenario, continuous=continuous)
        assert found.mean_infectious_time == pytest.approx(law.mean(), rel=1e-6)
    values = scenario.recovery.breaks(3)
    expected = [10 * (1 - law.pmf(values[values <= time]).sum()) for time in scenario.times]
    for solve in (meanfield.solve, meanfield.solve_continuous):
        np.testing.assert_allclose(solve(scenario)["I"], expected, atol=1e-7)
    drawn = scenario.recovery.sample(np.random.default_rng(1), 100, 3)
    assert law.pmf(drawn).all()


def test_laws_made_from_different_data_differ():
    def histogram(counts):
        return SMALL.replace(recovery=stats.rv_histogram((counts, [0, 1, 2]))())

    def sample(chances):
        return SMALL.replace(recovery=stats.rv_discrete(values=([1, 2], chances))())

    assert histogram([1, 3]) == histogram([1, 3]) != histogram([3, 1])
    assert sample([0.2, 0.8]) == sample([0.2, 0.8]) != sample([0.8, 0.2])


@pytest.mark.parametrize("law", [stats.norm(8, 2), stats.norm(1.1, 0.3), stats.logistic(8, 2)])
def test_a_law_with_negative_durations_gets_a_way_out(law):
    with pytest.raises(ScenarioError, match="no weight at or below 0") as error:
        SMALL.replace(recovery=law)
    suggested = re.findall(r"(?:gamma|truncnorm)\(.*?\)", str(error.value))
    assert suggested
    for text in suggested:
        other = SMALL.replace(recovery=eval(text, vars(stats))).recovery
        assert math.isclose(other.mean_time(0), law.mean(), rel_tol=1e-3)


@pytest.mark.parametrize(
    ("law", "hint"),
    [
        ({"law": "gamma", "k": 2}, "calls its shape 'a'"),
        ({"law": "beta", "shape": 2}, "calls its shape 'a' and 'b'"),
        ({"law": "gamma", "a": 2, "rate": 2}, "1 divided by the rate"),
        ({"law": "poisson", "mu": 2}, "loc = 1"),
    ],
)
def test_the_fields_words_get_the_right_hint(law, hint):
    with pytest.raises(ScenarioError, match=hint):
        SMALL.replace(recovery=law)


@pytest.mark.parametrize("deaths", [4e-5, 0])
def test_births_that_look_per_head_are_pointed_out(deaths):
    large = CLOSED.scaled(1e6).replace(death_rate=deaths)
    with pytest.warns(FrsirWarning, match="not per head.*birth_rate = 40"):
        large.replace(birth_rate=4e-5)
    assert large.replace(birth_rate=40).birth_rate == 40
