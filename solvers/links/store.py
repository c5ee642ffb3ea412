"""A whole number for each row that has one, such as the class that a source sent for it."""

from collections.abc import Iterator

import numpy as np

from ewcg.solvers.arrays import IntArray

UNHEARD = -2  # The number of a row that has none. -1 is free to mean a reported gap.
_PAGE = 512


class RowStore:
    """Holds a number below `classes` for each row, in pages, so rows may lie far apart."""

    def __init__(self, classes: int) -> None:
        self._type = np.promote_types(np.int8, np.min_scalar_type(-classes))
        self._pages: dict[int, IntArray] = {}

    def __getitem__(self, rows: IntArray) -> IntArray:
        labels = np.full(len(rows), UNHEARD, dtype=np.int32)
        for number, part in _by_page(rows):
            if number in self._pages:
                labels[part] = self._pages[number][rows[part] % _PAGE]
        return labels

    def __setitem__(self, rows: IntArray, labels: IntArray) -> None:
        for number, part in _by_page(rows):
            if number not in self._pages:
                self._pages[number] = np.full(_PAGE, UNHEARD, dtype=self._type)
            self._pages[number][rows[part] % _PAGE] = labels[part]

    def __len__(self) -> int:
        """Return about how many rows it has memory for."""
        return _PAGE * max(len(self._pages) - 1, 0)

    def forget(self, before: int) -> None:
        """Drop all rows before this one."""
        first, place = divmod(before, _PAGE)
        self._pages = {number: page for number, page in self._pages.items() if number >= first}
        if first in self._pages:
            self._pages[first][:place] = UNHEARD


def _by_page(rows: IntArray) -> Iterator[tuple[int, slice]]:
    """Yield the number of each page that some of the ascending rows are on, and their places."""
    start = 0
    while start < len(rows):
        number = int(rows[start]) // _PAGE
        stop = int(rows.searchsorted((number + 1) * _PAGE))
        yield number, slice(start, stop)
        start = stop
