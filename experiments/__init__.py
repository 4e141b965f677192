"""Ensembles, validation, variance studies, fits and their results."""

import pkgutil
from typing import TYPE_CHECKING

from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from experiments.running.choices import ReplicateError
    from experiments.studies.comparison.result import Comparison
    from experiments.studies.comparison.run import compare
    from experiments.studies.durations.result import DurationFit
    from experiments.studies.durations.run import fit_durations
    from experiments.studies.ensemble.result import Ensemble
    from experiments.studies.ensemble.run import run_ensemble, run_replicate
    from experiments.studies.fitting.likelihood import log_likelihood
    from experiments.studies.fitting.result import Fit
    from experiments.studies.fitting.run import fit
    from experiments.studies.loading import load
    from experiments.studies.sweep.result import Sweep
    from experiments.studies.sweep.run import sweep
    from experiments.studies.theory.time_step import TimeStepStudy, time_step_study
    from experiments.studies.validation.result import Validation
    from experiments.studies.validation.run import validate
    from experiments.studies.variance.result import VarianceStudy
    from experiments.studies.variance.run import variance

# A plain folder of this name in a user's own project stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Comparison",
    "DurationFit",
    "Ensemble",
    "Fit",
    "ReplicateError",
    "Sweep",
    "TimeStepStudy",
    "Validation",
    "VarianceStudy",
    "compare",
    "fit",
    "fit_durations",
    "load",
    "log_likelihood",
    "run_ensemble",
    "run_replicate",
    "sweep",
    "time_step_study",
    "validate",
    "variance",
]
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "ReplicateError": "running.choices",
        "compare": "studies.comparison.run",
        "Comparison": "studies.comparison.result",
        "fit_durations": "studies.durations.run",
        "DurationFit": "studies.durations.result",
        "fit": "studies.fitting.run",
        "Fit": "studies.fitting.result",
        "log_likelihood": "studies.fitting.likelihood",
        "load": "studies.loading",
        "run_ensemble": "studies.ensemble.run",
        "run_replicate": "studies.ensemble.run",
        "Ensemble": "studies.ensemble.result",
        "sweep": "studies.sweep.run",
        "Sweep": "studies.sweep.result",
        "time_step_study": "studies.theory.time_step",
        "TimeStepStudy": "studies.theory.time_step",
        "validate": "studies.validation.run",
        "Validation": "studies.validation.result",
        "variance": "studies.variance.run",
        "VarianceStudy": "studies.variance.result",
    },
)
