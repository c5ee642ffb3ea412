"""Finding the widest deadbands with which all outputs stay within their tolerances.

The search tries readings from all over the ranges. It is no proof, and needs none: a receiver
bounds each function on the intervals that it holds, and gives no value where they are too wide.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.boxes import Classes, Enclosure, Tolerance

_CELLS = 1 << 17  # The readings of one set of trial points.
_FEWEST_POINTS, _MOST_POINTS = 512, 4096
_FEW_SOURCES = 4  # Up to so many, deadbands for only part of the ranges are tried too.
_MOST_SIZE = 1 << 24  # Larger sources keep to their classes, so that 32 bits hold all sums.


class Enclosable(Protocol):
    """A function of the sources that can be bounded, given an interval for each source."""

    tolerance: Tolerance

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure: ...
    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray: ...


class Deadband(NamedTuple):
    """A deadband of `width` consecutive value indices, which can lie from `first` to `last`.

    Readings outside that range must be sent exactly.
    """

    first: int
    last: int
    width: int


class SourceGroup(NamedTuple):
    """Sources that share functions with each other and with no other source.

    Each entry of `bands` has a deadband for each of the `sources`. All of them must use the same
    entry, or all their classes.
    """

    sources: list[int]
    functions: list[Enclosable]
    bands: list[list[Deadband]]


def _inner_range(classes: Classes, overflow: bool) -> tuple[int, int]:
    """Return the first and the last index of a source that a deadband may hold.

    An index for readings beyond the range is left out. So is a last index that is a class of its
    own, because it may stand for something other than the next number.
    """
    last = classes.size - 1 - overflow
    alone = last > overflow + 1 and last in classes.starts[-2:]
    return int(overflow), max(last - alone, int(overflow))


def find_groups(
    functions: Sequence[Enclosable],
    classes: Mapping[int, Classes],
    sizes: Sequence[int],
    overflow: Sequence[bool],
    rows: IntArray,
    seed: int,
) -> list[SourceGroup]:
    """Partition the sources in `classes` into groups that share no function, and find deadbands.

    A group gets candidate deadbands only if all its functions have a tolerance. `rows` holds the
    design readings, with the shape (sources, rows).
    """
    tops = np.array(sizes)[:, None] - 1
    parts: list[tuple[set[int], list[Enclosable]]] = [({k}, []) for k in classes]
    for function in functions:
        own = set(np.flatnonzero(function.matters(0 * tops, tops, True)).tolist())
        joined = [part for part in parts if part[0] & own]
        parts = [part for part in parts if not part[0] & own]
        if joined:
            others = [other for part in joined for other in part[1]]
            parts.append((set().union(*(part[0] for part in joined)), [*others, function]))
    groups = [SourceGroup(sorted(sources), own, []) for sources, own in parts]
    first, last = np.array([overflow]).T.astype(np.int64), tops - np.array([overflow]).T
    for k, each in classes.items():
        first[k], last[k] = _inner_range(each, overflow[k])
    for group in groups:
        small = max(sizes[k] for k in group.sources) <= _MOST_SIZE
        if small and group.functions and all(f.tolerance for f in group.functions):
            rng = np.random.default_rng(seed)
            search = _Search(group, _trial_points(rows, first, last, rng), rng)
            shapes = list(_shapes(group.sources, classes, rows))
            for bands in search.deadbands(shapes, first[group.sources], last[group.sources], rows):
                if max(band.width for band in bands) > 1 and bands not in group.bands:
                    group.bands.append(bands)
    return sorted(groups, key=lambda group: group.sources)


def _trial_points(
    rows: IntArray, first: IntArray, last: IntArray, rng: np.random.Generator
) -> IntArray:
    """Return combinations of readings, one in each column, on which to test deadbands.

    Some are drawn from `rows`. The others are random, with many at the ends of the ranges.
    """
    count = min(max(_CELLS // len(rows), _FEWEST_POINTS), _MOST_POINTS)
    seen = rows[:, rng.permutation(rows.shape[1])[:count]]
    level, spread = rng.random(count), rng.choice([0, 0.001, 0.01, 0.1, 1, 10], count)
    level[: count // 8] = level[: count // 8].round()
    place = np.clip(level + spread * rng.uniform(-1, 1, (len(rows), count)), 0, 1)
    drawn = first + (place * (last - first)).astype(np.int64)
    return np.hstack([np.where(seen < 0, first, seen), drawn])


def _shapes(
    sources: Sequence[int], classes: Mapping[int, Classes], rows: IntArray
) -> Iterator[FloatArray]:
    """Yield candidate proportions for the widths of the sources' deadbands.

    They are equal widths, the classes' median widths, and the geometric mean of those and the mean
    change from row to row.
    """
    widths, steps = [], []
    for k in sources:
        own, starts = np.append(rows[k][rows[k] >= 0], 0), classes[k].starts
        runs = np.searchsorted(starts, own, "right") - 1
        widths.append(np.median(np.diff(starts, append=classes[k].size)[runs]))
        steps.append(np.abs(np.diff(own[:-1])).sum() / len(own) + 0.01)
    yield np.ones(len(sources))
    if sources[1:]:
        yield np.array(widths)
        yield np.sqrt(np.array(widths) * steps)


class _Search:
    """Tries a group's deadbands at the trial points. Arrays have a row for each of its sources."""

    def __init__(self, group: SourceGroup, points: IntArray, rng: np.random.Generator) -> None:
        self._own, self._functions, self._points = group.sources, group.functions, points
        self._moved = rng.random(points[self._own].shape) < 0.75

    def deadbands(
        self, shapes: Sequence[FloatArray], first: IntArray, last: IntArray, rows: IntArray
    ) -> Iterator[list[Deadband]]:
        """Yield deadbands for the whole ranges, and any much wider ones for the usual readings."""
        seen = np.where(rows[self._own] < 0, np.nan, rows[self._own].clip(first, last))
        usual = None
        if len(self._own) <= _FEW_SOURCES and np.isfinite(seen).any(axis=1).all():
            low, high = np.nanquantile(seen, [0, 1], axis=1, keepdims=True).astype(np.int64)
            margin = (high - low) // 8 + 1
            usual = np.maximum(low - margin, first), np.minimum(high + margin, last)
        for shape in shapes:
            extra = self._widest(shape, first, last)
            yield _listed(first, last, extra)
            if usual and (wider := self._widest(shape, *usual)).sum() > 1.25 * extra.sum():
                ends = self._extended(wider, usual, (first, last))
                yield _listed(ends[0], ends[1], wider)

    def _settles(self, first: IntArray, last: IntArray, extra: IntArray, moved: bool) -> bool:
        """Say whether deadbands of `extra` + 1 indices determine the functions at the test points.

        Points at which even exact readings give no value are ignored. With `moved`, most readings
        are first clipped to the range from `first` to `last`.
        """
        own, points = self._points[self._own], self._points.copy()
        points[self._own] = own = np.where(self._moved & moved, own.clip(first, last), own)
        inner, start = (first <= own) & (own <= last), (own - extra // 2).clip(first, last - extra)
        low, high = points.copy(), points.copy()
        low[self._own], high[self._own] = (
            np.where(inner, end, own) for end in (start, start + extra)
        )
        for function in self._functions:
            failed = np.flatnonzero(~function.enclose(low, high).settled)
            for some in (failed[:16], failed[16:]):  # One look is nearly always enough.
                if len(some) and function.enclose(points[:, some], points[:, some]).settled.any():
                    return False
        return True

    def _widest(self, shape: FloatArray, first: IntArray, last: IntArray) -> IntArray:
        """Return the widths, less 1, of the widest deadbands that determine the functions.

        The widths are in the proportions `shape`.
        """

        def extra(scale: int) -> IntArray:
            wanted: IntArray = (scale * shape / shape.max()).astype(np.int64)[:, None]
            return wanted.clip(0, last - first)

        def settles(scale: int) -> bool:
            return self._settles(first, last, extra(scale), len(self._own) <= _FEW_SOURCES)

        return extra(_greatest(settles, int((last - first).max())))

    def _extended(
        self, extra: IntArray, ranges: Sequence[IntArray], whole: Sequence[IntArray]
    ) -> list[IntArray]:
        """Extend `ranges` toward `whole`, while the deadbands still determine the functions."""
        ends = [end.copy() for end in ranges]
        for i, side in product(range(len(extra)), (0, 1)):
            start, sign = int(ends[side][i, 0]), 2 * side - 1

            def settles(distance: int, i: int = i, side: int = side, start: int = start) -> bool:
                ends[side][i] = start + (2 * side - 1) * distance
                return self._settles(ends[0], ends[1], extra, True)

            most = sign * (int(whole[side][i, 0]) - start)
            distance = _greatest(settles, most)
            # The trial points may have missed the worst readings near an end that was found so.
            ends[side][i] = start + sign * (distance if distance == most else distance * 7 // 8)
        return ends


def _greatest(holds: Callable[[int], bool], most: int) -> int:
    """Return the greatest number from 0 to `most` for which `holds` is true, by bisection.

    `holds` is assumed to be true for 0, and to stay false once it is false.
    """
    good, bad = 0, 1
    while bad <= most and holds(bad):
        good, bad = bad, 4 * bad
    bad = min(bad, most + 1)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _listed(first: IntArray, last: IntArray, extra: IntArray) -> list[Deadband]:
    return [Deadband(*row) for row in np.hstack([first, last, extra + 1]).tolist()]
