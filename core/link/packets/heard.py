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

    def __getitem__(self, rows: range) -> IntArray:
        labels = np.full(len(rows), UNHEARD, dtype=np.int32)
        for number, inside, part in _cut(rows):
            if number in self._pages:
                labels[part] = self._pages[number][inside]
        return labels

    def __setitem__(self, rows: range, labels: IntArray) -> None:
        check_limit("rows", _PAGE * (len(self._pages) - 1), "the number of rows held of a source")
        for number, inside, part in _cut(rows):
            if number not in self._pages:
                self._pages[number] = np.full(_PAGE, UNHEARD, dtype=self._type)
            self._pages[number][inside] = labels[part]

    def spans(self) -> Iterator[tuple[int, int]]:
        """Yield ranges that hold all the rows heard, and start and end with such a row."""
        for number, page in self._pages.items():
            if len(places := np.flatnonzero(page != UNHEARD)):
                yield number * _PAGE + int(places[0]), number * _PAGE + int(places[-1]) + 1

    def forget(self, before: int, after: int) -> None:
        """Drop the rows before one row, and the pages that start at or after another."""
        first, place = divmod(before, _PAGE)
        self._pages = {n: page for n, page in self._pages.items() if first <= n < after / _PAGE}
        if first in self._pages:
            self._pages[first][:place] = UNHEARD


def _cut(rows: range) -> Iterator[tuple[int, slice, slice]]:
    """Yield each page's number, the rows' places in it, and their places among the rows."""
    for number in range(rows.start // _PAGE, -(-rows.stop // _PAGE)):
        base = number * _PAGE
        start, stop = max(rows.start, base), min(rows.stop, base + _PAGE)
        yield number, slice(start - base, stop - base), slice(start - rows.start, stop - rows.start)
