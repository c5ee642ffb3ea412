"""How far the zones of like sources can reach, and how the receiver moves them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.links.bands import Enclosable
from ewcg.solvers.links.deadline.plan import SourcePlan

_CELLS = 1 << 13  # Up to about so many readings, a call of `enclose` costs more than they do.


class Steering(NamedTuple):
    """How the receiver moves the zone at one end of some sources' ranges.

    Its aim is the least size that was safe in the last `memory` windows in which a device left
    its zone, less `margin` classes. If `capped`, the aim is at most the size with which the device
    starts. The zone shrinks to the aim with the ask that is the device's `asks`-th in a row. It
    grows to the aim once the device has sent `patience` windows which that would have saved. A
    `memory` of 0 leaves it alone.
    """

    memory: int = 0
    margin: int = 0
    capped: int = 1
    asks: int = 1
    patience: int = 1


class Pool(NamedTuple):
    """Sources with the same range, whose zones reach to the same reading, and their `steering`.

    The first entry of `steering` is for the low end of the range, and the second for the high end.
    """

    sources: list[int]
    steering: tuple[Steering, Steering]


def settled(functions: Sequence[Enclosable], low: IntArray, high: IntArray) -> BoolArray:
    """Say for each row whether its box settles all the functions."""
    return np.asarray(np.all([f.enclose(low, high).settled for f in functions], axis=0))


def safe_reach(
    functions: Sequence[Enclosable],
    box: tuple[IntArray, IntArray],
    sources: Sequence[int],
    plan: SourcePlan,
    end: int,
) -> IntArray:
    """Return for each row how many indices a zone of these sources could hold, and do no harm.

    The zone lies at the low `end` (0) or the high one (1) of the range of `plan`. It does harm if
    the row's box no longer settles the functions once each interval inside it is widened to it.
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
    """Return how many inner classes lie wholly within `reach` indices of this end of the range."""
    low, high = (side[plan.inner.start : plan.inner.stop] for side in plan.ends)
    if end:
        return len(low) - np.asarray(low.searchsorted(plan.last - reach + 1))
    return np.asarray(high.searchsorted(plan.first + reach))
