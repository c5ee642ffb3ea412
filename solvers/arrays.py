"""The array types that the solvers share, and entropies and sums of probability masses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]

_PART = 1 << 20  # Longer arrays are handled without temporaries of their own size.


def phi(masses: FloatArray) -> FloatArray:
    """Return -x·log₂ x for each mass x, and 0 where x is 0. Entropy is the sum of these terms."""
    terms: FloatArray = -masses * np.log2(np.where(masses > 0, masses, 1.0))
    return terms


def entropy(masses: FloatArray) -> float:
    """Return the entropy in bits of a PMF of any shape."""
    flat = np.ravel(masses)
    return max(0.0, float(sum(phi(flat[i : i + _PART]).sum() for i in range(0, len(flat), _PART))))


def sum_by(groups: IntArray, masses: FloatArray, size: int = 0) -> FloatArray:
    """Return the total mass of each group, where `masses[i]` belongs to group `groups[i]`.

    Groups are numbered from 0, and the result has at least `size` entries.
    """
    if len(groups) <= _PART:
        return np.asarray(np.bincount(groups, masses, size), dtype=np.float64)
    totals = np.zeros(max(size, int(groups.max()) + 1))
    np.add.at(totals, groups, masses)  # Unlike bincount, it does not copy the groups as int64.
    return totals


def pooled_pmf(colors: IntArray, masses: FloatArray) -> FloatArray:
    """Return the paper's PMF of the colors of a b-fold coloring.

    `colors` has shape (vertices, b) and `masses` shape (vertices,). Each of a vertex's b colors
    gets 1/b of its mass.
    """
    b = colors.shape[1]
    return sum_by(colors.ravel(), np.repeat(masses / b, b))


def draw(pmf: FloatArray, count: int, seed: int) -> IntArray:
    """Return the flat indices of `count` independent draws from a PMF of any shape."""
    cells = np.random.default_rng([seed, 1]).choice(pmf.size, count, p=pmf.ravel() / pmf.sum())
    return cells.astype(np.int32)
