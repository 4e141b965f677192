"""The exports are what is promised, and a command imports only what it needs."""

import importlib
import inspect
import subprocess
import sys

import pytest

from tests.support import ROOT

EXPORTS = {
    "frsir": "CompartmentScenario DiscreteWalk Exponential FixedDuration FrsirWarning Infection "
    "Intervention MittagLeffler Move PowerLaw RandomGraph RateTable "
    "RecoveryLaw Scenario ScenarioError Sibuya Stay SurvivalTable",
    "abm": "FrSIRModel Person",
    "meanfield": "Equilibria Offspring Thresholds age_profile die_out_chance equilibria "
    "final_size fluctuations offspring solve solve_continuous thresholds",
    "experiments": "Comparison DurationFit Ensemble Fit Forecast Observed ReplicateError "
    "Sensitivity Sweep TimeStepStudy Validation VarianceStudy compare fit fit_durations forecast "
    "load log_likelihood run_ensemble run_replicate sensitivity sweep time_step_study validate "
    "variance",
}


@pytest.mark.parametrize("package", EXPORTS)
def test_exports_are_pinned_and_documented(package):
    module = importlib.import_module(package)
    assert module.__all__ == EXPORTS[package].split()
    for name in module.__all__:
        assert not inspect.ismodule(getattr(module, name))
        assert getattr(module, name).__doc__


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
