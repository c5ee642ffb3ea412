"""The sources and the receiver in one process, with every byte between them counted."""

import io
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ewcg.errors import DecodeError, NeedMore
from ewcg.hooks.fitted import MAX_ROUNDS
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.decoding import Decoding
from ewcg.runtime.encoding import Named, encode
from ewcg.runtime.received import Tally
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined


@dataclass
class Exchange:
    """`up` and `down` hold each round's bytes by source. `tally` is that of the first tries."""

    codec: Codec
    readings: IntArray
    slots: IntArray | None = None
    stamp: Sequence[int] = ()
    up: list[Counter[int]] = field(default_factory=list)
    down: list[Counter[int]] = field(default_factory=list)
    tally: Tally = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: {"encode": 0.0, "decode": 0.0})

    def __post_init__(self) -> None:
        if self.slots is None and self.codec.layout.timed:
            self.slots = np.arange(self.readings.shape[1])

    @property
    def total(self) -> int:
        return sum(sent.total() for sent in (*self.up, *self.down))

    @property
    def packets(self) -> tuple[int, int]:
        """How many things were sent up and down."""
        return sum(map(len, self.up)), sum(map(len, self.down))

    def send(self) -> list[Named]:
        """Return the first messages."""
        self.up.append(Counter())
        self.down.append(Counter())
        return [self._send(axis, []) for axis in self.codec.senders]

    def finish(self, files: list[Named]) -> Enclosure:
        """Decode, with as many rounds as that takes."""
        codec, requests = self.codec, defaultdict[int, list[Named]](list)
        side = [Batch([self.readings[k] for k in codec.side], self.slots)] if codec.side else []
        while len(self.up) <= MAX_ROUNDS * len(codec.senders):
            started = time.perf_counter()
            decoding = Decoding(codec, [(name, io.BytesIO(data)) for name, data in files], ())
            try:
                return self._on_rows(list(decoding.enclosures(side)))
            except NeedMore as need:
                asked = {codec.book.sources.axis(k): data for k, data in need.requests.items()}
            finally:
                self.seconds["decode"] += time.perf_counter() - started
                self.tally = decoding.tally | self.tally
            self.up.append(Counter())
            self.down.append(Counter({axis: len(data) for axis, data in asked.items()}))
            for axis, data in asked.items():
                requests[axis] = [*(requests[axis] * codec.in_rounds), ("the request", data)]
                files.append(self._send(axis, requests[axis]))
        raise DecodeError(f"the messages still did not decode after {len(self.up)} rounds")

    def _on_rows(self, parts: list[tuple[IntArray | None, Enclosure]]) -> Enclosure:
        """Return a row for each of ours, also for the time slots in which nothing was sent."""
        found = [part for _, part in parts]
        if self.slots is None:
            return joined(found)
        sent = [slots for slots, _ in parts if slots is not None]
        silent = np.setdiff1d(self.slots, np.concatenate([self.slots[:0], *sent]))
        found.append(Enclosure.exact(*np.zeros((2, len(silent)), dtype=np.bool_)))
        return joined(found)[np.argsort(np.concatenate([*sent, silent]))]

    def _send(self, axis: int, requests: list[Named]) -> Named:
        file, started = io.BytesIO(), time.perf_counter()
        batches = [Batch([self.readings[axis]], self.slots)]
        encode(self.codec, axis, batches, file, requests, self.stamp)
        self.seconds["encode"] += time.perf_counter() - started
        self.up[-1][axis] = file.tell()
        return f"the message of {self.codec.names[axis]}", file.getvalue()
