"""Effort that is counted and not timed, so that results repeat."""

import math
import time

_WORK = 1.5e9


class Budget:
    """An allowance of work, in units of about a nanosecond, and an optional deadline."""

    def __init__(self, work: float, deadline: float | None, parent: "Budget | None" = None) -> None:
        self.left = work
        self._deadline = math.inf if deadline is None else deadline
        self._parent = parent

    @classmethod
    def of(cls, effort: float, time_limit: float | None) -> "Budget":
        """Return the allowance for a call that starts now."""
        return cls(effort * _WORK, None if time_limit is None else time.monotonic() + time_limit)

    @property
    def late(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() >= self._deadline

    @property
    def spent(self) -> bool:
        """Whether the work or the time has run out."""
        return self.left <= 0 or self.late

    def charge(self, work: float) -> None:
        """Record work done, here and in the budget that this is a share of."""
        self.left -= work
        if self._parent is not None:
            self._parent.charge(work)

    def share(self, fraction: float) -> "Budget":
        """Return a fraction of the work and the time that are left."""
        now = time.monotonic()
        return Budget(self.left * fraction, now + (self._deadline - now) * fraction, self)
