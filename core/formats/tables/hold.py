"""Fill the slots of a log that has a row only when a reading changes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.table import Table
from ewcg.formats.tables.times import MOMENT, PLACE
from ewcg.formats.tables.timing import EARLIEST, Timing, iso
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import IntArray

_BATCH_CELLS = 1 << 19


class Holder:
    """Forward-fills each source's last reading into later time slots, for up to `timing.hold`.

    An *event* is a row that gives a source's reading, or says that there is none. Events are rows
    of a matrix with three columns: the time in microseconds, the place in the file and the value
    index.
    """

    def __init__(
        self, table: Table, alphabets: Sequence[Alphabet], form: TableFormat, timing: Timing
    ) -> None:
        self._table, self._alphabets, self._timing = table, alphabets, timing
        self._keep = form.duplicates
        self._latest = [np.array([[EARLIEST - 1, 0, len(a.values)]]) for a in alphabets]
        self._next_slot: int | None = None

    def batches(
        self, events: Sequence[IntArray], end: int
    ) -> Iterator[tuple[IntArray, list[IntArray]]]:
        """Yield batches of time slots with each source's value indices, up to the time `end`.

        `events` holds each source's new (time, place in the file, value index) rows, in order of
        time. Times are microseconds since 1970.
        """
        for own, alphabet in zip(events, self._alphabets, strict=True):
            self._check(own, alphabet.name)
        events = [np.concatenate(pair) for pair in zip(self._latest, events, strict=True)]
        self._latest = [own[-1:].copy() for own in events]
        event_slots = [self._timing.slots(own[:, MOMENT]) for own in events]
        for slots in self._covered(np.sort(np.concatenate(events)[:, MOMENT]), end):
            columns, used = [], np.zeros(len(slots), dtype=np.bool_)
            for own, own_slots, alphabet in zip(events, event_slots, self._alphabets, strict=True):
                chosen = self._chosen(own[:, MOMENT], own_slots, slots)
                age = self._timing.moments(slots) - own[chosen, MOMENT]
                fresh = own_slots[chosen] == slots
                held = (age <= self._timing.hold) & (own[chosen, -1] < len(alphabet.values))
                column = np.where(fresh | held, own[chosen, -1], len(alphabet.values))
                columns.append(column.astype(np.int32))
                used |= fresh | held
            if used.any():
                yield slots[used], [column[used] for column in columns]

    def _covered(self, moments: IntArray, end: int) -> Iterator[IntArray]:
        """Yield, in batches, the new slots that lie within `hold` after any of the moments."""
        timing, moments = self._timing, moments[moments >= EARLIEST]
        stop = int(timing.slots(np.array(end))) + 1
        starts = timing.slots(moments)
        if self._next_slot is not None:
            starts = np.maximum(starts, self._next_slot)
        self._next_slot = stop
        stops = np.minimum(timing.slots(moments + timing.hold) + 1, np.append(starts[1:], stop))
        totals = np.cumsum(np.maximum(stops - starts, 0))
        size, total = max(_BATCH_CELLS // len(self._alphabets), 1), int(totals.max(initial=0))
        for first in range(0, total, size):
            numbers = np.arange(first, min(first + size, total))
            runs = np.searchsorted(totals, numbers, "right")
            yield stops[runs] - (totals[runs] - numbers)

    def _chosen(self, moments: IntArray, event_slots: IntArray, slots: IntArray) -> IntArray:
        """Return the event that counts in each slot: one of its own, or else the one before."""
        last = np.searchsorted(event_slots, slots, "right") - 1
        first = np.minimum(np.searchsorted(event_slots, slots), last)
        if self._keep in ("first", "last"):
            return first if self._keep == "first" else last
        middle = self._timing.moments(slots)
        chosen: IntArray = np.clip(np.searchsorted(moments, middle, "right") - 1, first, last)
        if self._keep == "nearest":
            after = np.minimum(chosen + 1, last)
            return np.where(moments[after] - middle < middle - moments[chosen], after, chosen)
        return chosen

    def _check(self, events: IntArray, name: str) -> None:
        """Refuse two different readings at one moment, since their order is not known."""
        steps = np.diff(events, axis=0)
        if not self._keep and (clash := (steps[:, MOMENT] == 0) & (steps[:, -1] != 0)).any():
            pair = events[int(clash.argmax()) :][:2]
            raise InputError(
                f"{self._table.name}, {' and '.join(map(self._table.place, pair[:, PLACE]))}: "
                f"{name} has two readings at {iso(pair[0, MOMENT])}. If the clocks went back, "
                f"name the `zone`. Otherwise keep one with {option('duplicates', 'last')}"
            )
