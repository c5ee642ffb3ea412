"""The operations that are exact on whole numbers and decimals, computed on `Ratio` arrays.

Each function computes the operator that it is named for. It returns its result and a mask of the
cells that it leaves to floats, such as those where it is undefined. It returns None if it leaves
them all.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ewcg.solvers.formula.expression.ratios import (
    ONE,
    Array,
    Ratio,
    aligned,
    integers,
    plus,
    size,
    times,
)
from ewcg.solvers.formula.expression.shortcuts import Attempt, Shortcut
from ewcg.solvers.formula.expression.values import Plain, floated, where

_POWER_BITS = 4096  # A longer power is left to floats, so that time and memory stay bounded.


def _on_ratios(*, whole_too: bool = False) -> Callable[[Shortcut], Shortcut]:
    """Return a decorator that passes a function its operands as ratios.

    The function is skipped if an operand is a float or text, and unless `whole_too`, also if all
    are whole numbers.
    """

    def decorate(function: Shortcut) -> Shortcut:
        @wraps(function)
        def attempt(*operands: Plain, **how: Any) -> Attempt:
            kinds = {operand.dtype.kind for operand in operands}
            if kinds <= set("bic") and (whole_too or "c" in kinds):
                return function(*map(_ratio, operands), **how)
            return None

        return attempt

    return decorate


def _ratio(a: Plain) -> Ratio:
    """Return whole numbers, booleans or ratios as ratios."""
    return a if isinstance(a, Ratio) else Ratio(a.astype(np.int64, copy=False))


def _checked(result: Ratio, doubts: Any = False) -> Attempt:
    """Return the result, and a mask of the cells to redo in floats: `doubts`, and those that
    overflow.
    """
    if result.top.dtype == object and max(result.top.max(), -result.top.min()) >> 1023:
        doubts = doubts | (np.abs(result.top) // result.bottom >= 2**1024 - 2**970)
    return result, doubts


def _negative(numbers: Array) -> Array:
    return times(numbers, -ONE)


def _magnitude(numbers: Array) -> Array:
    return np.where(numbers < 0, _negative(numbers), numbers)


def _single(numbers: Array) -> Array:
    """Return only the first entry if all are equal, which keeps a constant denominator cheap."""
    return numbers[:1] if (numbers == numbers[0]).all() else numbers


@_on_ratios(whole_too=True)
def same(a: Ratio) -> Attempt:
    """Compute `float(a)`, which leaves an exact number as it is."""
    return a, False


@_on_ratios()
def positive(a: Ratio) -> Attempt:
    return a, False


@_on_ratios()
def negative(a: Ratio) -> Attempt:
    return Ratio(_negative(a.top), a.bottom), False


@_on_ratios(whole_too=True)
def fabs(a: Ratio) -> Attempt:
    return Ratio(_magnitude(a.top), a.bottom), False


absolute = _on_ratios()(fabs)


@_on_ratios(whole_too=True)
def copysign(a: Ratio, b: Ratio) -> Attempt:
    return Ratio(times(_magnitude(a.top), np.where(b.top < 0, -1, 1)), a.bottom), False


@_on_ratios()
def add(a: Ratio, b: Ratio, subtract: bool = False) -> Attempt:
    x, y, bottom = aligned(a, b)
    return _checked(Ratio(plus(x, _negative(y) if subtract else y), bottom))


@_on_ratios()
def multiply(a: Ratio, b: Ratio) -> Attempt:
    return _checked(Ratio(times(a.top, b.top), times(a.bottom, b.bottom)))


@_on_ratios(whole_too=True)
def divide(a: Ratio, b: Ratio) -> Attempt:
    zero = b.top == 0
    divisor = _single(np.where(zero, 1, b.top))
    top = times(times(a.top, b.bottom), _single(np.where(divisor < 0, -1, 1)))
    return _checked(Ratio(top, times(a.bottom, _magnitude(divisor))), zero)


def _long_division(a: Ratio, b: Ratio) -> tuple[Array, Array, Array, Array]:
    """Return both numerators over a common denominator, that denominator, and where b is 0.

    A divisor of 0 is replaced by 1.
    """
    x, y, bottom = aligned(a, b)
    return plus(x, 0 * ONE), np.where(y == 0, 1, y), bottom, y == 0


@_on_ratios()
def floor_divide(a: Ratio, b: Ratio) -> Attempt:
    x, y, _, zero = _long_division(a, b)
    return _checked(Ratio(x // y), zero)


@_on_ratios()
def remainder(a: Ratio, b: Ratio) -> Attempt:
    x, y, bottom, zero = _long_division(a, b)
    return Ratio(x % y, bottom), zero


@_on_ratios(whole_too=True)
def fmod(a: Ratio, b: Ratio) -> Attempt:
    x, y, bottom, zero = _long_division(a, b)
    return Ratio(_magnitude(x) % _magnitude(y) * np.where(x < 0, -1, 1), bottom), zero


def power(*operands: Plain) -> Attempt:
    """Compute a power with a whole exponent, unless the result is a whole number or very long."""
    if len(operands) != 2 or any(operand.dtype.kind in "fO" for operand in operands):
        return None
    base, exponent = map(_ratio, operands)
    count = exponent.top // exponent.bottom
    left = (exponent.top % exponent.bottom != 0) | ((count < 0) & (base.top == 0))
    if not any(isinstance(operand, Ratio) for operand in operands):
        left |= count >= 0  # These stay whole numbers.
    if left.all():
        return None
    top, bottom, count = base.top, base.bottom, np.where(left, 0, count)
    if max(size(top), size(bottom), 1).bit_length() * size(count) >= 62:
        top, bottom = top.astype(object), bottom.astype(object)
        if object in (base.top.dtype, base.bottom.dtype) or 64 * size(count) > _POWER_BITS:
            shared = np.gcd(top, bottom)
            top, bottom = top // shared, bottom // shared
            bits = np.frompyfunc(int.bit_length, 1, 1)(np.maximum(np.abs(top), bottom))
            left |= np.abs(count.astype(object)) * bits > _POWER_BITS
        count = np.where(left, 0, count).astype(object)
    count = _single(count)
    if (count < 0).any():
        sign, flip = np.where(top < 0, -1, 1), count < 0
        top, bottom = np.where(flip, sign * bottom, top), np.where(flip, sign * top, bottom)
        bottom = np.where(bottom == 0, 1, bottom)
    return _checked(Ratio(top ** np.abs(count), bottom ** np.abs(count)), left)


@_on_ratios()
def compare(a: Ratio, b: Ratio, ufunc: np.ufunc) -> Attempt:
    return ufunc(*aligned(a, b)[:2]), False


def extreme(a: Plain, b: Plain, beats: np.ufunc) -> Attempt:
    """Return b where it `beats` a, and a elsewhere, as `min` and `max` do."""
    kinds = {a.dtype.kind, b.dtype.kind}
    if "c" not in kinds or "O" in kinds:
        return None
    wins: Any = compare(b, a, ufunc=beats) or [beats(floated(b), floated(a))]
    return where(wins[0], b, a), False


@_on_ratios()
def truth(a: Ratio, wanted: bool) -> Attempt:
    """Compute `bool(a)` if `wanted` is true, and `not a` otherwise."""
    return (a.top != 0) == wanted, False


def _rounded(a: Ratio, way: str) -> Array:
    """Return whole numbers by the `way` named: floor, ceil, trunc, or round with halves to even."""
    down = a.top // a.bottom
    if way == "floor":
        return np.asarray(down)
    rest = a.top % a.bottom
    if way == "round":
        up = (rest > a.bottom - rest) | ((rest == a.bottom - rest) & (down % 2 == 1))
    else:
        up = (rest != 0) & ((way == "ceil") | (down < 0))
    return np.where(up, down + 1, down)


@_on_ratios()
def to_whole(a: Ratio, way: str) -> Attempt:
    """Round to 64-bit whole numbers by the `way` named, and leave larger ones to floats."""
    whole = _rounded(a, way)
    beyond = (whole >= 2**63) | (whole < -(2**63)) if whole.dtype == object else False
    return np.where(beyond, 0, whole).astype(np.int64), beyond


def round_(a: Plain, digits: Plain | None = None) -> Attempt:
    """Compute `round(a)` or `round(a, digits)`, with halves going to the even neighbor."""
    if digits is None:
        return to_whole(a, way="round")
    if not isinstance(a, Ratio) or isinstance(digits, Ratio) or digits.dtype.kind not in "bi":
        return None
    places = _single(np.clip(digits.astype(np.int64), -400, 400)).tolist()
    up, down = (integers([10 ** max(sign * p, 0) for p in places]) for sign in (1, -1))
    whole = _rounded(Ratio(times(a.top, up), times(a.bottom, down)), "round")
    return _checked(Ratio(times(whole, down), up))
