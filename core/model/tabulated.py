"""f as a listed table, which is how a Python callable or a nested list is held."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.function import Function
from ewcg.model.instance import Listing
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.enclosure.listed import ListedEncloser
from ewcg.solvers.grouping import RowIndex


class Tabulated(Function):
    """A function given by a list of cells and their values. Source k has `sizes[k]` values.

    Cells that are not listed cannot occur. So a box that holds no listed cell counts as settled,
    and its value means nothing.
    """

    def __init__(
        self, listing: Listing, sizes: Sequence[int], tolerance: Tolerance | None = None
    ) -> None:
        self.listing, self.sizes, self.tolerance = listing, tuple(sizes), tolerance or Tolerance()

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        index, outcomes = self._index
        cells = index.find(list(readings), readings.shape[1])
        if (cells < 0).any():
            raise InputError(f"the readings of row {np.argmin(cells) + 1} are outside the support")
        return self.listing.values[outcomes[cells]]

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        return self._encloser.enclose(low, high)

    def _cells(self) -> tuple[list[IntArray], IntArray]:
        """Return the cells on which f has a value, as a column for each source, and their
        outcomes.
        """
        whole = self.listing.outcomes < len(self.listing.values)
        cells = slice(None) if whole.all() else whole
        return [column[cells] for column in self.listing.columns], self.listing.outcomes[cells]

    @cached_property
    def _index(self) -> tuple[RowIndex, IntArray]:
        """An index that finds a cell by its readings, and the outcome of each cell in it."""
        columns, outcomes = self._cells()
        index = RowIndex(columns, len(outcomes))
        return index, outcomes[index.representatives()]

    @cached_property
    def _encloser(self) -> ListedEncloser:
        return ListedEncloser(*self._cells(), self.listing.values, self.tolerance)
