"""`encode` and `decode` for a codebook of packets: files of `NAME HEX` lines."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from ewcg.caps import limit
from ewcg.errors import DecodeError, EwcgWarning
from ewcg.formats.packet_lines import PacketLines, StrayPacket, numbered_lines, packet_line
from ewcg.runtime.batches import Batch
from ewcg.runtime.checks import short_list
from ewcg.runtime.codec import Codec
from ewcg.runtime.packets.gathered import Gathered
from ewcg.runtime.packets.sender import PacketSender
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure


def write_lines(
    codec: Codec, axis: int, batches: Iterable[Batch], file: IO[bytes], first_row: int = 0
) -> tuple[int, int, int]:
    """Write each packet as it fills. Return the numbers of rows, packets and bytes in them."""
    sender, count, size = PacketSender(codec, axis, first_row), 0, 0
    for packets in sender._fill(batches):
        file.write(b"".join(packet_line(codec.names[axis], packet) for packet in packets))
        file.flush()
        count, size = count + len(packets), size + sum(map(len, packets))
    return sender.taken, count, size


class LineDecoding:
    """Like `Decoding`. With `skip_bad`, lines that are no packets and stray rows count as lost."""

    def __init__(
        self,
        codec: Codec,
        files: Sequence[tuple[str, IO[bytes]]],
        absent: Collection[int],
        first_row: int | None = None,
        skip_bad: bool = False,
    ) -> None:
        self._codec, self._gathered = codec, Gathered(codec)
        self.senders: list[int | None] = [None] * len(files)
        faults = self._read(files, skip_bad)
        if first := next(faults, None):
            _warn(f"skipped {1 + sum(1 for _ in faults):,} bad lines. The first is {first}")
        silent = self._gathered.silent()
        if len(silent) == len(codec.senders):
            raise DecodeError("there is no packet at all")
        if unheard := [codec.names[k] for k in silent if k not in absent]:
            _warn(f"there is no packet from {short_list(unheard)}")
        heard = self._gathered.rows()
        self._rows: IntArray | range = heard
        if not codec.book.timed:
            parts = np.split(heard, np.flatnonzero(np.diff(heard) > limit("silence") + 1) + 1)
            if skip_bad and parts[1:]:
                heard = max(parts, key=len)
                _warn(f"skipped the packets that are far from rows {heard[0]:,} to {heard[-1]:,}")
            self._rows = self._gathered.span(heard, first_row)
        self.rows = None if codec.book.timed else len(self._rows)

    def enclosures(
        self, side: Iterable[Batch], partial: bool = False
    ) -> Iterator[tuple[IntArray | None, Enclosure]]:
        """Yield each chunk's time slots, if it has any, and what is known of f."""
        rows, timed = self._rows, self._codec.book.timed
        if timed:  # The side information may settle a slot whose packets were all lost.
            side = list(side)
            slots = np.concatenate([rows, *(b.slots for b in side if b.slots is not None)])
            rows = np.unique(slots[(slots >= rows[0]) & (slots <= rows[-1])])
        for part, found in self._gathered.enclosures(rows, side):
            yield part if timed else None, found

    def _read(self, files: Sequence[tuple[str, IO[bytes]]], skip_bad: bool) -> Iterator[str]:
        """Take all packets, and yield what is wrong with each line that is skipped."""
        lines = PacketLines(self._codec.names[k] for k in self._codec.senders)
        for name, file in files:
            for number, line in numbered_lines(file):
                try:
                    self._gathered.receive(*lines.parse(line))
                except StrayPacket as error:
                    fault = f"{name}, line {number}: {error}"
                    if not skip_bad:
                        raise DecodeError(f"{fault}. To count it as lost, use --skip-bad") from None
                    yield fault
                except DecodeError as error:
                    raise DecodeError(f"{name}, line {number}: {error}") from None


def _warn(message: str) -> None:
    warnings.warn(message, EwcgWarning, stacklevel=5)
