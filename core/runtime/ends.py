"""What the two ends of a link of packets have in common, live or not."""

from abc import ABC, abstractmethod
from typing import Any


class Sender(ABC):
    """A source's end of a link of packets. It does no I/O and reads no clock."""

    @abstractmethod
    def push(self, reading: Any) -> None:
        """Take the next reading, or None if there is none."""

    @abstractmethod
    def flush(self) -> None:
        """Put the readings that are held back into a packet."""

    @abstractmethod
    def receive(self, packet: bytes) -> None:
        """Take a packet from the receiver."""

    @abstractmethod
    def outbox(self) -> list[bytes]:
        """Take the waiting packets."""


class Receiver(ABC):
    """The receiver's end of a link of packets. It does no I/O and reads no clock."""

    @abstractmethod
    def receive(self, name: str, packet: bytes) -> object:
        """Take a packet from a source."""

    @abstractmethod
    def outbox(self) -> list[tuple[str, bytes]]:
        """Take the waiting packets, each with the name of the source that it is for."""
