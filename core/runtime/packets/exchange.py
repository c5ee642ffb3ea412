"""Real packets from all sources to the receiver, in one process."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ewcg.hooks.live import LiveScheme
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.exchange import Exchange
from ewcg.runtime.packets.gathered import Gathered
from ewcg.runtime.packets.sender import PacketSender
from ewcg.runtime.replay import Replay
from ewcg.solvers.boxes import Enclosure, joined

Sent = list[tuple[str, bytes]]


@dataclass
class PacketExchange(Exchange):
    count: int = 0

    @property
    def packets(self) -> tuple[int, int]:
        return self.count, 0

    def send(self) -> Sent:
        """Return each packet with its source."""
        started, sent = time.perf_counter(), Sent()
        self.up, self.down = [Counter()], [Counter()]
        for k in self.codec.senders:
            filled = PacketSender(self.codec, k)._fill([Batch([self.readings[k]], self.slots)])
            packets = [packet for some in filled for packet in some]
            sent += [(self.codec.names[k], packet) for packet in packets]
            self.up[0][k] = sum(map(len, packets))
        self.seconds["encode"], self.count = time.perf_counter() - started, len(sent)
        return sent

    def finish(self, files: Sent) -> Enclosure:
        started = time.perf_counter()
        found = self._receive(files)
        self.seconds["decode"] = time.perf_counter() - started
        return found

    def lose(self, sent: Sent, chance: float, seed: int) -> Enclosure:
        """Return what is known of f when each packet is lost with this probability."""
        kept = np.random.default_rng([seed, 3]).random(len(sent)) >= chance
        return self._receive([each for each, came in zip(sent, kept, strict=True) if came])

    def _receive(self, sent: Sent) -> Enclosure:
        codec, slots, gathered = self.codec, self.slots, Gathered(self.codec)
        rows = np.arange(self.readings.shape[1]) if slots is None else slots
        for name, packet in sent:
            gathered.receive(name, packet, range(rows[0], rows[-1] + 1))
        side = [Batch([self.readings[k] for k in codec.side], slots)] if codec.side else []
        return joined([part for _, part in gathered.enclosures(rows, side)])


def exchange_for(codec: Codec) -> type[Exchange]:
    if isinstance(codec.scheme, LiveScheme):
        return Replay
    return PacketExchange if codec.book.packets else Exchange
