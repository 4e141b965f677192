"""Files as people save them give the clean file's result, or a message with line and cause."""

import datetime
import re

import openpyxl
import pytest

from frsir import RateTable, Scenario, ScenarioError, SurvivalTable, limits
from tests.support import SMALL

CLEAN = "time,value\n0,0.02\n2,0.005\n14,1500\n"
TABLE = ([0, 2, 14], [0.02, 0.005, 1500])

SCENARIO = """# Größe der Bevölkerung
susceptible = 1000000
infected = 10
infection_rate = "rates/omega.csv"
t_end = 10
dt = 0.25

[recovery]
law = "sibuya"
alpha = 0.7
"""


def read_table(path):
    rate = SMALL.replace(death_rate=path).death_rate
    return list(rate.times), list(rate.values)


def written(tmp_path, content, name="table.csv"):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        CLEAN.replace("time,value", "durée,valeur").encode("cp1252"),
        CLEAN.replace("time,value", "время,значение").encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nZeit;Wert\n0;0,02\n2;0,005\n14;1.500,0\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.upper(),
        " time , value \n 0 , 0.02\n\n2,\u00a00.005 \n,\n14,1.5E+03,\n\n",
        "Contact rates, spring 2020\n\n" + CLEAN + "# measured\n",
        CLEAN.partition("\n")[2],
        '"","time","value"\n"1",0,0.02\n"2",2,0.005\n"3",14,1500\n',
        '"time" "value"\n"1" 0 0.02\n"2" 2 0.005\n"3" 14 1500\n',
        ",time,value\n0,0,0.02\n1,2,0.005\n2,14,1500\n",
        "#,time,value,note\n1,0,0.02,start\n2,2,0.005,\n3,14,1500,end\n",
        "value,time\n0.02,0\n0.005,2\n1500,14\n",
        'time,value\n0,2%\n2,0.5%\n14,"1,500"\n',
        "date,value\n2020-02-28,0.02\n2020-03-01,0.005\n2020-03-13,1500\n",
        "date,value\n2020-02-28T00:00:00Z,0.02\n2020-03-01 01:00+01:00,0.005\n2020-03-13,1500\n",
        "date,value\n28/02/2020,0.02\n01/03/2020,0.005\n13/03/2020,1500\n",
        "date,value\n2/28/20,0.02\n3/1/20,0.005\n3/13/20,1500\n",
        "Datum;Wert\n01.03.2020;0,02\n03.03.2020;0,005\n15.03.2020;1500\n",
        'date,value\n28 Feb 2020,0.02\n"March 1, 2020",0.005\n13-Mar-20,1500\n',
    ],
)
def test_ordinary_tables(tmp_path, content):
    assert read_table(written(tmp_path, content)) == TABLE


@pytest.mark.parametrize("dated", [False, True])
def test_workbooks(tmp_path, dated):
    book = openpyxl.Workbook()
    book.active.append(["Contact rates"])
    book.active.append([None, "time", "value"])
    for time, value in zip(TABLE[0], (0.02, 1.234, 1500), strict=True):
        day = datetime.datetime(2020, 1, 2) + datetime.timedelta(time)
        book.active.append([None, day if dated else time, value])
    book.save(tmp_path / "table.xlsx")
    assert read_table(tmp_path / "table.xlsx") == (TABLE[0], [0.02, 1.234, 1500])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("d,v\n01/02/2020,1\n01/03/2020,2\n", "line 2: '01/02/2020' could be 2020-01-02"),
        ("t,v\n0,1\n1,\n2,3\n", "line 3: the value is missing"),
        ("t,v\n0,NA\n1,2\n", "line 2: the value is missing"),
        ("t,v\n0,1\n#N/A,2\n3,4\n", "line 3: the time is missing"),
        ("t,v\n0,1\n,2\n", "line 3: the time is missing"),
        ("t,v\n2020-01-01,oops\n2020-01-02,2\n", "line 2: 'oops' is not a number"),
        ("t,v\n2020-02-30,1\n2020-03-02,2\n", "line 2: '2020-02-30' is not a"),
        ("t,v\n0,1\n5,2\n3,1\n", "line 4: time 3 is out of order"),
        ("t,v\n0,1\n\n5,2\n5,1\n", "line 5: time 5 is repeated"),
        ("t,v\n2,1\n5,2\n", "line 2: the table starts too late"),
        ("t,v\n0,1\n5,-2\n", "line 3: '-2' is not a number of 0 or more"),
        ("t;v\n0;1,500\n5;2\n", "line 2: '1,500' could be 1.5 or 1500"),
        ("t;v\n0;0,5\n5;0.5\n", "line 3: '0.5' is written unlike the rows above"),
        ("t,v\n0,0,02\n5,0,01\n", "line 2: there are 3 columns"),
        ("t,low,high\n0,1,2\n1,3,4\n", "line 2: there are 3 columns"),
        ("", "has no rows of two numbers"),
        (b"\x00\x01\x02binary data\xff", "is not a text file"),
        (b"PK\x03\x04 broken", "as .xlsx"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, content, message):
    with pytest.raises(ScenarioError, match=r"table\.csv.*" + re.escape(message)):
        read_table(written(tmp_path, content))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(ScenarioError, match="past the limit of 20 MB"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "content",
    [
        SCENARIO,
        *(SCENARIO.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        SCENARIO.replace("\n", " \r\n\r\n  "),
        SCENARIO.upper().replace("RATES/OMEGA.CSV", "rates/omega.csv"),
        SCENARIO.replace("1000000", "1e6").replace("0.25", "0,25").replace("0.7", '"0.7"'),
        SCENARIO.replace("1000000", "1,000,000").replace("0.7", ".7  # a guess"),
        SCENARIO.replace("rates/", "rates\\"),
        SCENARIO.replace('"sibuya"', "“Sibuya”"),
        SCENARIO.replace('"', ""),
        "My first scenario\n" + SCENARIO,
    ],
)
def test_ordinary_scenario_files(tmp_path, content):
    written(tmp_path, CLEAN, "rates/omega.csv")
    expected = SMALL.replace(
        susceptible=1e6, birth_rate=0, death_rate=0, infection_rate=RateTable(*TABLE)
    )
    assert Scenario.load(written(tmp_path, content, "my.toml")) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SCENARIO.replace("1000000", "9,950"), "line 2: susceptible = 9,950 could be 9.95 or 9950"),
        (SCENARIO.replace("dt =", "dt"), "line 6"),
        (SCENARIO.replace("dt = 0.25", "dt = 0.25\nDT = 1"), "dt is given twice"),
        (SCENARIO.replace("dt = 0.25", ""), "dt is missing"),
        (SCENARIO.replace("omega", "omgea"), "omgea.csv: No such file"),
        ("death_rate 0.1\n" + SCENARIO, "line 1"),
        ("death rate: 0.1\n" + SCENARIO, "line 1"),
        (SCENARIO + "death_rate = 0.1\n", "death_rate belongs above the [recovery] line"),
    ],
)
def test_unclear_scenario_files_are_refused(tmp_path, content, message):
    written(tmp_path, CLEAN, "rates/omega.csv")
    with pytest.raises(ScenarioError, match=re.escape(message)):
        Scenario.load(written(tmp_path, content, "my.toml"))


def test_survival_and_age_tables_lie_beside_their_scenario(tmp_path):
    written(tmp_path, "Tag;Anteil\n0;1\n1,5;0,4\n3;0\n".encode("utf-16"), "ill.csv")
    written(tmp_path, "age,cases\n0.5,4\n1,6\n", "ages.csv")
    head = SCENARIO.replace('"rates/omega.csv"', '1e-6\ninitial_ages = "ages.csv"').partition(
        "law"
    )[0]
    scenario = Scenario.load(
        written(tmp_path, head + 'law = "table"\ntable = "ill.csv"', "my.toml")
    )
    assert scenario.recovery == SurvivalTable([0, 1.5, 3], [1, 0.4, 0])
    assert scenario.initial_ages == ((0.5, 0.4), (1, 0.6))
