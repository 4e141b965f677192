"""Whatever a user gives as `network`, turned into a Graph or a RandomGraph."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats, plain
from frsir.errors import ScenarioError, about, unknown, warn
from frsir.networks import files
from frsir.networks.graphs import Graph
from frsir.networks.random_graphs import RandomGraph
from frsir.reading.account import Account, with_account
from frsir.reading.edge_lists import USE, Edges, read_edge_list
from frsir.reading.options import OF_EVERY_TABLE, Choice, is_false, is_table_source
from frsir.reading.text import counted, listed, quoted, read_bytes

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
    keys = (*OF_EVERY_TABLE, *USE.options) if "file" in options else (*RANDOM_KEYS, "file")
    if others := [key for key in options if key not in keys]:
        raise unknown("key of the network,", others[0], keys)
    if "file" not in options:
        return RandomGraph(**options)
    with about("network"):
        return _given_graph(Choice.of(options, USE))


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
    options = dict(current) if isinstance(current, Mapping) else {"file": current}
    return rest | {"network": options | inner}


def _given_graph(choice: Choice) -> Graph:
    source = choice.file
    if isinstance(source, str | os.PathLike):
        return _from_file(choice)
    if is_table_source(source):
        return _tidied(read_edge_list(choice, None))
    if hasattr(source, "is_directed"):
        _refuse_options(choice, "weight")
        return _tidied(_from_networkx(source, choice.weight))
    _refuse_options(choice)
    if hasattr(source, "tocoo"):
        return _from_matrix(source)
    raise ScenarioError(
        f"{checks.shown(source)} is no network. Give RandomGraph(mean_degree=6), which in a file "
        "is network = {mean_degree = 6}, or an edge list as a file or a DataFrame. Give a list of "
        "pairs as networkx.Graph(pairs), and a matrix as scipy.sparse.csr_array(matrix)."
    )


def _refuse_options(choice: Choice, *allowed: str) -> None:
    if others := [key for key in choice.given if key not in allowed]:
        raise ScenarioError(f"{', '.join(others)} is for an edge list: leave it out.")


def _from_file(choice: Choice) -> Graph:
    path = Path(choice.file)
    if path.suffix == ".npz":
        _refuse_options(choice)
        graph = _from_matrix(files.read_npz(path))
        return _accounted(graph, Account(source=str(path), rows=graph.size))
    data = read_bytes(path, limits.EDGE_LIST_BYTES)
    kind = files.format_of(data)
    if kind is None:
        return _tidied(read_edge_list(choice, data))
    _refuse_options(choice, "weight", "encoding")
    if kind == "MatrixMarket":
        matrix = files.read_matrix_market(data, choice)
        if is_false(choice.weight):
            matrix = (matrix != 0).astype(float)
        elif choice.weight is not None:
            raise ScenarioError("A matrix's entries are its weights: give weight as false, or not.")
        steps = ["It was read as MatrixMarket, which numbers people from 1"]
        account = Account(source=str(path), rows=matrix.shape[0], steps=steps)
        return _from_matrix(matrix, first_label=1, account=account)
    graph = files.read_networkx(data, choice, kind)
    edges = _from_networkx(graph, choice.weight)
    taken = [] if edges.weights is None else [str(choice.weight or "weight")]
    others = [quoted(key) for key in files.numeric_attributes(graph) if key not in taken]
    cautions = []
    if others and choice.weight is None:
        cautions.append(
            f"{path}: the links' numbers {listed(others)} were left out. Name the one that is "
            "their weight with network.weight, or set that to false."
        )
    account = Account(
        source=str(path),
        rows=len(edges.one),
        columns={"weight": quoted(taken[0])} if taken else {},
        steps=[f"It was read as {kind}, with a row for each link"],
        left_out=[f"the links' {listed(others)}"] if others else [],
        cautions=cautions,
    )
    return _tidied(edges._replace(account=account))


def _from_networkx(graph: Any, weight: Any) -> Edges:
    if graph.is_directed():
        raise ScenarioError(
            "The graph is directed, but a link infects both ways. If that is right for it, give "
            "NetworkX's graph.to_undirected()."
        )
    key = "weight" if weight is None else str(weight)
    labels, edges = tuple(graph.nodes), graph.edges(data=key, default=None)
    files.require_size(len(labels), len(edges))
    place = {label: number for number, label in enumerate(labels)}
    ends = np.fromiter(((place[a], place[b]) for a, b, _ in edges), (np.int32, 2))
    one, other = ends.reshape(-1, 2).T
    given = [each for *_, each in edges]
    if all(each is None for each in given) or is_false(weight):
        if weight is not None and not is_false(weight):
            raise unknown("attribute of the links,", key, files.numeric_attributes(graph))
        return Edges(one, other, None, labels)
    weights = [1.0 if each is None else checks.number("a link's weight", each) for each in given]
    return Edges(one, other, np.array(weights), labels)


def _from_matrix(matrix: Any, first_label: int = 0, account: Account | None = None) -> Graph:
    from scipy import sparse

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ScenarioError(f"The matrix has the shape {matrix.shape}: give a square one.")
    files.require_size(matrix.shape[0], matrix.nnz // 2)
    matrix = sparse.csr_array(matrix)
    _require_weights(matrix.data)
    if (matrix != matrix.T).nnz:
        raise ScenarioError(
            "The matrix is not symmetric, but a link infects both ways. If that is right for it, "
            "give SciPy's matrix.maximum(matrix.T)."
        )
    labels: Sequence[int] = range(first_label, first_label + matrix.shape[0])
    if first_label:
        labels = tuple(labels)  # a range is saved as its length alone
    is_tidy = matrix.has_canonical_format and matrix.data.all() and not matrix.diagonal().any()
    if is_tidy and matrix.nnz:
        return _accounted(Graph.of_matrix(matrix, labels), account)  # with no more copies
    edges = sparse.triu(matrix, format="coo")
    edges.sum_duplicates()
    return _tidied(Edges(edges.row, edges.col, edges.data.astype(float), labels, account=account))


def _require_weights(weights: Any) -> None:
    is_valid = (weights >= 0) & (weights <= limits.MAGNITUDE)
    if not is_valid.all():
        checks.number("a link's weight", weights[~is_valid][0], at_most=limits.MAGNITUDE)


def _tidied(edges: Edges) -> Graph:
    """Without self-loops or edges of weight 0, and with each pair once."""
    one, other, weights, labels, read, account = edges
    if len(labels) < 2:
        raise ScenarioError(f"The graph has {len(labels)} nodes: give one with at least two.")
    files.require_size(len(labels), len(one))
    notes, left_out, kept = [], [], one != other
    if loops := int(np.sum(~kept)):
        notes.append(f"{loops:,} links from a person to themselves were left out.")
        left_out.append(f"{counted(loops, 'link')} from a person to themselves")
    if weights is not None:
        _require_weights(weights)
        if weightless := int(np.sum(kept & (weights == 0))):
            left_out.append(f"{counted(weightless, 'link')} of weight 0")
        kept &= weights > 0
    if not kept.all():
        one, other, weights = one[kept], other[kept], None if weights is None else weights[kept]
    bits = len(labels).bit_length()
    keys = np.minimum(one, other).astype(np.int64) << bits | np.maximum(one, other)
    pairs, weights, merged = _merged(keys, one < other, weights)
    if account:
        steps = account.steps + [note.removesuffix(".") for note in merged]
        account = replace(account, steps=steps, left_out=account.left_out + left_out)
    notes += merged
    for note in notes:
        warn(f"network: {note}")
    if type(labels) is tuple and all(type(at) is int and at == k for k, at in enumerate(labels)):
        labels = range(len(labels))
    smaller, larger = (pairs >> bits).astype(np.int32), pairs.astype(np.int32) & (2**bits - 1)
    notes = [f"In the network, {note[0].lower()}{note[1:]}" for note in (*read, *notes)]
    # In this order each person's neighbours come out sorted, which saves SciPy the work.
    return _accounted(Graph.of_edges(larger, smaller, weights, labels, *notes), account)


def _merged(
    keys: Any, is_forward: Any, weights: Floats | None
) -> tuple[Any, Floats | None, list[str]]:
    """Each pair once, with its weight, and notes on those that were repeated."""
    once = "links repeat another, in either direction, and count once."
    keys, order = (np.sort(keys), None) if weights is None else _sorted_with_order(keys)
    is_first = np.diff(keys, prepend=-1) > 0
    repeats = len(keys) - int(is_first.sum())
    pairs = keys[is_first] if repeats else keys
    if weights is None or order is None:
        return pairs, None, [f"{repeats:,} {once}"] if repeats else []
    if not repeats:
        return pairs, weights[order], []
    place = np.empty(len(keys), np.int64)
    place[order] = np.cumsum(is_first) - 1
    sums, first = np.bincount(place, weights), weights[order[is_first]]
    is_mirrored = (np.bincount(place) == 2) & (np.bincount(place, is_forward) == 1)
    is_mirrored &= sums == 2 * first
    notes = []
    if mirrored := int(is_mirrored.sum()):
        notes.append(f"{mirrored:,} {once}")
    if added := repeats - mirrored:
        notes.append(f"{added:,} links repeat another, in either direction: their weights add up.")
    return pairs, np.where(is_mirrored, first, sums), notes


def _sorted_with_order(keys: Any) -> tuple[Any, Any]:
    """NumPy sorts several times as fast as it finds an order, so each key carries its place."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(keys)
        return keys[order], order
    packed = np.sort(keys << bits | np.arange(len(keys)))
    return packed >> bits, packed & (2**bits - 1)


def _accounted(graph: Graph, account: Account | None) -> Graph:
    if account is None:
        return graph
    account.warn("network")
    edges = len(graph.neighbours) // 2
    labels = ", ".join(quoted(str(label)[:40]) for label in graph.labels[:3])
    what = f"links among {graph.size:,} people, whose labels start with {labels}"
    if len(graph.weights):
        what += f". The weights add up to {graph.weights.sum() / 2:,.12g}"
    return with_account(graph, replace(account, total=edges, total_of=what))
