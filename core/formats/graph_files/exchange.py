"""Read the graph formats that libraries parse: GML, graph6, Matrix Market and node-link JSON."""

import io
import json
import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.formats.graph_files.attributes import attributed_graph
from ewcg.formats.graph_files.lines import content_lines
from ewcg.formats.text import shown
from ewcg.model.graph import Graph

_NUMBER = r"-?(?:\d++\.?\d*+|\.\d+)(?:[eE][+-]?\d+)?"


@contextmanager
def _parsing(name: str, form: str) -> Iterator[None]:
    """Turn any exception in the block into an `InputError` that says the file is not valid
    `form`.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is not valid {form}: {str(error)[:200]}") from error


def read_gml(name: str, text: str) -> Graph:
    """Return the graph in the GML `text` of the file `name`.

    Vertices are named by their labels if these are distinct, and otherwise by their ids.
    """
    import networkx as nx

    # networkx would read 1e-05 as 1, and refuse a repeated edge or a letter outside ASCII.
    def corrected(match: re.Match[str]) -> str:
        return f"{match[1]}." if match[1] else match[0] + " multigraph 1 " * bool(match[2])

    text = re.sub(r'"[^"]*"|#.*|(?<![\w.])(\d+)(?=[eE][+-]?\d)|(\bgraph\s*\[)', corrected, text)
    with _parsing(name, "GML"):
        lines = text.encode("ascii", "xmlcharrefreplace").decode().split("\n")
        graph = nx.parse_gml(list(filter(str.strip, lines)), label=None)
    labels = {v: own.get("label") for v, own in graph.nodes(data=True)}
    if len({label for label in labels.values() if isinstance(label, str | int)}) < len(labels):
        labels = {v: v for v in graph}
    edges = [(labels[u], labels[v], own) for u, v, own in graph.edges(data=True)]
    return attributed_graph(name, {labels[v]: own for v, own in graph.nodes(data=True)}, edges)


def read_graph6(name: str, text: str) -> Graph:
    """Return the one graph in a `text` in graph6 or sparse6. Its vertices are 0 to N - 1."""
    import networkx as nx

    lines = re.sub(">>(graph|sparse)6<<", "", text).split()
    if len(lines) != 1:
        raise InputError(f"{name} looks like {len(lines):,} graphs in graph6. Keep one in a file")
    if not (match := re.fullmatch(r"(:?)(~~[?-~]{6}|~[?-~]{3}|[?-}])[?-~]*", lines[0])):
        raise InputError(f"{name} is not valid graph6 or sparse6: {shown(lines[0])}")
    digits = match[2][{1: 0, 4: 1, 8: 2}[len(match[2])] :]
    size = sum(ord(digit) - 63 << 6 * k for k, digit in enumerate(reversed(digits)))
    check_limit("vertices", size, f"the number of vertices in {name}")
    with _parsing(name, "graph6"):
        graph = (nx.from_sparse6_bytes if match[1] else nx.from_graph6_bytes)(lines[0].encode())
    return Graph.from_networkx(graph)


def read_matrix_market(name: str, text: str) -> Graph:
    """Return the graph whose edge weights are the square matrix in a Matrix Market `text`.

    Its vertices are 1 to N.
    """
    from scipy.io import mmread
    from scipy.sparse import coo_array

    kinds = r"(coordinate|array)\s+(pattern|integer|real|double)\s+(general|symmetric)"
    if not (banner := re.search(rf"%matrixmarket\s+matrix\s+{kinds}", text.lower())):
        raise InputError(
            f"{name} needs a Matrix Market header for a real matrix, general or symmetric, such as "
            "'%%MatrixMarket matrix coordinate pattern symmetric'"
        )
    sparse, lines = banner[1] == "coordinate", list(content_lines(text)) or [(1, "")]
    value = {"pattern": [], "integer": [r"-?\d+"]}.get(banner[2], [_NUMBER])
    rows = [" ".join(line.split()) for _, line in lines]
    # SciPy stops at a character that it does not expect, and would read 0,5 as 0.
    entry = re.compile(" ".join([r"\d+"] * 2 * sparse + value), re.ASCII)
    first = re.fullmatch(r"(\d{1,9}) \1" + r" (\d{1,18})" * sparse, rows[0], re.ASCII)
    if not first:
        raise InputError(f"{name}: the Matrix Market size {shown(rows[0])} is not that of a square")
    for (line, _), row in zip(lines[1:], rows[1:], strict=True):
        if not entry.fullmatch(row):
            raise InputError(f"{name}, line {line}: {shown(row)} is no entry of this Matrix Market")
    check_limit("vertices", size := int(first[1]), f"the number of vertices in {name}")
    full = size * size if banner[3] == "general" else size * (size + 1) // 2
    if len(rows) - 1 != (count := int(first[2]) if sparse else full):
        raise InputError(f"{name} has {len(rows) - 1:,} Matrix Market entries, not {count:,}")
    if not count:
        return Graph.from_edges(range(1, size + 1), [])
    # SciPy 1.18 warns that it will return another sparse type. Either serves.
    with _parsing(name, "Matrix Market"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`spmatrix`")
        whole = "\n".join(["%%MatrixMarket matrix " + " ".join(banner.groups()), *rows, ""])
        matrix = coo_array(mmread(io.BytesIO(whole.encode())))
    if (matrix.data < 0).any():
        raise InputError(f"{name} has a negative Matrix Market entry, which cannot be a weight")
    ends = list(zip(matrix.row, matrix.col, strict=True))
    return Graph.from_edges(range(1, size + 1), ends, matrix.data)


def read_node_link(name: str, text: str) -> Graph:
    """Return the graph in a JSON `text` that has `nodes`, and `edges` or `links`.

    The ends of an edge are the nodes' ids, or their positions in `nodes`.
    """
    with _parsing(name, "JSON"):
        data = json.loads(text)
    data = data if isinstance(data, dict) else {}
    nodes, keys = data.get("nodes"), [key for key in ("edges", "links") if key in data]
    links = data[keys[0]] if len(keys) == 1 else None
    if not (
        isinstance(nodes, list)
        and isinstance(links, list)
        and all(isinstance(link, dict) and {"source", "target"} <= set(link) for link in links)
    ):
        raise InputError(
            f"{name} is JSON, but not node-link JSON, which has a list of `nodes` and a list of "
            "`edges` or `links`, each with a `source` and a `target`"
        )
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    labels = [_label(node.get("id", node.get("name", k))) for k, node in enumerate(nodes)]
    vertices = dict(zip(labels, nodes, strict=True))
    if len(vertices) < len(nodes):
        raise InputError(f"{name}: two nodes have the same id")
    # D3 gives an edge's end as a position in `nodes`. That is unambiguous only if no id is a
    # number.
    places = dict(enumerate(labels)) if all(isinstance(label, str) for label in labels) else {}

    def end(value: Any) -> Hashable:
        return places.get(value, value) if type(value) is int else _label(value)

    return attributed_graph(
        name, vertices, [(end(e["source"]), end(e["target"]), e) for e in links]
    )


def _label(value: Any) -> Hashable:
    return value if type(value) in (str, int, float) else json.dumps(value)
