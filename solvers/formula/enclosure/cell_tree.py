"""A search tree that finds the least and the greatest rank among the listed cells in a box."""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

_LEAF = 16
_NONE = 2**31 - 1


class CellTree:
    """A binary tree over cells, each with a value index for each source and a rank.

    The cells are sorted in Z order, which keeps near cells together. Each node holds bounds on the
    indices and the ranks of the cells below it.
    """

    def __init__(self, columns: Sequence[IntArray], ranks: IntArray) -> None:
        order = np.argsort(_z_order(columns))
        self._cells = np.empty((len(ranks), len(columns) + 1), dtype=np.int32)
        for k, column in enumerate([*columns, ranks]):
            self._cells[:, k] = column[order]
        starts = np.arange(0, len(ranks), _LEAF)
        leaves = 1 << (len(starts) - 1).bit_length()
        self._bounds = []
        for pick, blank in ((np.minimum, _NONE), (np.maximum, -1)):
            nodes = np.full((2 * leaves, len(columns) + 1), blank, dtype=np.int32)
            nodes[leaves : leaves + len(starts)] = pick.reduceat(self._cells, starts)
            for level in range(leaves.bit_length() - 2, -1, -1):
                below = nodes[2 << level : 4 << level]
                nodes[1 << level : 2 << level] = pick(below[::2], below[1::2])
            self._bounds.append(nodes)

    def extremes(self, low: IntArray, high: IntArray) -> tuple[IntArray, IntArray]:
        """Return the least and the greatest rank in each box.

        For a box with no cells, the first result is greater than the second.
        """
        low, high = (np.array(end.T, dtype=np.int32, order="C") for end in (low, high))
        first, last = np.full(len(low), _NONE, np.int32), np.full(len(low), -1, np.int32)
        _search(self._cells, self._bounds[0], self._bounds[1], low, high, first, last)
        return first, last


def _z_order(columns: Sequence[IntArray]) -> IntArray:
    """Return each cell's sort key, which interleaves up to 62 leading bits of its indices."""
    sizes = [int(column.max()) + 1 for column in columns]
    bits = [
        (depth, k, bit)
        for k, size in enumerate(sizes)
        for depth, bit in enumerate(reversed(range((size - 1).bit_length())))
    ]
    spreads = [np.zeros(size, dtype=np.int64) for size in sizes]
    for place, (_, k, bit) in enumerate(sorted(bits)[:62]):
        spreads[k] |= (np.arange(sizes[k]) >> bit & 1) << 61 - place
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for spread, column in zip(spreads, columns, strict=True):
        key |= spread[column]
    return key


@kernel
def _search(
    cells: IntArray,
    least: IntArray,
    most: IntArray,
    low: IntArray,
    high: IntArray,
    first: IntArray,
    last: IntArray,
) -> None:
    """Lower `first` and raise `last` to the ranks of the cells in each box from `low` to `high`.

    `least` and `most` hold the nodes' bounds. The last column of those and of `cells` is the rank.
    """
    rank, leaves = low.shape[1], len(least) // 2
    for row in range(len(low)):
        node = 1
        while node:
            useful = least[node, rank] < first[row] or most[node, rank] > last[row]
            inside = True
            for k in range(rank):
                useful &= least[node, k] <= high[row, k] and most[node, k] >= low[row, k]
                inside &= least[node, k] >= low[row, k] and most[node, k] <= high[row, k]
            if useful and inside:
                first[row] = min(first[row], least[node, rank])
                last[row] = max(last[row], most[node, rank])
            elif useful and node < leaves:
                node *= 2
                continue
            elif useful:
                start = (node - leaves) * _LEAF
                for cell in range(start, min(start + _LEAF, len(cells))):
                    inside = True
                    for k in range(rank):
                        inside &= low[row, k] <= cells[cell, k] <= high[row, k]
                    if inside:
                        first[row] = min(first[row], cells[cell, rank])
                        last[row] = max(last[row], cells[cell, rank])
            while node & 1:  # Climb to the next subtree on the right.
                node >>= 1
            node += node > 0
