"""Bounds on the functions that give floats.

They are widened a little, because libraries differ in the last bits of these functions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ewcg.solvers.formula.enclosure.spans import (
    ANY,
    Interval,
    Span,
    corners,
    holds_zero,
    hull,
    magnitude,
    outward,
    product,
    quotient,
    unbounded,
)

_ERROR, _SPECIAL_ERROR, _TINY = 2.0**-48, 2.0**-36, 1e-300
_LARGEST_TANGENT = 1e19  # No float is so close to a pole that its tangent is larger.
_GAMMA_TURN = 1.4616321449683623
UNIT, POSITIVE = (-1.0, 1.0), (0.0, math.inf)


@dataclass(frozen=True)
class Piecewise:
    """The rule for a function that, like its derivative, is monotone on each side of zero.

    It is defined on `domain`, and its values lie in `image`. `error` is the largest relative error
    of the computed function. `turns` says that it changes direction at zero.
    """

    function: Callable[[Any], Any]
    derivative: Callable[[Any], Any]
    domain: Interval = ANY
    image: Interval = ANY
    error: float = _ERROR
    turns: bool = False

    def __call__(self, a: Span) -> Span:
        low, high = a.floats()
        bad = None
        if self.domain is not ANY:
            bad = (low < self.domain[0]) | (high > self.domain[1])
            low, high = np.clip(low, *self.domain), np.clip(high, *self.domain)

        def over(function: Callable[[Any], Any], turns: bool) -> Interval:
            turn = [function(np.clip(0.0, low, high))] if turns else []
            return hull(function(low), function(high), *turn)

        least, most = over(self.function, self.turns)
        if self.error:
            least, most = outward((least, most), self.error)
            least = np.maximum(least - _TINY * (least != 0), self.image[0])
            most = np.minimum(
                most + _TINY * ((most != 0) | (self.image is POSITIVE)), self.image[1]
            )
        return Span(least, most, "f", 0, lambda: [over(self.derivative, True)], bad)


def _special(name: str, x: Any) -> Any:
    """Apply the function of this name in `scipy.special`, which is imported only when needed."""
    from scipy import special

    return getattr(special, name)(x)


def _passes(a: Interval, phase: float, period: float) -> Any:
    """Return whether each interval may hold phase + k * period for some whole k."""
    margin = _ERROR * (magnitude(a)[1] + period)
    return ~(np.floor((a[1] + margin - phase) / period) < (a[0] - margin - phase) / period)


def _wave(function: np.ufunc, peak: float, a: Interval) -> Interval:
    """Return bounds on a sine or a cosine, which has a maximum at `peak`, on intervals."""
    low, high = outward(hull(function(a[0]), function(a[1])), _ERROR)
    low = np.where(_passes(a, peak + math.pi, math.tau), -1.0, np.maximum(low, -1.0))
    return low, np.where(_passes(a, peak, math.tau), 1.0, np.minimum(high, 1.0))


_sine, _cosine = partial(_wave, np.sin, math.pi / 2), partial(_wave, np.cos, 0.0)


def sin(a: Span) -> Span:
    """Return bounds on `sin(a)`."""
    return Span(*_sine(a.floats()), "f", 0, lambda: [_cosine(a.floats())])


def cos(a: Span) -> Span:
    """Return bounds on `cos(a)`."""
    return Span(*_cosine(a.floats()), "f", 0, lambda: [product(_sine(a.floats()), (-1.0, -1.0))])


def tan(a: Span) -> Span:
    """Return bounds on `tan(a)`."""
    x = a.floats()
    pole = _passes(x, math.pi / 2, math.pi)
    bounds = unbounded(pole, outward((np.tan(x[0]), np.tan(x[1])), _ERROR))

    def slopes() -> list[Interval]:
        least, most = magnitude(bounds)
        return [unbounded(pole, (1 + least**2, 1 + most**2))]

    low, high = (np.clip(end, -_LARGEST_TANGENT, _LARGEST_TANGENT) for end in bounds)
    return Span(low, high, "f", 0, slopes)


def atan2(a: Span, b: Span) -> Span:
    """Return bounds on `atan2(a, b)`, which jumps where a changes sign while b is negative."""
    y, x = a.floats(), b.floats()
    if "f" not in a.kinds + b.kinds:  # Exact zeros have no sign.
        y, x = (y[0] + 0.0, y[1] + 0.0), (x[0] + 0.0, x[1] + 0.0)
        cut = (y[0] < 0) & (y[1] >= 0) & (x[0] <= 0)
    else:
        cut = holds_zero(y) & (x[0] <= 0)
    low, high = outward(unbounded(cut, corners(np.arctan2, y, x)), _ERROR)

    def slopes() -> list[Interval]:
        near, far = (u**2 + v**2 for u, v in zip(magnitude(x), magnitude(y), strict=True))
        return [unbounded(cut, quotient(top, (near, far))) for top in (x, (-y[1], -y[0]))]

    return Span(
        np.maximum(low - _TINY, -math.pi), np.minimum(high + _TINY, math.pi), "f", 0, slopes
    )


def hypot(*sides: Span) -> Span:
    """Return bounds on `hypot` of the sides."""
    ends = zip(*(magnitude(side.floats()) for side in sides), strict=True)
    low, high = outward(tuple(reduce(np.hypot, end) for end in ends), _ERROR)

    def slopes() -> list[Interval]:
        shares = (quotient(side.floats(), (np.maximum(low, _TINY), high + _TINY)) for side in sides)
        return [(np.clip(least, -1, 1), np.clip(most, -1, 1)) for least, most in shares]

    return Span(low, high, "f", 0, slopes)


def gamma(a: Span, logarithm: bool) -> Span:
    """Return bounds on `gamma(a)` or, with `logarithm`, `lgamma(a)`."""
    low, high = a.floats()
    pole = np.ceil(low) <= np.minimum(high, 0)
    least, most = hull(
        *(_special("gammaln", x) for x in (low, high, np.clip(_GAMMA_TURN, low, high)))
    )
    # Between two poles the logarithm is convex, and the reflection formula bounds it below.
    mirror = np.maximum(_special("gammaln", 1 - low), _special("gammaln", 1 - high))
    rate = _special("digamma", low), _special("digamma", high)
    least = np.where((low < 0) & holds_zero(rate), math.log(math.pi) - mirror, least)
    least, most = outward((least - _SPECIAL_ERROR, most + _SPECIAL_ERROR), _SPECIAL_ERROR)
    if not logarithm:
        least, most = np.maximum(np.exp(least) - _TINY, 0), np.exp(most) + _TINY
        below = (low < 0) & (np.floor(low) % 2 == 1)
        least, most = np.where(below, -most, least), np.where(below, -least, most)

    def slopes() -> list[Interval]:
        return [rate if logarithm else product(rate, (least, most))]

    return Span(*unbounded(pole, (least, most)), "f", 0, slopes, pole)


def _bell(x: Any) -> Any:
    """Return the derivative of erf at x."""
    return 2 / math.sqrt(math.pi) * np.exp(-x * x)


ERF = Piecewise(partial(_special, "erf"), _bell, ANY, UNIT, _SPECIAL_ERROR)
ERFC = Piecewise(partial(_special, "erfc"), lambda x: -_bell(x), ANY, POSITIVE, _SPECIAL_ERROR)
