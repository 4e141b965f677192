"""The examples and the manual's code run, and print what the manual says they do."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer.main
from matplotlib import pyplot

from experiments.cli import cli
from frsir import Scenario
from tests.malaria_witnesses import LAWS, Durations
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
WELSH_CAUTIONS = pytest.mark.filterwarnings(
    "ignore:.*(would rarely produce|added next to nothing|rounded to whole people)"
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
    for block in blocks(page, "toml"):
        Path("my.toml").write_text(block, encoding="utf-8")
        assert Scenario.load("my.toml").t_end == tomllib.loads(block)["t_end"]
    for line in re.findall(r"^frsir (.*)", "".join(blocks(page, "sh")), re.M):
        verb, *arguments = shlex.split(line.partition(" >")[0], comments=True)
        typer.main.get_command(cli).commands[verb].make_context(verb, arguments)
    exec("\n".join(blocks(page, "python")), {"__name__": "manual"})


@pytest.mark.thorough
def test_treatment(capsys):
    run_example("treatment")
    untreated, treated = map(int, re.findall(r": (\d+) ±", capsys.readouterr().out))
    assert treated < 0.9 * untreated


@pytest.mark.slow
def test_threshold_lockdown(capsys):
    run_example("threshold_lockdown")
    assert "fewer infections than none" in capsys.readouterr().out


@pytest.mark.thorough
def test_own_simulator(capsys):
    run_example("own_simulator")
    assert re.findall(r": (pass|fail)\.", capsys.readouterr().out) == ["pass", "fail"]


@pytest.mark.parametrize(
    ("example", "page"),
    [
        pytest.param("alpha_and_variability", "heavy-tails", marks=pytest.mark.thorough),
        pytest.param("how_many_contacts", "networks", marks=pytest.mark.slow),
        pytest.param("long_illness_or_superspreading", "heavy-tails", marks=pytest.mark.slow),
        pytest.param("malaria_and_esbl", "real-data", marks=pytest.mark.slow),
    ],
)
def test_the_manual_has_the_tables_that_the_examples_print(example, page, capsys):
    run_example(example)
    first, *rest = capsys.readouterr().out.split("\n\n")
    for table in [first, *(each for each in rest if each.startswith("|"))]:
        assert table.count("\n") >= 3
        assert table in (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert Path(f"{example}.png").exists()


@pytest.mark.slow
def test_the_manual_has_the_endemic_levels_with_their_spread_to_a_standard_error(capsys):
    """Processors round a chance differently, which sends a few of such long runs another way."""
    run_example("heavy_tails_and_endemic_levels")
    page = (ROOT / "docs" / "heavy-tails.md").read_text(encoding="utf-8")
    row = re.compile(r"^(\| S[EIRS]+ .*\| )([\d,]+) ± (\d+)( \|.*)", re.M)
    printed, shown = row.findall(capsys.readouterr().out), row.findall(page)
    assert len(printed) == 12
    for (before, sd, error, after), expected in zip(printed, shown, strict=True):
        assert (before, after) == (expected[0], expected[3])
        assert abs(int(sd.replace(",", "")) - int(expected[1].replace(",", ""))) < int(error)
        assert int(error) == pytest.approx(int(expected[2]), rel=0.2)
    assert Path("heavy_tails_and_endemic_levels.png").exists()


def welsh_forecasts(text):
    """The cells that are data, and each forecast's median, low and high."""
    rows = "\n".join(re.findall(r"^\| \d+ May .*", text.replace(",", ""), re.M))
    forecast = re.compile(r"(\d+) \((\d+) to (\d+)\)")
    return forecast.sub("", rows), np.array(forecast.findall(rows), float)


@pytest.mark.slow
@WELSH_CAUTIONS
def test_the_manual_has_the_welsh_forecasts_to_their_monte_carlo_error(capsys):
    """Chains part where processors round differently. With 400 effective samples, two estimates
    of a 2.5% quantile differ by a sixth of the 95% range once in 1,000, on the log scale."""
    run_example("wales")
    data, printed = welsh_forecasts(capsys.readouterr().out)
    expected, shown = welsh_forecasts((ROOT / "docs" / "uncertainty.md").read_text("utf-8"))
    assert data == expected
    assert printed.shape == (8, 3)
    allowed = np.log(shown[:, 2:] / shown[:, 1:2]) / 6
    assert (abs(np.log(printed / shown)) < allowed).all()
    assert not (abs(np.log(1.5 * printed / shown)) < allowed).all()
    assert Path("wales.png").exists()


def rows_of_real_data(start):
    """The numbers in each row of that page's tables whose first cell starts so."""
    text = (ROOT / "docs" / "real-data.md").read_text(encoding="utf-8")
    rows = re.findall(rf"^\| {re.escape(start)}[^|]*(\|.*)", text.replace("−", "-"), re.M)
    return [
        [float(each) for each in re.findall(r"-?\d[\d.]*|inf", row.replace(",", ""))]
        for row in rows
    ]


def test_the_manual_has_the_row_of_intensive_care():
    found = run_example("intensive_care")["found"]
    (row,) = rows_of_real_data("[747 stays")
    alpha = found.parameters.loc[("mittag-leffler", "alpha"), ["value", "low", "high"]]
    assert row[:3] == pytest.approx(alpha.tolist(), abs=0.0005)
    laws = ["exponential", "mittag-leffler", "lognorm"]
    assert row[3:] == pytest.approx(found.table.loc[laws, "log_likelihood"].tolist(), abs=0.05)
    assert Path("intensive_care.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "start"), [("consett_measles", "[42 weekly"), ("boarding_school", "[14 daily")]
)
@pytest.mark.filterwarnings("ignore:The best fit of recovery.alpha is at its upper bound")
def test_the_manual_has_the_row_of_an_outbreak(example, start):
    fits = list(run_example(example)["fits"].values())
    (row,) = rows_of_real_data(start)
    alpha = fits[1].estimates.loc["recovery.alpha", ["value", "low", "high"]]
    # To their Monte Carlo error, since chains part where processors round differently.
    assert row[:3] == pytest.approx(alpha.tolist(), abs=0.01)
    assert row[3:] == pytest.approx([each.log_likelihood for each in fits], abs=0.75)
    assert Path(f"{example}.png").exists()


@pytest.mark.thorough
@pytest.mark.parametrize("law", LAWS)
def test_the_malaria_study_against_a_calculation_without_frsir(law):
    fitted, fallen = rows_of_real_data(law)
    for file, (gap, median, mean) in zip(
        ("malaria_uganda.csv", "esbl_blantyre.csv"), (fitted[:3], fitted[3:]), strict=True
    ):
        found = Durations(file, law)
        assert gap == pytest.approx(found.aic - Durations(file, "gamma").aic, abs=0.051)
        assert median == pytest.approx(found.median(), abs=0.51)
        assert mean == pytest.approx(found.mean(), abs=0.6) or np.isinf(mean)
        assert np.isinf(mean) == (law in ("log-logistic", "Mittag-Leffler") and found.best[0] < 1)

    malaria = Durations("malaria_uganda.csv", law)
    best = [malaria.best]
    assert malaria.prevalence(best, 1) == pytest.approx(30, abs=0.01)
    assert [fallen[place] for place in (0, 3, 6, 7)] == pytest.approx(
        [
            *malaria.prevalence(best, 0.5)[:, 0],
            malaria.prevalence(best, 0)[1, 0],
            malaria.prevalence(best, 0.5, life=5 * 365)[1, 0],
        ],
        abs=0.15,
    )
    points, weights = malaria.posterior()
    falls = malaria.prevalence(points, 0.5)
    ranges = np.quantile(falls, [0.025, 0.975], axis=1, weights=weights, method="inverted_cdf")
    assert fallen[1:3] + fallen[4:6] == pytest.approx(ranges.T.ravel().tolist(), abs=0.3)
