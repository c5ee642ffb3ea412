"""Read edge lists, which have two vertex labels on each line and perhaps a weight."""

import re
import warnings
from array import array
from itertools import compress

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.graph_files.lines import (
    TITLE_LINES,
    amounts,
    content_lines,
    is_value,
    split_fields,
)
from ewcg.formats.graph_files.lookalikes import check_shape, counted, is_syntax, refusal
from ewcg.formats.text import shown
from ewcg.model.graph import Graph

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("u", "v"), ("node1", "node2")),
    *(("vertex1", "vertex2"), ("tail", "head"), ("start", "end")),
)
_INDEX = ("", "unnamed:0", "index", "id")
_NETWORKX = re.compile(r"\{(?:.*'weight': (?:np\.\w+\()?([^,)}]+))?.*\}\s*$")


def read_edge_list(name: str, text: str) -> Graph:
    """Return the graph in the edge list `text` of the file `name`.

    Vertices are numbered in order of appearance. A label alone on a line is a vertex.
    """
    if error := re.search(r"(?m)(?:^|[,;\t])(#N/A|#[A-Z/0]{3,5}[!?])", text):
        line = text.count("\n", 0, error.end()) + 1
        raise InputError(f"{name}, line {line}: a spreadsheet left the error {error[1]}")
    content = list(content_lines(text))
    if content and re.fullmatch(r'"?sep=."?', content[0][1].strip()):
        del content[0]
    delimiter = _delimiter([line for _, line in content[:1000]])
    rows = [_fields(line, delimiter) for _, line in content]
    content, rows = list(compress(content, rows)), list(filter(None, rows))
    if len(rows) > 1 and not rows[0][0] and rows[0][1:] == [row[0] for row in rows[1:]]:
        raise refusal(name, "an adjacency matrix")
    start, width, (u, v, w) = _layout(name, rows)
    numbers: dict[str, int] = {}
    if bare := not start:
        check_shape(name, rows)
        start, labels = counted(name, rows)
        numbers = {label: k for k, label in enumerate(labels)}
    ends, lines, cells = array("i"), array("i"), []
    for (line, written), row in zip(content[start:], rows[start:], strict=True):
        if written.count('"') % 2:
            raise InputError(f"{name}, line {line}: a quote is not closed in {shown(written)}")
        if bare and '"' not in written and _is_not_an_edge(row):
            raise InputError(
                f"{name}, line {line}: {shown(written)} does not look like an edge or a vertex, "
                "so this may not be an edge list. If it is, put the header source,target above it"
            )
        if len(row) > width:
            raise InputError(
                f"{name}, line {line}: expected two vertices and perhaps a weight, but "
                f"{shown(written)} has {len(row)} fields. Put quotes around a label that holds "
                "the separator, or add a header that names source, target and weight"
            )
        row = row + [""] * (width + 1 - len(row))
        weight = row[w]
        pair = [numbers.setdefault(label, len(numbers)) for label in (row[u], row[v]) if label]
        if len(pair) == 2:
            ends.extend(pair)
            lines.append(line)
            cells.append(weight)
        elif weight or not pair:
            raise InputError(f"{name}, line {line}: the edge {shown(written)} lacks a vertex")
        check_limit("vertices", len(numbers), f"the number of vertices read from {name}")
    if not cells and (bare or not numbers):
        raise InputError(
            f"{name} lists no edges. Each line needs two vertices, and may add a weight"
        )
    if label := next((label for label in numbers if f"{label}.0" in numbers), None):
        message = f"{name}: {shown(label)} and {shown(label + '.0')} are read as two vertices"
        warnings.warn(f"{message}, as labels are text", EwcgWarning, stacklevel=3)
    if any(cells) and not all(cells):
        warnings.warn(
            f"{name}, line {lines[cells.index('')]}: the edge has no weight, though others have "
            "one. Such edges get the weight 1",
            EwcgWarning,
            stacklevel=3,
        )
    if bare and _looks_like_heading(rows[0][:2], rows[1:]):
        warnings.warn(
            f"{name}, line {content[0][0]} is read as part of the graph, but its labels occur "
            "nowhere else. If it is a header or a title, write source,target in its place",
            EwcgWarning,
            stacklevel=3,
        )
    weights = amounts(name, "weight", [cell or "1" for cell in cells], lines)
    return Graph.from_edges(numbers, np.reshape(ends, (-1, 2)), weights)


def _is_not_an_edge(row: list[str]) -> bool:
    """Tell whether a row looks like another format's syntax or a title, or was not split."""
    unsplit = len(row) == 1 and re.search(r"[\s,;|]", row[0])
    return bool(unsplit) or not row[0] or any(map(is_syntax, row[:2]))


def _looks_like_heading(first: list[str], rest: list[list[str]]) -> bool:
    """Tell whether the first labels are words that occur nowhere else, while others recur."""
    if any(map(is_value, first)) or any(label in first for row in rest for label in row[:2]):
        return False
    labels = [label for row in rest for label in row[:2]]
    return len(set(labels)) < len(labels) and any(len(label) > 2 for label in first)


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and line.rstrip().endswith("}"):  # networkx writes: 1 2 {'weight': 0.5}
        line = _NETWORKX.sub(lambda match: match[1] or "", line)
    return split_fields(line, delimiter)


def _layout(name: str, table: list[list[str]]) -> tuple[int, int, tuple[int, int, int]]:
    """Find an edge list's header, and return its layout.

    That is the index of the first row of edges, the most fields in a row, and the columns of the
    two vertices and the weight.
    """
    rows = table[:TITLE_LINES]
    for start, row in enumerate(rows, 1):
        if any(map(is_value, filter(None, row))):
            continue
        words = [re.sub(r"[\s_]", "", field.lower()) for field in row]
        w = words.index("weight") if "weight" in words else len(row)
        named = next((pair for pair in _ENDS if set(pair) <= set(words)), None)
        if named:
            u, v = map(words.index, named)
            # With no weights, "u v" may be an edge. It is one if either label comes again.
            again = any(set(row) & set(other) for other in table[start:])
            if len(row) > 2 or not again:
                return start, len(row), (u, v, 2 if w == len(row) == 3 and u + v == 1 else w)
        elif w < len(row):
            columns = [k for k, word in enumerate(words) if k != w and word not in _INDEX]
            if len(columns) < 2:
                raise InputError(f"{name} needs two columns of vertices beside the weights")
            return start, len(row), (columns[0], columns[1], w)
    # The first column is a row index.
    if len(rows) > 1 and not rows[0][0] and rows[1][0] and len(rows[0]) in (3, 4):
        return 1, len(rows[0]), (1, 2, 3)
    # Other names make a header only where they stand above numbers: weights, or every label.
    if len(rows) < 2 or len(rows[0]) != len(rows[1]) or any(map(is_value, rows[0])):
        return 0, 3, (0, 1, 2)
    numbered = len(rows) > 2 and all(field.isdigit() for row in rows[1:] for field in row)
    weighted = len(rows[0]) == 3 and rows[0][2][:1].isalpha()
    weighted &= not any(label in row[:2] for row in table[1:] for label in rows[0][:2])
    return int(weighted or (numbered and len(rows[0]) == 2)), 3, (0, 1, 2)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that most lines have, preferring those that labels seldom hold."""
    bare = [re.sub(r'"[^"]*"|\{.*\}', "_", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;, "}
    # In "a b 0,5" the comma is a decimal mark, and in "a b\t1" the tab is one more blank.
    for mark, pattern in ((",", r"[^\s,]+\s+[^\s,]+\s+\d+,\d+"), ("\t", r"\S+ +\S+\t+[\d.,]+")):
        if counts[mark] == sum(bool(re.fullmatch(pattern, line)) for line in bare):
            counts[mark] = 0
    most = max(counts.values())
    return next(mark for mark, count in counts.items() if 2 * count >= most)
