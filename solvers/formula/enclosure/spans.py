"""`Span`, which holds bounds on a subexpression for each box, and basic interval arithmetic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from ewcg.solvers.formula.expression.ratios import Array, Ratio
from ewcg.solvers.formula.expression.values import Mixed, Values, floated

Interval = tuple[Any, Any]
LIMIT = 2**50  # Whole numbers below this are exact as floats, and so are their sums and halves.
EPSILON = 2.0**-50
ANY, RISING, FALLING = (-np.inf, np.inf), (0.0, np.inf), (-np.inf, 0.0)
# The tags of `Span`. Each text has its own, from TEXT up.
UNSURE, NUMBER, BOOLEAN, TEXT = -1, 0, 1, 2


@dataclass(eq=False)
class Span:
    """Bounds on a subexpression of a formula, for each box. They hold wherever it has a value.

    If `scale` is positive, every value is an exact multiple of 1 / scale, and `low` and `high`
    count those multiples. Text has the bounds -inf and inf. A part with a value for each member of
    a group has a row for each member.
    """

    low: Array
    high: Array
    # The possible types, as sorted letters: O text, b boolean, c fraction, f float, i whole.
    kinds: str
    scale: int = 0
    # Returns bounds on the derivative by each operand.
    slopes: Callable[[], Sequence[Interval]] | None = None
    bad: Any = None  # The boxes on which the value may be undefined.
    known: Any = None  # Boxes on which it is constant, even if `low` and `high` differ.
    # Each box's type or text, if the part can be text or mixes booleans with numbers.
    tag: Array | None = None
    # Takes a slack, and returns where each operand can move the part by more than that.
    relevant: Callable[[Any], Sequence[Array]] | None = None
    # For all boxes: the largest magnitude and the least of the bounds, and a constant's value.
    size: float = math.inf
    least: float = -math.inf
    number: Fraction | None = None

    @cached_property
    def same(self) -> Array:
        """A mask of the boxes on which the value is surely defined and constant."""
        same = self.low == self.high
        if "f" in self.kinds and self.kinds != "f":
            same = same & False  # A float and an equal ratio round differently later on.
        if self.tag is not None:
            same = same & (self.tag != UNSURE)
        same = either(same, self.known)
        return np.asarray(same if self.bad is None else same & ~self.bad)

    @property
    def tags(self) -> Any:
        """The type tag of each box, which says if its value is a number, a boolean or a certain
        text.
        """
        if self.tag is not None:
            return self.tag
        return BOOLEAN if self.kinds == "b" else UNSURE if is_tagged(self.kinds) else NUMBER

    @property
    def exact(self) -> bool:
        """Whether the bounds are free of rounding errors."""
        return self.scale > 0 and self.size < LIMIT

    def floats(self) -> Interval:
        """Return bounds on the float that is nearest to the value."""
        if self.scale > 1:
            return self.low / self.scale, self.high / self.scale
        return self.low, self.high

    def reals(self) -> Interval:
        """Return floats that bound the exact value."""
        return outward(self.floats()) if self.scale & (self.scale - 1) else self.floats()


def is_tagged(kinds: str) -> bool:
    """Say whether values of these types need a type tag, because they mix booleans or text with
    numbers.
    """
    return "O" in kinds or ("b" in kinds and kinds != "b")


def union(*kinds: str) -> str:
    """Return the letters of all these types, sorted and without repeats."""
    return "".join(sorted(set("".join(kinds))))


@cache
def promoted(a: str, b: str = "i") -> str:
    """Return the possible types of a sum or a product whose operands have the types a and b."""
    return union(*("f" if "f" in x + y else "c" if "c" in x + y else "i" for x in a for y in b))


def either(a: Any, b: Any) -> Any:
    """Return the union of two masks, either of which may be None."""
    return b if a is None else a if b is None else a | b


def outward(bounds: Interval, share: float = EPSILON) -> Interval:
    """Return the bounds, each moved outward by this share of its size."""
    low, high = bounds
    less, more = 1 - share, 1 + share
    return np.minimum(low * less, low * more), np.maximum(high * less, high * more)


def loosened(low: Array, high: Array) -> Interval:
    """Return whole-number bounds, moved outward where they are too large to be exact floats."""
    below, above = outward((low, high))
    return np.where(np.abs(low) < LIMIT, low, below), np.where(np.abs(high) < LIMIT, high, above)


def hull(*points: Any) -> Interval:
    """Return the least and the greatest of the arrays, entry by entry, ignoring NaN."""
    low = high = points[0]
    for point in points[1:]:
        low, high = np.fmin(low, point), np.fmax(high, point)
    return low, high


def corners(function: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    """Bound a function that is monotone in each of two operands, by its values at their ends."""
    return hull(*(function(x, y) for x in a for y in b))


def product(a: Interval, b: Interval) -> Interval:
    """Return bounds on a * b, not widened for rounding errors."""
    low, high = corners(np.multiply, a, b)
    if (unset := np.isnan(low)).any():  # Zero times infinity counts as zero.
        return np.where(unset, 0.0, low), np.where(unset, 0.0, high)
    return low, high


def quotient(a: Interval, b: Interval) -> Interval:
    """Return bounds on a / b, not widened for rounding errors.

    They are infinite where b can be 0.
    """
    low, high = corners(np.divide, a, b)
    return unbounded(holds_zero(b), (low, high))


def unbounded(mask: Any, bounds: Interval) -> Interval:
    """Return the bounds, with -inf and inf in their place where `mask` is true."""
    if not np.any(mask):
        return bounds
    return np.where(mask, -np.inf, bounds[0]), np.where(mask, np.inf, bounds[1])


def holds_zero(a: Interval) -> Any:
    """Return which intervals hold 0."""
    return (a[0] <= 0) & (a[1] >= 0)


def magnitude(a: Interval) -> Interval:
    """Return bounds on the absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def together(spans: Sequence[Span], *, as_floats: bool = True) -> tuple[list[Interval], int]:
    """Return the bounds of all `spans` over a common denominator, and that denominator, or 0 if
    none.

    With `as_floats`, a float among them turns the others into floats, as arithmetic does.
    """
    scale = math.lcm(*(span.scale for span in spans))
    if 0 < scale <= LIMIT:
        return [counted(span, scale // span.scale) for span in spans], scale
    if as_floats and any(span.kinds == "f" for span in spans):
        return [span.floats() for span in spans], 0
    return [span.reals() for span in spans], 0


def counted(span: Span, factor: int) -> Interval:
    """Return the bounds in `span` times a positive integer, widened if the product is not exact."""
    if factor == 1:
        return span.low, span.high
    bounds = span.low * float(factor), span.high * float(factor)
    return bounds if span.size * factor < LIMIT else loosened(*bounds)


def of_values(values: Values, texts: dict[str, int], like: Span | None = None) -> Span:
    """Return exact bounds for known values, with the types and denominator of `like` if it is
    given.

    `texts` holds each text's tag, and gains those of new texts.
    """
    parts = list(values.arrays.values()) if isinstance(values, Mixed) else [values]
    kinds = like.kinds if like else union(*(part.dtype.kind for part in parts))
    scale = like.scale if like else math.lcm(*map(_scale, parts))
    scale *= scale <= LIMIT
    low, high, tag = np.empty(len(values)), np.empty(len(values)), np.zeros(len(values), np.int64)
    for part in parts:
        cells = np.flatnonzero(values.kinds == part.dtype.num) if len(parts) > 1 else slice(None)  # type: ignore[union-attr]
        array, kind = floated(part[cells]), part.dtype.kind
        if kind == "O":
            low[cells], high[cells] = ANY
            tag[cells] = [tag_of(text, texts) for text in array.tolist()]
            continue
        tag[cells], numbers = kind == "b", array.astype(np.float64)
        if scale or kind in "bi":
            counts = np.rint(numbers * (scale or 1))
            low[cells], high[cells] = loosened(counts, counts)
        elif isinstance(part, Ratio):
            tiny = np.where((np.abs(numbers) < 1e-300) & (part[cells].top != 0), 1e-300, 0.0)
            low[cells], high[cells] = outward((numbers - tiny, numbers + tiny))
        else:
            low[cells] = high[cells] = numbers
    known = np.ones(len(values), dtype=np.bool_)
    return Span(low, high, kinds, scale, known=known, tag=tag if is_tagged(kinds) else None)


def tag_of(text: str, texts: dict[str, int]) -> int:
    """Return the tag that `texts` holds for a text, after giving it a new one if need be."""
    return texts.setdefault(text, TEXT + len(texts))


def _scale(part: Array | Ratio) -> int:
    """Return the least common denominator of an array of values, or 0 if none is known."""
    if not isinstance(part, Ratio):
        return int(part.dtype.kind != "f")
    if len(part.bottom) > 1:
        return 0
    return int(part.bottom[0]) // math.gcd(int(part.bottom[0]), int(np.gcd.reduce(part.top)))
