"""Opening a saved result of any study."""

import importlib
import os
from pathlib import Path

from experiments.output import storage
from experiments.output.result import KINDS, BaseResult


def load(folder: str | os.PathLike[str]) -> BaseResult:
    """Read back what `save` or `--out` wrote, in this version of frsir or an earlier one.

    Args:
        folder: the folder that holds the result.

    Returns:
        The result, of the class that was saved: an Ensemble, a Validation, a Sweep, and so on.

    Raises:
        ScenarioError: if the folder has no finished result, or one that is damaged or too new.

    Examples:
        >>> from experiments import load, run_ensemble
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> run_ensemble(flu, 10, seed=1).save("results")
        >>> load("results").replicates
        10
    """
    kind, values = storage.read(Path(folder))
    if kind not in KINDS:  # a kind of result registers itself when its study is imported
        for path in sorted(Path(__file__).parent.glob("*/[!_]*.py")):
            importlib.import_module(f"{__package__}.{path.parent.name}.{path.stem}")
    try:
        return KINDS[kind].from_stored(values)
    except KeyError as error:
        raise storage.damaged(Path(folder), error) from error
