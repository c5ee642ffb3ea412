"""Bounds on the operations that take only whole numbers.

Some are coarse. Where the operands are constant, `StepList` puts the computed value in their place.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ewcg.solvers.formula.enclosure.choices import compare, connect
from ewcg.solvers.formula.enclosure.spans import (
    LIMIT,
    RISING,
    Interval,
    Span,
    corners,
    holds_zero,
    magnitude,
    outward,
    product,
    unbounded,
)

_FACTORIALS = np.array([float(math.factorial(n)) for n in range(22)] + [np.inf])


def checked(bound: Callable[..., Span], *operands: Span) -> Span:
    """Return `bound` of the operands if they are certainly integers.

    Otherwise the result is unbounded, and is marked as possibly undefined.
    """
    if all(set(operand.kinds) <= set("bi") and operand.scale == 1 for operand in operands):
        return bound(*operands)
    low = np.full(np.broadcast_shapes(*(operand.low.shape for operand in operands)), -np.inf)
    return Span(low, -low, "i", 1, bad=low < 0)


def bitwise(ufunc: np.ufunc, a: Span, b: Span) -> Span:
    """Bound `a & b`, `a | b` or `a ^ b`. The result is a boolean where both operands are."""
    result = checked(partial(_bits, ufunc), a, b)
    if result.kinds == "i" and "b" in a.kinds and "b" in b.kinds:
        result.kinds = "bi"
    return result


def _free_bits(a: Span) -> tuple[Any, Any]:
    """Return the leading bits that all whole numbers in an interval share, and a mask of the other
    bits.
    """
    low, high = (np.clip(end, -LIMIT, LIMIT).astype(np.int64) for end in (a.low, a.high))
    free = (1 << np.frexp(np.abs(low ^ high))[1].astype(np.int64)) - 1
    return low & ~free, free


def _bits(ufunc: np.ufunc, a: Span, b: Span) -> Span:
    """Bound a bitwise operation, from the leading bits that all values of each operand share."""
    if a.kinds == b.kinds == "b":
        both = ufunc is np.bitwise_and
        return compare(np.not_equal, a, b) if ufunc is np.bitwise_xor else connect(both, a, b)
    (x, in_x), (y, in_y) = _free_bits(a), _free_bits(b)
    low, high = ufunc(x, y), ufunc(x | in_x, y | in_y)
    if ufunc is np.bitwise_xor:
        low, high = low & ~(in_x | in_y), low | in_x | in_y
    reach = np.maximum(magnitude((a.low, a.high))[1], magnitude((b.low, b.high))[1])
    mixed = ((a.low < 0) & (a.high >= 0)) | ((b.low < 0) & (b.high >= 0)) | (reach >= LIMIT)
    low, high = np.where(mixed, -2 * reach, low), np.where(mixed, 2 * reach, high)
    if ufunc is np.bitwise_and:
        for mask in (a, b):
            low = np.where(mask.low >= 0, np.maximum(low, 0), low)
            high = np.where(mask.low >= 0, np.minimum(high, mask.high), high)
    return Span(low, high, "i", 1)


def shift(sign: int, a: Span, b: Span) -> Span:
    """Return bounds on `a << b` if `sign` is 1, and `a >> b` if it is -1."""
    factors = [
        np.ldexp(1.0, sign * np.clip(end, 0, 70).astype(np.int32)) for end in (b.low, b.high)
    ]
    low, high = corners(np.multiply, (a.low, a.high), (factors[0], factors[1]))

    def slopes() -> list[Interval]:
        return [RISING, product((a.low, a.high), (0.0, sign * np.inf))]

    return Span(np.floor(low), np.floor(high), "i", 1, slopes, b.low < 0)


def invert(a: Span) -> Span:
    """Return bounds on `~a`."""
    return Span(-1 - a.high, -1 - a.low, "i", 1, lambda: [(-1.0, -1.0)])


def _up_to(high: Any, bad: Any = None) -> Span:
    """Return bounds from 0 to `high` on an integer that is undefined where `bad` is true."""
    return Span(np.zeros(high.shape), np.floor(outward((high, high))[1]), "i", 1, bad=bad)


def divisors(combine: Callable[[Any, Any], Any], a: Span, b: Span) -> Span:
    """Return bounds on `gcd` or `lcm`, which are at most `combine` of the operands' magnitudes."""
    return _up_to(combine(*(np.maximum(magnitude((x.low, x.high))[1], 1) for x in (a, b))))


def isqrt(a: Span) -> Span:
    """Return bounds on `isqrt(a)`."""
    low, high = (np.floor(np.sqrt(np.maximum(end, 0))) for end in (a.low, a.high))
    return Span(low, high, "i", 1, lambda: [RISING], a.low < 0)


def factorial(a: Span) -> Span:
    """Return bounds on `factorial(a)`."""
    low, high = (_FACTORIALS[np.clip(end, 0, 22).astype(np.intp)] for end in (a.low, a.high))
    return Span(low, high, "i", 1, lambda: [RISING], a.low < 0)


def selections(n: Span, k: Span, ordered: bool) -> Span:
    """Return bounds on `perm(n, k)` if `ordered`, and `comb(n, k)` otherwise."""
    most = np.maximum(n.high, 1)
    high = np.float_power(most, np.clip(k.high, 0, most))
    return _up_to(high if ordered else np.minimum(high, np.exp2(most)), (n.low < 0) | (k.low < 0))


def modular_power(a: Span, b: Span, modulus: Span) -> Span:
    """Return bounds on `pow(a, b, modulus)`."""
    bad = (b.low < 0) | holds_zero((modulus.low, modulus.high)) | (a.low > a.high)
    bounds = np.minimum(modulus.low + 1, 0), np.maximum(modulus.high - 1, 0)
    return Span(*unbounded(bad, bounds), "i", 1, bad=bad)
