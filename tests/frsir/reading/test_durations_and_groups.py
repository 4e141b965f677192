import math

import numpy as np
import pandas as pd
import pytest

from frsir import FrsirWarning, RateTable, ScenarioError
from frsir.reading.group_tables import read_counts, read_matrix
from tests.frsir.reading.support import durations, offered
from tests.support import TWO_GROUPS

ONE_CENSORED = [(2, 2), (3, 3), (5, math.inf)]
BANDS = ["0", "1-4", "5-14", "15+"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("duration,recovered / 2,1 / 3,1 / 5,0 / 7,NA", '"recovered" says which did'),
        ("days,outcome / 2,recovered / 3,recovered / 5,still ill", '"outcome" says which did'),
        ("days,note / 2, / 3, / 5,still ill", '"note" says which did'),
        ("duration,smoker,recovered / 2,0,1 / 3,1,1 / 5,0,0", '"smoker" or "recovered" says'),
        ("lower,upper,observed / 1,2,1 / 2,3,0", 'left out the column "observed"'),
        ("days,recovered / 1.5,40 / 2.5,25", 'left out the column "recovered"'),
        ("id,days / a,2 / b,3 / Total,5", 'line 4 says "Total"'),
        ("Dauer / unbekannt / 2 / 3", "line 2 was taken for the headings"),
        ("id,days / 1,2 / #2,3 / 3,4", "line 3 could be data"),
    ],
)
def test_what_is_left_out_is_named_in_one_warning(file, text, named):
    (warning,) = durations(file(text))[1].warnings
    assert named in warning


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("days,is_censored / 2,0 / 3,0 / 5,1", {}),
        ("days,note / 2, / 3, / 5,still ill", {"censored": "note=still ill"}),
        ("days,out / 2,cured / 3,died / 5,ill", {"observed": "out=cured,died"}),
        ("days,observed,ward / 2,1,A / 9,1,B / 3,1,A / 5,0,A", {"where": {"ward": "a"}}),
        ("days,observed / 2,1 / -99,1 / 3,1 / 5,0", {"missing": -99}),
        ("from,to,event / 1,3,1 / 4,7,1 / 0,5,0", {"start": "from", "end": "to"}),
        (
            "a,b,event / 1/2/24,3/2/24,1 / 2/2/24,5/2/24,1 / 1/3/24,6/3/24,0",
            {"start": "a", "end": "b", "time_format": "day-first"},
        ),
    ],
)
def test_ways_to_give_durations(file, text, options):
    found, account = durations(file(text), **options)
    assert (found, account.total, account.warnings) == (ONE_CENSORED, 10, [])


def test_a_structured_array():
    array = np.array([(2, 1), (3, 1), (5, 0)], [("duration", float), ("observed", bool)])
    assert durations(array)[0] == ONE_CENSORED


@pytest.mark.parametrize(
    ("heading", "wrong", "flags"),
    [
        ("is_censored", "observed", [0, 0, 1]),
        ("stillIll", "observed", [0, 0, 1]),
        ("not recovered", "observed", [0, 0, 1]),
        ("recovered", "censored", [1, 1, 0]),
    ],
)
def test_a_flag_is_never_taken_against_its_heading(heading, wrong, flags):
    table = pd.DataFrame({"days": [2, 3, 5], heading: flags})
    with pytest.raises(ScenarioError, match="by its heading") as error:
        durations(table, **{wrong: heading})
    assert durations(table, **offered(str(error.value))[0])[0] == ONE_CENSORED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("days / <1 / <1 / <1 / 1.5 / 2", "line 2: '<1' is not a number, but a bound"),
        ("days / unknown / unknown / 2", "line 2: .* is no row of data"),
        ("days / 1,5 / 2 / 3,5", "line 2: there are 2 columns, but 1 heading"),
        ("stay / 3 days / 2 weeks", "line 2: there are 2 columns"),
        ("hours,entry (days) / 30,1 / 50,0", "give all of them in one unit"),
        ("onset,recovery / 2024-01-01,2024-01-05", "with --start and --end"),
        ("id,age / a,30 / b,40", "unclear which column is the 'duration'"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(ScenarioError, match=message):
        durations(file(text))


def test_those_without_an_end_are_not_dropped_in_silence(file):
    table = file("a,b / 2024-01-01,2024-01-03 / 2024-01-02,")
    found, account = durations(table, start="a", end="b")
    assert found == [(2, 2)]
    assert "mark them as censored" in account.warnings[0]


def test_one_numeric_label_does_not_turn_the_check_off(file):
    table = file("age,population / 0,1 / 1-4,2 / 15 and over,4 / 5-14,3")
    with pytest.raises(ScenarioError, match=r'labels = \{"15\+" = "LABEL"\}.* "15 and over"'):
        read_counts(table, BANDS)
    assert read_counts({"file": table, "labels": {"15+": "15 and over"}}, BANDS)[0] == [1, 2, 3, 4]


def test_bands_by_the_age_at_which_they_start(file):
    table = file("age_from,size / 15,4 / 5,3 / 1,2 / 0,1")
    assert read_counts(table, BANDS)[0] == [1, 2, 3, 4]
    assert '"age_from"' in read_counts(table, list("abcd"))[1].warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,a,1,x / a,b,2,x / b,a,3,x", 'no row for the contacts of "b" with "b"'),
        ("a,a,1,x / a,b,2,x / b,a,3,x / b,b,4,x / b,b,5,y", 'repeated. Those rows differ in "at"'),
    ],
)
def test_a_long_table_has_each_pair_once(file, rows, message):
    with pytest.raises(ScenarioError, match=message):
        read_matrix({"file": file(f"i,j,n,at / {rows}"), "source": "i", "target": "j"}, "ab")


MATRIX = [[1.5, 0.4], [0.65, 0.8]]


@pytest.mark.parametrize(
    "contacts",
    [
        lambda time: MATRIX,
        [[0, MATRIX], [10, MATRIX]],
        {0: MATRIX, 10: MATRIX},
        {"times": [0, 10], "values": [MATRIX, MATRIX]},
        np.array([MATRIX, MATRIX]),
        RateTable([0, 10], [1, 0.5]),
        [[math.exp, 0.4], [0.65, 0.8]],
        {"young": {"young": [[0, 1], [5, 2]], "old": 1}, "old": {"young": 1, "old": 1}},
        [[0, 1], [10, 0.5], [20, 1]],
    ],
)
def test_contacts_over_time_are_refused_by_name(contacts):
    with pytest.raises(ScenarioError, match=r"cannot change over time: .* give r0 or"):
        TWO_GROUPS.replace(contacts=contacts)


def test_a_scenario_keeps_the_account_of_each_table_that_it_still_uses(file):
    sizes = file("band,population,area / old,3800.5,2 / young,6000,7", "sizes.csv")
    changes = {"people.S": sizes, "contacts": file("1.5,0.4 / 0.65,0.8")}
    changes["vaccination.rate"] = file("day,rate / 0,0.1 / 3,0", "doses.csv")
    with pytest.warns(FrsirWarning, match='people.S: .* left out the column "area"') as caught:
        scenario = TWO_GROUPS.replace(changes).replace(dt=TWO_GROUPS.dt / 2)
    assert len(caught) == 1
    assert scenario.accounts["people.S"].total == 9800.5
    for same in (scenario, scenario.scaled(500).rounded()):
        assert set(same.accounts) == set(changes)
    assert set(scenario.replace({"vaccination.rate": [[0, 0.1]]}).accounts) == {
        "people.S",
        "contacts",
    }
