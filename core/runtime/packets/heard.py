"""The classes that have come from one source, row by row."""

from collections.abc import Iterator

import numpy as np

from ewcg.caps import check_limit
from ewcg.solvers.arrays import IntArray

UNHEARD = -2  # And -1 is a gap that the source has reported.
_PAGE = 512


class Heard:
    """Memory follows the rows that have come, however far apart their numbers are."""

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
        check_limit("rows", _PAGE * (len(self._pages) - 1), "the number of rows held of a source")
        for number, part in _by_page(rows):
            if number not in self._pages:
                self._pages[number] = np.full(_PAGE, UNHEARD, dtype=self._type)
            self._pages[number][rows[part] % _PAGE] = labels[part]

    def rows(self) -> IntArray:
        """Return the rows that are held, in order."""
        pages = sorted(self._pages.items())
        held = [number * _PAGE + np.flatnonzero(page != UNHEARD) for number, page in pages]
        return np.concatenate([np.zeros(0, dtype=np.int64), *held])

    def forget(self, before: int) -> None:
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
