"""A fixed model of how a source moves from class to class. It uses only integers."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ewcg.solvers.arrays import IntArray

BITS = 15
TOTAL = 1 << BITS  # The sum of the frequencies of the tokens in one context.
END, GAP, ESCAPE, STAY = range(4)  # Tokens. Those that follow go up and down by each size.
FIRST, AFTER_GAP, MOVING = range(3)  # Contexts. All from MOVING on follow a reading.
MEMORY = 32  # The number of readings for which a step affects the context.
ROW_WIDTHS = (16, 22, 32)
ROW_BITS = len(ROW_WIDTHS) - 1 + ROW_WIDTHS[-1]  # The most bits that a row number takes.

State = tuple[int, int, int]  # A context, the last class and the trend.


def size_of(distance: int) -> int:
    """Return the size class of a step, which grows with the logarithm of its `distance`.

    The distances 1, 2, 3, 4 to 5, 6 to 7 and 8 to 11 give 1, 2, 3, 4, 5 and 6.
    """
    extra = max(distance.bit_length() - 2, 0)
    return 2 * extra + (distance >> extra)


def extra_bits(size: int) -> int:
    """Return the number of raw bits that identify a step within the size class `size`."""
    return max(size // 2 - 1, 0)


def token_size(token: int) -> int:
    """Return the size class of the step that a token stands for, or 0 if it stands for no step."""
    return max(token // 2 - 1, 0)


@dataclass(frozen=True, eq=False)
class StepModel:
    """The `frequencies[context, token]` of a source with `count` classes, in the order of values.

    A token names the step from the last class to the next. A packet's first step is taken from the
    class `usual`. Later, the context depends on which of the ranges cut by `levels` holds the last
    class, and which of those cut by `trends` holds the trend. After a step, the trend is `MEMORY`
    plus the step's size, with the step's sign. It shrinks toward ±1 while the class stays the same.
    """

    count: int
    usual: int
    levels: IntArray
    trends: IntArray
    frequencies: IntArray

    def __post_init__(self) -> None:
        table = self.frequencies
        if self.levels.ndim != 1 or self.trends.ndim != 1 or table.ndim != 2:
            raise ValueError("the packets' tables have the wrong shapes")
        contexts = MOVING + (len(self.levels) + 1) * (len(self.trends) + 1)
        widths = range(STAY + 1, STAY + 2 * size_of(self.count - 1) + 2, 2)
        if len(table) != contexts or table.shape[1] not in widths or table.size > TOTAL // 4:
            raise ValueError("the packets' frequencies do not fit their contexts or classes")
        if table.min() < 1 or table.max() > TOTAL or (table.sum(axis=1) != TOTAL).any():
            raise ValueError(f"the packets' frequencies must be positive and add up to {TOTAL}")
        for edges, low, high in (self.levels, 0, self.count), (self.trends, -128, 128):
            if (np.diff(edges, prepend=low, append=high) <= 0).any():
                raise ValueError("the edges of the packets' contexts are out of order")
        if not 0 <= self.usual < self.count:
            raise ValueError("the packets' usual class does not exist")

    @cached_property
    def class_bits(self) -> int:
        """The number of raw bits that are needed to write any class."""
        return (self.count - 1).bit_length()

    @cached_property
    def starts(self) -> list[list[int]]:
        """The cumulative frequencies of the tokens in each context, from 0 to `TOTAL`."""
        return [[0, *accumulate(row)] for row in self.frequencies.tolist()]

    @cached_property
    def _edges(self) -> tuple[list[int], list[int]]:
        return self.levels.tolist(), self.trends.tolist()

    def spell(self, last: int, label: int) -> tuple[int, int, int]:
        """Return the code for the class `label` after the class `last`.

        It is a token, the value of the raw bits that follow the token, and the number of those
        bits.
        """
        if label < 0:
            return GAP, 0, 0
        if label == last:
            return STAY, 0, 0
        size = size_of(abs(label - last))
        token = 2 * size + 2 + (label < last)
        if token >= self.frequencies.shape[1]:
            return ESCAPE, label, self.class_bits
        bits = extra_bits(size)
        return token, abs(label - last) & ((1 << bits) - 1), bits

    def after(self, context: int, last: int, trend: int, label: int) -> State:
        """Return the context, the last class and the trend that follow a class, or -1 for a gap."""
        if label < 0:
            return AFTER_GAP, last, 0
        if context < MOVING:
            trend = 0
        elif label != last:
            trend = (MEMORY + size_of(abs(label - last))) * (1 if label > last else -1)
        elif abs(trend) > 1:
            trend = min(abs(trend) - 1, MEMORY) * (1 if trend > 0 else -1)
        levels, trends = self._edges
        place = bisect_right(levels, label) * (len(trends) + 1) + bisect_right(trends, trend)
        return MOVING + place, label, trend
