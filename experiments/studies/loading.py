"""Opening a saved result of any study."""

import importlib
import os
from pathlib import Path
from typing import Any

from experiments.output import storage
from experiments.output.result import KINDS


def load(folder: str | os.PathLike[str]) -> Any:
    """Read back what `save` or `--out` wrote: an Ensemble, a Validation, a Sweep, and so on."""
    kind, values = storage.read(Path(folder))
    if kind not in KINDS:  # a kind of result registers itself when its study is imported
        for path in sorted(Path(__file__).parent.glob("*/[!_]*.py")):
            importlib.import_module(f"{__package__}.{path.parent.name}.{path.stem}")
    try:
        return KINDS[kind].from_stored(values)
    except KeyError as error:
        raise storage.damaged(Path(folder), error) from error
