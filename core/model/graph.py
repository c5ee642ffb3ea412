"""Edge-weighted graphs with a mass on each vertex."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.solvers.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple weighted graph. Build one with `from_edges`, `from_networkx` or `ewcg.graph`.

    Vertex i is called `labels[i]` and has probability `masses[i]`. `edges` has one row (u, v) of
    vertex numbers per edge, with u < v, in sorted order. `weights` are positive.
    """

    labels: tuple[Hashable, ...]
    masses: FloatArray
    edges: IntArray
    weights: FloatArray

    @property
    def normalized(self) -> FloatArray:
        """The edge weights divided by the largest, so that they are above 0 and at most 1."""
        if not len(self.weights):
            return self.weights
        scaled: FloatArray = self.weights / self.weights.max()
        return np.maximum(scaled, np.finfo(np.float64).tiny, out=scaled)

    @classmethod
    def from_edges(
        cls,
        labels: Iterable[Hashable],
        edges: ArrayLike,
        weights: ArrayLike | None = None,
        masses: ArrayLike | None = None,
    ) -> "Graph":
        """Build a graph from pairs of vertex numbers. Weights default to 1, masses to uniform.

        A repeated edge keeps its largest weight. A weight of zero is no edge. Self loops are
        dropped with a warning.
        """
        names = tuple(labels)
        check_limit("vertices", len(names), "the number of vertices")
        if len(set(names)) != len(names):
            raise InputError("two vertices have the same label")
        pairs = _floats(edges, "edges")
        if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
            raise InputError("edges must be pairs of vertex numbers")
        if not ((pairs >= 0) & (pairs < len(names)) & (pairs == np.floor(pairs))).all():
            raise InputError(f"edges must join vertex numbers from 0 to {len(names) - 1}")
        ends = np.sort(pairs.reshape(-1, 2).astype(np.int64), axis=1)
        given = np.ones(len(ends)) if weights is None else _floats(weights, "edge weights")
        if given.shape != (len(ends),) or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError("each edge needs one finite weight that is not negative")
        loops = ends[:, 0] == ends[:, 1]
        if loops.any():
            where = ", ".join(str(names[v]) for v in np.unique(ends[loops, 0])[:5])
            warnings.warn(f"dropped the self loop at vertex {where}", EwcgWarning, stacklevel=2)
        keep = ~loops & (given > 0)
        keys, at = np.unique(ends[keep, 0] * len(names) + ends[keep, 1], return_inverse=True)
        largest = np.zeros(len(keys))
        np.maximum.at(largest, at, given[keep])
        simple = np.column_stack(np.divmod(keys, max(len(names), 1))).astype(np.int32)
        graph = cls(names, np.ones(len(names)) / max(len(names), 1), simple, largest)
        return graph if masses is None else graph.with_masses(masses)

    def with_masses(self, masses: ArrayLike) -> "Graph":
        """Return the graph with these masses, one per vertex, normalized to sum to one."""
        given = _floats(masses, "masses")
        if given.shape != (len(self.labels),):
            raise InputError(f"there are {given.size} masses for {len(self.labels)} vertices")
        if not (np.isfinite(given) & (given >= 0)).all() or not given.any():
            raise InputError("masses must be finite, not negative, and not all zero")
        given = given / given.max()
        return replace(self, masses=given / given.sum())

    @classmethod
    def from_networkx(cls, graph: Any) -> "Graph":
        """Convert from networkx, reading the attributes `weight` (edges) and `mass` (nodes)."""
        number = {label: i for i, label in enumerate(graph)}
        edges = list(graph.edges(data="weight", default=1.0))
        masses = dict(graph.nodes(data="mass"))
        lacking = [label for label, mass in masses.items() if mass is None]
        if 0 < len(lacking) < len(number):
            raise InputError(f"vertex {lacking[0]!r} has no mass, though others have one")
        return cls.from_edges(
            number,
            [(number[u], number[v]) for u, v, _ in edges],
            [weight for _, _, weight in edges],
            list(masses.values()) if number and not lacking else None,
        )

    def to_networkx(self) -> Any:
        """Convert to a `networkx.Graph` with the attributes `weight` and `mass`."""
        import networkx as nx

        graph = nx.Graph()
        for label, mass in zip(self.labels, self.masses.tolist(), strict=True):
            graph.add_node(label, mass=mass)
        for (u, v), weight in zip(self.edges.tolist(), self.weights.tolist(), strict=True):
            graph.add_edge(self.labels[u], self.labels[v], weight=weight)
        return graph

    def __repr__(self) -> str:
        return f"<Graph: {len(self.labels)} vertices, {len(self.edges)} edges>"


def _floats(values: ArrayLike, what: str) -> FloatArray:
    """Return the values as an array of floats, or raise an `InputError` that names `what`."""
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers: {error}") from error
