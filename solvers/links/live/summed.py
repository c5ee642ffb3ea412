"""A fast and exact test of whether a small function is constant on a box."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.growth import Bounded

_SOURCES, _CELLS = 4, 1 << 17


class SummedTable:
    """Tests whether a small function with no tolerance is constant on a box, by prefix sums.

    Where it is not constant, `enclose` gives infinite bounds.

    The distinct values of f are numbered. f is constant on a box if the sum of its cells' numbers,
    and that of their squares, are what they would be if all cells had the first cell's number. The
    table gives both sums from the box's corners.
    """

    def __init__(self, f: Bounded, sizes: Sequence[int]) -> None:
        cells = np.indices(sizes).reshape(len(sizes), -1)
        self._f, self._sizes, self._cells = f, sizes, f.enclose(cells, cells)
        numbers: dict[object, int] = {}
        values = zip(self._cells.value.tolist(), self._cells.settled.tolist(), strict=True)
        ids = np.array([numbers.setdefault(v, len(numbers) + 1) if s else 0 for v, s in values])
        self._powers = np.stack([ids, ids**2], axis=1)
        sums = np.pad(self._powers.reshape(*sizes, 2), [(1, 0)] * len(sizes) + [(0, 0)])
        for axis in range(len(sizes)):
            sums = sums.cumsum(axis)
        self._sums = sums
        self._upper = np.array(list(itertools.product((0, 1), repeat=len(sizes)))).T[:, None]
        self._signs = (-1) ** (1 - self._upper).sum(axis=0)[0]

    @staticmethod
    def fits(sizes: Sequence[int]) -> bool:
        """Say whether sources of these sizes make a table that is small enough."""
        return len(sizes) <= _SOURCES and math.prod(sizes) <= _CELLS

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        widths, first = high - low + 1, np.ravel_multi_index(tuple(low), self._sizes)
        sums = self._signs @ self._sums[tuple(low[:, :, None] + self._upper * widths[:, :, None])]
        constant = (sums == widths.prod(axis=0)[:, None] * self._powers[first]).all(axis=1)
        settled, cells = constant & self._cells.settled[first], self._cells
        bounds = (np.where(settled, cells.low[first], sign * np.inf) for sign in (-1, 1))
        return Enclosure(cells.value[first], settled, *bounds)

    def matters(self, low: IntArray, high: IntArray) -> BoolArray:
        return self._f.matters(low, high)
