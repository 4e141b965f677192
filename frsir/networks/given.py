"""Whatever a user gives as `network`, turned into a Graph or a RandomGraph."""

import os
import zipfile
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.compartments.names import plain
from frsir.errors import ScenarioError, about, unknown, warn
from frsir.networks.graphs import Graph
from frsir.networks.random_graphs import RandomGraph
from frsir.reading.cells import is_table_source
from frsir.reading.edge_lists import OPTIONS, read_edge_list

Network = Graph | RandomGraph
RANDOM_KEYS = ("mean_degree", "degrees")


def as_network(value: Any) -> Network | None:
    if value is None or isinstance(value, Network):
        return value
    if isinstance(value, Mapping) and "packed" in value:
        return Graph.from_dict(dict(value))
    options = (
        {plain(k): v for k, v in value.items()} if isinstance(value, Mapping) else {"file": value}
    )
    keys = ("file", *OPTIONS) if "file" in options else (*RANDOM_KEYS, "file")
    for key in options.keys() - set(keys):
        raise unknown("key of the network,", key, keys)
    if "file" not in options:
        return RandomGraph(**options)
    with about("network"):
        return _given_graph(options.pop("file"), options)


def with_network_changes(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes, with any such as "network.mean_degree" made into one whole network."""
    inner = {plain(key)[8:]: changes[key] for key in changes if plain(key).startswith("network.")}
    rest = {key: value for key, value in changes.items() if plain(key).split(".")[0] != "network"}
    whole = [value for key, value in changes.items() if plain(key) == "network"]
    if not inner:
        return dict(changes)
    current = whole[0] if whole else settings.get("network")
    if inner.keys() & {*RANDOM_KEYS, "file"} or current is None or isinstance(current, RandomGraph):
        return rest | {"network": inner}
    if isinstance(current, Graph):
        raise ScenarioError(
            f"network.{next(iter(inner))} says how to read a file, but this graph has been read: "
            "give the file again, as network."
        )
    return rest | {
        "network": (dict(current) if isinstance(current, Mapping) else {"file": current}) | inner
    }


def _given_graph(source: Any, options: dict[str, Any]) -> Graph:
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".npz":
        source = _load_matrix(Path(source))
    if is_table_source(source):
        return _tidied(*read_edge_list(source, **options))
    if options:
        raise ScenarioError(f"{', '.join(options)} is for an edge list: leave it out.")
    if hasattr(source, "is_directed"):
        return _from_networkx(source)
    if hasattr(source, "tocoo"):
        return _from_matrix(source)
    raise ScenarioError(
        f"{checks.shown(source)} is no network. Give RandomGraph(mean_degree=6), which in a file "
        "is network = {mean_degree = 6}, or an edge list as a file or a DataFrame. Give a list of "
        "pairs as networkx.Graph(pairs), and a matrix as scipy.sparse.csr_array(matrix)."
    )


def _load_matrix(path: Path) -> Any:
    from scipy import sparse

    try:
        with zipfile.ZipFile(path) as archive:
            _require_size(0, sum(each.file_size for each in archive.infolist()) // 50)
        return sparse.load_npz(path)
    except (OSError, KeyError, zipfile.BadZipFile, ValueError) as error:
        if isinstance(error, ScenarioError):
            raise
        raise ScenarioError(
            f"Cannot read {path} ({error}): check the path, and save it with scipy.sparse.save_npz."
        ) from None


def _from_networkx(graph: Any) -> Graph:
    if graph.is_directed():
        raise ScenarioError(
            "The graph is directed, but a link infects both ways. If that is right for it, give "
            "graph.to_undirected()."
        )
    labels, links = tuple(graph.nodes), graph.edges(data="weight", default=None)
    _require_size(len(labels), len(links))
    place = {label: number for number, label in enumerate(labels)}
    one, other = (
        np.fromiter(((place[a], place[b]) for a, b, _ in links), (np.int32, 2)).reshape(-1, 2).T
    )
    given = [weight for *_, weight in links]
    if all(weight is None for weight in given):
        return _tidied(one, other, None, labels)
    weights = [1.0 if each is None else checks.number("a link's weight", each) for each in given]
    return _tidied(one, other, np.array(weights), labels)


def _from_matrix(matrix: Any) -> Graph:
    from scipy import sparse

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ScenarioError(f"The matrix has the shape {matrix.shape}: give a square one.")
    _require_size(matrix.shape[0], matrix.nnz // 2)
    matrix = sparse.csr_array(matrix)
    _require_weights(matrix.data)
    if (matrix != matrix.T).nnz:
        raise ScenarioError(
            "The matrix is not symmetric, but a link infects both ways. If that is right for it, "
            "give matrix.maximum(matrix.T)."
        )
    if (
        matrix.has_canonical_format
        and matrix.data.all()
        and not matrix.diagonal().any()
        and matrix.nnz
    ):
        return Graph.of_matrix(matrix, range(matrix.shape[0]))  # with no more copies
    links = sparse.triu(matrix, format="coo")
    links.sum_duplicates()
    return _tidied(links.row, links.col, links.data.astype(float), range(matrix.shape[0]))


def _require_size(nodes: int, links: int) -> None:
    way_out = "Use a part of the graph, or a RandomGraph with its degrees."
    checks.whole("The number of nodes", nodes, least=0, most=limits.NODES, way_out=way_out)
    checks.whole("The number of links", links, least=0, most=limits.LINKS, way_out=way_out)


def _require_weights(weights: Any) -> None:
    for weight in weights[~((weights >= 0) & (weights <= limits.MAGNITUDE))][:1]:
        checks.number("a link's weight", weight, at_most=limits.MAGNITUDE)


def _tidied(
    one: Any, other: Any, weights: Floats | None, labels: Sequence[Hashable], *read: str
) -> Graph:
    """Without self-links or links of weight 0, and with each pair once."""
    if len(labels) < 2:
        raise ScenarioError(f"The graph has {len(labels)} nodes: give one with at least two.")
    notes, kept = [], one != other
    if not kept.all():
        notes.append(f"{np.sum(~kept):,} links from a person to themselves were left out.")
    if weights is not None:
        _require_weights(weights)
        kept &= weights > 0
        weights = weights[kept]
    one, other = one[kept].astype(np.int64), other[kept].astype(np.int64)
    keys = np.minimum(one, other) * len(labels) + np.maximum(one, other)
    pairs, first, place = np.unique(keys, return_index=True, return_inverse=True)
    if repeats := len(keys) - len(pairs):
        forwards = np.bincount(place, one < other)
        is_mirrored = len(keys) == 2 * len(pairs) and np.all(forwards == 1)
        if weights is None or (is_mirrored and np.array_equal(weights, weights[first][place])):
            notes.append(f"{repeats:,} links repeat another, in either direction, and count once.")
        else:
            notes.append(
                f"{repeats:,} links repeat another, in either direction: their weights add up."
            )
            weights, first = np.asarray(np.bincount(place, weights), float), np.arange(len(pairs))
    for note in notes:
        warn(f"network: {note}")
    if all(type(label) is int and label == k for k, label in enumerate(labels)):
        labels = range(len(labels))
    return Graph.of_links(
        *np.divmod(pairs, len(labels)),
        None if weights is None else weights[first],
        labels,
        *(f"In the network, {note[0].lower()}{note[1:]}" for note in (*read, *notes)),
    )
