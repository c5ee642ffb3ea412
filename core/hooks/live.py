"""The `LiveScheme` plugins, which bring their own sender and receiver.

New ways of sending packets are better written as a `Link`, which works with any scheme.
"""

from abc import abstractmethod
from typing import ClassVar

from ewcg.errors import Unsuitable
from ewcg.hooks.firmware import CSource
from ewcg.hooks.plugin import title
from ewcg.hooks.schemes import Received, Scheme
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.adapters import ReceiverEnd, SourceEnd


class LiveScheme(Scheme):
    """A scheme whose sources send reading by reading, so that the receiver always knows f.

    Its ends do no I/O, read no clock, and must survive any bytes. `heartbeat` is the longest time
    that a source may stay silent, or None for no limit.
    """

    needs = ("feedback",)
    reads = ()
    link: ClassVar[str] = "live"  # The link that carries these ends.

    @abstractmethod
    def sender(self, source: int, heartbeat: float | None) -> SourceEnd:
        """Return a new sender for a source, in the state that it has after a restart."""

    @abstractmethod
    def receiver(self, heartbeat: float | None) -> ReceiverEnd:
        """Return a new receiver, in the state that it has after a restart."""

    @abstractmethod
    def plain_packets(self, source: int, readings: IntArray) -> dict[str, int]:
        """Return how many packets each simple one-way rule would send for these readings.

        `run` shows them for comparison. A reading of -1 is missing.
        """

    def export(self, source: int) -> CSource:
        raise Unsuitable(f"{title(self)} has no sender in C")

    def encode(self, source: int, readings: IntArray) -> bytes:
        raise no_batches()

    def decode(self, received: Received) -> Enclosure:
        raise no_batches()


def no_batches() -> Unsuitable:
    """Return the error for encoding or decoding a whole log with a live codebook."""
    """Return the error for `encode` or `decode` with a codebook that has no whole messages."""
    return Unsuitable(
        "a live codebook has no batches. Use `ewcg sensor` and `ewcg gateway`, or the codebook's "
        "`sender` and `receiver`"
    )
