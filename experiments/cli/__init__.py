"""The frsir command."""

from experiments.cli.verbs import cli, main

__all__ = ["cli", "main"]
