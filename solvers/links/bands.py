"""The widest deadbands that settle a rule's functions, wherever in range the readings are.

The search tries readings from all over the ranges. It is no proof, and needs none: a receiver
bounds each function on the intervals that it holds, and gives no value where they are too wide.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.boxes import Classes, Enclosure, Tolerance

_CELLS = 1 << 17  # The readings of one set of trial points.
_FEWEST_POINTS, _MOST_POINTS = 512, 4096
_MOST_SIZE = 1 << 24  # Larger sources keep to their classes, so that 32 bits hold all sums.


class Enclosable(Protocol):
    """What links need of a function of the sources."""

    tolerance: Tolerance

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure: ...
    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray: ...


class SourceGroup(NamedTuple):
    """Sources that share functions with each other and with no other source.

    Each entry of `widths` gives a deadband, in indices, for each of the `sources`. All of them
    must use the same entry, or all their classes.
    """

    sources: list[int]
    functions: list[Enclosable]
    widths: list[list[int]]


def inner_range(classes: Classes, overflow: bool) -> tuple[int, int]:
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
    """Return the groups of the sources that have `classes`. `rows` are the design rows."""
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
        first[k], last[k] = inner_range(each, overflow[k])
    for group in groups:
        small = max(sizes[k] for k in group.sources) <= _MOST_SIZE
        if small and group.functions and all(f.tolerance for f in group.functions):
            points = _trial_points(rows, first, last, np.random.default_rng(seed))
            for shape in _shapes(group.sources, classes, rows):
                widths = _widest(group, shape, points, first, last)
                if max(widths) > 1 and widths not in group.widths:
                    group.widths.append(widths)
    return sorted(groups, key=lambda group: group.sources)


def _trial_points(
    rows: IntArray, first: IntArray, last: IntArray, rng: np.random.Generator
) -> IntArray:
    """Return design rows, and readings far apart and close together, many at the ranges' ends."""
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
    """Yield ways to share the tolerance: evenly, as the classes do, and by the sources' steps."""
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


def _widest(
    group: SourceGroup, shape: FloatArray, points: IntArray, first: IntArray, last: IntArray
) -> list[int]:
    """Return the greatest widths in this proportion that settle all that the points settle."""
    own, spans = group.sources, (last - first)[group.sources]
    inner = (points[own] >= first[own]) & (points[own] <= last[own])
    exact = [function.enclose(points, points).settled for function in group.functions]

    def reach(scale: int) -> IntArray:
        return np.minimum((scale * shape / shape.max()).astype(np.int64)[:, None], spans)

    def settles(scale: int) -> bool:
        low, high, extra = points.copy(), points.copy(), reach(scale)
        start = np.clip(points[own] - extra // 2, first[own], last[own] - extra)
        low[own], high[own] = (np.where(inner, end, points[own]) for end in (start, start + extra))
        pairs = zip(group.functions, exact, strict=True)
        return all(function.enclose(low, high).settled[rows].all() for function, rows in pairs)

    good, bad, most = 0, 1, int(spans.max())
    while bad <= most and settles(bad):
        good, bad = bad, 4 * bad
    bad = min(bad, most + 1)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if settles(middle) else (good, middle)
    widths: list[int] = (reach(good)[:, 0] + 1).tolist()
    return widths
