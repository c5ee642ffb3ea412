"""Convert sources' value indices to values, and intervals of indices to bounds on values."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula.enclosure.spans import LIMIT, Span, of_values
from ewcg.solvers.formula.expression.nodes import Columns, Node
from ewcg.solvers.formula.expression.operations import NoValue
from ewcg.solvers.formula.expression.ratios import Array, Ratio, integers, plus, times
from ewcg.solvers.formula.expression.values import Values, as_written, merge


class Progression(Protocol):
    """Evenly spaced values.

    With `overflow`, an extra index at each end stands for all beyond it.
    """

    @property
    def start(self) -> Fraction: ...
    @property
    def spacing(self) -> Fraction: ...
    @property
    def overflow(self) -> bool: ...
    def __len__(self) -> int: ...


Domain = Progression | Array


class Stepped:
    """Reads several sources with evenly spaced values. Arrays of indices have a row for each."""

    def __init__(self, axes: Sequence[int], grids: Sequence[Progression]) -> None:
        self.axes = _selection(axes)
        self.alike = all(grid == grids[0] for grid in grids)
        grids = grids[:1] if self.alike else grids
        self.scale = math.lcm(*(f.denominator for x in grids for f in (x.start, x.spacing)))
        steps = [int(x.spacing * self.scale) for x in grids]
        firsts = [int((x.start - x.overflow * x.spacing) * self.scale) for x in grids]
        self.size = max(map(len, grids))
        self._steps, self._firsts = integers(steps)[:, None], integers(firsts)[:, None]
        self._small = max(*map(abs, firsts), max(steps) * self.size, self.scale) < LIMIT // 2
        self._slope = np.array([[float(x.spacing)] for x in grids])
        self.overflow = any(x.overflow for x in grids)
        self._ends = np.array([[[0], [len(x) - 1]] if x.overflow else [[-1], [-1]] for x in grids])
        if self._small:
            self._step, self._first = self._steps.astype(float), self._firsts.astype(float)
            self._plain = set(steps) == {1}, set(firsts) == {0}

    def values(self, indices: IntArray) -> Values:
        """Return the values at these indices, one source after another.

        An index for overflow gives the value one step past the range.
        """
        whole = indices.astype(np.int64)
        if self._small:
            tops = (whole * self._steps + self._firsts).ravel()
        else:
            steps, firsts = (
                np.broadcast_to(x, whole.shape).ravel() for x in (self._steps, self._firsts)
            )
            tops = plus(times(whole.ravel(), steps), firsts)
        return (
            tops.astype(np.int64, copy=False)
            if self.scale == 1
            else Ratio(tops, integers([self.scale]))
        )

    def span(self, low: IntArray, high: IntArray) -> Span:
        """Return bounds on the source's values in the intervals of indices from `low` to `high`."""
        kinds = "i" if self.scale == 1 else "c"
        if self._small:
            span = Span(self._counts(low), self._counts(high), kinds, self.scale)
        else:
            like = Span(np.zeros(0), np.zeros(0), kinds, int(self.scale == 1))
            first, last = (of_values(self.values(end), {}, like) for end in (low, high))
            span = Span(
                first.low.reshape(low.shape), last.high.reshape(low.shape), kinds, like.scale
            )
            span.known = low == high
        if self.overflow:
            below, above = low == self._ends[:, 0], high == self._ends[:, 1]
            span.low[below], span.high[above] = -np.inf, np.inf
            span.known = None if span.known is None else span.known & ~(below | above)
        span.slopes = lambda: [(self._slope, self._slope)]
        return span

    def _counts(self, indices: IntArray) -> Array:
        """Return the values at these indices, in multiples of 1 / `scale`."""
        counts = indices.astype(np.float64)
        if not self._plain[0]:
            counts *= self._step
        if not self._plain[1]:
            counts += self._first
        return counts


class Listed:
    """Reads several sources with lists of values.

    `every` holds the distinct lists one after another, and `offsets` says where each source's
    begins.
    """

    overflow = False

    def __init__(self, axes: Sequence[int], lists: Sequence[Array]) -> None:
        self.axes = _selection(axes)
        keys = [(values.dtype, *values.tolist()) for values in lists]
        distinct = dict(zip(keys, lists, strict=True))
        starts = np.cumsum([0, *map(len, distinct.values())]).tolist()
        start = dict(zip(distinct, starts, strict=False))
        self.size, self.offsets = starts[-1], np.array([[start[key]] for key in keys])
        places = (slice(start[key], start[key] + len(values)) for key, values in distinct.items())
        self.every = merge(self.size, zip(places, map(as_written, distinct.values()), strict=True))

    def values(self, indices: IntArray) -> Values:
        """Return the values at these indices, one source after another."""
        return self.every[(indices + self.offsets).ravel()]


class Domains:
    """The values of a formula's sources, in the order of the rows of its arrays of indices."""

    def __init__(self, domains: dict[str, Domain]) -> None:
        self.domains = domains
        self.axes = {name: k for k, name in enumerate(domains)}
        self.last = np.array([len(x) - 1 for x in domains.values()], dtype=np.int32)[:, None]
        overflows = [not isinstance(x, np.ndarray) and x.overflow for x in domains.values()]
        self.overflow = np.array(overflows, dtype=np.bool_)[:, None]
        self._readers: dict[tuple[str, ...], Stepped | Listed] = {}

    def reader(self, names: tuple[str, ...]) -> Stepped | Listed:
        """Return the reader of these sources, which must be all ranges or all lists."""
        if names not in self._readers:
            axes, domains = [self.axes[n] for n in names], [self.domains[n] for n in names]
            grids = [x for x in domains if not isinstance(x, np.ndarray)]
            if grids and len(grids) < len(names):
                raise ValueError("the members of a group must be all ranges or all lists")
            self._readers[names] = Stepped(axes, grids) if grids else Listed(axes, domains)  # type: ignore[arg-type]
        return self._readers[names]

    def beyond(self, low: IntArray, high: IntArray) -> BoolArray:
        """Return a mask of the intervals that include an index for readings outside the source's
        range.
        """
        return np.asarray(self.overflow & ((low == 0) | (high == self.last)))

    def attempt(self, node: Node, readings: IntArray) -> tuple[Values, BoolArray]:
        """Return a tree's value on each row of readings, and the rows on which it is undefined.

        The values on those rows mean nothing.
        """

        def read(names: tuple[str, ...]) -> Values:
            reader = self.reader(names)
            return reader.values(readings[reader.axes])

        rows, width = readings.shape[1], max(node.width, 1)
        failed, cells = np.zeros(rows, dtype=np.bool_), np.arange(width * rows)
        try:
            return node.evaluate(Columns(read, rows, failed), cells), failed
        except NoValue:  # A reduction failed on some row. Halving finds which.
            if rows == 1:
                return np.ones(width, dtype=np.int64), np.ones(1, dtype=np.bool_)
        pieces = []
        for half in (slice(rows // 2), slice(rows // 2, rows)):
            values, failed[half] = self.attempt(node, readings[:, half])
            pieces.append((cells.reshape(width, rows)[:, half].ravel(), values))
        return merge(len(cells), pieces), failed


def _selection(axes: Sequence[int]) -> slice | IntArray:
    """Return an index that picks these rows, as a slice if they are consecutive."""
    run = range(axes[0], axes[0] + len(axes))
    return slice(run.start, run.stop) if list(axes) == list(run) else np.array(axes)
