"""Operations on graphs that are held as matrices, and the value of a coloring."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, pooled_pmf, sum_by
from ewcg.solvers.grouping import compact


def check_adjacency(adjacency: BoolArray) -> None:
    """Raise `ValueError` unless the matrix is square and Boolean."""
    if adjacency.dtype != np.bool_ or adjacency.shape != (len(adjacency),) * 2:
        raise ValueError("the adjacency matrix must be square and Boolean")


def induced(matrix: NDArray[Any], vertices: IntArray) -> NDArray[Any]:
    """Return the submatrix with the rows and columns of these vertices, in C order."""
    return matrix.take(vertices, axis=0).take(vertices, axis=1)


def complement(adjacency: BoolArray) -> BoolArray:
    """Return the adjacency matrix of the complement graph, which has no self loops."""
    result = ~adjacency
    np.fill_diagonal(result, False)
    return result


def is_complete(adjacency: BoolArray) -> bool:
    """Say whether every two vertices are adjacent."""
    return int(np.count_nonzero(adjacency)) == adjacency.size - len(adjacency)


def equal_rows(matrix: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Group equal rows. Return the index of each group's first row, and each row's group."""
    kinds: dict[bytes, int] = {}
    rows = np.packbits(matrix, axis=1) if matrix.dtype == np.bool_ else matrix
    labels = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in rows], dtype=np.intp)
    return np.unique(labels, return_index=True)[1], labels


def merge_twins(separation: IntArray, masses: FloatArray) -> tuple[IntArray, FloatArray, IntArray]:
    """Merge twins, which are vertices with the same separations from all vertices.

    Return the merged graph's separations and masses, and each original vertex's merged vertex. The
    optimum is unchanged, because either of two twins may take the other's colors. That adds no
    color, and since entropy is concave, one of the two ways does not raise it.
    """
    first, groups = equal_rows(separation)
    merged = induced(separation, first) if len(first) < len(groups) else separation
    return np.ascontiguousarray(merged, np.int16), sum_by(groups, masses), groups


def components(linked: BoolArray) -> tuple[IntArray, list[IntArray]]:
    """Return the number of each vertex's connected component, and the components, smallest first.

    `linked` is the adjacency matrix. A component is an array of its vertices.
    """
    labels: IntArray = np.arange(len(linked))
    unseen = np.count_nonzero(linked, axis=1) > linked.diagonal()
    for root in np.flatnonzero(unseen):
        frontier = np.array([root] if unseen[root] else [], dtype=np.int64)
        while len(frontier):
            labels[frontier], unseen[frontier] = root, False
            frontier = np.flatnonzero(linked[frontier].any(axis=0) & unseen)
    labels = compact(labels)
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))
    return labels, sorted(parts[:-1], key=len)


def classes_of(colors: IntArray) -> BoolArray:
    """Turn colors of shape (vertices, b) into a Boolean matrix of shape (colors, vertices)."""
    numbers = compact(colors)
    classes = np.zeros((numbers.max(initial=-1) + 1, len(colors)), dtype=np.bool_)
    classes[numbers, np.arange(len(colors))[:, None]] = True
    return classes


def distinct(classes: BoolArray) -> BoolArray:
    """Return the rows of a Boolean matrix of classes, without repeated or empty rows."""
    classes = classes[classes.any(axis=1)]
    return classes[equal_rows(classes)[0]]


def score(colors: IntArray, masses: FloatArray, objective: str) -> float:
    """Return the objective of `colors`, of shape (vertices, b), for vertices of these `masses`.

    That is the number of colors if `objective` is "colors", and else the pooled entropy in bits.
    """
    if objective == "colors":
        return float(len(np.unique(colors)))
    return entropy(pooled_pmf(compact(colors), masses))


def score_given(colors: IntArray, joint: FloatArray) -> float:
    """Return H(color | Y) in bits, where `joint` is the matrix of P(vertex, Y = y).

    `colors` has shape (vertices, b), and each of a vertex's colors gets 1/b of its mass.
    """
    numbers = compact(colors)
    pooled = np.zeros((numbers.max() + 1, joint.shape[1]))
    for column in numbers.T:
        np.add.at(pooled, column, joint)
    return max(0.0, entropy(pooled / colors.shape[1]) - entropy(joint.sum(axis=0)))
