"""Turn the local times of a log into UTC."""

import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo

import numpy as np

from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.form import option, time_zone
from ewcg.formats.tables.table import Table
from ewcg.formats.tables.times import MOMENT, PLACE, SENSOR, Dated
from ewcg.formats.tables.timing import DAY, SECOND, iso
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.scan_times import ZONED

_MICROSECOND = timedelta(microseconds=1)
_MINUTE = 60 * SECOND


class UtcConverter:
    """Converts the moments of a log's rows from the local time of `zone` to UTC.

    After the last batch, `local` says whether the times had no known zone.
    """

    def __init__(self, table: Table, zone: str | None) -> None:
        self._table, self._name = table, zone
        self.local: bool | None = None

    def in_utc(self, batches: Iterable[Dated]) -> Iterator[IntArray]:
        """Yield the rows with their times in UTC.

        Local times stay unchanged if no zone was named.
        """
        if self._name is not None:
            self.local = False
            yield from self._from_zone(batches, time_zone(self._name))
            return
        for rows, kinds in batches:
            if self.local is None:
                self.local = bool(kinds[0] != ZONED)
            if (other := (kinds != ZONED) != self.local).any():
                raise self._error(
                    rows[other.argmax()],
                    "some times have an offset from UTC and some have none. Name the zone of "
                    f"those, as in {option('zone', 'Europe/Berlin')}",
                )
            yield rows

    def _from_zone(self, batches: Iterable[Dated], zone: tzinfo) -> Iterator[IntArray]:
        """Convert the rows. Those in a repeated hour are held until the row after them is read."""
        held: list[tuple[IntArray, IntArray]] = []
        before, lost = None, list[int]()
        for rows, kinds in batches:
            first, second = np.where(kinds == ZONED, 0, _offsets(rows[:, MOMENT], zone))
            if (first < second).any():
                row = rows[np.argmax(first < second)]
                raise self._error(
                    row,
                    f"there was no {iso(row[MOMENT])} in {self._name}, as the clocks went forward. "
                    f"If the logger keeps one offset all year, use {option('zone', '+01:00')}",
                )
            rows[:, MOMENT] -= first
            held.append((rows, first - second))
            if not held[-1][1][-1]:
                yield _resolve_repeated_hours(held, before, lost)
                before = int(rows[-1, MOMENT])
        if held:
            yield _resolve_repeated_hours(held, before, lost)
        if lost:
            warnings.warn(
                f"{self._table.name}: skipped {len(lost):,} row{'s' * (len(lost) > 1)} from "
                f"{self._table.place(lost[0])} on, in the hour that is repeated when the clocks go "
                "back. The rows around them do not show which of the two hours is meant",
                EwcgWarning,
                stacklevel=2,
            )

    def _error(self, row: IntArray, reason: str) -> InputError:
        return InputError(f"{self._table.name}, {self._table.place(row[PLACE])}: {reason}")


def _offsets(local: IntArray, zone: tzinfo) -> IntArray:
    """Return two offsets from UTC for each local time: before and after a change of clocks.

    The two differ only for a time that the clocks skip or repeat.
    """

    def at(moments: IntArray) -> IntArray:
        times = [datetime(1970, 1, 1) + moment * _MICROSECOND for moment in moments.tolist()]
        offsets = [[zone.utcoffset(time.replace(fold=fold)) for time in times] for fold in (0, 1)]
        return np.array(offsets, dtype="timedelta64[us]").view(np.int64)

    days = local // DAY
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    days, which = np.unique(days[starts], return_inverse=True)
    which = np.repeat(which, np.diff(starts, append=len(local)))
    ends = np.concatenate([at(days * DAY), at(days * DAY + DAY - 1)])
    offsets = ends[:2, which]
    if len(changing := np.flatnonzero((ends != ends[0]).any(axis=0)[which])):
        minutes, which = np.unique(local[changing] // _MINUTE, return_inverse=True)
        offsets[:, changing] = at(minutes * _MINUTE)[:, which]
    return offsets


def _resolve_repeated_hours(
    held: list[tuple[IntArray, IntArray]], before: int | None, lost: list[int]
) -> IntArray:
    """Empty `held`, and return its rows with those of each second, repeated hour moved later.

    Each entry of `held` has rows and how far the clocks go back at each. `before` is the moment of
    the row before them. A row whose hour cannot be decided is dropped, and its place is added to
    `lost`.
    """
    rows, shifts = (np.concatenate(parts) for parts in zip(*held, strict=True))
    held.clear()
    if not shifts.any():
        return rows
    keep = np.ones(len(rows), dtype=np.bool_)
    edges = np.flatnonzero(np.diff(shifts > 0, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2).tolist():
        previous = int(rows[start - 1, MOMENT]) if start else before
        after = int(rows[end, MOMENT]) if end < len(rows) else None
        for sensor in np.unique(rows[start:end, SENSOR]):
            own = start + np.flatnonzero(rows[start:end, SENSOR] == sensor)
            shift = int(shifts[start])
            forward = _rows_before_change(previous, rows[own, MOMENT], after, shift)
            backward = _rows_before_change(after, rows[own[::-1], MOMENT], previous, shift)
            if forward is None and backward is None and _in_pairs(rows[own, MOMENT]):
                rows[own[1::2], MOMENT] += shift
            elif (forward is None) == (backward is None):
                keep[own] = False
            else:
                rows[own[::-1][backward:] if forward is None else own[forward:], MOMENT] += shift
    lost += rows[~keep, PLACE].tolist()
    return rows[keep]


def _in_pairs(moments: IntArray) -> bool:
    """Tell whether the times ascend and each stands twice, as in a log sorted by local time."""
    steps = np.diff(moments)
    return len(moments) % 2 == 0 and not steps[::2].any() and bool((steps[1::2] > 0).all())


def _rows_before_change(
    before: int | None, early: IntArray, after: int | None, shift: int
) -> int | None:
    """Return how many of the moments `early` come before the clocks go back, or None if unclear.

    They lie in a repeated hour, and were read as if in the first one. `before` and `after` are the
    moments of the rows around them, and the clocks go back by `shift`.
    """
    ends = [
        None if before is None or abs(before - early[0]) > 3 * shift else early[0] - before,
        None if after is None or abs(after - early[-1]) > 3 * shift else after - shift - early[-1],
    ]
    steps = np.array([ends[0], *np.diff(early), ends[1]], dtype=np.float64)
    back, unknown = np.flatnonzero(steps <= 0), np.flatnonzero(np.isnan(steps))
    if len(back):
        return int(back[0]) if len(back) == 1 and steps[back[0]] > -shift else None
    if len(unknown):
        return int(unknown[0]) if len(unknown) == 1 else None
    shortest, second = np.argsort(steps)[:2]
    return int(shortest) if steps[second] - steps[shortest] >= shift / 2 else None
