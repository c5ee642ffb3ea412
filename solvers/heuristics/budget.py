"""What a search may spend, and the random numbers that its kernels draw."""

import math
import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

SLICE = 10_000_000
"""The most work for one call of a kernel, so that deadlines and Ctrl-C are noticed."""

wide = cast(Callable[[Any], int], np.int64)
"""Casts the arguments of a kernel's helpers, which would otherwise compile once for each type."""


class Budget:
    """An amount of work, and perhaps a `time.monotonic` deadline. The first to run out ends it.

    Kernels count their work in units of very roughly a nanosecond. The count does not depend on
    the machine, so neither does a result that had no deadline.
    """

    def __init__(
        self, work: float, deadline: float | None = None, parent: "Budget | None" = None
    ) -> None:
        self._work = work
        self._spent = 0.0
        self._start = time.monotonic()
        self._deadline = math.inf if deadline is None else deadline
        self._parent = parent

    @property
    def late(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() >= self._deadline

    @property
    def progress(self) -> float:
        """The share that is used up, from 0 to 1."""
        now = time.monotonic()
        if self._spent >= self._work or now >= self._deadline:
            return 1.0
        return max(self._spent / self._work, (now - self._start) / (self._deadline - self._start))

    @property
    def open(self) -> bool:
        return self.progress < 1

    def slice(self, share: float = 1.0) -> int:
        """Return the work for the next call of a kernel: at most this share of the whole."""
        time_left = (self._deadline - time.monotonic()) * 1e9
        return int(max(1, min(SLICE, self._work * share, self._work - self._spent, time_left)))

    def spend(self, work: float) -> None:
        self._spent += work
        if self._parent is not None:
            self._parent.spend(work)

    def part(self, share: float, at_most: float = math.inf) -> "Budget":
        """Return a positive share of what is left. What it spends is spent here too."""
        now = time.monotonic()
        work = min(at_most, share * (self._work - self._spent))
        return Budget(work, now + share * (self._deadline - now), self)


def random_state(seed: int) -> IntArray:
    """Return the state that `draw` advances."""
    return np.random.SeedSequence(seed % 2**64).generate_state(1, np.uint64)


@kernel
def draw(state: IntArray, limit: int) -> int:
    """Return a random number below `limit` ≤ 2³¹, from a linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (wide(state[0] >> np.uint64(33)) * limit) >> 31
