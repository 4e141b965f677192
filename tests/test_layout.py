"""Imports point one way, and the exports are what is promised."""

import ast
import graphlib
import importlib
import inspect
import subprocess
import sys

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "frsir": set(),
    "abm": {"frsir"},
    "meanfield": {"frsir"},
    "experiments": {"frsir", "abm", "meanfield"},
}
EXPORTS = {
    "frsir": "CompartmentScenario DiscreteWalk Exponential FixedDuration FrsirWarning Infection "
    "MittagLeffler Move RandomGraph RateTable "
    "RecoveryLaw Scenario ScenarioError Sibuya Stay SurvivalTable",
    "abm": "FrSIRModel Person",
    "meanfield": "Equilibria Thresholds age_profile die_out_chance equilibria final_size "
    "fluctuations solve solve_continuous thresholds",
    "experiments": "Comparison DurationFit Ensemble Fit ReplicateError Sweep TimeStepStudy "
    "Validation VarianceStudy compare fit fit_durations load log_likelihood run_ensemble "
    "run_replicate sweep time_step_study validate variance",
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert (imported & set(MAY_IMPORT)) - {package} == MAY_IMPORT[package]


@pytest.mark.parametrize("package", EXPORTS)
def test_exports_are_pinned_and_documented(package):
    module, manual = (
        importlib.import_module(package),
        (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"),
    )
    assert module.__all__ == EXPORTS[package].split()
    for name in module.__all__:
        assert not inspect.ismodule(getattr(module, name))
        assert getattr(module, name).__doc__
        assert f"`{name}" in manual


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "experiments", *words]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    names = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in names
    return done.returncode, names


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("--help", 0),
        ("run no-such-preset", 2),
        ("run paper --replicates many", 2),
        ("run paper --engine quick", 2),
        ("run paper --set recovery.alpha=2", 2),
        ("validate paper --format pdf", 2),
        ("fit-durations no-such-file.csv", 2),
    ],
)
def test_help_and_bad_arguments_import_nothing_heavy(line, code):
    status, imported = imported_by(*line.split())
    assert status == code
    assert not imported & {"numba", "mesa", "pandas", "matplotlib", "scipy"}


def test_a_plain_run_imports_only_what_it_uses():
    status, imported = imported_by("run", "paper")
    assert status == 0
    assert not imported & {"mesa", "matplotlib", "xarray", "networkx", "jinja2", "h5py"}


def imports_within_experiments():
    """Each file's imports of other files, those inside functions and for typing included."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "experiments").rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, (
                    f"{name} has a relative import, which this test cannot follow"
                )
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in paths else node.module for each in inner}
    return {name: imported & set(paths) for name, imported in graph.items()}


def test_the_files_of_experiments_import_in_no_circle():
    graph = imports_within_experiments()
    graphlib.TopologicalSorter(graph).prepare()
    graph["experiments.output.storage"].add("experiments.studies.ensemble.result")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_output_and_running_know_no_study():
    shared = ("experiments.output", "experiments.running", "experiments.estimates")
    for name, imported in imports_within_experiments().items():
        if name.startswith(shared):
            assert all(each.startswith(shared) for each in imported), name
