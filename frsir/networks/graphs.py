"""One weighted graph, as adjacency lists in compressed sparse row (CSR) form."""

import base64
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats

_WEIGHT_CLASSES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Node k is linked to `neighbours[starts[k]:starts[k + 1]]`, so each edge stands twice."""

    starts: NDArray[np.int64]
    neighbours: NDArray[np.int32]
    weights: Floats  # empty if all are 1
    labels: Sequence[Hashable]
    notes: tuple[str, ...] = ()  # on how it was read

    @classmethod
    def of_edges(
        cls, one: Any, other: Any, weights: Floats | None, labels: Sequence[Hashable], *notes: str
    ) -> "Graph":
        """From the two ends of each edge, as numbers. No edge may be repeated."""
        from scipy import sparse

        ends = np.append(one, other).astype(np.int32), np.append(other, one).astype(np.int32)
        plain = weights is None or bool(np.all(weights == 1))
        values = np.ones(len(ends[0]), bool) if plain else np.tile(weights, 2)  # type: ignore[arg-type]
        matrix = sparse.csr_array((values, ends), shape=(len(labels), len(labels)))
        return cls.of_matrix(matrix, labels, *notes)

    @classmethod
    def of_matrix(cls, matrix: Any, labels: Sequence[Hashable], *notes: str) -> "Graph":
        """From a symmetric matrix in SciPy's canonical CSR form, with no zeros and no diagonal."""
        weights = np.empty(0) if np.all(matrix.data == 1) else matrix.data.astype(float)
        starts, neighbours = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        return cls(starts, neighbours, weights, labels, notes)

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def average_degree(self) -> float:
        return len(self.neighbours) / self.size

    @property
    def average_weight(self) -> float:
        return float(self.weights.mean()) if len(self.weights) else 1.0

    @cached_property
    def degree_law(self) -> tuple[Floats, Floats]:
        """Each degree, and its share of the people."""
        degrees, people = np.unique(np.diff(self.starts), return_counts=True)
        return degrees.astype(float), people / self.size

    @cached_property
    def weight_law(self) -> tuple[Floats, Floats]:
        """Each weight and its share of the edges; of over 8, Gauss's rule in their logarithm."""
        weights, edges = np.unique(self.weights if len(self.weights) else 1.0, return_counts=True)
        if len(weights) <= _WEIGHT_CLASSES:
            return weights, edges / edges.sum()
        x, basis = np.log(weights), [np.sqrt(edges / edges.sum())]
        for _ in range(_WEIGHT_CLASSES - 1):
            following = x * basis[-1]
            for each in basis * 2:  # Gram–Schmidt twice over, against rounding
                following -= (following @ each) * each
            basis.append(following / np.linalg.norm(following))
        nodes, vectors = np.linalg.eigh(np.array(basis) * x @ np.transpose(basis))
        return np.exp(nodes), vectors[0] ** 2

    def for_run(self, people: int, rng: np.random.Generator) -> "Graph":
        """A given graph is the same in every run."""
        return self

    def to_scipy(self) -> Any:
        """The symmetric matrix of weights, in the order of `labels`."""
        from scipy import sparse

        weights = self.weights if len(self.weights) else np.ones(len(self.neighbours))
        arrays = weights, self.neighbours, self.starts
        matrix = sparse.csr_array(arrays, shape=(self.size, self.size), copy=True)
        matrix.sum_duplicates()
        return matrix

    def to_networkx(self) -> Any:
        import networkx

        graph, edges = networkx.Graph(), self.to_scipy().tocoo()
        once, labels = edges.row < edges.col, self.labels
        graph.add_nodes_from(labels)
        columns = (each[once].tolist() for each in (edges.row, edges.col, edges.data))
        rows = zip(*columns, strict=True)
        graph.add_weighted_edges_from((labels[a], labels[b], weight) for a, b, weight in rows)
        return graph

    def to_dict(self) -> dict[str, Any]:
        return dict(self._record)

    @cached_property
    def _record(self) -> dict[str, Any]:
        owners = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))
        once = owners < self.neighbours
        arrays = owners[once].astype("<i4"), self.neighbours[once].astype("<i4")
        weights = self.weights[once[: len(self.weights)]].astype("<f8")
        packed = zlib.compress(b"".join(each.tobytes() for each in (*arrays, weights)), 1)
        nodes = self.size if isinstance(self.labels, range) else list(map(stored, self.labels))
        return {
            "nodes": nodes,
            "links": int(once.sum()),
            "packed": base64.b64encode(packed).decode(),
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Graph":
        edges, nodes = record["links"], record["nodes"]
        data = zlib.decompressobj().decompress(base64.b64decode(record["packed"]), 16 * edges + 1)
        one, other = np.frombuffer(data, "<i4", 2 * edges).reshape(2, -1)
        weights = np.frombuffer(data[8 * edges :], "<f8").astype(float)
        labels = range(nodes) if isinstance(nodes, int) else tuple(map(restored, nodes))
        return cls.of_edges(one, other, weights if len(weights) else None, labels, *record["notes"])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Graph) or self is other:
            return self is other
        arrays = ("starts", "neighbours", "weights")
        same = all(np.array_equal(getattr(self, key), getattr(other, key)) for key in arrays)
        return same and list(map(stored, self.labels)) == list(map(stored, other.labels))

    def __hash__(self) -> int:
        return hash((self.size, len(self.neighbours)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_record"}

    def __repr__(self) -> str:
        weights = f" and a mean weight of {self.average_weight:.4g}" if len(self.weights) else ""
        return (
            f"a graph of {self.size:,} people and {len(self.neighbours) // 2:,} links, with a mean "
            f"degree of {self.average_degree:.4g}{weights}"
        )


def stored(label: Any) -> Any:
    """A node's label in JSON's types."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return list(map(stored, label))
    return label if isinstance(label, int | float | str) else str(label)


def restored(label: Any) -> Any:
    return tuple(map(restored, label)) if isinstance(label, list) else label
