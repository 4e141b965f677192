"""The options for tables on the command line, and the account in what a result shows and saves."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd

from experiments import Observed, load
from experiments.studies.fitting.series import read_series
from frsir import Exponential, Scenario
from tests.frsir.reading.support import with_advice

TOWN = (
    "population = 2000\ninfected = 20\nr0 = 2\nt_end = 4\ndt = 0.5\ntime_unit = week\n"
    'start_date = 2024-01-01\n[recovery]\nlaw = "exponential"\nrate = 1\n'
)


def test_the_flags_that_messages_offer_lead_to_the_counts(frsir):
    Path("town.toml").write_text(TOWN)
    weeks = {"YEAR": [2023, *[2024] * 5], "WEEK": [52, 1, 2, 3, 4, 5]}
    north = pd.DataFrame(weeks | {"cum": [5, 70, 210, 450, 770, 999], "area": "North"})
    pd.concat([north, north.assign(area="South", cum=1)]).to_csv("cases.csv", index=False)
    line = "fit town.toml cases.csv --observe incidence --free r0=1,4 --replicates 40 --seed 1"
    flags = []
    for _ in range(8):
        done = frsir(f"{line} --starts 1 --json", *flags)
        if not done.code:
            break
        advice = re.search(r"--[a-z-]+( [\w,=-]+)?", done.err)[0]
        flags += shlex.split(advice.replace("COLUMN=VALUE", "area=North"))
    found = json.loads(done.out)
    assert [row["count"] for row in found["bands"]] == [65, 140, 240, 320]
    account = found["accounts"]["counts"]
    assert (account["span"], account["total"]) == ("from 2024-01-01 to 2024-01-28", 765)


def test_rows_outside_the_scenario_get_advice_that_leaves_out_just_those():
    scenario = Scenario(
        population=99, infected=1, r0=2, recovery=Exponential(1), t_end=3, dt=1,
        start_date="2024-01-03",
    )  # fmt: skip
    counts = pd.Series([4, 1, 7, 2, 8, 3, 9], pd.date_range("2024-01-01", periods=7))

    def read(**options):
        return read_series(
            scenario, Observed({"file": counts, **options}, "incidence")
        ).counts.tolist()

    assert with_advice(read, {"since": "2024-01-04", "until": "2024-01-06"}) == [2, 8, 3]


def test_describe_shows_and_saves_the_account_with_headings_as_text(frsir):
    Path("town.toml").write_text(TOWN)
    Path("births.csv").write_text("week,[b]<i>born,area\n0,14,N\n2,7,N\n0,1,S\n")
    options = "--set birth_rate=births.csv --set birth_rate.where=area=N"
    done = frsir(f"describe town.toml {options} --out out")
    said = (
        'births.csv: 2 rows from week 0 to 2. Taken: column "week" as the time and column "[b]<i>'
    )
    for text in (done.out, repr(load("out"))):
        assert said in " ".join(text.split())
    assert "[b]&lt;i&gt;born" in Path("out/report.html").read_text(encoding="utf-8")
    assert load("out").accounts["birth_rate"]["left_out"] == ['1 row where "area" is not "N"']


def test_durations_by_their_dates(frsir):
    rows = "".join(
        f"1/2/24,{day}/2/24,{state}\n" for day, state in zip("3456", "aaab", strict=True)
    )
    Path("ill.csv").write_text(f"onset,seen,state\n{rows}")
    line = "fit-durations ill.csv --law exponential --start onset --end seen --censored state=b"
    assert "--time-format day-first or --time-format month-first" in frsir(line).err
    found = json.loads(frsir(f"{line} --time-format day-first --json").out)
    assert abs(found["parameters"][0]["value"] - 3 / 14) < 1e-6
    assert found["accounts"]["durations"]["total"] == 14
