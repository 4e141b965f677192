"""Marks, legends, units and spellings give the right numbers, at once or by their advice."""

import datetime
import functools
import math

import pandas as pd
import pytest

from frsir import FrsirWarning, RateTable, ScenarioError
from frsir.reading.group_tables import read_matrix
from frsir.scenarios.records import from_record, to_record
from tests.frsir.reading.support import counts, durations, offered, with_advice
from tests.support import SMALL

MARCH = "2020-03-01"
EXACT = [(3, 3), (4, 4), (9, 9)]
DAILY = SMALL.replace(time_unit="day", start_date="2024-01-01")


@pytest.mark.parametrize("mark", ["999", "999.0", "999.00", "999,0", "9.99e2"])
def test_a_numeric_mark_matches_however_it_is_written(file, mark):
    table = file(f"id;days / a;3 / b;{mark} / c;4 / d;9")
    assert durations(table, missing=999)[0] == EXACT


def test_a_mark_takes_no_thousands_and_no_day_that_fits(file):
    assert counts(file("day;cases / 1;9.000 / 2;9 / 3;1.250"), missing=9)[0] == {1: 9000, 3: 1250}
    assert counts(file("day,cases / 98,5 / 99,7 / 100,99"), missing=99)[0] == {98: 5, 99: 7}
    with pytest.raises(ScenarioError, match="line 4: the time is missing"):
        counts(file("day,cases / 1,5 / 2,7 / 99,3"), missing=99)


@pytest.mark.parametrize(
    "heading", ["week commencing", "ISO_WEEKSTARTDATE", "w/c", "first day of week", "Wochenbeginn"]
)
@pytest.mark.parametrize(
    ("first", "second", "form"),
    [
        ("2020-03-02", "2020-03-09", None),
        ("20200302", "20200309", None),
        ("02Mar2020", "09Mar2020", "%d%b%Y"),
        ("43892", "43899", "spreadsheet"),
    ],
)
def test_the_start_of_a_week_in_every_spelling(file, heading, first, second, form):
    table = file(f"{heading},cases / {first},3 / {second},8")
    assert counts(table, start=MARCH, time_format=form)[0] == {8: 3, 15: 8}


@pytest.mark.parametrize(
    ("text", "truth", "times"),
    [
        ("month,cases / 20200301,3 / 20200401,8", {}, (31, 61)),
        ("semaine,cas / 2020-S10,3 / 2020-S11,8", {}, (8, 15)),
        ("yrwk,cases / 202010,3 / 202011,8", {}, (8, 15)),
        ("onset,cases / 202010,3 / 202011,8", {"time_format": "iso-week"}, (8, 15)),
        ("onset,cases / 20200331,3 / 20200401,8", {}, (30, 31)),
        ("date,cases / 18323,3 / 18324,8", {"time_format": "r"}, (1, 2)),
        ("date,cases / 21976,3 / 21977,8", {"time_format": "stata"}, (1, 2)),
        ("weekno,cases_age_0_14 / 1,3 / 2,8", {}, (7, 14)),
        ("biweek,cases / 1,3 / 2,8", {}, (14, 28)),
        ("minutes,cases / 720,3 / 1440,8", {}, (0.5, 1)),
        (
            "Meldejahr;Meldewoche;Anzahl / 2020;10;3 / 2020;11;8",
            {"time_column": ["Meldejahr", "Meldewoche"], "time_format": "iso-week"},
            (8, 15),
        ),
    ],
)
def test_times_by_themselves_or_with_advice(file, text, truth, times):
    found = with_advice(functools.partial(counts, file(text), start=MARCH), truth)[0]
    assert found == dict(zip(times, (3, 8), strict=True))


def test_the_start_of_a_period_is_not_offered_as_its_time(file):
    text = "Start Date,End Date,cases / 2020-03-02,2020-03-08,3 / 2020-03-09,2020-03-15,8"
    read = functools.partial(counts, file(text), start=MARCH)
    with pytest.raises(ScenarioError, match="could be the time") as error:
        read()
    assert offered(str(error.value)) == [{"time_column": "End Date"}]
    assert "name the period's end" in read(time_column="Start Date", column=3)[1].warnings[0]


def test_a_year_and_its_day(file):
    table = file("year,day,cases / 2020,4,3 / 2020,5,8")
    assert counts(table, start="2020-01-01", time_column="year,day")[0] == {3: 3, 4: 8}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("onset,cases / 20200331,1 / 20200401,3", {"origin": 20200329}, "the table has dates"),
        ("yrwk,cases / 202053,1 / 202101,3", {"origin": 202051}, "the table has dates"),
        ("year_week,cases / 2020-04,3", {"time_format": "month"}, "not among the months"),
        ("month,cases / 2020-04,3", {"time_format": "iso-week"}, "not among the ISO weeks"),
        ("week,cases / 2020.09,3 / 2020.1,4", {"time_format": "iso-week"}, "lost a 0"),
        ("week commencing,cases / 2020-03-02,1 / 9999-12-31,5", {}, "line 3: .* too late"),
        ("day,cases / 1,4 / 2,5²", {}, "'5²' is not a number"),
        ("day,new_cases / 1,3 / 2,4", {"cumulative": True}, "new cases by its heading"),
        ("day,cases,cum_deaths / 1,3,0 / 2,8,1", {"cumulative": True}, "could be the count"),
        ("day,ill,total_tests / 1,3,9 / 2,8,20", {"cumulative": True}, "could be the count"),
    ],
)
def test_counts_that_are_refused(file, text, options, message):
    with pytest.raises(ScenarioError, match=message):
        counts(file(text), start=MARCH, **options)


def test_totals_beside_new_cases_and_a_large_first_total(file):
    table = file("day,new_cases,total_cases / 1,3,3 / 2,4,7 / 3,5,12")
    assert counts(table, cumulative=True)[0] == {1: 3, 2: 4, 3: 5}
    table = file("day,total / 1,900 / 2,905 / 3,912")
    assert "the first total, 900" in counts(table, cumulative=True, since=1)[1].warnings[0]


def test_pandas_objects_with_odd_names():
    assert counts(pd.Series([4, 9], pd.Index([1, 2], name=0), name=1))[0] == {1: 4, 2: 9}
    cases = pd.DataFrame({"day": [1, 1, 2], "cases": [1, 2, 4]})
    assert counts(cases.groupby("day").agg({"cases": ["sum"]}))[0] == {1: 3, 2: 4}


def test_line_lists(file):
    read = functools.partial(counts, start=MARCH, line_list=True)
    found, account = read(file("id,onset / A1, / A2,2020-03-02 / A3,2020-03-03"))
    assert found == {1: 1, 2: 1}
    assert "1 case without a time (line 2)" in account.warnings[0]
    assert read(file("id,onset / A1,02mar2020 / A2,03mar2020"), time_format="%d%b%Y")[0] == found
    mondays = " / 2020-03-02 / 2020-03-16"
    assert "every date is a Monday" in read(file(f"onset{mondays}"))[1].warnings[0]
    assert read(file(f"week commencing{mondays}"))[0] == {8: 1, 15: 0, 22: 1}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("week,births / 2024-W01,70 / 2024-W02,140", {}),
        ("week,births / 2024-01-01,70 / 2024-01-08,140", {}),
        ("t,births / 0,70 / 1,140", {"time_unit": "week"}),
        ("date,rate (week^-1) / 2024-01-01,70 / 2024-01-08,140", {}),
        ("date,births_week / 2024-01-01,70 / 2024-01-08,140", {}),
    ],
)
def test_weekly_rates_ask_for_their_unit_and_keep_it(file, text, options):
    def read(**more):
        return DAILY.replace(birth_rate={"file": file(text), **options, **more})

    daily = with_advice(read, {"per": "week"})
    assert daily.birth_rate == RateTable([0, 7], [10, 20])
    weekly = from_record(to_record(daily)).replace(time_unit="week")
    assert weekly.birth_rate == RateTable([0, 1], [70, 140])


@pytest.mark.parametrize("heading", ["(‰)", "per 1e5", "100k", "(1000s)", "(per annum)"])
def test_a_rate_on_another_scale_is_refused(file, heading):
    with pytest.raises(ScenarioError, match=r"needs the rate itself|speaks of years"):
        DAILY.replace(birth_rate=file(f"day,rate {heading} / 0,9 / 1,8"))


@pytest.mark.parametrize("dates", [("01/01/24", "01/01/25"), ("31.12.23", "31.12.24")])
def test_yearly_dates_with_short_years(file, dates):
    table = file("date,running mean / {},5 / {},6".format(*dates))
    assert DAILY.replace(birth_rate=table).birth_rate.times[1] == 366 - ("." in dates[0])


def test_plain_timedeltas_are_not_taken_for_weeks():
    curve = {datetime.timedelta(0): 1, datetime.timedelta(14): 0}
    with pytest.raises(ScenarioError, match="read in days"):
        SMALL.replace(time_unit="week", recovery={"law": "table", "table": curve})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,days / a,3 / b,4 / c,9 / Mean,5.3 / SD,3.2", {}),
        ("id,days / a,3 / b,4 / Max,9 / Total (n=3),16", {}),
        ("id,days / a,3 / b,4 / c,9 / N,3 / Total,16 / Mean,5.3", {}),
        ("id,days,event / A1,, / A2,3,1 / A3,4,1 / A4,9,1", {}),
        (
            "a,b / 20200227,20200301.0 / 20200330,20200403.0 / 20200301,20200310.0 / 20200301,",
            {"start": "a", "end": "b"},
        ),
        (
            "a,b / 01mar2020,04mar2020 / 01mar2020,05mar2020 / 01mar2020,10mar2020",
            {"start": "a", "end": "b", "time_format": "%d%b%Y"},
        ),
    ],
)
def test_durations_and_no_other_rows(file, text, options):
    assert durations(file(text), **options)[0] == EXACT


@pytest.mark.parametrize(
    ("heading", "ended"),
    [
        ("event (1=yes, 0=no)", 1),
        ("status (1=event; 0=censored)", 1),
        ("Recovered? (Yes/No)", 1),
        ("discharged_alive", 1),
        ("lost_infectivity", 1),
        ("event_no_fever", 1),
        ("censored (0=censored; 1=event)", 1),
        ("event (0=yes)", 0),
        ("status (censored=1)", 0),
    ],
)
def test_a_legend_says_which_durations_ended(heading, ended):
    table = pd.DataFrame({"days": [3, 5], heading: [ended, 1 - ended]})
    options = {"observed": heading}
    if not ended:
        with pytest.raises(ScenarioError, match="legend") as error:
            durations(table, **options)
        options = offered(str(error.value))[-1]
    assert durations(table, **options)[0] == [(3, 3), (5, math.inf)]


@pytest.mark.parametrize(
    "text", [",a,b / a,1,2 / b,3,4 / Source: a survey", "met,a,b / who,, / a,1,2 / b,3,4"]
)
def test_a_matrix_with_a_line_of_words(file, text):
    matrix, account = read_matrix(file(text), "ab")
    assert (matrix, len(account.left_out)) == ([[1, 2], [3, 4]], 1)


def test_a_title_with_a_known_word_over_unknown_headings(file):
    table = file("Days in hospital / nr dauer alter / 1 3 50 / 2 4 60 / 3 9 70")
    found, account = durations(table, duration=2)
    assert (found, account.left_out[-1]) == (EXACT, "line 1 (a title)")


def test_a_percentage_in_a_heading_is_no_scale(file):
    assert counts(file("day,Cases (100% sample)\n1,3\n2,8"))[0] == {1: 3, 2: 8}


@pytest.mark.parametrize("heading", ["Day of study", "Study day", "time since the start"])
def test_a_time_that_is_taken_by_its_place_against_the_headings_is_told(file, heading):
    table = file(f"x,{heading} / 0,0 / 0.001,1 / 0.003,2")
    with pytest.warns(FrsirWarning, match="could be the time too") as caught:
        SMALL.replace(death_rate=table)
    assert {"time_column": heading} in offered(str(caught[0].message))
    named = SMALL.replace(death_rate={"file": table, "time_column": heading})
    assert named.death_rate == RateTable([0, 1, 2], [0, 0.001, 0.003])
    SMALL.replace(death_rate=file("x,deaths per day / 0,0 / 1,0.001 / 2,0.003"))  # warns of nothing
