"""What the gateway has heard of devices that send rows, and how that outlives a restart."""

import hashlib
import math
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ewcg.errors import DecodeError, InputError
from ewcg.formats.packet_lines import StrayPacket
from ewcg.formats.tables import CellReader
from ewcg.formats.tables.timing import SECOND
from ewcg.gateway.clock import RowClock, row_at
from ewcg.gateway.network import Notices
from ewcg.gateway.screen import Screen
from ewcg.gateway.service import Record
from ewcg.gateway.state import StateStore
from ewcg.hooks.plugin import blame
from ewcg.runtime.codec import Codec
from ewcg.runtime.mixed import MixedReception
from ewcg.solvers.arrays import IntArray

_LONGEST_RANGE = 1 << 17  # The most rows that one packet or one tick has worked out again.
_IN_FLIGHT = 5.0  # The seconds that a row's packets get to arrive, or half a row if that is less.


class Fleet:
    """Decodes the packets of all devices, checks their rows against the clock, and stores them.

    `changed` collects the rows whose outputs must be recomputed. Rows before `kept_from` have been
    discarded. `heard_at` maps each device to the time at which it last sent a new row.
    """

    def __init__(
        self,
        codecs: Sequence[Codec],
        clock: RowClock,
        store: StateStore,
        notices: Notices,
        absent: Collection[int] = (),
    ) -> None:
        self._codecs, self.codec, self.clock = codecs, codecs[-1], clock
        self._store, self._notices = store, notices
        self._names = [device.name for device in self.codec.rule.devices]
        self.reception = MixedReception(codecs, absent)
        links = [codec.linked() for codec in codecs]
        self.is_silence_news = any(link.delay_rows for link in links)
        self.silent_rows = max(link.silent_rows for link in links)
        self._late_rows = max(link.delay_rows or link.silent_rows for link in links)
        self.changed: set[int] = set()
        self.kept_from: int | None = None
        self.heard_at: dict[int, float] = {}
        self._caught_up_at: float | None = None
        self._ticked: int | None = None
        self._gaps: Counter[int] = Counter()
        self._longest: Counter[int] = Counter()  # The most rows in a packet of each device.
        self._contradicted: dict[int, int] = {}  # The row of each device's last contradiction.
        self._wrong_clock: set[int] = set()
        self._side_rows: dict[int, int] = {}  # The next row of each source of side information.
        self._digests: dict[tuple[int, int | None], bytes] = {}
        self._screen = Screen(codecs)
        self._restore()

    def receive(self, device: int, packet: bytes, stamp: float | None, now: float) -> range:
        """Decode and store a device's packet and return the rows it covers, or raise `DecodeError`.

        `stamp` is the network's time of arrival, if known. The range is empty if the packet covers
        no row, or is held back because many of the device's packets were refused.
        """
        if device in self.reception.absent:  # Its rows may already be final without it.
            message = (
                f"{self._names[device]} is declared --absent, but it sends. Its packets are "
                "refused until the gateway is started without that flag"
            )
            self._notices.warn(message, ("absent", device))
            raise DecodeError("it is declared --absent")
        # A packet with no stamp may have waited ever since the gateway was last caught up.
        latest = now if stamp is None else stamp
        earliest = min(self._caught_up_at or now, now) if stamp is None else stamp
        rows = range(0)
        for own, expect in self._screen.admitted(
            device, packet, self.clock.window(earliest, latest)
        ):
            rows = self._admit(device, own, expect, latest, now)
        return rows

    def _admit(
        self, device: int, packet: bytes, expect: range | None, arrival: float, now: float
    ) -> range:
        newest = self.clock.newest.get(device)
        try:
            rows = self._take(device, packet, expect)
        except StrayPacket:
            self._screen.note(device, was_taken=False)
            self._examine(device, packet, expect)
            raise
        except DecodeError as error:
            self._keep(device, packet, newest or 0, expect)
            self._distrust(device, error)
            raise
        self._screen.note(device, was_taken=True)
        last = rows[-1] if rows else expect[-1] if expect else max(self.clock.row(now) or 0, 0)
        self._keep(device, packet, last, expect)
        if rows:
            self.clock.heard(device, last, arrival, now)
            if device in self._wrong_clock:
                self._wrong_clock.remove(device)
                self._notices.clear(("clock", device))
            if self.clock.newest.get(device) != newest:
                self.heard_at[device] = now
                if newest is not None and rows.start > newest + 1 and not self.is_silence_news:
                    self._gaps[device] += 1
        return rows

    def hold(self, held: int, index: int | None, row: int | None, now: float) -> None:
        """Store a reading of the `held`-th source that the gateway reads itself.

        `index` is its position among the source's values, or None if it is missing. `row` defaults
        to the current time slot if rows are tied to the time, and otherwise to the source's next
        row. A reading that is not later than the last is ignored with a warning.
        """
        alphabet = self.codec.rule.sources.alphabets[self.codec.rule.held[held].reads[0]]
        if row is None and self.clock.timing and self.clock.absolute:
            row = row_at(self.clock.timing, now + self.clock.lead)
        row = self._side_rows.get(held, 0) if row is None else row
        if row < self._side_rows.get(held, row):
            message = (
                f"{alphabet.name} has had a reading for row {row:,} or later. The first counts"
            )
            self._notices.warn(message, ("side", held))
        else:
            self._store.add_side(
                row, alphabet.name, None if index is None else alphabet.label(index)
            )
            self._push(held, row, index)

    def tick(self, now: float) -> None:
        """Advance the receiver to the current row. Call it only when no packet is waiting."""
        self._caught_up_at = now
        length = self.clock.timing.every / SECOND if self.clock.timing else 0
        row = self.clock.row(now - min(_IN_FLIGHT, length / 2))
        if row is not None and (self._ticked is None or row > self._ticked):
            with blame(self.codec.linked()):
                self.reception.end.tick(row)
            if self.is_silence_news:  # No row is known that is far beyond every device's last.
                newest = self.clock.newest.values()
                start = min(newest) if self._ticked is None else self._ticked - self._late_rows
                self._change(range(start, min(row, max(newest) + self.silent_rows) + 1))
            self._ticked = row

    def outbox(self) -> list[tuple[int, bytes]]:
        """Return the packets that wait to be sent, each with its device, and forget them."""
        with blame(self.codec.linked()):
            return self.reception.end.outbox()

    def intervals(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """Return the lowest and highest possible value index of each source on each of `rows`.

        Both arrays are indexed by source and then by row. The bounds may assume that a silent
        device had nothing to report, so they can be wrong if a packet was lost.
        """
        with blame(self.codec.linked()):
            low, high = self.reception.end.intervals(rows, self.is_silence_news)
        for k, column in self.reception._pushed(rows).items():
            low[k], high[k] = column, np.maximum(column, 0)  # A missing one may still come.
        return low, high

    def patience(self, max_age: float) -> int:
        """Return how many rows old a value may be and still be shown, given `max_age` seconds."""
        if self.clock.timing is None or max_age == math.inf:
            return self._late_rows + 1
        return min(self._late_rows + 1, int(max_age * SECOND / self.clock.timing.every))

    def first_heard(self) -> int:
        """Return the first row that is kept, or if none is forgotten, the first that was heard."""
        if self.kept_from is not None:
            return self.kept_from
        return next((run.start for run in self.reception.runs()), self.front())

    def front(self) -> int:
        """Return the last row that can be known: the latest received, plus the longest silence."""
        return max(self.clock.newest.values(), default=0) + self.silent_rows

    def majority(self) -> int:
        """Return a row before which at least half of the devices will send nothing more."""
        return statistics.median_high(self.clock.newest.values() or [2**62]) - self.silent_rows

    def conditions(self, now: float, max_age: float) -> list[Record]:
        """Return a status record for each device: silence, conflicts, clock errors and losses."""
        end, found = self.reception.end, []
        oldest = (self.clock.row(now) or 0) - self.silent_rows - 1
        for device in range(len(self._names)):
            newest, book = self.clock.newest.get(device), end.current.get(device)
            is_old = not self.clock.timing and now - self.heard_at.get(device, 0) > max_age
            found.append(
                {
                    "silent": newest is None or newest < oldest or is_old,
                    "conflict": newest is not None and end.distrusted.get(device, -1) >= newest,
                    "wrong_clock": device in self._wrong_clock,
                    "lost": end.counts(device).get("lost", self._gaps[device]),
                    "row": newest,
                    "codebook": None if book is None else self._codecs[book].fingerprint.hex(),
                }
            )
        return found

    def forget(self, before: int, remember: bool = True) -> None:
        """Discard the rows before `before`, from memory and from the store.

        With `remember`, outputs that depend on earlier rows keep the state that those rows gave.
        """
        self.reception.forget(before, remember)
        self.kept_from = before
        # An earlier packet may still stand for the rows in which its device was silent.
        self._store.forget(before - 2 * self.silent_rows * self.is_silence_news)
        self._store.set_note(
            "kept",
            {"from": before, "memory": {self.codec.fingerprint.hex(): self.reception.state()}},
        )

    def save(self) -> None:
        """Queue the clock's state and each device's counters for the store's next commit."""
        if self._store.folder is None:
            return
        clock, each = self.clock, {}
        for device in clock.newest:
            until = self.reception.end.distrusted.get(device)
            own = self.heard_at.get(device), clock.starts.get(device), until, self._gaps[device]
            each[self._names[device]] = own
        shared = {"caught_up": self._caught_up_at, "lead": clock.lead, "absolute": clock.absolute}
        self._store.set_note("fleet", {"devices": each, **shared})

    def _take(self, device: int, packet: bytes, expect: range | None) -> range:
        with blame(self.codec.linked()):
            rows = self.reception.receive(device, packet, expect)
        self._change(rows)
        if rows and self.is_silence_news and self._ticked is not None:  # The silence since then.
            self._change(range(rows.stop, min(self._ticked + 1, rows.stop + self.silent_rows)))
        self._longest[device] = max(self._longest[device], min(len(rows), self.silent_rows))
        return rows

    def _keep(self, device: int, packet: bytes, last_row: int, expect: range | None) -> None:
        if self._store.folder is not None:
            firmware = self._firmware(device, self.reception.end.last_book)
            self._store.add_packet(self._names[device], firmware, packet, last_row, expect)

    def _firmware(self, device: int, book: int | None) -> bytes:
        """Return a short digest of a device's firmware in one codebook, or with None, in any."""
        if (device, book) not in self._digests:
            each = self.reception.end.firmware(device)
            own = b"".join(each.values()) if book is None else each.get(book, b"")
            self._digests[device, book] = hashlib.sha256(own).digest()[:4]
        return self._digests[device, book]

    def _push(self, held: int, row: int, index: int | None) -> None:
        size = self.codec.rule.sources.sizes[self.codec.rule.held[held].reads[0]]
        self.reception.push(held, row, size if index is None else index)
        self._side_rows[held] = row + 1
        self._change(range(row, row + 1))

    def _change(self, rows: range) -> None:
        start = rows.start if self.kept_from is None else max(rows.start, self.kept_from)
        self.changed.update(range(max(start, rows.stop - _LONGEST_RANGE), rows.stop))

    def _distrust(self, device: int, error: DecodeError) -> None:
        """Ignore the readings of a device whose packets conflict, for about two packets' rows."""
        newest, reach = self.clock.newest.get(device, 0), 2 * self._longest[device]
        before, self._contradicted[device] = self._contradicted.get(device), newest
        if self.codec.linked().proves_codebook and (before is None or before < newest - reach):
            return  # Most of such a link's packets have a weak check, so this one may be junk.
        self.reception.end.distrusted[device] = newest + reach
        self._change(range(newest - reach // 2 + 1, newest + 1))
        self._notices.warn(
            f"two sensors may send as {self._names[device]}, and no value rests on it while its "
            f"packets disagree: {error}",
            ("conflict", device),
        )

    def _examine(self, device: int, packet: bytes, expect: range | None) -> None:
        """Warn that a device's clock is wrong if its refused packet is valid for other rows."""
        if expect is None:
            return
        rows = self._screen.rows_of(device, packet)
        if rows and rows[-1] not in expect:
            self._wrong_clock.add(device)
            self._notices.warn(
                f"the clock of {self._names[device]} is wrong: it sent row {rows[-1]:,} when rows "
                f"{expect.start:,} to {expect[-1]:,} were due. Its packets are refused until it is "
                "set. To feed an old log to the gateway, give --no-clock",
                ("clock", device),
            )

    def _restore(self) -> None:
        """Rebuild the state after a restart, from the stored packets, readings and notes."""
        store, refused = self._store, 0
        if store.note("rows") not in (None, rows := repr(self.codec.timing)):
            raise InputError(
                f"the state in {store.folder} is that of a codebook with another `time`. "
                "Choose a new folder"
            )
        store.set_note("rows", rows)
        numbers = {name: number for number, name in enumerate(self._names)}
        for name, firmware, packet, expect in store.packets():
            device, books = numbers.get(name), [None, *range(len(self._codecs))]
            # The check alone would let one in 256 of another codebook's packets pass.
            if device is None or all(firmware != self._firmware(device, b) for b in books):
                refused += 1
                continue
            with suppress(DecodeError):  # A contradiction must be seen again.
                for row in self._take(device, packet, expect)[-1:]:
                    self.clock.reach(device, row)
        if refused:
            self._notices.warn(
                f"{refused:,} stored packets belong to none of these codebooks. While devices "
                "hold old firmware, give its codebook before the new one"
            )
        kept = store.note("kept")
        self._restore_side(is_whole=not kept)
        if kept:
            self.reception.forget(kept["from"], remember=False)
            if memory := kept["memory"].get(self.codec.fingerprint.hex()):
                self.reception.restore(memory)
            self.kept_from = kept["from"]
            self.changed = {row for row in self.changed if row >= kept["from"]}
        if saved := store.note("fleet"):
            self._restore_notes(saved, numbers)

    def _restore_side(self, is_whole: bool) -> None:
        rule = self.codec.rule
        if not is_whole:  # The earlier readings are unknown, and not missing.
            self.reception._derivers = [rule.deriver(held, from_start=False) for held in rule.held]
        readers = {
            held.name: (n, CellReader(rule.sources.alphabets[held.reads[0]], allow_missing=True))
            for n, held in enumerate(rule.held)
        }
        for row, name, reading in self._store.side():
            with suppress(KeyError, InputError):  # A newer codebook may lack the source or value.
                self._push(readers[name][0], row, readers[name][1].index(reading))

    def _restore_notes(self, saved: Record, numbers: dict[str, int]) -> None:
        clock, self._caught_up_at = self.clock, saved["caught_up"]
        clock.leads.append(saved["lead"])
        clock.absolute |= saved["absolute"] and clock.timing is not None
        for name, (heard_at, start, until, gaps) in saved["devices"].items():
            if (device := numbers.get(name)) is None:
                continue
            self._gaps[device] = gaps
            tables: list[Any] = [self.heard_at, clock.starts, self.reception.end.distrusted]
            for table, value in zip(tables, (heard_at, start, until), strict=True):
                if value is not None:
                    table[device] = value
