"""A Sphinx extension for our docstrings, which are plain text that is written for `help()`."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

_SECTION = re.compile(r"(Args|Attributes|Returns|Raises|Examples):$")
_CODE_OR_MARKUP = re.compile(r"(`[^`]*`)|[*|]|_\b")


def as_rst(lines: list[str]) -> list[str]:
    """Keep the lines of indented equations, and let a star or a bar stand for itself."""
    result: list[str] = []
    section, in_block = "", False
    for line in lines:
        if heading := _SECTION.match(line):
            section = heading[1]
        if line and not section:
            if line.startswith(" ") and not in_block and result[-1:] == [""]:
                result += [".. code-block:: text", ""]
                in_block = True
            in_block = in_block and line.startswith(" ")
        is_verbatim = section == "Examples" or (in_block and not section)
        is_starred_argument = section == "Args" and re.match(r" {4}\*+\w+:", line)
        result.append(line if is_verbatim or is_starred_argument else _escaped(line))
    return result


def _escaped(line: str) -> str:
    return _CODE_OR_MARKUP.sub(lambda found: found[1] or "\\" + found[0], line)


def _docstring(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    lines[:] = as_rst(lines)


def _signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str | None, returns: Any
) -> tuple[str, None] | None:
    if not signature or not inspect.isclass(thing):
        return None
    if "\nArgs:\n" not in (inspect.getdoc(thing) or ""):
        return "", None  # a result, which users get and do not construct
    # Sphinx would show the arguments of a scenario's `__new__`, which takes any.
    found = inspect.signature(thing.__init__)
    found = found.replace(parameters=list(found.parameters.values())[1:])
    return stringify_signature(found, show_annotation=False), None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _docstring, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", _signature)
