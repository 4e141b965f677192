"""The examples and the manual's code run, and print what the manual says they do."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer.main
from matplotlib import pyplot

from experiments.cli import cli
from frsir import Scenario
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
def test_the_tutorials_commands(frsir):
    page = ROOT / "docs" / "tutorial.md"
    Path("flu.toml").write_text(blocks(page, "toml")[0] + blocks(page, "ini")[0], encoding="utf-8")
    lines = re.findall(r"^frsir (.*)", "".join(blocks(page, "sh")), re.M)
    assert len(lines) > 4
    for line in lines:
        done = frsir("", *shlex.split(line))
        assert done.code == 0, done.err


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
        ("intensive_care", "fitting"),
        pytest.param("alpha_and_variability", "heavy-tails", marks=pytest.mark.thorough),
        pytest.param("how_many_contacts", "networks", marks=pytest.mark.slow),
        pytest.param("boarding_school", "fitting", marks=pytest.mark.slow),
        pytest.param("consett_measles", "fitting", marks=pytest.mark.slow),
        pytest.param("heavy_tails_and_endemic_levels", "heavy-tails", marks=pytest.mark.slow),
        pytest.param("wales", "uncertainty", marks=[pytest.mark.slow, WELSH_CAUTIONS]),
    ],
)
@pytest.mark.filterwarnings("ignore:The best fit of recovery.alpha is at its upper bound")
def test_the_manual_has_the_tables_that_the_examples_print(example, page, capsys):
    run_example(example)
    table = capsys.readouterr().out.split("\n\n")[0]
    assert table.count("\n") >= 3
    assert table in (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert Path(f"{example}.png").exists()
