"""Reading a million links from a CSV file into a graph, against pandas reading the bare table."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import agreements, race, ratio

from frsir import RandomGraph
from frsir.networks.given import as_network

PEOPLE = 200_000


def reading() -> None:
    rng = np.random.default_rng(1)
    matrix = RandomGraph(mean_degree=10).draw(PEOPLE, rng).to_scipy().tocoo()
    once = rng.permutation(np.flatnonzero(matrix.row < matrix.col))
    numbered = pd.DataFrame({"source": matrix.row[once], "target": matrix.col[once]})
    tables = {
        "numbered people": numbered,
        "numbered people and weights": numbered.assign(weight=rng.gamma(2, size=len(once))),
        "named people": "p" + numbered.astype(str),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "links.csv"
        for kind, table in tables.items():
            table.to_csv(path, index=False)
            ours, theirs = (f"{who}: 10⁶ links of {kind}" for who in ("frsir", "read_csv"))
            graph, frame = race(
                5, {ours: (lambda: as_network(path), 1), theirs: (lambda: pd.read_csv(path), 1)}
            )
            ratio(f"reading 10⁶ links of {kind} / pandas.read_csv", ours, theirs, "≤", 5)
            total = frame["weight"].sum() if "weight" in frame else len(frame)
            agreements.append((ours, abs(graph.to_scipy().sum() / 2 / total - 1), 1e-9))
