"""Merge vertices that get the same colors."""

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


def contract(separation: IntArray, classes: IntArray) -> IntArray:
    """Return the largest separation between each two of the classes 0, 1, …, none of them empty."""
    members = [np.flatnonzero(classes == k) for k in range(int(classes.max()) + 1)]
    rows = np.array([separation[group].max(axis=0) for group in members])
    return np.array([rows[:, group].max(axis=1) for group in members])


def submatrix(matrix: IntArray, vertices: IntArray) -> IntArray:
    """Return the rows and columns of these vertices, in C order."""
    return matrix.take(vertices, axis=0).take(vertices, axis=1)
