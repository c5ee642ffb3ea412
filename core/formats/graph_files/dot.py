"""Read Graphviz's DOT language. networkx with pydot would lose the edges inside subgraphs."""

import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import pairwise, product

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.formats.graph_files.attributes import attributed_graph
from ewcg.formats.text import shown
from ewcg.model.graph import Graph

_LETTER = r"A-Za-z_\x80-\U0010ffff"
_TOKEN = re.compile(
    r"(?P<blank>\s+|(?://|#).*|/\*(?s:.*?)\*/)"
    r'|"(?P<quoted>(?:[^"\\]|\\(?s:.))*+)"'
    rf"|(?P<bare>[{_LETTER}][{_LETTER}0-9]*|-?(?:\.[0-9]+|[0-9]++\.?+[0-9]*+)(?![{_LETTER}.]))"
    r"|--|->|[0-9]+|."
)
_ANGLES = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_MOST_EDGES = 1 << 24  # One short statement can join every pair of vertices.

Settings = dict[str, str]


def read_dot(name: str, text: str) -> Graph:
    """Return the graph in the DOT `text` of the file `name`. Directions and ports are ignored."""
    return _Dot(name, text).read()


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    """Yield the kind, text and offset of each DOT token.

    A keyword or punctuation is its own kind.
    """
    at = 0
    while match := _TOKEN.match(text, at):
        word, at = match[0], match.end()
        if word == "<":  # A string of HTML, which ends where its brackets balance.
            depth = 1
            while depth and (angle := _ANGLES.search(text, at)):
                depth, at = depth + (1 if angle[0] == "<" else -1), angle.end()
            yield "<" if depth else "name", text[match.end() : at - 1], match.start()
        elif match["quoted"] is not None:
            yield "name", match["quoted"].replace("\\\n", "").replace('\\"', '"'), match.start()
        elif not match["blank"]:
            named = match["bare"] and word.lower() not in _KEYWORDS
            yield "name" if named else word.lower().replace("->", "--"), word, match.start()
    yield "end", "the end", len(text.rstrip())


class _Dot:
    """A recursive-descent parser that collects the vertices and edges of one graph."""

    def __init__(self, name: str, text: str) -> None:
        self._name, self._text, self._tokens = name, text, _tokens(text)
        self._next = next(self._tokens)
        self._vertices: dict[Hashable, Settings] = {}
        self._edges: list[tuple[str, str, Settings]] = []
        # Each subgraph's vertices and own defaults, which it keeps when it is opened again.
        self._subgraphs: dict[tuple[str, ...], tuple[dict[str, None], dict[str, Settings]]] = {}
        self._named_edges: dict[tuple[str, ...], Settings] = {}
        self._strict = self._directed = False

    def read(self) -> Graph:
        """Parse the whole text, and return its graph."""
        self._strict, self._directed = self._skip("strict"), self._skip("digraph")
        if not self._directed:
            self._take("graph")
        if self._next[0] == "name":
            self._word()
        self._block((), {}, {})
        self._skip(";")
        if self._next[0] != "end":
            self._take("the end of the file, which holds one graph")
        return attributed_graph(self._name, self._vertices, self._edges)

    def _take(self, kind: str) -> str:
        """Consume the next token and return its text.

        Raise `InputError` if it is not of this kind.
        """
        found, word, at = self._next
        if found != kind:
            line, wanted = self._text.count("\n", 0, at) + 1, kind.replace("name", "a name")
            raise InputError(f"{self._name}, line {line}: DOT needs {wanted}, not {shown(word)}")
        self._next = next(self._tokens)
        return word

    def _skip(self, kind: str) -> bool:
        return self._next[0] == kind and bool(self._take(kind))

    def _word(self) -> str:
        word = self._take("name")
        while self._skip("+"):
            word += self._take("name")
        return word

    def _settings(self) -> Settings:
        """Parse any lists of the form [key=value, …], and return their attributes."""
        settings = {}
        while self._skip("["):
            while not self._skip("]"):
                key = self._word()
                self._take("=")
                settings[key] = self._word()
                if not self._skip(","):
                    self._skip(";")
        return settings

    def _block(self, path: tuple[str, ...], node: Settings, edge: Settings) -> list[str]:
        """Parse a block of statements in braces, and return the vertices in it.

        `node` and `edge` are the default attributes, and `path` names the enclosing subgraphs.
        """
        members, own = self._subgraphs.setdefault(path, ({}, {"node": {}, "edge": {}, "graph": {}}))
        defaults = {"node": node | own["node"], "edge": edge | own["edge"], "graph": {}}
        self._take("{")
        while not self._skip("}"):
            if (kind := self._next[0]) in defaults:
                self._take(kind)
                own[kind] |= self._settings()
                defaults[kind] |= own[kind]
            elif not self._skip(";"):
                ends = [self._end(path, defaults["node"], defaults["edge"])]
                while self._skip("--"):
                    ends.append(self._end(path, defaults["node"], defaults["edge"]))
                members |= dict.fromkeys(label for end in ends for label in end)
                settings = self._settings()
                for label in ends[0] if len(ends) == 1 and kind == "name" else ():
                    self._vertices[label] |= settings
                for tails, heads in pairwise(ends):
                    if len(self._edges) + len(tails) * len(heads) > _MOST_EDGES:
                        raise InputError(f"{self._name} has over {_MOST_EDGES:,} edges")
                    self._join(product(tails, heads), defaults["edge"], settings)
        return list(members)

    def _join(self, pairs: Iterable[tuple[str, str]], defaults: Settings, given: Settings) -> None:
        """Add an edge for each pair of vertices, with the `given` attributes on top of the
        `defaults`.

        In a strict graph, or with the same `key`, a repeated edge updates the earlier one.
        """
        settings = defaults | given
        if not (self._strict or "key" in given):
            self._edges += [(u, v, settings) for u, v in pairs]
            return
        for u, v in pairs:
            ends = (u, v) if self._directed else sorted((u, v))
            identity = (*ends, "" if self._strict else given["key"])
            if identity not in self._named_edges:
                self._named_edges[identity] = dict(settings)
                self._edges.append((u, v, self._named_edges[identity]))
            self._named_edges[identity] |= given

    def _end(self, path: tuple[str, ...], node: Settings, edge: Settings) -> list[str]:
        """Parse one end of an edge, which is a subgraph or a list of vertices, and return its
        vertices.
        """
        if self._skip("subgraph") or self._next[0] == "{":
            own = self._word() if self._next[0] == "name" else f"\0{self._next[2]}"
            return self._block((*path, own), node, edge)
        labels: list[str] = []
        while not labels or self._skip(","):
            label = self._word()
            if not labels and self._skip("="):  # An attribute of the graph.
                self._word()
                return []
            while self._skip(":"):
                self._word()
            labels.append(label)
            self._vertices.setdefault(label, dict(node))
            check_limit("vertices", len(self._vertices), f"the number of vertices in {self._name}")
        return labels
