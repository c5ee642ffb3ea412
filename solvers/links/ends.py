"""The two ends of a link. They do no I/O, read no clock, and survive any bytes.

Sources and devices are known by their numbers. A reading is the index of its value, or -1 if the
source has none. A row is one moment at which every source is read.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure


class Contradiction(ValueError):
    """A packet is well formed, but disagrees with an earlier packet of the same device."""


class LinkSender(ABC):
    """One device's end of a link, as it is after a restart."""

    @abstractmethod
    def push(self, row: int, readings: Sequence[int]) -> None:
        """Take a reading of each of the device's sources. Rows ascend, and some may be skipped."""

    @abstractmethod
    def outbox(self) -> list[bytes]:
        """Return the packets that wait to be sent, and forget them."""

    def flush(self) -> None:
        """Queue packets for all unsent readings, so that the receiver can confirm every row."""

    def receive(self, packet: bytes) -> None:
        """Take a packet from the receiver, or raise `ValueError` and change nothing."""
        raise ValueError("this link goes one way")

    def tick(self, now: float) -> None:
        """Take the time in seconds. It is called only on links that do not number their rows."""

    def kept(self) -> tuple[int, int] | None:
        """Return the interval in which the first source's readings are not sent, for plotting."""
        return None


class LinkReceiver(ABC):
    """The receiver's end of a link, as it is after a restart."""

    @abstractmethod
    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        """Take a packet, and return the rows of which more may now be known.

        Packets may be lost, repeated or out of order. `expect` holds the rows on which the packet
        can end, if the caller has a clock. For bytes that are no packet of this device, raise
        `ValueError` with the reason, and change nothing. `Contradiction` is the other refusal.
        """

    @abstractmethod
    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        """Return the least and the greatest possible reading, each of shape (sources, rows).

        `rows` ascend. An interval may also be that of another reading of the same class. It is
        (-1, -1) where the device has reported no reading, and (-1, size - 1) where nothing is
        known, as for side information. With `provisional`, silence counts as no news, though a
        lost packet looks the same. A link without rows gives the present state for every row.
        """

    def known(self) -> Sequence[Enclosure] | None:
        """Return the present bounds on each function, or None if the link computes none.

        Only a link that does not number its rows computes them.
        """
        return None

    def absent(self) -> Set[int]:
        """Return the sources that now have no reading, are overdue, or were never heard."""
        return frozenset()

    def counts(self, device: int) -> Mapping[str, int]:
        """Return what the link has counted of a device, such as "lost" packets and "restarts"."""
        return {}

    def push(self, row: int, source: int, reading: int) -> None:
        """Take a reading that the receiver makes itself, which can guide its requests."""

    def tick(self, now: float) -> None:
        """Take the number of the last row whose packets have had time to arrive.

        A link that does not number its rows is given the time in seconds.
        """

    def outbox(self) -> list[tuple[int, bytes]]:
        """Return the packets that wait to be sent, each with its device, and forget them."""
        return []

    def forget(self, before: int) -> None:
        """Free the memory of all earlier rows. No packet of theirs will be asked about again."""
