"""Recording only some of the steps."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frsir.model.process import UNUSED, Process, split_column


def recorded_rows(steps: int, every: int) -> NDArray[np.intp]:
    return np.append(np.arange(0, steps, every), steps)


def since_last(flows: NDArray[Any], rows: NDArray[np.intp], axis: int = -2) -> NDArray[Any]:
    """Counts by step, summed since the row before."""
    return np.add.reduceat(flows, np.append(0, rows[:-1] + 1), axis=axis)


def thinned(process: Process, solution: pd.DataFrame, rows: NDArray[np.intp]) -> pd.DataFrame:
    summed = {*process.flow_names, *(UNUSED.format(flow.name) for flow in process.quotas)}
    flows = [name for name in solution.columns if split_column(name)[0] in summed]
    table = solution.iloc[rows].copy()
    table[flows] = since_last(solution[flows].to_numpy(), rows)
    return table
