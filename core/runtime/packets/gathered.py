"""The packets that have come, and what they say of f."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.errors import DecodeError, EwcgWarning, InputError, unknown
from ewcg.formats.packet_lines import StrayPacket
from ewcg.formats.tables.timing import DAY
from ewcg.hooks.plugin import blame
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.packets.heard import UNHEARD, Heard
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure

_DECADE = 3650 * DAY
_FIX = "Number the rows from a clock that a restart does not reset"


class Gathered:
    """Takes packets in any order and any number of times, and gives f wherever they settle it."""

    def __init__(self, codec: Codec) -> None:
        self._codec, self._plans = codec, codec.book.packets
        self._axes = {codec.names[k]: k for k in self._plans}
        self._heard = {k: Heard(plan.classes.count) for k, plan in self._plans.items()}
        self._newest: dict[int, int] = {}
        self._kept_from: int | None = None
        self._doubted: set[int] = set()
        self._warned: set[int] = set()

    def receive(self, name: str, packet: bytes, expect: range | None = None) -> range:
        """Take a packet and return its rows, or raise `DecodeError` and take nothing."""
        if name not in self._axes:
            raise unknown("source of packets", name, self._axes)
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise InputError(f"a packet must be bytes, not {type(packet).__name__}")
        axis = self._axes[name]
        try:
            first, listed = self._plans[axis].code.unpack(bytes(packet))
        except ValueError as error:
            raise StrayPacket(
                f"this is no packet of {name}: {error}. It is damaged, or comes from another "
                "source or codebook"
            ) from None
        rows, labels = range(first, first + len(listed)), np.array(listed)
        if -1 in listed and not self._codec.book.sources.alphabets[axis].missing:
            raise StrayPacket(f"this is no packet of {name}, whose readings have no gaps")
        self._check_time(name, rows, expect)
        held = self._heard[axis][numbers := np.arange(rows.start, rows.stop)]
        if len(others := np.flatnonzero((held != UNHEARD) & (held != labels))):
            self._doubted.add(axis)
            raise DecodeError(
                f"{name} has sent row {rows[others[0]]:,} before, with another reading. If it has "
                f"restarted its count, its rows since then are shifted. {_FIX}"
            )
        self._heard[axis][numbers] = labels
        self._newest[axis] = max(self._newest.get(axis, first), first)
        return rows

    def forget(self, before: int) -> None:
        self._kept_from = before if self._kept_from is None else max(before, self._kept_from)
        for heard in self._heard.values():
            heard.forget(before)

    def rows(self) -> IntArray:
        """Return the rows that some source has sent, in order."""
        return reduce(np.union1d, (heard.rows() for heard in self._heard.values()))

    def silent(self) -> list[int]:
        """Return the senders of which no row is held."""
        return [k for k, heard in self._heard.items() if not len(heard.rows())]

    def span(self, rows: IntArray, first: int | None = None) -> range:
        """Return all rows up to the last of these, unless a stray one would make them countless."""
        if first is None and self._codec.book.timed:
            first = int(rows[0]) if len(rows) else 0
        elif first is None:
            first = max(self._kept_from or 0, 0)
        rows = np.append(first - 1, rows[rows >= first])
        for at in np.flatnonzero(np.diff(rows) > limit("silence") + 1)[:1]:
            raise DecodeError(
                f"no packet covers rows {rows[at] + 1:,} to {rows[at + 1] - 1:,}, which is past "
                f"the limit of {limit('silence'):,}. If a packet is a stray, leave it out. If not, "
                "give --first-row (`rows`), or raise the limit with --limit silence=N"
            )
        return range(first, int(rows[-1]) + 1)

    def enclosures(
        self, rows: IntArray | range, side: Iterable[Batch]
    ) -> Iterator[tuple[IntArray, Enclosure]]:
        """Yield what is known of f, chunk by chunk. Without `time`, `side` starts with `rows`."""
        if isinstance(rows, range):
            check_limit("rows", rows.stop - rows.start, "the number of rows to give f for")
            rows = np.arange(rows.start, rows.stop)
        codec, sources, held = self._codec, self._codec.book.sources, self._side(rows, side)
        for at in range(0, len(rows), codec.book.chunk):
            part = rows[at : at + codec.book.chunk]
            labels = {k: column[at : at + len(part)] for k, column in held.items()}
            for k, plan in self._plans.items():
                ranks = self._heard[k][part]
                labels[k] = np.where(ranks < 0, -1, plan.labels[np.maximum(ranks, 0)])
            with blame(codec.scheme):
                found = codec.scheme.settle(labels) or self._enclose(labels, len(part))
            there = np.array([labels[k] >= 0 for k in range(len(labels))])
            yield part, found.only(np.logical_and.reduce(there[list(sources.essential)]))

    def _enclose(self, labels: Mapping[int, IntArray], count: int) -> Enclosure:
        book = self._codec.book
        low, high = np.empty((2, len(labels), count), dtype=np.int32)
        for k, column in labels.items():
            ends = book.design.classes[k].run(column) if k in self._plans else (column, column)
            low[k] = np.where(column < 0, 0, ends[0])
            high[k] = np.where(column < 0, book.sources.sizes[k] - 1, ends[1])
        return self._codec.function.enclose(low, high)

    def _side(self, rows: IntArray, batches: Iterable[Batch]) -> dict[int, IntArray]:
        codec, sizes, done = self._codec, self._codec.book.sources.sizes, 0
        columns: dict[int, IntArray] = {k: np.full(len(rows), -1, np.int32) for k in codec.side}
        for batch in batches:
            at = done + np.arange(len(batch))
            if batch.slots is not None:
                at = np.where(np.isin(batch.slots, rows), rows.searchsorted(batch.slots), -1)
            done += len(batch)
            for k, column in zip(codec.side, batch.columns, strict=True):
                kept = (at >= 0) & (at < len(rows)) & (column < sizes[k])
                columns[k][at[kept]] = column[kept]
        if codec.side and not codec.book.timed and done < len(rows):
            raise InputError(
                f"the side data have {done:,} rows, but the packets reach over {len(rows):,}. "
                "They must start at the same row"
            )
        return columns

    def _check_time(self, name: str, rows: range, expect: range | None) -> None:
        axis = self._axes[name]
        origin, newest = self._plans[axis].code.origin, self._newest.get(axis, rows.start)
        fault = ""
        if expect is not None and rows[-1] not in expect:
            fault = f"not from {expect.start:,} to {expect.stop - 1:,}"
        elif self._kept_from is not None and rows[-1] < self._kept_from:
            fault = f"and the rows before {self._kept_from:,} are forgotten"
        elif rows.start < 0 and not self._codec.book.timed:
            fault = "and rows count from 0"
        if fault:
            raise StrayPacket(
                f"the packet of {name} ends at row {rows[-1]:,}, {fault}: it is very late, or a "
                "clock is wrong"
            )
        if expect is None and axis in self._doubted:
            raise DecodeError(f"{name} has sent a row twice, so its rows may be shifted. {_FIX}")
        timing, doubt = self._codec.book.timing, ""
        if timing and abs(rows.start - origin) * timing.every > _DECADE:
            doubt = f"{name} sends rows of {timing.times(np.array(rows.start))}. Is its clock set?"
        elif rows.start < newest and 2 * rows.start < newest + origin:  # Over halfway back.
            doubt = (
                f"row {rows.start:,} of {name} came after its row {newest:,}. If the packet is "
                f"only late, all is well. If {name} has restarted its count, its rows since then "
                f"are shifted. {_FIX}"
            )
        if doubt and expect is None and axis not in self._warned:
            self._warned.add(axis)
            warnings.warn(doubt, EwcgWarning, stacklevel=4)
