"""Read graphs in GraphML, with weights on the edges and masses on the nodes."""

from xml.parsers import expat

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.formats.graph_files.lines import amounts
from ewcg.formats.graph_files.lookalikes import refusal
from ewcg.formats.tables.cells import tidy
from ewcg.formats.text import shown
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import FloatArray

_ATTRIBUTES = {"weight": "edge", "mass": "node", "probability": "node"}


def read_graphml(name: str, text: str) -> Graph:
    """Return the one graph in the GraphML `text` of the file `name`.

    Directions are ignored, and nested graphs are flattened.
    """
    return _GraphML(name).read(text)


class _GraphML:
    """Collects the nodes and edges of a document, with their masses and weights."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = expat.ParserCreate()
        self._skipped = 0  # Blank lines in front of the document.
        # Each open element's tag, its attributes, and its number if it is a node or an edge.
        self._open: list[tuple[str, dict[str, str], int]] = []
        self._text: list[str] = []
        self._graphs = 0
        self._nodes: dict[str, int] = {}
        self._edges: list[tuple[str, str, int]] = []
        # For each declared key: "edge" if it is the weight, "node" if the mass, or else None.
        self._keys: dict[str, str | None] = {}
        # The text and line of each node's mass and each edge's weight. The default is at -1.
        self._data: dict[str, dict[int, tuple[str, int]]] = {"node": {}, "edge": {}}

    def read(self, text: str) -> Graph:
        """Parse the document and return its graph, or raise `InputError`."""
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
        """Return the masses of all nodes or the weights of all edges.

        Return None if the file gives none.

        `otherwise` is the text and line for one that has no value. If it is None, that is an error.
        """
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
        return amounts(self._name, what, cells, lines)

    @property
    def _line(self) -> int:
        return self._skipped + self._parser.CurrentLineNumber

    def _error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(f"{self._name}, line {line or self._line}: {reason}")

    def _refuse_entity(self, *declaration: object) -> None:
        raise self._error("XML entities are not read. Write their text in their place")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag, by recording the graph, node, edge or key that it declares."""
        tag = tag.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else ""
        number = -1
        if not parent and tag != "graphml":
            raise refusal(self._name, f"{shown(tag)} in XML")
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
            fits = owner and attributes.get("for", "all") in (owner, "all")
            self._keys[key] = owner if fits else self._keys.get(key)
        self._open.append((tag, attributes, number))
        self._text.clear()

    def _attribute(self, tag: str, attributes: dict[str, str], key: str) -> str:
        if key not in attributes:
            raise self._error(f"the <{tag}> has no {key}")
        return tidy(attributes[key])

    def _end(self, _: str) -> None:
        """Handle a closing tag, by recording its text if that is a mass or a weight."""
        tag, attributes, _number = self._open.pop()
        if not self._open or tag not in ("data", "default"):
            return
        parent, parent_attributes, number = self._open[-1]
        key = parent_attributes.get("id", "") if parent == "key" else attributes.get("key", "")
        owner = self._keys.get(key, _ATTRIBUTES.get(key))
        if owner and parent in (owner, "key") and (parent != "key" or key in self._keys):
            self._data[owner][number] = ("".join(self._text).strip(), self._line)
