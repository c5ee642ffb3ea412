"""A device on a computer: it takes readings, and sends its link's packets over a transport."""

import csv
import json
import math
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.tables import CellReader, Timing
from ewcg.formats.tables.json_rows import flattened
from ewcg.gateway.clock import row_at, time_of
from ewcg.gateway.network import InputLines, Network, Notices
from ewcg.hooks.transports import TransportEvent
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Sender
from ewcg.runtime.logs import device_batches, table_form

_TICK = 0.05  # Seconds, as is the next.
_LINGER = 1.0  # After the last reading, for the receiver's questions and the broker's answers.
_BURST = 200  # The most rows that are sent between two polls.

Indices = list[int | None]
"""The value index of each of a device's readings, with None for a missing one."""


@dataclass(frozen=True)
class RowReadings:
    """A device's readings on one row. `indices` is None if they could not be read."""

    indices: Indices | None
    row: int | None = None  # By default the next.
    time: float | None = None  # The time in a replayed log.


class Feed(ABC):
    """Where a sensor's readings come from."""

    ended = False
    max_age = math.inf  # The seconds after which the last reading no longer counts.

    @abstractmethod
    def take(self, connected: bool) -> Iterator[RowReadings]:
        """Yield the samples that are due."""

    def pause(self) -> float:
        """Return the seconds to wait before the next `take`."""
        return _TICK

    def check(self) -> None:
        """Raise `InputError` if, now that the readings have ended, none could be read."""


class Replay(Feed):
    """The rows of a table, one in each period of `every` seconds from the first connection on."""

    def __init__(
        self, codec: Codec, device: int, path: str, table: Mapping[str, Any], every: float
    ) -> None:
        sizes = [codec.rule.sources.sizes[k] for k in codec.rule.devices[device].reads]
        timing = codec.timing if codec.linked().has_rows else None
        self._samples: deque[tuple[int | None, tuple[int, ...]]] = deque()
        with device_batches(codec, device, path, table) as batches:
            for batch in batches:
                rows = batch.slots.tolist() if timing and batch.slots is not None else None
                readings = zip(*(column.tolist() for column in batch.columns), strict=True)
                self._samples += zip(rows or [None] * len(batch), readings, strict=True)
        self._sizes, self._timing, self._every, self._due = sizes, timing, every, math.inf

    def take(self, connected: bool) -> Iterator[RowReadings]:
        if self._due == math.inf and connected:
            self._due = time.monotonic()
        for _ in range(_BURST):
            if time.monotonic() < self._due:
                return
            if not self._samples:
                self.ended, self._due = True, math.inf
                return
            row, indices = self._samples.popleft()
            own = [i if i < size else None for i, size in zip(indices, self._sizes, strict=True)]
            stamp = None if row is None or not self._timing else time_of(self._timing, row)
            yield RowReadings(own, row, stamp)
            if row is not None and self._samples:  # A short gap in the log takes its time too.
                self._due += self._every * (min((self._samples[0][0] or 0) - row, 100) - 1)
            self._due += self._every

    def pause(self) -> float:
        return min(max(self._due - time.monotonic(), 0), _TICK)


class Piped(Feed):
    """Lines of standard input, each with the device's readings, which are read as `encode` would.

    With a `timing`, a line belongs to the row in which it comes. Otherwise it is the next row.
    """

    def __init__(
        self,
        codec: Codec,
        device: int,
        table: Mapping[str, Any],
        timing: Timing | None,
        notices: Notices,
    ) -> None:
        form, own = table_form(codec, table), codec.rule.devices[device]
        self._has_rows, self._timing, self._notices = codec.linked().has_rows, timing, notices
        self._readers = [
            CellReader(
                codec.rule.sources.alphabets[k],
                form,
                allow_missing=not self._has_rows,
                from_text=True,
                place="standard input",
            )
            for k in own.reads
        ]
        self._delimiter, self._comment = form.delimiter or ",", form.comment
        self._header = [reader.alphabet.name for reader in self._readers]
        self._lines, self._number = InputLines(), 0
        self._read = self._refused = 0
        self._last_row: int | None = None
        self._started = timing is not None or not self._has_rows

    def take(self, connected: bool) -> Iterator[RowReadings]:
        # Rows that are only counted can wait for the connection. Others would grow old.
        self._started |= connected
        for line in self._lines if self._started else ():
            self._number += 1
            if line is None:
                self.ended = True
            elif not self._is_skipped(line):
                yield from self._sample(line)

    def check(self) -> None:
        if self._refused and not self._read:
            raise InputError(f"no line held a reading: {self._refused:,} could not be read")

    def _is_skipped(self, line: str) -> bool:
        is_comment = bool(self._comment and line.startswith(self._comment))
        return is_comment or (self._number == 1 and self._cells(line) == self._header)

    def _sample(self, line: str) -> Iterator[RowReadings]:
        row = row_at(self._timing, time.time()) if self._timing else None
        if row is not None and self._last_row is not None and row <= self._last_row:
            message = "lines come faster than rows, so only the first in each row is sent"
            self._notices.warn(f"line {self._number:,}: {message}", "fast")
            return
        try:
            cells, count = self._cells(line), len(self._readers)
            if len(cells) != count:
                raise InputError(f"it has {len(cells)} cells, and needs {', '.join(self._header)}")
            indices = [
                reader.index(cell) for reader, cell in zip(self._readers, cells, strict=True)
            ]
        except InputError as error:
            self._refused += 1
            self._notices.warn(f"line {self._number:,}: {error}. Sent as no reading")
            yield RowReadings(None, row)
        else:
            self._read += any(index is not None for index in indices)
            yield RowReadings(indices, row)
        self._last_row = row

    def _cells(self, line: str) -> list[Any]:
        if not line:
            return [""] * len(self._readers)
        if line.startswith("{"):
            with suppress(ValueError, RecursionError, KeyError):
                cells = flattened(json.loads(line))
                return [cells[name] for name in self._header]
        delimiter = self._delimiter if self._readers[1:] else "\1"
        try:
            return [c.strip() for c in next(csv.reader([line], delimiter=delimiter))]
        except csv.Error:
            return [line]


class Sensor:
    """Joins a feed, a device's sender and a network.

    `counts` has the packets that were "sent", those that were "dropped" for want of a connection,
    and those that the server has "accepted" or "denied", if it says.
    """

    def __init__(
        self,
        codec: Codec,
        device: int,
        network: Network,
        notices: Notices,
        heartbeat: float | None,
        first_row: int = 0,
        port: int | None = None,
    ) -> None:
        self._codec, self._port = codec, port
        self._network, self._notices, self._link = network, notices, codec.linked()
        self._sender = Sender(codec, device, heartbeat, first_row)
        own = codec.rule.devices[device]
        self._nothing: Indices = [None] * len(own.reads)
        # Where silence means no news, a missing reading must be reported even if none is expected.
        may_lack = all(codec.rule.sources.alphabets[k].missing for k in own.reads)
        self._reports_gaps = may_lack or self._link.delay_rows > 0 or not self._link.has_rows
        self._last: RowReadings | None = None
        self._last_at = math.inf
        self._written_off = 0  # The packets that were unconfirmed when a connection ended.
        self.counts: Counter[str] = Counter()

    def run(self, feed: Feed) -> None:
        """Send the feed's readings until they end."""
        try:
            while not feed.ended:
                self._listen(feed.pause())
                while self._unconfirmed() > _BURST:
                    self._listen(_TICK)
                for sample in feed.take(bool(self._network.up)):
                    self._push(sample)
                if time.monotonic() - self._last_at > feed.max_age:
                    self._expire(feed.max_age)
            self._sender.flush()
            self._linger(_LINGER)
        finally:
            # Whatever ends the readings, the gateway must not go on relying on the last one.
            if self._link.has_rows:  # A restart may still bring a reading for the next row.
                self._sender.flush()
                self._send()
            else:
                self._withdraw()
            self._linger(_TICK)
            self._network.close()
        feed.check()

    def _linger(self, seconds: float) -> None:
        """Go on until the server has confirmed nothing for so long."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            waiting = self._unconfirmed()
            self._listen(_TICK)
            if self._unconfirmed() < waiting and self._link.has_rows:
                end = time.monotonic() + seconds

    def _unconfirmed(self) -> int:
        """Return the packets that a server which confirms packets has yet to answer for."""
        answered = self.counts["accepted"] + self.counts["denied"]
        return self.counts["sent"] - answered - self._written_off if answered else 0

    def _listen(self, seconds: float) -> None:
        for event in self._network.poll(seconds):
            if event.kind == "down":
                self._written_off += self._unconfirmed()
            if event.kind == "up" and not self._link.has_rows:  # Reports may have been lost.
                self._sender._start_again(time.monotonic())
            elif event.kind == "packet" and self._codec.link_design.feedback:
                if self._port in (None, event.port):
                    self._sender.receive(event.data)
            elif event.kind in ("accepted", "denied"):
                self.counts[event.kind] += 1
                if event.kind == "denied":
                    self._notices.warn(f"a packet was denied: {event.reason}", "denied")
        if not self._link.has_rows:
            self._sender.tick(time.monotonic())
        self._send()

    def _push(self, sample: RowReadings) -> None:
        if sample.row is not None and self._sender.row not in (None, sample.row):
            self._sender.flush()  # After the gap, the held rows would look like a wrong clock.
            self._send()
        self._last, self._last_at = sample, time.monotonic()
        if sample.indices is None and not self._reports_gaps:
            self._sender.flush()
            self._sender.row = (sample.row or self._sender.row or 0) + 1
        else:
            try:
                self._sender._push_indices(sample.indices or self._nothing, sample.row)
            except InputError as error:
                self._notices.warn(f"{error}. It is not sent")
        self._send()

    def _expire(self, max_age: float) -> None:
        """Stop standing by the last reading, which is too old."""
        self._notices.warn(f"no reading has come for {max_age:g} s (--max-age)", "age")
        self._withdraw()
        self._last_at = math.inf

    def _withdraw(self) -> None:
        """Send all that is held back, and report a missing reading unless rows are counted."""
        last = self._last
        if not self._link.has_rows:
            self._push(RowReadings(None))
        elif last is not None and last.row is not None and last.time is None:
            self._push(RowReadings(None, last.row + 1))
        self._sender.flush()
        self._send()

    def _send(self) -> None:
        own, stamp = self._network.setup.devices[0], self._last.time if self._last else None
        for packet in self._sender.outbox():
            event = TransportEvent("packet", own, packet, time=stamp, port=self._port)
            self.counts["sent" if self._network.send(event) else "dropped"] += 1
