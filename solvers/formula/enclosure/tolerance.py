"""Finding a value that is within the tolerance of everything in an interval."""

from typing import Any

import numpy as np

from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.enclosure.spans import EPSILON, LIMIT, Interval, Span, magnitude
from ewcg.solvers.formula.expression.ratios import Array

_POWERS = 10.0 ** np.arange(23)


def admissible(span: Span, tolerance: Tolerance) -> Interval:
    """Return the least and the greatest number that is within the tolerance of every possible
    value.

    If there is none, the first result is greater than the second. The test is exact if the span is.
    """
    low, high, unit = span.low, span.high, span.scale or 1
    if tolerance.relative and tolerance.amount >= 1:
        nearest = np.clip(0.0, low, high) / unit
        return nearest, nearest
    top, bottom = float(tolerance.amount.numerator), float(tolerance.amount.denominator)
    if tolerance.relative:
        least, most = high * bottom - top * np.abs(high), low * bottom + top * np.abs(low)
    else:
        least, most = high * bottom - top * unit, low * bottom + top * unit
    if not (span.scale and (span.size + top * unit) * bottom < LIMIT):
        reach = (
            magnitude((low, high))[1] + (0 if tolerance.relative else top / bottom * unit)
        ) * bottom
        error = np.where(bool(span.scale) & (reach < LIMIT), 0.0, 2 * EPSILON * reach)
        least, most = least + error, most - error
    return least / (unit * bottom), most / (unit * bottom)


def short_decimal(least: Array, most: Array, tolerance: Tolerance) -> Array:
    """Return a value near the middle of each interval from `least` to `most`, with few decimal
    digits.
    """
    middle = least / 2 + most / 2
    amount = float(tolerance.amount)
    value = _rounded(middle, amount * np.abs(middle) if tolerance.relative else amount)
    rest = np.flatnonzero(~((least <= value) & (value <= most)))
    if len(rest):
        least, most, middle = least[rest], most[rest], middle[rest]
        value[rest] = np.where(
            least < most, np.clip(_rounded(middle, most - least), least, most), middle
        )
    return value + 0.0


def _rounded(values: Array, unit: Any) -> Array:
    """Return the values rounded to the largest power of ten that is at most both `unit` and 1."""
    power = _POWERS.take(np.ceil(-np.log10(unit) - 1e-9).astype(np.intp), mode="clip")
    return np.asarray(np.rint(values * power) / power)
