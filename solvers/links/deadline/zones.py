"""Sizing the zones, which are the intervals at a range's ends in which a device sends nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.links.bands import Enclosable
from ewcg.solvers.links.deadline.plan import SourcePlan

_CELLS = 1 << 13  # Up to about so many readings, a call of `enclose` costs more than they do.


class Steering(NamedTuple):
    """How the receiver resizes a zone, an interval at a range's end in which nothing is sent.

    A window is a block of `deadline` rows. The target size is the least that left the outputs
    determined in the last `memory` windows in which a device left its zone, less `margin` classes.
    If `capped`, it is at most the starting size. The zone shrinks to the target when the device is
    asked for readings in `asks` successive windows. It grows to the target once that would have
    saved `patience` packets. With a `memory` of 0, it is never resized.
    """

    memory: int = 0
    margin: int = 0
    capped: int = 1
    asks: int = 1
    patience: int = 1


class Pool(NamedTuple):
    """Sources with the same range, whose silent intervals are resized by the same rules.

    The first entry of `steering` is for the low end of the range, and the second for the high end.
    """

    sources: list[int]
    steering: tuple[Steering, Steering]


def settled(functions: Sequence[Enclosable], low: IntArray, high: IntArray) -> BoolArray:
    """Say for each row whether the bounds on the readings determine all the functions."""
    return np.asarray(np.all([f.enclose(low, high).settled for f in functions], axis=0))


def safe_reach(
    functions: Sequence[Enclosable],
    box: tuple[IntArray, IntArray],
    sources: Sequence[int],
    plan: SourcePlan,
    end: int,
) -> IntArray:
    """Return for each row the widest silent interval that leaves the functions determined.

    The width is in value indices from the low (0) or the high (1) `end` of the range of `plan`.
    `box` has the lower and the upper bounds on all readings. A width is tested by widening to the
    whole interval the bounds of each of the `sources` that lies in it. A row that is not determined
    to begin with gets the whole range.
    """
    own, count = list(sources), box[0].shape[1]
    good, bad = np.zeros(count, np.int64), np.full(count, plan.last - plan.first + 2)
    probes = min(max(_CELLS // box[0].size, 1), 15)
    shares, open_rows = np.arange(1, probes + 1)[:, None], ~settled(functions, *box)
    while (bad - good > 1).any():
        reach = good + (bad - good) * shares // (probes + 1)
        low, high = (np.tile(side, probes) for side in box)
        size = reach.ravel()
        zone = (plan.last - size + 1, plan.last) if end else (plan.first, plan.first + size - 1)
        inside = (low[own] >= zone[0]) & (high[own] <= zone[1])
        low[own], high[own] = (
            np.where(inside, zone[0], low[own]),
            np.where(inside, zone[1], high[own]),
        )
        safe = settled(functions, low, high).reshape(probes, count) | open_rows | (reach == good)
        bad = np.where(safe, bad, reach).min(axis=0)
        good = np.where(safe & (reach < bad), reach, good).max(axis=0)
    return good


def classes_within(plan: SourcePlan, reach: IntArray | int, end: int) -> IntArray:
    """Count the ordinary classes that lie wholly within `reach` indices of one end of the range.

    `end` is 0 for the low end, and 1 for the high end.
    """
    low, high = (side[plan.inner.start : plan.inner.stop] for side in plan.ends)
    if end:
        return len(low) - np.asarray(low.searchsorted(plan.last - reach + 1))
    return np.asarray(high.searchsorted(plan.first + reach))
