"""Headings check the reading of counts and rates, and the ordinary shapes have a way in."""

import datetime
import functools
import re

import numpy as np
import pandas as pd
import pytest

from frsir import RateTable, ScenarioError
from frsir.reading.dates import mmwr_week
from frsir.scenarios.records import from_record, to_record
from tests.frsir.reading.support import counts, offered, with_advice
from tests.support import ROOT, SMALL

WEEKLY = {7: 3, 14: 9, 21: 4}
NEW_YEAR = "2024-01-01"


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("year_week,cases / 2024-01,3 / 2024-02,9 / 2024-03,4", {}),
        ("KW,Fälle / 01/2024,3 / 02/2024,9 / 03/2024,4", {}),
        ("epiweek,cases / 202401,3 / 202402,9 / 202403,4", {"time_format": "iso-week"}),
        ("week,cases / 1,3 / 2,9 / 3,4", {}),
        ("cases,time / people,weeks / 3,1 / 9,2 / 4,3", {}),
        ("cases,day / -,- / 3,7 / 9,14 / 4,21", {}),
        ("# cases,day / 3,7 / 9,14 / 4,21", {}),
        ("cases,report_day / 9,7 / 3,14 / 4,21", {"swap": True}),
        ("Exported,2024-06-30 / day,cases / 7,3 / 14,9 / 21,4 / Source: the ward", {}),
        ("week commencing,cases / 2024-01-01,3 / 2024-01-08,9 / 2024-01-15,4", {}),
        ("date,cases / 22/1/2024,4 / 15/1/2024,9 / 8/1/2024,3", {}),
        ("date,cases / 45299,3 / 45306,9 / 45313,4", {"time_format": "spreadsheet"}),
        ("day,cases / 14,9 / 7,3 / 21,4", {"sort": True}),
        ("day,cumulative_cases / 7,3 / 14,12 / 21,16", {"cumulative": True}),
        ("day,Total / 7,3 / 14,12 / 21,16", {"cumulative": True}),
        ("day,cum / 0,50 / 7,53 / 10, / 14,62 / 21,66", {"cumulative": True}),
        ("day,daily,cumulative / 7,3,3 / 14,9,12 / 21,4,16", {"column": "daily"}),
        (
            "day,daily,cumulative / 7,3,3 / 14,9,12 / 21,4,16",
            {"column": "cumulative", "cumulative": True},
        ),
        (
            "year,month,day,n / 2024,1,8,3 / 2024,1,15,9 / 2024,1,22,4",
            {"time_column": ["year", "month", "day"]},
        ),
    ],
)
def test_each_gives_the_same_counts_by_itself_or_with_its_advice(file, text, truth):
    read = functools.partial(counts, file(text), start=NEW_YEAR)
    found, account = with_advice(read, truth)
    assert found == ({7: 9, 14: 3, 21: 4} if "swap" in truth else WEEKLY)
    assert (account.total, account.warnings) == (16, [])


def test_weeks_around_a_new_year_are_never_sorted_by_their_number(file):
    table = file("YEAR,WEEK,cases / 2014,52,1 / 2014,53,2 / 2015,1,3")
    truth = {"time_column": ["YEAR", "WEEK"], "time_format": "mmwr-week"}
    read = functools.partial(counts, table, start="2014-12-21")
    for tried in ({}, {"time_column": "WEEK"}, {"time_column": "WEEK", "sort": True}):
        assert with_advice(read, truth, **tried)[0] == {7: 1, 14: 2, 21: 3}
    with pytest.raises(ScenarioError, match="'2014-53' is not among the ISO weeks"):
        read(**truth | {"time_format": "iso-week"})
    with pytest.raises(ScenarioError, match="numbers start again") as error:
        counts(file("week,cases / 51,1 / 52,2 / 1,3 / 2,4"), sort=True)
    assert not offered(str(error.value))


def test_mmwr_weeks_are_the_sundays_whose_wednesdays_lie_in_the_year():
    for year in range(1995, 2035):
        wednesdays = pd.date_range(f"{year}-01-01", f"{year}-12-31", freq="W-WED")
        found = [mmwr_week(year, week) for week in range(1, len(wednesdays) + 1)]
        assert found == list(wednesdays - pd.Timedelta(days=3))
        with pytest.raises(ValueError, match="no week"):
            mmwr_week(year, len(wednesdays) + 1)


def test_the_observed_series_picks_its_column(file):
    table = file("day,cases,recoveries / 1,5,1 / 2,8,4")
    found, account = counts(table, observing=("recoveries",))
    assert found == {1: 1, 2: 4}
    assert 'left out the column "cases"' in account.warnings[0]
    assert counts(table, observing=("recoveries",), column="recoveries")[1].warnings == []
    with pytest.raises(ScenarioError, match="names another part of the scenario"):
        counts(file("day,recoveries / 1,1 / 2,4"))


@pytest.mark.parametrize("thousand", ['"1,250"', "1.250", "1 250"])
def test_thousands_in_a_count_are_not_in_doubt(file, thousand):
    assert counts(file(f"day;cases / 1;980 / 2;{thousand}"))[0] == {1: 980, 2: 1250}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("day,cases / 1,980 / 2,1,250", {}, "line 3: there are 3 columns, but 2 headings"),
        ("day,cases per 100k / 1,9 / 2,8", {}, 'says "per 100k"'),
        ("day,cases (thousands) / 1,9 / 2,8", {}, 'says "thousands"'),
        ("day,cases / unknown,few / 1,9", {}, "line 2: .* is no row of data"),
        ("day,cases / 1,9 / 2,3 / 3,8 / 4,2", {"cumulative": True}, "holds no running totals"),
        ("day,n / 1,9 / 2,10", {"cumulative": True, "observing": ("I",)}, "Observe a flow"),
        ("day,cases,area / 1,9,a / 1,3,b", {"line_list": True}, "a row is not one case"),
        ("day,cases,area / 1,9,a / 1,3,b", {"where": "area=c"}, 'Choose from "a" or "b"'),
        ("day,active_cases / 1,9", {}, "not sound like the number of new cases"),
        ("day,new cases / 1,9", {"observing": ("I",)}, "not sound like .* those in a compartment"),
        ("patient,onset / 1,2024-01-02 / 2,2024-01-05", {}, "Only if each row is one case"),
        ("day,cases / 1,9", {"where": {"day": []}}, "where has no value"),
        ("day,cases / 1,9", {"since": 2}, "no row between since and until"),
        ("day,cases / 1,9", {"per": "day"}, "no use for per"),
        ("date,cases / 2024-01-02,9", {"time_format": "%d"}, "does not fix a date"),
        ("date,cases / 2024-01-02,9", {"time_format": "weekly"}, "Unknown time_format"),
        ('day,cases,note / 1,9,"a / 2,8,b / 3,7,"c', {}, "line 2: a quote is not closed"),
    ],
)
def test_what_contradicts_the_reading_is_refused(file, text, options, message):
    with pytest.raises(ScenarioError, match=message):
        counts(file(text), **options)


@pytest.mark.parametrize(("heading", "unit", "week"), [("yw", "day", 7), ("date", "week", 1)])
def test_months_that_could_be_weeks_are_pointed_out(file, heading, unit, week):
    table = file(f"{heading},cases / 2024-01,3 / 2024-02,9")
    read = functools.partial(counts, table, unit, NEW_YEAR)
    (warning,) = read()[1].warnings
    found, account = read(**offered(warning)[0])
    assert (found, account.warnings) == ({week: 3, 2 * week: 9}, [])


def test_a_week_that_starts_before_time_0_is_pointed_out(file):
    (warning,) = counts(file("week,cases / 2024-W01,3"), start="2024-01-04")[1].warnings
    assert "covers the time from 2024-01-01" in warning
    (warning,) = counts(file("day,cases / 7,3 / 14,9"), origin=10, since=11)[1].warnings
    assert "covers the time from 7" in warning


def test_the_welsh_totals_are_pandas_differences():
    path = ROOT / "examples" / "data" / "wales_covid_totals.csv"
    read = functools.partial(counts, path, start="2020-01-07", column="ConfirmedCases")
    (warning,) = read()[1].warnings
    assert {"cumulative": True} in offered(warning)
    assert read(cumulative=False)[1].warnings == []
    totals = pd.read_csv(path)["ConfirmedCases"].set_axis(range(1, 207))
    new = totals.diff().fillna(totals)
    found, account = read(cumulative=True)
    assert found == new[new >= 0].to_dict()
    assert "line 28, where the total falls by 2" in account.warnings[0]
    found, account = read(cumulative=True, since="2020-03-01", until="2020-03-31")
    assert (found, account.total) == (new.loc[54:84].to_dict(), totals[84] - totals[53])


def test_a_first_total_that_holds_earlier_cases_is_pointed_out(file):
    read = functools.partial(counts, file("day,cum / 1,900 / 2,905 / 3,912"), cumulative=True)
    (advice,) = offered(read()[1].warnings[0])
    found, account = read(**advice)
    assert (found, account.warnings) == ({2: 5, 3: 7}, [])


def test_a_line_list_gives_the_counts_of_its_days():
    rng = np.random.default_rng(1)
    days = rng.integers(3, 40, 60)
    onsets = pd.Timestamp(NEW_YEAR) + pd.to_timedelta(days + rng.random(60), "D")
    cases = pd.DataFrame({"onset": onsets, "age": rng.integers(90, size=60)})
    expected = dict(enumerate(np.bincount(days)[1:].tolist(), 1))
    read = functools.partial(counts, cases, start=NEW_YEAR)
    assert with_advice(read, {"line_list": True})[0] == expected
    assert counts(pd.DataFrame({"day": days}), line_list=True)[0] == expected
    weeks = counts(pd.Series(onsets.strftime("%G-W%V")), "week", NEW_YEAR, line_list=True)
    assert weeks[0] == dict(enumerate(np.bincount(days // 7).tolist(), 1))
    cases.loc[5, "onset"] = pd.NaT
    account = read(line_list=True, time_column="onset")[1]
    assert account.total == 59
    assert account.warnings == ["The DataFrame: left out 1 case without a time (line 7)."]


@pytest.mark.parametrize("separator", ",;")
def test_a_wide_table_is_refused_with_the_line_that_reshapes_it(file, separator):
    text = "Cases / ,Land,Lat,1/13/24,1/14/24,1/15/24 / ,Aland,60.1,3,12,16 / x,Bland,9.5,0,1,1"
    with pytest.raises(ScenarioError, match="wide table, with its dates across") as error:
        counts(file(text.replace(",", separator)))
    exec(re.search(r"pandas\..*index=False\)", str(error.value))[0], {"pandas": pd})
    how = {"where": {"Land": "Aland"}, "cumulative": True, "column": "value"}
    assert counts("long.csv", start="2024-01-12", **how)[0] == {1: 3, 2: 9, 3: 4}


def test_lengths_of_time_count_in_the_scenarios_unit():
    weeks = pd.to_timedelta([0, 14], "D")
    assert counts(pd.Series([0, 5], weeks), "week")[0] == {0: 0, 2: 5}
    for table in (
        pd.Series([5, 7], weeks),
        {datetime.timedelta(0): 5, datetime.timedelta(weeks=2): 7},
        list(zip(weeks.to_numpy(), [5, 7], strict=True)),
    ):
        daily = SMALL.replace(birth_rate=table)
        assert daily.birth_rate == RateTable([0, 14], [5, 7])
        weekly = from_record(to_record(daily)).replace(time_unit="week")
        assert weekly.birth_rate == RateTable([0, 2], [5, 7])


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/London", "Asia/Kolkata"])
def test_dates_are_what_the_clock_there_showed(zone):
    dates = pd.date_range("2024-03-01", periods=40, tz=zone)  # across the start of summer time
    series = pd.Series(np.arange(40) % 3, dates)
    assert counts(series, start=dates[0], observing=("I",))[0] == dict(enumerate(series))
    scenario = SMALL.replace(birth_rate={"file": series, "origin": dates[1]})
    assert scenario.birth_rate.times == tuple(range(39))
    assert from_record(to_record(scenario)) == scenario


def test_stored_rows_in_utc_keep_their_times():
    rows = [["2024-03-03 23:00:00", 5], ["2024-03-10 23:00:00", 7]]
    stored = {"file": rows, "origin": "2024-03-04 00:00:00+01:00"}
    assert SMALL.replace(birth_rate=stored).birth_rate == RateTable([0, 7], [5, 7])


def test_a_table_in_another_unit_is_converted_or_refused(file):
    daily, table = SMALL.replace(time_unit="day"), file("week,births / 0,14 / 2,7")

    def births(**options):
        return daily.replace(birth_rate={"file": table, **options}).birth_rate

    assert with_advice(births, {"per": "week"}) == RateTable([0, 14], [2, 1])
    assert with_advice(births, {"per": "day"}) == RateTable([0, 14], [14, 7])
    assert daily.replace(r0=file("week,R0 / 0,3 / 2,1", "r.csv")).r0 == RateTable([0, 14], [3, 1])
    with pytest.raises(ScenarioError, match="read in weeks, but the scenario's time_unit is 'day'"):
        SMALL.replace(birth_rate=table).replace(time_unit="day")
    law = {"law": "table", "table": file("weeks,survival / 0,1 / 2,0", "ill.csv")}
    with pytest.raises(ScenarioError, match="read in weeks"):
        daily.replace(recovery=law)
