"""A scheme that brings its own two ends. They do no I/O, read no clock, and survive any bytes."""

from abc import abstractmethod
from collections.abc import Set
from typing import Protocol

from ewcg.errors import Unsuitable
from ewcg.hooks.firmware import CSource
from ewcg.hooks.plugin import title
from ewcg.hooks.schemes import Received, Scheme
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure


class SourceEnd(Protocol):
    """Takes value indices, and is silent while they stay in `kept`."""

    kept: tuple[int, int]

    def push(self, reading: int | None) -> None: ...
    def tick(self, now: float) -> None: ...
    def outbox(self) -> list[bytes]: ...

    def receive(self, packet: bytes) -> bool:
        """Say whether the packet made sense."""


class ReceiverEnd(Protocol):
    """Has f as one row that is `known`. The sources in `absent` have no reading, or are overdue."""

    @property
    def known(self) -> Enclosure: ...
    @property
    def absent(self) -> Set[int]: ...
    def tick(self, now: float) -> None: ...
    def outbox(self) -> list[tuple[int, bytes]]: ...

    def push(self, k: int, reading: int | None) -> None:
        """Take a reading of side information."""

    def receive(self, k: int, packet: bytes) -> bool:
        """Say whether the packet made sense."""


class LiveScheme(Scheme):
    """Works reading by reading, and has no batches. `heartbeat` is a source's longest silence."""

    needs = ("feedback",)
    reads = ()

    @abstractmethod
    def sender(self, source: int, heartbeat: float | None) -> SourceEnd:
        """Return a source's end, as it is after a restart."""

    @abstractmethod
    def receiver(self, heartbeat: float | None) -> ReceiverEnd:
        """Return the receiver's end, as it is after a restart."""

    @abstractmethod
    def plain_packets(self, source: int, readings: IntArray) -> dict[str, int]:
        """Count the packets of each one-way rule that `run` compares with. -1 is no reading."""

    def export(self, source: int) -> CSource:
        raise Unsuitable(f"{title(self)} has no sender in C")

    def encode(self, source: int, readings: IntArray) -> bytes:
        raise no_batches()

    def decode(self, received: Received) -> Enclosure:
        raise no_batches()


def no_batches() -> Unsuitable:
    return Unsuitable(
        "a live codebook has no batches. Use `ewcg sensor` and `ewcg gateway`, or the codebook's "
        "`sender` and `receiver`"
    )
