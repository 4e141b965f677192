"""Ensembles, validation, variance studies and their results."""

from typing import TYPE_CHECKING

from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from experiments.engines import ReplicateError
    from experiments.ensembles import run_ensemble, run_replicate
    from experiments.results import Ensemble, Sweep, TimeStepStudy, Validation, VarianceStudy
    from experiments.storage import load
    from experiments.sweeps import sweep
    from experiments.time_step import time_step_study
    from experiments.validation import validate
    from experiments.variance_study import variance

__all__ = [
    "Ensemble",
    "ReplicateError",
    "Sweep",
    "TimeStepStudy",
    "Validation",
    "VarianceStudy",
    "load",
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
        "ReplicateError": "engines",
        "load": "storage",
        "run_ensemble": "ensembles",
        "run_replicate": "ensembles",
        "sweep": "sweeps",
        "time_step_study": "time_step",
        "validate": "validation",
        "variance": "variance_study",
    }
    | dict.fromkeys(
        ("Ensemble", "Sweep", "TimeStepStudy", "Validation", "VarianceStudy"), "results"
    ),
)
