"""Bounds on a function that is given as a list of cells, not as a formula."""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.enclosure.distinct import without_repeats
from ewcg.solvers.formula.enclosure.spans import Span, of_values, unbounded
from ewcg.solvers.formula.enclosure.tolerance import admissible, short_decimal
from ewcg.solvers.formula.expression.ratios import Array, short_decimals


class ListedEncloser:
    """Bounds a listed function exactly.

    Cell i has the value index `columns[k][i]` of each source k, and f is `values[outcomes[i]]`
    there.
    """

    def __init__(
        self, columns: Sequence[IntArray], outcomes: IntArray, values: Array, tolerance: Tolerance
    ) -> None:
        from ewcg.solvers.formula.enclosure.cell_tree import CellTree

        # Outcomes are ranked with the numbers first and in order, then booleans, then text.
        kinds = np.full(len(values), int(values.dtype == np.bool_))
        if values.dtype == object:
            kinds = np.array([{bool: 1, str: 2}.get(type(value), 0) for value in values])
        numbers = np.where(kinds == 2, 0, values).astype(np.float64)
        order = np.lexsort((numbers, kinds))
        self._values, self._kinds, numbers = values[order], kinds[order], numbers[order]
        self._tree = CellTree(columns, np.argsort(order).astype(np.int32)[outcomes])
        self._numbers = numbers
        self.tolerance = tolerance if (kinds == 0).any() else Tolerance()
        if self.tolerance:
            written = short_decimals(numbers)
            self._each = of_values(numbers if written is None else written, {})
            if values.dtype != object:
                self._values = numbers

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on f for each box of value indices from `low` to `high`, of shape (sources,
        boxes).

        A box on which one value is right, within the tolerance, is marked as settled and has that
        value.
        """
        with np.errstate(all="ignore"):
            return without_repeats(self._enclose, low, high)

    def _enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on f for some boxes, from the least and the greatest listed outcome in
        each.
        """
        first, last = self._tree.extremes(low, high)
        settled, empty = first >= last, first > last
        first[empty] = last[empty] = 0
        value, kind = self._values[first], self._kinds[last]
        if self.tolerance:
            each = self._each
            span = Span(each.low[first], each.high[last], each.kinds, each.scale)
            least, most = admissible(span, self.tolerance)
            rows = np.flatnonzero((least <= most) & (kind == 0) & ~settled)
            value[rows], settled[rows] = (
                short_decimal(least[rows], most[rows], self.tolerance),
                True,
            )
        unknown = empty | (kind == 2) | (kind != self._kinds[first])
        return Enclosure(
            value, settled, *unbounded(unknown, (self._numbers[first], self._numbers[last]))
        )
