"""The polar transform modulo an odd prime, and its successive cancellation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.syndrome.polar import Ratios, retries
from ewcg.solvers.jit import fast_kernel

_LEAST = np.float32(1e-15)  # Chances stay above this, so that the product of two fits a float32.


def transform(digits: IntArray, base: int, sign: int = 1) -> IntArray:
    """Return u, where uᵢ is the sum of the 2ᵏ digits at all j with j & i = i. Sign -1 undoes it."""
    sums = digits.astype(np.int32)
    for level in range((len(digits) - 1).bit_length()):
        halves = sums.reshape(-1, 2, 1 << level)
        halves[:, 0] += sign * halves[:, 1]  # 2²⁰ digits cannot overflow.
    return (sums % base).astype(np.uint8)


def candidates(
    chances: Ratios, scales: IntArray, frozen: BoolArray, values: IntArray, attempts: int
) -> Iterator[IntArray]:
    """Like the binary `candidates`, where digit i is `scales[i]` times a draw from `chances[i]`."""
    size, base = chances.shape
    beliefs = np.empty((2 * size, base), dtype=np.float32)
    for digit in range(base):
        beliefs[np.arange(size, 2 * size), digit * scales % base] = chances[:, digit].clip(_LEAST)
    return retries(partial(_cancel, beliefs), frozen, values, attempts)


@fast_kernel
def _cancel(
    beliefs: Ratios,
    frozen_before: IntArray,
    values: IntArray,
    flips: IntArray,
    digits: IntArray,
    doubts: Ratios,
) -> None:
    """Walk as the binary `_cancel` does, with a PMF for a ratio. A flip takes the second choice."""
    total, base = len(digits), beliefs.shape[1]
    turned = np.empty(2 * base, dtype=np.float32)
    start = 0
    while start < total:
        size = start & -start if start else total
        for i in range(size if start else 0):  # The second half, given the sum of the two.
            first, mass = np.int64(digits[start - size + i]), np.float32(0)
            for t in range(base):
                chance = beliefs[2 * size + i, first] * beliefs[3 * size + i, t]
                turned[t] = chance
                mass += chance
                first = first - 1 if first else base - 1
            for t in range(base):
                beliefs[size + i, t] = max(turned[t] / mass, _LEAST)
        while 0 < frozen_before[start + size] - frozen_before[start] < size:
            size //= 2
            for i in range(size):  # The sum of the two halves.
                for t in range(base):
                    turned[base - 1 - t] = turned[2 * base - 1 - t] = beliefs[2 * size + i, t]
                for s in range(base):
                    mass = np.float32(0)
                    for t in range(base):
                        mass += turned[np.uint64(base - 1 - s + t)] * beliefs[3 * size + i, t]
                    beliefs[size + i, s] = mass
        if frozen_before[start + size] > frozen_before[start]:
            for i in range(start, start + size):
                digits[i] = values[i]
            half = 1
            while half < size:
                for block in range(start, start + size, 2 * half):
                    for i in range(block, block + half):
                        digits[i] += base * (digits[i] < digits[i + half]) - digits[i + half]
                half *= 2
        else:
            for i in range(size):
                best, second = 0, 1
                for t in range(1, base):
                    if beliefs[size + i, t] > beliefs[size + i, best]:
                        best, second = t, best
                    elif beliefs[size + i, t] > beliefs[size + i, second]:
                        second = t
                digits[start + i] = second if flips[start + i] else best
                doubts[start + i] = beliefs[size + i, second] / beliefs[size + i, best]
        start += size
        while not start & size:
            for i in range(start - size, start):
                digits[i - size] += base * (digits[i - size] < digits[i]) - digits[i]
            size *= 2
