"""Windows, which are the intervals of readings that a tolerance allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.partitions import check_runs, ends, intervals

Test = Callable[[IntArray, IntArray], BoolArray]
"""Returns whether each interval, from a low to a high index, is narrow enough."""

_PHASES = 32  # Up to this many windows start within the width of one.
_MOST_WINDOWS = 1 << 17
_BLOCK = 1 << 19  # The most intervals that one step of a subdivision makes.


@dataclass(frozen=True, eq=False)
class Windows:
    """Intervals that may overlap. Window i holds the indices from `low[i]` to `high[i]`.

    Both arrays rise strictly, and each index is in at least one window.
    """

    low: IntArray
    high: IntArray

    @classmethod
    def of(cls, low: IntArray, high: IntArray) -> "Windows":
        """Return these intervals without those that lie inside others. `low` must rise."""
        new = high > np.maximum.accumulate(np.append(-1, high[:-1]))
        return cls(low[new].astype(np.int64), high[new].astype(np.int64))

    @classmethod
    def runs(cls, classes: Classes) -> "Windows":
        """Return the runs of a partition as windows."""
        return cls(classes.starts.astype(np.int64), ends(classes))

    @classmethod
    def even(cls, first: int, last: int, width: int) -> "Windows":
        """Return overlapping windows of `width` indices, which cover `first` to `last`.

        If `first` is 1, the two indices for overflow get a window each.
        """
        width = min(width, last - first + 1)
        count = (last - first) // width + 1
        check_runs(count)
        phases = min(width, max(_MOST_WINDOWS // count, 1))
        low = first + np.arange(count * phases) * width // phases
        low = low[low <= last]
        return cls.of(low, np.minimum(low + width - 1, last)).padded()

    def padded(self) -> "Windows":
        """Return the windows with one more for each index of overflow, if they start at 1."""
        if not self.low[0]:
            return self
        return Windows(*(np.r_[0, side, self.size] for side in (self.low, self.high)))

    @property
    def size(self) -> int:
        """The number of indices that the windows cover."""
        return int(self.high[-1]) + 1

    def holding(self, readings: IntArray) -> tuple[IntArray, IntArray]:
        """Return the number of the first and of the last window that holds each reading."""
        return np.searchsorted(self.high, readings), np.searchsorted(
            self.low, readings, "right"
        ) - 1

    def width_at(self, reading: int) -> int:
        """Return the number of indices in the last window that holds a reading."""
        window = self.holding(np.array([reading]))[1][0]
        return int(self.high[window] - self.low[window]) + 1

    def meet(self, other: "Windows") -> "Windows":
        """Return the widest intervals that lie inside both one of these intervals and one of
        `other`.
        """
        if other is self:
            return self
        low = np.sort(np.concatenate([self.low, other.low]), kind="stable")
        low = low[np.diff(low, prepend=-1) > 0]
        return Windows.of(low, np.minimum(*(w.high[w.holding(low)[1]] for w in (self, other))))

    def around(self, reading: int, count: int) -> IntArray:
        """Return the numbers of up to `count` evenly spread windows that hold a reading."""
        first, last = (int(side[0]) for side in self.holding(np.array([reading])))
        return np.unique(first + np.arange(count) * (last - first + 1) // count)

    def chain(self, window: int) -> IntArray:
        """Return the numbers of the fewest windows that cover all indices and include this one."""
        if (self.low[1:] > self.high[:-1]).all():
            return np.arange(len(self.low))
        sides = []
        for link in self._links:
            # Pointer doubling: the path doubles in length until it reaches the last window.
            path = np.array([window])
            while link[path[-1]] != path[-1]:
                path, link = np.append(path, link[path]), link[link]
            sides.append(path)
        return np.unique(np.concatenate(sides))

    def partition(self, window: int) -> Classes:
        """Return a partition into intervals that lie in windows, of which one is this window."""
        chain = self.chain(window)
        before, after = chain[chain <= window], chain[chain >= window]
        return intervals(np.append(self.low[before], self.high[after[:-1]] + 1), self.size)

    def thinned(self, reading: int, layers: int) -> "Windows":
        """Return fewer intervals: at most `layers` covers of all indices, with different offsets at
        `reading`.
        """
        kept = np.unique(np.concatenate([self.chain(w) for w in self.around(reading, layers)]))
        return Windows(self.low[kept], self.high[kept])

    @cached_property
    def _links(self) -> tuple[IntArray, IntArray]:
        """For each window, the windows that continue it furthest down and furthest up."""
        before = self.holding(np.maximum(self.low - 1, self.low[0]))[0]
        return before, self.holding(np.minimum(self.high + 1, self.size - 1))[1]


def split(low: IntArray, high: IntArray, parts: int) -> tuple[IntArray, IntArray]:
    """Return the intervals cut into `parts` nearly equal ones each, or into single indices."""
    widths = high - low + 1
    counts = np.minimum(widths, parts)
    check_runs(int(counts.sum()))
    whose = np.repeat(np.arange(len(low)), counts)
    place = np.arange(len(whose)) - (np.cumsum(counts) - counts)[whose]
    low, widths, counts = low[whose], widths[whose], counts[whose]
    return low + place * widths // counts, low + (place + 1) * widths // counts - 1


def pieces(test: Test, first: int, last: int, parts: int) -> IntArray:
    """Return the starts of intervals that cover `first` to `last`, and pass the test or are single.

    An interval that fails is cut into `parts`, which are tested in turn.
    """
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
    """Return for each index in `low` the last index up to which an interval passes the test."""
    good, bad = low.copy(), np.full(len(low), last + 1)
    while len(open_ := np.flatnonzero(bad - good > 1)):
        start, known = low[open_], good[open_]
        trial = np.minimum(start + 8 * (known - start + 1), (known + bad[open_]) // 2)
        passed = test(start, trial)
        good[open_[passed]], bad[open_[~passed]] = trial[passed], trial[~passed]
    return good


def widest(test: Test, first: int, last: int, phases: int = _PHASES) -> Windows:
    """Return the widest intervals that pass a test, at up to `phases` offsets within each width.

    The work grows with the number of windows, not with the number of indices.
    """
    low = pieces(test, first, last, 2)
    low = split(low, np.append(low[1:] - 1, last), max(min(phases, _MOST_WINDOWS // len(low)), 1))[
        0
    ]
    return Windows.of(low, farthest(test, low, last))
