"""How a source picks the interval in which it stays silent. Integers only."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.live.wire import Interval

QUARTERS = 4


@dataclass(frozen=True, eq=False)
class IntervalRule:
    """The rule of a source with `size` indices, whose first and last may stand for `overflow`.

    Its plain interval is a run of a class, if it has the runs' `starts`, or else the reading ±
    `band`. `twins`, if any, name for each run the earlier run that stands for it, or itself.
    Inside a room, the source goes `margin` quarters of the way to each wall.
    """

    size: int
    overflow: bool = False
    band: int = 0
    starts: Sequence[int] = ()
    twins: Sequence[int] = ()
    margin: int = 2

    @classmethod
    def of_classes(cls, classes: Classes, overflow: bool, fold: bool) -> "IntervalRule":
        """Return the rule that sends each change of class, or without `fold`, of run."""
        _, first, of_run = np.unique(classes.labels, return_index=True, return_inverse=True)
        if fold and len(first) < len(of_run):
            return cls(classes.size, overflow, 0, classes.starts.tolist(), first[of_run].tolist())
        points = len(of_run) == classes.size
        return cls(classes.size, overflow, 0, () if points else classes.starts.tolist())

    def fold(self, reading: int) -> int:
        """Return the reading, or a twin of it in its class's first run."""
        if not self.twins:
            return reading
        run = bisect_right(self.starts, reading) - 1
        return reading if self.twins[run] == run else self.starts[self.twins[run]]

    def plain(self, reading: int) -> Interval:
        """Return the interval of a source that has no room."""
        if self.starts:
            after = bisect_right(self.starts, reading)
            end = self.starts[after] if after < len(self.starts) else self.size
            return self.starts[after - 1], end - 1
        first, last = int(self.overflow), self.size - 1 - self.overflow
        if not first <= reading <= last:
            return reading, reading
        return max(reading - self.band, first), min(reading + self.band, last)

    def within(self, room: Interval, reading: int) -> Interval:
        """Return the interval in a room that holds the reading. An end of the range is no wall."""
        (floor, ceiling), (low, high) = room, self.plain(reading)
        low = min(low, reading - self._share(reading - floor)) if floor else 0
        top = self.size - 1
        high = max(high, reading + self._share(ceiling - reading)) if ceiling < top else top
        return max(low, floor), min(high, ceiling)

    def _share(self, distance: int) -> int:
        return (distance * self.margin + QUARTERS // 2) // QUARTERS
