"""How a source chooses the interval in which it stays silent. It uses only integers."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.live.wire import Interval

QUARTERS = 4


@dataclass(frozen=True, eq=False)
class IntervalRule:
    """Gives the interval around a reading in which a source sends nothing.

    The source has `size` value indices. With `overflow`, the first and the last stand for readings
    beyond its range. If `starts` is given, it cuts the indices into runs, and a reading's default
    interval is its run. Otherwise it is the reading ± `band`. `first_runs`, if given, has for each
    run the first run of the same class, which is reported in its place.

    The receiver may name a safe interval, in which the source cannot change f. The source then
    widens its interval by `margin` quarters of the distance to each end of the safe one.
    """

    size: int
    overflow: bool = False
    band: int = 0
    starts: Sequence[int] = ()
    first_runs: Sequence[int] = ()
    margin: int = 2

    @classmethod
    def of_classes(cls, classes: Classes, overflow: bool, by_class: bool) -> "IntervalRule":
        """Return the rule that reports whenever the reading changes class.

        Without `by_class`, it also reports a jump between two separate intervals of one class.
        """
        _, first, of_run = np.unique(classes.labels, return_index=True, return_inverse=True)
        if by_class and len(first) < len(of_run):
            return cls(classes.size, overflow, 0, classes.starts.tolist(), first[of_run].tolist())
        points = len(of_run) == classes.size
        return cls(classes.size, overflow, 0, () if points else classes.starts.tolist())

    def representative(self, reading: int) -> int:
        """Return the index to report for a reading.

        It is the reading itself, unless `first_runs` gives an earlier interval of the same class.
        Then it is the start of that interval.
        """
        if not self.first_runs:
            return reading
        run = bisect_right(self.starts, reading) - 1
        return reading if self.first_runs[run] == run else self.starts[self.first_runs[run]]

    def default(self, reading: int) -> Interval:
        """Return the silent interval around a reading, if the receiver has not set another."""
        if self.starts:
            after = bisect_right(self.starts, reading)
            end = self.starts[after] if after < len(self.starts) else self.size
            return self.starts[after - 1], end - 1
        first, last = int(self.overflow), self.size - 1 - self.overflow
        if not first <= reading <= last:
            return reading, reading
        return max(reading - self.band, first), min(reading + self.band, last)

    def within(self, safe: Interval, reading: int) -> Interval:
        """Return the silent interval around a reading, inside the receiver's interval `safe`.

        Where `safe` reaches an end of the source's range, so does the result.
        """
        (least, most), (low, high), top = safe, self.default(reading), self.size - 1
        low = min(low, reading - self._share(reading - least)) if least else 0
        high = max(high, reading + self._share(most - reading)) if most < top else top
        return max(low, least), min(high, most)

    def _share(self, distance: int) -> int:
        return (distance * self.margin + QUARTERS // 2) // QUARTERS
