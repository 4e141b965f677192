"""The frsir command."""

# Each registers its verbs, in the order in which the help lists them.
from experiments.cli import scenario_verbs, study_verbs, fitting_verbs, uncertainty_verbs  # noqa: F401, I001
from experiments.cli.program import cli, main

__all__ = ["cli", "main"]
