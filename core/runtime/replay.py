"""The two ends of a live link in one process, row by row, with every packet counted."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ewcg.errors import PluginError
from ewcg.hooks.plugin import title
from ewcg.model.alphabet import Grid
from ewcg.runtime.codec import Codec
from ewcg.runtime.encoding import Named
from ewcg.runtime.exchange import Exchange
from ewcg.runtime.live import live_scheme
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, joined

_WAVES = 64  # Of orders and answers in one row, beyond two for each source.


class Replay(Exchange):
    """`reports` holds (row, source, least index, greatest index), and `orders` (row, source)."""

    def __init__(
        self,
        codec: Codec,
        readings: IntArray,
        slots: IntArray | None = None,
        stamp: Sequence[int] = (),
    ) -> None:
        super().__init__(codec, readings, slots, stamp, [Counter()], [Counter()])
        scheme = live_scheme(codec)
        self.reports: list[tuple[int, int, int, int]] = []
        self.orders: list[tuple[int, int]] = []
        self._scheme, self._receiver = scheme, scheme.receiver(None)
        self._senders = {k: scheme.sender(k, None) for k in codec.senders}
        self._rows = np.where(readings < np.array(codec.sizes)[:, None], readings, -1)

    @property
    def packets(self) -> tuple[int, int]:
        return len(self.reports), len(self.orders)

    def send(self) -> list[Named]:
        """Nothing can be sent ahead."""
        return []

    def finish(self, files: list[Named]) -> Enclosure:
        """Return what the receiver knows after each row's packets are delivered."""
        started, receiver = time.perf_counter(), self._receiver
        essential = frozenset(self.codec.book.sources.essential)
        states: list[Enclosure] = []
        state_of = np.empty(self._rows.shape[1], dtype=np.int64)
        for t, row in enumerate(self._rows.T):
            for k, reading in enumerate(row.tolist()):
                index = None if reading < 0 else reading
                self._senders[k].push(index) if k in self._senders else receiver.push(k, index)
            self._deliver(t)
            known = receiver.known
            if not essential.isdisjoint(receiver.absent):
                known = replace(known, settled=np.zeros(1, dtype=np.bool_))
            if not states or known is not states[-1]:
                states.append(known)
            state_of[t] = len(states) - 1
        self.seconds["decode"] = time.perf_counter() - started
        return joined(states)[state_of]

    def plain_packets(self) -> dict[str, float]:
        """Return the packets a row of each rule that needs no way back."""
        totals = Counter[str]()
        for k in self._senders:
            totals.update(self._scheme.plain_packets(k, self._rows[k]))
        return {name: total / self._rows.shape[1] for name, total in totals.items()}

    def heights(self, k: int, indices: IntArray) -> FloatArray:
        """Return where to draw a source's indices: at their values, if those are in order."""
        alphabet = self.codec.book.sources.alphabets[k]
        given = (indices >= 0) & (indices < len(alphabet.values))
        ordered = isinstance(alphabet.values, Grid) or list(alphabet.values) == sorted(
            alphabet.values
        )
        numbers = alphabet.at(indices * given) if ordered and alphabet.kind != "text" else indices
        return np.where(given, numbers, np.nan)

    def _deliver(self, row: int) -> None:
        senders, talking = self._senders, list(self._senders)
        for _ in range(_WAVES + 2 * len(senders)):
            for k in talking:
                for packet in senders[k].outbox():
                    self.up[0][k] += len(packet)
                    low, high = senders[k].kept
                    self.reports.append((row, k, low, high) if low <= high else (row, k, -1, -1))
                    self._receiver.receive(k, packet)
            orders = self._receiver.outbox()
            if not orders:
                return
            for k, packet in orders:
                self.down[0][k] += len(packet)
                self.orders.append((row, k))
                senders[k].receive(packet)
            talking = [k for k, _ in orders]
        raise PluginError(f"{title(self._scheme)} never stops sending in row {row + 1:,}")
