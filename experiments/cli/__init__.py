"""The frsir command."""

from experiments.cli import scenario_verbs, study_verbs  # noqa: F401 - they register their verbs
from experiments.cli.program import cli, main

__all__ = ["cli", "main"]
