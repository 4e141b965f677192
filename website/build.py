"""Gather the pages and the generated reference in one folder, and run Sphinx on it."""

import shutil
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from website import ROOT, contents, names, verbs


def build(out: Path, root: Path = ROOT) -> int:
    """Write the site for the pages under `root`, and return Sphinx's exit code."""
    if (out / "searchindex.js").exists():
        shutil.rmtree(out)  # an earlier site, whose pages may have gone since
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "pages")
        _gather(root, source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(ROOT / "website")]
        return build_main([*options, "--doctree-dir", f"{scratch}/trees", str(source), str(out)])


def _gather(root: Path, source: Path) -> None:
    """The layout is the repository's, so that the same links work in both."""
    for folder in ("docs", "examples", "benchmarks"):
        shutil.copytree(root / folder, source / folder, ignore=shutil.ignore_patterns(".*", "__*"))
    for file in ("CONTRIBUTING.md", "CITATION.cff"):
        shutil.copy(root / file, source)
    readme = (root / "README.md").read_text(encoding="utf-8")
    _add(source / "index.md", readme + contents.sidebar(readme))

    _add(source / "docs/commands.md", verbs.overview())
    for verb in verbs.COMMANDS:
        _add(source / f"docs/commands/{verb}.md", verbs.page(verb))
    _add(source / "docs/api.md", names.overview())
    for name in names.public():
        _add(source / f"docs/{names.place(name)}.rst", names.page(name))


def _add(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        file.write(text)
