"""The tutorial as a notebook. `python -m website.notebook` writes it beside the page."""

import re
from collections.abc import Iterator

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from website import ROOT

PAGE = ROOT / "docs" / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")

_PART = re.compile(r"^```(\w+)\n(.*?)^```$|^!\[[^\n]*\]\(pictures/([^)]+)\)$", re.S | re.M)
_NOTE = (
    "This notebook is made from `tutorial.md`. Start Jupyter in the environment that has frsir, so "
    "that the cells find the command. They write into the current folder, and replace the scenario "
    "file and the results of an earlier run."
)


def notebook(page: str) -> str:
    """The text of the notebook for this page. It has no outputs, and is the same every time."""
    title, _, rest = page.partition("\n")
    cells = list(_cells(f"{title}\n\n{_NOTE}\n{rest}"))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.writes(new_notebook(cells=cells, metadata={"kernelspec": kernel})) + "\n"


def _cells(page: str) -> Iterator[nbformat.NotebookNode]:
    start = 0
    for part in _PART.finditer(page):
        if code := _code(part, before=page[: part.start()]):
            if prose := page[start : part.start()].strip():
                yield new_markdown_cell(prose)
            yield new_code_cell(code.strip())
            start = part.end()
    if prose := page[start:].strip():
        yield new_markdown_cell(prose)


def _code(part: re.Match[str], before: str) -> str | None:
    """The cell that does what the reader is told to do. None leaves the part as text."""
    language, text, picture = part.groups()
    if picture:
        folder = re.findall(r"--out (\S+)", before)[-1]
        return f'from IPython.display import Image\n\nImage("{folder}/{picture}")'
    if language in ("toml", "ini"):  # a whole scenario file, or lines to add to one
        file = re.findall(r"`(\w+\.toml)`", before)[-1]
        return f"%%writefile {'--append ' if language == 'ini' else ''}{file}\n{text}"
    if language == "sh" and text.startswith("frsir "):
        lines = text.splitlines()
        return "\n".join(f"!{line} --force" if "--out" in line else f"!{line}" for line in lines)
    return text if language == "python" else None


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
