"""Arrays of exact fractions.

They use int64 while it cannot overflow, and then Python's integers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import IntArray

Array = NDArray[Any]
EXACT = 2**53  # Floats hold every whole number up to here.
ONE = np.ones(1, dtype=np.int64)
_SAFE = 2**62


@dataclass(frozen=True, eq=False)
class Ratio:
    """Fractions: cell i holds `top[i] / bottom[i]`.

    `bottom` is positive, and may have a single entry that serves all cells.
    """

    top: Array
    bottom: Array = field(default_factory=lambda: ONE)
    # Marks a Ratio, as no array of values is complex.
    dtype: ClassVar[np.dtype[Any]] = np.dtype(np.complex128)

    def __len__(self) -> int:
        return len(self.top)

    def __getitem__(self, cells: IntArray | slice) -> "Ratio":
        return Ratio(self.top[cells], self.bottom if len(self.bottom) == 1 else self.bottom[cells])

    def repeat(self, count: int) -> "Ratio":
        """Return `count` copies of a ratio that has one cell."""
        return Ratio(self.top.repeat(count), self.bottom)

    def floats(self) -> Array:
        """Return the nearest float to each fraction, or raise `OverflowError`."""
        if max(size(self.top), size(self.bottom)) <= EXACT:
            return np.asarray(self.top / self.bottom, dtype=np.float64)
        return np.asarray(self.top.astype(object) / self.bottom.astype(object), dtype=np.float64)


def integers(numbers: Sequence[int]) -> Array:
    """Return whole numbers as an array: of int64 if they are small enough, and else of objects."""
    return np.array(numbers, dtype=np.int64 if max(map(abs, numbers)) < _SAFE else object)


def size(numbers: Array) -> int:
    """Return the largest magnitude. An array of objects counts as too large for int64."""
    if numbers.dtype == object or not len(numbers):
        return _SAFE
    return max(int(numbers.max()), -int(numbers.min()))


def times(a: Array, b: Array) -> Array:
    """Return a * b, in Python's integers if int64 could overflow."""
    if len(b) == 1 and b[0] == 1:
        return a
    product: Array = a * b if size(a) * size(b) < _SAFE else a.astype(object) * b.astype(object)
    return product


def plus(a: Array, b: Array) -> Array:
    """Return a + b, in Python's integers if int64 could overflow."""
    total: Array = a + b if size(a) + size(b) < _SAFE else a.astype(object) + b.astype(object)
    return total


def aligned(a: Ratio, b: Ratio) -> tuple[Array, Array, Array]:
    """Return the numerators of a and b over a common denominator, and that denominator."""
    for_a, for_b = b.bottom, a.bottom
    if len(for_a) == len(for_b) == 1:
        shared = math.gcd(int(for_a[0]), int(for_b[0]))
        for_a, for_b = integers([int(for_a[0]) // shared]), integers([int(for_b[0]) // shared])
    return times(a.top, for_a), times(b.top, for_b), times(a.bottom, for_a)


def joined(length: int, pieces: Sequence[tuple[IntArray | slice, Ratio]]) -> Ratio:
    """Return `length` cells, put together from (cells, values) pieces and 0 elsewhere."""

    def filled(parts: Sequence[Array], rest: int) -> Array:
        whole = np.full(length, rest, dtype=np.result_type(*{part.dtype for part in parts}))
        for (cells, _), part in zip(pieces, parts, strict=True):
            whole[cells] = part
        return whole

    ratios = [ratio for _, ratio in pieces]
    if any(len(ratio.bottom) != 1 for ratio in ratios):
        return Ratio(filled([r.top for r in ratios], 0), filled([r.bottom for r in ratios], 1))
    bottom = math.lcm(*(int(ratio.bottom[0]) for ratio in ratios))
    tops = [times(r.top, integers([bottom // int(r.bottom[0])])) for r in ratios]
    return Ratio(filled(tops, 0), integers([bottom]))


def short_decimals(floats: Array) -> Ratio | None:
    """Return the decimals that these floats stand for, or None if they need more than 15 digits."""
    largest = float(np.abs(floats).max())
    for digits in range(16):
        if largest * 10**digits >= 1e15:
            break
        top = np.rint(floats * 10**digits)
        if (top / 10**digits == floats).all():
            return Ratio(top.astype(np.int64), integers([10**digits]))
    return None


def decimals(floats: Array) -> Ratio:
    """Return each float as the exact fraction of its shortest decimal, so that 0.1 becomes 1/10."""
    if (short := short_decimals(floats)) is not None:
        return short
    distinct, cells = np.unique(floats, return_inverse=True)
    fractions = [Fraction(repr(number)) for number in distinct.tolist()]
    bottom = math.lcm(*{fraction.denominator for fraction in fractions})
    return Ratio(integers([int(f * bottom) for f in fractions])[cells], integers([bottom]))
