"""Graphs in the formats that SciPy and NetworkX read: .npz, MatrixMarket, GML and GraphML."""

import io
import numbers
import re
import zipfile
from pathlib import Path
from typing import Any

from frsir import checks, limits
from frsir.errors import ScenarioError
from frsir.reading.options import Choice
from frsir.reading.text import counted, decode, readings

_SIGNS = {
    "MatrixMarket": rb"\A\s*%+ ?MatrixMarket",
    "GraphML": rb"<graphml[\s>]",
    "GML": rb"(?m)^\s*graph\s*\[",
}


def format_of(data: bytes) -> str | None:
    """By what the file starts with, whatever it is called."""
    start = data[:4000].translate(None, b"\0").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return next((name for name, sign in _SIGNS.items() if re.search(sign, start, re.I)), None)


def require_size(nodes: int, edges: int) -> None:
    way_out = "Use a part of the graph, or a RandomGraph with its degrees."
    checks.whole("The number of nodes", nodes, least=0, most=limits.NODES, way_out=way_out)
    checks.whole("The number of links", edges, least=0, most=limits.LINKS, way_out=way_out)


def read_npz(path: Path) -> Any:
    from scipy import sparse

    try:
        with zipfile.ZipFile(path) as archive:
            require_size(0, sum(each.file_size for each in archive.infolist()) // 50)
        return sparse.load_npz(path)
    except ScenarioError:
        raise
    except (OSError, KeyError, zipfile.BadZipFile, ValueError) as error:
        raise ScenarioError(
            f"Cannot read {path} ({error}): check the path, and save it with scipy.sparse.save_npz."
        ) from None


def read_matrix_market(data: bytes, choice: Choice) -> Any:
    from scipy import io as scipy_io
    from scipy import sparse

    text = decode(data, Path(choice.file), choice.encoding).text
    data = re.sub(r"\A\s*%+ ?MatrixMarket", "%%MatrixMarket", text, flags=re.I).encode()
    try:
        rows, columns, entries, form, kind, symmetry = scipy_io.mminfo(io.BytesIO(data))
        require_size(max(rows, columns), entries // 2)
        if kind == "complex" or entries > len(data):
            raise ValueError("its entries are complex, or fewer than it says")
        # SciPy would read 0,5 as 0, and skip whatever follows the cells that it expects.
        body = re.sub(r"(?m)^\s*%.*", "", text)
        if odd := re.search(r"[^\d\s+-]" if kind != "real" else r"[^\d\s.eE+-]", body):
            raise ValueError(f"it has {odd[0]!r} among its {kind} entries")
        cells = 1 if form == "array" else 2 if kind == "pattern" else 3
        if re.search(rf"\n[ \t]*(\S+[ \t]+){{{cells}}}\S", body.strip()):
            raise ValueError(f"a row of its {kind} entries has more than {counted(cells, 'cell')}")
        given = sparse.coo_array(scipy_io.mmread(io.BytesIO(data.rstrip() + b"\n")))
        matrix = sparse.csr_array(given)  # which adds up repeated entries
        if kind == "pattern":
            return (matrix != 0).astype(float)
        if symmetry != "general" and matrix.nnz < given.nnz:
            raise ValueError(f"it is {symmetry}, so it must list each pair once, but it does not")
        return matrix
    except ScenarioError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise _unreadable(choice, "MatrixMarket", error) from None


def read_networkx(data: bytes, choice: Choice, kind: str) -> Any:
    import networkx

    if len(data) > limits.FILE_BYTES:
        raise ScenarioError(
            f"{choice.file} is past the limit of {limits.FILE_BYTES >> 20} MB for {kind}: give "
            "the graph as an edge list."
        )
    try:
        if kind == "GraphML":
            if len(re.findall(rb"<graph[\s>]", data)) > 1:
                raise ValueError("it holds several graphs, and frsir needs one")
            graph = networkx.read_graphml(io.BytesIO(data))
            for *_, attributes in graph.edges(data=True):
                attributes.update(graph.graph.get("edge_default", {}) | attributes)
            return graph
        text = decode(data, Path(choice.file), choice.encoding).text
        graph = networkx.parse_gml(text, label=None)
    except Exception as error:  # a damaged file raises errors of many kinds
        raise _unreadable(choice, kind, error) from None
    labels = networkx.get_node_attributes(graph, "label")
    return (
        networkx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph
    )


def numeric_attributes(graph: Any) -> list[str]:
    """Those of its edges."""
    items = (item for *_, attributes in graph.edges(data=True) for item in attributes.items())
    found = {key for key, value in items if isinstance(value, numbers.Real) or readings(str(value))}
    return sorted(found - {"id", "label"})


def _unreadable(choice: Choice, kind: str, error: Exception) -> ScenarioError:
    return ScenarioError(
        f"Cannot read {choice.file} as {kind} ({error}): correct it, or export it again."
    )
