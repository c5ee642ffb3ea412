"""Bounds on `std`, `argmax` and `argmin`. The members of a group lie along the first axis."""

import math
from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.formula.enclosure.spans import UNSURE, Interval, Span, outward, quotient

_CORNERS = 6  # Up to this many members, the greatest deviation is found by trying every corner.
_ERROR = 2.0**-48
_HUGE = 1e150  # The square of a larger number may overflow, and that of its inverse underflow.


def deviation(a: Span) -> Span:
    """Return bounds on the population standard deviation of the members.

    But for rounding, the lower bound is exact, and so is the upper one for up to `_CORNERS`
    members. The two differ by at most the root mean square of the members' widths.
    """
    count, ends = len(a.low), np.array([a.low, a.high])
    finite = np.isfinite(ends)
    # Clipping an infinite end to the others' range does not change the least deviation.
    first = np.where(finite, ends, np.inf).min(axis=(0, 1))
    last = np.where(finite, ends, -np.inf).max(axis=(0, 1))
    first, last = np.where(first <= last, [first, last], 0.0)
    size = np.maximum(-first, last)
    too_large = size >= _HUGE
    low, high = np.where(too_large, 0.0, np.clip(ends, first, last) - first)
    error = count**1.5 * _ERROR * (last - first) if a.exact else count**1.5 * _ERROR * size
    error = error if a.scale else error + 1 / _HUGE
    least = np.where(too_large, 0.0, np.maximum(_least_deviation(low, high) - error, 0.0))
    most = _greatest_deviation(low, high) + error
    most = np.where(too_large | (~finite.all(axis=(0, 1)) & (count > 1)), np.inf, most)
    unit = a.scale or 1

    def slopes() -> list[Interval]:
        """Return bounds on the derivative of the deviation with respect to each member."""
        # The derivative by member x is (x - mean) / (count * deviation).
        below = (count - 1) * low - (high.sum(axis=0) - high) - count * error
        above = (count - 1) * high - (low.sum(axis=0) - low) + count * error
        steepest = math.sqrt(count - 1) / count
        found = quotient((below / count**2, above / count**2), (least, most))
        found = np.where(most < np.inf, found[0], -1.0), np.where(most < np.inf, found[1], 1.0)
        return [(np.clip(found[0], -steepest, steepest), np.clip(found[1], -steepest, steepest))]

    result = Span(least / unit, most / unit, "f", 0, slopes, too_large)
    result.relevant = lambda _: [np.ones(a.low.shape, dtype=np.bool_)]
    return result


def _least_deviation(low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the least root mean square distance from one point to the members' intervals.

    The best point is the mean of the nearest ends of the intervals that do not hold it.
    """
    count, ends = len(low), np.concatenate([low, high])
    order = np.argsort(ends, axis=0, kind="stable")
    ends, signs = np.take_along_axis(ends, order, axis=0), np.where(order < count, -1, 1)
    # Just above each end: how many intervals do not hold the point, and their nearest ends' sum.
    outside = count + signs.cumsum(axis=0)
    total = low.sum(axis=0) + (signs * ends).cumsum(axis=0)
    means = np.where(outside > 0, total / np.maximum(outside, 1), ends)
    point = ends[0]
    if count > 1:
        # The sum of squares is convex, so the best point is the last to which it still falls.
        reached = np.where(means[:-1] >= ends[:-1], np.minimum(means[:-1], ends[1:]), point)
        point = reached.max(axis=0)
    return np.asarray(np.sqrt(np.square(np.clip(point, low, high) - point).mean(axis=0)))


def _greatest_deviation(low: FloatArray, high: FloatArray) -> FloatArray:
    """Return an upper bound on the standard deviation of members in these intervals.

    Finding the maximum is NP-hard. For many members, this gives the least root mean square
    distance from one point to the far ends of the intervals, which is never less.
    """
    count = len(low)
    if count <= _CORNERS:
        sums = squares = np.zeros((1, low.shape[1]))
        for x, y in zip(low, high, strict=True):
            sums = np.concatenate([sums + x, sums + y])
            squares = np.concatenate([squares + x * x, squares + y * y])
        return np.asarray(np.sqrt(np.maximum((count * squares - sums**2).max(axis=0), 0)) / count)
    order = np.argsort(low + high, axis=0)
    middles, widths = (np.take_along_axis(x, order, axis=0) for x in ((low + high) / 2, high - low))
    # As the point passes an interval's middle, that interval's far end changes from high to low.
    means = (high.sum(axis=0) - widths.cumsum(axis=0) + widths) / count
    point = np.maximum(np.minimum(means, middles).max(axis=0), low.mean(axis=0))
    return np.asarray(np.sqrt(np.square(np.maximum(high - point, point - low)).mean(axis=0)))


def _possible_winners(largest: bool, a: Span) -> BoolArray:
    """Return the members that may be the first largest, or else the first smallest, on each box."""
    low, high = (a.low, a.high) if largest else (-a.high, -a.low)
    if "c" in a.kinds and "f" in a.kinds:  # They are compared as floats.
        low, high = outward((low, high))
    best = np.maximum.accumulate(low, axis=0)
    possible: BoolArray = high >= best[-1]
    possible[1:] &= high[1:] > best[:-1]
    return possible


def _decided_by(result: Span, a: Span, possible: BoolArray) -> Span:
    """Note in `result` that it depends only on the members of `a` that are `possible` winners."""
    result.known = (a.same | ~possible).all(axis=0) | (possible.sum(axis=0) == 1)
    result.relevant = lambda _: [possible]
    return result


def winner(largest: bool, tags: Sequence[int], a: Span) -> Span:
    """Bound `argmax`, or `argmin` unless `largest`. `tags` are those of the members' names."""
    possible = _possible_winners(largest, a)
    tag = np.where(possible.sum(axis=0) == 1, np.array(tags)[possible.argmax(axis=0)], UNSURE)
    endless = np.full(tag.shape, np.inf)
    return _decided_by(Span(-endless, endless, "O", tag=tag), a, possible)


def winner_among(largest: bool, chosen: BoolArray, a: Span) -> Span:
    """Return bounds on whether `argmax` (if `largest`) or `argmin` names one of the `chosen`
    members.
    """
    possible = _possible_winners(largest, a)
    surely, perhaps = ~possible[~chosen].any(axis=0), possible[chosen].any(axis=0)
    return _decided_by(
        Span(np.asarray(surely, float), np.asarray(perhaps, float), "b", 1), a, possible
    )
