"""What the gateway counts of each device."""

from dataclasses import dataclass

from ewcg.gateway.clock import iso_time
from ewcg.gateway.service import Record

_REORDERED = 16  # A frame counter that falls by more than this has started again.
_FAULTS = ("conflict", "wrong_clock", "silent", "out_of_range", "no_reading")


@dataclass
class DeviceTally:
    """The counts of one device. They survive a restart if the gateway has a state."""

    last_heard: float | None = None
    packets: int = 0
    refused: int = 0
    other_frames: int = 0  # Frames with no payload, or on another port.
    joins: int = 0
    lost_frames: int | None = None  # None if the network does not count frames.
    counter: int | None = None

    def count_frame(self, counter: int) -> None:
        """Record a frame's sequence number, and count any skipped numbers as lost frames."""
        last = counter - 1 if self.counter is None else self.counter
        self.lost_frames = (self.lost_frames or 0) + max(counter - last - 1, 0)
        if counter > last or counter == 0 or counter < last - _REORDERED:
            self.counter = counter

    def join(self) -> None:
        """Note that the device has begun a session, whose frames count from 0."""
        self.joins, self.counter = self.joins + 1, -1

    def status(self, name: str, condition: Record) -> Record:
        """Return the device's status, from these counts and what the receiver knows of it."""
        return {
            "device": name,
            "state": next((fault for fault in _FAULTS if condition.get(fault)), "ok"),
            "last_heard": None if self.last_heard is None else iso_time(self.last_heard),
            **condition,
            "lost": condition["lost"] if self.lost_frames is None else self.lost_frames,
            "packets": self.packets,
            "refused": self.refused,
            "other_frames": self.other_frames,
            "joins": self.joins,
        }
