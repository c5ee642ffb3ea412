"""A source's end of a link of packets."""

import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ewcg.errors import BadReading, InputError
from ewcg.formats.tables import read_indices
from ewcg.model.alphabet import Alphabet
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Sender
from ewcg.runtime.packets.plan import SHORT_HOLE
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.packets.code import Packer

ONE_WAY = "this codebook's packets go one way: a source receives nothing"


def reading_index(alphabet: Alphabet, reading: Any) -> int:
    """Return the index of one reading, as it would be read from a table."""
    plain = isinstance(reading, int | float | np.integer) and not isinstance(reading, bool)
    if plain and alphabet.kind != "text" and -1e300 < reading < 1e300:
        return int(alphabet.indices(np.array([reading], dtype=np.float64))[0])
    cell = np.empty(1, dtype=object)
    cell[0] = reading
    return int(next(read_indices(cell, [alphabet], any_missing=alphabet.missing))[0][0])


class PacketSender(Sender):
    """Gives the same packets as the exported C. `row` is the number of the next row."""

    def __init__(self, codec: Codec, axis: int, row: int = 0) -> None:
        self._alphabet, self._plan = codec.book.sources.alphabets[axis], codec.book.packets[axis]
        self._packer = Packer(self._plan.code)
        least = self._plan.code.origin - 2**31
        self._span = range(least if codec.book.timed else max(least, 0), least + 2**32)
        self.row, self.taken = None if codec.book.timed else row, 0

    def push(self, reading: Any, row: int | None = None) -> None:
        """Take the reading of a `row`, by default the next. A refused reading uses up its row.

        Take `row` from a clock that a restart does not reset. With `time`, it is the time slot.
        """
        row = self._claim(row)
        self._packer.push(row, self._labels(np.array([reading_index(self._alphabet, reading)]))[0])

    def flush(self) -> None:
        self._packer.flush()

    def receive(self, packet: bytes) -> None:
        raise InputError(ONE_WAY)

    def outbox(self) -> list[bytes]:
        packets, self._packer.packets = self._packer.packets, []
        return packets

    def _fill(self, batches: Iterable[Batch]) -> Iterator[list[bytes]]:
        """Yield the packets that each batch of value indices fills, and then the last one."""
        for batch in batches:
            rows = [None] * len(batch) if batch.slots is None else batch.slots.tolist()
            for given, label in zip(rows, self._labels(batch.columns[0], self.taken), strict=True):
                after = self.row if self.taken else None
                row = self._claim(given)
                if after is not None and 0 < row - after <= SHORT_HOLE:
                    for skipped in range(after, row):
                        self._packer.push(skipped, -1)
                self._packer.push(row, label)
            yield self.outbox()
        self.flush()
        yield self.outbox()

    def _claim(self, given: int | None) -> int:
        try:
            row = operator.index(self.row if given is None else given)  # type: ignore[arg-type]
        except TypeError:
            raise InputError(
                "`row` must be a whole number. With `time`, it is the slot, counted from 1970, "
                "and the first reading needs it"
            ) from None
        if self.taken and self.row is not None and row < self.row:
            raise InputError(f"row {row:,} is not after the last row, {self.row - 1:,}")
        if not self._span.start <= row < self._span.stop:
            first, last = self._span.start, self._span.stop - 1
            raise InputError(f"row {row:,} is not from {first:,} to {last:,}")
        self.row, self.taken = row + 1, self.taken + 1
        return row

    def _labels(self, indices: IntArray, done: int = 0) -> list[int]:
        alphabet, classes = self._alphabet, self._plan.classes
        present = indices < classes.size
        labels = classes.of(indices * present)
        if len(outside := np.flatnonzero(present & (labels < 0))):
            raise BadReading(
                f"{alphabet.name} = {alphabet.label(indices[outside[0]])!r} is outside the "
                "codebook's support. Design with a support that includes it",
                done + int(outside[0]),
            )
        listed: list[int] = np.where(present, labels, -1).tolist()
        return listed
