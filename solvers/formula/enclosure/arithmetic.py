"""Interval arithmetic for sums, products, quotients, powers and rounding."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.solvers.formula.enclosure.spans import (
    ANY,
    EPSILON,
    LIMIT,
    RISING,
    Interval,
    Span,
    corners,
    counted,
    holds_zero,
    magnitude,
    outward,
    product,
    promoted,
    quotient,
    together,
    unbounded,
    union,
)

_UP, _DOWN = (1.0, 1.0), (-1.0, -1.0)
_TINY = 1e-300


def _rounded(bounds: Interval, kinds: str, scale: int = 0) -> Interval:
    """Return the bounds, widened for rounding if they are on fractions that have no scale.

    Bounds on floats need no widening: the formula's own floats are rounded in the same monotone
    way.
    """
    return bounds if scale or kinds == "f" else outward(bounds)


def _guarded(
    function: Callable[[Interval, Interval], Interval], a: Interval, b: Interval
) -> Interval:
    """Return `function(a, b)`, widened if it underflows, so that no tiny value is taken for 0."""
    try:
        with np.errstate(under="raise"):
            return function(a, b)
    except FloatingPointError:
        low, high = function(a, b)
        return low - _TINY, high + _TINY


def positive(a: Span) -> Span:
    """Return bounds on `+a`, which turns booleans into whole numbers."""
    return Span(a.low, a.high, promoted(a.kinds), a.scale, lambda: [_UP])


def to_float(a: Span) -> Span:
    """Return bounds on `float(a)`, which keeps decimals exact."""
    return Span(a.low, a.high, promoted(a.kinds, "c"), a.scale, lambda: [_UP])


def negative(a: Span) -> Span:
    """Return bounds on `-a`."""
    return Span(-a.high, -a.low, promoted(a.kinds), a.scale, lambda: [_DOWN])


def absolute(a: Span, at_least: str = "i") -> Span:
    """Return bounds on `abs(a)`. Whole numbers and booleans become the kind `at_least`."""

    def slopes() -> list[Interval]:
        return [(np.where(a.low >= 0, 1.0, -1.0), np.where((a.high > 0) | (a.low >= 0), 1.0, -1.0))]

    return Span(*magnitude((a.low, a.high)), promoted(a.kinds, at_least), a.scale, slopes)


def add(a: Span, b: Span) -> Span:
    """Return bounds on `a + b`."""
    (x, y), scale = together((a, b))
    kinds = promoted(a.kinds, b.kinds)
    low, high = _rounded((x[0] + y[0], x[1] + y[1]), kinds, scale)
    return Span(low, high, kinds, scale, lambda: [_UP, _UP])


def subtract(a: Span, b: Span) -> Span:
    """Return bounds on `a - b`."""
    (x, y), scale = together((a, b))
    kinds = promoted(a.kinds, b.kinds)
    low, high = _rounded((x[0] - y[1], x[1] - y[0]), kinds, scale)
    return Span(low, high, kinds, scale, lambda: [_UP, _DOWN])


def scaled(a: Span, factor: Fraction) -> tuple[Interval, int]:
    """Return bounds on `a` times a nonzero constant, and the denominator in which they are counted.

    The denominator is 0 if the bounds are plain floats.
    """
    shared = math.gcd(factor.numerator, a.scale)
    scale = a.scale // shared * factor.denominator
    if 0 < scale <= LIMIT:
        low, high = counted(a, abs(factor.numerator) // shared)
    else:
        by = outward((abs(float(factor)),) * 2)
        (low, high), scale = outward(_guarded(product, a.reals(), by)), 0
    return ((low, high) if factor > 0 else (-high, -low)), scale


def _is_factor(a: Span) -> bool:
    """Say whether these bounds are an exact constant, small enough for `scaled` to multiply by."""
    return a.number is not None and 1 / LIMIT < abs(a.number) < LIMIT


def multiply(a: Span, b: Span) -> Span:
    """Return bounds on `a * b`."""
    kinds, scale = promoted(a.kinds, b.kinds), a.scale * b.scale
    x, y = (b, a) if a.number else (a, b)
    if x.scale and y.number and _is_factor(y):
        bounds, scale = scaled(x, y.number)
    elif 0 < scale <= LIMIT and min(a.least, b.least) >= 0 and a.size + b.size < math.inf:
        bounds = a.low * b.low, a.high * b.high
    elif 0 < scale <= LIMIT:
        bounds = product((a.low, a.high), (b.low, b.high))
    elif kinds == "f":
        bounds = product(a.floats(), b.floats())
    else:
        bounds, scale = outward(_guarded(product, a.reals(), b.reals())), 0
    return Span(*bounds, kinds, scale, lambda: [b.floats(), a.floats()])


def divide(a: Span, b: Span) -> Span:
    """Return bounds on `a / b`, which may be undefined where b can be 0."""
    kinds, scale = promoted(promoted(a.kinds, b.kinds), "c"), 0
    if a.scale and b.number and _is_factor(b):
        bounds, scale = scaled(a, 1 / b.number)
    elif kinds == "f":
        bounds = quotient(a.floats(), b.floats())
    else:
        bounds = outward(_guarded(quotient, a.reals(), b.reals()))

    def slopes() -> list[Interval]:
        inverse = quotient(_UP, b.floats())
        low, high = product(result.floats(), inverse)
        return [inverse, (-high, -low)]

    result = Span(*bounds, kinds, scale, slopes, holds_zero((b.low, b.high)))
    return result


def _times_in(x: Interval, y: Interval, scale: int, way: Callable[[Any], Any]) -> Interval:
    """Return bounds on x / y, rounded to whole numbers by `way`, such as `np.floor`."""
    low, high = quotient(x, y) if scale else outward(_guarded(quotient, x, y))
    return way(low), way(high)


def floor_divide(a: Span, b: Span) -> Span:
    """Return bounds on `a // b`, which may be undefined where b can be 0."""
    (x, y), scale = together((a, b))
    kinds = promoted(a.kinds, b.kinds)

    def slopes() -> list[Interval]:
        sign = product(x, (-np.inf, 0.0))
        return [product(y, RISING), sign]

    low, high = _times_in(x, y, scale, np.floor)
    return Span(low, high, kinds, int("f" not in kinds), slopes, holds_zero(y))


def remainder(a: Span, b: Span, toward_zero: bool = False) -> Span:
    """Return bounds on `a % b` or, with `toward_zero`, `fmod(a, b)`."""
    (x, y), scale = together((a, b))
    first, last = _times_in(x, y, scale, np.trunc if toward_zero else np.floor)
    taken, wraps = product((first, last), y), first != last
    reach = magnitude(x)[1] + magnitude(y)[1]
    error = np.where(bool(scale) & (reach < LIMIT), 0.0, 4 * EPSILON * reach)
    low, high = unbounded(wraps, (x[0] - taken[1] - error, x[1] - taken[0] + error))
    most, sign = magnitude(y)[1] - bool(scale), x if toward_zero else y
    low = np.fmax(low, np.where(sign[0] < 0, -most, 0.0))
    high = np.fmin(high, np.where(sign[1] > 0, most, 0.0))
    kinds = promoted(promoted(a.kinds, b.kinds), "c" if toward_zero else "i")

    def slopes() -> list[Interval]:
        return [unbounded(wraps, _UP), unbounded(wraps, (-last, -first))]

    return Span(low, high, kinds, scale, slopes, holds_zero(y))


def _raised(base: Interval, exponent: Interval) -> Interval:
    """Return bounds on the real values of base ** exponent."""
    low, high = corners(np.float_power, magnitude(base), exponent)
    if np.any(signed := base[0] < 0):
        rest = np.where(exponent[0] == exponent[1], np.remainder(exponent[0], 2), np.nan)
        odd = signed & (rest == 1) & ((exponent[0] > 0) | (base[1] < 0))
        ends = corners(np.float_power, base, exponent)
        low = np.where(odd, ends[0], np.where(signed & (rest != 0), -high, low))
        high = np.where(odd, ends[1], high)
    return low, high


def power(a: Span, b: Span) -> Span:
    """Return bounds on `a ** b`, which may be undefined where it can be complex or divide by 0."""
    base, exponent, count = a.reals(), b.floats(), b.number
    small = count is not None and count.denominator == 1 and abs(count) <= 64 and a.scale > 0
    kinds, scale = promoted(a.kinds, b.kinds), 0
    if small and count is not None and count >= 0 and a.scale ** int(count) <= LIMIT:
        (low, high), scale = _raised((a.low, a.high), exponent), a.scale ** int(count)
    else:
        low, high = outward(_guarded(_raised, base, exponent))
        if kinds == "i" and b.least >= 0:
            low, high, scale = np.ceil(low), np.floor(high), 1
        elif count is not None and count.denominator > 1:
            kinds, low = "f", np.where(a.low >= 0, np.maximum(low, 0.0), low)
        elif kinds != "f":
            kinds = "c" if small and (b.least < 0 or kinds == "c") else union(kinds, "cf")
    whole = (b.scale == 1) | ((exponent[0] == exponent[1]) & (exponent[0] % 1 == 0))

    def slopes() -> list[Interval]:
        by_base = product(exponent, _raised(base, (exponent[0] - 1, exponent[1] - 1)))
        if count is not None:
            return [by_base, ANY]
        by_exponent = product(result.floats(), (np.log(base[0]), np.log(base[1])))
        return [unbounded(base[0] <= 0, slope) for slope in (by_base, by_exponent)]

    bad = ((a.low < 0) & ~whole) | (holds_zero(base) & (b.low < 0))
    result = Span(low, high, kinds, scale, slopes, bad)
    return result


def to_whole(way: np.ufunc, a: Span) -> Span:
    """Return bounds on `a` after `way`, such as `np.floor`, has taken it to a whole number."""
    low, high = a.floats()
    return Span(way(low), way(high), "i", 1, lambda: [_UP if a.scale == 1 else RISING])


def round_(a: Span, digits: Span | None = None) -> Span:
    """Return bounds on `round(a)` or `round(a, digits)`."""
    if digits is None:
        return to_whole(np.rint, a)
    kinds = promoted(a.kinds.replace("f", "c"))
    bad = np.array([not set(digits.kinds) <= set("bi")])
    if digits.number is None or abs(digits.number) > 15 or bad[0]:
        (low, high), half = a.reals(), 0.51 * np.float_power(10.0, -digits.floats()[0])
        half = np.minimum(half, magnitude((low, high))[1])
        bounds, whole = outward((low - half, high + half)), kinds == "i"
        return Span(
            *((np.ceil(bounds[0]), np.floor(bounds[1])) if whole else bounds),
            kinds,
            int(whole),
            bad=bad,
        )
    if a.scale and 10**digits.number % a.scale == 0:
        return Span(a.low, a.high, kinds, a.scale, lambda: [_UP, ANY])
    unit = Fraction(10) ** -int(digits.number)
    bounds, scale = scaled(a, 1 / unit)
    units = to_whole(np.rint, Span(*bounds, "c", scale))
    bounds, scale = scaled(units, unit)
    return Span(*bounds, kinds, scale, lambda: [RISING, ANY])


def copysign(a: Span, b: Span) -> Span:
    """Return bounds on `copysign(a, b)`."""
    floats = "f" in b.kinds  # A float zero may have either sign.
    low, high = magnitude(a.reals() if floats else (a.low, a.high))
    plus, minus = b.low > 0 if floats else b.low >= 0, b.high < 0
    bounds = np.where(plus, low, -high), np.where(minus, -low, high)
    kinds = promoted(promoted(a.kinds, b.kinds), "c")
    return Span(
        *bounds,
        kinds,
        0 if floats else a.scale,
        lambda: [(-1.0, 1.0), unbounded(~(plus | minus), (0.0, 0.0))],
    )
