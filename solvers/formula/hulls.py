"""Hulls of f, and values that are within a tolerance of a whole hull.

The hull of a set of cells is the interval from the least to the greatest value of f on them.
"""

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.grouping import RowIndex

Hulls = tuple[FloatArray, FloatArray]


def hulls_by(groups: RowIndex, low: FloatArray, high: FloatArray) -> Hulls:
    """Return the least of `low` and the greatest of `high` over the rows of each group."""
    least, most = np.full(groups.count, np.inf), np.full(groups.count, -np.inf)
    np.minimum.at(least, groups.ids, low)
    np.maximum.at(most, groups.ids, high)
    return least, most


def agreed(groups: RowIndex, outcomes: IntArray, otherwise: int) -> IntArray:
    """Return for each group the outcome that all its rows have, or `otherwise` if they differ."""
    found = outcomes[groups.representatives()]
    found[groups.ids[found[groups.ids] != outcomes]] = otherwise
    return found


def acceptable(low: FloatArray, high: FloatArray, tolerance: Tolerance, share: float = 1) -> Hulls:
    """Return the least and the greatest value that is close to every point from `low` to `high`.

    Close means within `share` times the tolerance. Where there is no such value, the first result
    is above the second, or is NaN.
    """

    def reach(f: FloatArray) -> FloatArray:
        # Allow for the rounding of decimals to floats, so that a miss of exactly the tolerance
        # passes.
        allowed = share * tolerance.around(f)
        return allowed + np.minimum(2.0**-50 * (np.abs(f) + allowed), 1e-9 * allowed)

    with np.errstate(invalid="ignore"):
        return high - reach(high), low + reach(low)


def within(low: FloatArray, high: FloatArray, tolerance: Tolerance) -> Enclosure:
    """Return an `Enclosure` for values from `low` to `high`.

    An entry is settled, and has a value, if one number is within the tolerance of its whole
    interval.
    """
    least, most = acceptable(low, high, tolerance)
    settled = (least <= most) & np.isfinite(least) & np.isfinite(most)
    middles, at = np.unique((least[settled] + most[settled]) / 2, return_inverse=True)
    value = np.zeros(len(low))
    value[settled] = np.array([float(f"{middle:.14g}") for middle in middles.tolist()])[at]
    value[settled] = np.clip(value[settled], least[settled], most[settled])
    return Enclosure(np.where(settled & (low == high), low, value), settled, low, high)
