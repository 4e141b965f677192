"""The site's sidebar, which follows the table of pages in the README."""

import re
from collections.abc import Iterable


def toctree(pages: Iterable[str], caption: str = "") -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def sidebar(readme: str) -> str:
    """A row with a task in its first cell starts a part, and a row without one adds to it."""
    parts: dict[str, list[str]] = {}
    table = readme.partition("\n## Manual\n")[2]
    for task, title, page in re.findall(r"^\|([^|]*)\| \[(.+?)\]\((.+?)\.md\)", table, re.M):
        if task.strip():
            pages = parts.setdefault(task.strip(" *"), [])
        pages.append(f"{title} <{page}>")
    return "".join(toctree(pages, task) for task, pages in parts.items())
