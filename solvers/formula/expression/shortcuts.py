"""Fast NumPy forms of the common operations.

Each returns its result and a mask of the cells in which that may differ from Python's. It returns
None if it does not handle the operands' types. Python computes whatever is left, and finds the
errors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.formula.expression.ratios import EXACT, Array
from ewcg.solvers.formula.expression.values import Values, where

Attempt = tuple[Values, BoolArray | bool] | None
Shortcut = Callable[..., Attempt]

_SAFE = 2.0**62  # A whole number whose float estimate is below this surely fits in 64 bits.


def _numbers(*operands: Array) -> list[Array]:
    """Return the operands converted to one type, int64 or float64, or an empty list if one is
    text.
    """
    kinds = {operand.dtype.kind for operand in operands}
    dtype = np.float64 if "f" in kinds else np.int64
    return [] if "O" in kinds else [operand.astype(dtype, copy=False) for operand in operands]


def _whole(*operands: Array) -> bool:
    """Return whether all operands are whole numbers or booleans."""
    return all(operand.dtype.kind in "bi" for operand in operands)


def _inexact(operand: Array) -> BoolArray | bool:
    """Return a mask of the whole numbers that are too large for a float to hold exactly."""
    return operand.dtype.kind == "i" and (operand > EXACT) | (operand < -EXACT)


def _unsafe(estimate: Array) -> BoolArray:
    """Return the cells in which a whole number of about this size may not fit in 64 bits."""
    doubts: BoolArray = ~(np.abs(estimate) < _SAFE)
    return doubts


def arithmetic(ufunc: np.ufunc, *operands: Array) -> Attempt:
    """Apply an operation that keeps whole numbers whole, such as + or abs."""
    if not (numbers := _numbers(*operands)):
        return None
    result = ufunc(*numbers)
    if _whole(result):
        return result, _unsafe(ufunc(*numbers, dtype=np.float64))
    return result, ~np.isfinite(result)


def real(ufunc: np.ufunc, *operands: Array) -> Attempt:
    """Apply an operation that gives a float, and that IEEE 754 rounds correctly, such as sqrt."""
    if not (numbers := _numbers(*operands)):
        return None
    result = ufunc(*numbers, dtype=np.float64)
    doubts = ~np.isfinite(result)
    for number in numbers:
        doubts |= _inexact(number)
    return result, doubts


def division(ufunc: np.ufunc, a: Array, b: Array) -> Attempt:
    """Apply // or %."""
    if not _whole(a, b):
        return arithmetic(ufunc, a, b)
    return ufunc(*_numbers(a, b)), (b == 0) | (a == np.iinfo(np.int64).min)


def power(*operands: Array) -> Attempt:
    """Apply ** or `pow` of two operands."""
    if len(numbers := _numbers(*operands)) != 2:
        return None
    base, exponent = numbers
    # float_power calls the C library as Python does. np.power may differ in the last bit.
    estimate = np.float_power(base, exponent)
    if not _whole(base):
        return estimate, ~np.isfinite(estimate)
    exact = np.power(base, np.maximum(exponent, 0))
    return where(exponent < 0, estimate, exact), _unsafe(estimate)


def bitwise(ufunc: np.ufunc, a: Array, b: Array) -> Attempt:
    """Apply &, | or ^ to whole numbers and booleans."""
    return (ufunc(a, b), False) if _whole(a, b) else None


def invert(a: Array) -> Attempt:
    """Apply ~ to whole numbers and booleans."""
    return (~a.astype(np.int64), False) if _whole(a) else None


def shift(ufunc: np.ufunc, a: Array, b: Array) -> Attempt:
    """Apply << or >> to whole numbers. Negative shifts and overflows are left to Python."""
    if not _whole(a, b):
        return None
    a, b = _numbers(a, b)
    places = np.clip(b, 0, 63)
    overflow = ufunc is np.left_shift and (a << places) >> places != a
    return ufunc(a, places), (places != b) | overflow


def gcd(a: Array, b: Array) -> Attempt:
    """Compute the greatest common divisor of whole numbers."""
    if not _whole(a, b):
        return None
    return np.gcd(*_numbers(a, b)), _inexact(a) | _inexact(b)


def compare(ufunc: np.ufunc, a: Array, b: Array) -> Attempt:
    """Apply a comparison, leaving to Python the whole numbers that a float would round."""
    if a.dtype == b.dtype or _whole(a, b):
        return ufunc(a, b), False
    if "O" in (a.dtype.kind, b.dtype.kind):
        return None
    return ufunc(a, b), _inexact(a) | _inexact(b)


def extreme(beats: np.ufunc, a: Array, b: Array) -> Attempt:
    """Return b where it `beats` a, and a elsewhere.

    Each cell keeps its type, as in `min` and `max`.
    """
    attempt: Any = compare(beats, b, a)
    return attempt and (where(attempt[0], b, a), attempt[1])


def to_whole(ufunc: np.ufunc, a: Array) -> Attempt:
    """Round to whole numbers by `ufunc`, such as `np.floor`."""
    if a.dtype.kind == "f":
        return ufunc(a).astype(np.int64), _unsafe(a)
    return (a.astype(np.int64), False) if _whole(a) else None


def round_(a: Array, digits: Array | None = None) -> Attempt:
    """Compute `round(a)` or `round(a, digits)`, leaving to Python the cells near a half."""
    if digits is None:
        return to_whole(np.rint, a)
    if not _whole(digits) or a.dtype.kind == "O":
        return None
    if _whole(a):
        return a.astype(np.int64), digits < 0
    places = np.clip(digits.astype(np.int64), 0, 15)
    scale = 10**places
    scaled = a * scale
    nearest = np.rint(scaled)
    # Rounding the product can land it on a half, but cannot carry it across one.
    doubts = (np.abs(scaled - nearest) == 0.5) | ~(np.abs(scaled) < EXACT / 4)
    return nearest / scale, doubts | (places != digits)


def truth(wanted: bool, a: Array) -> Attempt:
    """Compute `bool(a)` if `wanted` is true, and `not a` otherwise."""
    return a.astype(np.bool_) == wanted, False
