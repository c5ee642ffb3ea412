"""The bipartite graph between one source and all the others, and the characteristic graph of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Projection:
    """The cells that can occur, as one source sees them. This is the input of a `WeightRule`.

    Each array has one entry per cell. Cell i pairs this source's vertex `vertices[i]`, which is
    below `size`, with `others[i]`, which numbers what the receiver knows of all other sources. It
    has the probability `probabilities[i]`, and `outcomes[i]` numbers the value of f there. Two
    cells *conflict* when they have the same `others` and different `outcomes`. With a tolerance,
    they conflict only if no one value is within the tolerance of both.
    """

    size: int
    vertices: IntArray
    others: IntArray
    probabilities: FloatArray
    outcomes: IntArray
    # With a tolerance: the ranks of the least and greatest acceptable f in each cell.
    _accepted: tuple[IntArray, IntArray] | None = None

    def __post_init__(self) -> None:
        # Plugins get read-only views, because the arrays are too large to copy for each one.
        for name in ("vertices", "others", "probabilities", "outcomes"):
            object.__setattr__(self, name, _read_only(getattr(self, name)))

    @property
    def edges(self) -> IntArray:
        """The edges (u, v) of the characteristic graph, which join the vertices of conflicting
        cells.
        """
        return self._weighted_edges[0]

    def conflict_sum(self, terms: FloatArray) -> FloatArray:
        """Return, for each edge, the sum of `terms[i] + terms[j]` over its conflicting cells i and
        j.
        """
        if terms is self.probabilities:
            return self._weighted_edges[1]
        terms = np.asarray(terms, dtype=np.float64)
        if terms.shape != self.probabilities.shape:
            raise ValueError("conflict_sum needs one term per cell")
        return self._sums(terms)[self.edges[:, 0], self.edges[:, 1]]

    @cached_property
    def _weighted_edges(self) -> tuple[IntArray, FloatArray]:
        """The edges, and for each the probability of its conflicting cells."""
        sums = self._sums(self.probabilities)
        return _read_only(np.argwhere(sums).astype(np.int32)), sums[sums > 0]

    def _sums(self, terms: FloatArray) -> FloatArray:
        """Return the (size, size) matrix of what `conflict_sum` adds up, in its upper triangle."""
        from ewcg.solvers.coloring.conflicts import conflict_sums

        least, most = self._accepted or (self.outcomes, None)
        return conflict_sums(self.size, self.vertices, self.others, least, terms, most)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of the array that cannot be written to."""
    view = array.view()
    view.setflags(write=False)
    return view
