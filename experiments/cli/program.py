"""The frsir command. Each verb imports what it needs, so that help comes at once."""

from collections.abc import Callable
from typing import Any

import typer

import experiments.cli.options as o
from experiments.cli.terminal import (
    quiet_if_pipe_closes,
    run_command,
)

cli = typer.Typer(
    help="Epidemics with any law for each stay: agents, equations, and a test that they agree.",
    epilog="Example: frsir validate paper --out results",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def verb(example: str) -> Callable[[Callable[..., None]], Any]:
    return lambda function: cli.command(epilog=f"Example: {example}")(
        quiet_if_pipe_closes(function)
    )


@cli.callback(invoke_without_command=True)
def _options_without_a_verb(version: o.Version = False) -> None:
    if version:
        from importlib import metadata

        print("frsir", metadata.version("frsir"))
        raise typer.Exit


def main() -> None:
    run_command(lambda: cli(prog_name="frsir"))
