"""Bounds on sums, means, quantiles and extremes. A group's members lie along the first axis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.solvers.formula.enclosure.arithmetic import add, scaled, subtract
from ewcg.solvers.formula.enclosure.spans import (
    EPSILON,
    LIMIT,
    UNSURE,
    Interval,
    Span,
    is_tagged,
    outward,
    promoted,
    together,
    union,
)
from ewcg.solvers.formula.expression.ratios import Array


def _members(operands: Sequence[Span]) -> Span:
    """Return the operands as one group: the only operand, or else all of them stacked."""
    if len(operands) == 1:
        return operands[0]
    bounds, scale = together(operands, as_floats=False)
    shape = np.broadcast_shapes(*(operand.low.shape for operand in operands))

    def stacked(parts: Sequence[Any]) -> Array:
        stack = np.empty((len(parts), *shape), dtype=np.result_type(parts[0]))
        for k, part in enumerate(parts):
            stack[k] = part
        return stack

    low, high = map(stacked, zip(*bounds, strict=True))
    members = Span(low, high, union(*(operand.kinds for operand in operands)), scale)
    if scale:
        members.size = max(operand.size * scale / operand.scale for operand in operands)
    if not members.exact:
        members.known = stacked([operand.same for operand in operands])
    if is_tagged(members.kinds):
        members.tag = stacked([operand.tags for operand in operands])
    return members


def total(a: Span) -> Span:
    """Return bounds on the sum of the members."""
    width, kinds = len(a.low), promoted(a.kinds)
    low, high = a.low.sum(axis=0), a.high.sum(axis=0)
    result = Span(low, high, kinds, a.scale, lambda: [(1.0, 1.0)])
    if not (a.scale and a.size * width < LIMIT):
        # In any order of adding, no partial sum exceeds `reach`, which bounds the rounding error.
        ends = np.abs([a.low, a.high])
        reach = np.where(ends < np.inf, ends, 0.0).max(axis=0).sum(axis=0)
        error = np.where(bool(a.scale) & (reach < LIMIT), 0.0, reach * (width * EPSILON))
        result.low, result.high = low - error, high + error
        if a.least >= 0:
            result.low = np.maximum(result.low, 0.0)
        result.bad = reach >= (2.0**62 * (a.scale or 1) if "i" in kinds else 1e307)
    return result


def mean(a: Span) -> Span:
    """Return bounds on the mean of the members."""
    width, whole = len(a.low), total(a)
    (low, high), scale = scaled(whole, Fraction(1, width))
    kinds = promoted(a.kinds, "c")
    return Span(low, high, kinds, scale, lambda: [(1 / width, 1 / width)], whole.bad)


def median(a: Span) -> Span:
    """Return bounds on the median of the members."""
    width = len(a.low)
    return _between_ranks(a, (width - 1) // 2, width // 2, mean, a.exact)


def quantile(share: Fraction, a: Span) -> Span:
    """Bound the quantile at `share`, which is interpolated linearly between two sorted members."""
    rank, weight = divmod(share * (len(a.low) - 1), 1)

    def interpolate(pair: Span) -> Span:
        terms = []
        for k, factor in enumerate((1 - weight, weight)):
            bounds, scale = scaled(replace(pair, low=pair.low[k], high=pair.high[k]), factor)
            terms.append(Span(*bounds, promoted(a.kinds, "c"), scale))
        return add(*terms)

    return _between_ranks(a, rank, rank + bool(weight), interpolate, a.exact and not weight)


def _between_ranks(
    a: Span, first: int, last: int, combine: Callable[[Span], Span], exact: bool
) -> Span:
    """Bound the member of rank `first`, or if `last` is the next rank, `combine` of those two.

    A sorted member rises with every member, so its bounds are the sorted bounds. Unless they are
    `exact`, the boxes on which the result is constant are found from the members.
    """
    low, high = (np.sort(end, axis=0)[first : last + 1] for end in (a.low, a.high))
    if not a.scale:
        low, high = outward((low, high))
    center = Span(low, high, promoted(a.kinds), a.scale, size=a.size)
    result = total(center) if first == last else combine(center)

    def near() -> Array:
        """Return a mask of the members whose intervals overlap the interval of the result."""
        return np.asarray((a.high > low[0]) & (a.low < high[-1]))

    result.slopes = lambda: [(0.0, 1.0 * ((a.high >= low[0]) & (a.low <= high[-1])))]
    result.relevant = lambda _: [near()]
    if not exact:
        result.known = (a.same | ~near()).all(axis=0) & np.isfinite(high - low).all(axis=0)
    return result


def extreme(largest: bool, *operands: Span) -> Span:
    """Bound the maximum, or the minimum unless `largest`, of a group or of several operands."""
    a = _members(operands)
    pick, beats = (np.maximum, np.greater) if largest else (np.minimum, np.less)
    result = Span(pick.reduce(a.low), pick.reduce(a.high), a.kinds, a.scale)
    reach, bar = (a.high, result.low) if largest else (a.low, result.high)
    if "c" in a.kinds and "f" in a.kinds:  # They are compared as floats.
        result.low, result.high = outward((result.low, result.high))

    def by_operand(array: Array) -> list[Array]:
        """Return an array with a row for each member as a list with an entry for each operand."""
        return [array] if len(operands) == 1 else list(array)

    def relevant() -> Array:
        """Return the members that can be the result."""
        return np.asarray(~beats(bar, reach))

    def slopes() -> list[Interval]:
        most = relevant()
        least = most & (most.sum(axis=0) == 1)
        return list(zip(by_operand(1.0 * least), by_operand(1.0 * most), strict=True))

    def beyond_slack(slack: Any) -> list[Array]:
        """Return the members that can move the result by more than the slack."""
        margin = slack * (a.scale or 1)
        needed = beats(reach, bar + margin if largest else bar - margin)
        if a.tag is not None or not a.exact:
            needed |= relevant() & ((slack == 0) | (a.tag is not None))
        return by_operand(needed)

    result.slopes, result.relevant = slopes, beyond_slack
    if not a.exact:
        result.known = (a.same | ~relevant()).all(axis=0)
    if a.tag is not None:
        tags = np.where(relevant(), a.tag, -2).max(axis=0)
        result.tag = np.where(((a.tag == tags) | ~relevant()).all(axis=0), tags, UNSURE)
    return result


def spread(top: Span, bottom: Span, *operands: Span) -> Span:
    """Return bounds on `top - bottom`, which are the maximum and the minimum of the same operands.

    This is tighter than their difference, since no member can be at both ends of its interval at
    once.
    """
    a, result = _members(operands), subtract(top, bottom)
    lowest = a.low == bottom.low
    at = np.nonzero((lowest & (a.high == top.high)).any(axis=0) & (lowest.sum(axis=0) == 1))
    if len(at[0]):  # One member has both the lowest and the highest bound.
        alone, low, high = (np.moveaxis(x, 0, -1)[at].T for x in (lowest, a.low, a.high))
        above = top.high[at] - np.where(alone, np.inf, low).min(axis=0)
        below = np.where(alone, -np.inf, high).max(axis=0) - bottom.low[at]
        result.high[at] = np.fmax(np.fmax(above, below), 0.0)
    result.low = np.maximum(result.low, 0.0)
    result.slopes = lambda: [(1.0, 1.0), (-1.0, -1.0)] + [(0.0, 0.0)] * len(operands)
    return result
