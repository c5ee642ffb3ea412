"""Exact bounds on a subexpression of one source, from a table of its value at every reading."""

from functools import cached_property
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.enclosure.spans import (
    UNSURE,
    Interval,
    Span,
    of_values,
    outward,
    unbounded,
)
from ewcg.solvers.formula.expression.nodes import Columns, Node
from ewcg.solvers.formula.expression.operations import BINARY
from ewcg.solvers.formula.expression.ratios import Array
from ewcg.solvers.formula.expression.values import Values, truth


class _Extreme:
    """Finds the least or the greatest entry between two indices of an array, in constant time.

    A monotone array needs only one end. Any other gets a sparse table over its runs.
    """

    def __init__(self, pick: np.ufunc, array: Array) -> None:
        self._pick, self._array = pick, array
        best = pick(array[:-1], array[1:])
        self._end = 0 if (best == array[:-1]).all() else 1 if (best == array[1:]).all() else None
        if self._end is None:
            changes = np.append(True, array[1:] != array[:-1])
            self._run, levels = np.cumsum(changes) - 1, [array[changes]]
            while (half := 1 << len(levels) - 1) * 2 <= len(levels[0]):
                levels.append(pick(levels[-1], np.roll(levels[-1], -half)))
            self._levels = np.array(levels)

    def __call__(self, low: IntArray, high: IntArray) -> Array:
        if self._end is not None:
            return self._array.take(high if self._end else low)
        first, last = self._run.take(low), self._run.take(high)
        level = np.frexp(last - first + 1)[1] - 1
        return np.asarray(
            self._pick(self._levels[level, first], self._levels[level, last + 1 - (1 << level)])
        )


class RangeTable:
    """The bounds of a tree of one source on any interval, from its value at `every` reading.

    `ends` is its span below and above the source's range, if the source has overflow.
    """

    def __init__(self, node: Node, every: Values, ends: Span | None, texts: dict[str, int]) -> None:
        count = len(every)
        failed, cells = np.zeros(count, dtype=np.bool_), np.arange(count)
        values = node.evaluate(Columns(lambda _: every, count, failed), cells)
        if failed.any():  # Fill the undefined cells from defined ones, so that they add no type.
            cells = np.maximum.accumulate(np.where(failed, np.argmin(failed), cells))
            values = values[cells]
        each = self._each = of_values(values, texts, ends)
        constant = np.ones(count, dtype=np.bool_)
        if ends is not None:
            each.low[[0, -1]], each.high[[0, -1]], constant[[0, -1]] = (
                ends.low,
                ends.high,
                ends.same,
            )
            failed[[0, -1]] = False if ends.bad is None else ends.bad
            if each.tag is not None:
                each.tag[[0, -1]] = ends.tags
        self._ends = ends is not None
        self._low, self._high = _Extreme(np.minimum, each.low), _Extreme(np.maximum, each.high)
        self._failed = _Extreme(np.maximum, failed) if failed.any() else None
        self._tags = (
            None
            if each.tag is None
            else (_Extreme(np.minimum, each.tag), _Extreme(np.maximum, each.tag))
        )
        self._runs = None
        if not (each.scale and each.tag is None and (each.low == each.high)[constant].all()):
            joined = constant[1:] & constant[:-1]
            if count > 1:
                joined &= truth(BINARY["=="](values[1:], values[:-1]))
            if each.tag is not None:
                joined &= each.tag[1:] == each.tag[:-1]
            runs = np.cumsum(np.append(False, ~joined))
            self._runs = runs, np.where(constant, runs, -1)

    def span(self, low: IntArray, high: IntArray) -> Span:
        """Return bounds on the tree's value in the intervals of indices from `low` to `high`."""
        low, high = low.astype(np.intp), high.astype(np.intp)
        span = Span(self._low(low, high), self._high(low, high), self._each.kinds, self._each.scale)
        span.slopes = lambda: [self._slopes(low, high)]
        if self._failed:
            span.bad = self._failed(low, high)
        if self._runs:
            span.known = self._runs[0].take(low) == self._runs[1].take(high)
        if self._tags:
            least = self._tags[0](low, high)
            span.tag = np.where(least == self._tags[1](low, high), least, UNSURE)
        return span

    def _slopes(self, low: IntArray, high: IntArray) -> Interval:
        """Bound the change of the tree's value from one index to the next, within each interval."""
        last = np.maximum(high - 1, low)
        beyond: Any = self._ends and (low == 0) | (high == len(self._each.low) - 1)
        return unbounded(beyond, (self._steps[0](low, last), self._steps[1](low, last)))

    @cached_property
    def _steps(self) -> tuple[_Extreme, _Extreme]:
        """The least and the greatest change from one index to the next, for any interval."""
        each, unit = self._each, self._each.scale or 1
        low, high = outward(
            ((each.low[1:] - each.high[:-1]) / unit, (each.high[1:] - each.low[:-1]) / unit)
        )
        # One more entry, for the last index, keeps a monotone array monotone.
        low, high = (np.append(x, x[-1] if len(x) else 0.0) for x in (low, high))
        return _Extreme(np.minimum, low), _Extreme(np.maximum, high)
