"""Read graphs from DIMACS files, GraphML and edge lists, and vertex masses from a list."""

import csv
import math
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.cells import NumberColumn, is_missing_number, number_readings, tidy
from ewcg.formats.text import PathLike, file_name, read_text, shown
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import FloatArray

_COMMENTS = ("#", "%", "//", "```")


def read_graph(path: PathLike) -> Graph:
    """Read a graph. The suffix tells the format or, if it is not a known one, the content."""
    name, text = file_name(path), read_text(path, comments=(*_COMMENTS, "c "))
    if not text.strip():
        raise InputError(f"{name} is empty")
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix in (".col", ".clq", ".dimacs"):
        return _read_dimacs(name, text)
    if suffix in (".graphml", ".xml") or _XML.match(text):
        return _GraphML(name).read(text)
    if suffix not in (".csv", ".tsv", ".edges", ".edgelist") and _DIMACS.search(text):
        return _read_dimacs(name, text)
    return _read_edge_list(name, text)


def read_masses(path: PathLike) -> FloatArray:
    """Read one mass per line, not normalized. Blank lines, comments and a heading are skipped."""
    name = file_name(path)
    rows = [(n, line.strip(' \t,;"')) for n, line in _content_lines(read_text(path))]
    rows = [(number, cell) for number, cell in rows if cell]
    while rows and rows[0][1][0].isalpha() and not _is_value(rows[0][1]):
        del rows[0]
    masses = _amounts(name, "mass", [cell for _, cell in rows], [number for number, _ in rows])
    if not masses.any():
        raise InputError(f"{name} holds no positive mass. It needs one number on each line")
    return masses


def _content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines that are neither blank nor comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if (bare := line.strip()) and not bare.startswith(_COMMENTS):
            yield number, line.partition(" #")[0] if '"' not in line else line


def _is_value(cell: str) -> bool:
    """Tell whether the cell stands where a number should, and so is not a heading."""
    return bool(number_readings(cell)) or is_missing_number(cell) or cell.lower() == "inf"


def _amounts(name: str, what: str, cells: Sequence[str], lines: Sequence[int]) -> FloatArray:
    """Read weights or masses: finite numbers, or fractions such as 1/3, that are not negative."""
    column = NumberColumn("Write it with a decimal point, and nothing between the thousands")
    values = dict.fromkeys(cells, 0.0)
    column.learn(values)
    for cell in values:
        try:
            if fraction := re.fullmatch(r"(\d{1,18}) */ *([1-9]\d{0,17})", cell):
                values[cell] = int(fraction[1]) / int(fraction[2])
            else:
                values[cell] = column.read(cell)
            if not 0 <= values[cell] < math.inf:
                raise InputError(f"{shown(cell)} must be a finite number that is not negative")
        except InputError as error:
            line = lines[cells.index(cell)]
            raise InputError(f"{name}, line {line}: the {what} {error}") from None
    return np.array([values[cell] for cell in cells], dtype=np.float64)


# DIMACS

_DIMACS = re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+", re.MULTILINE | re.IGNORECASE)
_PROBLEM = re.compile(r"p (?:edges?|col|graph|band) (\d{1,18})(?: (\d{1,18}))?", re.ASCII)
# A run of plain edge lines, which NumPy reads at once, or any one line.
_RUN = re.compile(r"((?:e[ \t]+[0-9]{1,9}[ \t]+[0-9]{1,9}[ \t]*\n){1,4096})|.*\n")


def _read_dimacs(name: str, text: str) -> Graph:
    size, claimed, line = -1, 0, 1
    ends = array("i")
    weighted: list[int] = []  # The edges that have a weight, then each weight and its line.
    cells: list[str] = []
    lines: list[int] = []
    for match in _RUN.finditer(text + "\n"):
        words = ["e"] if match[1] else match[0].lower().partition("#")[0].split()
        if not words or words[0][0] == "c" or words[0].startswith(_COMMENTS):
            pass
        elif words[0] == "p" and size < 0 and (problem := _PROBLEM.fullmatch(" ".join(words))):
            size, claimed = int(problem[1]), int(problem[2] or 0)
            check_limit("vertices", size, f"the number of vertices in {name}")
        elif size >= 0 and words[0] == "e" and (match[1] or _is_edge(words)):
            run = match[1].replace("e", " ") if match[1] else " ".join(words[1:3])
            vertices = np.fromstring(run, dtype=np.intc, sep=" ")
            if len(outside := np.flatnonzero((vertices < 1) | (vertices > size))):
                raise InputError(
                    f"{name}, line {line + outside[0] // 2}: there is no vertex "
                    f"{vertices[outside[0]]}. The p line numbers them from 1 to {size}"
                )
            if len(words) == 4:
                weighted.append(len(ends) // 2)
                cells.append(words[3])
                lines.append(line)
            ends.frombytes(vertices.tobytes())
        elif words[0] not in ("n", "d", "v", "x"):  # These describe vertices and the generator.
            expected = "p edge VERTICES EDGES" if size < 0 else "e VERTEX VERTEX"
            raise InputError(
                f"{name}, line {line}: expected '{expected}', not {shown(match[0].strip())}"
            )
        line += match[0].count("\n")
    if size < 0:
        raise InputError(f"{name} has no line 'p edge VERTICES EDGES', which DIMACS needs")
    count = len(ends) // 2
    if count < 0.9 * claimed and 2 * count != claimed:  # Many headers count each edge twice.
        warnings.warn(
            f"{name} lists {count:,} edges, but its header says {claimed:,}. Was it cut short?",
            EwcgWarning,
            stacklevel=3,
        )
    weights = np.ones(count)
    weights[weighted] = _amounts(name, "weight", cells, lines)
    return Graph.from_edges(range(1, size + 1), np.reshape(ends, (-1, 2)) - 1, weights)


def _is_edge(words: list[str]) -> bool:
    return len(words) in (3, 4) and all(re.fullmatch("[0-9]{1,9}", word) for word in words[1:3])


# GraphML

_XML = re.compile(r"\s*(?:```.*\s*)?<(?:\?xml|!|(?:\w+:)?graphml)")
_ATTRIBUTES = {"weight": "edge", "mass": "node", "probability": "node"}


class _GraphML:
    """Collects the nodes and edges of a document, with their masses and weights."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = expat.ParserCreate()
        self._skipped = 0  # Blank lines in front of the document.
        self._open: list[tuple[str, dict[str, str], int]] = []  # Tag, attributes, node or edge.
        self._text: list[str] = []
        self._graphs = 0
        self._nodes: dict[str, int] = {}
        self._edges: list[tuple[str, str, int]] = []
        self._keys: dict[str, str] = {}
        # The text and line of each node's mass and each edge's weight. The default is at -1.
        self._data: dict[str, dict[int, tuple[str, int]]] = {"node": {}, "edge": {}}

    def read(self, text: str) -> Graph:
        body = text.lstrip()
        self._skipped = text.count("\n", 0, len(text) - len(body))
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            raise self._error(f"this is not valid XML: {expat.ErrorString(error.code)}") from None
        if not self._graphs:
            raise InputError(f"{self._name} has no <graph> element, which GraphML needs")
        for *ends, line in self._edges:
            for end in ends:
                if end not in self._nodes:
                    raise self._error(f"the edge ends at {shown(end)}, which has no <node>", line)
        pairs = [(self._nodes[u], self._nodes[v]) for u, v, _ in self._edges]
        weights = self._values("edge", "weight", len(pairs), ("1", 0))
        masses = self._values("node", "mass", len(self._nodes), None)
        if masses is not None and not masses.any():
            raise InputError(f"{self._name}: every mass is zero")
        return Graph.from_edges(self._nodes, pairs, weights, masses)

    def _values(
        self, tag: str, what: str, count: int, otherwise: tuple[str, int] | None
    ) -> FloatArray | None:
        given = self._data[tag]
        if not given or not count:
            return None
        cells, lines = [], []
        for k in range(count):
            if (entry := given.get(k) or given.get(-1) or otherwise) is None:
                label = shown(list(self._nodes)[k])
                raise InputError(f"{self._name}: node {label} has no mass, though others have one")
            cells.append(entry[0])
            lines.append(entry[1])
        return _amounts(self._name, what, cells, lines)

    @property
    def _line(self) -> int:
        return self._skipped + self._parser.CurrentLineNumber

    def _error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(f"{self._name}, line {line or self._line}: {reason}")

    def _refuse_entity(self, *declaration: object) -> None:
        raise self._error("XML entities are not read. Write their text in their place")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else ""
        number = -1
        if tag == "graph" and parent == "graphml":
            self._graphs += 1
            if self._graphs > 1:
                raise self._error("a second <graph> starts here. Keep one in each file")
        elif tag == "hyperedge":
            raise self._error("a <hyperedge> cannot be colored. Replace it with edges")
        elif tag == "node" and parent == "graph":
            label, number = self._attribute(tag, attributes, "id"), len(self._nodes)
            if self._nodes.setdefault(label, number) != number:
                raise self._error(f"a second node is called {shown(label)}")
            check_limit("vertices", number + 1, f"the number of vertices read from {self._name}")
        elif tag == "edge" and parent == "graph":
            u, v = (self._attribute(tag, attributes, end) for end in ("source", "target"))
            number = len(self._edges)
            self._edges.append((u, v, self._line))
        elif tag == "key":
            key = attributes.get("id", "")
            owner = _ATTRIBUTES.get(attributes.get("attr.name", key).strip().lower())
            if owner and attributes.get("for", "all") in (owner, "all"):
                self._keys[key] = owner
        self._open.append((tag, attributes, number))
        self._text.clear()

    def _attribute(self, tag: str, attributes: dict[str, str], key: str) -> str:
        if key not in attributes:
            raise self._error(f"the <{tag}> has no {key}")
        return tidy(attributes[key])

    def _end(self, _: str) -> None:
        tag, attributes, _number = self._open.pop()
        if not self._open or tag not in ("data", "default"):
            return
        parent, parent_attributes, number = self._open[-1]
        key = parent_attributes.get("id", "") if parent == "key" else attributes.get("key", "")
        owner = self._keys.get(key, _ATTRIBUTES.get(key))
        if owner and parent in (owner, "key") and (parent != "key" or key in self._keys):
            self._data[owner][number] = ("".join(self._text).strip(), self._line)


# Edge lists

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("u", "v"), ("node1", "node2")),
    *(("vertex1", "vertex2"), ("tail", "head"), ("start", "end")),
)
_NETWORKX = re.compile(r"\{(?:.*'weight': (?:np\.\w+\()?([^,)}]+))?.*\}\s*$")
_TITLE_LINES = 20


def _read_edge_list(name: str, text: str) -> Graph:
    content = list(_content_lines(text))
    if content and re.fullmatch(r'"?sep=."?', content[0][1].strip()):
        del content[0]
    start, delimiter, width, (u, v, w) = _layout(name, content)
    numbers: dict[str, int] = {}
    ends, lines, cells = array("i"), array("i"), []
    for line, written in content[start:]:
        row = _fields(written, delimiter)
        if len(row) > width:
            raise InputError(
                f"{name}, line {line}: expected two vertices and perhaps a weight, but "
                f"{shown(written)} has {len(row)} fields. Put quotes around a label that holds "
                "the separator, or add a header that names source, target and weight"
            )
        if not row:
            continue
        row += [""] * (width + 1 - len(row))
        weight = row[w]
        pair = [numbers.setdefault(label, len(numbers)) for label in (row[u], row[v]) if label]
        if len(pair) == 2:
            ends.extend(pair)
            lines.append(line)
            cells.append(weight)
        elif weight or not pair:
            raise InputError(f"{name}, line {line}: the edge {shown(written)} lacks a vertex")
        check_limit("vertices", len(numbers), f"the number of vertices read from {name}")
    if not numbers:
        raise InputError(
            f"{name} lists no edges. Each line needs two vertices, and may add a weight"
        )
    if any(cells) and not all(cells):
        raise InputError(
            f"{name}, line {lines[cells.index('')]}: the edge has no weight, though others have "
            "one. Give it one"
        )
    weights = _amounts(name, "weight", cells, lines) if any(cells) else None
    return Graph.from_edges(numbers, np.reshape(ends, (-1, 2)), weights)


def _fields(line: str, delimiter: str) -> list[str]:
    """Split a line, and drop empty fields at its end. A space stands for any run of blanks."""
    if delimiter == " " and "{" in line:  # networkx writes: 1 2 {'weight': 0.5}
        line = _NETWORKX.sub(lambda match: match[1] or "", line)
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        row = line.split(None if delimiter == " " else delimiter)
    row = [field.strip() for field in row] if line.isascii() else [tidy(field) for field in row]
    while row and not row[-1]:
        row.pop()
    return row


def _layout(
    name: str, content: list[tuple[int, str]]
) -> tuple[int, str, int, tuple[int, int, int]]:
    """Return the first line of edges, the delimiter, the most fields, and the columns u, v, w."""
    lines = [line for _, line in content]
    delimiter = _delimiter(lines[:1000])
    for start, line in enumerate(lines[:_TITLE_LINES], 1):
        row = _fields(line, delimiter)
        words = [re.sub(r"[\s_]", "", field.lower()) for field in row]
        named = next((pair for pair in _ENDS if set(pair) <= set(words)), None)
        if len(row) > 2 and not any(map(_is_value, row[:3])):
            heading = named or "weight" in words or start == 1
        else:  # With no weights, only a pair of labels that never come again is a header.
            heading = named and not any(
                set(row) & set(_fields(other, delimiter)) for other in lines[start:]
            )
        if heading and (len(row) > 3 or not any(map(_is_value, row))):
            w = words.index("weight") if "weight" in words else len(row)
            others = [k for k in range(len(row)) if k != w]
            u, v = map(words.index, named) if named else others[:2]
            if w == len(row) == 3 and {u, v} == {0, 1}:
                w = 2
            return start, delimiter, len(row), (u, v, w)
    return 0, delimiter, 3, (0, 1, 2)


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
