"""Windows: the intervals of readings that a tolerance allows, and partitions made of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.partitions import check_runs, ends, intervals

Test = Callable[[IntArray, IntArray], BoolArray]
"""Says whether each interval, from a low to a high index, is narrow enough."""

_PHASES = 32  # Windows start this often within one's width, if there is room for so many.
_ROOM = 1 << 17
_BLOCK = 1 << 19  # The most intervals that one step of a subdivision makes.


@dataclass(frozen=True, eq=False)
class Windows:
    """Window i holds the indices `low[i]` to `high[i]`. Both rise, and each index is in one."""

    low: IntArray
    high: IntArray

    @classmethod
    def of(cls, low: IntArray, high: IntArray) -> "Windows":
        """Leave out the intervals that lie in others. `low` must rise."""
        new = high > np.maximum.accumulate(np.append(-1, high[:-1]))
        return cls(low[new].astype(np.int64), high[new].astype(np.int64))

    @classmethod
    def runs(cls, classes: Classes) -> "Windows":
        return cls(classes.starts.astype(np.int64), ends(classes))

    @classmethod
    def even(cls, first: int, last: int, width: int) -> "Windows":
        """Return windows of `width` indices, and one for each index outside `first` to `last`."""
        width = min(width, last - first + 1)
        count = (last - first) // width + 1
        check_runs(count)
        phases = min(width, max(_ROOM // count, 1))
        low = first + np.arange(count * phases) * width // phases
        low = low[low <= last]
        return cls.of(low, np.minimum(low + width - 1, last)).padded()

    def padded(self) -> "Windows":
        """Add the indices for overflow, if the windows start at 1."""
        if not self.low[0]:
            return self
        return Windows(*(np.r_[0, side, self.size] for side in (self.low, self.high)))

    @property
    def size(self) -> int:
        return int(self.high[-1]) + 1

    def holding(self, readings: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last window that hold each reading."""
        return np.searchsorted(self.high, readings), np.searchsorted(
            self.low, readings, "right"
        ) - 1

    def width_at(self, reading: int) -> int:
        window = self.holding(np.array([reading]))[1][0]
        return int(self.high[window] - self.low[window]) + 1

    def meet(self, other: "Windows") -> "Windows":
        """Return the intervals that lie in a window of each."""
        if other is self:
            return self
        low = np.sort(np.concatenate([self.low, other.low]), kind="stable")
        low = low[np.diff(low, prepend=-1) > 0]
        return Windows.of(low, np.minimum(*(w.high[w.holding(low)[1]] for w in (self, other))))

    def around(self, reading: int, count: int) -> IntArray:
        """Return up to `count` windows that hold a reading, staggered evenly."""
        first, last = (int(side[0]) for side in self.holding(np.array([reading])))
        return np.unique(first + np.arange(count) * (last - first + 1) // count)

    def chain(self, window: int) -> IntArray:
        """Return the fewest windows that cover all indices, with this one among them."""
        if (self.low[1:] > self.high[:-1]).all():
            return np.arange(len(self.low))
        sides = []
        for link in self._links:
            # The path doubles with each pass, and stays at the end once it gets there.
            path = np.array([window])
            while link[path[-1]] != path[-1]:
                path, link = np.append(path, link[path]), link[link]
            sides.append(path)
        return np.unique(np.concatenate(sides))

    def partition(self, window: int) -> Classes:
        """Return the chain through a window, as disjoint classes."""
        chain = self.chain(window)
        before, after = chain[chain <= window], chain[chain >= window]
        return intervals(np.append(self.low[before], self.high[after[:-1]] + 1), self.size)

    def thinned(self, reading: int, layers: int) -> "Windows":
        """Keep so many chains, staggered at this reading."""
        kept = np.unique(np.concatenate([self.chain(w) for w in self.around(reading, layers)]))
        return Windows(self.low[kept], self.high[kept])

    @cached_property
    def _links(self) -> tuple[IntArray, IntArray]:
        before = self.holding(np.maximum(self.low - 1, self.low[0]))[0]
        return before, self.holding(np.minimum(self.high + 1, self.size - 1))[1]


def split(low: IntArray, high: IntArray, parts: int) -> tuple[IntArray, IntArray]:
    """Return the intervals cut into so many parts each, or into single indices."""
    widths = high - low + 1
    counts = np.minimum(widths, parts)
    check_runs(int(counts.sum()))
    whose = np.repeat(np.arange(len(low)), counts)
    place = np.arange(len(whose)) - (np.cumsum(counts) - counts)[whose]
    low, widths, counts = low[whose], widths[whose], counts[whose]
    return low + place * widths // counts, low + (place + 1) * widths // counts - 1


def pieces(test: Test, first: int, last: int, parts: int) -> IntArray:
    """Return the starts of intervals that pass the test or are single, found by subdivision."""
    pending, found, count = [(np.array([first]), np.array([last]))], [], 0
    while pending:
        low, high = pending.pop()
        done = low == high
        done[~done] = test(low[~done], high[~done])
        found.append(low[done].astype(np.int32))
        check_runs(count := count + len(found[-1]))
        low, high = split(low[~done], high[~done], parts)
        starts = range(0, len(low), max(_BLOCK // parts, 1))
        pending += [
            (low[at : at + starts.step], high[at : at + starts.step]) for at in starts[::-1]
        ]
    return np.sort(np.concatenate(found), kind="stable").astype(np.int64)


def farthest(test: Test, low: IntArray, last: int) -> IntArray:
    """Return how far each interval from `low` can reach and pass the test."""
    good, bad = low.copy(), np.full(len(low), last + 1)
    while len(open_ := np.flatnonzero(bad - good > 1)):
        start, known = low[open_], good[open_]
        trial = np.minimum(start + 8 * (known - start + 1), (known + bad[open_]) // 2)
        passed = test(start, trial)
        good[open_[passed]], bad[open_[~passed]] = trial[passed], trial[~passed]
    return good


def widest(test: Test, first: int, last: int, phases: int = _PHASES) -> Windows:
    """Return the windows that pass a test. Its cost follows their number, not the indices'."""
    low = pieces(test, first, last, 2)
    low = split(low, np.append(low[1:] - 1, last), max(min(phases, _ROOM // len(low)), 1))[0]
    return Windows.of(low, farthest(test, low, last))
