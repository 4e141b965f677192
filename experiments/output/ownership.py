"""Which files in a folder frsir can show that it wrote. It removes no others."""

import base64
import hashlib
import json
import re
import zipfile
from pathlib import Path
from typing import Any

MANIFEST = "result.json"
REPORT = "report.html"
CHECKPOINT = "checkpoint"
STATE = "state.npz"
POINTS = "points"
PLAN = "sweep.json"
PARTIAL = ".frsir-partial-"

# A report names its pictures, except in format 1.
_PICTURES_OF_FORMAT_1 = (
    "ensemble outcomes ensembles convergence residuals errors variance sources scaling sweep "
    "time_step solution ages figure1 figure2 figure2_agents figure3"
)


def own_files(folder: Path, *, points: bool = True) -> list[Path]:
    """All of them. A file that says that a set is whole comes before the rest of its set."""
    found = result_files(folder) + report_files(folder) + checkpoint_files(folder)
    return found + (point_files(folder) if points else [])


def result_files(folder: Path) -> list[Path]:
    manifest = _json_with(folder / MANIFEST, {"format", "kind", "scenario", "tables", "arrays"})
    if not manifest:
        return []
    try:
        tables = manifest["tables"].items()
        names = [
            f"{name}.csv" for name, table in tables if table["rows"] or manifest["format"] == 1
        ]
        names += [f"{name}.nc" for name in manifest["arrays"]]
    except (AttributeError, KeyError, TypeError):
        return []
    listed = (folder / name for name in names if re.fullmatch(r"\w+\.\w+", name))
    return [folder / MANIFEST, *filter(Path.is_file, listed)]


def report_files(folder: Path) -> list[Path]:
    page = _bytes(folder / REPORT)
    if b"<title>frsir: " not in page[:400]:
        return []
    listed = re.search(rb'<meta name="pictures" content="([\w ]*)">', page)
    names = (listed[1].decode() if listed else _PICTURES_OF_FORMAT_1).split()
    pictures = {path: _bytes(path) for path in (folder / f"{name}.png" for name in names)}
    shown = [path for path, png in pictures.items() if png and base64.b64encode(png) in page]
    attached = re.search(rb'<meta name="attachments" content="([\w.: ]*)">', page)
    entries = attached[1].decode().split() if attached else []
    paths = {entry: folder / entry.partition(":")[0] for entry in entries}
    unchanged = [path for entry, path in paths.items() if attachment_entry(path) == entry]
    return [folder / REPORT, *shown, *unchanged]


def attachment_entry(path: Path) -> str:
    """How a report lists a file that it does not show."""
    return f"{path.name}:{hashlib.sha256(_bytes(path)).hexdigest()[:32]}"


def checkpoint_files(folder: Path) -> list[Path]:
    home = folder / CHECKPOINT
    candidates = [home / STATE, *home.glob("part-[0-9]*-[0-9]*.npz")]
    return [*filter(is_checkpoint_file, candidates), *home.glob(f"{PARTIAL}*")]


def is_checkpoint_file(path: Path) -> bool:
    of_states = [{"header", "runs", "sums"}, {"header", "logits"}]  # an ensemble's, and a fit's
    members = of_states if path.name == STATE else [{"outcomes", "paths"}]
    try:
        with zipfile.ZipFile(path) as arrays:
            return {name.removesuffix(".npy") for name in arrays.namelist()} in members
    except (OSError, zipfile.BadZipFile):
        return False


def point_files(folder: Path) -> list[Path]:
    """A sweep's plan and the ensembles of its points."""
    home = folder / POINTS
    if not _json_with(home / PLAN, {"format", "points", "scenario"}):
        return []
    points = sorted(home.glob("[0-9]" * 4))
    return [home / PLAN, *(path for each in points for path in own_files(each, points=False))]


def _bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _json_with(path: Path, keys: set[str]) -> dict[str, Any]:
    try:
        found = json.loads(_bytes(path))
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) and keys <= found.keys() else {}
