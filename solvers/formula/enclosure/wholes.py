"""Bounds on the operations that take only whole numbers.

Some are coarse. Where the operands are constant, the recipe puts the value in their place.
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


def _whole(rule: Callable[..., Span]) -> Callable[..., Span]:
    def checked(*operands: Span) -> Span:
        if all(set(operand.kinds) <= set("bi") and operand.scale == 1 for operand in operands):
            return rule(*operands)
        low = np.full(np.broadcast_shapes(*(operand.low.shape for operand in operands)), -np.inf)
        booleans = rule in _BITWISE.values() and all("b" in operand.kinds for operand in operands)
        return Span(low, -low, "bi" if booleans else "i", 1, bad=low < 0)

    return checked


def _free_bits(a: Span) -> tuple[Any, Any]:
    """Return the bits that all values of an interval share, and a mask of the others."""
    low, high = (np.clip(end, -LIMIT, LIMIT).astype(np.int64) for end in (a.low, a.high))
    free = (1 << np.frexp(np.abs(low ^ high))[1].astype(np.int64)) - 1
    return low & ~free, free


def _bitwise(ufunc: np.ufunc, a: Span, b: Span) -> Span:
    if a.kinds == b.kinds == "b":
        both = ufunc is np.bitwise_and
        return compare("!=", a, b) if ufunc is np.bitwise_xor else connect(both, a, b)
    (x, in_x), (y, in_y) = _free_bits(a), _free_bits(b)
    low, high = ufunc(x, y), ufunc(x | in_x, y | in_y)
    if ufunc is np.bitwise_xor:
        low, high = low & ~(in_x | in_y), low | in_x | in_y
    reach = np.maximum(magnitude((a.low, a.high))[1], magnitude((b.low, b.high))[1])
    wild = ((a.low < 0) & (a.high >= 0)) | ((b.low < 0) & (b.high >= 0)) | (reach >= LIMIT)
    low, high = np.where(wild, -2 * reach, low), np.where(wild, 2 * reach, high)
    if ufunc is np.bitwise_and:
        for mask in (a, b):
            low = np.where(mask.low >= 0, np.maximum(low, 0), low)
            high = np.where(mask.low >= 0, np.minimum(high, mask.high), high)
    return Span(low, high, "bi" if "b" in a.kinds and "b" in b.kinds else "i", 1)


def _shift(sign: int, a: Span, b: Span) -> Span:
    factors = [
        np.ldexp(1.0, sign * np.clip(end, 0, 70).astype(np.int32)) for end in (b.low, b.high)
    ]
    low, high = corners(np.multiply, (a.low, a.high), (factors[0], factors[1]))

    def slopes() -> list[Interval]:
        return [RISING, product((a.low, a.high), (0.0, sign * np.inf))]

    return Span(np.floor(low), np.floor(high), "i", 1, slopes, b.low < 0)


def _invert(a: Span) -> Span:
    return Span(-1 - a.high, -1 - a.low, "i", 1, lambda: [(-1.0, -1.0)])


def _up_to(high: Any, bad: Any = None) -> Span:
    return Span(np.zeros(high.shape), np.floor(outward((high, high))[1]), "i", 1, bad=bad)


def _divisors(combine: Callable[[Any, Any], Any], a: Span, b: Span) -> Span:
    return _up_to(combine(*(np.maximum(magnitude((x.low, x.high))[1], 1) for x in (a, b))))


def _isqrt(a: Span) -> Span:
    low, high = (np.floor(np.sqrt(np.maximum(end, 0))) for end in (a.low, a.high))
    return Span(low, high, "i", 1, lambda: [RISING], a.low < 0)


def _factorial(a: Span) -> Span:
    low, high = (_FACTORIALS[np.clip(end, 0, 22).astype(np.intp)] for end in (a.low, a.high))
    return Span(low, high, "i", 1, lambda: [RISING], a.low < 0)


def _selections(n: Span, k: Span, ordered: bool) -> Span:
    most = np.maximum(n.high, 1)
    high = np.float_power(most, np.clip(k.high, 0, most))
    return _up_to(high if ordered else np.minimum(high, np.exp2(most)), (n.low < 0) | (k.low < 0))


def _modular_power(a: Span, b: Span, modulus: Span) -> Span:
    bad = (b.low < 0) | holds_zero((modulus.low, modulus.high)) | (a.low > a.high)
    bounds = np.minimum(modulus.low + 1, 0), np.maximum(modulus.high - 1, 0)
    return Span(*unbounded(bad, bounds), "i", 1, bad=bad)


_BITWISE = {
    "&": partial(_bitwise, np.bitwise_and),
    "|": partial(_bitwise, np.bitwise_or),
    "^": partial(_bitwise, np.bitwise_xor),
}
_RULES: dict[str, Callable[..., Span]] = {
    **_BITWISE,
    "<<": partial(_shift, 1),
    ">>": partial(_shift, -1),
    "~": _invert,
    "gcd": partial(_divisors, np.maximum),
    "lcm": partial(_divisors, np.multiply),
    "isqrt": _isqrt,
    "factorial": _factorial,
    "comb": partial(_selections, ordered=False),
    "perm": partial(_selections, ordered=True),
    "pow": _modular_power,
}
WHOLES = {name: _whole(rule) for name, rule in _RULES.items()}
