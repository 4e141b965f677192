import sys
import warnings
from typing import NamedTuple

import matplotlib
import pytest
from hypothesis import settings

from frsir import FrsirWarning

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
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
