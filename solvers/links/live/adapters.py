"""The ends of a `LiveScheme`, and the adapters that make them the ends of a link."""

from collections.abc import Sequence, Set
from typing import Protocol

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.ends import LinkReceiver, LinkSender

_REFUSED = "it is damaged, or comes from another source or codebook"


class SourceEnd(Protocol):
    """A source's end. It takes value indices, and is silent while they stay in `kept`."""

    kept: tuple[int, int]

    def push(self, reading: int | None) -> None: ...
    def tick(self, now: float) -> None: ...
    def outbox(self) -> list[bytes]: ...

    def receive(self, packet: bytes) -> bool:
        """Take a packet, and say whether it was a valid one."""


class ReceiverEnd(Protocol):
    """The interface of a live scheme's receiver, which identifies sources by their numbers.

    `known` holds the present bounds on f, as one row. The sources in `absent` have no reading, or
    are overdue. `outbox` gives each packet with the source that it is for.
    """

    @property
    def known(self) -> Enclosure: ...
    @property
    def absent(self) -> Set[int]: ...
    def tick(self, now: float) -> None: ...
    def outbox(self) -> list[tuple[int, bytes]]: ...

    def push(self, k: int, reading: int | None) -> None:
        """Take a reading of the source k, which the receiver holds as side information."""

    def receive(self, k: int, packet: bytes) -> bool:
        """Take a packet, and say whether it was a valid one."""


class SourceAdapter(LinkSender):
    """A `SourceEnd` as a link's sender. It passes on each of a row's readings as an argument."""

    def __init__(self, end: SourceEnd) -> None:
        self._end = end

    def push(self, row: int, readings: Sequence[int]) -> None:
        self._end.push(*(None if reading < 0 else reading for reading in readings))

    def outbox(self) -> list[bytes]:
        return self._end.outbox()

    def receive(self, packet: bytes) -> None:
        if not self._end.receive(packet):
            raise ValueError(_REFUSED)

    def tick(self, now: float) -> None:
        self._end.tick(now)

    def kept(self) -> tuple[int, int]:
        low, high = self._end.kept
        return (low, high) if low <= high else (-1, -1)


class ReceiverAdapter(LinkReceiver):
    """A `ReceiverEnd` as a link's receiver. It knows device i as the source `sources[i]`."""

    def __init__(self, end: ReceiverEnd, sources: Sequence[int]) -> None:
        self._end, self._sources = end, sources
        self._devices = {k: device for device, k in enumerate(sources)}

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        if not self._end.receive(self._sources[device], packet):
            raise ValueError(_REFUSED)
        return range(0)

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        raise NotImplementedError("this receiver encloses f itself, and gives it in `known`")

    def known(self) -> Sequence[Enclosure]:
        return [self._end.known]

    def absent(self) -> Set[int]:
        return self._end.absent

    def push(self, row: int, source: int, reading: int) -> None:
        self._end.push(source, None if reading < 0 else reading)

    def tick(self, now: float) -> None:
        self._end.tick(now)

    def outbox(self) -> list[tuple[int, bytes]]:
        return [(self._devices[k], packet) for k, packet in self._end.outbox()]
