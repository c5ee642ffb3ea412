"""f, as a scheme and the receiver hold it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance


class Function(ABC):
    """f over the sources' value indices. Each argument has shape (sources, rows)."""

    tolerance: Tolerance

    @abstractmethod
    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        """Return f on each row, or raise `InputError` with readings on which it is undefined."""

    @abstractmethod
    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Bound f on each row's box, where source k has any index from `low[k]` to `high[k]`."""

    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray:
        """Say for each source and row whether a narrower interval could help to settle the row.

        Once the sources that matter are known exactly, the row is settled, if any readings of the
        others would settle it. With `at_all`, an unsettled row leaves out only sources that cannot
        change f on it, so one-way classes of the rest are enough.
        """
        return (low < high) & ~self.enclose(low, high).settled


class Widened(Function):
    """A function of the sources at the positions `axes`, as a function of all the sources."""

    def __init__(self, inner: Function, axes: Sequence[int]) -> None:
        self._inner, self._axes, self.tolerance = inner, list(axes), inner.tolerance

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        return self._inner.evaluate(readings[self._axes])

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        return self._inner.enclose(low[self._axes], high[self._axes])

    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray:
        needed = np.zeros(low.shape, dtype=np.bool_)
        needed[self._axes] = self._inner.matters(low[self._axes], high[self._axes], at_all)
        return needed
