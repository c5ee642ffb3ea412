"""Number the distinct rows of integer columns, and renumber labels."""

import math
from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray

_MAX_KEY = 2**62


class RowIndex:
    """The distinct rows of some columns, numbered from 0 in lexicographic order.

    Each column holds `length` non-negative integers. `ids` has the number of each given row,
    `count` is how many rows are distinct, and `find` looks up other rows. With no columns, all
    `length` rows are the same.
    """

    def __init__(self, columns: Sequence[IntArray], length: int) -> None:
        self._sizes = [int(column.max(initial=0)) + 1 for column in columns]
        self._ranks: dict[int, IntArray] = {}
        self._key_type = np.int32 if math.prod(self._sizes) < 2**31 else np.int64
        keys: IntArray = np.zeros(length, dtype=self._key_type)
        span = 1
        for k, (column, size) in enumerate(zip(columns, self._sizes, strict=True)):
            if span * size > _MAX_KEY:  # Replace keys by their ranks before they overflow.
                self._ranks[k], keys = np.unique(keys, return_inverse=True)
                span = len(self._ranks[k])
            keys *= size
            keys += column
            span *= size
        self._dense: IntArray | None = None
        self.ids: IntArray
        if span <= max(2 * length, 1 << 16):
            seen = np.zeros(span, dtype=np.bool_)
            seen[keys] = True
            self._dense = np.cumsum(seen, dtype=np.int32)
            self._dense -= 1
            self.count = int(self._dense[-1]) + 1
            self._dense[~seen] = -1
            self.ids = self._dense[keys]
        else:
            self._keys, ids = np.unique(keys, return_inverse=True)
            self.count = len(self._keys)
            self.ids = ids.astype(np.int32)

    def representatives(self) -> IntArray:
        """Return, for each distinct row in order, the index of one given row that equals it."""
        positions = np.empty(self.count, dtype=np.int32)
        positions[self.ids] = np.arange(len(self.ids), dtype=np.int32)
        return positions

    def find(self, columns: Sequence[IntArray], length: int) -> IntArray:
        """Return the number of each of the `length` rows of `columns`, or -1 for an unknown row."""
        keys: IntArray = np.zeros(length, dtype=self._key_type)
        absent = np.zeros(length, dtype=np.bool_)
        for k, (column, size) in enumerate(zip(columns, self._sizes, strict=True)):
            if k in self._ranks:
                keys = _search(self._ranks[k], keys)
                absent |= keys < 0
            absent |= (column < 0) | (column >= size)
            keys *= size
            keys += column
        keys[absent] = 0
        ids = _search(self._keys, keys) if self._dense is None else self._dense[keys]
        ids[absent] = -1
        return ids


def _search(ordered: IntArray, keys: IntArray) -> IntArray:
    """Return the index of each key in the sorted array `ordered`, or -1 where it is absent."""
    if not len(ordered):
        return np.full(len(keys), -1, dtype=np.int64)
    at = np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)
    return np.where(ordered[at] == keys, at, -1)


def renumber(labels: IntArray) -> IntArray:
    """Return the labels renamed 0, 1, … in order of first appearance."""
    _, first, inverse = np.unique(labels.ravel(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].reshape(labels.shape)


def compact(labels: IntArray) -> IntArray:
    """Return the labels renamed 0, 1, … in increasing order."""
    return np.unique(labels, return_inverse=True)[1].reshape(np.shape(labels))


def first_places(labels: IntArray) -> IntArray:
    """Return the index of the first occurrence in `labels` of each of 0, 1, …, `labels.max()`.

    A label that does not occur gets `len(labels)`. Entries of -1 are ignored.
    """
    first = np.full(int(labels.max()) + 2, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return first[:-1]
