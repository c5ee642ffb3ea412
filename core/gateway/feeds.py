"""Where a sensor's readings come from: a table that is replayed, or standard input."""

import csv
import json
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.tables import CellReader, Timing
from ewcg.formats.tables.json_rows import flattened
from ewcg.gateway.clock import row_at, time_of
from ewcg.gateway.network import InputLines, Notices
from ewcg.runtime.codec import Codec
from ewcg.runtime.logs import device_batches, table_form

TICK = 0.05  # The most seconds between two looks at the readings.
BURST = 200  # The most rows that are sent between two polls of the network.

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
        """Yield the readings that are due to be sent. `connected` is whether the network is up."""

    def pause(self) -> float:
        """Return the seconds to wait before the next `take`."""
        return TICK

    def check(self) -> None:
        """Raise `InputError` if, now that the readings have ended, none could be read."""


class Replay(Feed):
    """The rows of a table, one in each period of `every` seconds from the first connection on."""

    start: float | None = None  # When the first row is due instead, on the monotonic clock.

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
        """Yield up to `BURST` of the table's rows that are due. Set `ended` after the last."""
        if self._due == math.inf and connected:
            self._due = time.monotonic() if self.start is None else self.start
        for _ in range(BURST):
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
        return min(max(self._due - time.monotonic(), 0), TICK)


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
        """Yield the readings of each new input line, skipping comments and the header.

        If rows are counted and not timed, lines stay queued until `connected` is first true.
        """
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
