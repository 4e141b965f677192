"""The site has the whole manual and reference, works offline, and refuses a faulty page."""

import inspect
import os
import re
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT
from website import contents, docstrings, names, notebook, verbs
from website.build import build

# Sphinx warns of what its own extensions still do.
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_sidebar_has_every_page_and_starts_with_the_paper():
    listed = re.findall(r"<(.*)>", contents.sidebar(README))
    assert listed[:2] == ["docs/model", "docs/validation"]
    pages = [f"docs/{page.stem}" for page in (ROOT / "docs").glob("*.md")]
    assert sorted(listed) == sorted([*pages, "CONTRIBUTING", "examples/data/README"])


@pytest.mark.parametrize("verb", verbs.COMMANDS)
def test_a_verbs_page_has_all_that_its_help_has(frsir, verb):
    typed = re.findall(r"--[a-z-]+", frsir(f"{verb} --help").out.partition("Options:")[2])
    rows = re.findall(r"^\| (`.*) \| \S.* \|$", verbs.page(verb), re.M)
    assert set(typed) - set(re.findall(r"--[a-z-]+", " ".join(rows))) <= {"--help"}
    assert len(rows) == len(verbs.COMMANDS[verb].params)


def test_each_promised_member_exists():
    classes = filter(inspect.isclass, names.public().values())
    found = {name for each in classes for name in names.members(each)}
    assert found == set(" ".join(names.MEMBERS.values()).split())


def test_a_docstrings_equations_and_signs_are_no_markup():
    text = ["Of |z|, S* and `a*b`:", "", "    S* = 1", "    I* = 2", "", "So *x*.", "Examples:"]
    assert docstrings.as_rst([*text, "    >>> 2 * 3"]) == [
        *(r"Of \|z\|, S\* and `a*b`:", "", ".. code-block:: text", ""),
        *("    S* = 1", "    I* = 2", "", r"So \*x\*.", "Examples:", "    >>> 2 * 3"),
    ]


def test_the_notebook_is_the_tutorial():
    page, stored = (each.read_text(encoding="utf-8") for each in (notebook.PAGE, notebook.NOTEBOOK))
    made, kept = (nbformat.reads(each, 4) for each in (notebook.notebook(page), stored))
    assert kept.cells == made.cells, "Run `make notebook`."
    code = "\n".join(cell.source for cell in kept.cells if cell.cell_type == "code")
    for command in re.findall(r"^frsir .*", page, re.M):
        assert f"!{command}" in code


@pytest.mark.thorough
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    book = nbformat.read(notebook.NOTEBOOK, 4)
    for cell in book.cells:  # a command that fails raises nothing by itself
        cell.source = re.sub(r"^!.*", r"\g<0>\nassert _exit_code == 0", cell.source, flags=re.M)
    NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert "averts" in "".join(output.get("text", "") for output in outputs)
    assert (tmp_path / "weekly" / "quantiles.csv").exists()


@pytest.mark.thorough
def test_a_broken_link_or_a_stray_page_fails_the_build(tmp_path, capsys, monkeypatch):
    for folder in ("docs", "examples", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("README.md", "CONTRIBUTING.md", "CITATION.cff"):
        shutil.copy(ROOT / file, tmp_path)
    (tmp_path / "docs" / "stray.md").write_text("# Stray\n\n[A link](model.md#no-such-part)\n")
    monkeypatch.setattr(names, "PACKAGES", ())  # their pages take most of the time
    assert build(tmp_path / "site", tmp_path) == 1
    warnings = [line for line in capsys.readouterr().err.splitlines() if "WARNING" in line]
    assert ["stray.md" in line for line in warnings] == [True, True]
    assert "no-such-part" in "".join(warnings)


@pytest.mark.browser
def test_the_site_works_from_a_disk_without_a_network(tmp_path):
    from playwright.sync_api import sync_playwright

    assert build(tmp_path) == 0
    home, faults = tmp_path.as_uri(), []
    with sync_playwright() as driver:
        path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
        page = driver.chromium.launch(executable_path=path).new_page()
        page.route(lambda url: not url.startswith(home), lambda route: route.abort())
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        for source in sorted((ROOT / "docs").glob("*.md")):
            page.goto(f"{home}/docs/{source.stem}.html")
            text = source.read_text(encoding="utf-8")
            assert page.locator("article math").count() == text.count("```math"), source
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert sum(map(bool, widths)) == text.count("!["), source

        page.get_by_placeholder("Search").fill("Fieller")
        page.keyboard.press("Enter")
        page.locator("ul.search").get_by_role("link", name="Comparisons").wait_for()
        page.goto(f"{home}/search.html?q=solve_continuous")
        page.locator("ul.search a", has_text="meanfield.solve_continuous").first.click()
        page.get_by_text("the relative error to aim for").wait_for()
        page.goto(f"{home}/docs/commands/solve.html")
        page.get_by_role("cell", name="Solve the continuous-time equations.").wait_for()
    assert not faults
