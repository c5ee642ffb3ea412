"""Sums over pairs of conflicting cells, which give a characteristic graph its edges and weights."""

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.jit import fast_kernel, kernel

# The matrix is processed in tiles of this many rows and columns, which fit in the CPU's cache.
_ROWS = 8
_COLUMNS = 256
_CELLS = 1 << 16  # The work between two checks for Ctrl-C.


def conflict_sums(
    size: int,
    vertices: IntArray,
    others: IntArray,
    outcomes: IntArray,
    terms: FloatArray,
    upto: IntArray | None = None,
) -> FloatArray:
    """Return the (size, size) matrix of Σ_y [f(u,y) ≠ f(v,y)]·(term(u,y) + term(v,y)), for u < v.

    The arrays have one entry per cell: its vertex, its y, the number of its outcome of f, and its
    term. The sum runs over the y at which both cells exist, and each (vertex, y) occurs at most
    once. With `upto`, cell i accepts any outcome from `outcomes[i]` to `upto[i]`, and two cells
    differ only if they accept none in common.
    """
    sums = np.zeros((size, size))
    width = int(others.max(initial=0)) + 1
    if upto is not None or size * width > 3 * len(terms):
        order = np.lexsort((vertices, others))
        starts = np.searchsorted(others[order], np.arange(width + 1))
        least = outcomes[order].astype(np.int32)
        most = least if upto is None else upto[order].astype(np.int32)
        cells = vertices[order].astype(np.int32), least, most, terms[order]
        # Visit the cells in order of vertex, so that the row being written stays in the cache.
        visits = np.argsort(cells[0], kind="stable")
        ends = starts[1:][others[order][visits]]
        for first in range(0, len(visits), _CELLS):
            _add_cells(sums, visits[first : first + _CELLS], ends[first : first + _CELLS], *cells)
        return sums
    table = np.full((size, width), -1, dtype=np.int32)
    table[vertices, others] = outcomes
    dense = np.zeros((size, width))
    dense[vertices, others] = terms
    for left in range(0, width, _COLUMNS):
        band = table[:, left : left + _COLUMNS].copy(), dense[:, left : left + _COLUMNS].copy()
        for first in range(0, size, _ROWS):
            _add_rows(sums, *band, first, min(first + _ROWS, size))
    return sums


@kernel
def _add_cells(
    sums: FloatArray,
    visits: IntArray,
    ends: IntArray,
    vertices: IntArray,
    least: IntArray,
    most: IntArray,
    terms: FloatArray,
) -> None:
    """For each cell in `visits`, add to `sums` its conflicts with the later cells of the same y.

    Cells are sorted by y, and those of `visits[k]`'s y end before `ends[k]`.
    """
    for k in range(len(visits)):
        i = visits[k]
        row, low, high, term = sums[vertices[i]], least[i], most[i], terms[i]
        for j in range(np.uint64(i + 1), np.uint64(ends[k])):
            if (least[j] > high) | (most[j] < low):
                row[np.uint32(vertices[j])] += term + terms[j]


@fast_kernel
def _add_rows(sums: FloatArray, table: IntArray, terms: FloatArray, first: int, last: int) -> None:
    """Add to `sums` the conflicts of the vertices from `first` to `last` with all later vertices.

    `table[v, y]` is the outcome of a cell, or -1 if there is none, and `terms[v, y]` is its term.
    """
    for v in range(first + 1, len(table)):
        fv, tv = table[v], terms[v]
        for u in range(first, min(last, v)):
            fu, tu = table[u], terms[u]
            total = 0.0
            for y in range(len(fu)):
                both = tu[y] + tv[y]
                total += both if (fu[y] != fv[y]) & ((fu[y] | fv[y]) >= 0) else 0.0
            sums[u, v] += total
