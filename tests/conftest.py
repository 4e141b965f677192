import gc
import os
import sys
import warnings
from typing import NamedTuple

# Before NumPy loads: with a test on every core, idle threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)

import matplotlib
import pytest
from hypothesis import settings

from frsir import FrsirWarning, notices

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def frsir(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from experiments.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["frsir", *line.split(), *map(str, more)])
        with (
            warnings.catch_warnings(action="always", category=FrsirWarning),
            pytest.raises(SystemExit) as stop,
        ):
            main()
        out, err = capsys.readouterr()
        return Finished(stop.value.code or 0, out, err.replace(notices.COMPILING + "\n", ""))

    return run
