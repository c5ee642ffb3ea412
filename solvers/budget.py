"""Effort that is counted and not timed, so that results repeat."""

import math
import time

SLICE = 10_000_000
"""The most work for one call of a kernel, so that deadlines and Ctrl-C are noticed."""

_WORK = 1.5e9


class Budget:
    """Work that is left, and perhaps a `time.monotonic` deadline. The first to run out ends it.

    A unit of work is of the order of a nanosecond. The count does not depend on the machine, so
    neither does a result that had no deadline.
    """

    def __init__(
        self, work: float = math.inf, deadline: float | None = None, parent: "Budget | None" = None
    ) -> None:
        self.work = self._whole = work
        self.deadline = math.inf if deadline is None else deadline
        self._start = time.monotonic()
        self._parent = parent

    @classmethod
    def of(cls, effort: float, time_limit: float | None) -> "Budget":
        """Return the allowance for a call that starts now. Effort 1 is a second or two."""
        return cls(effort * _WORK, None if time_limit is None else time.monotonic() + time_limit)

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def late(self) -> bool:
        return self.seconds <= 0

    @property
    def spent(self) -> bool:
        return self.work <= 0 or self.late

    @property
    def progress(self) -> float:
        """The share that is used up, from 0 to 1."""
        if self.spent:
            return 1.0
        timed = (time.monotonic() - self._start) / (self.deadline - self._start)
        return max(timed, (self._whole - self.work) / self._whole)

    def slice(self, share: float = 1.0) -> int:
        """Return the work for the next call of a kernel: at most this share of the whole."""
        return int(max(1, min(SLICE, self._whole * share, self.work, self.seconds * 1e9)))

    def spend(self, work: float) -> None:
        self.work -= work
        if self._parent is not None:
            self._parent.spend(work)

    def part(self, share: float, most: float = math.inf) -> "Budget":
        """Return a positive share of what is left. What it spends is spent here too."""
        return Budget(min(self.work * share, most), time.monotonic() + self.seconds * share, self)
