"""Sort the rows of a log by time in bounded memory, and choose one reading for each slot."""

import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import IO

import numpy as np

from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.hold import Holder
from ewcg.formats.tables.table import Table
from ewcg.formats.tables.times import CELLS, MOMENT, PLACE, SENSOR, UNCHANGED
from ewcg.formats.tables.timing import DAY, SECOND, Timing, iso
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import IntArray

_PIECE_BYTES = 1 << 16
_BATCH_BYTES = 1 << 21
_LONG_HOLE = 3650 * DAY
_EDGE_ROWS = 1024


def in_order(name: str, batches: Iterable[IntArray], timing: Timing) -> Iterator[IntArray]:
    """Yield the rows of all `batches` sorted by time, never splitting a time slot.

    This is an external sort. Each batch is sorted and written to a temporary file in pieces. The
    pieces are read back in order of their first times, so only those that overlap are in memory
    together. `name` is the table's name in errors.
    """
    try:
        with tempfile.SpooledTemporaryFile(_BATCH_BYTES) as file:
            pieces = sorted(piece for rows in batches for piece in _stored(_sorted(rows), file))
            held, fresh, left = list[tuple[IntArray, IntArray]](), 0, 0
            for k, (_, position, count, width) in enumerate(pieces, 1):
                file.seek(position)
                moments = np.frombuffer(file.read(8 * count), np.int64)
                rest = np.frombuffer(file.read(4 * count * (width - 1)), np.uint32)
                held.append((moments, rest.reshape(-1, count)))
                fresh += count
                if fresh >= max(_BATCH_BYTES // (8 * width), left, 1024) or k == len(pieces):
                    rows = _sorted(_joined(held))
                    end = len(rows)
                    if k < len(pieces):
                        coming = timing.slots(np.array(pieces[k][0]))
                        end = bisect_left(rows[:, MOMENT], coming, key=timing.slots)
                    held = [(rows[end:, MOMENT], rows[end:, 1:].T)]
                    fresh, left = 0, len(rows) - end
                    if end:
                        yield rows[:end]
    except OSError as error:
        raise InputError(f"cannot sort {name} in a temporary file: {error}") from error


def _stored(rows: IntArray, file: IO[bytes]) -> Iterator[tuple[int, int, int, int]]:
    """Write sorted rows to `file` in pieces, and yield each one's first time, offset and shape."""
    step = max(_PIECE_BYTES // (8 * rows.shape[1]), 1)
    for start in range(0, len(rows), step):
        piece = rows[start : start + step].T
        yield int(piece[MOMENT, 0]), file.tell(), piece.shape[1], len(piece)
        file.write(np.ascontiguousarray(piece[MOMENT]).data)
        file.write(piece[1:].astype(np.uint32, order="C").data)


def _joined(pieces: Sequence[tuple[IntArray, IntArray]]) -> IntArray:
    """Concatenate pieces, each a pair of times and other columns, into one matrix of rows."""
    moments, rest = zip(*pieces, strict=True)
    columns = np.empty((1 + len(rest[0]), sum(map(len, moments))), dtype=np.int64)
    np.concatenate(moments, out=columns[MOMENT])
    np.concatenate(rest, axis=1, out=columns[1:])
    return columns.T


def _sorted(rows: IntArray) -> IntArray:
    moments = rows[:, MOMENT]
    return rows if (moments[1:] >= moments[:-1]).all() else rows[np.argsort(moments, kind="stable")]


class SlotAssigner:
    """Turns rows that are sorted by time into a column for each source, with a row for each slot.

    A source that has no reading in a slot gets the index of a missing reading.
    """

    def __init__(
        self, table: Table, alphabets: Sequence[Alphabet], form: TableFormat, timing: Timing
    ) -> None:
        self._table, self._alphabets, self._timing = table, alphabets, timing
        self._keep, self._holder = form.duplicates, Holder(table, alphabets, form, timing)
        self._last: IntArray = np.zeros(0, dtype=np.int64)
        self._warned: set[str] = set()

    def batches(
        self, rows: IntArray, long: bool, local: bool
    ) -> Iterator[tuple[IntArray, list[IntArray]]]:
        """Yield the time slots of `rows`, which are sorted by time, with each source's indices.

        `long` says that the table has one row per reading, and `local` that its time zone is not
        known.
        """
        self._warn_of_long_holes(rows)
        if self._timing.hold:
            each = self._by_source(rows, long)
            events = (rows[own[:, None], [MOMENT, PLACE, cell]] for own, cell in each)
            said = [own[own[:, -1] != UNCHANGED] for own in events]
            yield from self._holder.batches(said, int(rows[-1, MOMENT]))
        else:
            self._warn_of_edges(rows[:_EDGE_ROWS, MOMENT])
            yield self._columns(rows, long, local)

    def _by_source(self, rows: IntArray, long: bool) -> Iterator[tuple[IntArray, int]]:
        """Yield the numbers of each source's rows, and the column that holds its readings."""
        order = np.argsort(rows[:, SENSOR], kind="stable")
        cuts = np.searchsorted(rows[order, SENSOR], np.arange(len(self._alphabets) + 1))
        for k in range(len(self._alphabets)):
            yield (order[cuts[k] : cuts[k + 1]], CELLS) if long else (order, CELLS + k)

    def _columns(self, rows: IntArray, long: bool, local: bool) -> tuple[IntArray, list[IntArray]]:
        """Return the distinct time slots of these rows, and each source's value index in each."""
        slots = self._timing.slots(rows[:, MOMENT])
        if not long and (slots[1:] > slots[:-1]).all():
            return slots, list(rows[:, CELLS:].T.astype(np.int32, order="C"))
        new = np.diff(slots, prepend=slots[0] - 1) > 0
        numbers, columns = np.cumsum(new) - 1, []
        for alphabet, (every, cell) in zip(
            self._alphabets, self._by_source(rows, long), strict=True
        ):
            own = every[rows[every, cell] < len(alphabet.values)]
            if (numbers[own[1:]] == numbers[own[:-1]]).any():
                own = own[self._chosen(rows[own][:, [MOMENT, PLACE, cell]], alphabet.name, local)]
            columns.append(np.full(numbers[-1] + 1, len(alphabet.values), dtype=np.int32))
            columns[-1][numbers[own]] = rows[own, cell]
        return slots[new], columns

    def _chosen(self, rows: IntArray, name: str, local: bool) -> IntArray:
        """Return the position of the one row that counts in each slot.

        Each row holds a moment, a place and a reading of the source `name`. Readings that differ
        within a slot are refused, unless `duplicates` says which to keep.
        """
        moments, places, readings = rows.T
        slots = self._timing.slots(moments)
        twice = slots[1:] == slots[:-1]
        if self._keep is None:
            differ = twice & (readings[1:] != readings[:-1])
            at = int(np.argmax(differ if differ.any() else twice))
            both = " and ".join(map(self._table.place, sorted(places[at : at + 2])))
            slot = self._timing.times(slots[at : at + 1])[0]
            cause = self._cause(int(moments[at]), int(moments[at + 1]), local)
            if differ.any():
                raise InputError(
                    f"{self._table.name}, {both}: {name} has two readings in the slot {slot}. "
                    + cause
                )
            self._warn(
                "twice", f"{both} give {name} the same reading twice in the slot {slot}. {cause}"
            )
        distance = np.abs(moments - self._timing.moments(slots))
        keys = {"last": (-places, -moments), "nearest": (places, distance)}
        order = np.lexsort((*keys.get(self._keep or "", (places, moments)), slots))
        return order.compress(np.append(True, ~twice))

    def _cause(self, first: int, second: int, local: bool) -> str:
        """Return advice for two readings, at these moments, that fell into one slot."""
        keep = f"keep one with {option('duplicates', 'first')}, or last or nearest"
        time = datetime.fromisoformat(iso(second))
        night = time.weekday() > 4 and (time.hour + 1) % 24 < 5
        if local and night and time.month in (3, 4, 9, 10, 11):
            return (
                "If an hour is repeated because the clocks went back from daylight saving time, "
                f"name the zone, as in {option('zone', 'Europe/Berlin')}. Otherwise {keep}"
            )
        if second - first > 0.8 * self._timing.every:
            return (
                f"If the log's times lie halfway between slots, give `time` an `offset`, or {keep}"
            )
        return f"Make `every` of `time` shorter, give it `hold` for a log of changes, or {keep}"

    def _warn_of_long_holes(self, rows: IntArray) -> None:
        """Warn once of a gap of over ten years between rows, which suggests an unset clock."""
        moments = np.append(self._last, rows[[0, -1], MOMENT])
        if moments[-1] - moments[0] > _LONG_HOLE:
            moments = np.append(self._last, rows[:, MOMENT])
            if np.diff(moments)[at := int(np.diff(moments).argmax())] > _LONG_HOLE:
                self._warn(
                    "hole",
                    f"there is no row between {iso(moments[at])} and {iso(moments[at + 1])} "
                    f"({self._table.place(rows[at + 1 - len(self._last), PLACE])}). If the "
                    "logger's clock was not set, the rows on one side meet no others",
                )
        self._last = moments[-1:]

    def _warn_of_edges(self, moments: IntArray) -> None:
        """Warn if the jitter of a logger's clock decides which slot most readings fall into."""
        timing = self._timing
        margin = min(timing.every // 50, 60 * SECOND)
        near = timing.slots(moments - margin) != timing.slots(moments + margin)
        exact = timing.slots(moments) != timing.slots(moments + 1)
        if len(moments) > 1 and 3 * near.sum() > 2 * len(moments) and not exact[near].all():
            self._warn(
                "edge",
                f"most times, such as {iso(moments[near.argmax()])}, lie almost halfway between "
                "two slots, so readings that were taken together may not meet. Give `time` the "
                "`zone` whose clock the logger follows, or an `offset`",
            )

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(f"{self._table.name}: {message}", EwcgWarning, stacklevel=2)
