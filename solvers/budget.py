"""Effort that is counted and not timed, so that results repeat."""

import math
import time
from dataclasses import dataclass

_WORK = 1.5e9


@dataclass
class Budget:
    """A deadline on `time.monotonic()`, and a count of work that does not depend on the clock.

    A unit of work is of the order of a nanosecond.
    """

    work: float = math.inf
    deadline: float = math.inf
    parent: "Budget | None" = None

    @classmethod
    def of(cls, effort: float, time_limit: float | None) -> "Budget":
        """Return the allowance for a call that starts now. Effort 1 is a second or two."""
        deadline = None if time_limit is None else time.monotonic() + time_limit
        return cls.until(effort * _WORK, deadline)

    @classmethod
    def until(cls, work: float, deadline: float | None) -> "Budget":
        """Return an allowance whose deadline may be None."""
        return cls(work, math.inf if deadline is None else deadline)

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def late(self) -> bool:
        return self.seconds <= 0

    @property
    def spent(self) -> bool:
        return self.work <= 0 or self.late

    def spend(self, work: float) -> None:
        self.work -= work
        if self.parent is not None:
            self.parent.spend(work)

    def part(self, share: float, most: float = math.inf) -> "Budget":
        """Return a positive share of what is left. What it spends is spent here too."""
        return Budget(min(self.work * share, most), time.monotonic() + self.seconds * share, self)
