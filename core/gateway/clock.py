"""Which row it is now, and on which rows a packet that arrives now can end."""

import math
import statistics
from collections import deque
from datetime import UTC, datetime

import numpy as np

from ewcg.formats.tables import Timing
from ewcg.formats.tables.timing import SECOND

SLACK = 60.0  # The seconds by which a device's clock and the network's delay may be off together.
_ROWS_BEHIND = 2  # A packet may be sent at the end of its last row, or when the next is read.
_JUMP = 1024  # In rows.
_RECENT = 32  # The packets whose times of arrival set the clock, so that a wrong one wears off.


def row_at(timing: Timing, seconds: float) -> int:
    """Return the time slot of a moment, which is given in seconds since 1970."""
    moment = round(seconds * SECOND)
    if timing.changes:
        return int(timing.slots(np.array([moment]))[0])
    return int(timing.slots(moment))  # type: ignore[arg-type]  # Faster than an array of one.


def time_of(timing: Timing, row: int) -> float:
    """Return the moment that a time slot stands for, in seconds since 1970."""
    return int(timing.moments(np.array([row]))[0]) / SECOND


def iso_time(seconds: float) -> str:
    """Return a moment as text, such as 2026-03-01T10:00:00Z."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class RowClock:
    """Estimates the current row number from the time and from the packets received.

    A row is one moment at which all sources are read, and times are seconds since 1970. `timing`
    defines the rows' time slots; without it, only packets advance the row. If `absolute`, row
    numbers are slot numbers, so a packet's rows can be checked against its arrival time, within
    `slack` seconds. Otherwise devices count from an unknown start. The network's timestamps, if
    any, override this machine's clock, so an old log can be replayed.
    """

    def __init__(self, timing: Timing | None, absolute: bool, slack: float = SLACK) -> None:
        self.timing, self.absolute, self.slack = timing, absolute, slack
        self.leads: deque[float] = deque(maxlen=_RECENT)
        self.newest: dict[int, int] = {}  # The last row that each device has sent.
        self.starts: dict[int, float] = {}  # When row 0 was, by each device's count.
        self._far: dict[int, int] = {}  # The row of a last packet that was far from the others.

    @property
    def lead(self) -> float:
        """How far the network's time is ahead of this machine's, by the last few packets."""
        return max(self.leads, default=0)

    @property
    def is_in_doubt(self) -> bool:
        """Whether at least half of the devices last sent an unconfirmed jump in row number."""
        return 2 * len(self._far) >= len(self.newest)

    def window(self, earliest: float, latest: float) -> range | None:
        """Return the possible last rows of a packet that arrived between these two times.

        Return None if row numbers are not tied to the time, so that any row is possible.
        """
        if self.timing is None or not self.absolute:
            return None
        first, last = earliest - self.slack, latest + self.slack
        return range(row_at(self.timing, first) - _ROWS_BEHIND, row_at(self.timing, last) + 1)

    def heard(self, device: int, row: int, arrival: float, now: float) -> None:
        """Update the clock from an accepted packet whose last row is `row`.

        `arrival` is the network's time of arrival, and `now` is this machine's time.
        """
        self.leads.append(arrival - now)
        if self.reach(device, row) and self.timing and not self.absolute:
            self.starts[device] = start = arrival - row * self.timing.every / SECOND
            # Devices that count their rows from 1970 can have their clocks checked from now on.
            self.absolute = abs(start) <= self.slack + _ROWS_BEHIND * self.timing.every / SECOND

    def reach(self, device: int, row: int) -> bool:
        """Record that a device has sent `row`, and return whether that is now its latest row.

        If rows are not tied to the time, a large jump counts only once a second packet confirms it.
        """
        newest, far = self.newest.get(device, row - 1), self._far.pop(device, None)
        is_new = row > newest
        if not self.absolute and abs(row - newest) > _JUMP:
            # Junk now and then passes a short check, so a jump counts once a second packet agrees.
            self._far[device], is_new = row, far is not None and 0 < row - far <= _JUMP
        if is_new:
            self.newest[device] = row
        return is_new

    def row(self, now: float) -> int | None:
        """Return the present row, or None if no packet has yet shown it."""
        if not self.newest:
            return None
        if self.timing is None:
            return max(self.newest.values())
        time, length = now + self.lead, self.timing.every / SECOND
        if self.absolute or not self.starts:
            return self._begun(time)
        return math.floor((time - statistics.median_low(self.starts.values())) / length + 1e-6)

    def _begun(self, time: float) -> int:
        """Return the last slot whose moment has passed."""
        assert self.timing
        nearest = row_at(self.timing, time)
        return nearest - (time_of(self.timing, nearest) > time)
