"""The checks that come before any kernel sees a stored model or a stream of symbols."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import FloatArray, IntArray


def stored(model: Mapping[str, IntArray], name: str) -> IntArray:
    """Return the array `name` of a stored model, or raise `ValueError` if it is missing."""
    if name not in model:
        raise ValueError(f"the model has no {name}")
    return model[name]


def checked_array(
    array: IntArray, name: str, low: int, high: int, ndim: int = 1
) -> NDArray[np.int64]:
    """Return a fresh copy of `array`, which must hold integers from `low` to `high`."""
    array = np.asarray(array)
    if array.ndim != ndim or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a {ndim}-dimensional array of integers")
    if array.size and (array.min() < low or array.max() > high):
        raise ValueError(f"{name} must lie between {low} and {high}")
    return array.astype(np.int64, order="C")


def checked_symbols(symbols: IntArray, size: int) -> NDArray[np.int32]:
    """Return `symbols` as contiguous int32.

    Raise `ValueError` unless all are from 0 to `size` - 1.
    """
    symbols = np.asarray(symbols)
    if symbols.ndim != 1 or symbols.dtype.kind not in "iu":
        raise ValueError("symbols must be a list of integers")
    if len(symbols) and (symbols.min() < 0 or symbols.max() >= size):
        raise ValueError(f"symbols must lie between 0 and {size - 1}")
    return np.require(symbols, np.int32, ["C", "A", "W"])


def checked_pmf(masses: FloatArray, most: int) -> FloatArray:
    """Return `masses` scaled to sum to one, or equal masses if all are zero.

    Raise `ValueError` unless there are 1 to `most` of them, all finite and not negative.
    """
    masses = np.asarray(masses, dtype=np.float64)
    if masses.ndim != 1 or not 1 <= len(masses) <= most:
        raise ValueError(f"this code takes 1 to {most:,} symbols")
    if not np.isfinite(masses).all() or masses.min() < 0:
        raise ValueError("masses must be finite and not negative")
    scaled = masses / masses.max() if masses.any() else np.ones(len(masses))
    pmf: FloatArray = scaled / scaled.sum()
    return pmf
