"""Recording what the devices send, and decoding that recording with no access to their readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.hooks.registry import Registry
from ewcg.model.rule import Outputs
from ewcg.runtime.codec import Codec
from ewcg.runtime.trial import Trial, transmit
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.ends import LinkSender

Outboxes = dict[int, list[bytes]]
"""The packets that a sender gave, by the number of the call of `outbox` that returned them."""


@dataclass(frozen=True)
class Recording:
    """All that a receiver gets in a trial: the codebook, its side information and the packets.

    `side` holds the readings of the sources that the receiver has, with shape (those, rows).
    """

    codebook: bytes
    side: IntArray
    slots: IntArray | None
    outboxes: list[Outboxes]

    def decode(self, registry: Registry) -> Outputs:
        """Load the codebook, play the packets to its receiver, and return the outputs."""
        codec = Codec(self.codebook, registry)
        sources = codec.rule.sources
        readings = np.zeros((len(sources.sizes), self.side.shape[1]), dtype=self.side.dtype)
        readings[list(sources.side_axes)] = self.side
        players = [_Player(outboxes) for outboxes in self.outboxes]
        return transmit(codec, readings, self.slots, wrap=lambda _: players).outputs


def record(
    codec: Codec, readings: IntArray, slots: IntArray | None = None, stamp: Sequence[int] = ()
) -> tuple[Trial, Recording]:
    """Send the `readings` through the codebook's link, and return the trial and a recording of it.

    The recording holds each device's packets and the side information, but no other readings.
    """
    outboxes: list[Outboxes] = [{} for _ in codec.rule.devices]

    def wrap(senders: Sequence[LinkSender]) -> list[LinkSender]:
        return [_Recorder(*pair) for pair in zip(senders, outboxes, strict=True)]

    trial = transmit(codec, readings, slots, stamp, wrap=wrap)
    side = readings[list(codec.rule.sources.side_axes)]
    return trial, Recording(codec.data, side, slots, outboxes)


class _Recorder(LinkSender):
    """Passes every call on to a sender, and notes its packets in `outboxes`."""

    def __init__(self, sender: LinkSender, outboxes: Outboxes) -> None:
        self._sender, self._outboxes, self._calls = sender, outboxes, 0

    def push(self, row: int, readings: Sequence[int]) -> None:
        self._sender.push(row, readings)

    def flush(self) -> None:
        self._sender.flush()

    def receive(self, packet: bytes) -> None:
        self._sender.receive(packet)

    def outbox(self) -> list[bytes]:
        """Return the queued packets of the sender, and record them by call number."""
        self._calls += 1
        if packets := self._sender.outbox():
            # Only the bytes count, and not what a subclass of bytes may carry.
            self._outboxes[self._calls] = [bytes(memoryview(packet)) for packet in packets]
        return packets


class _Player(LinkSender):
    """Gives recorded packets at the same calls as the sender did, and ignores all its input."""

    def __init__(self, outboxes: Outboxes) -> None:
        self._outboxes, self._calls = outboxes, 0

    def push(self, row: int, readings: Sequence[int]) -> None:
        pass

    def receive(self, packet: bytes) -> None:
        pass

    def outbox(self) -> list[bytes]:
        self._calls += 1
        return self._outboxes.get(self._calls, [])
