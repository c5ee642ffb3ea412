"""Bounds on a reduction, such as a mean, over a group of values that are known only within bounds.

Every array has the shape (members, rows). Some members may be left out: the mask `sure` marks those
that certainly count, and `maybe` those of which that is unknown.
"""

import warnings
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray

Interval = tuple[FloatArray, FloatArray]


@np.errstate(all="ignore")
def reduce_bounds(
    name: str, low: FloatArray, high: FloatArray, sure: BoolArray, maybe: BoolArray, q: float = 0.5
) -> Interval:
    """Return lower and upper bounds on the aggregate `name`, such as "mean", on each row.

    All arrays have shape (members, rows). Each member lies from `low` to `high`; for "count", "any"
    and "all" these bound its truth, 0 or 1. `sure` marks the members that count, and `maybe` those
    that may. `q` is a quantile's level. Except for "count", the bounds are infinite where no member
    is sure to count.
    """
    if name == "count":
        return (low * sure).sum(axis=0), (high * (sure | maybe)).sum(axis=0)
    if name == "std":
        least, most = _std(low, high, sure, maybe)
    else:
        name = {"any": "max", "all": "min"}.get(name, name)
        mirrored = {"min": "max", "max": "min"}.get(name, name)
        least = _least(name, low, sure, maybe, q)
        most = -_least(mirrored, -high, sure, maybe, 1 - q)
        if name in ("median", "quantile"):  # The same arithmetic makes exact bounds equal.
            most = np.where(maybe.any(axis=0), most, _least(name, high, sure, maybe, q))
    some = sure.any(axis=0)
    return np.where(some & ~np.isnan(least), least, -np.inf), np.where(
        some & ~np.isnan(most), most, np.inf
    )


def _least(name: str, low: FloatArray, sure: BoolArray, maybe: BoolArray, q: float) -> Any:
    """Return a lower bound on the reduction, from the members' lower bounds."""
    if name == "max":
        return np.where(sure, low, -np.inf).max(axis=0)
    lowest = np.where(sure | maybe, low, np.inf).min(axis=0)
    if name == "min":
        return lowest
    if name in ("median", "quantile"):
        ordered, place = np.sort(np.where(sure, low, np.inf), axis=0), (sure.sum(axis=0) - 1) * q
        below, above = (
            np.take_along_axis(ordered, np.maximum(way(place), 0).astype(np.intp)[None], 0)[0]
            for way in (np.floor, np.ceil)
        )
        between = np.where(below == above, below, below + (above - below) * (place % 1))
        return np.where(maybe.any(axis=0), lowest, between)
    total, count = np.where(sure, low, 0).sum(axis=0), sure.sum(axis=0)
    if name == "sum":
        return total + np.where(maybe, np.minimum(low, 0), 0).sum(axis=0)
    if not maybe.any():
        return total / count
    # The least mean takes the doubtful members in rising order, for as long as they lower it.
    added = np.cumsum(np.sort(np.where(maybe, low, np.inf), axis=0), axis=0)
    means = (total + added) / (count + np.arange(1, len(low) + 1)[:, None])
    return np.fmin(total / count, np.fmin.reduce(means, axis=0))


def _std(low: FloatArray, high: FloatArray, sure: BoolArray, maybe: BoolArray) -> Interval:
    """Return a lower and an upper bound on the standard deviation of the members.

    The standard deviation changes by no more than the root mean square of the members' changes.
    """
    with warnings.catch_warnings(action="ignore"):  # Rows with no member give NaN.
        middle = np.nanstd(np.where(sure, (low + high) / 2, np.nan), axis=0)
        reach = np.sqrt(np.nanmean(np.where(sure, (high - low) / 2, np.nan) ** 2, axis=0))
    is_open = maybe.any(axis=0) | (sure & ~np.isfinite(high - low)).any(axis=0)
    return np.where(is_open, 0, np.maximum(middle - reach, 0)), np.where(
        is_open, np.inf, middle + reach
    )


@np.errstate(invalid="ignore")
def greatest_member(
    low: FloatArray, high: FloatArray, sure: BoolArray, maybe: BoolArray, slack: float = 0
) -> IntArray:
    """Return each row's argmax over members known only by bounds, or -1 where it is uncertain.

    All arrays have shape (members, rows). `sure` marks the members that count, and `maybe` those
    that may. A tie goes to the first. With `slack`, return a member whose lower bound is within it
    of every other's upper bound.
    """
    members, tops = np.arange(len(low))[:, None], np.where(sure | maybe, high, -np.inf)
    best, first = np.where(sure, low, -np.inf).argmax(axis=0), tops.argmax(axis=0)
    found = np.full(low.shape[1], -1)
    for member in (first, best) if slack else (best,):
        own = np.take_along_axis(np.where(sure, low, np.nan), member[None], 0)
        beats = np.where(members < member, own > tops, own >= tops) | (
            bool(slack) & (own + slack >= tops)
        )
        settled = (beats | (members == member) | ~(sure | maybe)).all(axis=0) & ~np.isnan(own[0])
        found = np.where(settled, member, found)
    return found
