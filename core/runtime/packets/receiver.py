"""The receiver's end of a link of packets."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Receiver
from ewcg.runtime.logs import side_batches
from ewcg.runtime.packets.gathered import Gathered
from ewcg.solvers.boxes import Enclosure, joined


class PacketReceiver(Receiver):
    """Takes packets in any order and any number of times, and gives f wherever they settle it."""

    def __init__(self, codec: Codec) -> None:
        self._codec, self._gathered = codec, Gathered(codec)

    def receive(self, name: str, packet: bytes, expect: range | None = None) -> range:
        """Take a packet and return its rows, or raise `DecodeError` and take nothing.

        `expect` holds the rows that a packet can end on now, by the receiver's own clock. Without
        it, a source that has once contradicted itself is not believed again.
        """
        return self._gathered.receive(name, packet, expect)

    def outbox(self) -> list[tuple[str, bytes]]:
        return []

    @property
    def rows(self) -> range:
        """Up to the last row heard: from the first not forgotten, or with `time` heard."""
        return self._gathered.span(self._gathered.rows())

    def values(self, rows: range | None = None, side: Any = None) -> NDArray[Any]:
        """Return f on these rows, or on all, as objects: None where it is not settled.

        `side` holds the side information's readings on the same rows.
        """
        found = self.enclose(rows, side)
        return np.where(found.settled, found.value.astype(object), np.array(None))

    def enclose(self, rows: range | None = None, side: Any = None) -> Enclosure:
        """Like `values`, with bounds on the rows that are not settled, and each row's `time`."""
        rows = self.rows if rows is None else rows
        if not isinstance(rows, range) or rows.step != 1:
            raise InputError(f"`rows` must be a range with a step of 1, not {rows!r}")
        parts = self._gathered.enclosures(rows, side_batches(self._codec, side, None))
        found, timing = joined([found for _, found in parts]), self._codec.book.timing
        times = timing.times(np.arange(rows.start, rows.stop)) if timing else None
        return replace(found, time=times)

    def forget(self, before: int) -> None:
        """Free the memory of all earlier rows, and refuse their packets from now on."""
        self._gathered.forget(before)
