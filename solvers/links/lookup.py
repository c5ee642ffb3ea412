"""The classes of many sources in joined tables, so that a look-up needs no loop over sources."""

from collections.abc import Mapping, Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.store import UNHEARD

_DENSE = 1 << 22  # Up to so many indices in all, a table with an entry for each beats a search.


def _distinct(each: Sequence[Classes]) -> tuple[list[Classes], list[int]]:
    """Return the distinct partitions, and the place among them of each of the given ones."""
    keys = {
        own: (own.size, own.starts.tobytes(), own.labels.tobytes()) for own in dict.fromkeys(each)
    }
    distinct = {key: own for own, key in keys.items()}
    places = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), [places[keys[own]] for own in each]


def _starts(lengths: Sequence[int], places: Sequence[int]) -> IntArray:
    """Return as a column the offsets of the blocks `places`, among joined blocks of `lengths`."""
    starts: IntArray = np.cumsum([0, *lengths])[list(places), None]
    return starts


class ClassBoxes:
    """Maps each reading to the lowest interval of value indices that has the same class.

    Source k has the partition `each[k]`.
    """

    def __init__(self, each: Sequence[Classes]) -> None:
        distinct, places = _distinct(each)
        sizes = [own.size + 1 for own in distinct]  # Each block begins with the reading -1.
        firsts = np.cumsum([1, *sizes])
        self._offsets, self._size = _starts(sizes, places) + 1, sum(sizes)
        starts = [np.append(-1, own.starts) + firsts[k] for k, own in enumerate(distinct)]
        runs = [np.hstack([[[0], [c.size - 1]], c.run(np.maximum(c.labels, 0))]) for c in distinct]
        self._starts, (self._low, self._high) = np.concatenate(starts), np.hstack(runs)
        if self._size <= _DENSE:
            lengths = np.diff(self._starts, append=self._size)
            self._low, self._high = np.repeat(np.hstack(runs).astype(np.int32), lengths, axis=1)

    def of(self, readings: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last index for readings with the shape (sources, rows).

        The reading -1, which is unknown, gives the source's whole range.
        """
        at = readings + self._offsets
        if self._size > _DENSE:
            at = self._starts.searchsorted(at, "right") - 1
        return self._low.take(at), self._high.take(at)


class FirstRuns:
    """Maps each class of each source to the lowest interval of value indices in that class.

    Source k has `sizes[k]` value indices, and the classes `classes[k]` if it has any.
    """

    def __init__(self, classes: Mapping[int, Classes], sizes: Sequence[int]) -> None:
        zero = np.zeros(1, dtype=np.int64)
        each = [classes.get(k) or Classes(zero, zero, size) for k, size in enumerate(sizes)]
        distinct, places = _distinct(each)
        blocks = [
            np.hstack([[[-1, -1], [own.size - 1, -1]], own.run(np.arange(own.count))])
            for own in distinct
        ]
        self._low, self._high = np.hstack(blocks).astype(np.int32)
        self._offsets = _starts([block.shape[1] for block in blocks], places) - UNHEARD

    def of(self, labels: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last index for classes with the shape (sources, rows).

        The label -1, for no reading, gives (-1, -1). `UNHEARD` gives (-1, size - 1).
        """
        at = labels + self._offsets
        return self._low.take(at), self._high.take(at)
