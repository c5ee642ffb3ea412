"""Splitting symbols into two digits, where there are too many for one coder.

The low digit is the symbol modulo `BASE`. The high digit is the step from the last symbol, divided
by `BASE` and rounded, so on a smooth series it is nearly always 0.
"""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray

BASE = 1 << 16


def sizes(count: int) -> list[int]:
    """Return the number of values of each digit, if symbols below `count` are split into digits."""
    return [count] if count <= BASE else [BASE, -(-count // BASE)]


def split(symbols: IntArray, sizes: Sequence[int]) -> list[IntArray]:
    """Return the series of each digit of the symbols, for digits of these `sizes`."""
    if len(sizes) == 1:
        return [symbols]
    steps = np.asarray(np.diff(symbols, prepend=0), dtype=np.int64)
    return [np.mod(symbols, BASE), np.mod((steps + BASE // 2) // BASE, sizes[1])]


def join(digits: Sequence[IntArray], sizes: Sequence[int]) -> IntArray:
    """Return the symbols whose digits `split` gave."""
    if len(sizes) == 1:
        return digits[0]
    low, high = (digit.astype(np.int64) for digit in digits)
    rest = (np.diff(low, prepend=0) + BASE // 2) % BASE - BASE // 2
    return np.asarray(np.cumsum(high * BASE + rest) % (BASE * sizes[1]))
