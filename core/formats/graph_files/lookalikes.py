"""Detect files that split into two or three fields a line, but are not plain edge lists."""

import re
import warnings
from collections.abc import Sequence

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.graph_files.lines import is_value

Rows = Sequence[Sequence[str]]

SIF = "Cytoscape's SIF format"

_RELATIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}  # The usual ones in SIF.
_WHOLE = re.compile("0|[1-9][0-9]{0,8}")
_SYNTAX = re.compile(r"[{}]|--|->|<-|^[-=:]$|^<.*>$|[:;]$")


def refusal(name: str, kind: str) -> InputError:
    """Return the error for the file `name`, which is in the format `kind` that is not read."""
    return InputError(
        f"{name} looks like {kind}, which is not read. Save it as an edge list under the header "
        "source,target, or as DIMACS, GraphML, GML, DOT, graph6, Matrix Market or node-link JSON"
    )


def is_syntax(label: str) -> bool:
    """Tell whether a label looks like part of a file format's syntax: `a--b`, `1:` or `(1`."""
    unbalanced = any(label.count(a) != label.count(b) for a, b in ("()", "[]"))
    return unbalanced or bool(_SYNTAX.search(label))


def check_shape(name: str, rows: Rows) -> None:
    """Raise `InputError` if rows with no header look like another format, and not like an edge
    list.
    """
    square = len(rows) > 2 and all(len(row) == len(rows) for row in rows)
    if square and all(is_value(cell) for row in rows for cell in row):
        hollow = not any(row[k].strip("0.e+") for k, row in enumerate(rows))
        if hollow or len(rows) > 3 or list(map(tuple, rows)) == list(zip(*rows, strict=True)):
            raise refusal(name, "an adjacency matrix")
    if _is_sif(rows):
        raise refusal(name, SIF)
    lists = {row[0]: row[1:] for row in rows}
    if len(lists) == len(rows) and max(map(len, rows), default=0) > 2:
        ragged = len(set(map(len, rows))) > 1
        if _mutual(lists) or (ragged and all(v in lists for row in rows for v in row)):
            raise refusal(name, "an adjacency list")
    if len(rows) > 1 and all(row[0] == "e" and _numbers(row[1:3]) and row[2:] for row in rows):
        raise refusal(name, "DIMACS without its line 'p edge VERTICES EDGES'")
    if len(rows) > 2 and rows[0][1:] and rows[0][0] == str(len(rows) - 1):
        lists = {str(v): row for v, row in enumerate(rows[1:], 1)}
        if _mutual(lists) and rows[0][1] == f"{sum(map(len, rows[1:])) / 2:.0f}":
            raise refusal(name, "a METIS file")


def _is_sif(rows: Rows) -> bool:
    """Tell whether each edge is a vertex, one of a few words for its kind, and more vertices."""
    edges = [row for row in rows if len(row) > 1]
    kinds, tails = {row[1] for row in edges}, {row[0] for row in edges}
    heads = {label for row in edges for label in row[2:]}
    if (
        not edges
        or min(map(len, edges)) < 3
        or kinds & (tails | heads)
        or not all(k[:1].isalpha() for k in kinds)
    ):
        return False
    return kinds <= _RELATIONS or (2 * len(kinds) <= min(len(edges), 8) and bool(tails & heads))


def counted(name: str, rows: Rows) -> tuple[int, list[str]]:
    """Detect first rows that give the numbers of vertices and edges, and warn of them.

    Return how many such rows there are, and the labels of the vertices if these are numbered.
    """
    start = 2 if [len(row) for row in rows[:2]] == [1, 1] else 1
    head, edges = _numbers([cell for row in rows[:start] for cell in row]), rows[start:]
    if not head or not edges or any(len(row) < 2 for row in edges):
        return 0, []
    labels = {label for row in edges for label in row[:2]}
    size, numbers = head[0], _numbers(list(labels))
    low = 0 if "0" in labels else 1
    fits = max(numbers) < size + low if numbers else len(labels) == size
    # Each edge may be listed in both directions.
    listed = head[-1] > 0 and len(edges) in (head[-1], 2 * head[-1])
    if not (fits or listed if len(head) == 1 else fits and listed and head[-2] == size):
        return 0, []
    warnings.warn(
        f"{name} starts with {' '.join(map(str, head))}, which is read as counts of the vertices "
        "or edges. If it is part of the graph, put the header 'source target' above it",
        EwcgWarning,
        stacklevel=4,
    )
    if not (fits and numbers):
        return start, []
    check_limit("vertices", size, f"the number of vertices in {name}")
    return start, [str(v) for v in range(low, low + size)]


def _numbers(cells: Sequence[str]) -> list[int]:
    return list(map(int, cells)) if all(map(_WHOLE.fullmatch, cells)) else []


def _mutual(lists: dict[str, Sequence[str]]) -> bool:
    """Tell whether the lists of neighbors hold each edge in both directions."""
    pairs = {(u, v) for u, row in lists.items() for v in row}
    return all((v, u) in pairs for u, v in pairs)
