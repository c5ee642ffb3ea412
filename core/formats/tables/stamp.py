"""Compute a log's *stamp*: a 16-bit digest of its times.

When rows are matched by position, the receiver compares the stamps of the logs to see whether they
cover the same times. A hash would differ with the jitter of each clock. So the stamp is the sum of
the first and the last moment, in eighths of the log's usual step, plus a hash of its holes. Two
stamps agree if they are close.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.table import ArrayColumn, CellColumn, Table
from ewcg.formats.tables.times import CELLS, MOMENT, PLACE, Dated, Times
from ewcg.formats.tables.timing import HOUR, SECOND
from ewcg.formats.tables.zones import UtcConverter
from ewcg.solvers.arrays import IntArray

_PRIME = 65521
_NEAR = 4
_HEAD, _STRIDE = 1024, 256  # The first `_HEAD` rows are read, and then one in every `_STRIDE`.
_WORDED_ROWS = 1 << 20  # Dates in words are slow to read, so a longer log of them gets no stamp.
_STEPS = np.array(
    [
        *(k * 10**power for power in range(6) for k in (1, 2, 5)),
        *(k * SECOND * unit for unit in (1, 60) for k in (1, 2, 5, 10, 15, 30)),
        *(k * HOUR for k in (1, 2, 3, 6, 12, 24, 168, 730)),
    ]
)


def stamps_agree(first: int, second: int) -> bool:
    """Tell whether two digests of logs' times are close enough to mean the same times."""
    return (first - second + _NEAR) % _PRIME <= 2 * _NEAR


class Stamper:
    """Computes a 16-bit digest of a log's times, by which two logs can be checked to line up."""

    def __init__(self, table: Table, form: TableFormat) -> None:
        self._times: Times | None = Times(table, form, None, strict=False)
        self._to_utc = UtcConverter(table, form.zone)
        self._dated: list[Dated] = []
        self._last: Sequence[CellColumn] = ()
        self._rows = 0

    def add(self, columns: Sequence[CellColumn], size: int) -> None:
        """Add the time columns of the next `size` rows to the digest. Only a sample is parsed."""
        start, self._rows = self._rows, self._rows + size
        rows = np.arange(-start % _STRIDE, size, _STRIDE)
        if start < _HEAD:
            rows = np.union1d(rows, np.arange(min(size, _HEAD - start)))
        self._read([column.take(rows) for column in columns], start + rows)
        self._last = [column.take(slice(size - 1, size)) for column in columns]

    def add_moments(self, moments: IntArray) -> None:
        """Add the next rows' times, in microseconds since 1970 UTC, to the digest."""
        self.add([ArrayColumn(moments.astype("datetime64[us]"), utc=True)], len(moments))

    def finish(self) -> list[int]:
        """Return a list that holds the digest of the times, or [] if they could not be read."""
        if self._rows > _HEAD and (self._rows - 1) % _STRIDE:
            self._read(self._last, np.array([self._rows - 1]))
        if self._times is None or not (dated := self._dated + self._times.finish()):
            return []
        try:
            rows = np.concatenate(list(self._to_utc.in_utc(dated)))
        except InputError:
            return []
        return [_stamp(rows[:, MOMENT], rows[:, PLACE])] if len(rows) else []

    def _read(self, columns: Sequence[CellColumn], numbers: IntArray) -> None:
        if self._times is not None and len(numbers):
            rows = np.zeros((len(numbers), CELLS), dtype=np.int64)
            rows[:, PLACE], self._times.words = numbers, numbers[0] < _WORDED_ROWS
            try:
                self._dated += self._times.add(columns, rows)
            except InputError:
                self._times = None


def _stamp(moments: IntArray, numbers: IntArray) -> int:
    """Return a 16-bit digest of the times `moments` of the rows with these `numbers`."""
    steps = np.diff(moments[numbers < _HEAD])
    step = _middle(np.abs(steps[steps != 0])) or SECOND
    holes = 0
    for gaps in (steps, np.diff(moments[numbers % _STRIDE == 0])):
        extra = np.rint((gaps - _middle(gaps)) / step).astype("<i8")
        holes = zlib.crc32(extra.tobytes(), holes)
    usual = int(_STEPS[np.abs(np.log(_STEPS / step)).argmin()])
    return (8 * (int(moments[0]) + int(moments[-1])) // usual + holes) % _PRIME


def _middle(numbers: IntArray) -> int:
    return int(np.sort(numbers)[(len(numbers) - 1) // 2]) if len(numbers) else 0
