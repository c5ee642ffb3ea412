"""Whole numbers for the rows that have them, such as the class that a source sent for each row."""

from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray

UNHEARD = -2  # The number of a row that has none. -1 is free to mean a reported gap.


class RowTable:
    """Holds a number below `classes` for each of so many `sources` on each row.

    Rows are kept in pages, so they may lie far apart. All methods take ascending rows.
    """

    def __init__(self, sources: int, classes: int) -> None:
        self._type = np.promote_types(np.int8, np.min_scalar_type(-classes))
        self._sources, self._length = sources, min(max(32_768 // sources, 32), 512)
        self._pages: dict[int, IntArray] = {}

    def get(self, rows: IntArray, sources: Sequence[int] | None = None) -> IntArray:
        """Return the numbers of these sources, or of all, with the shape (sources, rows)."""
        count = self._sources if sources is None else len(sources)
        labels = np.full((count, len(rows)), UNHEARD, dtype=np.int32)
        for number, part, places in self._by_page(rows):
            if (page := self._pages.get(number)) is not None:
                labels[:, part] = (page if sources is None else page[sources])[:, places]
        return labels

    def put(self, rows: IntArray, sources: Sequence[int], labels: IntArray) -> None:
        """Store numbers that have the shape (sources, rows)."""
        for number, part, places in self._by_page(rows):
            if number not in self._pages:
                self._pages[number] = np.full((self._sources, self._length), UNHEARD, self._type)
            for k, own in zip(sources, labels, strict=True):
                self._pages[number][k, places] = own[part]

    def __len__(self) -> int:
        """Return about how many rows it has memory for."""
        return self._length * max(len(self._pages) - 1, 0)

    def forget(self, before: int) -> None:
        """Drop all rows before this one."""
        first, place = divmod(before, self._length)
        self._pages = {number: page for number, page in self._pages.items() if number >= first}
        if first in self._pages:
            self._pages[first][:, :place] = UNHEARD

    def _by_page(self, rows: IntArray) -> Iterator[tuple[int, slice, IntArray]]:
        """Yield each page's number, the part of `rows` that is on it, and their places there."""
        start = 0
        while start < len(rows):
            number = int(rows[start]) // self._length
            stop = int(rows.searchsorted((number + 1) * self._length))
            yield number, slice(start, stop), rows[start:stop] - number * self._length
            start = stop


class RowStore(RowTable):
    """A `RowTable` of one source, which is read and written as `store[rows]`."""

    def __init__(self, classes: int) -> None:
        super().__init__(1, classes)

    def __getitem__(self, rows: IntArray) -> IntArray:
        labels: IntArray = self.get(rows)[0]
        return labels

    def __setitem__(self, rows: IntArray, labels: IntArray) -> None:
        self.put(rows, [0], labels[None])
