"""Ways to split a weighted graph into b replicas."""

import numpy as np

from ewcg import Graph, Plugin, Splitter, hookimpl
from ewcg.solvers.arrays import FloatArray


class Waterfill(Splitter):
    """Fill the replicas in turn, so that an edge's separation is ⌈b·w⌉ (the paper's Eq. 3, 4)."""

    name = "waterfill"

    def split(self, graph: Graph, b: int) -> FloatArray:
        total = b * graph.normalized
        # Float noise must not move the ceiling. The test is relative, so no edge vanishes.
        whole = np.rint(total)
        total = np.where(np.abs(total - whole) <= 1e-12 * whole, whole, total)
        replicas: FloatArray = total[:, None] - np.arange(b)
        return np.clip(replicas, 0.0, 1.0, out=replicas)


class Full(Splitter):
    """Every edge in every replica: standard fractional coloring."""

    name = "full"

    def split(self, graph: Graph, b: int) -> FloatArray:
        return np.repeat(graph.normalized[:, None], b, axis=1)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Waterfill, Full]
