"""The ends of a link in one process, joined by a channel that may lose and delay packets."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.ends import LinkReceiver, LinkSender

_ROUNDS = 64  # The rounds of requests and answers that one row may take, for each device.


class Sent(NamedTuple):
    """A packet that was sent `up` from a device, or down to it, in a round of a row."""

    row: int
    round: int
    device: int
    up: bool
    packet: bytes


class Endless(Exception):
    """The two ends keep answering each other."""


Channel = Callable[[Sent], Sequence[int]]
"""Given a packet, returns the delay in rows of each copy that arrives: none if it is lost."""


def random_channel(loss: float = 0, delay: int = 0, repeat: float = 0, seed: int = 0) -> Channel:
    """Return a channel that loses or repeats each packet with these probabilities.

    Each copy is late by 0 to `delay` rows, drawn evenly, so packets can overtake each other.
    """
    rng = random.Random(seed)

    def channel(sent: Sent) -> list[int]:
        copies = 0 if rng.random() < loss else 1 + (rng.random() < repeat)
        return [rng.randint(0, delay) for _ in range(copies)]

    return channel


class Simulator:
    """Carries packets between the `senders`, one for each device, and the `receiver`.

    `log` lists every packet that was sent, whether or not it arrived, and `refused` lists those
    that an end refused, with the reason. `watch` is called with each packet as it is sent. To
    simulate a restart, replace an end between two rows.
    """

    def __init__(
        self,
        senders: Sequence[LinkSender],
        receiver: LinkReceiver,
        channel: Channel | None = None,
        watch: Callable[[Sent], None] | None = None,
    ) -> None:
        self.senders, self.receiver = list(senders), receiver
        self.log: list[Sent] = []
        self.refused: list[tuple[Sent, ValueError]] = []
        self._channel, self._watch = channel, watch
        self._late = defaultdict[int, list[Sent]](list)  # By the row on which they arrive.
        self._first_row: int | None = None

    def run(
        self, devices: Sequence[Sequence[int]], rows: IntArray, readings: IntArray, delay: int = 0
    ) -> Iterator[int]:
        """Push the `readings`, of shape (sources, rows), and yield each row once it is delivered.

        `devices` lists each device's sources, and all other sources are side information. `delay`
        is the longest that the channel holds a packet. The last row is yielded before `finish`.
        """
        side = sorted(set(range(len(readings))).difference(*devices))
        for row, column in zip(rows.tolist(), readings.T, strict=True):
            each = column.tolist()
            for k in side:
                self.receiver.push(row, k, each[k])
            for sender, sources in zip(self.senders, devices, strict=True):
                sender.push(row, [each[k] for k in sources])
            self.deliver(row, tick=row - delay)
            yield row

    def finish(self, row: int) -> None:
        """Flush every sender after the last `row`, and deliver every packet that is under way."""
        for sender in self.senders:
            sender.flush()
        self.deliver(row)
        while self._late:
            self.deliver(min(self._late))

    def deliver(
        self, row: int, talking: Iterable[int] | None = None, tick: int | None = None
    ) -> None:
        """Carry packets both ways until both ends are silent.

        `talking` names the only devices that may have packets waiting. The receiver is told the
        row `tick` once the devices' first packets have arrived.
        """
        if self._first_row is None:
            self._first_row = row
        devices = set(range(len(self.senders)) if talking is None else talking)
        for due in sorted(due for due in self._late if due <= row):
            for sent in self._late.pop(due):
                self._arrive(sent, row)
                devices.add(sent.device)
        for number in range(_ROUNDS * (len(self.senders) + 1)):
            for device in sorted(devices):
                for packet in self.senders[device].outbox():
                    self._send(Sent(row, number, device, True, packet))
            if tick is not None and not number:
                self.receiver.tick(tick)
            requests = self.receiver.outbox()
            if not requests:
                return
            for device, packet in requests:
                self._send(Sent(row, number + 1, device, False, packet))
            devices = {device for device, _ in requests}
        raise Endless(f"the two ends never stop sending in row {row:,}")

    def _send(self, sent: Sent) -> None:
        self.log.append(sent)
        if self._watch:
            self._watch(sent)
        for delay in self._channel(sent) if self._channel else (0,):
            if delay:
                self._late[sent.row + delay].append(sent)
            else:
                self._arrive(sent, sent.row)

    def _arrive(self, sent: Sent, row: int) -> None:
        try:
            if sent.up:
                expect = range(self._first_row or 0, row + 1)
                self.receiver.receive(sent.device, sent.packet, expect)
            else:
                self.senders[sent.device].receive(sent.packet)
        except ValueError as error:
            self.refused.append((sent, error))
