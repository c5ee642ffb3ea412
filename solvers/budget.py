"""Limits on a search's effort. Work is counted instead of timed, so that results repeat."""

import math
import time

SLICE = 10_000_000
"""The most work for one call of a kernel, so that deadlines and Ctrl-C are noticed."""

_WORK = 1.5e9


class OutOfTime(Exception):
    """Raised inside a step that cannot return early, to abandon it at a deadline."""


class Budget:
    """The work that a search may still do, and an optional `time.monotonic` deadline.

    The search ends when either runs out. A unit of work takes roughly a nanosecond. The count does
    not depend on the machine, so neither does a result that had no deadline. Work that is spent
    here is also charged to `parent`.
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
        """Return a budget that starts now and ends after `time_limit` seconds, if that is given.

        An `effort` of 1 allows the work of a second or two.
        """
        return cls(effort * _WORK, None if time_limit is None else time.monotonic() + time_limit)

    @property
    def seconds(self) -> float:
        """The seconds left until the deadline, which are infinite if there is none."""
        return max(0.0, self.deadline - time.monotonic())

    @property
    def late(self) -> bool:
        """Whether the deadline has passed."""
        return self.seconds <= 0

    @property
    def spent(self) -> bool:
        """Whether the work is used up or the deadline has passed."""
        return self.work <= 0 or self.late

    @property
    def progress(self) -> float:
        """The share of the work or of the time that is used up, whichever is larger."""
        if self.spent:
            return 1.0
        timed = (time.monotonic() - self._start) / (self.deadline - self._start)
        return max(timed, (self._whole - self.work) / self._whole)

    def slice(self, share: float = 1.0) -> int:
        """Return how much work the next call of a compiled kernel may do.

        It is at least 1, and at most `SLICE`, what is left, and `share` of the initial work.
        """
        return int(max(1, min(SLICE, self._whole * share, self.work, self.seconds * 1e9)))

    def spend(self, work: float) -> None:
        """Charge `work` to this budget and to those that it is a part of."""
        self.work -= work
        if self._parent is not None:
            self._parent.spend(work)

    def part(self, share: float, most: float = math.inf) -> "Budget":
        """Return a budget for one step of a search, whose work is also charged to this one.

        It has a positive `share` of the work and of the time that are left, and at most `most`
        work.
        """
        return Budget(min(self.work * share, most), time.monotonic() + self.seconds * share, self)
