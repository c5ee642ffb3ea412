"""Merge the vertices that a best coloring need not tell apart."""

from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, sum_by


@dataclass(frozen=True, eq=False)
class Quotient:
    """A graph without twins. Vertex v of the original became `groups[v]`."""

    separation: IntArray
    masses: FloatArray
    groups: IntArray


def merge_twins(separation: IntArray, masses: FloatArray) -> Quotient:
    """Merge vertices whose rows are equal.

    Either of two twins may take the other's colors. That adds no color, and since entropy is
    concave, one of the two ways does not raise it.
    """
    numbers: dict[bytes, int] = {}
    groups = np.array(
        [numbers.setdefault(row.tobytes(), len(numbers)) for row in separation], dtype=np.int64
    )
    if len(numbers) < len(groups):
        separation = submatrix(separation, np.unique(groups, return_index=True)[1])
    return Quotient(np.ascontiguousarray(separation, np.int16), sum_by(groups, masses), groups)


def submatrix(matrix: IntArray, vertices: IntArray) -> IntArray:
    """Return the rows and columns of these vertices, in C order."""
    return matrix.take(vertices, axis=0).take(vertices, axis=1)
