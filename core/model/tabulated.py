"""f as a listed table, for callables and nested lists."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.function import Function
from ewcg.model.instance import Listing
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.grouping import RowIndex


class Tabulated(Function):
    """f on the cells of a listing. Source k has `sizes[k]` values; other cells cannot occur."""

    def __init__(
        self, listing: Listing, sizes: Sequence[int], tolerance: Tolerance | None = None
    ) -> None:
        self.listing, self.sizes, self.tolerance = listing, tuple(sizes), tolerance or Tolerance()
        self._index = RowIndex(listing.columns, len(listing.outcomes))
        self._outcomes = listing.outcomes[self._index.representatives()]

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        cells = self._index.find(list(readings), readings.shape[1])
        if (cells < 0).any():
            raise InputError(f"the readings of row {np.argmin(cells) + 1} are outside the support")
        return self.listing.values[self._outcomes[cells]]

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        cells = self._index.find(list(low), low.shape[1])
        points = (cells >= 0) & (low == high).all(axis=0)
        return Enclosure.exact(self.listing.values[self._outcomes[cells] * points], points)
