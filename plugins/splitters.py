"""The built-in splitters, which divide each edge's weight among b replicas of the graph."""

import numpy as np

from ewcg import Graph, Plugin, Splitter, hookimpl
from ewcg.solvers.arrays import FloatArray


class Waterfill(Splitter):
    """Fills the replicas in turn, so that an edge's separation is ⌈b·w⌉ (the paper's Eq. 3, 4).

    Here w is the edge's weight divided by the largest, and its separation is the least number of
    colors in which its two ends must differ.
    """

    name = "waterfill"

    def split(self, graph: Graph, b: int) -> FloatArray:
        """Return each edge's weight in each replica, with shape (edges, b)."""
        total = b * graph.normalized
        # A rounding error must not raise ⌈b·w⌉. The test is relative, so that no edge is rounded to
        # 0.
        whole = np.rint(total)
        total = np.where(np.abs(total - whole) <= 1e-12 * whole, whole, total)
        replicas: FloatArray = total[:, None] - np.arange(b)
        return np.clip(replicas, 0.0, 1.0, out=replicas)


class Full(Splitter):
    """Puts every edge in every replica, which gives standard fractional coloring."""

    name = "full"

    def split(self, graph: Graph, b: int) -> FloatArray:
        return np.repeat(graph.normalized[:, None], b, axis=1)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Waterfill, Full]
