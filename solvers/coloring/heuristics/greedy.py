"""First-fit b-fold colorings.

Here and in the sibling modules, `separation` is a symmetric int16 matrix with 0 for no edge, and
vertices u and v may share at most b - separation[u, v] colors.
"""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel


def dsatur(separation: IntArray, b: int) -> IntArray:
    """Return a first-fit coloring of shape (vertices, b), in the DSATUR order.

    The next vertex is the one whose neighbors have the most colors, and then the one of largest
    degree. For b > 1, neighbors with the same highest color count once, by their largest
    separation.
    """
    return _color(separation, b, True)


def largest_first(separation: IntArray, b: int) -> IntArray:
    """Return a first-fit coloring of shape (vertices, b), in order of falling degree.

    An edge counts toward the degree as much as its separation.
    """
    return _color(separation, b, False)


def _color(separation: IntArray, b: int, saturate: bool) -> IntArray:
    """Return a first-fit coloring, in the DSATUR order if `saturate` and else by falling degree."""
    separation = np.ascontiguousarray(separation, dtype=np.int16)
    size = len(separation)
    colors = np.zeros((size, b), dtype=np.int32)
    priority = separation.sum(axis=1, dtype=np.int64)
    # Pages of this table are touched only as colors appear.
    seen = np.zeros((size if saturate else 0, size), dtype=np.int16)
    most_light = 0
    if b > 1 and size:
        most_light = int(((separation > 0) & (separation < b)).sum(axis=1).max())
    by_color = np.full((4, size * b), -1, dtype=np.int32)
    holders = np.empty((most_light * b, 2), dtype=np.int32)
    _first_fit(separation, colors, priority, seen, by_color, holders, np.empty(size, np.int32))
    return colors


@kernel
def _first_fit(
    separation: IntArray,
    colors: IntArray,
    priority: IntArray,
    seen: IntArray,
    by_color: IntArray,
    holders: IntArray,
    slack: IntArray,
) -> None:
    """Fill `colors` by giving each vertex in turn the b lowest colors that its neighbors allow.

    The vertex of highest `priority` is next, and a colored vertex has the priority -1. `holders`
    has a linked list for each color, of the neighbors that may still share it. The entries of
    `barred` and `listed` hold the vertex for which they were last set, so they never need clearing.
    """
    size, b = colors.shape
    barred, listed, head, seen_row = by_color[0], by_color[1], by_color[2], by_color[3]
    rows = 0
    for _ in range(size):
        v = 0
        for u in range(size):
            if priority[u] > priority[v]:
                v = u
        priority[v] = -1
        entries = 0
        for u in range(size):
            if (priority[u] < 0) & (separation[v, u] > 0):
                slack[u] = b - separation[v, u]
                for i in range(b):
                    c = colors[u, i]
                    if slack[u] <= 0:
                        barred[c] = v
                    else:
                        holders[entries, 0] = u
                        holders[entries, 1] = head[c] if listed[c] == v else -1
                        head[c], listed[c] = entries, v
                        entries += 1
        color = -1
        for i in range(b):
            color += 1
            while barred[color] == v:
                color += 1
            colors[v, i] = color
            entry = head[color] if listed[color] == v else -1
            while entry >= 0:
                u = holders[entry, 0]
                slack[u] -= 1
                if slack[u] == 0:
                    for j in range(b):
                        barred[colors[u, j]] = v
                entry = holders[entry, 1]
        if seen.shape[0]:
            if seen_row[color] < 0:
                seen_row[color] = rows
                rows += 1
            row = seen_row[color]
            for u in range(size):
                increase = separation[v, u] - seen[row, u]
                if (increase > 0) & (priority[u] >= 0):
                    seen[row, u] = separation[v, u]
                    priority[u] += increase << 32  # Saturation outranks any degree.
