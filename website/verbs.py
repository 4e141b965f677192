"""The reference of the command line, from each verb's own help."""

import re
from typing import Any

import typer.main

from experiments.cli import cli
from website.contents import toctree

COMMANDS: dict[str, Any] = dict(typer.main.get_group(cli).commands)


def overview() -> str:
    rows = (
        f"| [`{verb}`](commands/{verb}.md) | {_plain(command.help.splitlines()[0])} |\n"
        for verb, command in COMMANDS.items()
    )
    table = "\n## Verbs\n\n| verb | what it does |\n|---|---|\n" + "".join(rows)
    return table + toctree(f"{verb} <commands/{verb}>" for verb in COMMANDS)


def page(verb: str) -> str:
    command = COMMANDS[verb]
    lines = [f"# frsir {verb}", "", _plain(command.help), ""]
    lines += ["```sh", command.epilog.removeprefix("Example: "), "```"]
    for kind in ("argument", "option"):
        if chosen := [each for each in command.params if each.param_type_name == kind]:
            lines += ["", f"| {kind} | meaning |", "|---|---|", *map(_row, chosen)]
    return "\n".join(lines) + "\n"


def _row(parameter: Any) -> str:
    meaning = _plain(parameter.help)
    if parameter.param_type_name == "argument":
        spellings = [parameter.metavar]
    elif parameter.is_flag:
        spellings = parameter.opts + parameter.secondary_opts
    else:
        spellings = [f"{parameter.opts[0]} {parameter.metavar or parameter.name.upper()}"]
    if parameter.default and "default" not in meaning:
        default = spellings[0] if parameter.default is True else parameter.default
        meaning += f" The default is `{default}`."
    typed = ", ".join(f"`{each}`" for each in spellings)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (typed, meaning)) + " |"


def _plain(text: str) -> str:
    """Help is plain text: show its options as code, and let nothing else pass for Markdown."""
    return re.sub(r"--[a-z-]+", r"`\g<0>`", re.sub(r"[*_<\[\\]", r"\\\g<0>", text))
