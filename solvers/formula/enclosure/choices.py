"""Bounds on comparisons, and on `and`, `or` and `if`."""

import numpy as np

from ewcg.solvers.formula.enclosure.spans import (
    FALLING,
    RISING,
    TEXT,
    UNSURE,
    Interval,
    Span,
    either,
    is_tagged,
    together,
    union,
)
from ewcg.solvers.formula.expression.ratios import Array

ZERO = Span(np.zeros(1), np.zeros(1), "i", 1, size=0)


def _boolean(surely: Array, perhaps: Array) -> Span:
    """Return bounds on a condition, from where it is `surely` true and where it `perhaps` is."""
    return Span(surely.astype(np.float64), perhaps.astype(np.float64), "b", 1)


def compare(holds: np.ufunc, a: Span, b: Span = ZERO) -> Span:
    """Return bounds on the comparison `holds`, such as `np.less`, of `a` with `b`."""
    (x, y), _ = together((a, b))
    if holds in (np.equal, np.not_equal):
        equal, apart = (x[0] == y[1]) & (x[1] == y[0]), (x[0] > y[1]) | (x[1] < y[0])
        return _boolean(equal, ~apart) if holds is np.equal else _boolean(apart, ~equal)
    worst = int(holds in (np.less, np.less_equal))
    result = _boolean(holds(x[worst], y[1 - worst]), holds(x[1 - worst], y[worst]))
    result.slopes = lambda: [FALLING, RISING] if worst else [RISING, FALLING]
    return result


def truth(wanted: bool, a: Span) -> Span:
    """Return bounds on `bool(a)` if `wanted` is true, and `not a` otherwise."""
    if a.kinds != "b":
        return compare(np.not_equal if wanted else np.equal, a)
    low, high = (a.low, a.high) if wanted else (1 - a.high, 1 - a.low)
    return Span(low, high, "b", 1, lambda: [(1.0, 1.0) if wanted else (-1.0, -1.0)])


def connect(both: bool, a: Span, b: Span) -> Span:
    """Return bounds on `a and b` if `both`, and `a or b` otherwise. Both operands are booleans."""
    pick = np.minimum if both else np.maximum

    def slopes() -> list[Interval]:
        return [(x.low, x.high) if both else (1 - x.high, 1 - x.low) for x in (b, a)]

    result = Span(pick(a.low, b.low), pick(a.high, b.high), "b", 1, slopes)
    result.bad = either(
        a.bad, None if b.bad is None else b.bad & (a.high > 0 if both else a.low < 1)
    )
    return result


def choose(test: Span, yes: Span, no: Span) -> Span:
    """Return bounds on `yes if test else no`, where `test` is a boolean."""
    (x, y), scale = together((yes, no), as_floats=False)
    true, false = test.low > 0, test.high < 1

    def picked(a: object, b: object, unsure: object) -> Array:
        return np.where(true, a, np.where(false, b, unsure))  # type: ignore[call-overload,no-any-return]

    def slopes() -> list[Interval]:
        (a, b), (c, d) = yes.reals(), no.reals()
        return [(a - d, b - c), (test.low, test.high), (1 - test.high, 1 - test.low)]

    low = picked(x[0], y[0], np.minimum(x[0], y[0]))
    high = picked(x[1], y[1], np.maximum(x[1], y[1]))
    result = Span(low, high, union(yes.kinds, no.kinds), scale, slopes, test.bad)
    for branch, skipped in ((yes, false), (no, true)):
        if branch.bad is not None:
            result.bad = either(result.bad, branch.bad & ~skipped)
    if not (scale and yes.exact and no.exact and max(yes.scale, no.scale) == scale):
        result.known = picked(yes.same, no.same, False)
    if is_tagged(result.kinds):
        result.tag = picked(yes.tags, no.tags, np.where(yes.tags == no.tags, yes.tags, UNSURE))
        result.known = either(result.known, result.tag >= TEXT)
    return result
