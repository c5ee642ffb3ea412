"""`Function`, the interface through which schemes and the receiver evaluate and bound f."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance


class Function(ABC):
    """The function f, as a function of the sources' value indices.

    Each array that its methods take has the shape (sources, rows).
    """

    tolerance: Tolerance

    @abstractmethod
    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        """Return f on each row, or raise `InputError` with readings on which it is undefined."""

    @abstractmethod
    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on f for each row's box of readings, and a value where the row is settled.

        In the box, source k may have any index from `low[k]` to `high[k]`. A row is settled if one
        value is within the tolerance of f on the whole box.
        """

    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray:
        """Return for each source and row whether a narrower interval could help to settle the row.

        Once the sources that matter are known exactly, the row is settled, provided that some
        readings of the others would settle it. With `at_all`, every source that can change f on an
        unsettled row matters, even within the tolerance. It is then enough to learn the classes of
        those sources.
        """
        return (low < high) & ~self.enclose(low, high).settled


class Widened(Function):
    """Makes a function of only the sources `axes` accept the readings of all the sources."""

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
