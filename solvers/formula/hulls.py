"""The least and the greatest f over sets of cells, and the values that may stand for them."""

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.grouping import RowIndex

Hulls = tuple[FloatArray, FloatArray]


def hulls_by(groups: RowIndex, low: FloatArray, high: FloatArray) -> Hulls:
    """Return each group's least `low` and greatest `high`."""
    least, most = np.full(groups.count, np.inf), np.full(groups.count, -np.inf)
    np.minimum.at(least, groups.ids, low)
    np.maximum.at(most, groups.ids, high)
    return least, most


def agreed(groups: RowIndex, outcomes: IntArray, otherwise: int) -> IntArray:
    """Return each group's one outcome, or `otherwise` if it has several."""
    found = outcomes[groups.representatives()]
    found[groups.ids[found[groups.ids] != outcomes]] = otherwise
    return found


def acceptable(low: FloatArray, high: FloatArray, tolerance: Tolerance, share: float = 1) -> Hulls:
    """Return the ends of the values within a share of the tolerance of every f in each hull.

    Where there are none, the first end is above the second, or is NaN.
    """

    def reach(f: FloatArray) -> FloatArray:
        # Decimals are held as the nearest floats, and a tie must not be lost to that.
        allowed = share * tolerance.around(f)
        return allowed + np.minimum(2.0**-50 * (np.abs(f) + allowed), 1e-9 * allowed)

    with np.errstate(invalid="ignore"):
        return high - reach(high), low + reach(low)


def within(low: FloatArray, high: FloatArray, tolerance: Tolerance) -> Enclosure:
    """Return a value for each hull that has one within the tolerance."""
    least, most = acceptable(low, high, tolerance)
    settled = (least <= most) & np.isfinite(least) & np.isfinite(most)
    middles, at = np.unique((least[settled] + most[settled]) / 2, return_inverse=True)
    value = np.zeros(len(low))
    value[settled] = np.array([float(f"{middle:.14g}") for middle in middles.tolist()])[at]
    value[settled] = np.clip(value[settled], least[settled], most[settled])
    return Enclosure(np.where(settled & (low == high), low, value), settled, low, high)
